/* The AC power flow of a feeder: every voltage and current, given what is drawn where.
 *
 * Besides the feeder's own loads, power is drawn at *points*, which are where cars and other
 * controlled devices connect. Drawn power is positive. A point has constant power, and is
 *
 *     with a phase       between that phase and the ground, the neutral or, on a delta, the next
 *     with no phase      shared equally by its bus's phases, or across a split-phase service. */
#ifndef GP_GRID_FLOW_H
#define GP_GRID_FLOW_H

#include "common/grid/feeder.h"

typedef struct gp_flow gp_flow;

/* Borrows the feeder; copies the points, which must be on it. Every load starts at its nominal. */
gp_flow *gp_flow_new(const gp_feeder *feeder, Gp__Point *const *points, size_t point_count);
void gp_flow_free(gp_flow **flow);
const gp_feeder *gp_flow_feeder(const gp_flow *flow);
size_t gp_flow_point_count(const gp_flow *flow);

/* One multiplier per load of the feeder; NULL for the nominal loads. */
void gp_flow_set_loads(gp_flow *flow, const double *load_scale);
void gp_flow_set_source_pu(gp_flow *flow, double voltage_pu);
/* In place of 1e-9 pu. Gradients are as exact, relative to their size. */
void gp_flow_set_tolerance(gp_flow *flow, double tolerance_pu);
/* Has the next solve start from the solution of another flow of the same feeder. */
void gp_flow_start_from(gp_flow *flow, const gp_flow *other);

/* Solves to 1e-9 pu with the taps where they are, starting from the last solution. Either array
 * may be NULL for zeros. After a failure, which names the likely cause, no result may be read
 * until a solve succeeds. */
bool gp_flow_solve(gp_flow *flow, const double *point_kw, const double *point_kvar,
                   gp_error *error);
/* The same, but regulators and switched capacitors move until none wants to. */
bool gp_flow_regulate(gp_flow *flow, const double *point_kw, const double *point_kvar,
                      gp_error *error);
/* A hash of the moves that they want to make at the present solution; 0 if they want none. */
uint64_t gp_flow_wanted_moves(const gp_flow *flow);
/* The regulators' taps, and after them each switched capacitor's number of closed steps. */
size_t gp_flow_tap_count(const gp_flow *flow);
const int32_t *gp_flow_taps(const gp_flow *flow);
void gp_flow_set_taps(gp_flow *flow, const int32_t *taps);

/* One per node; borrowed until the next solve. Where a bus has no path to ground (a three-wire
 * delta), magnitudes are line to line: phase 1 is 1-2, 2 is 2-3 and 3 is 3-1. */
const double *gp_flow_vm_pu(gp_flow *flow);
double gp_flow_va_deg(gp_flow *flow, int node);
/* From the node to the ground, even on a three-wire delta. */
void gp_flow_to_ground(gp_flow *flow, int node, double *vm_pu, double *va_deg);
/* The node whose voltage a meter at the point shows: of several, the lowest. */
int gp_flow_point_node(gp_flow *flow, int point);
/* Leaving the source bus, losses included. */
double gp_flow_source_kw(gp_flow *flow);
double gp_flow_source_kvar(gp_flow *flow);
/* Entering the branch at its from_bus. */
double gp_flow_branch_kw(gp_flow *flow, int branch);
/* The current or power that the feeder's rating of this number covers, in % of that rating. */
double gp_flow_loading_pct(gp_flow *flow, int index);
/* The same for every rating; borrowed until the next solve. */
const double *gp_flow_loadings_pct(gp_flow *flow);
/* What loads and points draw at their present voltages, and what the network itself uses up. */
double gp_flow_load_kw(gp_flow *flow);
double gp_flow_loss_kw(gp_flow *flow);

typedef struct {
    enum { GP_VOLTAGE_PU, GP_BRANCH_KW, GP_SOURCE_KVA, GP_LOADING_PCT } kind;
    int index; /* the node, the branch or the rating */
} gp_quantity;

double gp_flow_value(gp_flow *flow, gp_quantity quantity);
/* The quantity's exact derivative at the present solution, per kW more at each point, where each
 * kW brings kvar_per_kw[point] with it (NULL: none). Costs about one solve. */
void gp_flow_gradient(gp_flow *flow, gp_quantity quantity, const double *kvar_per_kw,
                      double *per_kw);

#endif
