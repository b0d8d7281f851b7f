/* Reads the scenario's events: the failures of agents and links, and the losses of generation,
 * that happen at set times in the run. */
#include "common/base/numbers.h"
#include "common/base/words.h"
#include "common/protocol/clock.h"
#include "common/scenario/device_registry.h"

#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EXAMPLE "`{at: \"18:00\", kill: dso, for: 30min}`"
#define SPOKES (GP_FOR(SOCKET) | GP_FOR(MICROGRID) | GP_FOR(AGGREGATOR))

enum { MOST_EVENTS = 10000, MOST_TARGETS = 10000000 };

/* The first are in the order of Event.Kind. */
enum { KIND_COUNT = GP__EVENT__KIND__GENERATION_LOSS + 1, AT = KIND_COUNT, FOR, FIELD_COUNT };
static const char *const field_names[FIELD_COUNT] = {
    "kill", "freeze", "cut", "disobey", "generation_loss_kw", "at", "for"
};

static const struct {
    unsigned roles;
    const char *in_words;
} targets[] = {
    [GP__EVENT__KIND__KILL] = { SPOKES | GP_FOR(DSO) | GP_FOR(RECORDER) | GP_FOR(PLANT) |
                                    GP_FOR(GATEWAY),
                                "a socket, microgrid or aggregator, dso, gateway, recorder or "
                                "plant" },
    [GP__EVENT__KIND__FREEZE] = { SPOKES | GP_FOR(DSO) | GP_FOR(RECORDER) | GP_FOR(GATEWAY),
                                  "a socket, microgrid or aggregator, dso, gateway or recorder" },
    [GP__EVENT__KIND__CUT] = { SPOKES | GP_FOR(DSO), "a socket, microgrid or aggregator, or dso" },
    [GP__EVENT__KIND__DISOBEY] = { GP_FOR(SOCKET), "a socket" },
};

static bool find_fields(gp_loader *loader, const gp_yaml *map, const gp_yaml **fields)
{
    bool ok = true;
    for (const gp_yaml *child = map->first; child; child = child->next) {
        size_t field = 0;
        while (field < FIELD_COUNT && strcmp(field_names[field], child->key) != 0)
            field++;
        if (field == FIELD_COUNT) {
            const char *nearest = gp_nearest_name(child->key, field_names, FIELD_COUNT);
            ok = gp_fault(loader->faults, child->place, "unknown key %s in an event; %s%s%s",
                          GP_SHOW(child->key), nearest ? "did you mean " : "write one as ",
                          nearest ? nearest : EXAMPLE, nearest ? "?" : "");
        } else if (fields[field]) {
            ok = gp_fault(loader->faults, child->place, "%s is given twice in an event; keep one",
                          child->key);
        } else if (child->kind != GP_YAML_NULL) {
            fields[field] = child;
        }
    }
    return ok;
}

static bool may_target(const gp_loader *loader, Gp__Event__Kind kind, const char *name)
{
    return targets[kind].roles & 1U << gp_device_registry_role(loader, name);
}

/* A pattern passes over the plant and the recorder: they stand for the world and the observer. */
static void add_targets(gp_loader *loader, Gp__Event__Kind kind, const gp_yaml *item,
                        gp_names *chosen)
{
    const gp_names *agents = gp_device_registry_agents(loader);
    const bool is_name = gp_device_registry_role(loader, item->text) != GP__ROLE__ROLE_NONE;
    bool matched = is_name, found = is_name && may_target(loader, kind, item->text);

    if (found)
        gp_names_add(chosen, item->text);
    for (size_t i = 0; !is_name && i < agents->count; i++) {
        const char *name = agents->names[i];
        if (fnmatch(item->text, name, 0) != 0)
            continue;
        matched = true;
        if (may_target(loader, kind, name) && may_target(loader, GP__EVENT__KIND__CUT, name)) {
            gp_names_add(chosen, name);
            found = true;
        }
    }
    if (!matched)
        gp_device_registry_refuse_agent(loader, item->text, item->place);
    else if (!found)
        gp_fault(loader->faults, item->place, "%s does not apply to \"%s\"; name %s",
                 field_names[kind], GP_SHOW(item->text), targets[kind].in_words);
}

static void read_agents(gp_loader *loader, const gp_yaml *node, Gp__Event *event)
{
    gp_names chosen = { 0 };
    bool plain = gp_yaml_first_item(node) != NULL;

    GP_YAML_EACH (item, node) {
        plain = plain && item->kind == GP_YAML_SCALAR;
        if (plain)
            add_targets(loader, event->kind, item, &chosen);
    }
    if (!plain)
        gp_fault(loader->faults, node->place,
                 "%s names no agent; give a name, a list of names or a pattern such as \"ev*\"",
                 field_names[event->kind]);

    event->n_agents = chosen.count;
    event->agents = GP_ARENA_NEW(loader->memory, char *, chosen.count);
    for (size_t i = 0; i < chosen.count; i++)
        event->agents[i] = gp_arena_strdup(loader->memory, chosen.names[i]);
    gp_names_free(&chosen);
}

static bool read_action(gp_loader *loader, const gp_yaml *map, const gp_yaml *const *fields,
                        Gp__Event *event)
{
    static const gp_setting_spec loss = { .type = GP_NUMBER, .least = 1e-3, .most = 1e9 };
    size_t count = 0;

    for (int kind = 0; kind < KIND_COUNT; kind++) {
        if (fields[kind]) {
            event->kind = (Gp__Event__Kind)kind;
            count++;
        }
    }
    const gp_yaml *action = fields[event->kind];
    if (count != 1 || !action)
        return gp_fault(loader->faults, map->place,
                        "this event has %zu of kill, freeze, cut, disobey and generation_loss_kw; "
                        "give each event one",
                        count);
    if (event->kind == GP__EVENT__KIND__GENERATION_LOSS)
        return gp_read_value(&loss, action->key, action->text, action->place, loader->faults,
                             &event->loss_kw);
    read_agents(loader, action, event);
    return true;
}

static bool read_times(gp_loader *loader, const gp_yaml *map, const gp_yaml *const *fields,
                       Gp__Event *event)
{
    static const gp_setting_spec lasting = { .type = GP_DURATION,
                                             .least = 1e-3,
                                             .most = 366.0 * GP_SECONDS_PER_DAY };
    const Gp__Clock *clock = loader->scenario->clock;
    const gp_yaml *at = fields[AT], *length = fields[FOR];
    double length_s = INFINITY;
    gp_stamp stamp;

    const bool ok = !length || gp_read_value(&lasting, "for", length->text, length->place,
                                             loader->faults, &length_s);
    if (!at)
        return gp_fault(loader->faults, map->place, "this event has no `at`; write it as " EXAMPLE);
    if (!gp_read_stamp(loader, "at", at, &stamp) || !clock)
        return false;

    event->at_s = gp_time_s(loader, gp_run_timeline(loader), &stamp);
    event->until_s = gp_min(event->at_s + length_s, loader->end_s);
    if (isnan(event->at_s))
        return gp_fault(loader->faults, at->place,
                        "at \"%s\" has a date and the run has none; put a date in time.start",
                        GP_SHOW(at->text));
    if (event->at_s >= 0 && event->at_s < loader->end_s)
        return ok;
    gp_warn(loader->faults, at->place,
            "the event at \"%s\" is outside the run, %s to %s, and is dropped; move it or lengthen "
            "the run",
            GP_SHOW(at->text), gp_clock_label(clock, 0).text,
            gp_clock_label(clock, loader->end_s).text);
    return false;
}

/* Returns how many agents it names. */
static size_t read_event(gp_loader *loader, const gp_yaml *map)
{
    const gp_yaml *fields[FIELD_COUNT] = { 0 };
    Gp__Event *event = GP_ARENA_NEW(loader->memory, Gp__Event, 1);

    gp__event__init(event);
    if (map->kind != GP_YAML_MAP) {
        gp_fault(loader->faults, map->place, "this is not an event; write one as " EXAMPLE);
    } else if (find_fields(loader, map, fields)) {
        const bool acts = read_action(loader, map, fields, event);
        if (read_times(loader, map, fields, event) && acts)
            *GP_APPEND(loader->scenario->events, loader->scenario->event_count) = event;
    }
    return event->n_agents;
}

void gp_load_events(gp_loader *loader)
{
    const gp_yaml *events = gp_loader_node(loader, "events");
    size_t event_count = 0, target_count = 0;

    GP_YAML_EACH (item, events) {
        target_count += read_event(loader, item);
        if (++event_count > MOST_EVENTS || target_count > MOST_TARGETS) {
            gp_fault(loader->faults, item->place,
                     "there are over %d events, or they name over %d agents; use fewer",
                     MOST_EVENTS, MOST_TARGETS);
            return;
        }
    }
}
