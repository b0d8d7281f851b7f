/* The state of a region. Only the files in this folder include this. */
#ifndef GP_DSO_REGION_STATE_H
#define GP_DSO_REGION_STATE_H

#include "agents/dso/region.h"
#include "agents/dso/rows.h"

/* The share of its margin by which a limit's aim may be missed. */
#define GP_MISS_SHARE 0.01

typedef struct {
    size_t limit;
    double miss; /* in margins */
} gp_breach;

struct gp_region {
    gp_model *model;
    gp_cells cells;
    gp_arena memory;
    bool predicts_taps, uses_allowance, has_move_cut;
    /* The rows are so inexact that the result may stay some margins further inside the limits. */
    bool is_coarse;
    gp_exactness exactness;

    /* Per limit: the room to keep, or -INFINITY for none; the same after the taps have moved; and
     * the room that gp_region_mend is to restore. */
    double *aim, *aim_after_move, *aim_to_mend;
    const gp_limit *overdrawn;
    double *zero_room; /* per limit, with every cell at 0; NULL unless coarse and once solved so */
    double *point_kw;  /* per point: the cells with what is beside them */
    bool *has_row, *is_outdone; /* per limit; per node, twice */
    gp_breach *breaches;
    /* After gp_region_try_move: the rooms before and after the taps' move. */
    double *unmoved_room, *moved_room;
    uint64_t
        harmful_moves; /* see gp_flow_wanted_moves: those that led there, if that broke a limit */
    size_t harmed_limit, broken_by_move;
    bool knows_move; /* that is up to date with the last solve */

    gp_rows *rows;
    double *bounds, *multipliers, *products; /* per row */
    double *scale;                           /* per cell: 1 / sqrt(weight); NULL for 1 */
};

#define GP_COARSE_MARGINS 2

/* GP_MISS_SHARE, or for a coarse region a few times the error of its power flows. */
static inline double gp_region_allowed_miss(const gp_region *region)
{
    return region->is_coarse ? 0.3 : GP_MISS_SHARE;
}

/* region.c */

/* With `generates`, the cells are generators' outputs. */
gp_region *gp_region_new_of(gp_model *model, gp_cells cells, bool generates);
/* By how many margins the solved model misses its aim at this limit; negative if it has room. */
double gp_region_miss(const gp_region *region, size_t limit);
/* How much of the limit's room the cells take in the solved model; 0 if that is not known. */
double gp_region_used_room(const gp_region *region, size_t limit);
/* Whether the solved model holds at the present taps. */
bool gp_region_holds_now(const gp_region *region);
/* Lets the taps answer the solved model's power. False if none would move. */
bool gp_region_try_move(gp_region *region);
/* The voltage limit that the taps' move breaks worst; GP_NO_LIMIT if it breaks none. */
size_t gp_region_broken_by_move(gp_region *region);
/* Fills `breaches` with the limits that the solved model misses by more than `least_miss`, worst
 * first, but for voltages that are worse further out. Returns how many there are. */
size_t gp_region_list_breaches(gp_region *region, double least_miss);
/* Worst first. */
void gp_breaches_sort(gp_breach *breaches, size_t count);

/* cuts.c */

/* Adds the rows that cut the solved `at_kw` off, and brings all rows up to date there. No row cuts
 * off `safe_kw`. The model is not left solved. */
void gp_region_cut(gp_region *region, const double *at_kw, const double *safe_kw);
/* Loosens any row that cuts off `safe_kw`. */
void gp_region_keep_inside(gp_region *region, const double *safe_kw);
/* Has the rows that cap the load for the taps' sake bind no more. */
void gp_region_lift_move_cuts(gp_region *region);
/* Leaves each row's slack at this point in `products`. */
void gp_region_find_slack(gp_region *region, const double *cell_kw);

/* allocate.c */

/* gp_region_project, for a box in which `safe_kw` holds. */
void gp_region_project_from(gp_region *region, const double *safe_kw, const double *wanted_kw,
                            gp_box box, double *cell_kw);

#endif
