#include "agents/dso/estimation.h"

#include "agents/dso/estimation_state.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* The prior deviation of the factor on all lines. */
static const double ALL_LINES_DEVIATION = 0.15;
static const double LEAST_DROP_PU = 2e-3;

static double normal_quantile(double tail)
{
    double low = -10, high = 10;

    for (int i = 0; i < 50; i++) {
        const double middle = (low + high) / 2;
        *(erfc(middle / M_SQRT2) / 2 > tail ? &low : &high) = middle;
    }
    return gp_max(low, 0);
}

gp_estimation *gp_estimation_new(const Gp__Brief *brief, gp_post *post, gp_journal *journal,
                                 gp_error *error)
{
    gp_model *model = gp_model_new(brief, error);
    if (!model)
        return NULL;

    gp_estimation *self = GP_NEW(gp_estimation, 1);
    model->post = post;
    self->model = model;
    self->journal = journal;
    self->quantile = normal_quantile(gp_uncertainty_of(brief->settings).risk);
    self->meters = GP_ARENA_NEW(&self->memory, gp_voltage_meter, brief->n_points);
    self->step = -1;
    gp__telemetry__init(&self->state);
    gp__estimate__init(&self->estimate);
    self->state.estimate = &self->estimate;
    self->state.n_vm_pu = gp_feeder_node_count(model->feeder);
    self->state.vm_pu = GP_ARENA_NEW(&self->memory, double, self->state.n_vm_pu);
    self->state.n_load_scale = gp_feeder_load_count(model->feeder);
    self->state.load_scale = GP_ARENA_NEW(&self->memory, double, self->state.n_load_scale);
    self->estimate.n_reserve = model->limit_count;
    self->estimate.reserve = GP_ARENA_NEW(&self->memory, float, model->limit_count);
    self->estimate.line_factor =
        GP_ARENA_NEW(&self->memory, double, gp_feeder_branch_count(model->feeder));
    return self;
}

void gp_estimation_free(gp_estimation **estimation)
{
    gp_estimation *self = *estimation;
    if (!self)
        return;
    gp_error_model_free(&self->errors);
    gp_model_free(&self->model);
    gp_arena_free(&self->memory);
    free(self);
    *estimation = NULL;
}

static bool fits(const gp_model *model, const Gp__Telemetry *telemetry)
{
    const Gp__Measurements *measured = telemetry->measurements;
    const size_t points = model->brief->n_points;
    bool is_sound = measured->n_node == points && measured->n_vm_pu == points &&
                    measured->n_load == measured->n_load_scale && telemetry->n_point_kw == points &&
                    telemetry->n_point_kvar == points &&
                    telemetry->n_taps == gp_flow_tap_count(model->flow);

    for (size_t i = 0; is_sound && i < measured->n_node; i++)
        is_sound = measured->node[i] < gp_feeder_node_count(model->feeder);
    for (size_t i = 0; is_sound && i < measured->n_load; i++)
        is_sound = measured->load[i] < gp_feeder_load_count(model->feeder);
    return is_sound;
}

static void lay_out(gp_estimation *self, const Gp__Measurements *measured)
{
    const gp_error_model *errors = self->errors = gp_error_model_new(self->model, measured);
    const size_t n = errors->count, lines = n - errors->first_line;

    self->line_information = GP_ARENA_NEW(&self->memory, double, lines *lines);
    self->line_evidence = GP_ARENA_NEW(&self->memory, double, lines);
    self->modelled = GP_ARENA_NEW(&self->memory, double, lines);
    self->information = GP_ARENA_NEW(&self->memory, double, n *n);
    self->factor = GP_ARENA_NEW(&self->memory, double, n *n);
    self->evidence = GP_ARENA_NEW(&self->memory, double, n);
    self->solution = GP_ARENA_NEW(&self->memory, double, n);
    self->estimated = GP_ARENA_NEW(&self->memory, double, errors->output_count);
    self->row = GP_ARENA_NEW(&self->memory, double, n);
    for (size_t k = 0; k < lines; k++)
        self->line_information[k * lines + k] =
            pow(k == 0 ? ALL_LINES_DEVIATION : errors->uncertainty.line_error, -2);
}

/* Starts from the forecast. A metered load is taken to miss it as much as it did when it was read,
 * and that is also evidence of the error that all loads share. */
static void take_load_readings(gp_estimation *self, const Gp__Measurements *measured, double time_s)
{
    gp_error_model *errors = self->errors;
    const gp_feeder *feeder = self->model->feeder;
    const double aged =
        2 * (1 - exp(gp_min(0, measured->load_time_s - time_s) / GP_ERROR_PERSISTENCE_S));
    double *scale = self->state.load_scale, *earlier = GP_NEW(double, self->state.n_load_scale);

    gp_feeder_loads_at(feeder, time_s, scale);
    gp_feeder_loads_at(feeder, measured->load_time_s, earlier);
    for (size_t load = 0; load < self->state.n_load_scale; load++)
        errors->deviation[load] = fabs(scale[load]) * gp_error_model_share(errors, load);
    for (size_t i = 0; i < measured->n_load; i++) {
        const uint32_t load = measured->load[i];
        const gp_load it = gp_feeder_load(feeder, (int)load);
        const double share = gp_error_model_share(errors, load);
        const double missed = measured->load_scale[i] - earlier[load];
        const double ratio = earlier[load] != 0 ? gp_clip(missed / earlier[load], -1, 1) : 0;

        if (it.kind == GP_LOAD_SIGNAL)
            continue;
        scale[load] = scale[load] * (1 + ratio) + (missed - ratio * earlier[load]);
        errors->deviation[load] =
            fabs(scale[load]) * hypot(errors->uncertainty.power_noise, share * sqrt(aged));
        if (share > 0 && earlier[load] != 0) {
            const size_t common = gp_load_generates(it);
            self->information[common * errors->count + common] += 1 / (1 - GP_COMMON_VARIANCE);
            self->evidence[common] += ratio / share / (1 - GP_COMMON_VARIANCE);
        }
    }
    free(earlier);
}

/* A lower voltage limit binds only once the drop has grown by the present room, and the lines'
 * errors grow with it. */
static double growth_of_drop(const gp_estimation *self, size_t limit, double room)
{
    if (self->model->limits[limit].quantity.kind != GP_VOLTAGE_PU || limit % 2)
        return 1;
    return 1 + gp_max(room, 0) / gp_max(fabs(self->errors->drop_pu[limit / 2]), LEAST_DROP_PU);
}

static void set_reserves(gp_estimation *self, const double *room)
{
    const gp_error_model *errors = self->errors;
    const size_t n = errors->count, first = errors->first_line;
    double *grown = GP_NEW(double, n);

    for (size_t i = 0; i < self->model->limit_count; i++) {
        const double *row = &errors->jacobian[i * n];
        const double growth = growth_of_drop(self, i, room[i]);
        const double offset = gp_dot(row + first, self->solution + first, n - first);

        for (size_t k = 0; k < n; k++)
            grown[k] = k < first ? row[k] : growth * row[k];
        self->estimate.reserve[i] =
            (float)(self->quantile * sqrt(gp_estimation_variance_of(self, grown) +
                                          errors->residual_variance[i]) +
                    gp_max(0, -offset * (growth - 1)));
    }
    free(grown);
}

static bool set_state(gp_estimation *self, const Gp__Telemetry *telemetry)
{
    gp_error_model *errors = self->errors;
    const gp_model *model = self->model;
    const size_t n = errors->count, first = errors->first_line;

    for (size_t load = 0; load < self->state.n_load_scale; load++) {
        if (errors->zone_of[load] < 0)
            continue;
        const size_t common = gp_load_generates(gp_feeder_load(model->feeder, (int)load));
        self->state.load_scale[load] +=
            errors->deviation[load] *
            (self->solution[common] + self->solution[errors->zone_of[load]]);
    }
    if (!gp_error_model_solve(errors, telemetry, self->state.load_scale, self->estimated))
        return false;
    for (size_t node = 0; node < self->state.n_vm_pu; node++)
        self->state.vm_pu[node] =
            gp_flow_vm_pu(model->flow)[node] +
            gp_dot(&errors->jacobian[2 * node * n + first], self->solution + first, n - first);
    self->state.source_kva = gp_flow_value(model->flow, (gp_quantity){ GP_SOURCE_KVA, 0 });
    set_reserves(self, self->estimated);
    return true;
}

static void log_estimate(const gp_estimation *self, uint32_t step)
{
    const gp_model *model = self->model;
    Gp__EstimateRow row = GP__ESTIMATE_ROW__INIT;
    size_t lowest = 0;

    for (size_t node = 0; node < self->state.n_vm_pu; node++)
        lowest = self->state.vm_pu[node] < self->state.vm_pu[lowest] ? node : lowest;
    gp_model_loads_at(model, step * model->brief->clock->step_s, model->load_scale);
    row.step = step;
    row.forecast_kw = gp_feeder_total_kw(model->feeder, model->load_scale);
    row.estimated_kw = gp_feeder_total_kw(model->feeder, self->state.load_scale);
    row.v_min_pu = self->state.vm_pu[lowest];
    row.reserve_pu = self->estimate.reserve[2 * lowest];
    gp_journal_add(self->journal, &row.base);
}

Gp__Telemetry *gp_estimate(gp_estimation *self, const Gp__Telemetry *telemetry)
{
    gp_model *model = self->model;
    const Gp__Measurements *measured = telemetry->measurements;
    const uint32_t step = gp_post_step(model->post);

    if (!fits(model, telemetry))
        return NULL;
    self->state.point_kw = telemetry->point_kw;
    self->state.point_kvar = telemetry->point_kvar;
    self->state.n_point_kw = self->state.n_point_kvar = telemetry->n_point_kw;
    self->state.point_unsteered_kw = telemetry->point_unsteered_kw;
    self->state.n_point_unsteered_kw = telemetry->n_point_unsteered_kw;
    self->state.taps = telemetry->taps;
    self->state.n_taps = telemetry->n_taps;
    /* Both phases of a step show its opening state, which must count only once. */
    if (self->step == step)
        return &self->state;
    if (!self->errors)
        lay_out(self, measured);

    const size_t n = self->errors->count;
    memset(self->information, 0, n * n * sizeof(double));
    memset(self->evidence, 0, n * sizeof(double));
    if (telemetry->n_taps > 0)
        gp_flow_set_taps(model->flow, telemetry->taps);
    take_load_readings(self, measured, step * model->brief->clock->step_s);
    if (!gp_error_model_linearise(self->errors, telemetry, self->state.load_scale) ||
        !gp_estimation_fit(self, measured) || !set_state(self, telemetry)) {
        gp_journal_event(self->journal, model->brief->name, "no_estimate",
                         "the dso's model cannot carry what the meters show");
        return NULL;
    }
    self->step = step;
    log_estimate(self, step);
    gp_estimation_review_meters(self, measured);
    gp_estimation_learn_lines(self);
    gp_estimation_revise_lines(self);
    gp_model_take_lines(model, &self->estimate);
    return &self->state;
}
