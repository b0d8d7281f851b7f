/* The voltage drops that the cars' schedules cause, from one AC power flow for each slot.
 * Solutions are kept from plan to plan, so a slot is solved again only when its powers have
 * changed. */
#ifndef GP_SPH_DROPS_H
#define GP_SPH_DROPS_H

#include "algorithms/sph/problem.h"

/* One slot's latest solution. */
typedef struct {
    uint32_t middle_step;
    bool is_solved;
    double *point_kw; /* the cars' powers for which it holds */
    int32_t *taps;
    float *drop_pu; /* per node: how far it is below the source */
    double worst_pu;
} gp_slot_drops;

typedef struct {
    const gp_problem *problem;
    gp_slot_drops *slots;
    size_t slot_count, worst_slot;
    double j; /* the paper's measure, each step with weight 1 */
    /* Per node: whether it could become the worst. In some solution so far, a peak has had a
     * greater drop than the node that feeds it, and no less than any that it feeds. */
    bool *is_peak;
    size_t peak_count;
    int *point_node; /* per point: one of its nodes */
    struct gp_drops_work *work;
} gp_drops;

/* Borrows the problem, which may be empty as yet. */
gp_drops *gp_drops_new(const gp_problem *problem);
void gp_drops_free(gp_drops **drops);
/* Whether solving all the problem's slots is too much to do in every step. */
bool gp_drops_are_costly(const gp_drops *drops);
/* Takes up the problem's slots, which may then not change until the next call. */
void gp_drops_begin_plan(gp_drops *drops);

/* Brings every slot up to the present schedules, and returns J. */
double gp_drops_measure(gp_drops *drops);
/* Solves only the slots that are new, and `count` of those that are most out of date. */
void gp_drops_measure_some(gp_drops *drops, size_t count);

/* Leaves the problem's flow at the slot's solution. False if there is none. */
bool gp_drops_revisit(gp_drops *drops, size_t slot);

#endif
