#include "agents/plant/meters.h"

#include "agents/plant/measuring.h"
#include "common/base/numbers.h"
#include "common/protocol/clock.h"
#include "common/protocol/uncertainty.h"

#include <math.h>
#include <stdlib.h>

typedef struct {
    uint32_t *numbers;
    size_t count;
} agent_list;

struct gp_meters {
    gp_agent *plant;
    gp_world *world;
    gp_measuring *measuring;
    gp_wait *answers;
    int first_socket; /* a peer */
    bool reads_idle_sockets, reads_angle, looks_ahead, plans_need_telemetry;
    unsigned acting_roles;
    int *aggregator_of;  /* per socket: a peer */
    agent_list *noticed; /* per peer below first_socket */
    int *first_device;   /* per socket, and then next_device: its devices in order of arrival */
    int *next_device;
};

static void find_aggregators(gp_meters *meters)
{
    const Gp__Brief *brief = meters->plant->brief;
    gp_names hubs = { 0 };

    for (int peer = 0; peer < meters->first_socket; peer++)
        gp_names_add(&hubs, brief->peers[peer]->name);
    for (size_t socket = 0; socket < brief->n_sockets; socket++)
        meters->aggregator_of[socket] = gp_names_find(&hubs, brief->sockets[socket]->aggregator);
    gp_names_free(&hubs);
}

static void chain_devices(gp_meters *meters)
{
    const Gp__Brief *brief = meters->plant->brief;

    for (size_t socket = 0; socket < brief->n_sockets; socket++)
        meters->first_device[socket] = -1;
    for (size_t i = brief->n_devices; i-- > 0;) {
        const uint32_t device = meters->world->by_arrival[i],
                       socket = brief->devices[device]->socket;
        meters->next_device[device] = meters->first_device[socket];
        meters->first_device[socket] = (int)device;
        meters->world->outlets[socket].has_news = meters->looks_ahead;
    }
}

gp_meters *gp_meters_new(gp_agent *plant, gp_world *world, gp_wait *answers)
{
    const Gp__Brief *brief = plant->brief;
    const gp_algorithm *const *layers = plant->host->control.layers, *plan = layers[GP_PLAN_LAYER];
    const gp_uncertainty uncertainty = gp_uncertainty_of(brief->settings);
    gp_meters *meters = GP_NEW(gp_meters, 1);

    meters->plant = plant;
    meters->world = world;
    meters->measuring = gp_measuring_new(world);
    meters->answers = answers;
    meters->first_socket = (int)(brief->n_peers - brief->n_sockets);
    meters->looks_ahead = !uncertainty.hides_arrivals && plan && plan->looks_ahead &&
                          plan->looks_ahead(brief->settings);
    meters->plans_need_telemetry =
        uncertainty.estimates || uncertainty.hides_arrivals || brief->n_chargers > 0 ||
        gp_flow_tap_count(world->flow) > 0 ||
        gp_setting_number_or(brief->settings, "feeder.model_error_pct", 0) != 0;
    for (int layer = GP_REGULATOR_LAYER; layer < GP_LAYER_COUNT; layer++) {
        if (!layers[layer])
            continue;
        meters->reads_idle_sockets |= layers[layer]->reads_idle_sockets;
        meters->reads_angle |=
            layers[layer]->history && layers[layer]->history(brief->settings).angle;
        meters->acting_roles |= (layers[layer]->dso ? GP_FOR(DSO) : 0) |
                                (layers[layer]->microgrid ? GP_FOR(MICROGRID) : 0);
    }
    meters->aggregator_of = GP_NEW(int, brief->n_sockets);
    meters->noticed = GP_NEW(agent_list, meters->first_socket);
    meters->first_device = GP_NEW(int, brief->n_sockets);
    meters->next_device = GP_NEW(int, brief->n_devices);
    find_aggregators(meters);
    chain_devices(meters);
    return meters;
}

void gp_meters_free(gp_meters **meters)
{
    gp_meters *self = *meters;
    if (!self)
        return;
    for (int peer = 0; peer < self->first_socket; peer++)
        free(self->noticed[peer].numbers);
    gp_measuring_free(&self->measuring);
    free(self->noticed);
    free(self->aggregator_of);
    free(self->first_device);
    free(self->next_device);
    free(self);
    *meters = NULL;
}

int gp_meters_socket_of(const gp_meters *meters, int peer)
{
    return peer >= meters->first_socket ? peer - meters->first_socket : -1;
}

static void ask(gp_meters *meters, int peer, const ProtobufCMessage *body)
{
    gp_post_send(meters->plant->post, peer, 0, body);
    gp_wait_for(meters->answers, peer);
}

static void add_booking(const gp_device *device, uint32_t number, Gp__Notice *notice,
                        gp_arena *arena)
{
    Gp__Notice__Booking *booking = GP_ARENA_NEW(arena, Gp__Notice__Booking, 1);

    gp__notice__booking__init(booking);
    booking->number = number;
    booking->device = gp_arena_copy(arena, device->spec, 1, sizeof *device->spec);
    booking->device->unplugs_s = device->spec->departure_s; /* nobody knows before it happens */
    booking->needed_kwh = gp_device_needed_kwh(device);
    booking->stored_kwh = device->stored_kwh;
    *GP_APPEND(notice->bookings, notice->n_bookings) = booking;
}

static void send_notice(gp_meters *meters, size_t socket)
{
    const gp_world *world = meters->world;
    const Gp__Brief *brief = world->brief;
    Gp__Notice notice = GP__NOTICE__INIT;
    gp_arena arena = { 0 };
    uint32_t number;
    const gp_device *plugged = gp_world_shown_device(world, socket, &number);

    if (plugged)
        add_booking(plugged, number, &notice, &arena);
    for (int device = meters->looks_ahead ? meters->first_device[socket] : -1; device >= 0;
         device = meters->next_device[device])
        if (gp_clock_step_from(brief->clock, brief->devices[device]->arrival_s) > world->step)
            add_booking(&world->devices[device], (uint32_t)device, &notice, &arena);
    gp_post_send(meters->plant->post, meters->first_socket + (int)socket, 0, &notice.base);
    free(notice.bookings);
    gp_arena_free(&arena);
}

void gp_meters_begin_plan(gp_meters *meters)
{
    const Gp__Brief *brief = meters->plant->brief;
    const gp_algorithm *plan = meters->plant->host->control.layers[GP_PLAN_LAYER];

    for (size_t socket = 0; socket < brief->n_sockets; socket++) {
        if (!meters->world->outlets[socket].has_news || meters->aggregator_of[socket] < 0)
            continue;
        agent_list *noticed = &meters->noticed[meters->aggregator_of[socket]];
        *GP_APPEND(noticed->numbers, noticed->count) =
            brief->peers[meters->first_socket + socket]->number;
        meters->world->outlets[socket].has_news = false;
        send_notice(meters, socket);
    }
    for (int peer = 0; peer < meters->first_socket; peer++) {
        const Gp__Role role = brief->peers[peer]->role;
        if (role != GP__ROLE__ROLE_AGGREGATOR && !(role == GP__ROLE__ROLE_DSO && plan->dso))
            continue;
        Gp__Tick tick = GP__TICK__INIT;
        Gp__Telemetry telemetry;
        if (role == GP__ROLE__ROLE_DSO && meters->plans_need_telemetry) {
            telemetry = gp_measure_feeder(meters->measuring);
            tick.telemetry = &telemetry;
        }
        tick.phase = GP__TICK__PHASE__PLAN;
        tick.noticed = meters->noticed[peer].numbers;
        tick.n_noticed = meters->noticed[peer].count;
        ask(meters, peer, &tick.base);
        meters->noticed[peer].count = 0;
    }
}

static void send_reading(gp_meters *meters, size_t socket)
{
    const gp_world *world = meters->world;
    const gp_outlet *outlet = &world->outlets[socket];
    const int node = gp_flow_point_node(world->flow, (int)world->brief->sockets[socket]->point);
    Gp__Reading reading = GP__READING__INIT;
    Gp__Plugged plugged;
    uint32_t number;
    const gp_device *device = gp_world_shown_device(world, socket, &number);

    reading.vm_pu = gp_measure_voltage(meters->measuring, world->brief->sockets[socket]->point);
    if (meters->reads_angle)
        reading.va_deg = gp_flow_va_deg(world->flow, node);
    reading.drawn_kw = outlet->power_kw;
    /* Only the gateway can tell a real meter's noise and lag from disobedience, and it shows that
     * as a load. The dso's own meters still see the excess. */
    if (outlet->real && !outlet->real->load)
        reading.drawn_kw = device ? gp_min(outlet->power_kw, outlet->setpoint_kw) : 0;
    if (device) {
        plugged = gp_device_describe(device, world->time_s, world->step_end_s);
        plugged.device = number;
        plugged.never_pauses = outlet->real && outlet->real->never_pauses;
        reading.plugged = &plugged;
    }
    ask(meters, meters->first_socket + (int)socket, &reading.base);
}

void gp_meters_begin_act(gp_meters *meters)
{
    const gp_world *world = meters->world;

    for (int peer = 0; peer < meters->first_socket; peer++) {
        const Gp__Role role = world->brief->peers[peer]->role;
        if (!(meters->acting_roles >> role & 1))
            continue;
        Gp__Tick tick = GP__TICK__INIT;
        Gp__Telemetry telemetry;
        if (role == GP__ROLE__ROLE_DSO) {
            telemetry = gp_measure_feeder(meters->measuring);
            tick.telemetry = &telemetry;
        }
        ask(meters, peer, &tick.base);
    }
    if (meters->reads_idle_sockets) {
        for (size_t socket = 0; socket < world->brief->n_sockets; socket++)
            send_reading(meters, socket);
        return;
    }
    for (size_t i = 0; i < world->occupied_count; i++)
        if (!world->outlets[world->occupied[i]].real)
            send_reading(meters, world->occupied[i]);
    for (size_t i = 0; i < world->brief->n_chargers; i++) {
        const uint32_t socket = world->brief->chargers[i]->socket_index;
        if (world->outlets[socket].real->shows_car || world->outlets[socket].real->load)
            send_reading(meters, socket);
    }
}
