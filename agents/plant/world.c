#include "agents/plant/world.h"

#include "agents/plant/step_metrics.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/clock.h"
#include "common/protocol/settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static int compare_arrivals(const void *a, const void *b, void *devices)
{
    const uint32_t first = *(const uint32_t *)a, second = *(const uint32_t *)b;
    Gp__Device *const *specs = devices;
    if (specs[first]->arrival_s != specs[second]->arrival_s)
        return specs[first]->arrival_s < specs[second]->arrival_s ? -1 : 1;
    return first < second ? -1 : 1;
}

gp_world *gp_world_new(const Gp__Brief *brief, gp_journal *journal, gp_error *error)
{
    gp_feeder *feeder = gp_feeder_decode(brief->feeder.data, brief->feeder.len, error);
    if (!feeder)
        return NULL;

    gp_world *world = GP_NEW(gp_world, 1);
    world->brief = brief;
    world->journal = journal;
    world->feeder = feeder;
    world->flow = gp_flow_new(feeder, brief->points, brief->n_points);
    world->kvar_per_kw = gp_charger_kvar_per_kw(brief->settings);
    world->load_scale = GP_NEW(double, gp_feeder_load_count(feeder));
    world->profile_scale = GP_NEW(double, gp_feeder_profile_count(feeder));
    world->earlier_profile_scale = GP_NEW(double, gp_feeder_profile_count(feeder));
    world->point_kw = GP_NEW(double, brief->n_points);
    world->point_kvar = GP_NEW(double, brief->n_points);
    world->occupied = GP_NEW(uint32_t, brief->n_sockets);
    world->outlets = GP_NEW(gp_outlet, brief->n_sockets);
    for (size_t socket = 0; socket < brief->n_sockets; socket++)
        world->outlets[socket].device = -1;

    const double cv_soc = gp_setting_number(brief->settings, "chargers.cv_soc");
    world->devices = GP_NEW(gp_device, brief->n_devices);
    world->device_count = brief->n_devices;
    world->by_arrival = GP_NEW(uint32_t, brief->n_devices);
    for (uint32_t device = 0; device < brief->n_devices; device++) {
        world->devices[device] = gp_device_new(brief->devices[device], cv_soc);
        world->by_arrival[device] = device;
    }
    qsort_r(world->by_arrival, brief->n_devices, sizeof(uint32_t), compare_arrivals,
            brief->devices);
    world->metrics = gp_step_metrics_new(world);
    return world;
}

void gp_world_free(gp_world **world)
{
    gp_world *self = *world;
    if (!self)
        return;
    gp_step_metrics_free(&self->metrics);
    gp_flow_free(&self->flow);
    gp_feeder_free(&self->feeder);
    free(self->devices);
    free(self->outlets);
    free(self->occupied);
    free(self->load_scale);
    free(self->profile_scale);
    free(self->earlier_profile_scale);
    free(self->point_kw);
    free(self->point_kvar);
    free(self->by_arrival);
    free(self);
    *world = NULL;
}

static void log_account(gp_world *world, uint32_t number)
{
    const gp_device *device = &world->devices[number];
    const double end_s =
        gp_device_is_full(device) ? world->time_s : gp_min(world->time_s, device->spec->unplugs_s);
    Gp__DeviceRow row = GP__DEVICE_ROW__INIT;

    row.device = number;
    row.delivered_kwh = device->delivered_kwh;
    row.charging_s = end_s - gp_max(device->spec->arrival_s, 0);
    gp_journal_add(world->journal, &row.base);
}

static bool has_left(const gp_world *world, const Gp__Device *spec)
{
    return gp_clock_step_from(world->brief->clock, spec->unplugs_s) <= world->step;
}

/* A full device draws no more, so from here on it counts as gone. */
static void apply_departures(gp_world *world)
{
    size_t kept = 0;
    for (size_t i = 0; i < world->occupied_count; i++) {
        gp_outlet *outlet = &world->outlets[world->occupied[i]];
        const gp_device *device = &world->devices[outlet->device];
        const bool full = gp_device_is_full(device);

        if (outlet->real || (!full && !has_left(world, device->spec))) {
            world->occupied[kept++] = world->occupied[i];
            continue;
        }
        log_account(world, (uint32_t)outlet->device);
        outlet->has_news |= !full && device->spec->unplugs_s < device->spec->departure_s;
        outlet->device = -1;
        outlet->power_kw = outlet->shed_kw = 0;
        outlet->is_shed = false;
    }
    world->occupied_count = kept;
}

static void apply_arrivals(gp_world *world)
{
    for (; world->arrived_count < world->brief->n_devices; world->arrived_count++) {
        const uint32_t number = world->by_arrival[world->arrived_count];
        const Gp__Device *spec = world->brief->devices[number];
        gp_outlet *outlet = &world->outlets[spec->socket];

        if (gp_clock_step_from(world->brief->clock, spec->arrival_s) > world->step)
            break;
        if (has_left(world, spec) || gp_device_is_full(&world->devices[number]) ||
            outlet->device >= 0) {
            log_account(world, number);
            continue;
        }
        /* The hardware gives its socket one step to speak before it applies the fallback. */
        outlet->device = (int)number;
        outlet->setpoint_kw = 0;
        outlet->until_s = world->step_end_s;
        outlet->has_news = true;
        world->occupied[world->occupied_count++] = spec->socket;
    }
}

static void apply_base_load(gp_world *world)
{
    const size_t bytes = gp_feeder_profile_count(world->feeder) * sizeof(double);

    gp_feeder_profiles_at(world->feeder, world->time_s, world->profile_scale);
    if (world->step > 0 && memcmp(world->profile_scale, world->earlier_profile_scale, bytes) == 0)
        return;
    memcpy(world->earlier_profile_scale, world->profile_scale, bytes);
    gp_feeder_loads_at(world->feeder, world->time_s, world->load_scale);
    gp_flow_set_loads(world->flow, world->load_scale);
}

static void add_to_point(gp_world *world, uint32_t socket)
{
    const uint32_t point = world->brief->sockets[socket]->point;
    const double kw = world->outlets[socket].power_kw;

    world->point_kw[point] += kw;
    world->point_kvar[point] += world->kvar_per_kw * gp_max(kw, 0);
}

static void gather_power(gp_world *world)
{
    memset(world->point_kw, 0, world->brief->n_points * sizeof(double));
    memset(world->point_kvar, 0, world->brief->n_points * sizeof(double));
    for (size_t i = 0; i < world->occupied_count; i++) {
        gp_outlet *outlet = &world->outlets[world->occupied[i]];
        if (outlet->real)
            continue;
        /* Half a step's grace keeps rounding out of the comparison: expiries fall on steps. */
        const bool expired = world->step_end_s - world->brief->clock->step_s / 2 > outlet->until_s;

        outlet->power_kw = outlet->is_shed ? 0
                                           : gp_device_power_kw(&world->devices[outlet->device],
                                                                expired ? outlet->fallback_kw
                                                                        : outlet->setpoint_kw,
                                                                world->time_s, world->step_end_s);
        add_to_point(world, world->occupied[i]);
    }
    /* A real charger draws what it draws, even with a car that is full or unknown. */
    for (size_t i = 0; i < world->brief->n_chargers; i++) {
        const uint32_t socket = world->brief->chargers[i]->socket_index;
        world->outlets[socket].power_kw = world->outlets[socket].real->kw;
        add_to_point(world, socket);
    }
}

static bool solve(gp_world *world, bool moves_taps, gp_error *error)
{
    gp_error cause;

    gather_power(world);
    world->is_solved = (moves_taps ? gp_flow_regulate : gp_flow_solve)(world->flow, world->point_kw,
                                                                       world->point_kvar, &cause);
    return world->is_solved ||
           gp_fail(error, GP_NOWHERE, "step %u (%s), with %.1f kW at the sockets: %s", world->step,
                   gp_clock_label(world->brief->clock, world->time_s).text,
                   gp_sum(world->point_kw, world->brief->n_points), cause.message);
}

bool gp_world_open(gp_world *world, uint32_t step, gp_error *error)
{
    world->step = step;
    world->time_s = step * world->brief->clock->step_s;
    world->step_end_s = (step + 1) * world->brief->clock->step_s;
    apply_departures(world);
    apply_arrivals(world);
    apply_base_load(world);
    return solve(world, true, error);
}

void gp_world_actuate(gp_world *world, size_t socket, const Gp__Actuation *actuation)
{
    gp_outlet *outlet = &world->outlets[socket];
    const bool was_current = outlet->until_s >= world->step_end_s;

    if (!was_current || outlet->setpoint_kw != actuation->setpoint_kw ||
        actuation->until_s < world->step_end_s)
        world->is_solved = false;
    outlet->setpoint_kw = actuation->setpoint_kw;
    outlet->until_s = actuation->until_s;
    outlet->fallback_kw = actuation->fallback_kw;
    outlet->has_news |= actuation->has_news;
}

uint32_t gp_world_add_device(gp_world *world, const Gp__Device *spec)
{
    world->devices = gp_resize(world->devices, world->device_count + 1, sizeof(gp_device));
    world->devices[world->device_count] = gp_device_new(spec, 1);
    return (uint32_t)world->device_count++;
}

void gp_world_replace_device(gp_world *world, uint32_t socket, int device)
{
    size_t kept = 0;

    for (size_t i = 0; i < world->occupied_count; i++)
        if (world->occupied[i] != socket)
            world->occupied[kept++] = world->occupied[i];
    if (device >= 0)
        world->occupied[kept++] = socket;
    world->occupied_count = kept;
    world->outlets[socket].device = device;
    world->outlets[socket].has_news = true;
}

const gp_device *gp_world_shown_device(const gp_world *world, size_t socket, uint32_t *number)
{
    const gp_outlet *outlet = &world->outlets[socket];

    if (outlet->real && !outlet->real->shows_car) {
        *number = outlet->real->load_number;
        return outlet->real->load;
    }
    *number = (uint32_t)outlet->device;
    return outlet->device >= 0 ? &world->devices[outlet->device] : NULL;
}

void gp_world_shed(gp_world *world, size_t socket, bool sheds)
{
    gp_outlet *outlet = &world->outlets[socket];

    /* Its plan is to hear of the energy that it misses, in every step that it does. */
    outlet->has_news |= sheds || outlet->is_shed;
    if (sheds == outlet->is_shed)
        return;
    outlet->is_shed = sheds;
    outlet->shed_kw = sheds ? gp_max(outlet->power_kw, 0) : 0;
    world->is_solved = false;
}

bool gp_world_solve(gp_world *world, gp_error *error)
{
    return world->is_solved || solve(world, false, error);
}

bool gp_world_advance(gp_world *world, double to_s, gp_error *error)
{
    to_s = gp_min(to_s, world->step_end_s);
    if (to_s <= world->time_s)
        return true;
    if (!gp_world_solve(world, error))
        return false;

    gp_step_metrics_accrue(world->metrics, to_s - world->time_s);
    for (size_t i = 0; i < world->occupied_count; i++) {
        gp_outlet *outlet = &world->outlets[world->occupied[i]];
        const double kwh = outlet->power_kw * (to_s - world->time_s) / GP_SECONDS_PER_HOUR;
        if (outlet->real)
            outlet->real->uncredited_kwh += kwh;
        else
            gp_device_advance(&world->devices[outlet->device], outlet->power_kw, world->time_s,
                              to_s);
        outlet->energy_kwh += kwh;
    }
    world->time_s = to_s;
    return true;
}

bool gp_world_close(gp_world *world, gp_error *error)
{
    if (!gp_world_advance(world, world->step_end_s, error))
        return false;
    gp_step_metrics_close_step(world->metrics);
    for (size_t i = 0; i < world->occupied_count; i++)
        world->outlets[world->occupied[i]].energy_kwh = 0;
    return true;
}

void gp_world_end(gp_world *world)
{
    gp_step_metrics_end_run(world->metrics);
    for (size_t i = 0; i < world->occupied_count; i++)
        if (!world->outlets[world->occupied[i]].real)
            log_account(world, (uint32_t)world->outlets[world->occupied[i]].device);
}
