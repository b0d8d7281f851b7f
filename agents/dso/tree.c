#include "agents/dso/tree.h"

#include "agents/dso/radial_sweep.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_PHASES = 3, LOWER = 0, UPPER = 1 };

/* Only some buses matter to the rows: those that have one, and the junctions on the way from the
 * source to a voltage's. "Bus" below means one of these *kept* buses. Any other counts as the
 * nearest kept one above it, and the branches between two kept buses count as one. */
struct gp_tree {
    const gp_rows *rows;
    const gp_radial *radial;
    gp_radial_sweep sweep;
    gp_arena memory;
    int *kept_as;          /* by the radial model's position */
    bool *has_voltage_row; /* likewise: there or beyond */
    int *ways; /* likewise: its children that lead to a cell or a row; 2 more for each own */
    int *cell_position;
    gp_limit_anchor *anchors; /* per row */

    /* While filling, by bus and phase: how much more may flow into the bus; how far its voltage may
     * fall, and rise, before a bus at or beyond it runs out of room; and what has been added. */
    double *room_kw, *room_pu[2], *added_kw, *total_room_kw;
    bool has_voltage_rows;
};

gp_tree *gp_tree_new(const gp_rows *rows)
{
    gp_tree *tree = GP_NEW(gp_tree, 1);
    tree->rows = rows;
    return tree;
}

void gp_tree_free(gp_tree **tree)
{
    if (!*tree)
        return;
    gp_arena_free(&(*tree)->memory);
    free((*tree)->anchors);
    free((*tree)->sweep.weight);
    free(*tree);
    *tree = NULL;
}

static void resize_for_buses(gp_tree *tree)
{
    const size_t size = tree->sweep.bus_count * tree->sweep.phase_count;

    free(tree->sweep.weight);
    tree->sweep.weight = GP_NEW(double, (2 * tree->sweep.phase_count + 7) * size);
    tree->sweep.path_weight = tree->sweep.weight + tree->sweep.phase_count * size;
    tree->sweep.flow = tree->sweep.path_weight + tree->sweep.phase_count * size;
    tree->sweep.drop = tree->sweep.flow + size;
    tree->room_kw = tree->sweep.drop + size;
    tree->total_room_kw = tree->room_kw + size;
    tree->room_pu[LOWER] = tree->room_kw + 2 * size;
    tree->room_pu[UPPER] = tree->room_kw + 3 * size;
    tree->added_kw = tree->room_kw + 4 * size;
}

/* Left until some limit is broken, which in most steps none is. */
static void lay_out(gp_tree *tree)
{
    const gp_rows *rows = tree->rows;
    gp_model *model = rows->model;

    tree->radial = gp_model_radial(model);

    const size_t n = tree->radial->bus_count;
    tree->sweep.phase_count = tree->radial->phase_count;
    tree->sweep.bus_count = 1;
    tree->sweep.cell_count = rows->cell_count;
    tree->kept_as = GP_ARENA_NEW(&tree->memory, int, n);
    tree->has_voltage_row = GP_ARENA_NEW(&tree->memory, bool, n);
    tree->sweep.parent = GP_ARENA_NEW(&tree->memory, int, n + 1);
    tree->cell_position = GP_ARENA_NEW(&tree->memory, int, rows->cell_count);
    tree->sweep.cell_bus = GP_ARENA_NEW(&tree->memory, int, rows->cell_count);
    tree->sweep.cell_phase = GP_ARENA_NEW(&tree->memory, int, rows->cell_count);
    resize_for_buses(tree);
    for (size_t cell = 0; cell < rows->cell_count; cell++) {
        tree->cell_position[cell] =
            tree->radial->position[model->brief->points[rows->point[cell]]->bus];
        tree->sweep.cell_phase[cell] = tree->radial->point_phase[rows->point[cell]];
    }
    tree->ways = GP_ARENA_NEW(&tree->memory, int, n);
}

static double kvar_per_kw(const gp_tree *tree)
{
    return tree->rows->generates ? 0 : tree->rows->model->kvar_per_kw[0];
}

static void keep_buses(gp_tree *tree)
{
    const gp_radial *radial = tree->radial;
    int *kept_as = tree->kept_as;

    memset(kept_as, 0, radial->bus_count * sizeof *kept_as);
    memset(tree->ways, 0, radial->bus_count * sizeof *tree->ways);
    memset(tree->has_voltage_row, 0, radial->bus_count * sizeof(bool));
    for (const gp_limit_anchor *a = tree->anchors; a < tree->anchors + tree->rows->count; a++) {
        kept_as[a->at / tree->sweep.phase_count] = true;
        tree->ways[a->at / tree->sweep.phase_count] += 2;
        for (int at = (int)(a->at / tree->sweep.phase_count);
             a->is_voltage && !tree->has_voltage_row[at]; at = radial->parent[at])
            tree->has_voltage_row[at] = true;
    }
    for (size_t cell = 0; cell < tree->rows->cell_count; cell++)
        tree->ways[tree->cell_position[cell]] += 2;
    for (size_t at = radial->bus_count; tree->has_voltage_row[0] && at-- > 1;) {
        tree->ways[radial->parent[at]] += tree->ways[at] > 0;
        kept_as[at] |= tree->has_voltage_row[at] && tree->ways[at] > 1;
    }
    tree->has_voltage_rows = tree->has_voltage_row[0];
    tree->sweep.bus_count = 1;
    kept_as[0] = 0;
    for (size_t at = 1; at < radial->bus_count; at++) {
        tree->sweep.parent[tree->sweep.bus_count] = kept_as[radial->parent[at]];
        kept_as[at] = kept_as[at] ? (int)tree->sweep.bus_count++ : kept_as[radial->parent[at]];
    }
    resize_for_buses(tree);
    for (size_t cell = 0; cell < tree->rows->cell_count; cell++)
        tree->sweep.cell_bus[cell] = kept_as[tree->cell_position[cell]];
    for (gp_limit_anchor *a = tree->anchors; a < tree->anchors + tree->rows->count; a++)
        a->at = (size_t)kept_as[a->at / tree->sweep.phase_count] * tree->sweep.phase_count +
                a->at % tree->sweep.phase_count;
}

static bool is_kept(const gp_tree *tree, int position)
{
    return position == 0 ||
           tree->kept_as[position] != tree->kept_as[tree->radial->parent[position]];
}

void gp_tree_update(gp_tree *tree)
{
    const gp_rows *rows = tree->rows;

    if (!tree->radial)
        lay_out(tree);
    tree->anchors = gp_resize(tree->anchors, rows->count, sizeof(gp_limit_anchor));
    for (size_t r = 0; r < rows->count; r++) {
        tree->anchors[r] =
            !rows->is_radial[r]
                ? (gp_limit_anchor){ 0 }
                : gp_radial_anchor(tree->radial, rows->model->flow,
                                   &rows->model->limits[rows->limit[r]], kvar_per_kw(tree));
        tree->anchors[r].sign *= rows->generates ? -1 : 1;
    }
    keep_buses(tree);

    const size_t size = tree->sweep.phase_count * tree->sweep.phase_count;
    const double *vm_pu = gp_flow_vm_pu(rows->model->flow);
    const int *above = tree->radial->parent;
    for (int at = 0; tree->has_voltage_rows && at < (int)tree->radial->bus_count; at++) {
        if (!tree->has_voltage_row[at] || !is_kept(tree, at))
            continue;
        int on_way = at;
        do {
            gp_radial_add_weights(tree->radial, (size_t)on_way, vm_pu, kvar_per_kw(tree),
                                  tree->sweep.weight + (size_t)tree->kept_as[at] * size);
            on_way = above[on_way];
        } while (!is_kept(tree, on_way));
    }
    if (tree->has_voltage_rows)
        gp_sweep_sum_paths(&tree->sweep);
}

void gp_tree_add_blank(gp_tree *tree)
{
    tree->anchors = gp_resize(tree->anchors, tree->rows->count, sizeof(gp_limit_anchor));
    tree->anchors[tree->rows->count - 1] = (gp_limit_anchor){ 0 };
}

static void read_rows(const gp_tree *tree, bool are_squares, double *per_row)
{
    for (size_t r = 0; r < tree->rows->count; r++) {
        const gp_limit_anchor a = tree->anchors[r];
        const double length = tree->rows->length[r];
        if (a.sign != 0)
            per_row[r] =
                gp_anchor_value(a, tree->sweep.phase_count, tree->sweep.flow, tree->sweep.drop) *
                (are_squares ? a.sign / (length * length) : 1 / length);
    }
}

static void times(void *context, const double *x, double *per_row)
{
    const gp_tree *tree = context;
    if (!tree->anchors)
        return;

    gp_sweep_find_flows(&tree->sweep, x);
    if (tree->has_voltage_rows)
        gp_sweep_find_drops(&tree->sweep);
    read_rows(tree, false, per_row);
}

static void squares_times(void *context, const double *x, double *per_row)
{
    const gp_tree *tree = context;
    if (!tree->anchors)
        return;

    gp_sweep_find_flows(&tree->sweep, x);
    if (tree->has_voltage_rows)
        gp_sweep_find_squared_drops(&tree->sweep);
    read_rows(tree, true, per_row);
}

static void transposed_times(void *context, const double *p, double *per_cell)
{
    const gp_tree *tree = context;
    if (!tree->anchors) {
        memset(per_cell, 0, tree->rows->cell_count * sizeof(double));
        return;
    }

    gp_sweep_clear(&tree->sweep);
    for (size_t r = 0; r < tree->rows->count; r++)
        gp_sweep_add_multiplier(&tree->sweep, tree->anchors[r], p[r] / tree->rows->length[r]);
    gp_sweep_find_prices(&tree->sweep, tree->has_voltage_rows, per_cell);
}

gp_linear_operator gp_tree_operator(gp_tree *tree)
{
    return (gp_linear_operator){ tree->rows->count, tree->rows->cell_count, tree, times,
                                 transposed_times,  squares_times };
}

void gp_tree_begin_fill(gp_tree *tree, const double *slack)
{
    if (!tree->radial)
        lay_out(tree);

    const size_t k = tree->sweep.phase_count, size = tree->sweep.bus_count * k;
    for (size_t i = 0; i < 5 * size; i++)
        tree->room_kw[i] = i < 4 * size ? INFINITY : 0;
    for (size_t r = 0; tree->anchors && r < tree->rows->count; r++) {
        const gp_limit_anchor *a = &tree->anchors[r];
        double *room = a->is_voltage         ? tree->room_pu[a->sign < 0]
                       : a->is_of_all_phases ? tree->total_room_kw
                                             : tree->room_kw;
        if (a->sign > 0 || a->is_voltage)
            room[a->at] =
                gp_min(room[a->at], gp_max(slack[r], 0) * tree->rows->length[r] / fabs(a->sign));
    }
    for (size_t at = size; at-- > k;) {
        const size_t above = (size_t)tree->sweep.parent[at / k] * k + at % k;
        for (int side = LOWER; side <= UPPER; side++)
            tree->room_pu[side][above] =
                gp_min(tree->room_pu[side][above], tree->room_pu[side][at]);
    }
}

static void find_shares(const gp_tree *tree, size_t cell, double *share)
{
    for (size_t p = 0; p < tree->sweep.phase_count; p++)
        share[p] = tree->sweep.cell_phase[cell] == GP_ALL_PHASES
                       ? 1.0 / MOST_PHASES
                       : (size_t)tree->sweep.cell_phase[cell] == p;
}

static double own_drop_pu(const gp_tree *tree, size_t at)
{
    return gp_dot(tree->sweep.weight + at * tree->sweep.phase_count,
                  tree->added_kw + at / tree->sweep.phase_count * tree->sweep.phase_count,
                  tree->sweep.phase_count);
}

static int next_bus_up(const gp_tree *tree, int bus)
{
    return bus > 0 ? tree->sweep.parent[bus] : -1;
}

double gp_tree_most_that_fits(const gp_tree *tree, size_t cell, double kw)
{
    const size_t k = tree->sweep.phase_count;
    double share[MOST_PHASES] = { 0 }, dropped_pu[MOST_PHASES] = { 0 };

    find_shares(tree, cell, share);
    for (int bus = tree->sweep.cell_bus[cell]; tree->has_voltage_rows && bus >= 0;
         bus = next_bus_up(tree, bus))
        for (size_t q = 0; q < k; q++)
            dropped_pu[q] += own_drop_pu(tree, (size_t)bus * k + q);
    for (int bus = tree->sweep.cell_bus[cell]; bus >= 0 && kw > 0; bus = next_bus_up(tree, bus)) {
        const size_t first = (size_t)bus * k;
        kw = gp_min(kw, tree->total_room_kw[first] - gp_sum(tree->added_kw + first, k));
        for (size_t q = 0, at = first; q < k; q++, at++) {
            if (share[q] > 0)
                kw = gp_min(kw, (tree->room_kw[at] - tree->added_kw[at]) / share[q]);
            if (!tree->has_voltage_rows)
                continue;
            const double pu_per_kw = gp_dot(tree->sweep.path_weight + at * k, share, k);
            if (pu_per_kw > 0)
                kw = gp_min(kw, (tree->room_pu[LOWER][at] - dropped_pu[q]) / pu_per_kw);
            else if (pu_per_kw < 0)
                kw = gp_min(kw, (tree->room_pu[UPPER][at] + dropped_pu[q]) / -pu_per_kw);
            dropped_pu[q] -= own_drop_pu(tree, at);
        }
    }
    return gp_max(kw, 0);
}

void gp_tree_use_up(gp_tree *tree, size_t cell, double kw)
{
    const size_t k = tree->sweep.phase_count;
    double share[MOST_PHASES] = { 0 };

    find_shares(tree, cell, share);
    for (int bus = tree->sweep.cell_bus[cell]; bus >= 0; bus = next_bus_up(tree, bus)) {
        for (size_t p = 0; p < k; p++)
            tree->added_kw[(size_t)bus * k + p] += share[p] * kw;
        for (size_t q = 0; tree->has_voltage_rows && bus > 0 && q < k; q++) {
            const size_t at = (size_t)bus * k + q, above = (size_t)tree->sweep.parent[bus] * k + q;
            const double drop_pu = own_drop_pu(tree, at);
            tree->room_pu[LOWER][above] =
                gp_min(tree->room_pu[LOWER][above], tree->room_pu[LOWER][at] - drop_pu);
            tree->room_pu[UPPER][above] =
                gp_min(tree->room_pu[UPPER][above], tree->room_pu[UPPER][at] + drop_pu);
        }
    }
}
