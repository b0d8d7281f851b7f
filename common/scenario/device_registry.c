#include "common/scenario/device_registry.h"

#include "common/base/numbers.h"
#include "common/base/words.h"
#include "common/device/kinds.h"
#include "common/protocol/clock.h"
#include "common/scenario/stays.h"

#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PHASE_CHOICES = 4, MOST_SUGGESTIONS = 50 };

typedef struct {
    Gp__Role role;
    uint32_t socket; /* its number, if it is one */
    gp_place place;
} agent;

struct gp_device_registry {
    gp_names agent_names, device_ids;
    agent *agents;
    gp_located_device *stays; /* by the numbers of device_ids */
    size_t stay_count;
    uint32_t *point_of; /* by bus and phase: a point's number plus one, or 0 */
    size_t dropped_count, cut_count;
    gp_names unconnected; /* patterns for the agents that faulty rows would have added */
    bool warned_of_phases;
};

static const char *bus_name(const gp_loader *loader, int bus)
{
    const gp_feeder *feeder = loader->scenario->feeder;
    return feeder ? gp_feeder_bus_name(feeder, bus) : loader->line_buses.names[bus];
}

static size_t bus_count(const gp_loader *loader)
{
    const gp_feeder *feeder = loader->scenario->feeder;
    return feeder ? gp_feeder_bus_count(feeder) : loader->line_buses.count;
}

static const char *nearest_bus(const gp_loader *loader, const char *name)
{
    const char **names = GP_NEW(const char *, bus_count(loader));
    for (size_t bus = 0; bus < bus_count(loader); bus++)
        names[bus] = bus_name(loader, (int)bus);
    const char *nearest = gp_nearest_name(name, names, bus_count(loader));
    free(names);
    return nearest;
}

int gp_sheet_bus(gp_sheet *sheet, int column)
{
    const gp_loader *loader = sheet->loader;
    const gp_feeder *feeder = loader->scenario->feeder;
    const char *name = gp_sheet_bus_name(sheet, column);
    if (!name || bus_count(loader) == 0)
        return -1;

    const int bus =
        feeder ? gp_feeder_find_bus(feeder, name) : gp_names_find(&loader->line_buses, name);
    if (bus < 0) {
        const bool shown = sheet->lenient ? sheet->row < MOST_SUGGESTIONS
                                          : loader->faults->error_count < MOST_SUGGESTIONS;
        const char *nearest = shown ? nearest_bus(loader, name) : NULL;
        gp_sheet_fault(sheet, column, "is not a bus of the feeder; name one that is, such as %s",
                       GP_SHOW(nearest ? nearest : bus_name(loader, (int)bus_count(loader) - 1)));
    }
    return bus;
}

static const char *role_name(Gp__Role role)
{
    return role == GP__ROLE__ROLE_SOCKET      ? "a socket"
           : role == GP__ROLE__ROLE_MICROGRID ? "a microgrid"
           : role == GP__ROLE__ROLE_GATEWAY   ? "the gateway to real chargers"
                                              : "an aggregator";
}

static agent *add_agent(struct gp_device_registry *registry, const char *name, Gp__Role role,
                        gp_place place)
{
    size_t count = registry->agent_names.count;
    const size_t number = (size_t)gp_names_add(&registry->agent_names, name);
    if (number == count)
        *GP_APPEND(registry->agents, count) = (agent){ .role = role, .place = place };
    return &registry->agents[number];
}

static bool claim_name(gp_loader *loader, const char *name, Gp__Role role, gp_place place)
{
    if (!gp_is_name(name))
        return gp_fault(loader->faults, place,
                        "\"%s\" is over %d bytes, too long a name for %s; give it a shorter one",
                        GP_SHOW(name), GP_LONGEST_NAME, role_name(role));
    const agent *holder = add_agent(loader->device_registry, name, role, place);
    if (holder->role == role)
        return true;
    if (!holder->place.file)
        return gp_fault(loader->faults, place, "the name \"%s\" is reserved; give %s another", name,
                        role_name(role));
    return gp_fault(loader->faults, place,
                    "\"%s\" names %s here and %s at %s:%d; give each agent a name of its own", name,
                    role_name(role), role_name(holder->role), holder->place.file,
                    holder->place.line);
}

void gp_device_registry_open(gp_loader *loader)
{
    struct gp_device_registry *registry = GP_NEW(struct gp_device_registry, 1);
    add_agent(registry, "plant", GP__ROLE__ROLE_PLANT, GP_NOWHERE);
    add_agent(registry, "dso", GP__ROLE__ROLE_DSO, GP_NOWHERE);
    add_agent(registry, "recorder", GP__ROLE__ROLE_RECORDER, GP_NOWHERE);
    add_agent(registry, "operator", GP__ROLE__ROLE_OPERATOR, GP_NOWHERE);
    registry->point_of = GP_NEW(uint32_t, PHASE_CHOICES * bus_count(loader));
    loader->device_registry = registry;
}

void gp_device_registry_close(gp_loader *loader)
{
    struct gp_device_registry *registry = loader->device_registry;
    gp_names_free(&registry->agent_names);
    gp_names_free(&registry->device_ids);
    gp_names_free(&registry->unconnected);
    free(registry->agents);
    free(registry->stays);
    free(registry->point_of);
    free(registry);
    loader->device_registry = NULL;
}

static bool check_phase(gp_loader *loader, gp_connection *connection, gp_place place)
{
    const gp_feeder *feeder = loader->scenario->feeder;
    if (!feeder || connection->phase == 0)
        return true;
    if (!gp_feeder_is_balanced(feeder))
        return gp_feeder_find_node(feeder, connection->bus, connection->phase) >= 0 ||
               gp_fault(loader->faults, place, "bus %s has no phase %d; give one that it has",
                        GP_SHOW(bus_name(loader, connection->bus)), connection->phase);

    if (!loader->device_registry->warned_of_phases)
        gp_warn(loader->faults, place,
                "phases are ignored, since this feeder is balanced; use an OpenDSS model to see "
                "their effect");
    loader->device_registry->warned_of_phases = true;
    connection->phase = 0;
    return true;
}

static uint32_t point_of(gp_loader *loader, gp_connection connection)
{
    gp_scenario *scenario = loader->scenario;
    uint32_t *known = &loader->device_registry
                           ->point_of[PHASE_CHOICES * (size_t)connection.bus + connection.phase];

    if (*known == 0) {
        Gp__Point *point = GP_ARENA_NEW(loader->memory, Gp__Point, 1);
        gp__point__init(point);
        point->bus = (uint32_t)connection.bus;
        point->phase = (uint32_t)connection.phase;
        *GP_APPEND(scenario->points, scenario->point_count) = point;
        *known = (uint32_t)scenario->point_count;
    }
    return *known - 1;
}

static char *listed_name(gp_names *names, const char *name)
{
    const int number = gp_names_add(names, name);
    return (char *)names->names[number];
}

static bool add_socket(gp_loader *loader, gp_connection connection, gp_place place)
{
    gp_scenario *scenario = loader->scenario;
    if (!claim_name(loader, connection.microgrid, GP__ROLE__ROLE_MICROGRID, place) ||
        !claim_name(loader, connection.aggregator, GP__ROLE__ROLE_AGGREGATOR, place) ||
        !claim_name(loader, connection.socket, GP__ROLE__ROLE_SOCKET, place))
        return false;

    Gp__Socket *socket = GP_ARENA_NEW(loader->memory, Gp__Socket, 1);
    gp__socket__init(socket);
    socket->name = gp_arena_strdup(loader->memory, connection.socket);
    socket->point = point_of(loader, connection);
    socket->microgrid = listed_name(&scenario->microgrids, connection.microgrid);
    socket->aggregator = listed_name(&scenario->aggregators, connection.aggregator);
    loader->device_registry
        ->agents[gp_names_find(&loader->device_registry->agent_names, connection.socket)]
        .socket = (uint32_t)scenario->socket_count;
    *GP_APPEND(scenario->sockets, scenario->socket_count) = socket;
    return true;
}

static bool check_same_seat(gp_loader *loader, const agent *known, gp_connection connection,
                            gp_place place)
{
    const Gp__Socket *socket = loader->scenario->sockets[known->socket];
    const Gp__Point *point = loader->scenario->points[socket->point];
    static const char *const phases[] = { "all", "1", "2", "3" };
    const char *const facts[][3] = {
        { "bus", bus_name(loader, connection.bus), bus_name(loader, (int)point->bus) },
        { "phase", phases[connection.phase], phases[point->phase] },
        { "microgrid", connection.microgrid, socket->microgrid },
        { "aggregator", connection.aggregator, socket->aggregator },
    };

    for (size_t i = 0; i < GP_COUNT(facts); i++)
        if (strcmp(facts[i][1], facts[i][2]) != 0)
            return gp_fault(loader->faults, place,
                            "socket %s has %s %s here and %s at %s:%d; give it the same in every "
                            "row, or use two sockets",
                            connection.socket, facts[i][0], GP_SHOW(facts[i][1]),
                            GP_SHOW(facts[i][2]), known->place.file, known->place.line);
    return true;
}

/* The socket's number, or -1. */
static int take_socket(gp_loader *loader, gp_connection connection, gp_place place)
{
    struct gp_device_registry *registry = loader->device_registry;
    if (!check_phase(loader, &connection, place))
        return -1;
    if (gp_device_registry_role(loader, connection.socket) != GP__ROLE__ROLE_SOCKET)
        return add_socket(loader, connection, place) ? (int)loader->scenario->socket_count - 1 : -1;

    const agent *known =
        &registry->agents[gp_names_find(&registry->agent_names, connection.socket)];
    return check_same_seat(loader, known, connection, place) ? (int)known->socket : -1;
}

static bool claim_id(gp_loader *loader, const char *id, gp_place place)
{
    struct gp_device_registry *registry = loader->device_registry;
    if (registry->stay_count == GP_MOST_DEVICES)
        return gp_fault(loader->faults, place, "there are over %d devices; use fewer",
                        GP_MOST_DEVICES);
    const size_t number = (size_t)gp_names_add(&registry->device_ids, id);
    if (number < registry->stay_count) {
        const gp_place first = registry->stays[number].place;
        return gp_fault(loader->faults, place,
                        "id \"%s\" is also at %s:%d; give each device its own", id, first.file,
                        first.line);
    }
    *GP_APPEND(registry->stays, registry->stay_count) = (gp_located_device){ .place = place };
    return true;
}

/* A charger can signal no less than 6 A (IEC 61851-1), on each phase that the car uses. Only on an
 * unbalanced low-voltage feeder does the model say that it uses three. */
static void set_three_phase_minimum(const gp_scenario *scenario, gp_connection connection,
                                    Gp__Device *car)
{
    const double least_a = 6, highest_kv = 1;
    const gp_feeder *feeder = scenario->feeder;
    const Gp__Setting *given = gp_setting_find(scenario->settings, "chargers.min_kw");

    if (!gp_is_car(car->kind) || car->has_min_kw || !given || given->given || !feeder ||
        connection.phase != 0 || gp_feeder_is_balanced(feeder))
        return;
    for (int phase = 1; phase <= 3; phase++)
        if (gp_feeder_find_node(feeder, connection.bus, phase) < 0)
            return;

    const int node = gp_feeder_find_node(feeder, connection.bus, 1);
    const double line_kv =
        gp_feeder_node_kv(feeder, node) * (gp_feeder_is_line_to_line(feeder, node) ? 1 : sqrt(3));
    car->has_min_kw = line_kv < highest_kv;
    car->min_kw = car->has_min_kw ? fmin(sqrt(3) * line_kv * least_a, car->max_kw) : 0;
}

/* The caller frees the result, which the connection may borrow. */
static char *name_hubs(const gp_loader *loader, gp_connection *connection)
{
    char *microgrid =
        gp_format("mg-%s", connection->bus < 0 ? "*" : bus_name(loader, connection->bus));

    if (!connection->microgrid || !*connection->microgrid)
        connection->microgrid = microgrid;
    if (!connection->aggregator || !*connection->aggregator)
        connection->aggregator = "agg";
    return microgrid;
}

int gp_device_registry_add_socket(gp_loader *loader, gp_connection connection, gp_place place)
{
    char *microgrid = name_hubs(loader, &connection);
    const int socket = take_socket(loader, connection, place);

    free(microgrid);
    return socket;
}

int gp_device_registry_socket(const gp_loader *loader, const char *name)
{
    const struct gp_device_registry *registry = loader->device_registry;

    if (gp_device_registry_role(loader, name) != GP__ROLE__ROLE_SOCKET)
        return -1;
    return (int)registry->agents[gp_names_find(&registry->agent_names, name)].socket;
}

bool gp_device_registry_add_gateway(gp_loader *loader, gp_place place)
{
    return claim_name(loader, GP_GATEWAY_NAME, GP__ROLE__ROLE_GATEWAY, place);
}

void gp_device_registry_add(gp_loader *loader, const Gp__Device *device, gp_connection connection,
                            gp_place place)
{
    struct gp_device_registry *registry = loader->device_registry;
    char *microgrid = name_hubs(loader, &connection);

    connection.socket = connection.socket && *connection.socket ? connection.socket : device->id;
    const int socket = claim_id(loader, device->id, place) && connection.bus >= 0
                           ? take_socket(loader, connection, place)
                           : -1;
    if (socket < 0) {
        gp_names_add(&registry->unconnected, connection.socket);
        gp_names_add(&registry->unconnected, connection.microgrid);
        gp_names_add(&registry->unconnected, connection.aggregator);
    } else {
        Gp__Device *copy = gp_arena_copy(loader->memory, device, 1, sizeof *device);
        copy->id = gp_arena_strdup(loader->memory, device->id);
        copy->socket = (uint32_t)socket;
        set_three_phase_minimum(loader->scenario, connection, copy);
        registry->stays[registry->stay_count - 1].device = copy;
    }
    free(microgrid);
}

bool gp_device_registry_fit(gp_loader *loader, Gp__Device *device)
{
    if (isnan(device->unplugs_s))
        return true;
    if (device->unplugs_s <= 0 || device->arrival_s >= loader->end_s) {
        loader->device_registry->dropped_count++;
        return false;
    }
    if (device->arrival_s < 0) {
        const double charged_kwh =
            device->energy_kwh * -device->arrival_s / (device->departure_s - device->arrival_s);
        if (device->battery_kwh > 0)
            device->soc = gp_min(device->soc + charged_kwh / device->battery_kwh, 1);
        device->energy_kwh -= charged_kwh;
        device->arrival_s = 0;
        loader->device_registry->cut_count++;
    }
    return true;
}

void gp_device_registry_report_fits(gp_loader *loader, const char *path, const char *plural)
{
    struct gp_device_registry *registry = loader->device_registry;
    const Gp__Clock *clock = loader->scenario->clock;
    const gp_place place = { path, 0 };

    if (registry->dropped_count)
        gp_warn(loader->faults, place,
                "dropped the %s that lie wholly outside the run, %s to %s: %zu of them", plural,
                gp_clock_label(clock, 0).text, gp_clock_label(clock, loader->end_s).text,
                registry->dropped_count);
    if (registry->cut_count)
        gp_warn(loader->faults, place,
                "%s that began before the run ask only for the share of their energy that goes "
                "with the time they have left: %zu of them",
                plural, registry->cut_count);
    registry->dropped_count = registry->cut_count = 0;
}

void gp_device_registry_finish(gp_loader *loader)
{
    struct gp_device_registry *registry = loader->device_registry;
    gp_scenario *scenario = loader->scenario;
    gp_located_device *timed = GP_NEW(gp_located_device, registry->stay_count);
    size_t timed_count = 0;

    scenario->devices = GP_NEW(Gp__Device *, registry->stay_count);
    for (size_t i = 0; i < registry->stay_count; i++) {
        if (!registry->stays[i].device)
            continue;
        if (!isnan(registry->stays[i].device->unplugs_s))
            timed[timed_count++] = registry->stays[i];
        scenario->devices[scenario->device_count++] = registry->stays[i].device;
    }
    if (scenario->clock)
        gp_check_stays(loader, timed, timed_count);
    free(timed);
}

const gp_names *gp_device_registry_agents(const gp_loader *loader)
{
    return &loader->device_registry->agent_names;
}

Gp__Role gp_device_registry_role(const gp_loader *loader, const char *name)
{
    const int number = gp_names_find(&loader->device_registry->agent_names, name);
    return number < 0 ? GP__ROLE__ROLE_NONE : loader->device_registry->agents[number].role;
}

void gp_device_registry_refuse_agent(gp_loader *loader, const char *name, gp_place place)
{
    const gp_names *agents = &loader->device_registry->agent_names;
    const gp_names *unconnected = &loader->device_registry->unconnected;

    if (loader->rows_lost || !loader->scenario->clock)
        return;
    for (size_t i = 0; i < unconnected->count; i++)
        if (fnmatch(name, unconnected->names[i], 0) == 0 ||
            fnmatch(unconnected->names[i], name, 0) == 0)
            return;
    const char *nearest = loader->faults->error_count < MOST_SUGGESTIONS
                              ? gp_nearest_name(name, agents->names, agents->count)
                              : NULL;
    gp_fault(loader->faults, place, "no agent matches \"%s\"; name one that exists, such as %s",
             GP_SHOW(name), nearest ? nearest : agents->names[agents->count - 1]);
}
