/* Limits as linear constraints ("rows") on the cells' powers, each scaled to length 1.
 *
 * Exact rows are gradients of the AC power flow, and each costs an adjoint solve. On a radial
 * feeder with many cells, rows instead follow the lossless flow (tree.h), whose products take one
 * pass over the feeder however many rows there are. Either way the bounds are set from AC
 * solutions, so a row need only point the right way. */
#ifndef GP_DSO_ROWS_H
#define GP_DSO_ROWS_H

#include "agents/dso/model.h"
#include "common/math/projection.h"

#define GP_NO_LIMIT SIZE_MAX

typedef struct {
    gp_model *model;
    size_t cell_count;
    const uint32_t *point; /* per cell */
    bool generates;        /* a cell's power is given, not drawn */

    size_t count;
    size_t *limit;   /* per row: its index in the model's limits, or GP_NO_LIMIT */
    double *length;  /* per row: the room that it uses up is this times its product */
    bool *is_radial; /* per row: it is of the radial model. Refreshing makes it exact for good */
    struct gp_exact_row *exact;
    struct gp_tree *tree; /* NULL for exact rows */
} gp_rows;

/* Borrows both. Chooses the kind of rows by the feeder and the number of cells. */
gp_rows *gp_rows_new(gp_model *model, const uint32_t *point, size_t cell_count, bool generates);
void gp_rows_free(gp_rows **rows);

void gp_rows_add(gp_rows *rows, size_t limit);
/* Adds an exact row that stands for no limit, and never changes. */
void gp_rows_add_fixed(gp_rows *rows, const double *per_cell);
/* Has the next update linearise this row again. A line's row leaves out the cells that only change
 * the losses, unless it is once refreshed `in_full`. */
void gp_rows_refresh(gp_rows *rows, size_t row, bool in_full);
/* Linearises the new and the refreshed rows at the model's present solution. */
void gp_rows_update(gp_rows *rows);
/* Valid until the next addition. */
gp_linear_operator gp_rows_operator(gp_rows *rows);

/* Raises the box's count of listed cells in turn, each by as much as the rows' slack allows, if
 * that is within its bounds. It may overwrite `slack`. */
void gp_rows_fill(gp_rows *rows, double *slack, const size_t *order, gp_box box, double *cell_kw);

#endif
