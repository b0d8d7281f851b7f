/* Wires loads and points to legs (see solver.h), sets the legs' power, and turns that power into
 * the currents I = conj(S / V) that the linear network takes. */
#include "common/base/numbers.h"
#include "common/grid/solver.h"

#include <stdlib.h>
#include <string.h>

/* Phase 0 is all the bus's nodes. So is a phase that the bus lacks, as on a balanced feeder. */
static gp_span nodes_at(const gp_feeder *feeder, int bus, int phase)
{
    const int node = gp_feeder_find_node(feeder, bus, phase), first = feeder->first_node[bus];
    return node >= 0 ? (gp_span){ node, 1 }
                     : (gp_span){ first, feeder->first_node[bus + 1] - first };
}

/* `first_leg` is per bus, from 1, and 0 until the bus has its legs. */
static gp_span constant_legs(gp_flow *flow, int *first_leg, int bus, int phase)
{
    const gp_span all = nodes_at(flow->feeder, bus, 0), own = nodes_at(flow->feeder, bus, phase);

    if (!first_leg[bus]) {
        first_leg[bus] = flow->leg_count + 1;
        for (int node = all.first; node < all.first + all.count; node++)
            flow->legs[flow->leg_count++] =
                (gp_leg){ flow->meters[node].from, flow->meters[node].to, 0 };
    }
    return (gp_span){ first_leg[bus] - 1 + own.first - all.first, own.count };
}

/* A point with no phase on a split-phase service is one leg, from one end of it to the other. */
static gp_span point_legs(gp_flow *flow, int *first_leg, int bus, int phase)
{
    const gp_span nodes = nodes_at(flow->feeder, bus, phase);

    if (nodes.count == 1 || !gp_feeder_is_split_phase(flow->feeder, bus))
        return constant_legs(flow, first_leg, bus, phase);
    flow->legs[flow->leg_count] =
        (gp_leg){ flow->meters[nodes.first].from, flow->meters[nodes.first + 1].from, 0 };
    return (gp_span){ flow->leg_count++, 1 };
}

static void wire_injections(gp_flow *flow)
{
    const Gp__Feeder *circuit = flow->feeder->circuit;
    const int *state_index_of = flow->network->state_index_of;
    size_t count = 0;

    for (size_t load = 0; load < circuit->n_loads; load++)
        count += circuit->loads[load]->n_injections;
    flow->injections = GP_ARENA_NEW(&flow->arena, gp_injection, count);
    for (size_t load = 0; load < circuit->n_loads; load++) {
        for (size_t i = 0; i < circuit->loads[load]->n_injections; i++) {
            const Gp__Feeder__Injection *it = circuit->loads[load]->injections[i];
            flow->injections[flow->injection_count++] =
                (gp_injection){ state_index_of[it->into], state_index_of[it->out_of],
                                gp_complex(it->amperes_re, it->amperes_im), load };
        }
    }
    for (size_t row = 0; row < GP_MOST_ROWS; row++)
        flow->emf_scale[row] = 1;
}

/* NULL if the exponent is too large, or the feeder has too many different ones. */
static const gp_power_table *table_for(gp_flow *flow, double voltage_exponent)
{
    const double exponent = voltage_exponent / 2 - 1;

    for (size_t i = 0;
         i < GP_MOST_POWER_TABLES && fabs(exponent) <= GP_POWER_TABLE_LARGEST_EXPONENT; i++) {
        if (!flow->power_tables[i]) {
            flow->power_tables[i] = GP_ARENA_NEW(&flow->arena, gp_power_table, 1);
            gp_power_table_fill(flow->power_tables[i], exponent);
        }
        if (flow->power_tables[i]->exponent == exponent)
            return flow->power_tables[i];
    }
    return NULL;
}

static gp_steady_band steady_band(gp_flow *flow, const Gp__Feeder__LoadLaw *law)
{
    const double least_kv = gp_max(law->v_low_pu, law->v_min_pu) * law->rated_kv;
    const double most_kv = law->v_max_pu * law->rated_kv;
    const bool has_jump =
        law->p_exponent != law->edge_exponent || law->q_exponent != law->edge_exponent;
    const double rated = law->rated_kv * law->rated_kv;
    gp_steady_band band = { .above = least_kv * least_kv, .up_to = most_kv * most_kv };

    if (law->p_exponent == 0 && law->q_exponent == 0 && !law->n_zip_shares)
        return band;
    band.jump_at = has_jump ? band.above : 0;
    band.p_table = law->n_zip_shares ? NULL : table_for(flow, law->p_exponent);
    band.q_table = band.p_table ? table_for(flow, law->q_exponent) : NULL;
    band.pu_per_kv_squared = 1 / rated;
    band.above = gp_max(band.above, GP_POWER_TABLE_LEAST * rated);
    band.up_to = band.q_table ? gp_min(band.up_to, GP_POWER_TABLE_MOST * rated) : 0;
    return band;
}

static gp_span law_legs(gp_flow *flow, const Gp__Feeder__Load *load)
{
    const gp_span span = { flow->leg_count, (int)load->n_legs / 2 };
    const int *state_index_of = flow->network->state_index_of;

    for (size_t i = 0; i < load->n_legs; i += 2) {
        flow->laws[flow->leg_count] = load->law;
        flow->bands[flow->leg_count] = steady_band(flow, load->law);
        flow->legs[flow->leg_count++] =
            (gp_leg){ state_index_of[load->legs[i]], state_index_of[load->legs[i + 1]], 0 };
    }
    return span;
}

void gp_demand_wire(gp_flow *flow, Gp__Point *const *points)
{
    const Gp__Feeder *circuit = flow->feeder->circuit;
    int *first_leg = GP_NEW(int, circuit->n_buses);
    gp_arena *arena = &flow->arena;
    size_t most = flow->feeder->node_count + flow->point_count;

    for (size_t i = 0; i < circuit->n_loads; i++)
        most += circuit->loads[i]->n_legs / 2;
    flow->legs = GP_ARENA_NEW(arena, gp_leg, most);
    flow->drawing = GP_ARENA_NEW(arena, int, most);
    flow->laws = GP_ARENA_NEW(arena, const Gp__Feeder__LoadLaw *, most);
    flow->bands = GP_ARENA_NEW(arena, gp_steady_band, most);
    flow->base_kva = GP_ARENA_NEW(arena, gp_phasor, most);
    flow->loads = GP_ARENA_NEW(arena, gp_load_wiring, circuit->n_loads);
    flow->load_scale = GP_ARENA_NEW(arena, double, circuit->n_loads);
    flow->point_legs = GP_ARENA_NEW(arena, gp_span, flow->point_count);
    flow->point_nodes = GP_ARENA_NEW(arena, gp_span, flow->point_count);
    flow->held_legs = GP_ARENA_NEW(arena, int, circuit->n_held_buses);

    for (size_t i = 0; i < circuit->n_loads; i++) {
        const Gp__Feeder__Load *load = circuit->loads[i];
        if (!load->law)
            flow->loads[i].legs = constant_legs(flow, first_leg, (int)load->bus, (int)load->phase);
    }
    for (size_t i = 0; i < flow->point_count; i++) {
        const int bus = (int)points[i]->bus, phase = (int)points[i]->phase;
        flow->point_legs[i] = point_legs(flow, first_leg, bus, phase);
        flow->point_nodes[i] = nodes_at(flow->feeder, bus, phase);
    }
    for (size_t i = 0; i < circuit->n_held_buses; i++)
        flow->held_legs[i] =
            constant_legs(flow, first_leg, (int)circuit->held_buses[i]->bus, 1).first;
    flow->constant_count = flow->leg_count;
    free(first_leg);

    for (size_t i = 0; i < circuit->n_loads; i++) {
        const Gp__Feeder__Load *load = circuit->loads[i];
        if (load->law)
            flow->loads[i].legs = law_legs(flow, load);
        flow->loads[i].leg_kva = gp_complex(load->p_kw, load->q_kvar) / flow->loads[i].legs.count;
        flow->loads[i].nominal_scale = !load->is_zero_at_nominal;
        flow->loads[i].scales_source = load->n_source_rows > 0;
    }
    wire_injections(flow);
    gp_flow_set_loads(flow, NULL);
}

static void scale_source(gp_flow *flow, const Gp__Feeder__Load *load, double scale)
{
    for (size_t i = 0; i < load->n_source_rows; i++)
        flow->emf_scale[load->source_rows[i]] = scale;
}

void gp_flow_set_loads(gp_flow *flow, const double *load_scale)
{
    memset(flow->base_kva, 0, (size_t)flow->leg_count * sizeof *flow->base_kva);
    for (size_t i = 0; i < flow->feeder->circuit->n_loads; i++) {
        const gp_span span = flow->loads[i].legs;
        const double scale = load_scale ? load_scale[i] : flow->loads[i].nominal_scale;
        const gp_phasor kva = flow->loads[i].leg_kva * scale;
        flow->load_scale[i] = scale;
        if (flow->loads[i].scales_source)
            scale_source(flow, flow->feeder->circuit->loads[i], scale);
        for (int leg = span.first; leg < span.first + span.count; leg++)
            flow->base_kva[leg] += kva;
    }
}

void gp_demand_set_points(gp_flow *flow, const double *point_kw, const double *point_kvar)
{
    for (int leg = 0; leg < flow->leg_count; leg++)
        flow->legs[leg].kva = flow->base_kva[leg];
    for (size_t i = 0; i < flow->point_count; i++) {
        const gp_span span = flow->point_legs[i];
        gp_phasor kva = gp_complex(point_kw ? point_kw[i] : 0, point_kvar ? point_kvar[i] : 0);
        if (span.count > 1)
            kva /= span.count;
        for (int leg = span.first; leg < span.first + span.count; leg++)
            flow->legs[leg].kva += kva;
    }
}

/* Where a load draws more just below v_min_pu than just above, the flow can have two solutions. The
 * first passes overshoot, so they may not take a load down over that edge: it goes there only if
 * its voltage really falls so far. That is the solution which OpenDSS finds. */
static gp_phasor varying_admittance(gp_flow *flow, int leg, double kv_squared, int pass,
                                    bool *may_end)
{
    enum { OVERSHOOTING_PASSES = 3 };
    gp_steady_band *band = &flow->bands[leg];

    if (pass == 0 && kv_squared <= band->jump_at)
        band->began_below_jump = flow->solve_count;
    if (kv_squared < band->jump_at && band->began_below_jump != flow->solve_count &&
        pass < OVERSHOOTING_PASSES) {
        kv_squared = band->jump_at * (1 + GP_FLOW_TOLERANCE_PU);
        *may_end = false;
    }
    return gp_demand_draw(flow, leg, kv_squared).admittance;
}

static inline gp_phasor tabled_admittance(const gp_steady_band *band, gp_phasor kva,
                                          double kv_squared)
{
    const double pu_squared = kv_squared * band->pu_per_kv_squared;

    return gp_complex(creal(kva) * gp_power_table_at(band->p_table, pu_squared),
                      -cimag(kva) * gp_power_table_at(band->q_table, pu_squared)) *
           band->pu_per_kv_squared;
}

/* Most points are idle most of the time. */
static void list_drawing_legs(gp_flow *flow)
{
    int count = 0;

    for (int leg = 0; leg < flow->leg_count; leg++) {
        flow->drawing[count] = leg;
        count += gp_norm(flow->legs[leg].kva) != 0;
    }
    flow->drawing_count = count;
}

bool gp_demand_inject(gp_flow *flow, int pass)
{
    bool may_end = true;
    const gp_phasor *restrict found = flow->state.found;
    gp_phasor *restrict given = flow->state.given;

    flow->solve_count += pass == 0;
    if (pass == 0)
        list_drawing_legs(flow);
    for (int n = 0; n < flow->drawing_count; n++) {
        const int i = flow->drawing[n];
        const gp_leg *leg = &flow->legs[i];
        const gp_phasor kv = gp_leg_across(leg, found);
        const double kv_squared = gp_norm(kv);
        const gp_steady_band *band = &flow->bands[i];
        gp_phasor admittance;

        if (i >= flow->constant_count && !(kv_squared > band->above && kv_squared <= band->up_to))
            admittance = varying_admittance(flow, i, kv_squared, pass, &may_end);
        else if (i >= flow->constant_count && band->q_table)
            admittance = tabled_admittance(band, leg->kva, kv_squared);
        else
            admittance = conj(leg->kva) * (1 / kv_squared);

        const gp_phasor current = gp_times(admittance, kv);
        given[leg->from] -= current;
        if (leg->to)
            given[leg->to] += current;
    }
    return may_end;
}
