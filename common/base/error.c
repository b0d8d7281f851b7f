#include "common/base/error.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_LINES_OF_A_KIND = 200 };

GP_PRINTF(4, 0)
static void describe(gp_error *error, gp_place place, const char *kind, const char *format,
                     va_list arguments)
{
    char *message = gp_vformat(format, arguments);
    const size_t room = sizeof error->message;

    if (place.file && place.line > 0)
        snprintf(error->message, room, "%s:%d: %s%s", place.file, place.line, kind, message);
    else if (place.file)
        snprintf(error->message, room, "%s: %s%s", place.file, kind, message);
    else
        snprintf(error->message, room, "%s%s", kind, message);
    free(message);
}

bool gp_fail(gp_error *error, gp_place place, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    describe(error, place, "", format, arguments);
    va_end(arguments);
    return false;
}

GP_PRINTF(4, 0)
static void add_line(gp_faults *faults, gp_place place, const char *kind, const char *format,
                     va_list arguments)
{
    gp_error error;
    describe(&error, place, kind, format, arguments);
    *GP_APPEND(faults->lines, faults->line_count) = gp_strdup(error.message);
}

bool gp_fault(gp_faults *faults, gp_place place, const char *format, ...)
{
    if (faults->error_count++ < MOST_LINES_OF_A_KIND) {
        va_list arguments;
        va_start(arguments, format);
        add_line(faults, place, "", format, arguments);
        va_end(arguments);
    }
    return false;
}

void gp_warn(gp_faults *faults, gp_place place, const char *format, ...)
{
    if (faults->warning_count++ < MOST_LINES_OF_A_KIND) {
        va_list arguments;
        va_start(arguments, format);
        add_line(faults, place, "warning: ", format, arguments);
        va_end(arguments);
    }
}

static bool has_line(const gp_faults *faults, const char *line)
{
    for (size_t i = 0; i < faults->line_count; i++)
        if (strcmp(faults->lines[i], line) == 0)
            return true;
    return false;
}

void gp_faults_merge(gp_faults *faults, gp_faults *other)
{
    if (other->error_count > 0) {
        gp_faults_free(faults);
        *faults = *other;
        *other = (gp_faults){ 0 };
    }
    for (size_t i = 0; i < other->line_count; i++)
        if (!has_line(faults, other->lines[i]) && faults->warning_count++ < MOST_LINES_OF_A_KIND)
            *GP_APPEND(faults->lines, faults->line_count) = gp_strdup(other->lines[i]);
    gp_faults_free(other);
}

void gp_faults_free(gp_faults *faults)
{
    for (size_t i = 0; i < faults->line_count; i++)
        free(faults->lines[i]);
    free(faults->lines);
    *faults = (gp_faults){ 0 };
}
