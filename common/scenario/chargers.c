/* Reads ocpp.chargers: which sockets are real chargers, and how those are wired. */
#include "common/base/words.h"
#include "common/device/kinds.h"
#include "common/scenario/device_registry.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_IDENTITY = 48 }; /* as OCPP 2.0.1 has it */

typedef struct {
    gp_loader *loader;
    Gp__Charger *charger;
    gp_place place; /* of its first key */
} entry;

static const char *key_of(const entry *it, const char *part)
{
    return gp_arena_format(it->loader->memory, "ocpp.chargers.%s.%s", it->charger->socket, part);
}

static double number_or(const entry *it, const char *part, double otherwise)
{
    return gp_setting_number_or(it->loader->scenario->settings, key_of(it, part), otherwise);
}

static char *text_or(const entry *it, const char *part, const char *otherwise)
{
    const char *text = gp_setting_text(it->loader->scenario->settings, key_of(it, part));
    return gp_arena_strdup(it->loader->memory, *text ? text : otherwise);
}

static gp_place place_of(const entry *it, const char *part)
{
    const gp_yaml *node = gp_loader_node(it->loader, key_of(it, part));
    return node ? node->place : it->place;
}

/* It ends a URL, and stands before the colon of Basic authentication. */
static bool is_identity(const char *text)
{
    for (const char *at = text; *at; at++)
        if (*at <= ' ' || *at > '~' || strchr(":/", *at))
            return false;
    return strlen(text) <= LONGEST_IDENTITY;
}

static void read_values(const entry *it)
{
    Gp__Charger *charger = it->charger;

    charger->identity = text_or(it, "identity", charger->socket);
    charger->connector = (uint32_t)number_or(it, "connector", 1);
    charger->max_a = number_or(it, "max_a", 0);
    charger->phases = (uint32_t)number_or(it, "phases", 1);
    charger->volts = number_or(it, "volts", 230);
    charger->unit = text_or(it, "unit", "auto");
    charger->pauses_at_min = strcmp(text_or(it, "pause", "zero"), "min") == 0;
    charger->energy_kwh = number_or(it, "energy_kwh", 20);
    charger->stay_s = number_or(it, "stay", 8 * 3600);

    if (!gp_loader_node(it->loader, key_of(it, "max_a")))
        gp_fault(it->loader->faults, it->place,
                 "charger %s has no max_a; give its rating in amperes on each phase, such as 32",
                 GP_SHOW(charger->socket));
    if (!is_identity(charger->identity))
        gp_fault(it->loader->faults, place_of(it, "identity"),
                 "\"%s\" cannot be a charger's identity; set %s to at most %d ASCII characters, "
                 "with no space, colon or slash",
                 GP_SHOW(charger->identity), key_of(it, "identity"), LONGEST_IDENTITY);
}

/* The socket's index, or -1. */
static int find_socket(const entry *it)
{
    gp_loader *loader = it->loader;
    const gp_scenario *scenario = loader->scenario;
    const char *name = it->charger->socket, *bus_name = text_or(it, "bus", "");
    const int known = gp_device_registry_socket(loader, name);
    gp_connection connection = { .socket = name,
                                 .bus = gp_feeder_find_bus(scenario->feeder, bus_name),
                                 .phase = (int)number_or(it, "phase", 0) };

    if (*bus_name && connection.bus < 0) {
        gp_fault(loader->faults, place_of(it, "bus"),
                 "\"%s\" is not a bus of the feeder; `gridparley flow` lists them",
                 GP_SHOW(bus_name));
        return -1;
    }
    if (known < 0 && !*bus_name) {
        if (!loader->rows_lost)
            gp_fault(loader->faults, it->place,
                     "no table names a socket %s; correct the name, or place it with %s",
                     GP_SHOW(name), key_of(it, "bus"));
        return -1;
    }
    if (known >= 0) { /* so that only what is given here can disagree with the table */
        const Gp__Socket *socket = scenario->sockets[known];
        const Gp__Point *point = scenario->points[socket->point];
        connection.microgrid = socket->microgrid;
        connection.aggregator = socket->aggregator;
        connection.bus = *bus_name ? connection.bus : (int)point->bus;
        connection.phase = connection.phase ? connection.phase : (int)point->phase;
    }
    return gp_device_registry_add_socket(loader, connection, it->place);
}

/* The plant spreads a socket's power evenly over the phases of its point. */
static void check_phases(const entry *it)
{
    const gp_scenario *scenario = it->loader->scenario;
    const Gp__Point *point = scenario->points[scenario->sockets[it->charger->socket_index]->point];
    uint32_t modelled = 0;

    for (int phase = 1; phase <= 3; phase++)
        modelled += (point->phase == 0 || (int)point->phase == phase) &&
                    gp_feeder_find_node(scenario->feeder, (int)point->bus, phase) >= 0;
    if (!gp_feeder_is_balanced(scenario->feeder) && modelled != it->charger->phases)
        gp_warn(it->loader->faults, place_of(it, "phases"),
                "charger %s draws on %s, and the power flow puts it on %u; correct its `phases`, "
                "or its socket's `phase`",
                it->charger->socket, GP_COUNTED(it->charger->phases, "phase"), modelled);
}

static bool is_alone_on_connector(const entry *it)
{
    const gp_scenario *scenario = it->loader->scenario;

    for (size_t i = 0; i < scenario->charger_count; i++) {
        const Gp__Charger *other = scenario->chargers[i];
        if (other->connector == it->charger->connector &&
            strcmp(other->identity, it->charger->identity) == 0)
            return gp_fault(it->loader->faults, it->place,
                            "%s and %s are both connector %u of %s; give each its own `connector` "
                            "or `identity`",
                            other->socket, it->charger->socket, other->connector, other->identity);
    }
    return true;
}

static int compare_arrivals(const void *a, const void *b)
{
    const Gp__Device *first = *(Gp__Device *const *)a, *second = *(Gp__Device *const *)b;
    return (first->arrival_s > second->arrival_s) - (first->arrival_s < second->arrival_s);
}

/* A real car comes when it comes, so its socket's rows only say what it will need. */
static void take_sessions(const entry *it)
{
    gp_scenario *scenario = it->loader->scenario;
    Gp__Charger *charger = it->charger;
    size_t count = 0, kept = 0;

    for (size_t i = 0; i < scenario->device_count; i++)
        count += scenario->devices[i]->socket == charger->socket_index;
    charger->sessions = GP_ARENA_NEW(it->loader->memory, Gp__Device *, count);
    for (size_t i = 0; i < scenario->device_count; i++) {
        Gp__Device *device = scenario->devices[i];
        if (device->socket != charger->socket_index)
            scenario->devices[kept++] = device;
        else if (gp_is_car(device->kind))
            charger->sessions[charger->n_sessions++] = device;
        else
            gp_fault(it->loader->faults, it->place,
                     "socket %s holds %s, which is no car; name another socket for the charger",
                     charger->socket, device->id);
    }
    scenario->device_count = kept;
    qsort(charger->sessions, charger->n_sessions, sizeof *charger->sessions, compare_arrivals);
}

static void add_charger(gp_loader *loader, const char *name, gp_place place)
{
    gp_scenario *scenario = loader->scenario;
    const entry it = { loader, GP_ARENA_NEW(loader->memory, Gp__Charger, 1), place };

    gp__charger__init(it.charger);
    it.charger->socket = gp_arena_strdup(loader->memory, name);
    read_values(&it);

    const int socket = scenario->feeder ? find_socket(&it) : -1;
    if (socket < 0 || !is_alone_on_connector(&it))
        return;
    it.charger->socket_index = (uint32_t)socket;
    check_phases(&it);
    take_sessions(&it);
    *GP_APPEND(scenario->chargers, scenario->charger_count) = it.charger;
}

void gp_load_chargers(gp_loader *loader)
{
    const struct gp_scenario_origins *origins = loader->scenario->origins;
    gp_names seen = { 0 };

    for (size_t i = 0; i < origins->given.count; i++) {
        const char *key = origins->given.names[i];
        if (!origins->nodes[i] || !gp_key_is_under(key, "ocpp.chargers"))
            continue;
        char *name = gp_key_wildcard(gp_scenario_spec(loader->scenario, key), key);
        if (gp_names_find(&seen, name) < 0)
            add_charger(loader, name, origins->nodes[i]->place);
        gp_names_add(&seen, name);
        free(name);
    }
    gp_names_free(&seen);
}
