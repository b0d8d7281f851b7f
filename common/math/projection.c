#include "common/math/projection.h"

#include "common/base/memory.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Keeps Newton's system definite when rows are parallel, or all their variables are at a bound. */
static const double RIDGE = 1e-10;
enum { BOLD_STEPS = 20, MOST_LINE_STEPS = 200 };

typedef struct {
    const double *wanted, *bounds;
    gp_box box;
    const gp_linear_operator *matrix;
    gp_effort effort;
    double *x, *unclipped, *is_free, *pull;                /* per variable */
    double *multipliers, *excess, *direction, *is_working; /* per row, as are the rest */
    double *diagonal, *residual, *search, *product;
} problem;

static void dense_times(void *context, const double *x, double *per_row)
{
    const gp_dense_matrix *dense = context;
    for (size_t i = 0; i < dense->row_count; i++)
        per_row[i] = gp_dot(dense->entries + i * dense->column_count, x, dense->column_count);
}

static void dense_transposed_times(void *context, const double *p, double *per_column)
{
    const gp_dense_matrix *dense = context;

    memset(per_column, 0, dense->column_count * sizeof(double));
    for (size_t i = 0; i < dense->row_count; i++)
        for (size_t j = 0; p[i] != 0 && j < dense->column_count; j++)
            per_column[j] += p[i] * dense->entries[i * dense->column_count + j];
}

static void dense_squares_times(void *context, const double *x, double *per_row)
{
    const gp_dense_matrix *dense = context;
    const double *entry = dense->entries;

    for (size_t i = 0; i < dense->row_count; i++) {
        per_row[i] = 0;
        for (size_t j = 0; j < dense->column_count; j++, entry++)
            per_row[i] += *entry * *entry * x[j];
    }
}

gp_linear_operator gp_dense_operator(gp_dense_matrix *dense)
{
    return (gp_linear_operator){ dense->row_count, dense->column_count,    dense,
                                 dense_times,      dense_transposed_times, dense_squares_times };
}

/* Returns how far the multipliers are from being optimal. */
static double evaluate(problem *p)
{
    const gp_linear_operator *a = p->matrix;
    double worst = 0;

    a->transposed_times(a->context, p->multipliers, p->pull);
    for (size_t j = 0; j < p->box.count; j++) {
        p->unclipped[j] = p->wanted[j] - p->pull[j];
        p->x[j] = gp_clip(p->unclipped[j], p->box.low[j], p->box.high[j]);
        p->is_free[j] = p->unclipped[j] == p->x[j] && p->box.low[j] < p->box.high[j];
    }
    a->times(a->context, p->x, p->excess);
    for (size_t i = 0; i < a->row_count; i++) {
        p->excess[i] -= p->bounds[i];
        worst = gp_max(worst, p->multipliers[i] > 0 ? fabs(p->excess[i]) : p->excess[i]);
    }
    return worst;
}

/* product = (A F A' + ridge) v on the working rows, F picking the variables inside the box. */
static void apply_curvature(problem *p, const double *v)
{
    const gp_linear_operator *a = p->matrix;

    a->transposed_times(a->context, v, p->pull);
    for (size_t j = 0; j < p->box.count; j++)
        p->pull[j] *= p->is_free[j];
    a->times(a->context, p->pull, p->product);
    for (size_t i = 0; i < a->row_count; i++)
        p->product[i] = p->is_working[i] * (p->product[i] + RIDGE * v[i]);
}

/* Conjugate gradients for the working rows' part of `direction`; the rest of it stays. */
static void solve_newton(problem *p)
{
    const size_t m = p->matrix->row_count;
    double size = 1, solved_size = 0;

    apply_curvature(p, p->direction);
    for (size_t i = 0; i < m; i++) {
        p->residual[i] = p->is_working[i] * p->excess[i] - p->product[i];
        p->search[i] = 0;
    }
    for (int step = 0; step < p->effort.most_inner_steps; step++) {
        const double earlier_size = size;
        size = 0;
        for (size_t i = 0; i < m; i++)
            size += p->residual[i] * p->residual[i] / p->diagonal[i];
        if (step == 0)
            solved_size = p->effort.tolerance * p->effort.tolerance * size;
        if (size <= solved_size)
            return;
        for (size_t i = 0; i < m; i++)
            p->search[i] = p->residual[i] / p->diagonal[i] + size / earlier_size * p->search[i];
        apply_curvature(p, p->search);

        const double curvature = gp_dot(p->search, p->product, m);
        if (!(curvature > 0))
            return;
        for (size_t i = 0; i < m; i++) {
            p->direction[i] += size / curvature * p->search[i];
            p->residual[i] -= size / curvature * p->product[i];
        }
    }
}

/* Newton's direction for the rows that bind or are broken. A multiplier that it would take below
 * zero is held at zero, if it is there already or `releases_many` is set. Returns the slope. */
static double find_direction(problem *p, bool releases_many)
{
    const size_t m = p->matrix->row_count;

    p->matrix->squares_times(p->matrix->context, p->is_free, p->diagonal);
    for (size_t i = 0; i < m; i++) {
        p->is_working[i] = p->multipliers[i] > 0 || p->excess[i] > p->effort.tolerance;
        p->diagonal[i] = gp_max(p->diagonal[i], 0) + RIDGE;
        p->direction[i] = 0;
    }
    for (bool again = true; again;) {
        solve_newton(p);
        again = false;
        for (size_t i = 0; i < m; i++) {
            if (p->direction[i] < -p->multipliers[i] && (releases_many || p->multipliers[i] == 0)) {
                p->direction[i] = -p->multipliers[i];
                p->is_working[i] = 0;
                again = true;
            }
        }
        for (size_t i = 0; again && i < m; i++)
            p->direction[i] *= 1 - p->is_working[i];
    }
    return gp_dot(p->direction, p->excess, m);
}

/* The dual's slope at `length` along the direction; it falls piecewise linearly, at `rate`. */
static double slope_at(const problem *p, double first_slope, double length, double *rate)
{
    double slope = first_slope;

    *rate = 0;
    for (size_t j = 0; j < p->box.count; j++) {
        const double moved = p->unclipped[j] - length * p->pull[j];
        const double clipped = gp_clip(moved, p->box.low[j], p->box.high[j]);
        slope += p->pull[j] * (clipped - p->x[j]);
        *rate += clipped == moved ? p->pull[j] * p->pull[j] : 0;
    }
    return slope;
}

static double search_line(const problem *p, double first_slope, double longest)
{
    double low = 0, high = longest, length = longest, rate = 0;

    for (int i = 0; i < MOST_LINE_STEPS; i++) {
        const double slope = slope_at(p, first_slope, length, &rate);
        if (fabs(slope) <= 1e-6 * first_slope || (slope > 0 && length == longest))
            break;
        *(slope > 0 ? &low : &high) = length;
        length = rate > 0 ? length + slope / rate : low;
        if (!(length > low && length < high))
            length = low > 0 ? (low + high) / 2 : high / 16;
        if (high - low <= 1e-15 * high)
            break;
    }
    return length;
}

static void take_step(problem *p, double first_slope)
{
    const size_t m = p->matrix->row_count;
    double longest = 1;

    p->matrix->transposed_times(p->matrix->context, p->direction, p->pull);
    for (size_t i = 0; i < m; i++)
        if (p->direction[i] < 0)
            longest = gp_min(longest, p->multipliers[i] / -p->direction[i]);

    const double length = search_line(p, first_slope, longest);
    for (size_t i = 0; i < m; i++) {
        const double moved = p->multipliers[i] + length * p->direction[i];
        p->multipliers[i] = moved > 1e-12 * p->multipliers[i] ? moved : 0;
    }
}

/* Sets each multiplier as if it were alone, each move shortened by the line search: slow, but it
 * puts every row near its place at once, whatever kinks lie on the way to the others'. */
static double find_separate_direction(problem *p)
{
    const gp_linear_operator *a = p->matrix;

    for (size_t j = 0; j < p->box.count; j++)
        p->pull[j] = p->box.low[j] < p->box.high[j];
    a->squares_times(a->context, p->pull, p->diagonal);
    for (size_t i = 0; i < a->row_count; i++)
        p->direction[i] =
            gp_max(p->excess[i] / (gp_max(p->diagonal[i], 0) + RIDGE), -p->multipliers[i]);
    return gp_dot(p->direction, p->excess, a->row_count);
}

static bool project(const double *wanted, gp_box box, const gp_linear_operator *matrix,
                    const double *bounds, gp_effort effort, double *multipliers, double *x)
{
    const size_t n = box.count, m = matrix->row_count;
    double *per_variable = GP_NEW(double, 3 * n + 7 * m), *per_row = per_variable + 3 * n;
    problem p = {
        .wanted = wanted,
        .bounds = bounds,
        .box = box,
        .matrix = matrix,
        .effort = effort,
        .x = x,
        .multipliers = multipliers,
        .unclipped = per_variable,
        .is_free = per_variable + n,
        .pull = per_variable + 2 * n,
        .excess = per_row,
        .direction = per_row + m,
        .is_working = per_row + 2 * m,
        .diagonal = per_row + 3 * m,
        .residual = per_row + 4 * m,
        .search = per_row + 5 * m,
        .product = per_row + 6 * m,
    };
    double distance = evaluate(&p);

    for (int step = 0; distance > effort.tolerance && step < effort.most_steps; step++) {
        /* Moving many rows at once is quick but may go round in circles; one at a time cannot. */
        const bool is_bold = step < BOLD_STEPS;
        if (is_bold) {
            take_step(&p, find_separate_direction(&p));
            if ((distance = evaluate(&p)) <= effort.tolerance)
                break;
        }
        double slope = is_bold ? find_direction(&p, true) : 0;
        if (!(slope > 0))
            slope = find_direction(&p, false);
        if (slope > 0)
            take_step(&p, slope);
        distance = evaluate(&p);
    }
    free(per_variable);
    return distance <= effort.tolerance;
}

bool gp_project(const double *wanted, gp_box box, const gp_linear_operator *matrix,
                const double *bounds, double *multipliers, double *x)
{
    return project(wanted, box, matrix, bounds, GP_FULL_EFFORT, multipliers, x);
}

/* A diag(scale), for variables y = x / scale. */
typedef struct {
    const gp_linear_operator *inner;
    const double *scale;
    double *scratch;
} scaled_operator;

static void scaled_times(void *context, const double *y, double *per_row)
{
    const scaled_operator *a = context;

    for (size_t j = 0; j < a->inner->column_count; j++)
        a->scratch[j] = a->scale[j] * y[j];
    a->inner->times(a->inner->context, a->scratch, per_row);
}

static void scaled_transposed_times(void *context, const double *p, double *per_column)
{
    const scaled_operator *a = context;

    a->inner->transposed_times(a->inner->context, p, per_column);
    for (size_t j = 0; j < a->inner->column_count; j++)
        per_column[j] *= a->scale[j];
}

static void scaled_squares_times(void *context, const double *y, double *per_row)
{
    const scaled_operator *a = context;

    for (size_t j = 0; j < a->inner->column_count; j++)
        a->scratch[j] = a->scale[j] * a->scale[j] * y[j];
    a->inner->squares_times(a->inner->context, a->scratch, per_row);
}

bool gp_project_scaled(const double *wanted, const double *scale, gp_box box,
                       const gp_linear_operator *matrix, const double *bounds, gp_effort effort,
                       double *multipliers, double *x)
{
    if (!scale)
        return project(wanted, box, matrix, bounds, effort, multipliers, x);

    const size_t n = box.count;
    double *near = GP_NEW(double, 4 * n), *low = near + n, *high = low + n;
    scaled_operator scaled = { matrix, scale, high + n };
    const gp_linear_operator outer = {
        matrix->row_count, n, &scaled, scaled_times, scaled_transposed_times, scaled_squares_times
    };

    for (size_t j = 0; j < n; j++) {
        near[j] = wanted[j] / scale[j];
        low[j] = box.low[j] / scale[j];
        high[j] = box.high[j] / scale[j];
    }
    const bool is_met =
        project(near, (gp_box){ n, low, high }, &outer, bounds, effort, multipliers, x);
    for (size_t j = 0; j < n; j++)
        x[j] = x[j] == high[j] ? box.high[j] : gp_clip(x[j] * scale[j], box.low[j], box.high[j]);
    free(near);
    return is_met;
}
