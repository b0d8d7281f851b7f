#include "common/base/projection.h"

#include "common/base/cholesky.h"
#include "common/base/memory.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double TOLERANCE = 1e-7;
/* Keeps Newton's system definite when rows are parallel, or all their variables are at a bound. */
static const double RIDGE = 1e-10;
enum { MOST_LINE_STEPS = 200 };

typedef struct {
    const double *wanted;
    gp_box box;
    gp_row *rows;
    size_t row_count;
    double *x, *unclipped, *pull; /* per variable */
    double *excess, *direction;   /* per row, and per working row */
    size_t *working, working_count;
} problem;

/* Returns how far the multipliers are from being optimal. */
static double evaluate(problem *p)
{
    const size_t n = p->box.count;
    double worst = 0;

    memcpy(p->unclipped, p->wanted, n * sizeof(double));
    for (const gp_row *row = p->rows; row < p->rows + p->row_count; row++)
        for (size_t j = 0; row->multiplier > 0 && j < n; j++)
            p->unclipped[j] -= row->multiplier * row->coefficients[j];
    for (size_t j = 0; j < n; j++)
        p->x[j] = gp_clip(p->unclipped[j], p->box.low[j], p->box.high[j]);
    for (size_t i = 0; i < p->row_count; i++) {
        p->excess[i] = gp_dot(p->rows[i].coefficients, p->x, n) - p->rows[i].bound;
        worst = gp_max(worst, p->rows[i].multiplier > 0 ? fabs(p->excess[i]) : p->excess[i]);
    }
    return worst;
}

/* The products of the working rows over the variables that are inside the box. */
static double *curvature(problem *p)
{
    const size_t n = p->box.count, m = p->working_count;
    double *matrix = GP_NEW(double, m *m);

    for (size_t a = 0; a < m; a++) {
        const double *row = p->rows[p->working[a]].coefficients;
        for (size_t j = 0; j < n; j++)
            p->pull[j] = p->unclipped[j] == p->x[j] && p->box.low[j] < p->box.high[j] ? row[j] : 0;
        for (size_t b = 0; b <= a; b++)
            matrix[a * m + b] = gp_dot(p->pull, p->rows[p->working[b]].coefficients, n);
        matrix[a * m + a] += RIDGE;
    }
    return matrix;
}

/* Newton's direction for the rows that bind or are broken, less any it would take below zero. */
static bool find_direction(problem *p)
{
    p->working_count = 0;
    for (size_t i = 0; i < p->row_count; i++)
        if (p->rows[i].multiplier > 0 || p->excess[i] > TOLERANCE)
            p->working[p->working_count++] = i;

    const size_t m = p->working_count;
    double *matrix = curvature(p), *factor = GP_NEW(double, m *m);
    bool *dropped = GP_NEW(bool, m), definite = true;

    for (bool again = true; again && definite;) {
        for (size_t a = 0; a < m; a++) {
            for (size_t b = 0; b <= a; b++)
                factor[a * m + b] = dropped[a] || dropped[b] ? a == b : matrix[a * m + b];
            p->direction[a] = dropped[a] ? 0 : p->excess[p->working[a]];
        }
        definite = gp_cholesky_factor(factor, m);
        if (definite)
            gp_cholesky_solve(factor, m, p->direction);
        again = false;
        for (size_t a = 0; a < m; a++)
            if (p->rows[p->working[a]].multiplier == 0 && p->direction[a] < 0)
                dropped[a] = again = true;
    }
    free(matrix);
    free(factor);
    free(dropped);
    return definite;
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
        if (fabs(slope) <= 1e-9 * first_slope || (slope > 0 && length == longest))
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

static void take_step(problem *p)
{
    double first_slope = 0, longest = 1;

    memset(p->pull, 0, p->box.count * sizeof(double));
    for (size_t a = 0; a < p->working_count; a++) {
        const gp_row *row = &p->rows[p->working[a]];
        for (size_t j = 0; j < p->box.count; j++)
            p->pull[j] += p->direction[a] * row->coefficients[j];
        first_slope += p->direction[a] * p->excess[p->working[a]];
        if (p->direction[a] < 0)
            longest = gp_min(longest, row->multiplier / -p->direction[a]);
    }

    const double length = search_line(p, first_slope, longest);
    for (size_t a = 0; a < p->working_count; a++) {
        gp_row *row = &p->rows[p->working[a]];
        const double moved = row->multiplier + length * p->direction[a];
        row->multiplier = moved > 1e-12 * row->multiplier ? moved : 0;
    }
}

bool gp_project(const double *wanted, gp_box box, gp_row *rows, size_t row_count, double *x)
{
    double *memory = GP_NEW(double, 2 * (box.count + row_count));
    problem p = {
        .wanted = wanted,
        .box = box,
        .rows = rows,
        .row_count = row_count,
        .x = x,
        .unclipped = memory,
        .pull = memory + box.count,
        .excess = memory + 2 * box.count,
        .direction = memory + 2 * box.count + row_count,
        .working = GP_NEW(size_t, row_count),
    };
    double distance = evaluate(&p);

    for (size_t i = 0; distance > TOLERANCE && i < 50 + 10 * row_count && find_direction(&p); i++) {
        take_step(&p);
        distance = evaluate(&p);
    }
    free(memory);
    free(p.working);
    return distance <= TOLERANCE;
}
