/* Settles the regulators' taps and the capacitors' switches, as OpenDSS's static control mode does.
 * After each power flow, every control says what it wants to do. Those with the shortest delay do
 * it, and the flow is solved again, until no control wants anything. No time passes meanwhile. */
#include "common/base/numbers.h"
#include "common/grid/solver.h"

#include <stdlib.h>

enum { MOST_ROUNDS = 100 };

size_t gp_flow_tap_count(const gp_flow *flow)
{
    return flow->feeder->circuit->n_regulators + flow->feeder->circuit->n_capacitors;
}

const int32_t *gp_flow_taps(const gp_flow *flow)
{
    return flow->network->taps;
}

void gp_flow_set_taps(gp_flow *flow, const int32_t *taps)
{
    for (size_t i = 0; i < gp_flow_tap_count(flow); i++)
        gp_network_set_tap(flow->network, i, taps[i]);
    /* A gradient may be asked for before the next solve, which is what reports a failure here. */
    gp_network_factor(flow->network);
}

uint64_t gp_flow_wanted_moves(const gp_flow *flow)
{
    const size_t regulators = flow->feeder->circuit->n_regulators;
    uint64_t hash = 0;

    for (size_t i = 0; i < gp_flow_tap_count(flow); i++) {
        const gp_control_move move = i < regulators
                                         ? gp_regulator_move(flow, i)
                                         : gp_capacitor_move(flow, i - regulators, false);
        if (isfinite(move.delay_s) ||
            (i < regulators && isfinite(gp_regulator_reversal_s(flow, i))))
            hash = 1000003 * hash + 2 * (1009 * i + (uint64_t)move.steps) + 1;
    }
    return hash;
}

/* False if no control wants to act. `has_opened` is per tap, and marks capacitors. */
static bool act(gp_flow *flow, gp_control_move *moves, bool *has_opened)
{
    const size_t regulators = flow->feeder->circuit->n_regulators, count = gp_flow_tap_count(flow);
    double least_delay_s = INFINITY;

    for (size_t i = 0; i < count; i++) {
        moves[i] = i < regulators ? gp_regulator_move(flow, i)
                                  : gp_capacitor_move(flow, i - regulators, has_opened[i]);
        least_delay_s = gp_min(moves[i].delay_s, least_delay_s);
        if (i < regulators)
            least_delay_s = gp_min(gp_regulator_reversal_s(flow, i), least_delay_s);
    }
    if (!isfinite(least_delay_s))
        return false;
    for (size_t i = 0; i < regulators; i++)
        if (gp_regulator_reversal_s(flow, i) == least_delay_s)
            flow->is_reversed[i] = !flow->is_reversed[i];
    for (size_t i = 0; i < count; i++) {
        if (moves[i].delay_s == least_delay_s) {
            gp_network_set_tap(flow->network, i, flow->network->taps[i] + moves[i].steps);
            has_opened[i] |= moves[i].steps < 0;
        }
    }
    return true;
}

bool gp_flow_regulate(gp_flow *flow, const double *point_kw, const double *point_kvar,
                      gp_error *error)
{
    const size_t count = gp_flow_tap_count(flow);
    bool is_solved = gp_flow_solve(flow, point_kw, point_kvar, error);

    if (count == 0)
        return is_solved;
    gp_control_move *moves = GP_NEW(gp_control_move, count);
    bool *has_opened = GP_NEW(bool, count);
    /* Controls with too narrow a band hunt for ever, as real ones do. Any moment of that is a true
     * state of the feeder, so stopping there is no error. */
    for (int round = 0; is_solved && round < MOST_ROUNDS && act(flow, moves, has_opened); round++)
        is_solved = gp_flow_solve(flow, point_kw, point_kvar, error);
    free(moves);
    free(has_opened);
    return is_solved;
}
