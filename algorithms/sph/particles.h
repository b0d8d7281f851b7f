/* Hamid and Barria's method: each car's energy is a fluid, time is the width of a container, and
 * the schedule is how the fluids lie once they have settled. */
#ifndef GP_SPH_PARTICLES_H
#define GP_SPH_PARTICLES_H

#include "algorithms/sph/problem.h"
#include "common/base/random.h"

/* Changes the cars that are not fixed, starting from their present schedules. Ignores min_kw. */
void gp_settle_particles(gp_problem *problem, gp_random *random);

#endif
