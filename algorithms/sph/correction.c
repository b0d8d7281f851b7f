#include "algorithms/sph/correction.h"

#include "agents/aggregator/flexibility.h"
#include "agents/dso/redispatch.h"
#include "common/device/kinds.h"

#include <stdlib.h>
#include <string.h>

struct gp_correction {
    const gp_planner_inputs *inputs;
    gp_flexibility *flexibility;
    bool is_idle; /* a regulator holds the limits, or the method is one of the paper's */
    bool holds_all_limits, has_generation;
    int32_t *taps;
    gp_unheld_limits reported;
};

gp_correction *gp_correction_new(const gp_planner_inputs *inputs)
{
    gp_correction *self = GP_NEW(gp_correction, 1);
    const Gp__Settings *settings = inputs->hub->brief->settings;

    self->inputs = inputs;
    self->flexibility = gp_flexibility_new(inputs->hub, inputs->schedules);
    self->is_idle = !gp_setting_is(settings, "control.regulate", "none") ||
                    gp_setting_is(settings, "control.sph.variant", "paper") ||
                    gp_setting_is(settings, "control.sph.variant", "load-factor");
    self->holds_all_limits = gp_setting_on(settings, "control.sph.hold_limits");
    self->has_generation = gp_model_has_base_generation(inputs->model);
    self->taps = GP_NEW(int32_t, gp_flow_tap_count(inputs->model->flow));
    return self;
}

void gp_correction_free(gp_correction **correction)
{
    if (!*correction)
        return;
    gp_flexibility_free(&(*correction)->flexibility);
    free((*correction)->taps);
    free(*correction);
    *correction = NULL;
}

void gp_correction_begin_step(gp_correction *correction)
{
    const gp_flow *flow = correction->inputs->model->flow;

    if (gp_flow_tap_count(flow) > 0)
        memcpy(correction->taps, gp_flow_taps(flow), gp_flow_tap_count(flow) * sizeof(int32_t));
}

/* Returns whether there are any. */
static bool release_generators(const gp_planner_inputs *inputs, uint32_t step)
{
    bool has_any = false;

    for (size_t i = 0; i < gp_schedule_table_count(inputs->schedules); i++) {
        const Gp__Device *device = gp_schedule_table_entry(inputs->schedules, i)->device;
        has_any |= gp_generates(device->kind);
        if (gp_generates(device->kind))
            gp_lease_output(inputs->hub, inputs->schedules, i,
                            gp_available_kw(device, step, inputs->hub->brief->clock->step_s));
    }
    return has_any;
}

static bool is_under_voltage(const gp_model *model)
{
    for (size_t i = 0; i < model->limit_count; i++)
        if (model->limits[i].quantity.kind == GP_VOLTAGE_PU && !model->limits[i].is_upper &&
            model->room[i] < 0)
            return true;
    return false;
}

/* Whether the plan leaves a voltage too low both before and after the taps' answer. The step then
 * breaks the limits whatever is corrected, and holding cars back for the taps only costs energy. */
static bool is_past_correcting(gp_model *model, const gp_dispatch_party *party, gp_arena *arena)
{
    double *drawn_kw = GP_ARENA_NEW(arena, double, 2 * model->brief->n_points);
    const double *none_kw = drawn_kw + model->brief->n_points;

    for (size_t i = 0; i < party->offer->n_wanted_kw; i++)
        drawn_kw[party->points[i]] = party->offer->wanted_kw[i] + party->offer->fixed_kw[i];
    if (!gp_model_solve(model, drawn_kw, none_kw) || !is_under_voltage(model))
        return false;

    gp_flow *flow = gp_model_trial(model, model->load_scale, 1);
    if (!flow || !gp_model_settle_trial(model))
        return false;
    gp_model_find_room(model, flow, model->room);
    return is_under_voltage(model);
}

bool gp_correction_apply(gp_correction *correction)
{
    const gp_planner_inputs *inputs = correction->inputs;
    const uint32_t step = gp_post_step(inputs->hub->post);
    gp_model *model = inputs->model;
    gp_arena arena = { 0 };
    size_t point_count;

    const bool has_generation = release_generators(inputs, step) || correction->has_generation;
    const bool has_work =
        correction->holds_all_limits || has_generation || gp_flow_tap_count(model->flow) > 0;
    if (correction->is_idle || !has_work || gp_schedule_table_count(inputs->schedules) == 0)
        return false;
    if (inputs->has_telemetry)
        gp_flow_set_loads(model->flow, model->load_scale);
    else
        gp_model_forecast(model, step);
    if (gp_flow_tap_count(model->flow) > 0)
        gp_flow_set_taps(model->flow, correction->taps);

    const double *none_kw = GP_ARENA_NEW(&arena, double, model->brief->n_points);
    gp_dispatch_party party = { .keeps_energy = !correction->holds_all_limits,
                                .points =
                                    gp_flexibility_points(correction->flexibility, &point_count),
                                .offer = gp_flexibility_measure(correction->flexibility) };
    if (party.keeps_energy && !has_generation && is_past_correcting(model, &party, &arena)) {
        gp_arena_free(&arena);
        return false;
    }
    const gp_unheld_limits unheld =
        gp_redispatch(model, (gp_cells){ 0, NULL, none_kw, none_kw }, &party, 1, &arena);

    gp_warn_of_limits(inputs->hub, model, unheld, &correction->reported);
    if (party.is_changed)
        gp_flexibility_apply(correction->flexibility, &party.order);
    gp_arena_free(&arena);
    return party.is_changed;
}
