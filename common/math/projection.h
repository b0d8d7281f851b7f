/* The Euclidean projection of a point on a polytope:
 *
 *     minimise |x - wanted|^2 / 2   subject to   low <= x <= high,   A x <= bounds.
 *
 * The method is semismooth Newton on the dual. For Lagrange multipliers p >= 0 the best x is
 * clip(wanted - A'p), so only p is sought, and each Newton step is found by conjugate gradients.
 * A is needed only in products, so a matrix with a structure, as a radial feeder's has, is never
 * formed. */
#ifndef GP_MATH_PROJECTION_H
#define GP_MATH_PROJECTION_H

#include <stdbool.h>
#include <stddef.h>

/* How nearly to meet the rows, and how many Newton and conjugate-gradient steps to spend on it. */
typedef struct {
    double tolerance;
    int most_steps, most_inner_steps;
} gp_effort;

#define GP_FULL_EFFORT ((gp_effort){ 1e-7, 200, 100 })

typedef struct {
    size_t count;
    const double *low, *high;
} gp_box;

/* Rows are best of length about 1, to which the tolerances are suited. */
typedef struct {
    size_t row_count, column_count;
    void *context;
    void (*times)(void *context, const double *x, double *per_row);               /* A x */
    void (*transposed_times)(void *context, const double *p, double *per_column); /* A'p */
    void (*squares_times)(void *context, const double *x, double *per_row); /* sum of A_ij^2 x_j */
} gp_linear_operator;

/* A matrix that is held row after row. */
typedef struct {
    size_t row_count, column_count;
    double *entries;
} gp_dense_matrix;

/* Borrows `dense`, whose shape must not change meanwhile. */
gp_linear_operator gp_dense_operator(gp_dense_matrix *dense);

/* Some point of the box must meet all rows. `multipliers` are a first guess on entry. Returns
 * whether it met the rows with GP_FULL_EFFORT. */
bool gp_project(const double *wanted, gp_box box, const gp_linear_operator *matrix,
                const double *bounds, double *multipliers, double *x);
/* The same with any effort, and with the distance measured in units of `scale`, one per variable:
 * it minimises the sum of ((x - wanted) / scale)^2. A NULL stands for ones. */
bool gp_project_scaled(const double *wanted, const double *scale, gp_box box,
                       const gp_linear_operator *matrix, const double *bounds, gp_effort effort,
                       double *multipliers, double *x);

#endif
