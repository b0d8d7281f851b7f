/* What the cars' schedules do to the feeder, by one AC power flow a slot, and a linear model around
 * that. The model follows only the nodes whose drops come nearest to being the worst, so its size
 * does not grow with the feeder's. */
#ifndef GP_SPH_DROPS_H
#define GP_SPH_DROPS_H

#include "algorithms/sph/problem.h"

/* Rows come in whole blocks, which compilers turn into vector instructions. */
enum { GP_ROW_BLOCK = 8, GP_MOST_ROWS = 96 };

typedef struct {
    const gp_problem *problem;
    double j; /* the paper's measure, each step with weight 1 */

    size_t row_count;  /* a multiple of GP_ROW_BLOCK; spare rows are all 0 */
    double *drop_pu;   /* per slot, then per row: how far its node is below the source */
    double *pu_per_kw; /* per point, then per row */

    double *node_drop_pu; /* per slot, then per node */
    double *point_kw;     /* per slot, then per point */
    double *node_score;
    size_t worst_slot;
    int32_t *first_taps;
    gp_arena memory;
} gp_drops;

/* Borrows the problem, to which no car may then be added. */
gp_drops *gp_drops_new(const gp_problem *problem);
void gp_drops_free(gp_drops **drops);
/* Solves every slot for the present schedules, and returns J. */
double gp_drops_measure(gp_drops *drops);
/* Builds the linear model around the latest measurement. */
void gp_drops_linearise(gp_drops *drops);

#endif
