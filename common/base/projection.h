/* The nearest point that lies in a box and meets some linear limits:
 *
 *     minimise |x - wanted|^2 / 2   subject to   low <= x <= high,   row . x <= bound for each row.
 *
 * For multipliers p >= 0 the answer is x = clip(wanted - sum of p row), so only they are sought, by
 * Newton's method on the rows that bind. The cost is linear in the length of x. */
#ifndef GP_BASE_PROJECTION_H
#define GP_BASE_PROJECTION_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    double *coefficients; /* best of length 1, to which the tolerances are suited */
    double bound;
    double multiplier; /* a first guess on entry; the answer on return */
} gp_row;

typedef struct {
    size_t count;
    const double *low, *high;
} gp_box;

/* Some point of the box must meet all rows. Returns whether it met them to 1e-7. */
bool gp_project(const double *wanted, gp_box box, gp_row *rows, size_t row_count, double *x);

#endif
