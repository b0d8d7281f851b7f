/* The feeder's operating limits, as one list that every algorithm can treat alike. */
#ifndef GP_GRID_LIMITS_H
#define GP_GRID_LIMITS_H

#include "common/grid/flow.h"

typedef struct {
    gp_quantity quantity;
    bool is_upper;
    double bound;
} gp_limit;

/* Lower and upper voltage at each node, forward and reverse flow on each rated branch, and the
 * source's capacity unless that is INFINITY. The caller frees the array. */
gp_limit *gp_limits_list(const gp_feeder *feeder, double v_min_pu, double v_max_pu,
                         double capacity_kva, size_t *count);
/* How far inside the limit the present solution is, in the quantity's unit; negative if outside. */
double gp_limit_room(gp_flow *flow, const gp_limit *limit);
/* How much room each kW more at each point uses up; see gp_flow_gradient. */
void gp_limit_usage(gp_flow *flow, const gp_limit *limit, const double *kvar_per_kw,
                    double *per_kw);
/* Appends words such as "the lower voltage limit of 0.95 pu at bus 741". */
void gp_limit_describe(const gp_feeder *feeder, const gp_limit *limit, gp_buffer *text);

#endif
