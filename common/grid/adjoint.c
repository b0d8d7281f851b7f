/* Exact derivatives of a power flow, by the adjoint method.
 *
 * The state x satisfies M x = b - J(x), where M is the linear network's matrix, b the sources and J
 * the legs' currents. A real quantity, such as a voltage's magnitude, moves by Re(c^T dx) when the
 * state moves by dx. The vector c is called the *seed*. The *adjoint* u solves
 *
 *     M^T u = c - K(u),     where Re(K(u)^T dx) = Re(u^T dJ(dx)) for every dx.
 *
 * Then a further current dJ, drawn anywhere, moves the quantity by -Re(u^T dJ). So one more fixed
 * point, which converges as fast as the power flow did, gives the derivatives by all points. */
#include "common/grid/solver.h"

#include <string.h>

static void seed_voltage(gp_flow *flow, int node)
{
    const gp_meter *meter = &flow->meters[node];
    const gp_phasor kv = gp_flow_metered(flow, node);
    const gp_phasor direction = conj(kv) * (meter->pu_per_kv / gp_magnitude(kv));

    flow->seed[meter->from] += direction;
    flow->seed[meter->to] -= direction;
}

/* For Re(weight * S), with S the power that enters the element from the bus. */
static void seed_power(gp_flow *flow, int index, int bus, gp_phasor weight)
{
    const gp_linear_network *network = flow->network;
    const gp_element *element = flow->feeder->circuit->elements[index];

    for (size_t i = 0; i < 2 * element->n_coils; i++) {
        const gp_coil *coil = element->coils[i / 2];
        const unsigned terminal = i % 2 ? coil->to : coil->from;
        if (!gp_is_at_bus(terminal, bus))
            continue;
        const int state_index = network->state_index_of[terminal];
        const gp_row row = gp_network_row(network, index, coil->row);
        const gp_phasor factor =
            gp_times(i % 2 ? -weight : weight, gp_network_ratio(network, coil));
        const gp_phasor by_current = conj(gp_times(factor, flow->state.found[state_index]));
        flow->seed[state_index] += gp_times(factor, conj(gp_row_current(&flow->state, row)));
        gp_seed_row_current(flow, row, by_current);
    }
}

static void seed(gp_flow *flow, gp_quantity quantity)
{
    const gp_feeder *feeder = flow->feeder;

    if (quantity.kind == GP_VOLTAGE_PU) {
        seed_voltage(flow, quantity.index);
    } else if (quantity.kind == GP_BRANCH_KW) {
        const int bus = feeder->branches[quantity.index].from_bus;
        for (int at = feeder->first_member[quantity.index]; at >= 0; at = feeder->members[at].next)
            seed_power(flow, feeder->members[at].element, bus, 1);
    } else if (quantity.kind == GP_LOADING_PCT) {
        gp_rating_seed(flow, quantity.index);
    } else {
        /* A magnitude has no derivative at zero; there, take that of the active power. */
        const gp_phasor kva = gp_flow_source_kva(flow);
        const double magnitude = gp_magnitude(kva);
        seed_power(flow, 0, GP_EVERY_BUS, magnitude > 0 ? -conj(kva) / magnitude : -1);
    }
}

static void subtract_leg_response(gp_flow *flow)
{
    gp_phasor *given = flow->adjoint.given;

    for (int i = 0; i < flow->leg_count; i++) {
        const gp_leg *leg = &flow->legs[i];
        const gp_phasor kv = gp_leg_across(leg, flow->state.found);
        const gp_phasor u = gp_leg_across(leg, flow->adjoint.found);
        const gp_draw draw = gp_demand_draw(flow, i, gp_norm(kv));
        const gp_phasor response = gp_times(u, draw.admittance) +
                                   2 * creal(gp_times(gp_times(u, draw.slope), kv)) * conj(kv);
        given[leg->from] -= response;
        if (leg->to)
            given[leg->to] += response;
    }
}

static void clear(gp_flow *flow, gp_phasor **vector)
{
    const size_t count = (size_t)flow->network->state_count;

    if (*vector)
        memset(*vector, 0, count * sizeof **vector);
    else
        *vector = GP_ARENA_NEW(&flow->arena, gp_phasor, count);
}

void gp_adjoint_solve(gp_flow *flow, gp_quantity quantity)
{
    const size_t bytes = (size_t)flow->network->state_count * sizeof(gp_phasor);
    gp_convergence progress = { 0 };

    clear(flow, &flow->seed);
    clear(flow, &flow->seed_emf);
    clear(flow, &flow->adjoint.given);
    clear(flow, &flow->adjoint.found);
    flow->adjoint.tail_emf = NULL;
    seed(flow, quantity);

    memcpy(flow->adjoint.given, flow->seed, bytes);
    double change = gp_network_solve(flow->network, true, &flow->adjoint);
    const double enough = change * flow->tolerance_pu * flow->tolerance_pu;
    if (flow->mixing)
        gp_mixing_begin(flow->mixing);
    while (change > enough && !gp_convergence_has_stalled(&progress, change)) {
        if (flow->mixing)
            gp_mixing_improve(flow->mixing, flow->adjoint.found, change);
        memcpy(flow->adjoint.given, flow->seed, bytes);
        subtract_leg_response(flow);
        change = gp_network_solve(flow->network, true, &flow->adjoint);
    }
}

double gp_adjoint_by_leg(const gp_flow *flow, const gp_phasor *adjoint, int leg, gp_phasor kva)
{
    const gp_phasor kv = gp_leg_across(&flow->legs[leg], flow->state.found);
    const gp_phasor u = gp_leg_across(&flow->legs[leg], adjoint);

    return -creal(gp_times(u, gp_times(conj(kva), kv))) / gp_norm(kv);
}
