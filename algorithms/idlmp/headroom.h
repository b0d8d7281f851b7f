/* How much room each limit has in each slot of the market, given a schedule. A schedule has the kW
 * of each column (market.h).
 *
 * The base load varies within a slot, and a limit must hold in the worst step. To solve every step
 * for every trial schedule would be slow. So a slot is solved at its heaviest step, and each
 * limit's room is lessened by the most that it was worse in another step when all were last solved.
 */
#ifndef GP_IDLMP_HEADROOM_H
#define GP_IDLMP_HEADROOM_H

#include "agents/dso/model.h"
#include "algorithms/idlmp/horizon.h"
#include "algorithms/idlmp/sensitivity.h"
#include "proto/idlmp.pb-c.h"

typedef struct {
    gp_model *model;
    const gp_horizon *horizon;
    Gp__Position *const *columns;
    size_t column_count;
    /* By slot and point: the most that those outside the market may draw, and may generate. */
    const double *reserved_kw, *unbid_generation_kw;
    /* Called between power flows, so that the dso can show that it is alive. */
    void (*pulse)(void *context);
    void *context;
} gp_headroom_setup;

typedef struct {
    gp_headroom_setup given;
    const gp_tree_order *tree; /* NULL unless the feeder is a plain tree */
    bool is_coarse;            /* see gp_model_is_coarse */
    double kvar_per_kw;        /* of charging */
    size_t limit_count;
    const gp_limit *limits;
    double *tolerance; /* per limit: how negative its room may be when the market agrees */
    int *upstream;     /* per limit: the same voltage limit one bus nearer the source, or -1 */

    const gp_limit *broken_anyway; /* one that is broken with no charging in some slot, or NULL */

    /* What the last solve found. */
    uint64_t solve_count;
    double *room;
    gp_pq source_power;
    double *kw; /* the schedule itself, cut to what is possible and what the flow converges for */

    struct gp_headroom_state *state;
} gp_headroom;

/* Borrows all in `setup`. The arena owns the result. */
gp_headroom *gp_headroom_new(gp_headroom_setup setup, gp_arena *arena);
/* Whether every limit's room is linear in the schedule. */
bool gp_headroom_is_linear(const gp_headroom *headroom);

/* False if the feeder cannot carry the schedule at all, so that a lighter one was solved. */
bool gp_headroom_solve(gp_headroom *headroom, size_t slot, const double *kw);
/* The same, after solving every step of the slot. */
bool gp_headroom_solve_all_steps(gp_headroom *headroom, size_t slot, const double *kw);
/* After a solve of the slot, if it is coarse: how much of a limit's room the schedule takes. */
double gp_headroom_used_room(const gp_headroom *headroom, size_t slot, size_t limit);
/* After a solve of the slot, on a plain tree. */
void gp_headroom_linearise(gp_headroom *headroom, size_t slot, gp_sensitivity *sensitivity);
/* After a solve under AC: the room that each kW in each column uses up. */
void gp_headroom_usage(gp_headroom *headroom, size_t limit, double *per_kw);
/* Relaxes the limits as far as it takes for one schedule to fit: no charging, and about as much of
 * the generation as the feeder can carry. */
void gp_headroom_relax(gp_headroom *headroom);

/* Whether more load is what breaks the limit, rather than more generation. */
bool gp_limit_is_broken_by_load(const gp_limit *limit);
bool gp_position_covers(const Gp__Position *position, size_t slot);
/* What the position would generate without curtailment; 0 for charging. */
double gp_position_peak_kw(const Gp__Position *position, size_t slot);

#endif
