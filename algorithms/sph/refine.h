/* Lowers J from any feasible schedules to nearly its least: in stages, each of which is a descent
 * (descent.h) around fresh AC power flows. */
#ifndef GP_SPH_REFINE_H
#define GP_SPH_REFINE_H

#include "algorithms/sph/drop_map.h"

typedef enum {
    /* For schedules that were good until a few cars came or went. Where power flows are costly, it
     * solves only a few slots again and trusts its linear model for the rest. */
    GP_REFINE_BRIEFLY,
    /* Never worse than charging evenly or on arrival, unless cars have a least power. */
    GP_REFINE_FULLY,
} gp_refine_effort;

/* Changes the cars that are not fixed, and leaves their powers at 0 or at least min_kw. The drops
 * and the map are those of this problem. */
void gp_refine(gp_problem *problem, gp_drops *drops, gp_drop_map *map, gp_refine_effort effort);

#endif
