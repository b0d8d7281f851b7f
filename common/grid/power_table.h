/* x to a fixed power, for x near 1, several times as fast as pow and within 1e-11 of it. A table
 * holds the power at every 128th, and a binomial series goes from the nearest of those. */
#ifndef GP_GRID_POWER_TABLE_H
#define GP_GRID_POWER_TABLE_H

#include <math.h>

enum { GP_POWER_STEPS_PER_UNIT = 128, GP_POWER_TERMS = 5 };

typedef struct {
    double exponent, terms[GP_POWER_TERMS];
    struct {
        double power, inverse;
    } at[2 * GP_POWER_STEPS_PER_UNIT + 1];
} gp_power_table;

/* The range in which it is that exact, for exponents up to this size. */
#define GP_POWER_TABLE_LEAST 0.5
#define GP_POWER_TABLE_MOST 2.0
#define GP_POWER_TABLE_LARGEST_EXPONENT 2.0

static inline void gp_power_table_fill(gp_power_table *table, double exponent)
{
    table->exponent = exponent;
    for (int n = 0; n < GP_POWER_TERMS; n++)
        table->terms[n] = (n ? table->terms[n - 1] : 1) * (exponent - n) / (n + 1);
    for (int i = 1; i <= 2 * GP_POWER_STEPS_PER_UNIT; i++) {
        table->at[i].power = pow((double)i / GP_POWER_STEPS_PER_UNIT, exponent);
        table->at[i].inverse = (double)GP_POWER_STEPS_PER_UNIT / i;
    }
}

static inline double gp_power_table_at(const gp_power_table *table, double x)
{
    const int i = (int)((x * (2 * GP_POWER_STEPS_PER_UNIT) + 1) / 2);
    const double d = x * table->at[i].inverse - 1, square = d * d, *c = table->terms;

    return table->at[i].power *
           ((1 + c[0] * d) + square * ((c[1] + c[2] * d) + square * (c[3] + c[4] * d)));
}

#endif
