/* One solve of the linear network: up the tails, through the core, and down again. */
#include "common/base/numbers.h"
#include "common/grid/network.h"

#include <string.h>

static void sweep_up(const gp_network *network, gp_state *state)
{
    gp_phasor *restrict given = state->given;
    const int *restrict parent = network->parent;

    for (size_t i = 0; i < network->charging_count; i++) {
        const gp_entry *entry = &network->charging[i];
        given[entry->row] -= gp_times(entry->value, state->found[entry->column]);
    }
    for (int slot = network->slot_count - 1; slot >= network->first_tail_slot; slot--)
        given[parent[slot]] += given[slot];
}

static double solve_core(gp_network *network, bool transposed, gp_state *state)
{
    const size_t bytes = (size_t)(network->first_tail_slot - 1) * sizeof(gp_phasor);
    gp_phasor *next = network->core_vector, *found = state->found;
    double change = 0;

    memcpy(next + 1, state->given + 1, bytes);
    gp_sparse_solve(network->core, transposed, next + 1);
    /* A delta's voltage to ground hangs on tiny admittances and is noisy, so watch what meters do.
     */
    for (int slot = 1; slot < network->first_row_slot; slot++) {
        const int other = network->parent[slot];
        const gp_phasor moved = (next[slot] - next[other]) - (found[slot] - found[other]);
        change = gp_max(gp_norm(moved) * network->weight[slot], change);
    }
    memcpy(found + 1, next + 1, bytes);
    return change;
}

/* Inlined where `width` is a constant, so that the usual lines get loops of their own. */
__attribute__((always_inline)) static inline double sweep_line(const gp_network *network,
                                                               const gp_state *state, int first,
                                                               int width,
                                                               const gp_phasor *restrict kohm)
{
    const gp_phasor *restrict given = state->given + first;
    gp_phasor *restrict found = state->found;
    double change = 0;

#pragma GCC unroll 3
    for (int row = 0; row < width; row++) {
        const int slot = first + row;
        gp_phasor rise = gp_times(*kohm++, given[0]);
#pragma GCC unroll 3
        for (int column = 1; column < width; column++)
            rise += gp_times(*kohm++, given[column]);
        if (state->tail_emf)
            rise += state->tail_emf[slot];
        const gp_phasor voltage = found[network->parent[slot]] + rise;
        change = gp_max(gp_norm(voltage - found[slot]), change);
        found[slot] = voltage;
    }
    return change * network->weight[first];
}

static double sweep_down(const gp_network *network, const gp_state *state, double change)
{
    const gp_phasor *kohm = network->tail_kohm;
    int first = network->first_tail_slot;

    for (size_t i = 0; i < network->tail_count; i++) {
        const int width = network->widths[i];
        if (width == 1)
            change = gp_max(sweep_line(network, state, first, 1, kohm), change);
        else if (width == GP_PHASES)
            change = gp_max(sweep_line(network, state, first, GP_PHASES, kohm), change);
        else
            change = gp_max(sweep_line(network, state, first, width, kohm), change);
        first += width;
        kohm += (ptrdiff_t)width * width;
    }
    return change;
}

double gp_network_solve(gp_network *network, bool transposed, gp_state *state)
{
    double source_norm = 0;

    sweep_up(network, state);
    const double change = sweep_down(network, state, solve_core(network, transposed, state));
    /* Every current passes through the source, and so does any NaN. */
    for (size_t row = 0; row < network->feeder->circuit->elements[0]->row_count; row++)
        source_norm += gp_norm(state->found[network->first_row_slot + (int)row]);
    return isfinite(source_norm) ? change : NAN;
}
