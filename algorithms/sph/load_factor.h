/* The paper's schedule A, the baseline that SPH is set against: it makes the feeder's load factor,
 * its mean power over its peak, as high as it can be, and charges the cars one after another. It
 * knows nothing of voltages. */
#ifndef GP_SPH_LOAD_FACTOR_H
#define GP_SPH_LOAD_FACTOR_H

#include "algorithms/sph/problem.h"

/* Changes the cars that are not fixed, from any feasible schedules. */
void gp_maximise_load_factor(gp_problem *problem);

#endif
