#include "agents/dso/model.h"

#include "agents/dso/radial.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/series.h"
#include "common/protocol/settings.h"
#include "common/protocol/uncertainty.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A smaller mismatch is left to the offsets. */
static const double MISMATCH_PU = 1e-6;
static const double PROBE_FACTOR = 0.99, LARGEST_LINE_FACTOR = 1000;
enum { MOST_CORRECTIONS = 4 };

/* With phases and transformers the radial model is inexact, so it waits for a large feeder. */
enum { MANY_NODES = 500, MANY_POINTS = 200, VERY_MANY_NODES = 4000 };
/* A thousandth and a tenth of a voltage's margin, and a twentieth of a tap's usual step. */
static const double TOLERANCE_PU[] = {
    [GP_FINELY] = 1e-7, [GP_ROUGHLY] = 1e-5, [GP_VERY_ROUGHLY] = 3e-4
};
static const double COARSE_USAGE_TOLERANCE = 3e-3;

bool gp_model_is_coarse(const gp_model *model)
{
    return !gp_feeder_is_plain_tree(model->feeder) && gp_radial_applies(model->feeder) &&
           gp_feeder_node_count(model->feeder) >
               (model->brief->n_points > MANY_POINTS ? MANY_NODES : VERY_MANY_NODES);
}

const gp_radial *gp_model_radial(gp_model *model)
{
    if (!model->radial)
        model->radial = gp_radial_new(model->feeder, model->brief->points, model->brief->n_points);
    return model->radial;
}

static gp_flow *new_flow(const gp_model *model)
{
    gp_flow *flow = gp_flow_new(model->feeder, model->brief->points, model->brief->n_points);

    if (gp_model_is_coarse(model))
        gp_flow_set_tolerance(flow, TOLERANCE_PU[GP_FINELY]);
    return flow;
}

void gp_model_set_exactness(gp_model *model, gp_exactness exactness)
{
    if (gp_model_is_coarse(model))
        gp_flow_set_tolerance(model->flow, TOLERANCE_PU[exactness]);
}

void gp_model_usage(gp_model *model, const gp_limit *limit, const double *kvar_per_kw,
                    double *per_kw)
{
    if (gp_model_is_coarse(model))
        gp_flow_set_tolerance(model->flow, COARSE_USAGE_TOLERANCE);
    gp_limit_usage(model->flow, limit, kvar_per_kw, per_kw);
    gp_model_set_exactness(model, GP_FINELY);
}

gp_model *gp_model_new(const Gp__Brief *brief, gp_error *error)
{
    const Gp__Settings *settings = brief->settings;
    gp_feeder *feeder = gp_feeder_decode(brief->feeder.data, brief->feeder.len, error);
    if (!feeder)
        return NULL;

    gp_model *model = GP_NEW(gp_model, 1);
    model->brief = brief;
    model->feeder = model->given_feeder = feeder;
    model->impedance_factor = 1;
    model->flow = new_flow(model);
    model->limits = gp_limits_of(feeder, settings, &model->limit_count);
    model->room = GP_NEW(double, model->limit_count);
    model->reserve = GP_NEW(double, model->limit_count);
    model->load_scale = GP_NEW(double, gp_feeder_load_count(feeder));
    model->next_load_scale = GP_NEW(double, gp_feeder_load_count(feeder));
    model->error_pu = GP_NEW(double, gp_feeder_node_count(feeder));
    model->point_kw = GP_NEW(double, brief->n_points);
    model->trial_kw = GP_NEW(double, brief->n_points);
    model->trial_kvar = GP_NEW(double, brief->n_points);
    model->point_kvar = GP_NEW(double, brief->n_points);
    model->kvar_per_kw = GP_NEW(double, brief->n_points);

    const double kvar_per_kw = gp_charger_kvar_per_kw(settings);
    for (size_t point = 0; point < brief->n_points; point++)
        model->kvar_per_kw[point] = kvar_per_kw;
    return model;
}

static void drop_flow(gp_model *model)
{
    gp_flow_free(&model->flow);
    gp_flow_free(&model->trial_flow);
    gp_radial_free(&model->radial);
    if (model->feeder != model->given_feeder)
        gp_feeder_free(&model->feeder);
}

void gp_model_free(gp_model **model)
{
    gp_model *self = *model;
    if (!self)
        return;
    drop_flow(self);
    gp_feeder_free(&self->given_feeder);
    free(self->limits);
    free(self->room);
    free(self->reserve);
    free(self->load_error);
    free(self->error_pu);
    free(self->load_scale);
    free(self->next_load_scale);
    free(self->point_kw);
    free(self->point_kvar);
    free(self->unsteered_kw);
    free(self->trial_kw);
    free(self->trial_kvar);
    free(self->kvar_per_kw);
    free(self);
    *model = NULL;
}

void gp_model_loads_at(const gp_model *model, double time_s, double *load_scale)
{
    gp_feeder_loads_at(model->feeder, time_s, load_scale);
    if (!model->load_error)
        return;

    const double kept = exp(-fabs(time_s - model->estimated_s) / GP_ERROR_PERSISTENCE_S);
    for (size_t load = 0; load < gp_feeder_load_count(model->feeder); load++)
        load_scale[load] *= 1 + kept * model->load_error[load];
}

void gp_model_generation(const gp_model *model, double from_s, double to_s, double *generated_kw)
{
    const Gp__Brief *brief = model->brief;

    memset(generated_kw, 0, brief->n_points * sizeof(double));
    for (size_t i = 0; i < brief->n_generation; i++) {
        const Gp__Generation *it = brief->generation[i];
        const double share = it->available ? gp_series_mean(it->available, from_s, to_s) : 1;
        if (it->point < brief->n_points)
            generated_kw[it->point] += it->max_kw * gp_max(share, 0);
    }
}

bool gp_model_has_base_generation(const gp_model *model)
{
    for (int load = 0; load < (int)gp_feeder_load_count(model->feeder); load++)
        if (gp_load_generates(gp_feeder_load(model->feeder, load)))
            return true;
    return false;
}

void gp_model_forecast(gp_model *model, uint32_t step)
{
    const double step_s = model->brief->clock->step_s;

    model->now_s = step * step_s;
    gp_model_loads_at(model, model->now_s, model->load_scale);
    if (gp_flow_tap_count(model->flow) > 0)
        gp_model_loads_at(model, (step + 1) * step_s, model->next_load_scale);
    gp_flow_set_loads(model->flow, model->load_scale);
    model->knows_loads = true;
}

void gp_model_follow_taps(gp_model *model, const double *drawn_kw, const double *generated_kw)
{
    gp_error error;

    if (gp_flow_tap_count(model->flow) > 0 && gp_model_solve(model, drawn_kw, generated_kw))
        gp_flow_regulate(model->flow, model->point_kw, model->point_kvar, &error);
}

static void replace_feeder(gp_model *model, gp_feeder *feeder)
{
    drop_flow(model);
    model->revision++;
    model->feeder = feeder;
    model->flow = new_flow(model);
}

static void rescale(gp_model *model, double factor)
{
    model->impedance_factor = factor;
    replace_feeder(model, gp_feeder_scaled(model->given_feeder, factor));
}

void gp_model_take_lines(gp_model *model, const Gp__Estimate *estimate)
{
    if (estimate->revision == model->line_revision ||
        estimate->n_line_factor != gp_feeder_branch_count(model->feeder))
        return;
    for (size_t branch = 0; branch < estimate->n_line_factor; branch++)
        if (!(estimate->line_factor[branch] > 1 / LARGEST_LINE_FACTOR &&
              estimate->line_factor[branch] < LARGEST_LINE_FACTOR))
            return;
    model->line_revision = estimate->revision;
    replace_feeder(model, gp_feeder_with_lines(model->given_feeder, estimate->line_factor));
}

static void take_estimate(gp_model *model, const Gp__Telemetry *telemetry)
{
    const Gp__Estimate *estimate = telemetry->estimate;

    gp_model_take_lines(model, estimate);
    for (size_t i = 0; i < model->limit_count; i++)
        model->reserve[i] = i < estimate->n_reserve ? gp_max(0, estimate->reserve[i]) : 0;
    if (!model->load_error)
        model->load_error = GP_NEW(double, telemetry->n_load_scale);
    model->estimated_s = model->now_s;
    gp_feeder_loads_at(model->feeder, model->now_s, model->load_error);
    for (size_t load = 0; load < telemetry->n_load_scale; load++) {
        const double forecast = model->load_error[load];
        model->load_error[load] =
            forecast != 0 ? gp_clip(telemetry->load_scale[load] / forecast - 1, -1, 1) : 0;
    }
}

/* Fills the offsets, and returns the largest; INFINITY if the model cannot carry what was metered.
 */
static double compare(gp_model *model, const Gp__Telemetry *telemetry)
{
    gp_error error;
    double largest_pu = 0;

    gp_flow_set_loads(model->flow, telemetry->load_scale);
    if (telemetry->n_taps > 0)
        gp_flow_set_taps(model->flow, telemetry->taps);
    if (!gp_flow_solve(model->flow, telemetry->point_kw, telemetry->point_kvar, &error))
        return INFINITY;

    const double *vm_pu = gp_flow_vm_pu(model->flow);
    for (size_t node = 0; node < telemetry->n_vm_pu; node++) {
        model->error_pu[node] = telemetry->vm_pu[node] - vm_pu[node];
        largest_pu = gp_max(largest_pu, fabs(model->error_pu[node]));
    }
    model->error_kva =
        telemetry->source_kva - gp_flow_value(model->flow, (gp_quantity){ GP_SOURCE_KVA, 0 });
    return largest_pu;
}

/* One Gauss-Newton step on the impedance factor, from the errors at it and at a probe nearby. */
static double better_factor(gp_model *model, const Gp__Telemetry *telemetry)
{
    const double factor = model->impedance_factor;
    double *error_pu = gp_copy(model->error_pu, telemetry->n_vm_pu, sizeof(double));
    double along = 0, square = 0;

    rescale(model, PROBE_FACTOR * factor);
    if (isfinite(compare(model, telemetry))) {
        for (size_t node = 0; node < telemetry->n_vm_pu; node++) {
            const double gained_pu = error_pu[node] - model->error_pu[node];
            along += gained_pu * error_pu[node];
            square += gained_pu * gained_pu;
        }
    }
    free(error_pu);
    return square > 0 ? factor * gp_clip(1 + (PROBE_FACTOR - 1) * along / square, 0.25, 4) : factor;
}

bool gp_model_observe(gp_model *model, const Gp__Telemetry *telemetry)
{
    if (telemetry->n_vm_pu != gp_feeder_node_count(model->feeder) ||
        telemetry->n_load_scale != gp_feeder_load_count(model->feeder) ||
        telemetry->n_point_kw != model->brief->n_points ||
        telemetry->n_point_kvar != model->brief->n_points ||
        telemetry->n_taps != gp_flow_tap_count(model->flow))
        return false;

    /* The next step's load is taken to miss its forecast by as much as this one's does. */
    for (size_t load = 0; load < telemetry->n_load_scale; load++) {
        model->next_load_scale[load] += telemetry->load_scale[load] - model->load_scale[load];
        model->load_scale[load] = telemetry->load_scale[load];
    }
    model->knows_loads = true;

    if (telemetry->n_point_unsteered_kw == model->brief->n_points) {
        free(model->unsteered_kw);
        model->unsteered_kw =
            gp_copy(telemetry->point_unsteered_kw, model->brief->n_points, sizeof(double));
    }
    if (telemetry->estimate)
        take_estimate(model, telemetry);

    double mismatch_pu = compare(model, telemetry);
    for (int i = 0; !telemetry->estimate && mismatch_pu > MISMATCH_PU && i < MOST_CORRECTIONS;
         i++) {
        rescale(model, isfinite(mismatch_pu) ? better_factor(model, telemetry)
                                             : model->impedance_factor / 2);
        mismatch_pu = compare(model, telemetry);
    }
    return true;
}

void gp_model_find_room(const gp_model *model, gp_flow *flow, double *room)
{
    const size_t node_count = gp_feeder_node_count(model->feeder), last = model->limit_count - 1;

    gp_limits_find_room(flow, model->limits, model->limit_count, room);
    for (size_t node = 0; node < node_count; node++) {
        room[2 * node] += model->error_pu[node];
        room[2 * node + 1] -= model->error_pu[node];
    }
    if (model->limits[last].quantity.kind == GP_SOURCE_KVA)
        room[last] -= model->error_kva;
}

bool gp_model_solve(gp_model *model, const double *drawn_kw, const double *generated_kw)
{
    gp_error error;

    for (size_t point = 0; point < model->brief->n_points; point++) {
        model->point_kw[point] = drawn_kw[point] - generated_kw[point];
        model->point_kvar[point] = drawn_kw[point] * model->kvar_per_kw[point];
    }
    if (!gp_flow_solve(model->flow, model->point_kw, model->point_kvar, &error))
        return false;
    gp_model_find_room(model, model->flow, model->room);
    return true;
}

gp_flow *gp_model_trial(gp_model *model, const double *load_scale, double factor)
{
    gp_error error;

    if (!model->trial_flow)
        model->trial_flow = new_flow(model);
    for (size_t point = 0; point < model->brief->n_points; point++) {
        model->trial_kw[point] = gp_max(model->point_kw[point], factor * model->point_kw[point]);
        model->trial_kvar[point] = factor * model->point_kvar[point];
    }
    gp_flow_set_loads(model->trial_flow, load_scale);
    gp_flow_set_taps(model->trial_flow, gp_flow_taps(model->flow));
    if (gp_model_is_coarse(model)) {
        gp_flow_set_tolerance(model->trial_flow, TOLERANCE_PU[GP_VERY_ROUGHLY]);
        gp_flow_start_from(model->trial_flow, model->flow);
    }
    return gp_flow_solve(model->trial_flow, model->trial_kw, model->trial_kvar, &error)
               ? model->trial_flow
               : NULL;
}

bool gp_model_settle_trial(gp_model *model)
{
    gp_error error;
    return gp_flow_regulate(model->trial_flow, model->trial_kw, model->trial_kvar, &error);
}

void gp_model_find_trial_room(gp_model *model, double *room)
{
    gp_flow *flow = model->trial_flow;
    gp_error error;

    if (gp_model_is_coarse(model)) {
        gp_flow_set_tolerance(flow, TOLERANCE_PU[GP_ROUGHLY]);
        flow = gp_flow_solve(flow, model->trial_kw, model->trial_kvar, &error) ? flow : model->flow;
        gp_flow_set_tolerance(model->trial_flow, TOLERANCE_PU[GP_VERY_ROUGHLY]);
    }
    gp_model_find_room(model, flow, room);
}
