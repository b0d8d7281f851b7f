/* Solves the linear network once. The backward sweep sums the tails' currents towards the core, the
 * core is solved with those sums, and the forward sweep subtracts each line's drop Z I outwards. */
#include "common/base/numbers.h"
#include "common/grid/network.h"

#include <string.h>

static void sweep_up(const gp_linear_network *network, gp_state *state)
{
    gp_phasor *restrict given = state->given;
    const int *restrict parent = network->parent;
    int state_index = network->state_count - 1;

    for (size_t i = 0; i < network->tail_shunt_count; i++) {
        const gp_sparse_entry *entry = &network->tail_shunts[i];
        given[entry->row] -= gp_times(entry->value, state->found[entry->column]);
    }
    for (size_t i = network->winding_count; i-- > 0; state_index--) {
        const gp_winding *winding = &network->windings[i];
        for (; state_index > winding->state_index; state_index--)
            given[parent[state_index]] += given[state_index];
        given[parent[state_index]] += winding->gain * given[state_index];
        given[winding->return_index] -= winding->gain * given[state_index];
    }
    for (; state_index >= network->first_tail_index; state_index--)
        given[parent[state_index]] += given[state_index];
}

static double solve_core(gp_linear_network *network, bool transposed, gp_state *state)
{
    const size_t bytes = (size_t)(network->first_tail_index - 1) * sizeof(gp_phasor);
    gp_phasor *next = network->core_vector, *found = state->found;
    double change = 0;

    memcpy(next + 1, state->given + 1, bytes);
    gp_sparse_solve(network->core, transposed, next + 1);
    /* A delta's voltage to ground depends on tiny admittances and is noisy. So judge convergence by
     * the voltages that meters see. */
    for (int state_index = 1; state_index < network->first_row_index; state_index++) {
        const int other = network->parent[state_index];
        const gp_phasor moved =
            (next[state_index] - next[other]) - (found[state_index] - found[other]);
        change = gp_max(gp_norm(moved) * network->weight[state_index], change);
    }
    memcpy(found + 1, next + 1, bytes);
    return change;
}

/* Sets a terminal's voltage from the one that feeds it. Returns the square of its change. */
static inline double step_down(const gp_linear_network *network, const gp_state *state,
                               int state_index, gp_phasor rise)
{
    const gp_phasor before = state->found[state_index];

    if (state->tail_emf)
        rise += state->tail_emf[state_index];
    state->found[state_index] = state->found[network->parent[state_index]] + rise;
    return gp_norm(state->found[state_index] - before);
}

static inline double sweep_transposed(const gp_linear_network *network, const gp_state *state,
                                      int first, const gp_phasor *kohm)
{
    const gp_phasor *given = state->given + first;
    const gp_phasor own = kohm[0], shared = gp_times(kohm[1], given[0] + given[1] + given[2]);
    const double a = step_down(network, state, first, gp_times(own, given[0]) + shared);
    const double b = step_down(network, state, first + 1, gp_times(own, given[1]) + shared);
    const double c = step_down(network, state, first + 2, gp_times(own, given[2]) + shared);

    return gp_max(gp_max(a, b), c);
}

__attribute__((always_inline)) static inline double sweep_matrix(const gp_linear_network *network,
                                                                 const gp_state *state, int first,
                                                                 int width, const gp_phasor *kohm)
{
    const gp_phasor *given = state->given + first;
    double change = 0;

#pragma GCC unroll 3
    for (int row = 0; row < width; row++) {
        gp_phasor rise = 0;
#pragma GCC unroll 3
        for (int column = 0; column < width; column++)
            rise += gp_times(*kohm++, given[column]);
        change = gp_max(step_down(network, state, first + row, rise), change);
    }
    return change;
}

__attribute__((always_inline)) static inline double
sweep_transformer(const gp_linear_network *network, const gp_state *state, int width,
                  const gp_phasor *kohm, const gp_winding *windings)
{
    const gp_phasor *given = state->given + windings->state_index;
    double change = 0;

    for (const gp_winding *it = windings; it < windings + width; it++) {
        const gp_phasor near = state->found[network->parent[it->state_index]];
        gp_phasor kv = it->gain * (near - state->found[it->return_index]);
        for (int column = 0; column < width; column++)
            kv += gp_times(*kohm++, given[column]);
        if (state->tail_emf)
            kv += state->tail_emf[it->state_index];
        change = gp_max(gp_norm(kv - state->found[it->state_index]), change);
        state->found[it->state_index] = kv;
    }
    return change;
}

static double sweep_down(const gp_linear_network *network, gp_state state, double change)
{
    const gp_phasor *kohm = network->tail_kohm;
    const gp_winding *windings = network->windings;
    int first = network->first_tail_index;

    for (size_t i = 0; i < network->tail_count; i++) {
        const gp_tail tail = network->tails[i];
        double moved;
        if (tail.is_transformer && tail.width == 2)
            moved = sweep_transformer(network, &state, 2, kohm, windings);
        else if (tail.is_transformer)
            moved = sweep_transformer(network, &state, tail.width, kohm, windings);
        else if (tail.width == 1)
            moved = step_down(network, &state, first, gp_times(*kohm, state.given[first]));
        else if (tail.is_transposed)
            moved = sweep_transposed(network, &state, first, kohm);
        else if (tail.width == 2) /* a constant width lets the loops unroll */
            moved = sweep_matrix(network, &state, first, 2, kohm);
        else if (tail.width == 3)
            moved = sweep_matrix(network, &state, first, 3, kohm);
        else
            moved = sweep_matrix(network, &state, first, tail.width, kohm);
        change = gp_max(moved * network->weight[first], change);
        first += tail.width;
        windings += tail.is_transformer ? tail.width : 0;
        kohm += tail.is_transposed ? 2 : tail.width * tail.width;
    }
    return change;
}

double gp_network_solve(gp_linear_network *network, bool transposed, gp_state *state)
{
    double source_norm = 0;

    sweep_up(network, state);
    const double change = sweep_down(network, *state, solve_core(network, transposed, state));
    /* Every current passes through the source, and so does any NaN. */
    for (size_t row = 0; row < network->feeder->circuit->elements[0]->row_count; row++)
        source_norm += gp_norm(state->found[network->first_row_index + (int)row]);
    return isfinite(source_norm) ? change : NAN;
}
