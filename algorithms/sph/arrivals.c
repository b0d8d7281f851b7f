#include "algorithms/sph/arrivals.h"

#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/clock.h"

#include <math.h>
#include <stdlib.h>

/* With fewer recent cars than this, each is expected at several times. */
enum { LEAST_EXPECTED = 24, LARGE_PRIME = 1000003 };
/* The rate fades over this many spans, and is never taken from less than this much of one. */
static const double FADING_SPANS = 1.5, LEAST_SPANS = 0.1;
/* Room kept in vain costs more than room that is missed. So only this share of the cars is
 * expected, and half of that if no more than FEW_CARS have come. */
static const double EXPECTED_SHARE = 0.8, FEW_CARS = 3;
/* A crowd may be all that there is, so beyond a few cars no more than this share is expected. */
static const double MOST_SHARE = 0.5;
static const double LAST_QUANTILE = 0.95; /* of the times at which they come */
static const double GOLDEN_SHARE = 0.6180339887498949;

typedef struct {
    double arrival_s, stay_s, energy_kwh, max_kw;
    uint32_t point;
} visit;

struct gp_arrivals {
    const Gp__Clock *clock;
    double span_s;
    double noted_s; /* of the latest arrival so far */
    visit *visits;  /* of the last two spans */
    size_t count;
};

gp_arrivals *gp_arrivals_new(const Gp__Brief *brief, double span_s)
{
    gp_arrivals *self = GP_NEW(gp_arrivals, 1);

    self->clock = brief->clock;
    self->span_s = span_s;
    return self;
}

void gp_arrivals_free(gp_arrivals **arrivals)
{
    if (!*arrivals)
        return;
    free((*arrivals)->visits);
    free(*arrivals);
    *arrivals = NULL;
}

/* Cars that were there when the run began say nothing about the rate of arrivals. */
void gp_arrivals_note(gp_arrivals *arrivals, const gp_schedule_table *schedules, uint32_t step)
{
    const double since_s = step * arrivals->clock->step_s - 2 * arrivals->span_s;
    const double noted_s = gp_max(arrivals->noted_s, since_s);
    size_t kept = 0;

    if (arrivals->span_s == 0)
        return;
    for (size_t i = 0; i < arrivals->count; i++)
        if (arrivals->visits[i].arrival_s > since_s)
            arrivals->visits[kept++] = arrivals->visits[i];
    arrivals->count = kept;
    for (size_t i = 0; i < gp_schedule_table_count(schedules); i++) {
        const gp_scheduled_device *entry = gp_schedule_table_entry(schedules, i);
        const Gp__Device *device = entry->device;
        if (device->arrival_s <= noted_s || device->max_kw <= 0 || device->energy_kwh <= 0)
            continue;
        arrivals->noted_s = gp_max(arrivals->noted_s, device->arrival_s);
        *GP_APPEND(arrivals->visits, arrivals->count) =
            (visit){ device->arrival_s, device->departure_s - device->arrival_s, device->energy_kwh,
                     device->max_kw, entry->point };
    }
}

static void expect(const gp_arrivals *self, gp_problem *problem, const visit *like,
                   double arrival_s, double share)
{
    const uint32_t first_step = gp_clock_step_from(self->clock, arrival_s);
    gp_car car = { .point = like->point,
                   .first_step =
                       first_step > problem->first_step ? first_step : problem->first_step + 1,
                   .end_step = gp_clock_step_from(self->clock, arrival_s + like->stay_s),
                   .max_kw = share * like->max_kw,
                   .energy_kwh = share * like->energy_kwh };

    if (car.first_step >= car.end_step)
        return;
    /* Only the part of its stay that lies within the run counts. */
    car.energy_kwh *=
        gp_min(1, (car.end_step - car.first_step) * self->clock->step_s / like->stay_s);
    gp_car_charge_evenly(gp_problem_add(problem, car));
}

static bool is_recent(const gp_arrivals *self, const visit *it, double now_s)
{
    return it->arrival_s > now_s - self->span_s;
}

/* Each expected car takes its need and stay from one visit, and its place from another. */
void gp_arrivals_expect(const gp_arrivals *arrivals, gp_problem *problem)
{
    const double now_s = problem->first_step * arrivals->clock->step_s, span_s = arrivals->span_s;
    size_t recent = 0, lender = 0;

    for (size_t i = 0; i < arrivals->count; i++)
        recent += is_recent(arrivals, &arrivals->visits[i], now_s);
    if (recent == 0)
        return;

    const size_t copies = (LEAST_EXPECTED + recent - 1) / recent;
    const double fading_s = FADING_SPANS * span_s;
    const double trust = EXPECTED_SHARE * (double)recent / ((double)recent + FEW_CARS);
    const double at_this_rate =
        (double)recent * fading_s / gp_clip(now_s, LEAST_SPANS * span_s, span_s);
    const double most = gp_max(LEAST_EXPECTED, MOST_SHARE * (double)recent);
    const double share = gp_min(trust * at_this_rate, most) / (double)(recent * copies);
    double offset = 0.5;

    for (size_t i = 0; i < arrivals->count; i++) {
        visit like = arrivals->visits[i];
        if (!is_recent(arrivals, &like, now_s))
            continue;
        for (size_t copy = 0; copy < copies; copy++) {
            const double quantile = LAST_QUANTILE * ((double)copy + offset) / (double)copies;
            like.point = arrivals->visits[lender].point;
            lender = (lender + LARGE_PRIME) % arrivals->count;
            expect(arrivals, problem, &like, now_s - fading_s * log(1 - quantile), share);
        }
        offset = fmod(offset + GOLDEN_SHARE, 1);
    }
}
