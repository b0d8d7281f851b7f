#include "common/base/zone.h"

#include "common/base/file.h"
#include "common/base/stamp.h"

#include <ctype.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define DATABASE "/usr/share/zoneinfo"

enum { HEADER_BYTES = 44, TYPE_BYTES = 6, LARGEST_ZONE_BYTES = 1 << 20, LAST_YEAR = 2200 };

typedef struct {
    size_t changes, types;
    size_t data_bytes; /* all that follows the header */
} block_size;

/* "Mm.w.d/time" of POSIX: weekday d (0 is Sunday) of week w (5 is the last) of month m. */
typedef struct {
    int month, week, weekday, clock_s;
} yearly_rule;

static uint64_t big_endian(const unsigned char *at, size_t length)
{
    uint64_t value = 0;
    for (size_t i = 0; i < length; i++)
        value = value << 8 | at[i];
    return value;
}

static bool read_header(const unsigned char *at, size_t length, size_t time_bytes, block_size *size)
{
    if (length < HEADER_BYTES || memcmp(at, "TZif", 4) != 0 || at[4] < '2')
        return false;
    const uint64_t flags = big_endian(at + 20, 4) + big_endian(at + 24, 4);
    const uint64_t leaps = big_endian(at + 28, 4), changes = big_endian(at + 32, 4);
    const uint64_t types = big_endian(at + 36, 4), letters = big_endian(at + 40, 4);
    const uint64_t bytes = changes * (time_bytes + 1) + types * TYPE_BYTES + letters +
                           leaps * (time_bytes + 4) + flags;

    *size = (block_size){ (size_t)changes, (size_t)types, (size_t)bytes };
    return types > 0 && bytes <= length - HEADER_BYTES;
}

static void add_change(gp_zone *zone, double unix_s, int offset_s)
{
    if (zone->change_count == 0 || unix_s > zone->changes[zone->change_count - 1].unix_s)
        *GP_APPEND(zone->changes, zone->change_count) = (gp_zone_change){ unix_s, offset_s };
}

static int take_integer(const char **at)
{
    int value = 0;
    for (int i = 0; i < 3 && isdigit((unsigned char)**at); i++)
        value = 10 * value + (*(*at)++ - '0');
    return value;
}

static bool take_mark(const char **at, char mark)
{
    const bool found = **at == mark;
    *at += found;
    return found;
}

static int take_time_s(const char **at)
{
    take_mark(at, '+');
    const int sign = take_mark(at, '-') ? -1 : 1;
    int seconds = 3600 * take_integer(at);
    for (int unit_s = 60; unit_s > 0 && take_mark(at, ':'); unit_s /= 60)
        seconds += unit_s * take_integer(at);
    return sign * seconds;
}

static void skip_abbreviation(const char **at)
{
    if (take_mark(at, '<')) {
        *at += strcspn(*at, ">");
        take_mark(at, '>');
    }
    while (isalpha((unsigned char)**at))
        ++*at;
}

static bool take_rule(const char **at, yearly_rule *rule)
{
    if (!take_mark(at, ',') || !take_mark(at, 'M'))
        return false;
    rule->month = take_integer(at);
    rule->week = take_mark(at, '.') ? take_integer(at) : 0;
    rule->weekday = take_mark(at, '.') ? take_integer(at) : 7;
    rule->clock_s = take_mark(at, '/') ? take_time_s(at) : 2 * 3600;
    return rule->month >= 1 && rule->month <= 12 && rule->week >= 1 && rule->week <= 5 &&
           rule->weekday < 7;
}

static double rule_local_s(yearly_rule rule, int year)
{
    const int64_t first = gp_day_number(year, rule.month, 1), first_weekday = (first + 4) % 7;
    int64_t day = first + (rule.weekday - first_weekday + 7) % 7 + 7 * (int64_t)(rule.week - 1);
    if (day >= gp_day_number(year, rule.month + 1, 1))
        day -= 7;
    return (double)day * GP_SECONDS_PER_DAY + rule.clock_s;
}

/* A file lists changes up to some year, and ends with the rule for the years after it. */
static void add_yearly_changes(gp_zone *zone, const char *at)
{
    skip_abbreviation(&at);
    const int winter_s = -take_time_s(&at);
    skip_abbreviation(&at);
    const int summer_s = *at == ',' ? winter_s + 3600 : -take_time_s(&at);
    yearly_rule begins, ends;
    if (!take_rule(&at, &begins) || !take_rule(&at, &ends))
        return;

    for (int year = 1970; year <= LAST_YEAR; year++) {
        const double begins_s = rule_local_s(begins, year) - winter_s;
        const double ends_s = rule_local_s(ends, year) - summer_s;
        if (ends_s < begins_s) /* south of the equator */
            add_change(zone, ends_s, winter_s);
        add_change(zone, begins_s, summer_s);
        add_change(zone, ends_s, winter_s);
    }
}

static int type_offset_s(const unsigned char *types, size_t type)
{
    return (int32_t)big_endian(types + type * TYPE_BYTES, 4);
}

bool gp_zone_parse(gp_zone *zone, const void *bytes, size_t length)
{
    const unsigned char *at = bytes, *end = at + length;
    block_size size;

    *zone = (gp_zone){ 0 };
    if (!read_header(at, length, 4, &size))
        return false;
    at += HEADER_BYTES + size.data_bytes; /* the same again follows, with 64-bit times */
    if (!read_header(at, (size_t)(end - at), 8, &size))
        return false;

    const unsigned char *times = at + HEADER_BYTES, *type_of = times + 8 * size.changes;
    const unsigned char *types = type_of + size.changes, *footer = times + size.data_bytes;
    for (size_t i = 0; i < size.changes; i++)
        if (type_of[i] >= size.types)
            return false;

    zone->first_offset_s = type_offset_s(types, 0);
    for (size_t i = 0; i < size.changes; i++)
        add_change(zone, (double)(int64_t)big_endian(times + 8 * i, 8),
                   type_offset_s(types, type_of[i]));
    char *rule = gp_format("%.*s", (int)(end - footer), (const char *)footer);
    add_yearly_changes(zone, rule + (*rule == '\n'));
    free(rule);
    return true;
}

static bool is_zone_name(const char *name)
{
    for (const char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && !strchr("/_+-", *at))
            return false;
    /* "localtime" is the machine's own zone, and those under right/ count leap seconds. */
    return isupper((unsigned char)*name);
}

bool gp_zone_open(gp_zone *zone, const char *name)
{
    int offset_s = 0;
    *zone = (gp_zone){ 0 };
    if (strcasecmp(name, "UTC") == 0 || gp_parse_utc_offset(name, &offset_s)) {
        zone->first_offset_s = offset_s;
        return true;
    }
    if (!is_zone_name(name))
        return false;

    char *path = gp_format(DATABASE "/%s", name);
    gp_buffer bytes = { 0 };
    gp_error error;
    const bool ok = gp_file_read(path, LARGEST_ZONE_BYTES, &bytes, &error) &&
                    gp_zone_parse(zone, bytes.data, bytes.length);
    gp_buffer_free(&bytes);
    free(path);
    return ok;
}

void gp_zone_free(gp_zone *zone)
{
    free(zone->changes);
    *zone = (gp_zone){ 0 };
}

int gp_zone_offset_s(const gp_zone *zone, double unix_s)
{
    size_t passed = 0, high = zone->change_count;
    while (passed < high) {
        const size_t middle = (passed + high) / 2;
        if (zone->changes[middle].unix_s <= unix_s)
            passed = middle + 1;
        else
            high = middle;
    }
    return passed ? zone->changes[passed - 1].offset_s : zone->first_offset_s;
}

gp_instants gp_zone_instants(const gp_zone *zone, double local_s)
{
    const int before_s = gp_zone_offset_s(zone, local_s - GP_SECONDS_PER_DAY);
    const int after_s = gp_zone_offset_s(zone, local_s + GP_SECONDS_PER_DAY);
    const double by_old_s = local_s - before_s, by_new_s = local_s - after_s;
    const bool old_holds = gp_zone_offset_s(zone, by_old_s) == before_s;
    const bool new_holds = gp_zone_offset_s(zone, by_new_s) == after_s;

    return (gp_instants){ .first_unix_s = old_holds || !new_holds ? by_old_s : by_new_s,
                          .last_unix_s = new_holds ? by_new_s : by_old_s,
                          .skipped = !old_holds && !new_holds };
}
