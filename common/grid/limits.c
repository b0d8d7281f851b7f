#include "common/grid/limits.h"

#include "common/protocol/settings.h"

#include <fnmatch.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double MARGIN_PU = 1e-4, MARGIN_SHARE = 1e-3;

bool gp_bus_matches(const gp_feeder *feeder, int bus, const char *pattern)
{
    const char *name = gp_feeder_bus_name(feeder, bus);
    return strcmp(pattern, name) == 0 || fnmatch(pattern, name, FNM_CASEFOLD) == 0;
}

/* A pattern is the more specific the more of it is plain text. A bus's own name beats all. */
static int specificity(const char *pattern)
{
    int plain = 0;

    for (const char *at = pattern; *at; at++)
        plain += *at != '*' && *at != '?';
    return strpbrk(pattern, "*?[") ? plain : INT_MAX;
}

static double bus_limit(const gp_feeder *feeder, int bus, const Gp__Settings *settings,
                        const char *ending, double usual_pu)
{
    static const char group[] = "limits.buses.";
    int best = -1;

    for (size_t i = 0; i < settings->n_entries; i++) {
        const Gp__Setting *entry = settings->entries[i];
        if (strncmp(entry->key, group, strlen(group)) != 0)
            continue;
        const char *rest = entry->key + strlen(group), *dot = strrchr(rest, '.');
        if (!dot || strcmp(dot, ending) != 0)
            continue;
        char *pattern = gp_format("%.*s", (int)(dot - rest), rest);
        if (specificity(pattern) > best && gp_bus_matches(feeder, bus, pattern)) {
            best = specificity(pattern);
            usual_pu = entry->number;
        }
        free(pattern);
    }
    return usual_pu;
}

static gp_voltage_band usual_band(const Gp__Settings *settings)
{
    return (gp_voltage_band){ gp_setting_number(settings, "limits.v_min_pu"),
                              gp_setting_number(settings, "limits.v_max_pu") };
}

gp_voltage_band gp_bus_voltage_band(const gp_feeder *feeder, int bus, const Gp__Settings *settings)
{
    const gp_voltage_band usual = usual_band(settings);

    return (gp_voltage_band){ bus_limit(feeder, bus, settings, ".v_min_pu", usual.v_min_pu),
                              bus_limit(feeder, bus, settings, ".v_max_pu", usual.v_max_pu) };
}

/* A `loading_pct` of INFINITY leaves the ratings out. */
static gp_limit *list_limits(const gp_feeder *feeder, gp_voltage_band band, double loading_pct,
                             double capacity_kva, size_t *count)
{
    const size_t nodes = gp_feeder_node_count(feeder), branches = gp_feeder_branch_count(feeder);
    const size_t ratings = isfinite(loading_pct) ? gp_feeder_rating_count(feeder) : 0;
    gp_limit *limits = GP_NEW(gp_limit, 2 * (nodes + branches) + ratings + 1), *next = limits;

    for (int node = 0; node < (int)nodes; node++) {
        *next++ = (gp_limit){ { GP_VOLTAGE_PU, node }, false, band.v_min_pu };
        *next++ = (gp_limit){ { GP_VOLTAGE_PU, node }, true, band.v_max_pu };
    }
    for (int number = 0; number < (int)branches; number++) {
        const gp_branch branch = gp_feeder_branch(feeder, number);
        if (isfinite(branch.limit_kw) && !branch.is_limit_nominal) {
            *next++ = (gp_limit){ { GP_BRANCH_KW, number }, true, branch.limit_kw };
            *next++ = (gp_limit){ { GP_BRANCH_KW, number }, false, -branch.limit_kw };
        }
    }
    for (int rating = 0; rating < (int)ratings; rating++)
        *next++ = (gp_limit){ { GP_LOADING_PCT, rating }, true, loading_pct };
    if (isfinite(capacity_kva))
        *next++ = (gp_limit){ { GP_SOURCE_KVA, 0 }, true, capacity_kva };
    *count = (size_t)(next - limits);
    return limits;
}

gp_limit *gp_limits_list(const gp_feeder *feeder, double v_min_pu, double v_max_pu,
                         double capacity_kva, size_t *count)
{
    return list_limits(feeder, (gp_voltage_band){ v_min_pu, v_max_pu }, 100, capacity_kva, count);
}

gp_limit *gp_limits_of(const gp_feeder *feeder, const Gp__Settings *settings, size_t *count)
{
    const double loading_pct = gp_setting_is(settings, "limits.ratings", "report")
                                   ? INFINITY
                                   : gp_setting_number_or(settings, "limits.loading_pct", 100);
    gp_limit *limits =
        list_limits(feeder, usual_band(settings), loading_pct,
                    gp_setting_number_or(settings, "feeder.source.capacity_kva", INFINITY), count);
    bool has_own_bands = false;

    for (size_t i = 0; i < settings->n_entries; i++)
        has_own_bands |= strstr(settings->entries[i]->key, "limits.buses.") != NULL;
    for (size_t node = 0; has_own_bands && node < gp_feeder_node_count(feeder); node++) {
        const gp_voltage_band band =
            gp_bus_voltage_band(feeder, gp_feeder_node(feeder, (int)node).bus, settings);
        limits[2 * node].bound = band.v_min_pu;
        limits[2 * node + 1].bound = band.v_max_pu;
    }
    return limits;
}

bool gp_limit_is_relieved_by_load(gp_flow *flow, const gp_limit *limit)
{
    if (limit->quantity.kind == GP_SOURCE_KVA)
        return gp_flow_source_kw(flow) < 0;
    if (limit->quantity.kind == GP_LOADING_PCT)
        return gp_flow_branch_kw(
                   flow, gp_feeder_rating(gp_flow_feeder(flow), limit->quantity.index).branch) < 0;
    return (limit->quantity.kind == GP_VOLTAGE_PU) == limit->is_upper;
}

double gp_limit_margin(const gp_limit *limit)
{
    return limit->quantity.kind == GP_VOLTAGE_PU ? MARGIN_PU
                                                 : MARGIN_SHARE * fmax(fabs(limit->bound), 1);
}

double gp_limit_allowance(const gp_limit *limit, const Gp__Settings *settings)
{
    if (limit->quantity.kind == GP_VOLTAGE_PU)
        return gp_setting_number_or(settings, "limits.allowance_pu", 0);
    if (limit->quantity.kind == GP_LOADING_PCT)
        return gp_setting_number_or(settings, "limits.allowance_pct", 0);
    return 0;
}

double gp_rating_kva(const gp_feeder *feeder, int index)
{
    const gp_rating rating = gp_feeder_rating(feeder, index);
    const int node =
        gp_feeder_find_node(feeder, rating.at.bus, rating.at.phase ? rating.at.phase : 1);

    if (rating.kva > 0 || node < 0)
        return rating.kva;
    const double per_line_kv = gp_feeder_is_balanced(feeder)             ? sqrt(3)
                               : gp_feeder_is_line_to_line(feeder, node) ? 1 / sqrt(3)
                                                                         : 1;
    return rating.amperes * gp_feeder_node_kv(feeder, node) * per_line_kv;
}

void gp_rating_describe(const gp_feeder *feeder, int index, gp_buffer *text)
{
    const gp_rating rating = gp_feeder_rating(feeder, index);
    const gp_branch branch = gp_feeder_branch(feeder, rating.branch);

    if (rating.name[0])
        gp_buffer_add_text(text, rating.name);
    else
        gp_buffer_printf(
            text, "the %s from %s to %s", rating.is_transformer ? "transformer" : "line",
            gp_feeder_bus_name(feeder, branch.from_bus), gp_feeder_bus_name(feeder, branch.to_bus));
}

static void describe_loading(const gp_feeder *feeder, const gp_limit *limit, gp_buffer *text)
{
    const gp_rating rating = gp_feeder_rating(feeder, limit->quantity.index);

    if (limit->bound != 100)
        gp_buffer_printf(text, "%g %% of ", limit->bound);
    gp_buffer_printf(text, "the rating of %.4g %s on ", rating.kva + rating.amperes,
                     rating.kva > 0 ? "kVA" : "A");
    if (rating.at.phase)
        gp_buffer_printf(text, "phase %d of ", rating.at.phase);
    gp_rating_describe(feeder, limit->quantity.index, text);
}

double gp_limit_room(gp_flow *flow, const gp_limit *limit)
{
    const double value = gp_flow_value(flow, limit->quantity);
    return limit->is_upper ? limit->bound - value : value - limit->bound;
}

void gp_limits_find_room(gp_flow *flow, const gp_limit *limits, size_t count, double *room)
{
    const size_t node_count = gp_feeder_node_count(gp_flow_feeder(flow));
    const double *vm_pu = gp_flow_vm_pu(flow), *loading_pct = NULL;

    for (size_t node = 0; node < node_count; node++) {
        room[2 * node] = vm_pu[node] - limits[2 * node].bound;
        room[2 * node + 1] = limits[2 * node + 1].bound - vm_pu[node];
    }
    for (size_t i = 2 * node_count; i < count; i++) {
        const bool is_rating = limits[i].quantity.kind == GP_LOADING_PCT;
        if (is_rating && !loading_pct)
            loading_pct = gp_flow_loadings_pct(flow);
        room[i] = is_rating ? limits[i].bound - loading_pct[limits[i].quantity.index]
                            : gp_limit_room(flow, &limits[i]);
    }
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
    } else if (limit->quantity.kind == GP_LOADING_PCT) {
        describe_loading(feeder, limit, text);
    } else {
        gp_buffer_printf(text, "the source's capacity of %g kVA", limit->bound);
    }
}
