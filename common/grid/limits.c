#include "common/grid/limits.h"

#include <math.h>

gp_limit *gp_limits_list(const gp_feeder *feeder, double v_min_pu, double v_max_pu,
                         double capacity_kva, size_t *count)
{
    const size_t nodes = gp_feeder_node_count(feeder), branches = gp_feeder_branch_count(feeder);
    gp_limit *limits = GP_NEW(gp_limit, 2 * (nodes + branches) + 1), *next = limits;

    for (int node = 0; node < (int)nodes; node++) {
        *next++ = (gp_limit){ { GP_VOLTAGE_PU, node }, false, v_min_pu };
        *next++ = (gp_limit){ { GP_VOLTAGE_PU, node }, true, v_max_pu };
    }
    for (int branch = 0; branch < (int)branches; branch++) {
        const double limit_kw = gp_feeder_branch(feeder, branch).limit_kw;
        if (isfinite(limit_kw)) {
            *next++ = (gp_limit){ { GP_BRANCH_KW, branch }, true, limit_kw };
            *next++ = (gp_limit){ { GP_BRANCH_KW, branch }, false, -limit_kw };
        }
    }
    if (isfinite(capacity_kva))
        *next++ = (gp_limit){ { GP_SOURCE_KVA, 0 }, true, capacity_kva };
    *count = (size_t)(next - limits);
    return limits;
}

double gp_limit_room(gp_flow *flow, const gp_limit *limit)
{
    const double value = gp_flow_value(flow, limit->quantity);
    return limit->is_upper ? limit->bound - value : value - limit->bound;
}

void gp_limit_usage(gp_flow *flow, const gp_limit *limit, const double *kvar_per_kw, double *per_kw)
{
    gp_flow_gradient(flow, limit->quantity, kvar_per_kw, per_kw);
    for (size_t i = 0; !limit->is_upper && i < gp_flow_point_count(flow); i++)
        per_kw[i] = -per_kw[i];
}

void gp_limit_describe(const gp_feeder *feeder, const gp_limit *limit, gp_buffer *text)
{
    if (limit->quantity.kind == GP_VOLTAGE_PU) {
        const gp_node node = gp_feeder_node(feeder, limit->quantity.index);
        gp_buffer_printf(text, "the %s voltage limit of %g pu at bus %s",
                         limit->is_upper ? "upper" : "lower", limit->bound,
                         gp_feeder_bus_name(feeder, node.bus));
        if (!gp_feeder_is_balanced(feeder))
            gp_buffer_printf(text, ", phase %d", node.phase);
    } else if (limit->quantity.kind == GP_BRANCH_KW) {
        const gp_branch branch = gp_feeder_branch(feeder, limit->quantity.index);
        gp_buffer_printf(text, "the %slimit of %g kW on the line from %s to %s",
                         limit->is_upper ? "" : "reverse ", fabs(limit->bound),
                         gp_feeder_bus_name(feeder, branch.from_bus),
                         gp_feeder_bus_name(feeder, branch.to_bus));
    } else {
        gp_buffer_printf(text, "the source's capacity of %g kVA", limit->bound);
    }
}
