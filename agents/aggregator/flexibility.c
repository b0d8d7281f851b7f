#include "agents/aggregator/flexibility.h"

#include "agents/microgrid/shares.h"
#include "common/base/numbers.h"
#include "common/device/charger.h"
#include "common/device/device.h"
#include "common/device/kinds.h"
#include "common/protocol/course.h"
#include "common/protocol/series.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LIST_COUNT = 8 };
static const double NEGLIGIBLE_KW = 1e-6, NEGLIGIBLE_KWH = 1e-3;

/* One device's part of the totals. */
typedef struct {
    size_t entry, at; /* in the table, and in the lists */
    bool generates;
    double planned_kw, wanted_kw;
    gp_car_demand demand;
} share;

struct gp_flexibility {
    const gp_hub *hub;
    gp_schedule_table *schedules;
    double min_kw, cv_soc;
    uint32_t *points;
    size_t point_count;
    Gp__Flexibility totals;
    share *shares;
    size_t share_count;
};

static int compare_points(const void *a, const void *b)
{
    const uint32_t first = *(const uint32_t *)a, second = *(const uint32_t *)b;
    return (first > second) - (first < second);
}

static void list_points(gp_flexibility *self)
{
    const Gp__Brief *brief = self->hub->brief;
    size_t count = 0;

    self->points = GP_NEW(uint32_t, brief->n_peers);
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        if (gp_brief_is_spoke(brief, peer, GP__ROLE__ROLE_SOCKET))
            self->points[count++] = brief->peers[peer]->points[0];
    qsort(self->points, count, sizeof(uint32_t), compare_points);
    for (size_t i = 0; i < count; i++)
        if (i == 0 || self->points[i] != self->points[self->point_count - 1])
            self->points[self->point_count++] = self->points[i];
}

gp_flexibility *gp_flexibility_new(const gp_hub *hub, gp_schedule_table *schedules)
{
    gp_flexibility *self = GP_NEW(gp_flexibility, 1);
    Gp__Flexibility *t = &self->totals;
    double **const lists[LIST_COUNT] = { &t->planned_kw, &t->wanted_kw,    &t->urgent_kw,
                                         &t->least_kw,   &t->most_kw,      &t->standing_kw,
                                         &t->fixed_kw,   &t->generation_kw };

    self->hub = hub;
    self->schedules = schedules;
    self->min_kw = gp_setting_number(hub->brief->settings, "chargers.min_kw");
    self->cv_soc = gp_setting_number(hub->brief->settings, "chargers.cv_soc");
    list_points(self);
    gp__flexibility__init(t);

    double *memory = GP_NEW(double, LIST_COUNT * self->point_count);
    for (size_t i = 0; i < LIST_COUNT; i++)
        *lists[i] = memory + i * self->point_count;
    t->n_planned_kw = t->n_wanted_kw = t->n_urgent_kw = t->n_least_kw = self->point_count;
    t->n_most_kw = t->n_standing_kw = t->n_fixed_kw = t->n_generation_kw = self->point_count;
    return self;
}

void gp_flexibility_free(gp_flexibility **flexibility)
{
    if (!*flexibility)
        return;
    free((*flexibility)->points);
    free((*flexibility)->totals.planned_kw);
    free((*flexibility)->shares);
    free(*flexibility);
    *flexibility = NULL;
}

const uint32_t *gp_flexibility_points(const gp_flexibility *flexibility, size_t *count)
{
    *count = flexibility->point_count;
    return flexibility->points;
}

double gp_available_kw(const Gp__Device *generator, uint32_t step, double step_s)
{
    const double share_of_peak =
        generator->available
            ? gp_series_mean(generator->available, step * step_s, (step + 1) * step_s)
            : 1;
    return generator->max_kw * gp_max(share_of_peak, 0);
}

static uint32_t course_end(const Gp__Course *course)
{
    return course && course->n_until_step > 0 ? course->until_step[course->n_until_step - 1] : 0;
}

static double generator_fallback_kw(const gp_hub *hub, const gp_scheduled_device *entry)
{
    const Gp__Peer *socket = hub->brief->peers[entry->socket];
    return socket->n_generation_fallback_kw > 0 ? socket->generation_fallback_kw[0] : INFINITY;
}

void gp_lease_output(const gp_hub *hub, gp_schedule_table *schedules, size_t index, double kw)
{
    const gp_scheduled_device *entry = gp_schedule_table_entry(schedules, index);
    const double available_kw =
        gp_available_kw(entry->device, entry->first_step, hub->brief->clock->step_s);

    if (course_end(entry->course) > entry->first_step || kw < available_kw ||
        kw > generator_fallback_kw(hub, entry))
        gp_schedule_table_set_course(schedules, index,
                                     (gp_slots){ entry->first_step, 1, &kw, 1, false });
}

static share measure_load(const gp_flexibility *self, const gp_scheduled_device *entry)
{
    const double step_s = self->hub->brief->clock->step_s, hours = step_s / GP_SECONDS_PER_HOUR;
    const uint32_t step = entry->first_step;
    gp_device state = gp_device_new(entry->device, self->cv_soc);

    state.delivered_kwh = entry->device->energy_kwh - entry->needed_kwh;
    state.stored_kwh = entry->stored_kwh;

    const Gp__Plugged now = gp_device_describe(&state, step * step_s, (step + 1) * step_s);
    const double planned_kw = gp_min(gp_course_kw(entry->course, step), now.accepts_kw);
    share it = { .planned_kw = planned_kw, .wanted_kw = planned_kw };

    /* A fleet's needs are bounds on its batteries, which only a new market can weigh. */
    if (!gp_is_session(entry->device->kind)) {
        it.demand = (gp_car_demand){ .most_kw = planned_kw,
                                     .needed_kwh = planned_kw * hours,
                                     .hours_left = hours,
                                     .rating_kw = planned_kw };
        return it;
    }
    it.demand = (gp_car_demand){ .least_kw = gp_min(gp_least_kw(entry->device, self->min_kw),
                                                    now.accepts_kw),
                                 .most_kw = now.accepts_kw,
                                 .needed_kwh = entry->needed_kwh,
                                 .hours_left = (entry->end_step - step) * hours,
                                 .rating_kw = now.accepts_kw };

    /* A stay that outlasts its course is for a later plan to finish. */
    const double later_kwh = hours * gp_course_kw_steps(entry->course, step + 1, entry->end_step);
    const double behind_kwh = entry->needed_kwh - later_kwh - planned_kw * hours;
    if (course_end(entry->course) >= entry->end_step && behind_kwh > NEGLIGIBLE_KWH)
        it.wanted_kw = gp_clip(planned_kw + behind_kwh / hours, it.demand.least_kw, now.accepts_kw);
    return it;
}

static void add_device(gp_flexibility *self, size_t index)
{
    const gp_scheduled_device *entry = gp_schedule_table_entry(self->schedules, index);
    const uint32_t *point =
        bsearch(&entry->point, self->points, self->point_count, sizeof(uint32_t), compare_points);
    const double step_s = self->hub->brief->clock->step_s;
    const size_t at = (size_t)(point - self->points);
    Gp__Flexibility *t = &self->totals;
    share it = { .generates = gp_generates(entry->device->kind) };

    if (it.generates) {
        const bool has_course = course_end(entry->course) > entry->first_step;
        it.planned_kw = gp_min(gp_available_kw(entry->device, entry->first_step, step_s),
                               has_course ? gp_course_kw(entry->course, entry->first_step)
                                          : generator_fallback_kw(self->hub, entry));
        t->generation_kw[at] += it.planned_kw;
    } else if (entry->number >= GP_FIRST_UNSTEERED_NUMBER) {
        t->fixed_kw[at] += entry->device->max_kw;
        return;
    } else if (!entry->course) {
        const double fallback_kw = self->hub->brief->peers[entry->socket]->fallback_kw[0];
        t->fixed_kw[at] += entry->needed_kwh > 0 ? gp_min(fallback_kw, entry->device->max_kw) : 0;
        return;
    } else {
        it = measure_load(self, entry);
        if (it.demand.most_kw <= 0)
            return;
        if (t->most_kw[at] == 0 || it.demand.least_kw < t->least_kw[at])
            t->least_kw[at] = it.demand.least_kw;
        const double hours = step_s / GP_SECONDS_PER_HOUR;
        t->planned_kw[at] += it.planned_kw;
        t->wanted_kw[at] += it.wanted_kw;
        t->urgent_kw[at] += gp_min(it.planned_kw, gp_car_due_kwh(&it.demand, hours) / hours);
        t->most_kw[at] += it.demand.most_kw;
        t->standing_kw[at] += gp_min(entry->standing_kw, it.demand.most_kw);
    }
    it.entry = index;
    it.at = at;
    *GP_APPEND(self->shares, self->share_count) = it;
}

static int compare_shares(const void *a, const void *b)
{
    const share *first = a, *second = b;

    if (first->at != second->at)
        return first->at < second->at ? -1 : 1;
    return first->entry < second->entry ? -1 : 1;
}

const Gp__Flexibility *gp_flexibility_measure(gp_flexibility *flexibility)
{
    const gp_schedule_table *schedules = flexibility->schedules;

    memset(flexibility->totals.planned_kw, 0,
           LIST_COUNT * flexibility->point_count * sizeof(double));
    free(flexibility->shares);
    flexibility->shares = NULL;
    flexibility->share_count = 0;
    for (size_t i = 0; i < gp_schedule_table_count(schedules); i++)
        if (gp_schedule_table_entry(schedules, i)->first_step ==
            gp_post_step(flexibility->hub->post))
            add_device(flexibility, i);
    if (flexibility->shares)
        qsort(flexibility->shares, flexibility->share_count, sizeof(share), compare_shares);
    return &flexibility->totals;
}

/* `shares` are those of one point. */
static void share_charging(gp_flexibility *self, const share *shares, size_t count,
                           double budget_kw)
{
    const size_t at = shares->at;
    const bool exceeds_wish = budget_kw > self->totals.wanted_kw[at] + NEGLIGIBLE_KW;
    gp_car_demand *cars = GP_NEW(gp_car_demand, count);

    /* The dso may count on all of the budget, since load on one phase raises another's voltage. So
     * if the cars' wishes cannot add up to it, they get more than they wish. */
    for (int may_exceed = exceeds_wish; may_exceed <= 1; may_exceed++) {
        double left_kw = budget_kw;
        for (size_t i = 0; i < count; i++) {
            cars[i] = shares[i].demand;
            if (!may_exceed && !shares[i].generates)
                cars[i].most_kw = shares[i].wanted_kw;
        }
        gp_share_by_laxity(cars, count, budget_kw,
                           self->hub->brief->clock->step_s / GP_SECONDS_PER_HOUR);
        for (size_t i = 0; i < count; i++)
            left_kw -= cars[i].share_kw;
        if (left_kw <= NEGLIGIBLE_KW)
            break;
    }
    for (size_t i = 0; i < count; i++)
        if (!shares[i].generates && fabs(cars[i].share_kw - shares[i].planned_kw) > NEGLIGIBLE_KW)
            gp_schedule_table_set_power_now(self->schedules, shares[i].entry, cars[i].share_kw);
    free(cars);
}

static bool powers_fit(const double *kw, size_t count, size_t expected_count)
{
    for (size_t i = 0; i < count; i++)
        if (kw[i] < 0)
            return false;
    return count == expected_count;
}

bool gp_flexibility_apply(gp_flexibility *flexibility, const Gp__Redispatch *order)
{
    if (!powers_fit(order->charging_kw, order->n_charging_kw, flexibility->point_count) ||
        !powers_fit(order->generation_kw, order->n_generation_kw, flexibility->point_count))
        return false;

    const Gp__Flexibility *totals = gp_flexibility_measure(flexibility);
    const share *shares = flexibility->shares;
    for (size_t first = 0, end = 0; first < flexibility->share_count; first = end) {
        const size_t at = shares[first].at;
        const bool curtails = order->generation_kw[at] < totals->generation_kw[at] - NEGLIGIBLE_KW;

        for (; end < flexibility->share_count && shares[end].at == at; end++)
            if (shares[end].generates && curtails)
                gp_schedule_table_set_power_now(flexibility->schedules, shares[end].entry,
                                                shares[end].planned_kw * order->generation_kw[at] /
                                                    totals->generation_kw[at]);
        if (fabs(order->charging_kw[at] - totals->planned_kw[at]) > NEGLIGIBLE_KW)
            share_charging(flexibility, shares + first, end - first, order->charging_kw[at]);
    }
    return true;
}
