/* Whether some powers hold. */
#include "agents/dso/region_state.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double TRIAL_LOAD_FACTOR = 1.03;

gp_region *gp_region_new_of(gp_model *model, gp_cells cells, bool generates)
{
    gp_region *region = GP_NEW(gp_region, 1);
    gp_arena *memory = &region->memory;

    region->model = model;
    region->cells = cells;
    region->uses_allowance = true;
    region->predicts_taps = !generates && model->knows_loads && gp_flow_tap_count(model->flow) > 0;
    region->rows = gp_rows_new(model, cells.point, cells.count, generates);
    region->is_coarse = gp_model_is_coarse(model);
    region->exactness = GP_ROUGHLY;
    region->aim = GP_ARENA_NEW(memory, double, model->limit_count);
    region->point_kw = GP_ARENA_NEW(memory, double, model->brief->n_points);
    for (size_t i = 0; i < model->limit_count; i++)
        region->aim[i] = gp_limit_margin(&model->limits[i]) + model->reserve[i];
    if (region->predicts_taps) {
        region->aim_after_move =
            gp_arena_copy(memory, region->aim, model->limit_count, sizeof(double));
        region->unmoved_room = GP_ARENA_NEW(memory, double, model->limit_count);
        region->moved_room = GP_ARENA_NEW(memory, double, model->limit_count);
    }
    return region;
}

gp_region *gp_region_new(gp_model *model, gp_cells cells)
{
    return gp_region_new_of(model, cells, false);
}

void gp_region_free(gp_region **region)
{
    gp_region *self = *region;
    if (!self)
        return;
    gp_rows_free(&self->rows);
    free(self->bounds);
    free(self->multipliers);
    free(self->products);
    gp_arena_free(&self->memory);
    free(self);
    *region = NULL;
}

void gp_region_freeze_taps(gp_region *region)
{
    region->predicts_taps = false;
}

void gp_region_make_forecast(gp_region *region)
{
    region->predicts_taps = false;
    region->exactness = GP_VERY_ROUGHLY;
}

void gp_region_forgo_allowance(gp_region *region)
{
    region->uses_allowance = false;
}

bool gp_region_solve(gp_region *region, const double *cell_kw)
{
    const gp_cells *cells = &region->cells;
    const bool generates = region->rows->generates;

    gp_model_keep_alive(region->model);
    region->knows_move = false;
    memcpy(region->point_kw, generates ? cells->generated_kw : cells->fixed_kw,
           region->model->brief->n_points * sizeof(double));
    for (size_t cell = 0; cell_kw && cell < cells->count; cell++)
        region->point_kw[cells->point[cell]] += cell_kw[cell];
    gp_model_set_exactness(region->model, region->exactness);
    const bool is_solved =
        generates ? gp_model_solve(region->model, cells->fixed_kw, region->point_kw)
                  : gp_model_solve(region->model, region->point_kw, cells->generated_kw);
    gp_model_set_exactness(region->model, GP_FINELY);
    if (!is_solved)
        return false;
    if (!cell_kw && !region->zero_room && region->is_coarse)
        region->zero_room = gp_arena_copy(&region->memory, region->model->room,
                                          region->model->limit_count, sizeof(double));
    return true;
}

double gp_region_used_room(const gp_region *region, size_t limit)
{
    return region->zero_room ? region->zero_room[limit] - region->model->room[limit] : 0;
}

double gp_region_miss(const gp_region *region, size_t limit)
{
    return (region->aim[limit] - region->model->room[limit]) /
           gp_limit_margin(&region->model->limits[limit]);
}

bool gp_region_holds_now(const gp_region *region)
{
    for (size_t i = 0; i < region->model->limit_count; i++)
        if (region->model->room[i] < region->aim[i] &&
            gp_region_miss(region, i) > gp_region_allowed_miss(region))
            return false;
    return true;
}

/* Taps move at the start of the next step, with its base load and this step's setpoints. Some cars
 * will have gone by then, which shifts the phases. So the trial has a little more load. */
static gp_flow *try_next_step(const gp_region *region)
{
    return gp_model_trial(region->model, region->model->next_load_scale, TRIAL_LOAD_FACTOR);
}

static bool let_taps_move(gp_region *region, gp_flow *flow)
{
    gp_model *model = region->model;
    const size_t tap_bytes = gp_flow_tap_count(model->flow) * sizeof(int32_t);

    region->harmful_moves = 0;
    if (flow)
        gp_model_find_trial_room(model, region->unmoved_room);
    else
        gp_model_find_room(model, model->flow, region->unmoved_room);
    if (flow && gp_model_settle_trial(model) &&
        memcmp(gp_flow_taps(flow), gp_flow_taps(model->flow), tap_bytes) != 0) {
        gp_model_find_trial_room(model, region->moved_room);
        return true;
    }
    memcpy(region->moved_room, region->unmoved_room, model->limit_count * sizeof(double));
    return false;
}

bool gp_region_try_move(gp_region *region)
{
    return region->predicts_taps && let_taps_move(region, try_next_step(region));
}

static size_t find_broken_by_move(gp_region *region)
{
    size_t worst = GP_NO_LIMIT;
    double worst_pu = 0;
    gp_flow *flow = try_next_step(region);
    const uint64_t moves = flow ? gp_flow_wanted_moves(flow) : 0;

    /* To settle the taps is dear on a large feeder, and the same moves mostly end the same way. */
    if (region->is_coarse && moves && moves == region->harmful_moves)
        return region->harmed_limit;
    if (!moves || !let_taps_move(region, flow))
        return GP_NO_LIMIT;
    for (size_t i = 0; i < 2 * gp_feeder_node_count(region->model->feeder); i++) {
        const gp_limit *limit = &region->model->limits[i];
        /* A voltage that is low even without the move is for the next step's limits to mend. */
        const double aim = limit->is_upper
                               ? region->aim_after_move[i]
                               : gp_min(region->aim_after_move[i],
                                        region->unmoved_room[i] - gp_limit_margin(limit));
        const double miss_pu = aim - region->moved_room[i];
        if (miss_pu > worst_pu && region->moved_room[i] < region->unmoved_room[i]) {
            worst_pu = miss_pu;
            worst = i;
        }
    }
    region->harmful_moves = worst == GP_NO_LIMIT ? 0 : moves;
    region->harmed_limit = worst;
    return worst;
}

size_t gp_region_broken_by_move(gp_region *region)
{
    if (!region->predicts_taps)
        return GP_NO_LIMIT;
    if (!region->knows_move)
        region->broken_by_move = find_broken_by_move(region);
    region->knows_move = true;
    return region->broken_by_move;
}

bool gp_region_holds(gp_region *region, const double *cell_kw)
{
    return gp_region_solve(region, cell_kw) && gp_region_holds_now(region) &&
           gp_region_broken_by_move(region) == GP_NO_LIMIT;
}

static int compare_breaches(const void *a, const void *b)
{
    const gp_breach *first = a, *second = b;
    if (first->miss != second->miss)
        return first->miss > second->miss ? -1 : 1;
    return first->limit < second->limit ? -1 : 1;
}

void gp_breaches_sort(gp_breach *breaches, size_t count)
{
    qsort(breaches, count, sizeof *breaches, compare_breaches);
}

/* A voltage that is worse just downstream is mended along with that one. */
static bool is_outdone(gp_region *region, const gp_limit *limit)
{
    if (limit->quantity.kind != GP_VOLTAGE_PU)
        return false;

    const gp_feeder *feeder = region->model->feeder;
    const double *vm_pu = gp_flow_vm_pu(region->model->flow);
    const gp_node node = gp_feeder_node(feeder, limit->quantity.index);
    const int parent_bus = gp_feeder_uplink(feeder, node.bus).parent_bus;
    const int parent = parent_bus < 0 ? -1 : gp_feeder_find_node(feeder, parent_bus, node.phase);

    if (parent >= 0 && (vm_pu[limit->quantity.index] > vm_pu[parent]) == limit->is_upper)
        region->is_outdone[2 * parent + limit->is_upper] = true;
    return region->is_outdone[2 * limit->quantity.index + limit->is_upper];
}

size_t gp_region_list_breaches(gp_region *region, double least_miss)
{
    const gp_model *model = region->model;
    const size_t node_count = gp_feeder_node_count(model->feeder);
    size_t count = 0, kept = 0;

    if (!region->breaches) {
        region->breaches = GP_ARENA_NEW(&region->memory, gp_breach, model->limit_count);
        region->has_row = GP_ARENA_NEW(&region->memory, bool, model->limit_count);
        region->is_outdone = GP_ARENA_NEW(&region->memory, bool, 2 * node_count);
    }
    for (size_t i = 0; i < model->limit_count; i++)
        if (model->room[i] < region->aim[i] && gp_region_miss(region, i) > least_miss)
            region->breaches[count++] = (gp_breach){ i, gp_region_miss(region, i) };
    gp_breaches_sort(region->breaches, count);
    memset(region->is_outdone, 0, 2 * node_count * sizeof(bool));
    for (size_t i = 0; i < count; i++)
        if (!is_outdone(region, &model->limits[region->breaches[i].limit]))
            region->breaches[kept++] = region->breaches[i];
    return kept;
}
