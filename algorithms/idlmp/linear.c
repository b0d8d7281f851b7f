#include "algorithms/idlmp/linear.h"

#include <math.h>
#include <string.h>

/* On a plain tree a bus is also a node. */
struct gp_linear_flow {
    const gp_feeder *feeder;
    Gp__Point *const *points;
    size_t point_count, bus_count, load_count;
    const int *order;
    gp_uplink *uplinks;
    gp_load *loads;
    int *bus_below;                     /* per branch */
    double *kw, *kvar, *vm_pu, *effect; /* per bus; power includes all that lies beyond */
};

gp_linear_flow *gp_linear_flow_new(const gp_feeder *feeder, Gp__Point *const *points,
                                   size_t point_count, gp_arena *arena)
{
    const size_t bus_count = gp_feeder_bus_count(feeder), load_count = gp_feeder_load_count(feeder);
    gp_linear_flow *flow = GP_ARENA_NEW(arena, gp_linear_flow, 1);

    *flow = (gp_linear_flow){
        .feeder = feeder,
        .points = points,
        .point_count = point_count,
        .bus_count = bus_count,
        .load_count = load_count,
        .order = gp_feeder_bus_order(feeder),
        .uplinks = GP_ARENA_NEW(arena, gp_uplink, bus_count),
        .loads = GP_ARENA_NEW(arena, gp_load, load_count),
        .bus_below = GP_ARENA_NEW(arena, int, gp_feeder_branch_count(feeder)),
        .kw = GP_ARENA_NEW(arena, double, bus_count),
        .kvar = GP_ARENA_NEW(arena, double, bus_count),
        .vm_pu = GP_ARENA_NEW(arena, double, bus_count),
        .effect = GP_ARENA_NEW(arena, double, bus_count),
    };
    for (int bus = 0; bus < (int)bus_count; bus++) {
        flow->uplinks[bus] = gp_feeder_uplink(feeder, bus);
        if (flow->uplinks[bus].branch >= 0)
            flow->bus_below[flow->uplinks[bus].branch] = bus;
    }
    for (int load = 0; load < (int)load_count; load++)
        flow->loads[load] = gp_feeder_load(feeder, load);
    return flow;
}

void gp_linear_solve(gp_linear_flow *flow, const double *load_scale, const double *point_kw,
                     const double *point_kvar)
{
    const double source_pu = gp_feeder_source_pu(flow->feeder);

    memset(flow->kw, 0, flow->bus_count * sizeof(double));
    memset(flow->kvar, 0, flow->bus_count * sizeof(double));
    for (size_t i = 0; i < flow->load_count; i++) {
        flow->kw[flow->loads[i].bus] += load_scale[i] * flow->loads[i].p_kw;
        flow->kvar[flow->loads[i].bus] += load_scale[i] * flow->loads[i].q_kvar;
    }
    for (size_t i = 0; i < flow->point_count; i++) {
        flow->kw[flow->points[i]->bus] += point_kw[i];
        flow->kvar[flow->points[i]->bus] += point_kvar[i];
    }
    for (size_t i = flow->bus_count; i-- > 1;) {
        const int bus = flow->order[i], parent = flow->uplinks[bus].parent_bus;
        flow->kw[parent] += flow->kw[bus];
        flow->kvar[parent] += flow->kvar[bus];
    }
    flow->vm_pu[flow->order[0]] = source_pu;
    for (size_t i = 1; i < flow->bus_count; i++) {
        const int bus = flow->order[i];
        const gp_uplink *up = &flow->uplinks[bus];
        const double drop = up->r_pu_per_kw * flow->kw[bus] + up->x_pu_per_kvar * flow->kvar[bus];
        flow->vm_pu[bus] = flow->vm_pu[up->parent_bus] - drop / source_pu;
    }
}

double gp_linear_room(const gp_linear_flow *flow, const gp_limit *limit)
{
    const int index = limit->quantity.index, source = flow->order[0];
    const double value = limit->quantity.kind == GP_VOLTAGE_PU ? flow->vm_pu[index]
                         : limit->quantity.kind == GP_BRANCH_KW
                             ? flow->kw[flow->bus_below[index]]
                             : hypot(flow->kw[source], flow->kvar[source]);

    return limit->is_upper ? limit->bound - value : value - limit->bound;
}

/* Marks the buses whose own power enters the quantity; all power beyond them does so too. */
static void mark_effects(gp_linear_flow *flow, gp_quantity quantity, double kvar_per_kw)
{
    const int source = flow->order[0];

    memset(flow->effect, 0, flow->bus_count * sizeof(double));
    if (quantity.kind == GP_VOLTAGE_PU) {
        for (int bus = quantity.index; bus != source; bus = flow->uplinks[bus].parent_bus) {
            const gp_uplink *up = &flow->uplinks[bus];
            flow->effect[bus] = -(up->r_pu_per_kw + kvar_per_kw * up->x_pu_per_kvar) /
                                gp_feeder_source_pu(flow->feeder);
        }
    } else if (quantity.kind == GP_BRANCH_KW) {
        flow->effect[flow->bus_below[quantity.index]] = 1;
    } else {
        const double kva = hypot(flow->kw[source], flow->kvar[source]);
        flow->effect[source] =
            kva > 0 ? (flow->kw[source] + kvar_per_kw * flow->kvar[source]) / kva : 1;
    }
}

void gp_linear_usage(gp_linear_flow *flow, const gp_limit *limit, double kvar_per_kw,
                     double *per_kw)
{
    mark_effects(flow, limit->quantity, kvar_per_kw);
    for (size_t i = 1; i < flow->bus_count; i++)
        flow->effect[flow->order[i]] += flow->effect[flow->uplinks[flow->order[i]].parent_bus];
    for (size_t i = 0; i < flow->point_count; i++)
        per_kw[i] = (limit->is_upper ? 1 : -1) * flow->effect[flow->points[i]->bus];
}
