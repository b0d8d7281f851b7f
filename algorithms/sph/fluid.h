/* Smoothed particle hydrodynamics in a flat container, in units of one particle's width. The floor
 * is y = 0. Only gravity tells heavy particles from light ones: density counts their area. */
#ifndef GP_SPH_FLUID_H
#define GP_SPH_FLUID_H

#include "common/base/random.h"

#define GP_FLUID_TIME_STEP 0.3

typedef struct {
    double x, y, vx, vy;
    double area, mass;
} gp_particle;

typedef struct {
    gp_particle *particles;
    size_t count;
    size_t width; /* at least 1 */
    double gravity;
    const double *bed_slope; /* per unit of width: of the weight that lies on the floor */
    struct gp_fluid_work *work;
} gp_fluid;

/* Moves the particles by one time step, with a random kick of at most this size in each direction.
 * The walls are the caller's to apply. */
void gp_fluid_step(gp_fluid *fluid, double kick, gp_random *random);
/* Frees what the steps have allocated. */
void gp_fluid_end(gp_fluid *fluid);

#endif
