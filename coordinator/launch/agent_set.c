#include "coordinator/launch/agent_set.h"

#include "agents/agent.h"
#include "agents/socket/socket.h"
#include "algorithms/registry.h"
#include "common/device/kinds.h"
#include "coordinator/launch/fallback.h"
#include "coordinator/launch/neighbours.h"

#include <stdlib.h>
#include <string.h>

enum { ROLE_COUNT = GP__ROLE__ROLE_GATEWAY + 1 };

typedef struct {
    const gp_scenario *scenario;
    gp_agent_set *agent_set;
    Gp__Peer *as_hub, *as_spoke; /* per agent; all who know an agent share these */
    Gp__Socket **sockets;
    Gp__Settings *role_settings[ROLE_COUNT];
    size_t first_socket;
} set_builder;

static bool is_private(const gp_setting_spec *spec)
{
    return strchr(spec->key, '*') && spec->audience != GP_FOR_ALL;
}

static Gp__Settings *settings_for_role(set_builder *c, Gp__Role role)
{
    const Gp__Settings *all = c->scenario->settings;
    Gp__Settings *chosen = GP_ARENA_NEW(&c->agent_set->memory, Gp__Settings, 1);

    gp__settings__init(chosen);
    chosen->entries = GP_ARENA_NEW(&c->agent_set->memory, Gp__Setting *, all->n_entries);
    for (size_t i = 0; i < all->n_entries; i++) {
        const gp_setting_spec *spec = gp_scenario_spec(c->scenario, all->entries[i]->key);
        if (role == GP__ROLE__ROLE_RECORDER ||
            (spec && (spec->audience >> role & 1) && !is_private(spec)))
            chosen->entries[chosen->n_entries++] = all->entries[i];
    }
    chosen->scripts = GP_ARENA_NEW(&c->agent_set->memory, Gp__Script *, all->n_scripts);
    for (size_t i = 0; i < all->n_scripts; i++) {
        Gp__Script *script =
            gp_arena_copy(&c->agent_set->memory, all->scripts[i], 1, sizeof *script);
        if (role != GP__ROLE__ROLE_RECORDER && !(script->roles >> role & 1))
            script->archive = (ProtobufCBinaryData){ 0 };
        chosen->scripts[chosen->n_scripts++] = script;
    }
    return chosen;
}

/* A key such as microgrids.NAME.weight goes to that agent alone. */
static void hand_out_private_settings(set_builder *c)
{
    const Gp__Settings *all = c->scenario->settings;

    for (size_t i = 0; i < all->n_entries; i++) {
        const char *key = all->entries[i]->key;
        const gp_setting_spec *spec = gp_scenario_spec(c->scenario, key);
        if (!spec || !spec->audience || !is_private(spec))
            continue;
        const size_t before = strcspn(spec->key, "*"), after = strlen(spec->key) - before - 1;
        char *name = gp_format("%.*s", (int)(strlen(key) - before - after), key + before);
        const int number = gp_names_find(&c->agent_set->names, name);
        free(name);
        if (number < 0)
            continue;

        const Gp__Settings *common = c->agent_set->briefs[number].settings;
        Gp__Settings *own = gp_arena_copy(&c->agent_set->memory, common, 1, sizeof *common);
        size_t at = own->n_entries++;
        own->entries = GP_ARENA_NEW(&c->agent_set->memory, Gp__Setting *, own->n_entries);
        memcpy(own->entries, common->entries, at * sizeof *own->entries);
        for (; at > 0 && strcmp(own->entries[at - 1]->key, key) > 0; at--)
            own->entries[at] = own->entries[at - 1];
        own->entries[at] = all->entries[i];
        c->agent_set->briefs[number].settings = own;
    }
}

static void add_agent(set_builder *c, const char *name, Gp__Role role)
{
    gp_agent_set *agent_set = c->agent_set;
    const uint32_t number = (uint32_t)gp_names_add(&agent_set->names, name);
    Gp__Brief *brief = &agent_set->briefs[agent_set->count++];
    Gp__Peer *peer = &c->as_spoke[number];

    if (!c->role_settings[role])
        c->role_settings[role] = settings_for_role(c, role);
    gp__brief__init(brief);
    gp__peer__init(peer);
    brief->name = peer->name = (char *)agent_set->names.names[number];
    brief->role = peer->role = role;
    brief->number = peer->number = number;
    brief->settings = c->role_settings[role];
    brief->clock = c->scenario->clock;
    c->as_hub[number] = *peer;
    c->as_hub[number].is_hub = true;
}

static void add_agents(set_builder *c)
{
    const gp_scenario *scenario = c->scenario;
    const gp_algorithm *plan = c->agent_set->control.layers[GP_PLAN_LAYER];
    const bool has_builder = plan && plan->has_one_aggregator;
    const unsigned roles = gp_control_roles(&c->agent_set->control);

    add_agent(c, "plant", GP__ROLE__ROLE_PLANT);
    add_agent(c, "recorder", GP__ROLE__ROLE_RECORDER);
    add_agent(c, GP_OPERATOR_NAME, GP__ROLE__ROLE_OPERATOR);
    add_agent(c, GP_LAUNCHER_NAME, GP__ROLE__ROLE_OPERATOR);
    if (roles & GP_FOR(DSO))
        add_agent(c, "dso", GP__ROLE__ROLE_DSO);
    for (size_t i = 0; roles & GP_FOR(MICROGRID) && i < scenario->microgrids.count; i++)
        add_agent(c, scenario->microgrids.names[i], GP__ROLE__ROLE_MICROGRID);
    for (size_t i = 0;
         roles & GP_FOR(AGGREGATOR) && i < scenario->aggregators.count && !(has_builder && i > 0);
         i++)
        add_agent(c, has_builder ? GP_BUILDER_NAME : scenario->aggregators.names[i],
                  GP__ROLE__ROLE_AGGREGATOR);
    if (scenario->gateway)
        add_agent(c, GP_GATEWAY_NAME, GP__ROLE__ROLE_GATEWAY);

    c->first_socket = c->agent_set->count;
    c->sockets = GP_ARENA_NEW(&c->agent_set->memory, Gp__Socket *, scenario->socket_count);
    for (size_t i = 0; i < scenario->socket_count; i++) {
        c->sockets[i] =
            gp_arena_copy(&c->agent_set->memory, scenario->sockets[i], 1, sizeof(Gp__Socket));
        if (has_builder)
            c->sockets[i]->aggregator = GP_BUILDER_NAME;
        add_agent(c, c->sockets[i]->name, GP__ROLE__ROLE_SOCKET);
    }
}

static int hub_named(const set_builder *c, const char *name, Gp__Role role)
{
    const int number = gp_names_find(&c->agent_set->names, name);
    return number >= 0 && c->agent_set->briefs[number].role == role ? number : -1;
}

static void dial(set_builder *c, size_t spoke, int hub)
{
    Gp__Brief *brief = &c->agent_set->briefs[spoke];
    if (hub >= 0)
        *GP_APPEND(brief->peers, brief->n_peers) = &c->as_hub[hub];
}

/* Of two neighbours, the later dials the earlier. */
static void link_neighbours(set_builder *c)
{
    const gp_scenario *scenario = c->scenario;
    const char *const *names = (const char *const *)scenario->microgrids.names;

    for (size_t s = 0; s < scenario->settings->n_scripts; s++) {
        size_t count;
        gp_microgrid_pair *pairs =
            gp_neighbour_pairs(scenario, scenario->settings->scripts[s]->neighbours, &count);
        for (size_t i = 0; i < count; i++)
            dial(c, (size_t)gp_names_find(&c->agent_set->names, names[pairs[i].second]),
                 hub_named(c, names[pairs[i].first], GP__ROLE__ROLE_MICROGRID));
        free(pairs);
    }
}

static void link_up(set_builder *c, bool has_launcher)
{
    gp_agent_set *agent_set = c->agent_set;
    const int dso = hub_named(c, "dso", GP__ROLE__ROLE_DSO);

    dial(c, GP_PLANT_NUMBER, GP_RECORDER_NUMBER);
    dial(c, GP_OPERATOR_NUMBER, GP_PLANT_NUMBER);
    dial(c, GP_LAUNCHER_NUMBER, has_launcher ? GP_PLANT_NUMBER : -1);
    for (size_t number = GP_FIRST_PARTY; number < agent_set->count; number++) {
        dial(c, number, GP_PLANT_NUMBER);
        if (number >= c->first_socket) {
            const Gp__Socket *socket = c->sockets[number - c->first_socket];
            dial(c, number, hub_named(c, socket->microgrid, GP__ROLE__ROLE_MICROGRID));
            dial(c, number, hub_named(c, socket->aggregator, GP__ROLE__ROLE_AGGREGATOR));
            continue;
        }
        dial(c, number, GP_RECORDER_NUMBER);
        if (agent_set->briefs[number].role == GP__ROLE__ROLE_GATEWAY)
            continue;
        dial(c, number, (int)number == dso ? -1 : dso);
        dial(c, GP_OPERATOR_NUMBER, (int)number);
    }
    link_neighbours(c);
    for (size_t number = 0; number < agent_set->count; number++) {
        const Gp__Brief *spoke = &agent_set->briefs[number];
        for (size_t peer = 0; peer < spoke->n_peers && spoke->peers[peer]->is_hub; peer++) {
            Gp__Brief *hub = &agent_set->briefs[spoke->peers[peer]->number];
            *GP_APPEND(hub->peers, hub->n_peers) = &c->as_spoke[number];
        }
    }
}

static int compare_by_point(const void *a, const void *b)
{
    const Gp__Peer *first = *(Gp__Peer *const *)a, *second = *(Gp__Peer *const *)b;
    if (first->points[0] != second->points[0])
        return first->points[0] < second->points[0] ? -1 : 1;
    return first->number < second->number ? -1 : 1;
}

/* To the dso, a microgrid or an aggregator is its sockets summed by point. */
static void sum_sockets(set_builder *c, size_t number)
{
    const Gp__Brief *brief = &c->agent_set->briefs[number];
    Gp__Peer **sockets = GP_NEW(Gp__Peer *, brief->n_peers), *sum = &c->as_spoke[number];
    size_t count = 0;

    for (size_t peer = 0; peer < brief->n_peers; peer++)
        if (brief->peers[peer]->role == GP__ROLE__ROLE_SOCKET)
            sockets[count++] = brief->peers[peer];
    qsort(sockets, count, sizeof *sockets, compare_by_point);
    sum->points = GP_ARENA_NEW(&c->agent_set->memory, uint32_t, count);
    sum->fallback_kw = GP_ARENA_NEW(&c->agent_set->memory, double, count);
    sum->generation_fallback_kw = GP_ARENA_NEW(&c->agent_set->memory, double, count);
    bool has_generator = false;
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || sockets[i]->points[0] != sockets[i - 1]->points[0])
            sum->points[sum->n_points++] = sockets[i]->points[0];
        sum->fallback_kw[sum->n_points - 1] += sockets[i]->fallback_kw[0];
        if (sockets[i]->n_generation_fallback_kw > 0)
            sum->generation_fallback_kw[sum->n_points - 1] += sockets[i]->generation_fallback_kw[0];
        has_generator |= sockets[i]->n_generation_fallback_kw > 0;
    }
    sum->n_fallback_kw = sum->n_points;
    sum->n_generation_fallback_kw = has_generator ? sum->n_points : 0;
    free(sockets);
}

static void place_sockets(set_builder *c, const gp_feeder *dso_feeder)
{
    const gp_control *control = &c->agent_set->control;
    const bool is_controlled =
        control->layers[GP_PLAN_LAYER] || control->layers[GP_REGULATOR_LAYER];
    gp_fallback *fallbacks = is_controlled ? gp_fallback_limits(c->scenario, dso_feeder) : NULL;
    double *no_load_kw = GP_ARENA_NEW(&c->agent_set->memory, double, 1);

    for (size_t i = 0; i < c->scenario->socket_count; i++) {
        Gp__Brief *brief = &c->agent_set->briefs[c->first_socket + i];
        Gp__Peer *peer = &c->as_spoke[c->first_socket + i];
        brief->fallback_kw = fallbacks ? fallbacks[i].kw : GP_UNLIMITED_KW;
        brief->has_generator_fallback = fallbacks && fallbacks[i].generates;
        peer->points = &c->sockets[i]->point;
        peer->fallback_kw = brief->has_generator_fallback ? no_load_kw : &brief->fallback_kw;
        peer->generation_fallback_kw = &brief->fallback_kw;
        peer->n_generation_fallback_kw = brief->has_generator_fallback;
        peer->n_points = peer->n_fallback_kw = 1;
    }
    for (size_t number = GP_FIRST_PARTY; number < c->first_socket; number++)
        sum_sockets(c, number);
    free(fallbacks);
}

static void give_feeder(set_builder *c, Gp__Brief *brief, const gp_feeder *feeder)
{
    gp_buffer bytes = { 0 };

    gp_feeder_encode(feeder, &bytes);
    brief->feeder =
        (ProtobufCBinaryData){ bytes.length,
                               gp_arena_copy(&c->agent_set->memory, bytes.data, bytes.length, 1) };
    brief->points = c->scenario->points;
    brief->n_points = c->scenario->point_count;
    gp_buffer_free(&bytes);
}

static void give_generation(set_builder *c, Gp__Brief *brief)
{
    const gp_scenario *scenario = c->scenario;

    brief->generation =
        GP_ARENA_NEW(&c->agent_set->memory, Gp__Generation *, scenario->device_count);
    for (size_t i = 0; i < scenario->device_count; i++) {
        const Gp__Device *device = scenario->devices[i];
        if (!gp_generates(device->kind))
            continue;
        Gp__Generation *forecast = GP_ARENA_NEW(&c->agent_set->memory, Gp__Generation, 1);
        gp__generation__init(forecast);
        forecast->point = scenario->sockets[device->socket]->point;
        forecast->max_kw = device->max_kw;
        forecast->available = gp_scenario_known_output(scenario, i, &c->agent_set->memory);
        brief->generation[brief->n_generation++] = forecast;
    }
}

static bool has_hindsight(const Gp__Settings *settings, Gp__Role role)
{
    return role == GP__ROLE__ROLE_AGGREGATOR && settings->n_scripts > 0 &&
           settings->scripts[0]->has_hindsight;
}

static void give_data(set_builder *c, Gp__Brief *brief, const gp_feeder *dso_feeder)
{
    const gp_scenario *scenario = c->scenario;
    const bool knows_all = brief->role == GP__ROLE__ROLE_PLANT ||
                           brief->role == GP__ROLE__ROLE_RECORDER ||
                           has_hindsight(scenario->settings, brief->role);

    if (knows_all || brief->role == GP__ROLE__ROLE_DSO)
        give_feeder(c, brief, knows_all ? scenario->feeder : dso_feeder);
    if (brief->role == GP__ROLE__ROLE_DSO)
        give_generation(c, brief);
    if (knows_all || brief->role == GP__ROLE__ROLE_AGGREGATOR)
        brief->prices_eur_per_mwh = scenario->prices_eur_per_mwh;
    if (knows_all) {
        brief->sockets = c->sockets;
        brief->n_sockets = scenario->socket_count;
        brief->devices = scenario->devices;
        brief->n_devices = scenario->device_count;
    }
    if (brief->role != GP__ROLE__ROLE_OPERATOR) {
        brief->events = scenario->events;
        brief->n_events = scenario->event_count;
    }
}

/* The gateway is the last agent before the sockets. It is told nothing of the cars to come. */
static void give_chargers(set_builder *c)
{
    const gp_scenario *scenario = c->scenario;
    gp_arena *memory = &c->agent_set->memory;
    Gp__Brief *briefs = c->agent_set->briefs, *gateway = &briefs[c->first_socket - 1];
    Gp__Brief *const knowers[] = { &briefs[GP_PLANT_NUMBER], &briefs[GP_RECORDER_NUMBER], gateway };

    gateway->gateway = gp_arena_copy(memory, scenario->gateway, 1, sizeof(Gp__Gateway));
    for (size_t k = 0; k < GP_COUNT(knowers); k++) {
        knowers[k]->n_chargers = scenario->charger_count;
        knowers[k]->chargers = GP_ARENA_NEW(memory, Gp__Charger *, scenario->charger_count);
        for (size_t i = 0; i < scenario->charger_count; i++) {
            Gp__Charger *it = gp_arena_copy(memory, scenario->chargers[i], 1, sizeof *it);
            it->fallback_kw = briefs[c->first_socket + it->socket_index].fallback_kw;
            it->n_sessions = knowers[k] == gateway ? 0 : it->n_sessions;
            knowers[k]->chargers[i] = it;
        }
    }
}

/* A socket learns only when it is itself to disobey. */
static void give_sockets_their_events(set_builder *c)
{
    for (size_t e = 0; e < c->scenario->event_count; e++) {
        const Gp__Event *event = c->scenario->events[e];
        for (size_t a = 0; event->kind == GP__EVENT__KIND__DISOBEY && a < event->n_agents; a++) {
            Gp__Brief *brief =
                &c->agent_set->briefs[gp_names_find(&c->agent_set->names, event->agents[a])];
            Gp__Event *own = gp_arena_copy(&c->agent_set->memory, event, 1, sizeof *event);
            own->agents += a;
            own->n_agents = 1;
            *GP_APPEND(brief->events, brief->n_events) = own;
        }
    }
}

gp_agent_set *gp_agent_set_new(const gp_scenario *scenario, bool has_launcher)
{
    const size_t most = GP_FIRST_PARTY + 2 + scenario->microgrids.count +
                        scenario->aggregators.count + scenario->socket_count;
    gp_feeder *wrong_feeder = gp_scenario_known_feeder(scenario);
    const gp_feeder *dso_feeder = wrong_feeder ? wrong_feeder : scenario->feeder;
    gp_agent_set *agent_set = GP_NEW(gp_agent_set, 1);
    set_builder c = { .scenario = scenario,
                      .agent_set = agent_set,
                      .as_hub = GP_ARENA_NEW(&agent_set->memory, Gp__Peer, most),
                      .as_spoke = GP_ARENA_NEW(&agent_set->memory, Gp__Peer, most) };
    gp_error error;

    gp_control_choose(scenario->settings, &agent_set->control, &error); /* loading has checked it */
    agent_set->briefs = GP_ARENA_NEW(&agent_set->memory, Gp__Brief, most);
    add_agents(&c);
    hand_out_private_settings(&c);
    link_up(&c, has_launcher);
    place_sockets(&c, dso_feeder);
    for (size_t number = 0; number < c.first_socket; number++)
        give_data(&c, &agent_set->briefs[number], dso_feeder);
    give_sockets_their_events(&c);
    if (scenario->gateway)
        give_chargers(&c);

    Gp__Brief *recorder = &agent_set->briefs[GP_RECORDER_NUMBER];
    recorder->bus_x = (double *)gp_feeder_positions(scenario->feeder);
    if (recorder->bus_x) {
        recorder->n_bus_x = recorder->n_bus_y = gp_feeder_bus_count(scenario->feeder);
        recorder->bus_y = recorder->bus_x + recorder->n_bus_x;
    }
    recorder->process_count = 1;
    recorder->agents = GP_ARENA_NEW(&agent_set->memory, Gp__Peer *, agent_set->count);
    for (; recorder->n_agents < agent_set->count; recorder->n_agents++)
        recorder->agents[recorder->n_agents] = &c.as_spoke[recorder->n_agents];
    gp_feeder_free(&wrong_feeder);
    return agent_set;
}

void gp_agent_set_free(gp_agent_set **agent_set)
{
    gp_agent_set *self = *agent_set;
    if (!self)
        return;
    for (size_t number = 0; number < self->count; number++) {
        free(self->briefs[number].peers);
        if (self->briefs[number].role == GP__ROLE__ROLE_SOCKET)
            free(self->briefs[number].events);
    }
    gp_control_free(&self->control);
    gp_names_free(&self->names);
    gp_arena_free(&self->memory);
    free(self);
    *agent_set = NULL;
}

bool gp_brief_is_hub(const Gp__Brief *brief)
{
    return brief->n_peers > 0 && !brief->peers[brief->n_peers - 1]->is_hub;
}
