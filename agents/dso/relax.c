/* What to aim for at the limits that are broken before any cell draws power. */
#include "agents/dso/region_state.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A cell weighs on a voltage if it moves it a hundredth as much as the best placed cell does, and
 * on a flow if it changes more than the losses. */
static const double LEAST_VOLTAGE_SHARE = 0.01, LEAST_KVA_PER_KW = 0.25;
/* A miss of more than this many margins is outside the limit itself. */
static const double BROKEN = 1 + GP_MISS_SHARE;

static void stop_cells_on(gp_region *region, const gp_limit *limit, const double *usage,
                          double *most_kw)
{
    const gp_model *model = region->model;
    double least_usage = LEAST_KVA_PER_KW;

    if (limit->quantity.kind == GP_LOADING_PCT)
        least_usage *= 100 / gp_rating_kva(model->feeder, limit->quantity.index);
    if (limit->quantity.kind == GP_VOLTAGE_PU) {
        least_usage = 1e-12;
        for (size_t point = 0; point < model->brief->n_points; point++)
            least_usage = gp_max(least_usage, LEAST_VOLTAGE_SHARE * fabs(usage[point]));
    }
    for (size_t cell = 0; cell < region->cells.count; cell++)
        if (usage[region->cells.point[cell]] > least_usage)
            most_kw[cell] = 0;
}

/* For the first `count` of the region's breaches. Each row here covers every point. */
static void stop_cells(gp_region *region, size_t count, double *most_kw)
{
    const size_t point_count = region->model->brief->n_points;
    uint32_t *points = GP_NEW(uint32_t, point_count);
    double *usage = GP_NEW(double, point_count + count), *picked = usage + point_count;

    for (uint32_t point = 0; point < point_count; point++)
        points[point] = point;

    gp_rows *rows = gp_rows_new(region->model, points, point_count, false);
    for (size_t r = 0; r < count; r++) {
        gp_rows_add(rows, region->breaches[r].limit);
        if (!rows->is_radial[r])
            gp_rows_refresh(rows, r, true);
    }
    gp_rows_update(rows);

    const gp_linear_operator matrix = gp_rows_operator(rows);
    for (size_t r = 0; r < count; r++) {
        picked[r] = rows->length[r];
        matrix.transposed_times(matrix.context, picked, usage);
        picked[r] = 0;
        stop_cells_on(region, &region->model->limits[rows->limit[r]], usage, most_kw);
    }
    gp_rows_free(&rows);
    free(usage);
    free(points);
}

/* The rooms with no socket drawing anything, and the taps where they would then settle. */
static bool solve_without_charging(gp_region *region, const double *generated_kw, double *room)
{
    gp_model *model = region->model;

    memset(region->point_kw, 0, model->brief->n_points * sizeof(double));
    gp_model_set_exactness(model, region->exactness);
    const bool is_solved = gp_model_solve(model, region->point_kw, generated_kw);
    gp_model_set_exactness(model, GP_FINELY);
    if (!is_solved)
        return false;
    memcpy(room, model->room, model->limit_count * sizeof(double));

    gp_flow *flow = region->predicts_taps ? gp_model_trial(model, model->load_scale, 1) : NULL;
    if (flow && gp_flow_wanted_moves(flow) && gp_model_settle_trial(model))
        gp_model_find_trial_room(model, room);
    return true;
}

/* The same, with or without the generators, whichever leaves each limit more room. The caller
 * frees. NULL if the flow does not converge. */
static double *find_room_without_charging(gp_region *region)
{
    const gp_model *model = region->model;
    double *room = GP_NEW(double, 2 * model->limit_count), *unaided = room + model->limit_count;
    double *none_kw = GP_NEW(double, model->brief->n_points);
    const bool is_solved = solve_without_charging(region, region->cells.generated_kw, room);

    if (is_solved && gp_sum(region->cells.generated_kw, model->brief->n_points) > 0 &&
        solve_without_charging(region, none_kw, unaided))
        for (size_t i = 0; i < model->limit_count; i++)
            room[i] = gp_max(room[i], unaided[i]);
    free(none_kw);
    if (is_solved)
        return room;
    free(room);
    return NULL;
}

static double allowance_of(const gp_region *region, const gp_limit *limit)
{
    return region->uses_allowance ? gp_limit_allowance(limit, region->model->brief->settings) : 0;
}

/* Returns the limit that is broken worst. */
static const gp_limit *grant_allowances(gp_region *region, const double *idle_room)
{
    const gp_model *model = region->model;
    const gp_limit *worst = NULL;
    double worst_miss = GP_MISS_SHARE;

    for (size_t i = 0; i < model->limit_count; i++) {
        if (idle_room[i] >= 0)
            continue;
        const double margin = gp_limit_margin(&model->limits[i]), miss = -idle_room[i] / margin;
        const double allowance = allowance_of(region, &model->limits[i]);

        if (miss > worst_miss) {
            worst_miss = miss;
            worst = &model->limits[i];
        }
        if (miss > GP_MISS_SHARE && allowance > margin && region->aim[i] > -INFINITY)
            region->aim[i] = idle_room[i] - allowance + margin;
        if (region->predicts_taps)
            region->aim_after_move[i] = gp_min(region->aim[i], idle_room[i]);
    }
    return worst;
}

static void leave_to_mending(gp_region *region)
{
    const gp_model *model = region->model;

    for (size_t i = 0; i < model->limit_count; i++) {
        if (model->room[i] >= region->aim[i] || gp_region_miss(region, i) <= BROKEN ||
            !gp_limit_is_relieved_by_load(model->flow, &model->limits[i]))
            continue;
        if (!region->aim_to_mend) {
            region->aim_to_mend = GP_ARENA_NEW(&region->memory, double, model->limit_count);
            for (size_t k = 0; k < model->limit_count; k++)
                region->aim_to_mend[k] = -INFINITY;
        }
        region->aim_to_mend[i] = region->aim[i];
        region->aim[i] = -INFINITY;
    }
}

static void settle_aims(gp_region *region)
{
    const gp_model *model = region->model;

    for (size_t i = 0; i < model->limit_count; i++) {
        const double margin = gp_limit_margin(&model->limits[i]);
        if (model->room[i] >= region->aim[i] + margin)
            continue;
        /* Half the room, where that is less than the margin, leaves something to share. */
        const double bound = region->aim[i] - margin, room = model->room[i] - bound;
        region->aim[i] =
            gp_region_miss(region, i) > BROKEN ? -INFINITY : bound + gp_min(room / 2, room);
    }
    if (!gp_region_try_move(region))
        return;
    for (size_t i = 0; i < model->limit_count; i++)
        if (region->moved_room[i] < region->aim_after_move[i])
            region->aim_after_move[i] =
                region->moved_room[i] -
                (region->moved_room[i] < 0 ? allowance_of(region, &model->limits[i]) : 0);
}

static bool has_broken_limit(const gp_region *region)
{
    for (size_t i = 0; i < region->model->limit_count; i++)
        if (region->model->room[i] < 0)
            return true;
    return false;
}

static bool has_only_cells(const gp_region *region)
{
    const size_t count = region->model->brief->n_points;
    return gp_sum(region->cells.fixed_kw, count) == 0 &&
           gp_sum(region->cells.generated_kw, count) == 0;
}

/* A reserve can take all the room that there is, but cannot make a limit count as broken. */
static void cap_reserves(gp_region *region)
{
    const gp_model *model = region->model;

    for (size_t i = 0; i < model->limit_count; i++) {
        const double margin = gp_limit_margin(&model->limits[i]);
        if (model->reserve[i] == 0 || region->aim[i] <= margin)
            continue;
        region->aim[i] = gp_clip(model->room[i] - 2 * margin, margin, region->aim[i]);
        if (region->predicts_taps)
            region->aim_after_move[i] = gp_min(region->aim_after_move[i], region->aim[i]);
    }
}

const gp_limit *gp_region_excuse(gp_region *region, double *most_kw)
{
    const gp_model *model = region->model;
    const gp_limit *worst = NULL;
    double *idle_room = NULL;

    if (!gp_region_solve(region, NULL)) {
        memset(most_kw, 0, region->cells.count * sizeof(double));
        return NULL;
    }
    cap_reserves(region);
    if (!region->predicts_taps && has_only_cells(region)) {
        idle_room = gp_copy(model->room, model->limit_count, sizeof(double));
        worst = grant_allowances(region, idle_room);
    } else if (region->predicts_taps || has_broken_limit(region)) {
        idle_room = find_room_without_charging(region);
        worst = idle_room ? grant_allowances(region, idle_room) : NULL;
        gp_region_solve(region, NULL);
    }
    leave_to_mending(region);

    const size_t count = gp_region_list_breaches(region, BROKEN);
    if (count > 0)
        stop_cells(region, count, most_kw);
    for (size_t i = 0; i < count; i++) {
        const size_t limit = region->breaches[i].limit;
        if (!region->overdrawn && idle_room && idle_room[limit] >= 0)
            region->overdrawn = &model->limits[limit];
    }
    settle_aims(region);
    free(idle_room);
    return worst;
}

const gp_limit *gp_region_overdrawn(const gp_region *region)
{
    return region->overdrawn;
}

void gp_region_accept(gp_region *region, const double *cell_kw)
{
    const gp_model *model = region->model;

    if (!gp_region_solve(region, cell_kw))
        return;

    const double *room = gp_region_try_move(region) ? region->moved_room : model->room;
    for (size_t i = 0; i < model->limit_count; i++) {
        if (room[i] >= region->aim[i] ||
            gp_limit_is_relieved_by_load(model->flow, &model->limits[i]))
            continue;
        region->aim[i] = -INFINITY;
        if (region->predicts_taps)
            region->aim_after_move[i] = -INFINITY;
    }
}
