/* What the cars' schedules do to the feeder, by one AC power flow a slot, and a linear model around
 * that. The model follows only the nodes whose drops come nearest to being the worst, so its size
 * is bounded however large the feeder is. */
#ifndef GP_SPH_DROPS_H
#define GP_SPH_DROPS_H

#include "algorithms/sph/problem.h"

/* Rows come in whole blocks, which compilers turn into vector instructions, and in single
 * precision, which fits twice as many in each and is far finer than the model is true. */
enum { GP_ROW_BLOCK = 16, GP_MOST_ROWS = 1024 };

typedef struct {
    const gp_problem *problem;
    double j; /* the paper's measure, each step with weight 1 */

    size_t most_rows;
    size_t row_count; /* a multiple of GP_ROW_BLOCK; spare rows are all 0 */
    float *drop_pu;   /* per slot, then per row: how far its node is below the source */
    float *pu_per_kw; /* per point, then per row */

    double *node_drop_pu; /* per slot, then per node */
    double *point_kw;     /* per slot, then per point */
    double *node_score;
    size_t worst_slot;
    double worst_pu;
    float **node_pu_per_kw;  /* per node, then per point; NULL until a row needs it */
    double linearised_at_pu; /* the worst drop when those were found */
    gp_arena gradients;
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
