/* Sessions are decoded one at a time, which gives each its line and keeps memory small. */
#include "common/scenario/acn.h"

#include "common/base/decode.h"
#include "common/base/words.h"

#include <jansson.h>
#include <stdio.h>
#include <string.h>

#define SPACE " \t\n"
#define ITEMS "\"_items\""

enum { LARGEST_SESSION_BYTES = 1 << 20 };

static const struct {
    const char *heading, *field;
} renamed[] = { { "id", "_id" },
                { "socket", "stationID" },
                { "arrival", "connectionTime" },
                { "departure", "disconnectTime" },
                { "energy_kwh", "kWhDelivered" } };

static const char *const fields[] = { "sessionID",      "stationID",      "spaceID",
                                      "clusterID",      "siteID",         "userID",
                                      "connectionTime", "disconnectTime", "doneChargingTime",
                                      "kWhDelivered",   "kWhRequested",   "requestedDeparture",
                                      "timezone" };

typedef struct {
    const char *at, *end;
    gp_place place;
} cursor;

bool gp_looks_like_json(const void *bytes, size_t length)
{
    /* Passing over NULs and byte-order marks, this holds for every encoding that is read. */
    static const char ignored[] = " \t\r\n\xef\xbb\xbf\xfe\xff";
    const char *text = bytes;
    bool opened = false;

    for (size_t i = 0; i < length; i++) {
        if (memchr(ignored, text[i], sizeof ignored))
            continue;
        if (opened)
            return strchr("\"{]}", text[i]) != NULL;
        if (text[i] != '{' && text[i] != '[')
            return false;
        opened = true;
    }
    return false;
}

static void pass(cursor *in, size_t length)
{
    for (; length > 0; length--)
        in->place.line += *in->at++ == '\n';
}

static bool take(cursor *in, char mark)
{
    pass(in, strspn(in->at, SPACE));
    const bool found = *in->at == mark;
    in->at += found;
    return found;
}

static void add_field(gp_table *table, const json_t *session, const char *field)
{
    const json_t *inputs = json_object_get(session, "userInputs");
    const json_t *value = json_object_get(session, field);
    char number[32] = "";

    if (!value && json_array_size(inputs) > 0)
        value = json_object_get(json_array_get(inputs, json_array_size(inputs) - 1), field);
    if (json_is_number(value))
        snprintf(number, sizeof number, "%.15g", json_number_value(value));
    gp_table_add_cell(table, json_is_string(value) ? json_string_value(value) : number);
}

static bool read_session(cursor *in, gp_table *table, gp_error *error)
{
    const size_t left = (size_t)(in->end - in->at);
    json_error_t problem;
    json_t *session =
        json_loadb(in->at, left < LARGEST_SESSION_BYTES ? left : LARGEST_SESSION_BYTES,
                   JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL, &problem);

    if (!session)
        return gp_fail(error, (gp_place){ in->place.file, in->place.line + problem.line - 1 },
                       "this is not valid JSON: %s; mend it, or download the file again",
                       GP_SHOW(problem.text));
    gp_table_begin_row(table, in->place.line);
    for (size_t i = 0; i < GP_COUNT(renamed); i++)
        add_field(table, session, renamed[i].field);
    for (size_t i = 0; i < GP_COUNT(fields); i++)
        add_field(table, session, fields[i]);
    json_decref(session);
    pass(in, (size_t)problem.position);
    return table->cell_count <= GP_MOST_CELLS ||
           gp_fail(error, in->place, "there are too many sessions; export a shorter period");
}

static bool find_sessions(cursor *in)
{
    if (take(in, '['))
        return true;
    const char *items = strstr(in->at, ITEMS);
    if (!items)
        return false;
    pass(in, (size_t)(items - in->at) + strlen(ITEMS));
    return take(in, ':') && take(in, '[');
}

static bool read_sessions(cursor *in, gp_table *table, gp_error *error)
{
    if (!find_sessions(in))
        return gp_fail(error, in->place,
                       "this JSON has no list of sessions named _items; give an export of "
                       "ACN-Data, or a CSV file");
    while (!take(in, ']')) {
        if (in->at == in->end)
            return gp_fail(error, in->place,
                           "the list of sessions is cut short; download the file again, or end it "
                           "with ]} to use the %zu that are there",
                           table->row_count);
        if (!read_session(in, table, error))
            return false;
        take(in, ',');
    }
    return true;
}

bool gp_acn_parse(gp_table *table, const char *file, const void *bytes, size_t length,
                  gp_error *error)
{
    gp_buffer text = { 0 };
    bool ok = gp_decode_text(file, bytes, length, &text, error);

    gp_table_begin_row(table, 1);
    for (size_t i = 0; i < GP_COUNT(renamed); i++)
        gp_table_add_cell(table, renamed[i].heading);
    for (size_t i = 0; i < GP_COUNT(fields); i++)
        gp_table_add_cell(table, fields[i]);
    if (ok) {
        cursor in = { gp_buffer_text(&text), gp_buffer_text(&text) + text.length, { file, 1 } };
        ok = read_sessions(&in, table, error);
    }
    gp_buffer_free(&text);
    return ok;
}
