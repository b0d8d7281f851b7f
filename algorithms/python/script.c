#include "algorithms/python/script.h"

#include "agents/socket/follower.h"
#include "algorithms/builder/schedule_builder.h"
#include "algorithms/python/part.h"

#include <stdlib.h>
#include <string.h>

static const double READING_TIMEOUT_S = 60;

bool gp_is_script_name(const char *value, int layer)
{
    const size_t length = strlen(value);

    return (length > 3 && strcmp(value + length - 3, ".py") == 0) ||
           (layer == GP_PLAN_LAYER && strcmp(value, GP_OPTIMUM_NAME) == 0);
}

static char *copy_text(const json_t *text, gp_arena *arena)
{
    return json_is_string(text) ? gp_arena_strdup(arena, json_string_value(text)) : NULL;
}

static const gp_setting_spec *declare_settings(const json_t *declared, gp_arena *arena)
{
    static const char *const types[] = {
        [GP_TEXT] = "text",        [GP_PATH] = "path",     [GP_CHOICE] = "choice",
        [GP_SWITCH] = "switch",    [GP_NUMBER] = "number", [GP_INTEGER] = "integer",
        [GP_DURATION] = "duration"
    };
    gp_setting_spec *specs = GP_ARENA_NEW(arena, gp_setting_spec, json_array_size(declared) + 1);
    const json_t *it;
    size_t i;

    json_array_foreach (declared, i, it) {
        const char *type = json_string_value(json_object_get(it, "type"));
        specs[i] = (gp_setting_spec){ .key = copy_text(json_object_get(it, "key"), arena),
                                      .preset = copy_text(json_object_get(it, "default"), arena),
                                      .least = json_number_value(json_object_get(it, "least")),
                                      .most = json_number_value(json_object_get(it, "most")),
                                      .choices = copy_text(json_object_get(it, "choices"), arena),
                                      .audience = GP_FOR_ALL };
        for (size_t t = 0; type && t < GP_COUNT(types); t++)
            if (strcmp(type, types[t]) == 0)
                specs[i].type = (gp_setting_type)t;
    }
    return specs;
}

static Gp__Script *keep_description(const gp_frame *frame, int layer, gp_arena *arena)
{
    const json_t *head = frame->head, *messages = json_object_get(head, "messages");
    Gp__Script *script = GP_ARENA_NEW(arena, Gp__Script, 1);

    gp__script__init(script);
    script->layer = (uint32_t)layer;
    script->name = copy_text(json_object_get(head, "name"), arena);
    script->neighbours = copy_text(json_object_get(head, "neighbours"), arena);
    script->archive.len = frame->bytes.length;
    script->archive.data = gp_arena_copy(arena, frame->bytes.data, frame->bytes.length, 1);
    script->roles = (uint32_t)json_integer_value(json_object_get(head, "roles"));
    script->is_local = json_is_true(json_object_get(head, "is_local"));
    script->looks_ahead = json_is_true(json_object_get(head, "looks_ahead"));
    script->has_hindsight = json_is_true(json_object_get(head, "has_hindsight"));
    script->messages = GP_ARENA_NEW(arena, char *, json_array_size(messages));
    for (size_t i = 0; i < json_array_size(messages); i++)
        script->messages[script->n_messages++] = copy_text(json_array_get(messages, i), arena);
    return script;
}

/* A traceback has many lines, and a fault is one. */
static void report_lines(const char *error, gp_place place, gp_faults *faults)
{
    for (const char *line = error; *line; line += *line == '\n') {
        const size_t length = strcspn(line, "\n");
        gp_fault(faults, line == error ? place : GP_NOWHERE, "%.*s", (int)length, line);
        line += length;
    }
}

Gp__Script *gp_script_read(const char *path, int layer, gp_place named_at, gp_arena *arena,
                           const gp_setting_spec **settings, gp_faults *faults)
{
    gp_worker *worker = gp_worker_start(layer == GP_PLAN_LAYER ? GP_PLAN_WORK : GP_SCRIPT_WORK);
    gp_frame frame = { .head = json_pack("{s:s,s:i}", "event", "describe", "layer", layer) };
    Gp__Script *script = NULL;

    gp_buffer_add_text(&frame.bytes, path);
    gp_worker_call(worker, &frame, (gp_call){ .timeout_s = READING_TIMEOUT_S });
    const char *error = json_string_value(json_object_get(frame.head, "error"));
    if (error) {
        char *text = gp_format("%s: %s", path, error);
        report_lines(text, named_at, faults);
        free(text);
    } else {
        script = keep_description(&frame, layer, arena);
        *settings = declare_settings(json_object_get(frame.head, "settings"), arena);
    }
    gp_frame_free(&frame);
    gp_worker_free(&worker);
    return script;
}

bool gp_script_try(const Gp__Script *script, gp_error *error)
{
    gp_worker *worker = gp_worker_start(GP_SCRIPT_WORK);
    gp_frame frame = { .head = json_pack("{s:s}", "event", "try") };

    gp_buffer_add(&frame.bytes, script->archive.data, script->archive.len);
    gp_worker_call(worker, &frame, (gp_call){ .timeout_s = READING_TIMEOUT_S / 2 });
    const char *failure = json_string_value(json_object_get(frame.head, "error"));
    const bool ok = !failure || gp_fail(error, GP_NOWHERE, "the scheme %s cannot run: %.*s",
                                        script->name, (int)strcspn(failure, "\n"), failure);
    gp_frame_free(&frame);
    gp_worker_free(&worker);
    return ok;
}

const Gp__Script *gp_script_of_layer(const Gp__Settings *settings, int layer)
{
    for (size_t i = 0; i < settings->n_scripts; i++)
        if (settings->scripts[i]->layer == (uint32_t)layer)
            return settings->scripts[i];
    return NULL;
}

static bool looks_ahead(const Gp__Settings *settings)
{
    return gp_script_of_layer(settings, GP_PLAN_LAYER)->looks_ahead;
}

/* The plant must not give an agent up while its part is still within its own time. */
static void adapt_defaults(gp_scenario *scenario)
{
    const Gp__Settings *settings = scenario->settings;
    Gp__Setting *deadline = (Gp__Setting *)gp_setting_find(settings, "network.step_deadline");

    for (size_t i = 0; !deadline->given && i < settings->n_scripts; i++) {
        const double wanted_s =
            2 * gp_setting_number(settings, gp_arena_format(&scenario->memory, "control.%s.timeout",
                                                            settings->scripts[i]->name));
        if (wanted_s > deadline->number) {
            deadline->number = wanted_s;
            deadline->text = gp_arena_format(&scenario->memory, "%.0fs", wanted_s);
        }
    }
}

static void release(const gp_algorithm *algorithm)
{
    gp_script_host *host = (gp_script_host *)algorithm;

    gp_worker_free(&host->worker);
    free(host);
}

const gp_algorithm *gp_script_algorithm(const Gp__Script *script)
{
    const bool has_dso = script->roles & GP_FOR(DSO);
    gp_script_host *host = GP_NEW(gp_script_host, 1);
    gp_algorithm *algorithm = &host->algorithm;

    host->script = script;
    *algorithm = (gp_algorithm){
        .name = script->name,
        .layer = script->layer == GP_PLAN_LAYER ? GP_PLAN : GP_REGULATOR,
        .dso = has_dso ? &gp_script_hub : NULL,
        .microgrid = script->roles & GP_FOR(MICROGRID) ? &gp_script_hub : NULL,
        .socket = script->roles & GP_FOR(SOCKET) ? &gp_script_socket : &gp_follower,
        .reads_idle_sockets = script->roles & GP_FOR(MICROGRID),
        .is_local = script->is_local,
        .looks_ahead = script->layer == GP_PLAN_LAYER ? looks_ahead : NULL,
        .adapt_defaults = adapt_defaults,
        .release = release,
    };
    if (script->roles & GP_FOR(AGGREGATOR)) {
        algorithm->aggregator = has_dso ? &gp_script_aggregator : &gp_script_builder;
        algorithm->dso = has_dso ? &gp_script_hub : &gp_builder_dso;
        algorithm->has_one_aggregator = !has_dso;
    }
    return algorithm;
}
