#include "agents/dso/rows.h"

#include "agents/dso/tree.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* With more cells than this, hundreds of limits may bind, and exact rows cost too much. */
enum { MOST_CELLS_FOR_EXACT_ROWS = 200 };
/* A cell that weighs less than this share of the heaviest is not fed through the rated line. If it
 * stayed in the row, one full service cable would stop every car on the feeder. */
static const double LEAST_SHARE_OF_FLOW = 0.15;

typedef struct {
    size_t index; /* a cell in a row, or a row in a column */
    double value;
} entry;

struct gp_exact_row {
    entry *entries;
    size_t count;
    bool is_fresh, is_full;
};

gp_rows *gp_rows_new(gp_model *model, const uint32_t *point, size_t cell_count, bool generates)
{
    gp_rows *rows = GP_NEW(gp_rows, 1);

    *rows = (gp_rows){
        .model = model, .cell_count = cell_count, .point = point, .generates = generates
    };
    if (gp_model_is_coarse(model) ||
        (cell_count > MOST_CELLS_FOR_EXACT_ROWS && gp_feeder_is_plain_tree(model->feeder)))
        rows->tree = gp_tree_new(rows);
    return rows;
}

void gp_rows_free(gp_rows **rows)
{
    if (!*rows)
        return;
    for (size_t r = 0; r < (*rows)->count; r++)
        free((*rows)->exact[r].entries);
    gp_tree_free(&(*rows)->tree);
    free((*rows)->limit);
    free((*rows)->length);
    free((*rows)->is_radial);
    free((*rows)->exact);
    free(*rows);
    *rows = NULL;
}

void gp_rows_add(gp_rows *rows, size_t limit)
{
    rows->length = gp_grow(rows->length, rows->count, sizeof(double));
    rows->is_radial = gp_grow(rows->is_radial, rows->count, sizeof(bool));
    rows->exact = gp_grow(rows->exact, rows->count, sizeof *rows->exact);
    rows->is_radial[rows->count] = rows->tree && limit != GP_NO_LIMIT;
    *GP_APPEND(rows->limit, rows->count) = limit;
}

static void set_row(gp_rows *rows, size_t r, const double *per_cell, double least_share)
{
    struct gp_exact_row *row = &rows->exact[r];
    double largest = 0, square = 0;

    for (size_t cell = 0; cell < rows->cell_count; cell++)
        largest = gp_max(largest, fabs(per_cell[cell]));
    row->entries = gp_resize(row->entries, rows->cell_count, sizeof(entry));
    row->count = 0;
    for (size_t cell = 0; cell < rows->cell_count; cell++) {
        if (fabs(per_cell[cell]) > least_share * largest) {
            row->entries[row->count++] = (entry){ cell, per_cell[cell] };
            square += per_cell[cell] * per_cell[cell];
        }
    }
    row->entries = gp_resize(row->entries, row->count, sizeof(entry));
    rows->length[r] = gp_max(sqrt(square), 1e-15);
    for (size_t i = 0; i < row->count; i++)
        row->entries[i].value /= rows->length[r];
    row->is_fresh = true;
}

void gp_rows_add_fixed(gp_rows *rows, const double *per_cell)
{
    gp_rows_add(rows, GP_NO_LIMIT);
    set_row(rows, rows->count - 1, per_cell, 0);
    if (rows->tree)
        gp_tree_add_blank(rows->tree);
}

void gp_rows_refresh(gp_rows *rows, size_t row, bool in_full)
{
    rows->exact[row].is_fresh = rows->limit[row] == GP_NO_LIMIT;
    rows->exact[row].is_full |= in_full;
    rows->is_radial[row] = false;
}

static void times(void *context, const double *x, double *per_row)
{
    const gp_rows *rows = context;

    for (size_t r = 0; r < rows->count; r++) {
        const struct gp_exact_row *row = &rows->exact[r];
        double sum = 0;
        for (size_t i = 0; i < row->count; i++)
            sum += row->entries[i].value * x[row->entries[i].index];
        per_row[r] = sum;
    }
    if (rows->tree)
        gp_tree_operator(rows->tree).times(rows->tree, x, per_row);
}

static void transposed_times(void *context, const double *p, double *per_cell)
{
    const gp_rows *rows = context;

    if (rows->tree)
        gp_tree_operator(rows->tree).transposed_times(rows->tree, p, per_cell);
    else
        memset(per_cell, 0, rows->cell_count * sizeof(double));
    for (size_t r = 0; r < rows->count; r++) {
        const struct gp_exact_row *row = &rows->exact[r];
        for (size_t i = 0; p[r] != 0 && i < row->count; i++)
            per_cell[row->entries[i].index] += p[r] * row->entries[i].value;
    }
}

static void squares_times(void *context, const double *x, double *per_row)
{
    const gp_rows *rows = context;

    for (size_t r = 0; r < rows->count; r++) {
        const struct gp_exact_row *row = &rows->exact[r];
        double sum = 0;
        for (const entry *e = row->entries; e < row->entries + row->count; e++)
            sum += e->value * e->value * x[e->index];
        per_row[r] = sum;
    }
    if (rows->tree)
        gp_tree_operator(rows->tree).squares_times(rows->tree, x, per_row);
}

gp_linear_operator gp_rows_operator(gp_rows *rows)
{
    return (gp_linear_operator){ rows->count, rows->cell_count, rows,
                                 times,       transposed_times, squares_times };
}

static void update_exact(gp_rows *rows)
{
    gp_model *model = rows->model;
    double *usage = GP_NEW(double, model->brief->n_points),
           *per_cell = GP_NEW(double, rows->cell_count);

    for (size_t r = 0; r < rows->count; r++) {
        if (rows->exact[r].is_fresh || rows->is_radial[r])
            continue;
        const gp_limit *limit = &model->limits[rows->limit[r]];
        const bool is_flow =
            limit->quantity.kind == GP_BRANCH_KW || limit->quantity.kind == GP_LOADING_PCT;

        gp_model_usage(model, limit, rows->generates ? NULL : model->kvar_per_kw, usage);
        for (size_t cell = 0; cell < rows->cell_count; cell++)
            per_cell[cell] = rows->generates ? -usage[rows->point[cell]] : usage[rows->point[cell]];
        set_row(rows, r, per_cell, is_flow && !rows->exact[r].is_full ? LEAST_SHARE_OF_FLOW : 0);
        gp_model_keep_alive(model);
    }
    free(usage);
    free(per_cell);
}

static void update_tree(gp_rows *rows)
{
    double *ones = GP_NEW(double, rows->cell_count + rows->count),
           *squares = ones + rows->cell_count;

    for (size_t cell = 0; cell < rows->cell_count; cell++)
        ones[cell] = 1;
    for (size_t r = 0; r < rows->count; r++)
        rows->length[r] = rows->is_radial[r] ? 1 : rows->length[r];
    gp_tree_update(rows->tree);

    const gp_linear_operator matrix = gp_rows_operator(rows);
    matrix.squares_times(matrix.context, ones, squares);
    for (size_t r = 0; r < rows->count; r++)
        if (rows->is_radial[r])
            rows->length[r] = gp_max(sqrt(gp_max(squares[r], 0)), 1e-15);
    free(ones);
}

void gp_rows_update(gp_rows *rows)
{
    update_exact(rows);
    if (rows->tree)
        update_tree(rows);
}

/* The same entries by column: cell c has those from first[c] up to first[c + 1]. The caller frees.
 */
static entry *list_columns(const gp_rows *rows, size_t *first)
{
    for (size_t r = 0; r < rows->count; r++)
        for (size_t i = 0; i < rows->exact[r].count; i++)
            first[rows->exact[r].entries[i].index]++;
    for (size_t cell = 0; cell < rows->cell_count; cell++)
        first[cell + 1] += first[cell];

    entry *columns = GP_NEW(entry, first[rows->cell_count]);
    for (size_t r = 0; r < rows->count; r++) {
        for (size_t i = 0; i < rows->exact[r].count; i++) {
            const entry e = rows->exact[r].entries[i];
            columns[--first[e.index]] = (entry){ r, e.value };
        }
    }
    return columns;
}

void gp_rows_fill(gp_rows *rows, double *slack, const size_t *order, gp_box box, double *cell_kw)
{
    size_t *first = GP_NEW(size_t, rows->cell_count + 1);
    entry *columns = list_columns(rows, first);

    if (rows->tree)
        gp_tree_begin_fill(rows->tree, slack);
    for (size_t i = 0; i < box.count; i++) {
        const size_t cell = order[i];
        const entry *begin = columns + first[cell], *end = columns + first[cell + 1];
        double kw =
            rows->tree ? gp_tree_most_that_fits(rows->tree, cell, box.high[cell]) : box.high[cell];

        for (const entry *e = begin; e < end && kw >= box.low[cell]; e++)
            if (e->value * kw > gp_max(slack[e->index], 0))
                kw = gp_max(slack[e->index], 0) / e->value;
        if (kw < box.low[cell] || kw <= 0)
            continue;
        if (rows->tree)
            gp_tree_use_up(rows->tree, cell, kw);
        cell_kw[cell] += kw;
        for (const entry *e = begin; e < end; e++)
            slack[e->index] -= e->value * kw;
    }
    free(columns);
    free(first);
}
