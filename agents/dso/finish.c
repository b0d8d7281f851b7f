/* The last touches to an allocation: powers that chargers can use, and limits that load relieves.
 */
#include "agents/dso/region_state.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double ROUNDING_KW = 1e-9;
enum { BLEND_HALVINGS = 4 };
enum { UP, EVENLY, DOWN }; /* ways of rounding */

static bool is_too_small(gp_box box, size_t cell, double kw)
{
    return kw < box.low[cell] - ROUNDING_KW;
}

static int compare_shares(const void *a, const void *b, void *shares)
{
    const size_t first = *(const size_t *)a, second = *(const size_t *)b;
    const double *share = shares;

    if (share[first] != share[second])
        return share[first] > share[second] ? -1 : 1;
    return first < second ? -1 : 1;
}

void gp_region_round(gp_region *region, gp_box box, double *cell_kw)
{
    const size_t n = region->cells.count;
    size_t *order = GP_NEW(size_t, n), count = 0;
    double *share = GP_NEW(double, 3 * n), *floor_kw = share + n, *most_kw = floor_kw + n;

    for (size_t cell = 0; cell < n; cell++) {
        /* To a millionth, so that rounding errors do not decide between equals. */
        share[cell] = round(1e6 * cell_kw[cell] / gp_max(box.low[cell], ROUNDING_KW));
        if (box.high[cell] >= box.low[cell] && is_too_small(box, cell, cell_kw[cell])) {
            cell_kw[cell] = 0;
            order[count++] = cell;
        }
    }
    /* Less load on one phase can lower another's voltage, so even rounding down needs a check. */
    if (count > 0 && !gp_region_holds(region, cell_kw)) {
        for (size_t cell = 0; cell < n; cell++) {
            if (cell_kw[cell] > 0 && box.low[cell] > 0)
                order[count++] = cell;
            cell_kw[cell] = 0;
        }
    }
    if (count > 0) {
        qsort_r(order, count, sizeof *order, compare_shares, share);
        gp_region_switch_on(region, order, count, box.low, cell_kw);
        for (size_t cell = 0; cell < n; cell++) {
            floor_kw[cell] = cell_kw[cell];
            most_kw[cell] = is_too_small(box, cell, cell_kw[cell]) ? cell_kw[cell] : box.high[cell];
        }
        gp_region_project(region, most_kw, (gp_box){ n, floor_kw, most_kw }, cell_kw);
    }
    free(order);
    free(share);
}

/* By how many margins the solved model misses the worst of the limits to mend. */
static double miss_to_mend(const gp_region *region)
{
    const gp_model *model = region->model;
    double worst = 0;

    for (size_t i = 0; i < model->limit_count; i++)
        if (model->room[i] < region->aim_to_mend[i])
            worst = gp_max(worst, (region->aim_to_mend[i] - model->room[i]) /
                                      gp_limit_margin(&model->limits[i]));
    return worst;
}

/* The same for all the other limits. */
static double worst_miss(const gp_region *region)
{
    double worst = 0;

    for (size_t i = 0; i < region->model->limit_count; i++)
        if (region->model->room[i] < region->aim[i])
            worst = gp_max(worst, gp_region_miss(region, i));
    return worst;
}

/* Looks on the way from `from_kw` to `to_kw` for a point that holds and misses less. */
static void try_blends(gp_region *region, const double *from_kw, const double *to_kw, gp_box box,
                       double *best_kw, double *least_miss)
{
    const size_t n = region->cells.count;
    double *trial_kw = GP_NEW(double, n), share = 1, stride = 1;

    for (int i = 0; i <= BLEND_HALVINGS && *least_miss > 0; i++) {
        for (size_t cell = 0; cell < n; cell++)
            trial_kw[cell] =
                from_kw[cell] + share * (gp_clip(to_kw[cell], 0, box.high[cell]) - from_kw[cell]);
        const bool holds = gp_region_holds(region, trial_kw);
        if (holds && miss_to_mend(region) < *least_miss) {
            *least_miss = miss_to_mend(region);
            memcpy(best_kw, trial_kw, n * sizeof(double));
        }
        if (holds && i == 0)
            break;
        stride /= 2;
        share += holds ? stride : -stride;
    }
    free(trial_kw);
}

/* The same for the nearest point below `kw` that holds. */
static void try_nearest(gp_region *region, const double *kw, gp_box box, double *best_kw,
                        double *least_miss)
{
    const size_t n = region->cells.count;
    double *none_kw = GP_NEW(double, 3 * n), *most_kw = none_kw + n, *nearest_kw = most_kw + n;

    for (size_t cell = 0; cell < n; cell++)
        most_kw[cell] = gp_clip(kw[cell], 0, box.high[cell]);
    gp_region_project(region, most_kw, (gp_box){ n, none_kw, most_kw }, nearest_kw);
    try_blends(region, none_kw, nearest_kw, box, best_kw, least_miss);
    free(none_kw);
}

/* Rounds the powers that are too small to use up if that holds; else so as to keep their sum. If
 * that undoes the mending, it tries `mending_kw` with its small powers left out. */
static void round_mended(gp_region *region, const double *mending_kw, gp_box box, double *cell_kw)
{
    const size_t n = region->cells.count;
    double *exact_kw = gp_copy(cell_kw, n, sizeof(double));

    for (int way = UP; way <= DOWN; way++) {
        double owed_kw = 0;
        for (size_t cell = 0; cell < n; cell++) {
            if (exact_kw[cell] <= 0 || !is_too_small(box, cell, exact_kw[cell]))
                continue;
            owed_kw += exact_kw[cell];
            cell_kw[cell] = way == UP || (way == EVENLY && owed_kw > 0) ? box.low[cell] : 0;
            owed_kw -= cell_kw[cell];
        }
        if (gp_region_solve(region, cell_kw) && gp_region_holds_now(region))
            break;
    }

    const double miss = miss_to_mend(region);
    for (size_t cell = 0; cell < n; cell++)
        exact_kw[cell] = is_too_small(box, cell, mending_kw[cell]) ? 0 : mending_kw[cell];
    if (miss > 1 && gp_region_solve(region, exact_kw) &&
        gp_max(miss_to_mend(region), worst_miss(region)) < miss)
        memcpy(cell_kw, exact_kw, n * sizeof(double));
    free(exact_kw);
}

/* Whether the limits to mend would hold once the taps have answered this power. */
static bool mends_by_move(gp_region *region, const double *cell_kw)
{
    const gp_model *model = region->model;

    if (!gp_region_solve(region, cell_kw))
        return false;
    gp_region_try_move(region);
    for (size_t i = 0; i < 2 * gp_feeder_node_count(model->feeder); i++)
        if (region->aim_to_mend[i] > -INFINITY &&
            region->moved_room[i] < region->aim_after_move[i] - gp_limit_margin(&model->limits[i]))
            return false;
    return true;
}

/* No load lowers the voltage right after a regulator. If that is too high, the load must fall until
 * the regulator steps down. Cells are switched off, so that the others keep powers they can use. */
static void let_taps_fall(gp_region *region, double *cell_kw)
{
    const size_t n = region->cells.count;
    double *trial_kw = GP_NEW(double, n), enough = 0, too_much = 1;

    if (mends_by_move(region, cell_kw) || !mends_by_move(region, trial_kw)) {
        free(trial_kw);
        return;
    }
    for (int i = 0; i <= BLEND_HALVINGS + 1; i++) {
        const double share = i <= BLEND_HALVINGS ? (enough + too_much) / 2 : enough;
        /* Multiples of the golden ratio spread the cells that stay on evenly through the list. */
        for (size_t cell = 0; cell < n; cell++)
            trial_kw[cell] =
                fmod(0.5 + 0.6180339887498949 * (double)cell, 1) < share ? cell_kw[cell] : 0;
        *(mends_by_move(region, trial_kw) ? &enough : &too_much) = share;
    }
    if (gp_region_holds_now(region))
        memcpy(cell_kw, trial_kw, n * sizeof(double));
    free(trial_kw);
}

void gp_region_mend(gp_region *region, const double *standing_kw, gp_box box, double *cell_kw)
{
    const gp_model *model = region->model;
    const size_t n = region->cells.count;

    if (!region->aim_to_mend || !gp_region_solve(region, cell_kw))
        return;
    const double first_miss = miss_to_mend(region);
    double least_miss = first_miss;
    if (first_miss <= gp_region_allowed_miss(region))
        return;

    double *wanted_kw = gp_copy(cell_kw, n, sizeof(double)), *safe_kw = GP_NEW(double, n);
    double *floor_kw = GP_NEW(double, n);
    double *aim = gp_copy(region->aim, model->limit_count, sizeof(double));
    if (standing_kw)
        try_blends(region, wanted_kw, standing_kw, box, safe_kw, &least_miss);
    try_blends(region, wanted_kw, box.high, box, safe_kw, &least_miss);
    /* A limit that is broken now matters more than one that the taps' move may break. */
    const bool predicts_taps = region->predicts_taps;
    if (predicts_taps && least_miss > 1 && standing_kw) {
        const double miss_with_move = least_miss;
        region->predicts_taps = false;
        gp_region_lift_move_cuts(region);
        try_nearest(region, standing_kw, box, safe_kw, &least_miss);
        region->predicts_taps = least_miss == miss_with_move;
    }
    if (least_miss < first_miss && gp_region_solve(region, safe_kw)) {
        for (size_t i = 0; i < model->limit_count; i++)
            if (region->aim_to_mend[i] > -INFINITY)
                region->aim[i] = gp_min(region->aim_to_mend[i], model->room[i]);
        for (size_t cell = 0; cell < n; cell++)
            if (!is_too_small(box, cell, gp_min(wanted_kw[cell], safe_kw[cell])))
                floor_kw[cell] = gp_min(box.low[cell], safe_kw[cell]);
        gp_region_project_from(region, safe_kw, wanted_kw, (gp_box){ n, floor_kw, box.high },
                               cell_kw);
        memcpy(region->aim, aim, model->limit_count * sizeof(double));
        round_mended(region, safe_kw, box, cell_kw);
    }
    region->predicts_taps = predicts_taps;
    if (predicts_taps && least_miss > 1 &&
        gp_sum(region->cells.generated_kw, model->brief->n_points) == 0)
        let_taps_fall(region, cell_kw);
    free(wanted_kw);
    free(safe_kw);
    free(floor_kw);
    free(aim);
}
