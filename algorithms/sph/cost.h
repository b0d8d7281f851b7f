/* The slope of J (see sph.h) under a linear model of the drops around their last AC solutions.
 *
 * In each slot the worst drop is replaced by a soft maximum of width s: the peaks count with
 * weights in proportion to 2^(drop / s), and the slot's *level* is their weighted mean. A point's
 * *price* is the slope of level^6 by its power. */
#ifndef GP_SPH_COST_H
#define GP_SPH_COST_H

#include "algorithms/sph/drop_map.h"

/* Rows (terms.h) have `width` vectors, and a point's is that of its input. */
typedef struct {
    size_t width;
    gp_lanes *kw;          /* the free cars' power at each point: for the caller to add up */
    gp_lanes *price;       /* in no particular unit */
    gp_lanes *gross_price; /* the same, were no load to relieve any node */
    gp_lanes *softness_pu; /* one row: s */
    struct gp_cost_work *work;
} gp_cost;

/* Borrows both, which must be up to date and stay so. Cars that are fixed are part of the model. */
gp_cost *gp_cost_new(const gp_drops *drops, const gp_drop_map *map);
void gp_cost_free(gp_cost **cost);

/* Sets `kw` to 0. */
void gp_cost_clear(gp_cost *cost);
/* The most that `kw` could move any peak's drop, in each slot. Overwrites the prices. */
void gp_cost_find_reach(gp_cost *cost, gp_lanes *reach_pu);
/* Fills the prices at `kw`, which it overwrites. s is each slot's worst drop over `sharpness`. */
void gp_cost_find_prices(gp_cost *cost, float sharpness);

#endif
