/* Sharing a region out: by projection, or by filling the cells in turn. */
#include "agents/dso/region_state.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_PASSES = 60, TIGHTENING_PASSES = 4, SAFETY_HALVINGS = 20, EVEN_RAISES = 40 };
/* Coarse rows that have not met the limits after this many passes never will. */
enum { MOST_COARSE_PASSES = 5 };
static const double COARSE_RETREATS[] = { 0.95, 0.7, 0.3 }, KEPT_SHARE_OF_QUEUE = 0.8;
/* A row that binds may leave this share of its limit's margin unused. */
static const double STILL_SHARE = 0.05;
/* A coarse row may leave a margin more than it aims to, and this share of what the cells take. */
static const double COARSE_STILL_SHARE = 0.02;
static const gp_effort COARSE_EFFORT = { 1e-3, 12, 24 };

static double allowed_spare(const gp_region *region, size_t limit)
{
    if (!region->is_coarse)
        return STILL_SHARE;
    return GP_COARSE_MARGINS + 1 +
           COARSE_STILL_SHARE * gp_region_used_room(region, limit) /
               gp_limit_margin(&region->model->limits[limit]);
}

/* Whether the rows that bind are as tight under AC as their linearisation said. */
static bool is_settled(const gp_region *region)
{
    for (size_t r = 0; r < region->rows->count; r++) {
        const size_t limit = region->rows->limit[r];
        if (limit != GP_NO_LIMIT && region->multipliers[r] > 0 &&
            gp_region_miss(region, limit) < -allowed_spare(region, limit))
            return false;
    }
    return true;
}

static void move_halfway(double *cell_kw, const double *toward_kw, size_t count)
{
    for (size_t cell = 0; cell < count; cell++)
        cell_kw[cell] = (cell_kw[cell] + toward_kw[cell]) / 2;
}

/* The last resort: the farthest point that holds on the way from a safe one to `cell_kw`. */
static void retreat(gp_region *region, const double *safe_kw, double *cell_kw)
{
    const size_t n = region->cells.count;
    double *inside_kw = gp_copy(safe_kw, n, sizeof(double)), *middle_kw = GP_NEW(double, n);

    for (int i = 0; i < SAFETY_HALVINGS; i++) {
        memcpy(middle_kw, cell_kw, n * sizeof(double));
        move_halfway(middle_kw, inside_kw, n);
        memcpy(gp_region_holds(region, middle_kw) ? inside_kw : cell_kw, middle_kw,
               n * sizeof(double));
    }
    memcpy(cell_kw, inside_kw, n * sizeof(double));
    free(inside_kw);
    free(middle_kw);
}

/* The same with few solves, for a point that is probably not far out. */
static void retreat_quickly(gp_region *region, const double *safe_kw, double *cell_kw)
{
    const size_t n = region->cells.count;
    double *outside_kw = gp_copy(cell_kw, n, sizeof(double));

    for (size_t i = 0; i <= GP_COUNT(COARSE_RETREATS); i++) {
        const double share = i < GP_COUNT(COARSE_RETREATS) ? COARSE_RETREATS[i] : 0;
        for (size_t cell = 0; cell < n; cell++)
            cell_kw[cell] = safe_kw[cell] + share * (outside_kw[cell] - safe_kw[cell]);
        if (share == 0 || gp_region_holds(region, cell_kw))
            break;
    }
    free(outside_kw);
}

/* Past the point of collapse there is no solution to linearise at, so back off to one that still
 * breaks a limit. On a large feeder it should break many, since each pass adds only their rows. */
static bool back_off(gp_region *region, const double *safe_kw, double *cell_kw)
{
    for (int i = 0; region->is_coarse && i < SAFETY_HALVINGS; i++) {
        move_halfway(cell_kw, safe_kw, region->cells.count);
        if (!gp_region_solve(region, cell_kw))
            continue;
        if (!gp_region_holds_now(region))
            return true;
        for (size_t cell = 0; cell < region->cells.count; cell++)
            cell_kw[cell] += cell_kw[cell] - safe_kw[cell];
        break;
    }
    retreat(region, safe_kw, cell_kw);
    for (size_t cell = 0; cell < region->cells.count; cell++)
        cell_kw[cell] += 0.01 * (cell_kw[cell] - safe_kw[cell]);
    return gp_region_solve(region, cell_kw);
}

void gp_region_set_weights(gp_region *region, const double *weights)
{
    if (!region->scale)
        region->scale = GP_ARENA_NEW(&region->memory, double, region->cells.count);
    for (size_t cell = 0; cell < region->cells.count; cell++)
        region->scale[cell] = 1 / sqrt(weights[cell]);
}

static void project_on_rows(gp_region *region, const double *wanted_kw, gp_box box, double *cell_kw)
{
    const gp_linear_operator matrix = gp_rows_operator(region->rows);

    gp_project_scaled(wanted_kw, region->scale, box, &matrix, region->bounds,
                      region->is_coarse ? COARSE_EFFORT : GP_FULL_EFFORT, region->multipliers,
                      cell_kw);
}

void gp_region_project_from(gp_region *region, const double *safe_kw, const double *wanted_kw,
                            gp_box box, double *cell_kw)
{
    gp_region_keep_inside(region, safe_kw);
    for (int pass = 0; pass < MOST_PASSES; pass++) {
        project_on_rows(region, wanted_kw, box, cell_kw);
        const bool solved = gp_region_solve(region, cell_kw);
        if (solved && gp_region_holds_now(region) &&
            (is_settled(region) || pass >= (region->is_coarse ? 2 : MOST_PASSES / 4)) &&
            gp_region_broken_by_move(region) == GP_NO_LIMIT)
            return;
        if (!solved && !back_off(region, safe_kw, cell_kw))
            break;
        const bool fails_by_move = solved && gp_region_holds_now(region) && is_settled(region);
        if (region->is_coarse &&
            (pass + 1 >= MOST_COARSE_PASSES || (fails_by_move && region->has_move_cut))) {
            retreat_quickly(region, safe_kw, cell_kw);
            return;
        }
        gp_region_cut(region, cell_kw, safe_kw);
    }
    retreat(region, safe_kw, cell_kw);
}

void gp_region_project(gp_region *region, const double *wanted_kw, gp_box box, double *cell_kw)
{
    gp_region_project_from(region, box.low, wanted_kw, box, cell_kw);
}

void gp_region_estimate(gp_region *region, const double *wanted_kw, gp_box box, double *cell_kw)
{
    if (region->is_coarse) {
        project_on_rows(region, wanted_kw, box, cell_kw);
        if (gp_region_solve(region, cell_kw)) {
            if (!gp_region_holds_now(region)) {
                gp_region_cut(region, cell_kw, box.low);
                project_on_rows(region, wanted_kw, box, cell_kw);
            }
            return;
        }
    }
    gp_region_project(region, wanted_kw, box, cell_kw);
}

/* A way of raising the cells as far as the present rows allow. */
typedef void fill_rule(gp_region *region, const size_t *order, gp_box box, double *cell_kw);

static void fill_in_order(gp_region *region, const size_t *order, gp_box box, double *cell_kw)
{
    gp_region_find_slack(region, cell_kw);
    gp_rows_fill(region->rows, region->products, order, box, cell_kw);
}

static void fill_evenly(gp_region *region, const size_t *order, gp_box box, double *cell_kw)
{
    const size_t n = region->cells.count;
    double *none_kw = GP_NEW(double, 2 * n), *raise_kw = none_kw + n, largest_kw = 0;

    for (size_t i = 0; i < box.count; i++)
        largest_kw = gp_max(largest_kw, box.high[order[i]]);
    fill_in_order(region, order, (gp_box){ box.count, box.low, box.low }, cell_kw);
    for (int turn = 1; turn <= EVEN_RAISES; turn++) {
        /* Levels rise as a square, so that small chargers beside a large one still share evenly. */
        const double level_kw = largest_kw * turn * turn / (EVEN_RAISES * EVEN_RAISES);
        for (size_t i = 0; i < box.count; i++) {
            const size_t cell = order[i];
            const bool is_on = cell_kw[cell] >= box.low[cell];
            raise_kw[cell] =
                is_on ? gp_max(0, gp_min(level_kw, box.high[cell]) - cell_kw[cell]) : 0;
        }
        fill_in_order(region, order, (gp_box){ box.count, none_kw, raise_kw }, cell_kw);
    }
    free(none_kw);
}

/* Where cuts do not stop the taps' move, the queue is shortened: to the first cells, which got most
 * but not all of the rise from `safe_kw`. */
static size_t count_most_of(const size_t *order, size_t count, const double *safe_kw,
                            const double *cell_kw)
{
    double left_kw = 0;

    for (size_t i = 0; i < count; i++)
        left_kw += KEPT_SHARE_OF_QUEUE * (cell_kw[order[i]] - safe_kw[order[i]]);
    for (size_t i = 0; i < count; i++) {
        left_kw -= cell_kw[order[i]] - safe_kw[order[i]];
        if (left_kw < 0)
            return i;
    }
    return 0;
}

static void fill(gp_region *region, fill_rule *rule, const size_t *order, gp_box box,
                 double *cell_kw)
{
    const size_t bytes = region->cells.count * sizeof(double);
    double *safe_kw = gp_copy(cell_kw, 1, bytes);

    gp_region_keep_inside(region, safe_kw);
    for (int pass = 0; box.count > 0 && pass < MOST_PASSES; pass++) {
        rule(region, order, box, cell_kw);

        bool solved = gp_region_solve(region, cell_kw);
        /* Rows that were taken at a broken limit, far from here, are too strict. So look again. */
        const bool may_be_loose =
            pass > 0 && pass < (region->rows->tree && !region->is_coarse ? TIGHTENING_PASSES : 2);
        if (solved && !may_be_loose && gp_region_holds_now(region) &&
            gp_region_broken_by_move(region) == GP_NO_LIMIT)
            break;
        if (region->is_coarse && region->has_move_cut && pass >= MOST_COARSE_PASSES - 2 && solved &&
            gp_region_holds_now(region)) {
            box.count = count_most_of(order, box.count, safe_kw, cell_kw);
            memcpy(cell_kw, safe_kw, bytes);
            continue;
        }
        solved = solved || back_off(region, safe_kw, cell_kw);
        if (solved)
            gp_region_cut(region, cell_kw, safe_kw);
        /* Rows may swap one misfit for another for ever, so later passes keep further inside. */
        for (size_t r = 0; pass >= MOST_PASSES / 8 && r < region->rows->count; r++) {
            const size_t limit = region->rows->limit[r];
            if (limit != GP_NO_LIMIT)
                region->bounds[r] -= ldexp(gp_limit_margin(&region->model->limits[limit]),
                                           (pass - MOST_PASSES / 8) / 2) /
                                     region->rows->length[r];
        }
        if (!solved || pass >= MOST_PASSES / 2)
            box.count = box.count * 3 / 4;
        memcpy(cell_kw, safe_kw, bytes);
    }
    free(safe_kw);
}

void gp_region_fill(gp_region *region, const size_t *order, gp_box box, double *cell_kw)
{
    fill(region, fill_in_order, order, box, cell_kw);
}

void gp_region_fill_evenly(gp_region *region, const size_t *order, gp_box box, double *cell_kw)
{
    fill(region, fill_evenly, order, box, cell_kw);
}

void gp_region_switch_on(gp_region *region, const size_t *order, size_t count,
                         const double *least_kw, double *cell_kw)
{
    gp_region_fill(region, order, (gp_box){ count, least_kw, least_kw }, cell_kw);
}
