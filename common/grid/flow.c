/* Makes a power flow, and solves it with the taps where they are. iterate.c has the method. */
#include "common/grid/solver.h"

#include <stdlib.h>
#include <string.h>

/* On a smaller feeder, mixing costs about what it saves. */
enum { LEAST_STATES_TO_MIX = 1000 };

static bool has_jumps(const gp_flow *flow)
{
    for (int leg = flow->constant_count; leg < flow->leg_count; leg++)
        if (flow->bands[leg].jump_at > 0)
            return true;
    return false;
}

gp_flow *gp_flow_new(const gp_feeder *feeder, Gp__Point *const *points, size_t point_count)
{
    gp_flow *flow = GP_NEW(gp_flow, 1);
    gp_arena *arena = &flow->arena;
    gp_linear_network *network = gp_network_new(feeder);

    flow->feeder = feeder;
    flow->network = network;
    flow->source_pu = feeder->circuit->source_pu;
    flow->point_count = point_count;
    flow->state.given = GP_ARENA_NEW(arena, gp_phasor, network->state_count);
    flow->state.found = GP_ARENA_NEW(arena, gp_phasor, network->state_count);
    flow->held_kvar = GP_ARENA_NEW(arena, double, feeder->circuit->n_held_buses);
    flow->is_reversed = GP_ARENA_NEW(arena, bool, feeder->circuit->n_regulators);
    flow->vm_pu = GP_ARENA_NEW(arena, double, feeder->node_count);
    flow->meters = GP_ARENA_NEW(arena, gp_meter, feeder->node_count);
    for (size_t i = 0; i < feeder->node_count; i++) {
        const gp_node_wiring *node = &feeder->nodes[i];
        flow->meters[i] =
            (gp_meter){ network->state_index_of[gp_terminal(node->at.bus, node->at.phase)],
                        network->state_index_of[node->reference], 1 / node->base_kv };
    }
    gp_demand_wire(flow, points);
    flow->tolerance_pu = GP_FLOW_TOLERANCE_PU;
    flow->has_jumps = has_jumps(flow);
    if (network->state_count >= LEAST_STATES_TO_MIX)
        flow->mixing = gp_mixing_new(network, arena);
    return flow;
}

void gp_flow_free(gp_flow **flow)
{
    if (!*flow)
        return;
    gp_network_free(&(*flow)->network);
    gp_arena_free(&(*flow)->arena);
    free(*flow);
    *flow = NULL;
}

const gp_feeder *gp_flow_feeder(const gp_flow *flow)
{
    return flow->feeder;
}

size_t gp_flow_point_count(const gp_flow *flow)
{
    return flow->point_count;
}

void gp_flow_set_source_pu(gp_flow *flow, double voltage_pu)
{
    flow->source_pu = voltage_pu;
}

void gp_flow_set_tolerance(gp_flow *flow, double tolerance_pu)
{
    flow->tolerance_pu = tolerance_pu;
}

void gp_flow_start_from(gp_flow *flow, const gp_flow *other)
{
    memcpy(flow->state.found, other->state.found,
           (size_t)flow->network->state_count * sizeof(gp_phasor));
    memcpy(flow->held_kvar, other->held_kvar, flow->feeder->circuit->n_held_buses * sizeof(double));
    flow->is_warm = other->is_warm;
}

static bool attempt(gp_flow *flow, const double *point_kw, const double *point_kvar)
{
    gp_demand_set_points(flow, point_kw, point_kvar);
    return flow->feeder->circuit->n_held_buses ? gp_voltage_control_solve(flow)
                                               : gp_flow_iterate(flow);
}

static bool explain_failure(const gp_flow *flow, gp_error *error)
{
    gp_phasor kva = 0;

    for (int leg = 0; leg < flow->leg_count; leg++)
        kva += flow->legs[leg].kva;
    if (!isfinite(gp_norm(kva)))
        return gp_fail(error, GP_NOWHERE, "the power flow was given a power that is not a number");
    return gp_fail(error, GP_NOWHERE,
                   "the power flow does not converge: %.6g kW and %.6g kvar is probably more than "
                   "the feeder can carry; lower the load, or check the nominal voltage and the "
                   "units of power and impedance",
                   creal(kva), cimag(kva));
}

bool gp_flow_solve(gp_flow *flow, const double *point_kw, const double *point_kvar, gp_error *error)
{
    const bool was_warm = flow->is_warm;

    if (!gp_network_factor(flow->network))
        return gp_fail(error, GP_NOWHERE,
                       "the feeder's equations have no single solution; look for a loop of lines "
                       "with no impedance, or a winding with nothing to tie it to the ground");
    if (attempt(flow, point_kw, point_kvar))
        return true;
    /* If the warm start fails, try again from the no-load voltages, so that convergence does not
     * depend on the previous solve. */
    return (was_warm && attempt(flow, point_kw, point_kvar)) || explain_failure(flow, error);
}
