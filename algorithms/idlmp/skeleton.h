/* The rows' matrix A S A' + D on a plain tree. Only the junctions take part in its elimination: the
 * source, the places with rows, and those where the ways to them part. */
#ifndef GP_IDLMP_SKELETON_H
#define GP_IDLMP_SKELETON_H

#include "algorithms/idlmp/front.h"
#include "algorithms/idlmp/row.h"
#include "proto/idlmp.pb-c.h"

typedef struct {
    const gp_layout *tree;
    gp_tangent *const *tangents; /* per slot; only those with rows are read */
    Gp__Position *const *columns;
    size_t slot_count, column_count;
    double kvar_per_kw; /* of charging */
    /* Called now and then during a factorisation. */
    void (*pulse)(void *context);
    void *context;
} gp_skeleton_setup;

typedef struct gp_skeleton gp_skeleton;

/* Borrows the rows, and all in `setup`. The arena owns the result. */
gp_skeleton *gp_skeleton_new(gp_skeleton_setup setup, const gp_market_row *rows, size_t row_count,
                             gp_arena *arena);
/* `slope` is by gp_slot_pair and then column, and `diagonal` by row. False if not definite. */
bool gp_skeleton_factorise(const gp_skeleton *skeleton, const double *slope, const double *diagonal,
                           gp_elimination *elimination);

/* What a kW of the column draws. Chargers take reactive power too, and generators give none. */
static inline gp_pq gp_column_power(const Gp__Position *column, double kvar_per_kw)
{
    return (gp_pq){ 1, column->curtails ? 0 : kvar_per_kw };
}

#endif
