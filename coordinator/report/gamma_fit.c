#include "coordinator/report/gamma_fit.h"

#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/settings.h"
#include "coordinator/report/gamma.h"

#include <math.h>
#include <stdlib.h>

enum { LEAST_STEPS = 3 };

/* Sums over steps, of a bus's power p and reactive power q, its drop d, and the whole demand t. */
typedef struct {
    double p, pp, pt, q, d, dd, dt;
} bus_sums;

typedef struct {
    const Gp__Brief *brief;
    const gp_feeder *feeder;
    size_t bus_count;
    double *load_scale, *kw, *vm_pu, *phases; /* of one step; the last three per bus */
    bus_sums *sums;
    double steps, t, tt;
} regression;

static void add_base_load(regression *s, double step)
{
    gp_feeder_loads_at(s->feeder, step * s->brief->clock->step_s, s->load_scale);
    for (int i = 0; i < (int)gp_feeder_load_count(s->feeder); i++) {
        const gp_load load = gp_feeder_load(s->feeder, i);
        s->kw[load.bus] += load.p_kw * s->load_scale[i];
        s->sums[load.bus].q += load.q_kvar * s->load_scale[i];
    }
}

static void close_step(regression *s)
{
    const double total_kw = gp_sum(s->kw, s->bus_count);

    s->steps++;
    s->t += total_kw;
    s->tt += total_kw * total_kw;
    for (size_t bus = 0; bus < s->bus_count; bus++) {
        const double drop_pu =
            gp_feeder_source_pu(s->feeder) - s->vm_pu[bus] / gp_max(s->phases[bus], 1);
        bus_sums *sums = &s->sums[bus];

        sums->p += s->kw[bus];
        sums->pp += s->kw[bus] * s->kw[bus];
        sums->pt += s->kw[bus] * total_kw;
        sums->d += drop_pu;
        sums->dd += drop_pu * drop_pu;
        sums->dt += drop_pu * total_kw;
        s->kw[bus] = s->vm_pu[bus] = s->phases[bus] = 0;
    }
}

static void read_log(regression *s, sqlite3 *database)
{
    const double kvar_per_kw = gp_charger_kvar_per_kw(s->brief->settings);
    sqlite3_stmt *voltages =
        gp_sql_query(database, "SELECT step, node, vm_pu FROM voltage_log ORDER BY step", "");
    sqlite3_stmt *powers =
        gp_sql_query(database, "SELECT step, bus, kw FROM power ORDER BY step", "");
    bool has_voltage = gp_sql_next(voltages), has_power = gp_sql_next(powers);

    while (has_voltage) {
        const double step = sqlite3_column_int(voltages, 0);

        for (; has_voltage && sqlite3_column_int(voltages, 0) == step;
             has_voltage = gp_sql_next(voltages)) {
            const int node = sqlite3_column_int(voltages, 1);
            if (node < 0 || (size_t)node >= gp_feeder_node_count(s->feeder))
                continue;
            s->vm_pu[gp_feeder_node(s->feeder, node).bus] += gp_sql_number(voltages, 2);
            s->phases[gp_feeder_node(s->feeder, node).bus]++;
        }
        for (; has_power && sqlite3_column_int(powers, 0) <= step;
             has_power = gp_sql_next(powers)) {
            const int bus = gp_feeder_find_bus(s->feeder, gp_sql_text(powers, 1));
            if (bus < 0 || sqlite3_column_int(powers, 0) < step)
                continue;
            s->kw[bus] += gp_sql_number(powers, 2);
            s->sums[bus].q += kvar_per_kw * gp_max(0, gp_sql_number(powers, 2));
        }
        add_base_load(s, step);
        close_step(s);
    }
    sqlite3_finalize(voltages);
    sqlite3_finalize(powers);
}

/* About its share w of the measured demand T, a house varies by theta w (1 - w) T. */
static double fit_theta_kw(const regression *s, const gp_gamma_demand *demands)
{
    double scatter_kw2 = 0, expected_kw = 0;

    for (size_t bus = 0; bus < s->bus_count; bus++) {
        const double w = demands[bus].share;
        scatter_kw2 += s->sums[bus].pp - 2 * w * s->sums[bus].pt + w * w * s->tt;
        expected_kw += w * (1 - w) * s->t;
    }
    return expected_kw > 0 ? gp_max(0, scatter_kw2) / expected_kw : 0;
}

static gp_house_fit fit_house(const regression *s, int bus, gp_gamma_drop drop, double theta_kw)
{
    const bus_sums *sums = &s->sums[bus];
    const double mean_kw = s->t / s->steps, slope = drop.slope_pu_per_kw;
    const double covariance = sums->dt - sums->d * mean_kw;
    const double fitted_slope = covariance / (s->tt - s->t * mean_kw);
    const double residual = sums->dd - sums->d * sums->d / s->steps - fitted_slope * covariance;

    return (gp_house_fit){
        .bus = bus,
        .mean_kw = sums->p / s->steps,
        .slope_pu_per_kw = slope,
        .fitted_slope_pu_per_kw = fitted_slope,
        .variance_pu2 = theta_kw * mean_kw * gp_max(0, drop.spread_pu2_per_kw2 - slope * slope),
        .fitted_variance_pu2 = gp_max(0, residual) / (s->steps - 2),
        .open_variance_pu2 = theta_kw * mean_kw * drop.spread_pu2_per_kw2,
    };
}

static bool conclude(const regression *s, gp_gamma_fit *fit, gp_error *error)
{
    if (s->steps < LEAST_STEPS)
        return gp_fail(error, GP_NOWHERE,
                       "it has the voltages of %g steps, and a fit needs %d; run for longer, with "
                       "log set to all or control",
                       s->steps, LEAST_STEPS);
    if (!(s->t > 0 && s->tt - s->t * s->t / s->steps > 1e-9 * s->tt))
        return gp_fail(error, GP_NOWHERE,
                       "its demand is constant, or is not positive on average, so no line can be "
                       "fitted; give the loads profiles, or add sessions");

    gp_gamma_demand *demands = GP_NEW(gp_gamma_demand, s->bus_count);
    gp_gamma_drop *drops = GP_NEW(gp_gamma_drop, s->bus_count);
    for (size_t bus = 0; bus < s->bus_count; bus++)
        if (s->sums[bus].p != 0)
            demands[bus] =
                (gp_gamma_demand){ s->sums[bus].p / s->t, s->sums[bus].q / s->sums[bus].p };
    gp_gamma_predict(s->feeder, demands, drops);
    fit->step_count = (size_t)s->steps;
    fit->mean_kw = s->t / s->steps;
    fit->theta_kw = fit_theta_kw(s, demands);
    for (int bus = 0; bus < (int)s->bus_count; bus++)
        if (demands[bus].share > 0)
            *GP_APPEND(fit->houses, fit->house_count) =
                fit_house(s, bus, drops[bus], fit->theta_kw);
    free(demands);
    free(drops);
    return true;
}

static bool fit_feeder(sqlite3 *database, const Gp__Brief *brief, gp_gamma_fit *fit,
                       gp_arena *arena, gp_error *error)
{
    if (!brief || !brief->clock || !brief->settings)
        return gp_fail(error, GP_NOWHERE, "its scenario cannot be read");
    fit->feeder = gp_feeder_decode(brief->feeder.data, brief->feeder.len, error);
    if (!fit->feeder)
        return false;
    if (!gp_gamma_applies(fit->feeder))
        return gp_fail(error, GP_NOWHERE,
                       "its feeder has a loop, and the gamma model is for radial feeders");

    const size_t count = gp_feeder_bus_count(fit->feeder);
    regression s = { .brief = brief,
                     .feeder = fit->feeder,
                     .bus_count = count,
                     .load_scale = GP_ARENA_NEW(arena, double, gp_feeder_load_count(fit->feeder)),
                     .kw = GP_ARENA_NEW(arena, double, count),
                     .vm_pu = GP_ARENA_NEW(arena, double, count),
                     .phases = GP_ARENA_NEW(arena, double, count),
                     .sums = GP_ARENA_NEW(arena, bus_sums, count) };
    read_log(&s, database);
    return conclude(&s, fit, error);
}

bool gp_gamma_fit_run(sqlite3 *database, gp_gamma_fit *fit, gp_error *error)
{
    gp_arena arena = { 0 };

    *fit = (gp_gamma_fit){ 0 };
    const bool ok =
        fit_feeder(database, gp_database_scenario(database, &arena), fit, &arena, error);
    gp_arena_free(&arena);
    if (!ok)
        gp_gamma_fit_free(fit);
    return ok;
}

void gp_gamma_fit_free(gp_gamma_fit *fit)
{
    gp_feeder_free(&fit->feeder);
    free(fit->houses);
    *fit = (gp_gamma_fit){ 0 };
}
