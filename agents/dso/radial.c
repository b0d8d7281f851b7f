#include "agents/dso/radial.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PHASES = 3, BUSES_PER_LOOP = 100 };
/* Spread over all points of a phase: far above the flow's tolerance, and well within its range. */
static const double PROBE_KW = 3;
static const double LEAST_GAIN = 0.7, MOST_GAIN = 3;

bool gp_radial_applies(const gp_feeder *feeder)
{
    const size_t buses = gp_feeder_bus_count(feeder);
    return gp_feeder_branch_count(feeder) + 1 - buses <= buses / BUSES_PER_LOOP;
}

static int node_count_at(const gp_feeder *feeder, int bus)
{
    int count = 0;

    for (int phase = 1; phase <= PHASES; phase++)
        count += gp_feeder_find_node(feeder, bus, phase) >= 0;
    return count;
}

/* The parent's node that is most nearly in phase, or in opposition as a split-phase leg is. */
static int feeding_node(gp_flow *flow, int node, int parent_bus)
{
    const gp_feeder *feeder = gp_flow_feeder(flow);
    const gp_node at = gp_feeder_node(feeder, node);
    double least_deg = INFINITY;
    int nearest = -1;

    if (node_count_at(feeder, at.bus) == PHASES && node_count_at(feeder, parent_bus) == PHASES)
        return gp_feeder_find_node(feeder, parent_bus, at.phase);
    for (int phase = 1; phase <= PHASES; phase++) {
        const int above = gp_feeder_find_node(feeder, parent_bus, phase);
        const double deg =
            above < 0
                ? INFINITY
                : fabs(remainder(gp_flow_va_deg(flow, node) - gp_flow_va_deg(flow, above), 180));
        if (above >= 0 && (nearest < 0 || deg < least_deg)) {
            least_deg = deg;
            nearest = above;
        }
    }
    return nearest;
}

typedef struct {
    gp_radial *radial;
    const gp_feeder *feeder;
    gp_flow *flow;
    size_t count; /* of probes: the points, with one on all phases taken apart */
    Gp__Point **probes;
    int *feeds;      /* per node: the node above it, or -1 */
    double *idle_pu; /* per node */
    gp_arena memory;
} measurement;

static void list_probes(measurement *m, Gp__Point *const *points, size_t point_count)
{
    m->probes = GP_ARENA_NEW(&m->memory, Gp__Point *, PHASES * point_count);
    for (size_t i = 0; i < point_count; i++) {
        const int bus = (int)points[i]->bus;
        const bool is_spread = points[i]->phase == 0 && node_count_at(m->feeder, bus) > 1 &&
                               !gp_feeder_is_split_phase(m->feeder, bus);

        m->radial->point_phase[i] = is_spread ? GP_ALL_PHASES : 0;
        if (!is_spread)
            m->probes[m->count++] = points[i];
        for (uint32_t phase = 1; is_spread && phase <= PHASES; phase++) {
            if (gp_feeder_find_node(m->feeder, bus, (int)phase) < 0)
                continue;
            m->probes[m->count] = gp_arena_copy(&m->memory, points[i], 1, sizeof *points[i]);
            m->probes[m->count++]->phase = phase;
        }
    }
}

static int supply_phase(const measurement *m, const Gp__Point *point)
{
    int node = gp_feeder_find_node(m->feeder, (int)point->bus, (int)point->phase);

    for (int phase = 1; node < 0 && phase <= PHASES; phase++)
        node = gp_feeder_find_node(m->feeder, (int)point->bus, phase);
    return m->radial->node_phase[node];
}

static bool solve_idle(measurement *m)
{
    const size_t load_count = gp_feeder_load_count(m->feeder);
    double *scale = GP_ARENA_NEW(&m->memory, double, load_count);
    gp_error error;

    gp_feeder_loads_at(m->feeder, 0, scale);
    for (size_t load = 0; load < load_count; load++)
        scale[load] *= gp_feeder_load(m->feeder, (int)load).kind == GP_LOAD_SIGNAL;
    gp_flow_set_loads(m->flow, scale);
    if (!gp_flow_solve(m->flow, NULL, NULL, &error))
        return false;
    m->idle_pu = gp_arena_copy(&m->memory, gp_flow_vm_pu(m->flow), gp_feeder_node_count(m->feeder),
                               sizeof(double));
    return true;
}

static void find_supply_phases(measurement *m)
{
    m->feeds = GP_ARENA_NEW(&m->memory, int, gp_feeder_node_count(m->feeder));
    for (size_t i = 0; i < m->radial->bus_count; i++) {
        const int bus = gp_feeder_bus_order(m->feeder)[i],
                  parent = gp_feeder_uplink(m->feeder, bus).parent_bus;
        for (int phase = 1; phase <= PHASES; phase++) {
            const int node = gp_feeder_find_node(m->feeder, bus, phase);
            if (node < 0)
                continue;
            m->feeds[node] = parent < 0 ? -1 : feeding_node(m->flow, node, parent);
            m->radial->node_phase[node] =
                parent < 0 ? phase - 1 : m->radial->node_phase[m->feeds[node]];
        }
    }
}

/* Fills the weights of the power on supply phase p. */
static void probe_phase(measurement *m, int p, bool is_reactive)
{
    const gp_radial *radial = m->radial;
    double *power = GP_NEW(double, m->count + radial->bus_count), *flow = power + m->count;
    double *weights = is_reactive ? radial->pu_per_kvar : radial->pu_per_kw;
    gp_error error;

    for (size_t i = 0; i < m->count; i++) {
        power[i] = supply_phase(m, m->probes[i]) == p ? PROBE_KW / sqrt((double)m->count) : 0;
        flow[radial->position[m->probes[i]->bus]] += power[i];
    }
    for (size_t at = radial->bus_count; at-- > 1;)
        flow[radial->parent[at]] += flow[at];

    const bool is_solved =
        gp_flow_solve(m->flow, is_reactive ? NULL : power, is_reactive ? power : NULL, &error);
    for (int node = 0; is_solved && node < (int)gp_feeder_node_count(m->feeder); node++) {
        const double *vm_pu = gp_flow_vm_pu(m->flow);
        const int above = m->feeds[node],
                  at = radial->position[gp_feeder_node(m->feeder, node).bus];
        const double drop_pu =
            m->idle_pu[node] - vm_pu[node] - (above < 0 ? 0 : m->idle_pu[above] - vm_pu[above]);
        double *weight = &weights[(at * PHASES + radial->node_phase[node]) * PHASES + p];

        /* Of a split-phase service's two legs, the weaker counts. */
        if (flow[at] > 0 && fabs(drop_pu / flow[at]) > fabs(*weight))
            *weight = drop_pu / flow[at];
    }
    free(power);
}

static void measure_weights(gp_radial *radial, const gp_feeder *feeder, Gp__Point *const *points,
                            size_t point_count)
{
    measurement m = { .radial = radial, .feeder = feeder };

    list_probes(&m, points, point_count);
    m.flow = gp_flow_new(feeder, m.probes, m.count);
    if (solve_idle(&m)) {
        find_supply_phases(&m);
        for (size_t i = 0; i < point_count; i++)
            if (radial->point_phase[i] != GP_ALL_PHASES)
                radial->point_phase[i] = supply_phase(&m, points[i]);
        for (int p = 0; p < 2 * PHASES; p++)
            probe_phase(&m, p % PHASES, p >= PHASES);
    }
    gp_flow_free(&m.flow);
    gp_arena_free(&m.memory);
}

gp_radial *gp_radial_new(const gp_feeder *feeder, Gp__Point *const *points, size_t point_count)
{
    gp_radial *radial = GP_NEW(gp_radial, 1);
    const size_t n = gp_feeder_bus_count(feeder), k = gp_feeder_is_balanced(feeder) ? 1 : PHASES;
    const int *order = gp_feeder_bus_order(feeder);

    radial->bus_count = n;
    radial->phase_count = k;
    radial->position = GP_ARENA_NEW(&radial->memory, int, n);
    radial->parent = GP_ARENA_NEW(&radial->memory, int, n);
    radial->node_phase = GP_ARENA_NEW(&radial->memory, int, gp_feeder_node_count(feeder));
    radial->point_phase = GP_ARENA_NEW(&radial->memory, int, point_count);
    radial->pu_per_kw = GP_ARENA_NEW(&radial->memory, double, n *k *k);
    radial->pu_per_kvar = GP_ARENA_NEW(&radial->memory, double, n *k *k);
    for (int at = 1; at < (int)n; at++) {
        const gp_uplink uplink = gp_feeder_uplink(feeder, order[at]);
        radial->position[order[at]] = at;
        radial->parent[at] = radial->position[uplink.parent_bus];
        if (k == 1) {
            radial->pu_per_kw[at] = uplink.r_pu_per_kw;
            radial->pu_per_kvar[at] = uplink.x_pu_per_kvar;
        }
    }
    if (k > 1)
        measure_weights(radial, feeder, points, point_count);
    radial->node_at = GP_ARENA_NEW(&radial->memory, int, n *k);
    memset(radial->node_at, -1, n * k * sizeof(int));
    for (int node = 0; node < (int)gp_feeder_node_count(feeder); node++)
        radial->node_at[(size_t)radial->position[gp_feeder_node(feeder, node).bus] * k +
                        (size_t)radial->node_phase[node]] = node;
    return radial;
}

void gp_radial_free(gp_radial **radial)
{
    if (!*radial)
        return;
    gp_arena_free(&(*radial)->memory);
    free(*radial);
    *radial = NULL;
}

static size_t index_of(const gp_radial *radial, int bus, int node)
{
    return (size_t)radial->position[bus] * radial->phase_count +
           (node < 0 ? 0 : (size_t)radial->node_phase[node]);
}

static gp_limit_anchor anchor_of_rating(const gp_radial *radial, gp_flow *flow,
                                        const gp_limit *limit, double kvar_per_kw)
{
    const gp_feeder *feeder = gp_flow_feeder(flow);
    const gp_rating rating = gp_feeder_rating(feeder, limit->quantity.index);
    const int node =
        gp_feeder_find_node(feeder, rating.at.bus, rating.at.phase ? rating.at.phase : 1);
    const double rated_kva = gp_rating_kva(feeder, limit->quantity.index);
    const double kw = gp_flow_branch_kw(flow, rating.branch);
    double kva_per_kw = kw < 0 ? -1 : 1;

    if (radial->phase_count == 1) {
        const double kva = gp_flow_value(flow, limit->quantity) / 100 * rated_kva;
        const double cosine = kva > 0 ? gp_clip(kw / kva, -1, 1) : 1;
        kva_per_kw = cosine + sqrt(1 - cosine * cosine) * kvar_per_kw;
    }
    if (rating.amperes > 0 && node >= 0)
        kva_per_kw /= gp_flow_vm_pu(flow)[node];
    if (gp_feeder_is_split_phase(feeder, rating.at.bus))
        kva_per_kw /= 2;
    return (gp_limit_anchor){ .at = index_of(radial, gp_feeder_branch(feeder, rating.branch).to_bus,
                                             node),
                              .sign = 100 * kva_per_kw / rated_kva };
}

gp_limit_anchor gp_radial_anchor(const gp_radial *radial, gp_flow *flow, const gp_limit *limit,
                                 double kvar_per_kw)
{
    const gp_feeder *feeder = gp_flow_feeder(flow);
    const int index = limit->quantity.index;
    const double sign = limit->is_upper ? 1 : -1;

    if (limit->quantity.kind == GP_VOLTAGE_PU)
        return (gp_limit_anchor){ index_of(radial, gp_feeder_node(feeder, index).bus, index), true,
                                  -sign, false };
    if (limit->quantity.kind == GP_BRANCH_KW)
        return (gp_limit_anchor){ index_of(radial, gp_feeder_branch(feeder, index).to_bus, -1),
                                  false, sign, true };
    if (limit->quantity.kind == GP_LOADING_PCT)
        return anchor_of_rating(radial, flow, limit, kvar_per_kw);

    const double kw = gp_flow_source_kw(flow), kvar = gp_flow_source_kvar(flow);
    return (gp_limit_anchor){ 0, false, (kw + kvar * kvar_per_kw) / gp_max(hypot(kw, kvar), 1e-9),
                              true };
}

void gp_radial_add_weights(const gp_radial *radial, size_t position, const double *vm_pu,
                           double kvar_per_kw, double *weights)
{
    const size_t k = radial->phase_count;

    for (size_t q = 0; q < k; q++) {
        const int node = radial->node_at[position * k + q];
        /* Twice by the voltage: for the current that a kW takes, and for the losses it adds. */
        const double scale = node < 0 ? 0 : vm_pu ? 1 / (vm_pu[node] * vm_pu[node]) : 1;
        for (size_t p = 0, i = (position * k + q) * k; p < k; p++, i++)
            weights[q * k + p] +=
                (radial->pu_per_kw[i] + radial->pu_per_kvar[i] * kvar_per_kw) * scale;
    }
}

double gp_radial_gain(const gp_limit *limit, double by_row, double under_ac)
{
    return by_row < gp_limit_margin(limit) ? 1 : gp_clip(under_ac / by_row, LEAST_GAIN, MOST_GAIN);
}
