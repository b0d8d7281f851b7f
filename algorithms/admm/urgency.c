#include "algorithms/admm/urgency.h"

#include <stdlib.h>
#include <string.h>

/* A shorter horizon says little about the energy that will be lost. */
static const double SHORTEST_TRIMMED_HOURS = 0.5;
/* Cells ask for this many times their rate, within a box that ends at the rate itself. At 1 each
 * would lose in proportion to its weight on the limit; with more, those nearest the source lose
 * nothing, and more energy is delivered. */
static const double ASKED_RATES = 3;
static const double NEGLIGIBLE_KW = 1e-6;

static double step_s_of(const gp_negotiation *n)
{
    return n->model->brief->clock->step_s;
}

static double due_kwh(const gp_negotiation *n, size_t cell, size_t horizon)
{
    return gp_max(0, n->due_kwh[cell * GP_HORIZON_COUNT + horizon] - n->trimmed_kwh[cell]);
}

void gp_tier_kw(const gp_negotiation *n, size_t tier, double *kw)
{
    memcpy(kw, n->steady_kw, n->count * sizeof(double));
    for (size_t horizon = 0; horizon <= tier && horizon < GP_HORIZON_COUNT; horizon++) {
        const double hours = gp_horizon_hours(step_s_of(n), horizon);
        for (size_t cell = 0; cell < n->count; cell++)
            kw[cell] = gp_max(kw[cell], due_kwh(n, cell, horizon) / hours);
    }
    for (size_t cell = 0; cell < n->count; cell++) {
        if (tier == GP_CRITICAL_TIER)
            kw[cell] = gp_max(kw[cell], n->critical_kw[cell]);
        kw[cell] = tier == GP_LAST_TIER ? n->most_kw[cell] : gp_min(kw[cell], n->most_kw[cell]);
    }
}

/* The mean of the forecast base load over the coming hours, from a few samples. */
static void set_mean_loads(const gp_negotiation *n, double hours)
{
    enum { SAMPLES = 8 };
    const size_t count = gp_feeder_load_count(n->model->feeder);
    double *mean = GP_NEW(double, 2 * count), *sample = mean + count;

    for (int i = 0; i < SAMPLES; i++) {
        gp_model_loads_at(n->model, n->time_s + (i + 0.5) / SAMPLES * hours * GP_SECONDS_PER_HOUR,
                          sample);
        for (size_t load = 0; load < count; load++)
            mean[load] += sample[load] / SAMPLES;
    }
    gp_flow_set_loads(n->model->flow, mean);
    free(mean);
}

/* If the mean rates that are due within this horizon do not fit, trims each cell in proportion to
 * its rate and to its weight on the limits. */
static void trim_horizon(gp_negotiation *n, size_t horizon, const double *weights)
{
    const double hours = gp_horizon_hours(step_s_of(n), horizon);
    double *rate_kw = GP_NEW(double, 5 * n->count), *none_kw = rate_kw + n->count;
    double *asked_kw = none_kw + n->count, *fitting_kw = asked_kw + n->count,
           *metric = fitting_kw + n->count;
    double *generated_kw = GP_NEW(double, n->model->brief->n_points);

    for (size_t cell = 0; cell < n->count; cell++)
        rate_kw[cell] = gp_max(due_kwh(n, cell, horizon) / hours, n->steady_kw[cell]);
    set_mean_loads(n, hours);
    gp_model_generation(n->model, n->time_s, n->time_s + hours * GP_SECONDS_PER_HOUR, generated_kw);

    gp_region *region = gp_region_new(
        n->model, (gp_cells){ n->count, n->cells.point, n->cells.fixed_kw, generated_kw });
    gp_region_make_forecast(region);
    /* A large feeder nearly always has some limit broken, so there the trial is not worth it. */
    if (gp_model_is_coarse(n->model) || !gp_region_holds(region, rate_kw)) {
        double *most_kw = gp_copy(rate_kw, n->count, sizeof(double));
        gp_region_excuse(region, most_kw);
        for (size_t cell = 0; cell < n->count; cell++) {
            asked_kw[cell] = ASKED_RATES * rate_kw[cell];
            metric[cell] = weights[cell] / gp_max(rate_kw[cell], 1e-3);
        }
        gp_region_set_weights(region, metric);
        gp_region_estimate(region, asked_kw, (gp_box){ n->count, none_kw, most_kw }, fitting_kw);
        for (size_t cell = 0; cell < n->count; cell++) {
            if (fitting_kw[cell] > rate_kw[cell] - NEGLIGIBLE_KW)
                continue;
            n->trimmed_kwh[cell] += gp_max(0, due_kwh(n, cell, horizon) - hours * fitting_kw[cell]);
            n->steady_kw[cell] = fitting_kw[cell];
        }
        free(most_kw);
    }
    gp_region_free(&region);
    free(generated_kw);
    free(rate_kw);
}

/* Whether more is due within this horizon than within a shorter one. */
static bool adds_energy(const gp_negotiation *n, size_t horizon, size_t shorter)
{
    for (size_t cell = 0; cell < n->count; cell++)
        if (due_kwh(n, cell, horizon) > due_kwh(n, cell, shorter) + NEGLIGIBLE_KW)
            return true;
    return false;
}

void gp_trim_needs(gp_negotiation *n, const double *weights)
{
    /* Each horizon costs power flows, so on a large feeder two count as one. */
    const size_t stride = gp_model_is_coarse(n->model) ? 2 : 1;

    for (size_t horizon = GP_HORIZON_COUNT - 1; horizon >= stride; horizon -= stride)
        if (gp_horizon_hours(step_s_of(n), horizon) >= SHORTEST_TRIMMED_HOURS &&
            adds_energy(n, horizon, horizon - stride))
            trim_horizon(n, horizon, weights);
    gp_flow_set_loads(n->model->flow, n->model->load_scale);
}
