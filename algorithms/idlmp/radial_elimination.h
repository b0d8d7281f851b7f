/* Solves (A S A' + D) x = b, as tree_elimination.h does, for rows of the radial model of an
 * unbalanced feeder. */
#ifndef GP_IDLMP_RADIAL_ELIMINATION_H
#define GP_IDLMP_RADIAL_ELIMINATION_H

#include "algorithms/idlmp/row.h"

typedef struct {
    const gp_radial *radial;
    const double *weights; /* as in gp_radial, with the chargers' reactive power in them */
    const int *column_bus, *column_phase;
    size_t slot_count, column_count;
} gp_radial_layout;

typedef struct gp_radial_elimination gp_radial_elimination;

/* Borrows the rows and all in `layout`. `slope` is by gp_slot_pair and then column. */
gp_radial_elimination *gp_radial_elimination_new(gp_radial_layout layout, const gp_market_row *rows,
                                                 size_t row_count, const double *slope);
void gp_radial_elimination_free(gp_radial_elimination **elimination);
/* `diagonal` is by row. False if the matrix is not definite. */
bool gp_radial_elimination_factorise(gp_radial_elimination *elimination, const double *diagonal);
/* Replaces the right-hand side by the solution. */
void gp_radial_elimination_solve(const gp_radial_elimination *elimination, double *vector);

#endif
