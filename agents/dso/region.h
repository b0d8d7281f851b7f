/* The feasible region of one step: the powers that the feeder can carry under the AC power flow.
 *
 * A *cell* is one party's controllable power at one point; several may share a point. Some powers
 * *hold* if every limit has its margin, both at the present taps and after the voltage regulators
 * and switched capacitors have answered them.
 *
 * The method is cutting planes. A limit becomes a linear constraint (rows.h) only when a trial
 * breaks it, since few of a feeder's limits ever bind, and every result is checked under AC.
 *
 * A scheme first tries gp_region_holds with all that is wanted. If that fails it calls
 * gp_region_excuse, shares out the room with any of the functions after it, and ends with
 * gp_region_mend. Generators are curtailed last (generation.h). */
#ifndef GP_DSO_REGION_H
#define GP_DSO_REGION_H

#include "agents/dso/model.h"
#include "common/math/projection.h"

typedef struct gp_region gp_region;

typedef struct {
    size_t count;
    const uint32_t *point;
    const double *fixed_kw, *generated_kw; /* per point, beside the cells */
} gp_cells;

/* Borrows the model, which must have observed or forecast this step, and the arrays. */
gp_region *gp_region_new(gp_model *model, gp_cells cells);
void gp_region_free(gp_region **region);
/* Leaves the state after the taps' move out of what must hold. */
void gp_region_freeze_taps(gp_region *region);
/* The same for a region that only looks ahead, and so may solve a large feeder less exactly. */
void gp_region_make_forecast(gp_region *region);
/* Has limits that are broken with no charging get no worse, whatever `limits.allowance` says. */
void gp_region_forgo_allowance(gp_region *region);

/* Drops the limits that load strains and that these powers break once the taps have settled. */
void gp_region_accept(gp_region *region, const double *cell_kw);

/* Solves the model, leaving its flow and rooms for the caller to read. NULL stands for zeros. */
bool gp_region_solve(gp_region *region, const double *cell_kw);
bool gp_region_holds(gp_region *region, const double *cell_kw);

/* Relaxes the limits so that zero power holds. One that is broken with no charging may get worse by
 * its allowance. One that load would relieve is left to gp_region_mend. For any other that is still
 * broken, the cells that weigh on it get a `most_kw` of 0. Returns the limit that is broken worst
 * with no charging, or NULL. */
const gp_limit *gp_region_excuse(gp_region *region, double *most_kw);
/* After that: the worst limit that only `fixed_kw` breaks, or NULL. */
const gp_limit *gp_region_overdrawn(const gp_region *region);

/* From here on, distance is the sum of weight * difference^2. Copies the weights, one per cell. */
void gp_region_set_weights(gp_region *region, const double *weights);
/* The nearest point to `wanted_kw` in the box that holds. The box's low corner must hold. */
void gp_region_project(gp_region *region, const double *wanted_kw, gp_box box, double *cell_kw);
/* The same for a forecast, which need not be safe: a large feeder is solved only once. */
void gp_region_estimate(gp_region *region, const double *wanted_kw, gp_box box, double *cell_kw);
/* Raises the listed cells from 0 to their `least_kw`, in order, skipping those that do not fit.
 * `cell_kw` must hold, and still does afterwards. */
void gp_region_switch_on(gp_region *region, const size_t *order, size_t count,
                         const double *least_kw, double *cell_kw);
/* The same for the box's count of cells, but each gets as much as fits between its two bounds. */
void gp_region_fill(gp_region *region, const size_t *order, gp_box box, double *cell_kw);
/* The same, but after switching them on it raises all cells in turn, a little at a time. */
void gp_region_fill_evenly(gp_region *region, const size_t *order, gp_box box, double *cell_kw);

/* In these two, a cell can use 0 or any power within the box. */

/* Pools the powers that are too small to use, and gives them to the cells that had most nearly
 * enough. What is left of the room then goes to the cells that are on. */
void gp_region_round(gp_region *region, gp_box box, double *cell_kw);
/* Raises the powers as little as it takes to hold the limits that load relieves, such as an upper
 * voltage limit in the sun or at high taps. `standing_kw` is what the cells draw now, or NULL. */
void gp_region_mend(gp_region *region, const double *standing_kw, gp_box box, double *cell_kw);

#endif
