/* Small arithmetic. Unlike fmin and fmax these inline, and they expect no NaN. */
#ifndef GP_BASE_NUMBERS_H
#define GP_BASE_NUMBERS_H

#include <stddef.h>

#define GP_SECONDS_PER_HOUR 3600.0

static inline double gp_min(double a, double b)
{
    return a < b ? a : b;
}

static inline double gp_max(double a, double b)
{
    return a > b ? a : b;
}

/* `high` wins where the bounds cross. */
static inline double gp_clip(double value, double low, double high)
{
    return gp_min(gp_max(value, low), high);
}

static inline double gp_sum(const double *values, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += values[i];
    return sum;
}

static inline double gp_dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

#endif
