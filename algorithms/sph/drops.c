#include "algorithms/sph/drops.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_HALVINGS = 30 };
/* Flows are costly with more than this many voltages to find. */
enum { FEW_VOLTAGES = 20000 };
/* A slot this many ahead is half as urgent to solve again, since later plans may see to it. */
static const double URGENT_SLOTS = 12;

typedef struct gp_drops_work {
    size_t node_count, point_count, tap_bytes;
    int *order, *parent; /* each node after its parent: the one upstream on its phase, or -1 */
    double *distance;    /* per bus */
    int32_t *first_taps;
    double *planned_kw; /* per slot, then per point */
    double *load_scale, *kw, *kvar, *generated_kw;
    float *worst_beyond_pu; /* per node */
    gp_arena memory;
} work;

static void order_nodes(work *w, const gp_feeder *feeder)
{
    size_t count = 0;

    for (size_t i = 0; i < gp_feeder_bus_count(feeder); i++) {
        const int bus = gp_feeder_bus_order(feeder)[i];
        const int above = gp_feeder_uplink(feeder, bus).parent_bus;
        for (int phase = 1; phase <= 3; phase++) {
            const int node = gp_feeder_find_node(feeder, bus, phase);
            if (node < 0)
                continue;
            w->order[count++] = node;
            w->parent[node] = above < 0 ? -1 : gp_feeder_find_node(feeder, above, phase);
        }
    }
}

static int node_of(const gp_feeder *feeder, const Gp__Point *point)
{
    int node = gp_feeder_find_node(feeder, (int)point->bus, (int)point->phase);

    for (int phase = 1; node < 0 && phase <= 3; phase++)
        node = gp_feeder_find_node(feeder, (int)point->bus, phase);
    return node;
}

gp_drops *gp_drops_new(const gp_problem *problem)
{
    const gp_feeder *feeder = gp_flow_feeder(problem->flow);
    gp_drops *drops = GP_NEW(gp_drops, 1);
    work *w = drops->work = GP_NEW(work, 1);

    drops->problem = problem;
    w->node_count = gp_feeder_node_count(feeder);
    w->point_count = gp_flow_point_count(problem->flow);
    w->tap_bytes = gp_flow_tap_count(problem->flow) * sizeof(int32_t);
    w->order = GP_ARENA_NEW(&w->memory, int, w->node_count);
    w->parent = GP_ARENA_NEW(&w->memory, int, w->node_count);
    w->distance = gp_problem_distances(problem);
    w->first_taps = gp_arena_copy(&w->memory, gp_flow_taps(problem->flow), 1, w->tap_bytes);
    w->load_scale = GP_ARENA_NEW(&w->memory, double, gp_feeder_load_count(feeder));
    w->kw = GP_ARENA_NEW(&w->memory, double, w->point_count);
    w->generated_kw = GP_ARENA_NEW(&w->memory, double, w->point_count);
    w->kvar = GP_ARENA_NEW(&w->memory, double, w->point_count);
    w->worst_beyond_pu = GP_ARENA_NEW(&w->memory, float, w->node_count);
    drops->is_peak = GP_ARENA_NEW(&w->memory, bool, w->node_count);
    drops->point_node = GP_ARENA_NEW(&w->memory, int, w->point_count);
    order_nodes(w, feeder);
    for (size_t point = 0; point < w->point_count; point++)
        drops->point_node[point] = node_of(feeder, problem->points[point]);
    return drops;
}

static void forget_slots(gp_slot_drops *slots, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(slots[i].point_kw);
        free(slots[i].taps);
        free(slots[i].drop_pu);
    }
    free(slots);
}

void gp_drops_free(gp_drops **drops)
{
    gp_drops *self = *drops;
    if (!self)
        return;
    forget_slots(self->slots, self->slot_count);
    free(self->work->distance);
    free(self->work->planned_kw);
    gp_arena_free(&self->work->memory);
    free(self->work);
    free(self);
    *drops = NULL;
}

bool gp_drops_are_costly(const gp_drops *drops)
{
    return drops->work->node_count * drops->problem->slot_count > FEW_VOLTAGES;
}

void gp_drops_begin_plan(gp_drops *drops)
{
    const size_t count = drops->problem->slot_count;
    gp_slot_drops *slots = GP_NEW(gp_slot_drops, count);
    work *w = drops->work;

    for (size_t slot = 0, old = 0; slot < count; slot++) {
        const uint32_t step = gp_problem_middle_step(drops->problem, slot);
        while (old < drops->slot_count && drops->slots[old].middle_step < step)
            old++;
        if (old < drops->slot_count && drops->slots[old].middle_step == step) {
            slots[slot] = drops->slots[old];
            drops->slots[old++] = (gp_slot_drops){ 0 };
        } else {
            slots[slot] = (gp_slot_drops){ .middle_step = step,
                                           .point_kw = GP_NEW(double, w->point_count),
                                           .taps = gp_copy(w->first_taps, 1, w->tap_bytes),
                                           .drop_pu = GP_NEW(float, w->node_count) };
        }
    }
    forget_slots(drops->slots, drops->slot_count);
    drops->slots = slots;
    drops->slot_count = count;
    w->planned_kw = gp_resize(w->planned_kw, count * w->point_count, sizeof(double));
}

static double *planned_kw(const gp_drops *drops, size_t slot)
{
    return drops->work->planned_kw + slot * drops->work->point_count;
}

static void add_up_points(gp_drops *drops)
{
    const gp_problem *problem = drops->problem;

    memset(planned_kw(drops, 0), 0, drops->slot_count * drops->work->point_count * sizeof(double));
    for (const gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++)
        for (size_t i = 0; i < car->slot_count; i++)
            planned_kw(drops, car->first_slot + i)[car->point] += car->kw[i];
}

/* Returns the share of the cars' power for which the flow is left solved: less than 1 where the
 * feeder would collapse under all of it, and 0 if it is not solved at all. */
static double solve_flow(const gp_drops *drops, size_t slot, const int32_t *taps)
{
    const gp_problem *problem = drops->problem;
    const work *w = drops->work;
    double share = 1;
    gp_error error;

    gp_problem_loads(problem, slot, w->load_scale);
    gp_problem_generation(problem, slot, w->generated_kw);
    gp_flow_set_loads(problem->flow, w->load_scale);
    if (w->tap_bytes > 0)
        gp_flow_set_taps(problem->flow, taps);
    for (int halvings = 0; share > 0; halvings++) {
        for (size_t point = 0; point < w->point_count; point++) {
            w->kw[point] = share * drops->slots[slot].point_kw[point];
            w->kvar[point] = w->kw[point] * problem->kvar_per_kw[point];
            w->kw[point] -= w->generated_kw[point];
        }
        if (gp_flow_regulate(problem->flow, w->kw, w->kvar, &error))
            break;
        share = halvings < MOST_HALVINGS ? share / 2 : 0;
    }
    gp_post_keep_alive(problem->post);
    return share;
}

static void find_peaks(gp_drops *drops, const float *drop_pu)
{
    const work *w = drops->work;
    float *beyond_pu = memcpy(w->worst_beyond_pu, drop_pu, w->node_count * sizeof(float));

    for (size_t i = w->node_count; i-- > 0;) {
        const int node = w->order[i], parent = w->parent[node];
        if (drop_pu[node] >= beyond_pu[node] && (parent < 0 || drop_pu[node] > drop_pu[parent])) {
            drops->peak_count += !drops->is_peak[node];
            drops->is_peak[node] = true;
        }
        if (parent >= 0 && beyond_pu[node] > beyond_pu[parent])
            beyond_pu[parent] = beyond_pu[node];
    }
}

/* Returns whether its regulators end on other taps than they did before. */
static bool solve_slot(gp_drops *drops, size_t number)
{
    gp_flow *flow = drops->problem->flow;
    const work *w = drops->work;
    const double source_pu = gp_feeder_source_pu(gp_flow_feeder(flow));
    gp_slot_drops *slot = &drops->slots[number];

    memcpy(slot->point_kw, planned_kw(drops, number), w->point_count * sizeof(double));
    const double share = solve_flow(drops, number, number > 0 ? slot[-1].taps : w->first_taps);
    const double *vm_pu = share > 0 ? gp_flow_vm_pu(flow) : NULL;

    /* A collapse counts as more than any drop that a solution can have. */
    const double stretch = share < 1 && share > 0 ? 2 / share : 1;
    double worst_pu = 0;
    for (size_t node = 0; node < w->node_count; node++) {
        const double drop_pu = vm_pu ? stretch * (source_pu - vm_pu[node]) : 0;
        slot->drop_pu[node] = (float)drop_pu;
        worst_pu = gp_max(worst_pu, drop_pu);
    }
    slot->worst_pu = worst_pu;
    slot->is_solved = true;
    find_peaks(drops, slot->drop_pu);
    if (w->tap_bytes == 0 || memcmp(slot->taps, gp_flow_taps(flow), w->tap_bytes) == 0)
        return false;
    memcpy(slot->taps, gp_flow_taps(flow), w->tap_bytes);
    return true;
}

static double slot_j(const gp_drops *drops, size_t slot)
{
    return pow(10 * drops->slots[slot].worst_pu, 6) * gp_problem_slot_length(drops->problem, slot);
}

static void add_up_slots(gp_drops *drops)
{
    drops->j = 0;
    drops->worst_slot = 0;
    for (size_t slot = 0; slot < drops->slot_count; slot++) {
        drops->j += slot_j(drops, slot);
        if (drops->slots[slot].worst_pu > drops->slots[drops->worst_slot].worst_pu)
            drops->worst_slot = slot;
    }
}

double gp_drops_measure(gp_drops *drops)
{
    const size_t bytes = drops->work->point_count * sizeof(double);
    bool have_taps_changed = drops->work->tap_bytes > 0;

    add_up_points(drops);
    for (size_t slot = 0; slot < drops->slot_count; slot++)
        if (have_taps_changed || !drops->slots[slot].is_solved ||
            memcmp(drops->slots[slot].point_kw, planned_kw(drops, slot), bytes) != 0)
            have_taps_changed = solve_slot(drops, slot);
    add_up_slots(drops);
    return drops->j;
}

static double urgency(const gp_drops *drops, size_t slot)
{
    const work *w = drops->work;
    double moved_pu = 0;

    for (size_t point = 0; point < w->point_count; point++)
        moved_pu += fabs(planned_kw(drops, slot)[point] - drops->slots[slot].point_kw[point]) *
                    w->distance[drops->problem->points[point]->bus];
    return moved_pu / (URGENT_SLOTS + (double)slot);
}

void gp_drops_measure_some(gp_drops *drops, size_t count)
{
    double *urgencies = GP_NEW(double, drops->slot_count);

    add_up_points(drops);
    for (size_t slot = 0; slot < drops->slot_count; slot++) {
        if (drops->slots[slot].is_solved)
            urgencies[slot] = urgency(drops, slot);
        else
            solve_slot(drops, slot);
    }
    for (size_t done = 0; done < count; done++) {
        size_t first = 0;
        for (size_t slot = 1; slot < drops->slot_count; slot++)
            first = urgencies[slot] > urgencies[first] ? slot : first;
        if (urgencies[first] == 0)
            break;
        solve_slot(drops, first);
        urgencies[first] = 0;
    }
    add_up_slots(drops);
    free(urgencies);
}

bool gp_drops_revisit(gp_drops *drops, size_t slot)
{
    return solve_flow(drops, slot, drops->slots[slot].taps) > 0;
}
