/* The feeder's operating limits, as one list that every scheme can treat alike: each node's voltage
 * band, the lines' limit_kw, the model's ratings and the source's capacity. A limit's *room* is how
 * far inside it the feeder is, and a point's *usage* is how much room each kW there takes up. */
#ifndef GP_GRID_LIMITS_H
#define GP_GRID_LIMITS_H

#include "common/grid/flow.h"

typedef struct {
    gp_quantity quantity;
    bool is_upper;
    double bound;
} gp_limit;

typedef struct {
    double v_min_pu, v_max_pu;
} gp_voltage_band;

/* Whether the bus has this name, or matches it as a shell pattern in either letter case. */
bool gp_bus_matches(const gp_feeder *feeder, int bus, const char *pattern);
/* By the keys under `limits`. Of several patterns that match, the most specific one rules. */
gp_voltage_band gp_bus_voltage_band(const gp_feeder *feeder, int bus, const Gp__Settings *settings);

/* The limits that these settings ask schemes to hold. Node n's lower and upper voltage limits are
 * entries 2n and 2n + 1, and any capacity is last. The caller frees the array. */
gp_limit *gp_limits_of(const gp_feeder *feeder, const Gp__Settings *settings, size_t *count);
/* The same with one band for all nodes, and every rating in full. capacity_kva may be INFINITY. */
gp_limit *gp_limits_list(const gp_feeder *feeder, double v_min_pu, double v_max_pu,
                         double capacity_kva, size_t *count);
/* How far inside the limit the present solution is, in the quantity's unit; negative if outside. */
double gp_limit_room(gp_flow *flow, const gp_limit *limit);
/* The same for all the limits of one list. */
void gp_limits_find_room(gp_flow *flow, const gp_limit *limits, size_t count, double *room);
/* How much room each kW more at each point uses up; see gp_flow_gradient. */
void gp_limit_usage(gp_flow *flow, const gp_limit *limit, const double *kvar_per_kw,
                    double *per_kw);
/* Whether, at the present solution, the limit is one that generation strains and load relieves. */
bool gp_limit_is_relieved_by_load(gp_flow *flow, const gp_limit *limit);
/* How far inside a limit to aim, so that rounding does not break it. */
double gp_limit_margin(const gp_limit *limit);
/* How much worse charging may make the limit if it is broken even with no charging. */
double gp_limit_allowance(const gp_limit *limit, const Gp__Settings *settings);
/* The kVA at which a rating is reached, at the nominal voltage. */
double gp_rating_kva(const gp_feeder *feeder, int index);
/* Appends words such as "line.c", or "the line from a to b" if the model gives no name. */
void gp_rating_describe(const gp_feeder *feeder, int index, gp_buffer *text);
/* Appends words such as "the lower voltage limit of 0.95 pu at bus 741". */
void gp_limit_describe(const gp_feeder *feeder, const gp_limit *limit, gp_buffer *text);

#endif
