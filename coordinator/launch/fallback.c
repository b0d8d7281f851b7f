#include "coordinator/launch/fallback.h"

#include "common/base/numbers.h"
#include "common/device/charger.h"
#include "common/device/kinds.h"
#include "common/grid/limits.h"
#include "common/protocol/series.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { HALVINGS = 12, STRIDE_GROWTH = 8 };

typedef struct {
    double rating_kw, peak_kw, least_kw, guaranteed_kw;
    const Gp__Series *available;
} socket_range;

typedef struct {
    const gp_scenario *scenario;
    gp_flow *flow;
    gp_limit *limits;
    size_t limit_count;
    double kvar_per_kw;
    socket_range *ranges;
    gp_fallback *fallbacks;
    double *point_kw, *point_kvar;

    bool of_generators;
    double time_s;
    double *least_room; /* per limit, in this step */
    bool knows_least_room;
} study;

static void find_ranges(study *s)
{
    const Gp__Settings *settings = s->scenario->settings;
    const double min_kw = gp_setting_number(settings, "chargers.min_kw");
    const double guaranteed_kw = gp_setting_is(settings, "control.regulate", "none")
                                     ? 0
                                     : gp_setting_number(settings, "chargers.guaranteed_kw");

    for (size_t i = 0; i < s->scenario->device_count; i++) {
        const Gp__Device *device = s->scenario->devices[i];
        socket_range *range = &s->ranges[device->socket];
        const double least_kw =
            gp_is_uninterruptible(device->kind) ? device->max_kw : gp_least_kw(device, min_kw);

        range->rating_kw = gp_max(range->rating_kw, device->max_kw);
        s->fallbacks[device->socket].generates = gp_generates(device->kind);
        if (gp_generates(device->kind))
            range->available = device->available;
        else
            range->least_kw = gp_max(range->least_kw, least_kw);
        if (gp_is_car(device->kind) && guaranteed_kw > 0)
            range->guaranteed_kw = gp_max(guaranteed_kw, range->least_kw);
    }
    for (size_t i = 0; i < s->scenario->charger_count; i++) {
        const Gp__Charger *charger = s->scenario->chargers[i];
        socket_range *range = &s->ranges[charger->socket_index];

        range->rating_kw = gp_charger_rating_kw(charger);
        range->least_kw = gp_charger_least_kw(charger);
        if (guaranteed_kw > 0 || charger->pauses_at_min)
            range->guaranteed_kw = gp_max(guaranteed_kw, range->least_kw);
    }
    /* A generator's profile may go above 1. */
    for (socket_range *range = s->ranges; range < s->ranges + s->scenario->socket_count; range++) {
        double peak = 1;
        for (size_t i = 0; range->available && i < range->available->n_value; i++)
            peak = gp_max(peak, range->available->value[i]);
        range->peak_kw = peak * range->rating_kw;
    }
}

static void set_share(study *s, double share)
{
    const gp_scenario *scenario = s->scenario;
    const double step_s = scenario->clock->step_s;

    memset(s->point_kw, 0, scenario->point_count * sizeof(double));
    for (size_t socket = 0; socket < scenario->socket_count; socket++) {
        const socket_range *range = &s->ranges[socket];
        gp_fallback *fallback = &s->fallbacks[socket];
        if (fallback->generates != s->of_generators)
            continue;

        /* Multiples of the golden ratio spread the chargers that are on evenly through the list. */
        const double lot = fmod(0.5 + 0.6180339887498949 * (double)socket, 1);
        const double wanted_kw = share * range->peak_kw;
        fallback->kw = wanted_kw;
        if (wanted_kw < range->least_kw)
            fallback->kw =
                lot * gp_min(range->least_kw, range->rating_kw) < wanted_kw ? range->least_kw : 0;
        fallback->kw = gp_max(fallback->kw, range->guaranteed_kw);

        const double most_kw =
            range->rating_kw *
            (range->available
                 ? gp_max(0, gp_series_mean(range->available, s->time_s, s->time_s + step_s))
                 : 1);
        s->point_kw[scenario->sockets[socket]->point] +=
            (s->of_generators ? -1 : 1) * gp_min(fallback->kw, most_kw);
    }
    for (size_t point = 0; point < scenario->point_count; point++)
        s->point_kvar[point] = s->of_generators ? 0 : s->kvar_per_kw * s->point_kw[point];
}

static bool holds(study *s)
{
    gp_error error;

    if (!gp_flow_regulate(s->flow, s->point_kw, s->point_kvar, &error))
        return false;
    for (size_t i = 0; i < s->limit_count; i++)
        if (gp_limit_room(s->flow, &s->limits[i]) < (s->knows_least_room ? s->least_room[i] : 0) &&
            gp_limit_is_relieved_by_load(s->flow, &s->limits[i]) == s->of_generators)
            return false;
    return true;
}

/* A limit that base load alone breaks may get worse by its allowance. */
static void find_least_room(study *s)
{
    gp_error error;

    s->knows_least_room = gp_flow_regulate(s->flow, NULL, NULL, &error);
    for (size_t i = 0; s->knows_least_room && i < s->limit_count; i++) {
        const double room = gp_limit_room(s->flow, &s->limits[i]);
        s->least_room[i] =
            room < 0 ? room - gp_limit_allowance(&s->limits[i], s->scenario->settings) : 0;
    }
}

/* Returns the largest share, up to this one, that holds in the present step. */
static double fit_share(study *s, double share)
{
    double enough = 0;

    s->knows_least_room = false;
    if (holds(s))
        return share;
    find_least_room(s);
    if (holds(s))
        return share;
    for (int i = 0; i < HALVINGS; i++) {
        const double middle = (enough + share) / 2;
        set_share(s, middle);
        *(holds(s) ? &enough : &share) = middle;
    }
    set_share(s, enough);
    return enough;
}

static void study_steps(study *s, const gp_feeder *feeder)
{
    const Gp__Clock *clock = s->scenario->clock;
    const size_t profile_count = gp_feeder_profile_count(feeder);
    double *load_scale = GP_NEW(double, gp_feeder_load_count(feeder));
    double *profiles = GP_NEW(double, 2 * profile_count), *studied = profiles + profile_count;
    double share = 1;

    set_share(s, share);
    /* A coarse pass first finds most of the fall, which a rising load would give step by step. */
    for (uint32_t stride = STRIDE_GROWTH * STRIDE_GROWTH; stride > 0; stride /= STRIDE_GROWTH) {
        for (uint32_t step = 0; step < clock->step_count && share > 0; step += stride) {
            s->time_s = step * clock->step_s;
            gp_feeder_profiles_at(feeder, s->time_s, profiles);
            if (s->of_generators)
                set_share(s, share);
            else if (step > 0 && memcmp(profiles, studied, profile_count * sizeof(double)) == 0)
                continue;
            memcpy(studied, profiles, profile_count * sizeof(double));
            gp_feeder_loads_at(feeder, s->time_s, load_scale);
            gp_flow_set_loads(s->flow, load_scale);
            share = fit_share(s, share);
        }
    }
    free(load_scale);
    free(profiles);
}

gp_fallback *gp_fallback_limits(const gp_scenario *scenario, const gp_feeder *feeder)
{
    study s = {
        .scenario = scenario,
        .flow = gp_flow_new(feeder, scenario->points, scenario->point_count),
        .kvar_per_kw = gp_charger_kvar_per_kw(scenario->settings),
        .ranges = GP_NEW(socket_range, scenario->socket_count),
        .fallbacks = GP_NEW(gp_fallback, scenario->socket_count),
        .point_kw = GP_NEW(double, scenario->point_count),
        .point_kvar = GP_NEW(double, scenario->point_count),
    };

    s.limits = gp_limits_of(feeder, scenario->settings, &s.limit_count);
    s.least_room = GP_NEW(double, s.limit_count);
    find_ranges(&s);
    study_steps(&s, feeder);
    for (size_t socket = 0; socket < scenario->socket_count; socket++)
        s.of_generators |= s.fallbacks[socket].generates;
    if (s.of_generators)
        study_steps(&s, feeder);
    gp_flow_free(&s.flow);
    free(s.limits);
    free(s.least_room);
    free(s.ranges);
    free(s.point_kw);
    free(s.point_kvar);
    return s.fallbacks;
}
