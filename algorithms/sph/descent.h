/* Lowers J under the linear model (cost.h) by accelerated projected gradient descent, in which all
 * cars move at once. A round takes time in proportion to the feeder's size plus the cars'. */
#ifndef GP_SPH_DESCENT_H
#define GP_SPH_DESCENT_H

#include "algorithms/sph/drop_map.h"

/* The soft maximum gets sharper from round to round, by a constant factor. */
typedef struct {
    double first_sharpness, last_sharpness;
    int rounds;
} gp_stage;

/* Changes the cars that are not fixed, and keeps their energy. `low_kw` has an entry for each car:
 * if it is not 0, the car's slots that are off stay off, and the others keep at least that. */
void gp_descend(gp_problem *problem, const gp_drops *drops, const gp_drop_map *map, gp_stage stage,
                const double *low_kw);

#endif
