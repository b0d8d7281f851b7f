#include "common/scenario/yaml_tree.h"

#include "common/base/decode.h"

#include <string.h>
#include <strings.h>
#include <yaml.h>

enum { MOST_DEPTH = 16, MOST_NODES = 200000 };

typedef struct {
    yaml_parser_t parser;
    yaml_event_t event; /* the current one */
    const char *file, *text;
    bool numbered;
    size_t node_count;
    gp_arena *memory;
    gp_error *error;
} reader;

static gp_place place_of(const reader *in, size_t line_from_0)
{
    return (gp_place){ in->file, in->numbered ? (int)line_from_0 + 1 : 0 };
}

static bool refuse(const reader *in, const char *message)
{
    return gp_fail(in->error, place_of(in, in->event.start_mark.line), "%s", message);
}

static bool advance(reader *in)
{
    const yaml_parser_t *parser = &in->parser;

    yaml_event_delete(&in->event);
    if (yaml_parser_parse(&in->parser, &in->event))
        return true;

    size_t line = parser->problem_mark.line;
    if (parser->error == YAML_READER_ERROR) /* these come with an offset only */
        for (size_t i = 0; i < parser->problem_offset && in->text[i]; i++)
            line += in->text[i] == '\n';
    return gp_fail(in->error, place_of(in, line),
                   "this is not valid YAML: %s%s%s; indent with spaces, close every bracket, and "
                   "quote text that holds * or a colon",
                   parser->problem ? parser->problem : "unreadable", parser->context ? " " : "",
                   parser->context ? parser->context : "");
}

static bool read_scalar(reader *in, const char **text)
{
    *text = gp_arena_strdup(in->memory, (const char *)in->event.data.scalar.value);
    return strlen(*text) == in->event.data.scalar.length ||
           refuse(in, "this text holds a NUL character; remove it");
}

static bool is_null(const yaml_event_t *event)
{
    const char *text = (const char *)event->data.scalar.value;
    return event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE &&
           (*text == '\0' || strcmp(text, "~") == 0 || strcasecmp(text, "null") == 0);
}

static gp_yaml *new_node(reader *in)
{
    gp_yaml *node = GP_ARENA_NEW(in->memory, gp_yaml, 1);
    *node = (gp_yaml){ .key = "", .text = "", .place = place_of(in, in->event.start_mark.line) };
    in->node_count++;
    return node;
}

static bool read_node(reader *in, gp_yaml *node, int depth);

static bool read_children(reader *in, gp_yaml *parent, int depth)
{
    const gp_yaml **link = &parent->first;

    while (advance(in)) {
        if (in->event.type == YAML_MAPPING_END_EVENT || in->event.type == YAML_SEQUENCE_END_EVENT)
            return true;
        gp_yaml *child = new_node(in);
        if (parent->kind == GP_YAML_MAP) {
            if (in->event.type != YAML_SCALAR_EVENT)
                return refuse(in, "a key must be plain text; write `key: value`");
            if (!read_scalar(in, &child->key) || !advance(in))
                return false;
        }
        if (!read_node(in, child, depth + 1))
            return false;
        *link = child;
        link = &child->next;
    }
    return false;
}

static bool read_node(reader *in, gp_yaml *node, int depth)
{
    if (depth > MOST_DEPTH)
        return refuse(in, "this is nested deeper than any setting is; check the brackets");
    if (in->node_count > MOST_NODES)
        return gp_fail(in->error, node->place, "there are over %d values; use fewer", MOST_NODES);

    switch (in->event.type) {
    case YAML_SCALAR_EVENT:
        node->kind = is_null(&in->event) ? GP_YAML_NULL : GP_YAML_SCALAR;
        return node->kind == GP_YAML_NULL || read_scalar(in, &node->text);
    case YAML_MAPPING_START_EVENT:
    case YAML_SEQUENCE_START_EVENT:
        node->kind = in->event.type == YAML_MAPPING_START_EVENT ? GP_YAML_MAP : GP_YAML_LIST;
        return read_children(in, node, depth);
    default:
        return refuse(in, "YAML aliases are not supported; write the value out, and quote a "
                          "pattern that begins with *");
    }
}

static bool read_document(reader *in, gp_yaml *root)
{
    if (!advance(in)) /* to the stream's start */
        return false;
    for (bool first = true; advance(in); first = false) {
        if (in->event.type == YAML_STREAM_END_EVENT)
            return true;
        if (!first)
            return refuse(in, "a second YAML document begins here; keep one in each file");
        if (!advance(in) || !read_node(in, root, 0) || !advance(in))
            return false;
    }
    return false;
}

const gp_yaml *gp_yaml_parse(const char *file, bool numbered, const void *bytes, size_t length,
                             gp_arena *memory, gp_error *error)
{
    reader in = { .file = file, .numbered = numbered, .memory = memory, .error = error };
    gp_yaml *root = new_node(&in);
    gp_buffer text = { 0 };
    bool ok = gp_decode_text(file, bytes, length, &text, error) &&
              (yaml_parser_initialize(&in.parser) || refuse(&in, "out of memory"));

    if (ok) {
        in.text = gp_buffer_text(&text);
        yaml_parser_set_input_string(&in.parser, (const unsigned char *)in.text, text.length);
        ok = read_document(&in, root);
        yaml_event_delete(&in.event);
        yaml_parser_delete(&in.parser);
    }
    gp_buffer_free(&text);
    return ok ? root : NULL;
}

static void write_scalar(const char *value, gp_buffer *text)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_.-";
    if (*value && *value != '-' && value[strspn(value, plain)] == '\0' &&
        strcasecmp(value, "null") != 0) {
        gp_buffer_add_text(text, value);
        return;
    }
    gp_buffer_add_text(text, "\"");
    for (; *value; value++) {
        if ((unsigned char)*value < 0x20)
            gp_buffer_printf(text, "\\x%02x", (unsigned char)*value);
        else
            gp_buffer_printf(text, "%s%c", strchr("\"\\", *value) ? "\\" : "", *value);
    }
    gp_buffer_add_text(text, "\"");
}

void gp_yaml_write(const gp_yaml *node, gp_buffer *text)
{
    if (node->kind == GP_YAML_NULL) {
        gp_buffer_add_text(text, "null");
        return;
    }
    if (node->kind == GP_YAML_SCALAR) {
        write_scalar(node->text, text);
        return;
    }
    const bool map = node->kind == GP_YAML_MAP;
    gp_buffer_add_text(text, map ? "{" : "[");
    for (const gp_yaml *child = node->first; child; child = child->next) {
        if (map) {
            write_scalar(child->key, text);
            gp_buffer_add_text(text, ": ");
        }
        gp_yaml_write(child, text);
        gp_buffer_add_text(text, child->next ? ", " : "");
    }
    gp_buffer_add_text(text, map ? "}" : "]");
}

const gp_yaml *gp_yaml_first_item(const gp_yaml *node)
{
    if (!node || node->kind == GP_YAML_NULL)
        return NULL;
    return node->kind == GP_YAML_LIST ? node->first : node;
}

const gp_yaml *gp_yaml_next_item(const gp_yaml *node, const gp_yaml *item)
{
    return item == node ? NULL : item->next;
}
