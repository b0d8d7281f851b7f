/* The power flow's fixed-point iteration (the implicit Z-bus method):
 *
 *     x[k + 1] = M^-1 (b - J(x[k]))
 *
 * x is the state of network.h, M the linear network's matrix, b the sources, and J(x) the currents
 * that loads and points draw at the voltages in x. Each pass shrinks the error by a factor of about
 * the largest voltage drop over the lowest voltage. */
#include "common/grid/solver.h"

#include <string.h>

enum { MOST_ITERATIONS = 2000, PATIENCE = 25 };
static const double ROUGH_TOLERANCE_PU = 1e-6;

bool gp_convergence_has_stalled(gp_convergence *progress, double change)
{
    if (progress->iterations++ == 0 || change < progress->best) {
        progress->best = change;
        progress->since_best = 0;
    }
    return isnan(change) || progress->since_best++ > PATIENCE ||
           progress->iterations > MOST_ITERATIONS;
}

static void give_only_source(gp_flow *flow, const gp_phasor *emf_kv)
{
    const gp_linear_network *network = flow->network;

    memset(flow->state.given, 0, (size_t)network->state_count * sizeof(gp_phasor));
    for (size_t row = 0; row < flow->feeder->circuit->elements[0]->row_count; row++)
        flow->state.given[network->first_row_index + (int)row] = emf_kv[row];
    for (size_t i = 0; i < flow->injection_count; i++) {
        const gp_injection *it = &flow->injections[i];
        const gp_phasor amperes = it->amperes * flow->load_scale[it->load];
        flow->state.given[it->into] += amperes;
        flow->state.given[it->out_of] -= amperes;
    }
}

bool gp_flow_iterate(gp_flow *flow)
{
    const Gp__Feeder *circuit = flow->feeder->circuit;
    gp_phasor emf_kv[GP_MOST_ROWS] = { 0 };
    gp_convergence progress = { 0 };
    /* Newton's method for the held buses needs their voltages in full. */
    const double tolerance_pu = circuit->n_held_buses ? GP_FLOW_TOLERANCE_PU : flow->tolerance_pu;

    for (size_t row = 0; row < circuit->elements[0]->row_count; row++)
        emf_kv[row] = gp_polar(circuit->source_kv * flow->source_pu * flow->emf_scale[row],
                               circuit->source_deg - 120.0 * (int)row);
    flow->is_vm_fresh = flow->are_loadings_fresh = flow->are_held_sensitivities_fresh = false;
    if (!flow->is_warm) {
        memset(flow->state.found, 0, (size_t)flow->network->state_count * sizeof(gp_phasor));
        give_only_source(flow, emf_kv);
        gp_network_solve(flow->network, false, &flow->state);
    }
    /* With a jump there may be two solutions, and the path of the iteration chooses one. They are
     * too near each other for a rough solve to care. */
    gp_mixing *mixing = flow->has_jumps && tolerance_pu < ROUGH_TOLERANCE_PU ? NULL : flow->mixing;
    if (mixing)
        gp_mixing_begin(mixing);
    for (;;) {
        give_only_source(flow, emf_kv);
        const bool may_end = gp_demand_inject(flow, progress.iterations);
        const double change = gp_network_solve(flow->network, false, &flow->state);
        flow->is_warm = may_end && change <= tolerance_pu * tolerance_pu;
        if (flow->is_warm || gp_convergence_has_stalled(&progress, change))
            return flow->is_warm;
        if (mixing)
            gp_mixing_improve(mixing, flow->state.found, change);
    }
}
