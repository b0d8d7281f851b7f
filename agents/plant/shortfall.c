#include "agents/plant/shortfall.h"

#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/uncertainty.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Each probe costs two solves. Cars that none of a step's probes explains count as the others do.
 */
enum { MOST_PROBES = 4 };
static const double SHORT_KWH = 0.01, NEGLIGIBLE_KWH = 1e-6;
static const double PROBE_TOLERANCE_PU = 1e-7, USAGE_TOLERANCE = 3e-3;
/* Schemes stop this many margins short of a limit, or sooner. */
static const double KEPT_MARGINS = 3;
/* A dso that only estimates the state also keeps a reserve: up to about 0.005 pu, or 5 %. */
static const double KEPT_MARGINS_WITH_RESERVE = 50;

typedef struct {
    uint32_t point;
    double lost_kwh, missing_kw;
} loss;

struct gp_shortfall {
    const gp_world *world;
    const gp_limit *limits;
    size_t limit_count;
    gp_flow *flow; /* for trials; NULL until energy is lost */
    gp_arena memory;
    loss *losses;
    double *room, *probed_room, *kw, *kvar, *kvar_per_kw, *usage;
    double *cost_kwh;         /* per limit, and one more for no limit */
    bool *was_only_just_held; /* per limit: with no charging, when it first cost energy */
    double lost_kwh, kept_margins;
};

gp_shortfall *gp_shortfall_new(const gp_world *world, const gp_limit *limits, size_t limit_count)
{
    gp_shortfall *self = GP_NEW(gp_shortfall, 1);

    *self = (gp_shortfall){ .world = world, .limits = limits, .limit_count = limit_count };
    self->kept_margins = gp_uncertainty_of(world->brief->settings).estimates
                             ? KEPT_MARGINS_WITH_RESERVE
                             : KEPT_MARGINS;
    self->losses = GP_ARENA_NEW(&self->memory, loss, world->brief->n_sockets);
    return self;
}

void gp_shortfall_free(gp_shortfall **shortfall)
{
    if (!*shortfall)
        return;
    gp_flow_free(&(*shortfall)->flow);
    gp_arena_free(&(*shortfall)->memory);
    free(*shortfall);
    *shortfall = NULL;
}

static void set_up_trials(gp_shortfall *self)
{
    const Gp__Brief *brief = self->world->brief;
    double **const per_point[] = { &self->kw, &self->kvar, &self->kvar_per_kw, &self->usage };

    self->flow = gp_flow_new(self->world->feeder, brief->points, brief->n_points);
    self->room = GP_ARENA_NEW(&self->memory, double, self->limit_count);
    self->probed_room = GP_ARENA_NEW(&self->memory, double, self->limit_count);
    self->cost_kwh = GP_ARENA_NEW(&self->memory, double, self->limit_count + 1);
    self->was_only_just_held = GP_ARENA_NEW(&self->memory, bool, self->limit_count + 1);
    for (size_t i = 0; i < GP_COUNT(per_point); i++)
        *per_point[i] = GP_ARENA_NEW(&self->memory, double, brief->n_points);
    for (size_t point = 0; point < brief->n_points; point++)
        self->kvar_per_kw[point] = self->world->kvar_per_kw;
}

static size_t list_losses(gp_shortfall *self)
{
    const gp_world *world = self->world;
    const double step_s = world->brief->clock->step_s, hours = step_s / GP_SECONDS_PER_HOUR;
    size_t count = 0;

    for (size_t i = 0; i < world->occupied_count; i++) {
        const gp_outlet *outlet = &world->outlets[world->occupied[i]];
        const gp_device *device = &world->devices[outlet->device];
        const double steps_left =
            gp_max(0, ceil((device->spec->departure_s - world->time_s) / step_s));
        const double beyond_reach_kwh =
            gp_device_needed_kwh(device) - device->spec->max_kw * steps_left * hours;
        if (!gp_is_car(device->spec->kind) || beyond_reach_kwh < NEGLIGIBLE_KWH)
            continue;

        /* What it would take in the next step is no more than it could have taken in this one. */
        const Gp__Plugged next = gp_device_describe(device, world->time_s, world->time_s + step_s);
        const double could_kw = next.tapering ? next.accepts_kw : next.max_kw;
        const double lost_kwh = gp_min(beyond_reach_kwh, could_kw * hours - outlet->energy_kwh);
        if (lost_kwh > NEGLIGIBLE_KWH)
            self->losses[count++] =
                (loss){ world->brief->sockets[world->occupied[i]]->point, lost_kwh,
                        gp_max(lost_kwh / hours, could_kw - outlet->energy_kwh / hours) };
    }
    return count;
}

static double spare(const gp_shortfall *self, size_t limit)
{
    return gp_max(0,
                  self->room[limit] - self->kept_margins * gp_limit_margin(&self->limits[limit]));
}

/* The limit that the car's missing power would break first; limit_count if there is none. */
static size_t probe(gp_shortfall *self, const loss *car)
{
    const size_t bytes = self->world->brief->n_points * sizeof(double);
    size_t first = self->limit_count;
    double least_share = 1, kw = 2 * car->missing_kw;
    gp_error error;

    gp_flow_set_tolerance(self->flow, PROBE_TOLERANCE_PU);
    do {
        kw /= 2;
        memcpy(self->kw, self->world->point_kw, bytes);
        memcpy(self->kvar, self->world->point_kvar, bytes);
        self->kw[car->point] += kw;
        self->kvar[car->point] += kw * self->world->kvar_per_kw;
    } while (!gp_flow_solve(self->flow, self->kw, self->kvar, &error) && kw > NEGLIGIBLE_KWH);

    if (kw <= NEGLIGIBLE_KWH)
        return first;
    gp_limits_find_room(self->flow, self->limits, self->limit_count, self->probed_room);
    for (size_t i = 0; i < self->limit_count; i++) {
        const double used = self->room[i] - self->probed_room[i];
        if (used <= 0 || spare(self, i) >= used)
            continue;
        /* Of the limits that are full, this picks the one that the car weighs on most. */
        const double share = (spare(self, i) + 0.01 * gp_limit_margin(&self->limits[i])) / used;
        if (share < least_share) {
            least_share = share;
            first = i;
        }
    }
    return first;
}

/* Moves the cars that this limit holds back to the end of the list, and returns their loss. */
static double take_cars(gp_shortfall *self, size_t limit, size_t probed, size_t *count)
{
    const uint32_t probed_point = self->losses[probed].point;
    double kwh = 0;

    gp_flow_set_tolerance(self->flow, USAGE_TOLERANCE);
    if (limit < self->limit_count)
        gp_limit_usage(self->flow, &self->limits[limit], self->kvar_per_kw, self->usage);
    for (size_t i = *count; i-- > 0;) {
        const loss car = self->losses[i];
        const bool is_held_back = limit < self->limit_count &&
                                  self->usage[car.point] > 0.01 * self->usage[probed_point] &&
                                  self->usage[car.point] * car.missing_kw > spare(self, limit);
        if (i == probed || is_held_back) {
            kwh += car.lost_kwh;
            self->losses[i] = self->losses[--*count];
        }
    }
    return kwh;
}

static bool is_only_just_held(gp_shortfall *self, size_t limit)
{
    const gp_limit *it = &self->limits[limit];
    gp_error error;

    gp_flow_set_tolerance(self->flow, PROBE_TOLERANCE_PU);
    for (size_t point = 0; point < self->world->brief->n_points; point++)
        self->kw[point] = gp_min(self->world->point_kw[point], 0);
    if (!gp_flow_solve(self->flow, self->kw, NULL, &error))
        return false;
    const double room = gp_limit_room(self->flow, it);
    return room >= 0 && room < gp_limit_allowance(it, self->world->brief->settings);
}

void gp_shortfall_note_step(gp_shortfall *shortfall)
{
    const gp_world *world = shortfall->world;
    size_t count = list_losses(shortfall), limits[MOST_PROBES], probes = 0;
    double explained_kwh[MOST_PROBES], lost_kwh = 0;

    if (count == 0)
        return;
    if (!shortfall->flow)
        set_up_trials(shortfall);
    gp_flow_set_loads(shortfall->flow, world->load_scale);
    if (gp_flow_tap_count(world->flow) > 0)
        gp_flow_set_taps(shortfall->flow, gp_flow_taps(world->flow));
    gp_limits_find_room(world->flow, shortfall->limits, shortfall->limit_count, shortfall->room);
    for (size_t i = 0; i < count; i++)
        lost_kwh += shortfall->losses[i].lost_kwh;

    for (; count > 0 && probes < MOST_PROBES; probes++) {
        size_t worst = 0;
        for (size_t i = 1; i < count; i++)
            worst = shortfall->losses[i].lost_kwh > shortfall->losses[worst].lost_kwh ? i : worst;
        limits[probes] = probe(shortfall, &shortfall->losses[worst]);
        explained_kwh[probes] = take_cars(shortfall, limits[probes], worst, &count);
    }
    for (size_t i = 0; i < probes; i++) {
        if (limits[i] < shortfall->limit_count && shortfall->cost_kwh[limits[i]] == 0)
            shortfall->was_only_just_held[limits[i]] = is_only_just_held(shortfall, limits[i]);
        shortfall->cost_kwh[limits[i]] +=
            lost_kwh * explained_kwh[i] / gp_sum(explained_kwh, probes);
    }
    shortfall->lost_kwh += lost_kwh;
}

void gp_shortfall_report(const gp_shortfall *shortfall)
{
    const gp_world *world = shortfall->world;
    const double *cost_kwh = shortfall->cost_kwh;
    size_t costliest = 0, short_count = 0;
    gp_buffer text = { 0 };

    for (size_t i = 0; i < world->brief->n_devices; i++) {
        const gp_device *device = &world->devices[i];
        short_count += gp_is_car(device->spec->kind) && device->spec->unplugs_s <= world->time_s &&
                       gp_device_needed_kwh(device) > SHORT_KWH;
    }
    if (short_count == 0 || shortfall->lost_kwh <= SHORT_KWH)
        return;
    for (size_t i = 1; i < shortfall->limit_count; i++)
        costliest = cost_kwh[i] > cost_kwh[costliest] ? i : costliest;

    const double unforced_kwh = cost_kwh[shortfall->limit_count];
    gp_buffer_printf(&text, "control cost the cars %.2f kWh", shortfall->lost_kwh);
    if (cost_kwh[costliest] > 0) {
        gp_buffer_add_text(&text, "; the limit that cost most is ");
        gp_limit_describe(world->feeder, &shortfall->limits[costliest], &text);
        gp_buffer_printf(&text, " (%.2f kWh%s)", cost_kwh[costliest],
                         shortfall->was_only_just_held[costliest]
                             ? ", and it is only just held with no charging"
                             : "");
    }
    if (unforced_kwh > SHORT_KWH)
        gp_buffer_printf(&text, "; %.2f kWh were withheld while the feeder had room", unforced_kwh);
    gp_journal_event(world->journal, world->brief->name, "cars_short", "%s", gp_buffer_text(&text));
    gp_buffer_free(&text);
}
