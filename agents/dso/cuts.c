/* The cutting planes of a region: one row for each limit that a trial has broken, and one for each
 * move of the taps that would break a limit. */
#include "agents/dso/region_state.h"

#include "agents/dso/radial.h"
#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

/* Rows may at most double in a pass, since a few often mend many limits. Gradients change slowly,
 * so of many rows only some of those that are still broken get new ones. */
enum { LEAST_NEW_ROWS = 8, MOST_REFRESHED_ROWS = 24, MOVE_HALVINGS = 7, COARSE_MOVE_HALVINGS = 4 };
/* A cut for the taps stays this share short of where they were seen to hold. */
static const double MOVE_MARGIN = 0.005;
static const double NO_BOUND = 1e12;

/* Two voltages fall together if this share of the cells' effect on one arises on their common way.
 */
static const double COMMON_SHARE = 0.7;
/* For a coarse row that has missed: how much more to correct, and the margins that make it exact.
 */
static const double OVERCORRECTION = 1.5, LEAST_MISS_FOR_EXACT_ROW = 2;

static void find_products(gp_region *region, const double *cell_kw)
{
    const gp_linear_operator matrix = gp_rows_operator(region->rows);
    matrix.times(matrix.context, cell_kw, region->products);
}

void gp_region_find_slack(gp_region *region, const double *cell_kw)
{
    find_products(region, cell_kw);
    for (size_t r = 0; r < region->rows->count; r++)
        region->products[r] = region->bounds[r] - region->products[r];
}

void gp_region_keep_inside(gp_region *region, const double *safe_kw)
{
    find_products(region, safe_kw);
    for (size_t r = 0; r < region->rows->count; r++)
        region->bounds[r] = gp_max(region->bounds[r], region->products[r]);
}

void gp_region_lift_move_cuts(gp_region *region)
{
    for (size_t r = 0; r < region->rows->count; r++) {
        if (region->rows->limit[r] == GP_NO_LIMIT) {
            region->bounds[r] = NO_BOUND;
            region->multipliers[r] = 0;
        }
    }
}

static void make_room_for_row(gp_region *region)
{
    const size_t count = region->rows->count;

    region->bounds = gp_grow(region->bounds, count, sizeof(double));
    region->multipliers = gp_grow(region->multipliers, count, sizeof(double));
    region->products = gp_grow(region->products, count, sizeof(double));
}

/* Load on one phase raises another's voltage, and a projection makes the most of that. The radial
 * model is too inexact for such a difference of large effects. So on each phase, the voltage whose
 * row has missed by most gets an exact one. */
static void replace_worst_rows(gp_region *region)
{
    enum { PHASES = 3 };
    gp_rows *rows = region->rows;
    double worst_miss[PHASES] = { LEAST_MISS_FOR_EXACT_ROW, LEAST_MISS_FOR_EXACT_ROW,
                                  LEAST_MISS_FOR_EXACT_ROW };
    size_t worst[PHASES] = { SIZE_MAX, SIZE_MAX, SIZE_MAX };

    for (size_t r = 0; r < rows->count; r++) {
        const size_t limit = rows->limit[r];
        if (limit >= 2 * gp_feeder_node_count(region->model->feeder))
            continue;
        const int phase = gp_model_radial(region->model)->node_phase[limit / 2];
        if (gp_region_miss(region, limit) > worst_miss[phase]) {
            worst_miss[phase] = gp_region_miss(region, limit);
            worst[phase] = r;
        }
    }
    for (int phase = 0; phase < PHASES; phase++)
        if (worst[phase] != SIZE_MAX)
            gp_rows_refresh(rows, worst[phase], true);
}

static void refresh_rows(gp_region *region, const double *at_kw, const double *safe_kw)
{
    gp_rows *rows = region->rows;
    size_t refreshed = 0;

    if (region->is_coarse)
        replace_worst_rows(region);
    if (rows->tree || rows->count == 0)
        return;
    find_products(region, at_kw);
    double *used = gp_copy(region->products, rows->count, sizeof(double));
    find_products(region, safe_kw);
    for (size_t r = 0; r < rows->count; r++) {
        if (rows->limit[r] == GP_NO_LIMIT)
            continue;
        const bool is_broken = gp_region_miss(region, rows->limit[r]) > GP_MISS_SHARE;
        /* With the row's own cells at their least, only the cells that it left out can help. */
        const bool is_spent = is_broken && used[r] <= region->products[r] + 1e-6;
        if (is_spent || rows->count <= MOST_REFRESHED_ROWS ||
            (is_broken && refreshed++ < MOST_REFRESHED_ROWS))
            gp_rows_refresh(rows, r, is_spent);
    }
    free(used);
}

/* The windings of a single-phase transformer carry one power, so the worst of them will do. */
static bool repeats_branch(const gp_region *region, size_t limit, bool *has_new_row)
{
    const gp_feeder *feeder = region->model->feeder;
    const gp_quantity quantity = region->model->limits[limit].quantity;

    if (quantity.kind != GP_LOADING_PCT)
        return false;

    const int branch = gp_feeder_rating(feeder, quantity.index).branch;
    const bool repeats = has_new_row[branch];
    has_new_row[branch] =
        gp_feeder_find_node(feeder, gp_feeder_branch(feeder, branch).to_bus, 3) < 0;
    return repeats;
}

/* Marks the way up from a voltage for as far as it falls together. Returns whether that meets the
 * way of another. `is_marked` is per voltage limit. */
static bool follows_another(const gp_region *region, size_t limit, bool *is_marked)
{
    const gp_radial *radial = gp_model_radial(region->model);
    const int node = region->model->limits[limit].quantity.index;
    const size_t phase = (size_t)radial->node_phase[node];
    const double least_pu = COMMON_SHARE * gp_region_used_room(region, limit);
    const int first = radial->position[gp_feeder_node(region->model->feeder, node).bus];
    size_t on_way = limit;

    for (int is_marking = 0; is_marking <= 1; is_marking++, on_way = limit) {
        for (int at = first; gp_region_used_room(region, on_way) >= least_pu;) {
            if (is_marked[on_way])
                return true;
            is_marked[on_way] = is_marking;
            const int above =
                radial->node_at[(size_t)radial->parent[at] * radial->phase_count + phase];
            if (at == 0 || above < 0)
                break;
            at = radial->parent[at];
            on_way = 2 * (size_t)above + limit % 2;
        }
    }
    return false;
}

/* On a large feeder thousands of voltages break together, and rows that are so nearly parallel slow
 * the projection. So of those that fall together, it keeps the one that the cells break first on
 * their way up from 0. Returns how many breaches are left. */
static size_t thin_out_voltages(gp_region *region, size_t count)
{
    const size_t voltage_count = 2 * gp_feeder_node_count(region->model->feeder);
    bool *is_marked = GP_NEW(bool, voltage_count);
    size_t kept = 0;

    for (gp_breach *it = region->breaches; it < region->breaches + count; it++) {
        const double margin = gp_limit_margin(&region->model->limits[it->limit]);
        it->miss *= margin / gp_max(gp_region_used_room(region, it->limit), it->miss * margin);
    }
    gp_breaches_sort(region->breaches, count);
    for (size_t i = 0; i < count; i++) {
        const size_t limit = region->breaches[i].limit;
        if (limit >= voltage_count || region->has_row[limit] ||
            !follows_another(region, limit, is_marked))
            region->breaches[kept++] = region->breaches[i];
    }
    free(is_marked);
    return kept;
}

static void add_rows(gp_region *region)
{
    gp_rows *rows = region->rows;
    const size_t listed = gp_region_list_breaches(region, gp_region_allowed_miss(region));
    const size_t count = region->zero_room ? thin_out_voltages(region, listed) : listed;
    const size_t most_rows = rows->tree ? SIZE_MAX : 2 * rows->count + LEAST_NEW_ROWS;
    bool *has_new_row = GP_NEW(bool, gp_feeder_branch_count(region->model->feeder));

    for (size_t i = 0; i < count && rows->count < most_rows; i++) {
        const size_t limit = region->breaches[i].limit;
        if (region->has_row[limit] || repeats_branch(region, limit, has_new_row))
            continue;
        region->has_row[limit] = true;
        make_room_for_row(region);
        gp_rows_add(rows, limit);
    }
    free(has_new_row);
}

/* The cells whose voltage the move raises as it does the broken limit's are those beyond the
 * regulators that moved, so it is their load that called for the move. */
static void weigh_cells(const gp_region *region, size_t broken, double *weights)
{
    const double lost_pu = region->unmoved_room[broken] - region->moved_room[broken];

    for (size_t cell = 0; cell < region->cells.count; cell++) {
        const size_t lower =
            2 * (size_t)gp_flow_point_node(region->model->flow, (int)region->cells.point[cell]);
        const double rise_pu = region->moved_room[lower] - region->unmoved_room[lower];
        weights[cell] =
            region->model->limits[broken].is_upper ? gp_clip(rise_pu / lost_pu, 0, 1) : 1;
    }
}

/* Taps have no gradient. So bisection finds how far from `safe_kw` towards `at_kw` their move still
 * holds, and a plane through that point caps the load that makes them move. */
static void cut_off_move(gp_region *region, size_t broken, const double *at_kw,
                         const double *safe_kw)
{
    const size_t n = region->cells.count;
    double *weights = GP_NEW(double, 3 * n), *trial_kw = weights + n, *way_kw = trial_kw + n;
    double holds = 0, breaks = 1;

    for (size_t cell = 0; cell < n; cell++)
        way_kw[cell] = at_kw[cell] - safe_kw[cell];
    weigh_cells(region, broken, weights);
    for (int i = 0; i < (region->is_coarse ? COARSE_MOVE_HALVINGS : MOVE_HALVINGS); i++) {
        const double share = (holds + breaks) / 2;
        for (size_t cell = 0; cell < n; cell++)
            trial_kw[cell] = safe_kw[cell] + share * way_kw[cell];
        broken = gp_region_solve(region, trial_kw) ? gp_region_broken_by_move(region) : GP_NO_LIMIT;
        if (broken != GP_NO_LIMIT)
            weigh_cells(region, broken, weights);
        *(broken == GP_NO_LIMIT ? &holds : &breaks) = share;
    }
    if (gp_dot(weights, way_kw, n) <= 0)
        memcpy(weights, way_kw, n * sizeof(double));

    const size_t row = region->rows->count;
    make_room_for_row(region);
    gp_rows_add_fixed(region->rows, weights);
    region->has_move_cut = true;
    region->bounds[row] =
        (gp_dot(weights, safe_kw, n) + (1 - MOVE_MARGIN) * holds * gp_dot(weights, way_kw, n)) /
        region->rows->length[row];
    free(weights);
}

static double gain_of(const gp_region *region, size_t row)
{
    const size_t limit = region->rows->limit[row];

    if (!region->zero_room || !region->rows->is_radial[row])
        return 1;
    return gp_radial_gain(&region->model->limits[limit],
                          region->products[row] * region->rows->length[row],
                          gp_region_used_room(region, limit));
}

void gp_region_cut(gp_region *region, const double *at_kw, const double *safe_kw)
{
    const gp_rows *rows = region->rows;
    const bool holds_now = gp_region_holds_now(region);
    const size_t old_count = rows->count;

    refresh_rows(region, at_kw, safe_kw);
    add_rows(region);
    gp_rows_update(region->rows);
    find_products(region, at_kw);
    for (size_t r = 0; r < rows->count; r++) {
        const size_t limit = rows->limit[r];
        if (limit == GP_NO_LIMIT)
            continue;
        double spare = region->model->room[limit] - region->aim[limit];
        /* Inexact rows would creep up to their limits from outside, so they aim a little inside,
         * and further if they have missed before. */
        if (region->is_coarse)
            spare =
                spare * (spare < 0 && r < old_count && region->multipliers[r] > 0 ? OVERCORRECTION
                                                                                  : 1) -
                gp_limit_margin(&region->model->limits[limit]) * GP_COARSE_MARGINS;
        region->bounds[r] =
            region->products[r] + gp_min(spare / (rows->length[r] * gain_of(region, r)), NO_BOUND);
    }

    const size_t broken = holds_now ? gp_region_broken_by_move(region) : GP_NO_LIMIT;
    if (broken != GP_NO_LIMIT)
        cut_off_move(region, broken, at_kw, safe_kw);
    gp_region_keep_inside(region, safe_kw);
}
