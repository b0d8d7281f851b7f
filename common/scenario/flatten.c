/* Turns the nested maps of the scenario file into dotted keys, such as "time.step", and then
 * applies each --set on top of them. */
#include "common/base/words.h"
#include "common/scenario/loader.h"

#include <stdlib.h>
#include <string.h>

enum { LARGEST_SCENARIO_BYTES = 4 << 20, LONGEST_KEY = 400, FORMAT_VERSION = 1 };

typedef struct {
    gp_loader *loader;
    struct gp_scenario_origins *origins;
    bool overriding;
    gp_names seen; /* keys and groups in this file or --set */
} walk;

static void put(struct gp_scenario_origins *origins, const char *key, const gp_yaml *node)
{
    size_t count = origins->given.count;
    const size_t number = (size_t)gp_names_add(&origins->given, key);
    if (number == count)
        (void)GP_APPEND(origins->nodes, count);
    origins->nodes[number] = node;
}

static void unset(struct gp_scenario_origins *origins, const char *group)
{
    for (size_t i = 0; i < origins->given.count; i++)
        if (gp_key_is_under(origins->given.names[i], group))
            origins->nodes[i] = NULL;
}

static void refuse_unknown(const walk *in, const char *key, gp_place place)
{
    gp_buffer remedy = { 0 };
    if (in->loader->faults->error_count < 1000) /* later ones are only counted */
        gp_keys_suggest(&in->origins->keys, key, &remedy);
    gp_fault(in->loader->faults, place, "unknown key %s; %s", GP_SHOW(key),
             gp_buffer_text(&remedy));
    gp_buffer_free(&remedy);
}

/* The shortest, as that is the most general; NULL if `group` is none. */
static const char *example_under(const gp_keys *keys, const char *group)
{
    const char *example = NULL;

    for (size_t i = 0; i < keys->count; i++) {
        const char *key = keys->specs[i]->key;
        if (gp_key_is_under(key, group) && (!example || strlen(key) < strlen(example)))
            example = key;
    }
    return example;
}

/* A value for something other than a setting. `sessions: PATH` is short for `sessions.file`, and
 * `uncertainty: NAME` for `uncertainty.preset`. */
static void take_group_value(const walk *in, const char *key, const gp_yaml *node)
{
    char *file_key = gp_format("%s.file", key);
    const gp_setting_spec *file = gp_keys_find(&in->origins->keys, file_key);
    const char *example = example_under(&in->origins->keys, key);

    if (file && file->type == GP_PATH)
        put(in->origins, file_key, node);
    else if (strcmp(key, "uncertainty") == 0)
        put(in->origins, "uncertainty.preset", node);
    else if (example)
        gp_fault(in->loader->faults, node->place,
                 "%s is a group of settings and takes no value itself; set one of them, such as %s",
                 key, example);
    else
        refuse_unknown(in, key, node->place);
    free(file_key);
}

/* A charger with no keys would leave no trace, and its socket would stay simulated. */
static bool is_bare_charger(const walk *in, const char *key, const gp_yaml *node)
{
    const char *group = "ocpp.chargers.";

    return strncmp(key, group, strlen(group)) == 0 && !strchr(key + strlen(group), '.') &&
           (node->kind == GP_YAML_NULL ? !in->overriding
                                       : node->kind != GP_YAML_MAP || !node->first);
}

static void take_children(walk *in, const char *group, const gp_yaml *map);

static void take(walk *in, const char *key, const gp_yaml *node)
{
    const gp_keys *keys = &in->origins->keys;
    const bool is_setting = gp_keys_find(keys, key) != NULL;

    if (strlen(key) > LONGEST_KEY || gp_has_control_character(key) ||
        (!is_setting && !gp_keys_has_group(keys, key))) {
        refuse_unknown(in, key, node->place);
    } else if (gp_names_find(&in->seen, key) >= 0) {
        gp_fault(in->loader->faults, node->place, "%s is given twice; keep one", GP_SHOW(key));
    } else if (is_bare_charger(in, key, node)) {
        gp_fault(in->loader->faults, node->place, "%s needs its keys; give at least {max_a: 32}",
                 GP_SHOW(key));
    } else if (node->kind == GP_YAML_NULL) {
        if (in->overriding)
            unset(in->origins, key);
    } else if (is_setting) {
        put(in->origins, key, node);
    } else if (node->kind == GP_YAML_MAP) {
        take_children(in, key, node);
    } else {
        take_group_value(in, key, node);
    }
    gp_names_add(&in->seen, key);
}

static void take_children(walk *in, const char *group, const gp_yaml *map)
{
    for (const gp_yaml *child = map->first; child; child = child->next) {
        char *key = gp_format("%s%s%s", group, *group ? "." : "", child->key);
        take(in, key, child);
        free(key);
    }
}

/* The keys of a newer format would all be reported as unknown, which would hide the cause. */
static bool is_known_version(gp_loader *loader, const gp_yaml *node)
{
    double version = 0;
    if (!node || !gp_parse_number(node->text, &version) || version <= FORMAT_VERSION)
        return true;
    return gp_fault(loader->faults, node->place,
                    "this scenario is of version %g, and this gridparley reads version %d; "
                    "install a newer gridparley",
                    version, FORMAT_VERSION);
}

static bool take_file(gp_loader *loader)
{
    const char *path = loader->scenario->path;
    gp_buffer bytes = { 0 };
    gp_error error;

    const bool read = gp_loader_read(loader, path, GP_NOWHERE, LARGEST_SCENARIO_BYTES, &bytes);
    const gp_yaml *root =
        read ? gp_yaml_parse(path, true, bytes.data, bytes.length, loader->memory, &error) : NULL;
    gp_buffer_free(&bytes);
    if (!root)
        return read && gp_fault(loader->faults, GP_NOWHERE, "%s", error.message);
    if (root->kind != GP_YAML_MAP)
        return gp_fault(loader->faults, root->place,
                        "this is not a scenario; one is a YAML map that begins `version: 1`");
    for (const gp_yaml *child = root->first; child; child = child->next)
        if (strcmp(child->key, "version") == 0 && !is_known_version(loader, child))
            return false;

    walk in = { .loader = loader, .origins = loader->scenario->origins };
    take_children(&in, "", root);
    gp_names_free(&in.seen);
    return true;
}

static void take_override(gp_loader *loader, const char *override)
{
    const size_t key_length = strcspn(override, "=");
    char *key = gp_format("%.*s", (int)key_length, override);
    char *source = gp_format("--set %s", GP_SHOW(key));
    const gp_place place = { gp_arena_strdup(loader->memory, source), 0 };
    walk in = { .loader = loader, .origins = loader->scenario->origins, .overriding = true };

    if (key_length == 0 || override[key_length] == '\0') {
        gp_fault(loader->faults, place, "write KEY=VALUE, as in --set time.step=5min");
    } else {
        const char *value = override + key_length + 1;
        gp_error error;
        const gp_yaml *node =
            gp_yaml_parse(place.file, false, value, strlen(value), loader->memory, &error);
        if (node)
            take(&in, gp_trim(key), node);
        else
            gp_fault(loader->faults, GP_NOWHERE, "%s", error.message);
    }
    gp_names_free(&in.seen);
    free(source);
    free(key);
}

bool gp_load_keys(gp_loader *loader)
{
    if (!take_file(loader))
        return false;
    for (size_t i = 0; i < loader->options->override_count; i++)
        take_override(loader, loader->options->overrides[i]);

    const gp_yaml *version = gp_loader_node(loader, "version");
    if (!version)
        gp_fault(loader->faults, (gp_place){ loader->scenario->path, 1 },
                 "version is missing; begin the file with `version: %d`", FORMAT_VERSION);
    return is_known_version(loader, version);
}
