/* The paper's model of a plain tree: no losses, and voltage drops in proportion to the power. */
#ifndef GP_IDLMP_LINEAR_H
#define GP_IDLMP_LINEAR_H

#include "common/grid/limits.h"

typedef struct gp_linear_flow gp_linear_flow;

/* Borrows the feeder and the points. The arena owns the result. */
gp_linear_flow *gp_linear_flow_new(const gp_feeder *feeder, Gp__Point *const *points,
                                   size_t point_count, gp_arena *arena);
/* These mirror gp_flow_solve, gp_limit_room and gp_limit_usage. */
void gp_linear_solve(gp_linear_flow *flow, const double *load_scale, const double *point_kw,
                     const double *point_kvar);
double gp_linear_room(const gp_linear_flow *flow, const gp_limit *limit);
void gp_linear_usage(gp_linear_flow *flow, const gp_limit *limit, double kvar_per_kw,
                     double *per_kw);

#endif
