/* What the builder has to solve: cars that need energy within their stays, over a row of slots. */
#ifndef GP_SPH_PROBLEM_H
#define GP_SPH_PROBLEM_H

#include "agents/aggregator/schedule_table.h"
#include "agents/dso/model.h"
#include "common/grid/flow.h"
#include "common/net/post.h"

typedef struct {
    uint32_t point;
    uint32_t first_step, end_step;
    double max_kw;
    double energy_kwh; /* at most what its stay has room for */
    double min_kw;     /* it draws 0, or at least this */
    bool is_fixed;     /* its schedule is only a load for the others */

    /* Its schedule: for each slot that its stay touches, the time for which it is there, and its
     * power during that time. */
    size_t first_slot, slot_count;
    double *hours, *kw;
} gp_car;

typedef struct {
    gp_flow *flow;             /* of the dso's model */
    const double *kvar_per_kw; /* per point */
    Gp__Point *const *points;
    const gp_model *model;
    const gp_schedule_table *schedules; /* for the generators; may be NULL */
    gp_post *post;                      /* to keep alive */
    double step_s;

    /* Slots end on multiples of slot_steps, so the first may be short. */
    uint32_t first_step, slot_steps;
    size_t slot_count;
    gp_car *cars;
    size_t car_count;
    gp_arena memory;
} gp_problem;

/* Takes the car's first six fields, and lays out a schedule of zeros. The result is valid until
 * the next car is added. */
gp_car *gp_problem_add(gp_problem *problem, gp_car car);
void gp_problem_clear(gp_problem *problem);
/* The first step of a slot, or with slot_count the end of the last. */
uint32_t gp_problem_slot_step(const gp_problem *problem, size_t slot);
/* In steps, which is the slot's weight in J. */
uint32_t gp_problem_slot_length(const gp_problem *problem, size_t slot);
uint32_t gp_problem_middle_step(const gp_problem *problem, size_t slot);
/* How many there are to choose: one for each car in each slot of its stay. */
size_t gp_problem_power_count(const gp_problem *problem);
/* The forecast multiplier of each base load, in the slot's middle step. */
void gp_problem_loads(const gp_problem *problem, size_t slot, double *load_scale);
/* The same for what the generators at each point have available. */
void gp_problem_generation(const gp_problem *problem, size_t slot, double *generated_kw);
/* The size of the impedance between the source and each bus, in pu per kW. The caller frees. */
double *gp_problem_distances(const gp_problem *problem);

/* Each of these gives the car exactly its energy. */
void gp_car_charge_evenly(gp_car *car);
void gp_car_charge_on_arrival(gp_car *car);
/* Water-filling: kw = clip(centre + level * slope, low_kw, max_kw), at the level that it takes.
 * A slot whose slope is 0 gets nothing. `kw` may be `centre_kw`. */
void gp_car_fill(const gp_car *car, const double *centre_kw, const double *slope, double low_kw,
                 double *kw);
/* The nearest schedule to the present one. */
void gp_car_restore_energy(gp_car *car);
/* Gathers its power into its highest slots, so that each has 0 or at least min_kw. Returns the
 * least that those may hold, which is below min_kw if no whole number of slots suits the energy.
 * Unless `owed_kw` is NULL, it counts towards each slot's height, and gains what the slot loses. */
double gp_car_gather(gp_car *car, double *owed_kw);

#endif
