/* The rows of rows.h in the radial model (radial_sweep.h). The products here cover the radial rows,
 * and leave the others' entries alone. */
#ifndef GP_DSO_TREE_H
#define GP_DSO_TREE_H

#include "agents/dso/rows.h"

typedef struct gp_tree gp_tree;

/* Borrows the rows. Each function does what its namesake in rows.h says. */
gp_tree *gp_tree_new(const gp_rows *rows);
void gp_tree_free(gp_tree **tree);
void gp_tree_update(gp_tree *tree);
/* In place of an update, after a row that stands for no limit was added. */
void gp_tree_add_blank(gp_tree *tree);
gp_linear_operator gp_tree_operator(gp_tree *tree);

/* Filling: begin with each row's slack, then ask how much of some power fits a cell, and take it.
 */
void gp_tree_begin_fill(gp_tree *tree, const double *slack);
double gp_tree_most_that_fits(const gp_tree *tree, size_t cell, double kw);
void gp_tree_use_up(gp_tree *tree, size_t cell, double kw);

#endif
