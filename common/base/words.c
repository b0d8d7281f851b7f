#include "common/base/words.h"

#include "common/base/decode.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool gp_parse_number(const char *text, double *number)
{
    /* strtod alone would also take "nan", "inf" and hexadecimal. */
    if (text[strspn(text, "0123456789+-.eE")] != '\0')
        return false;
    char *end = NULL;
    *number = strtod(text, &end);
    return end != text && *end == '\0' && isfinite(*number);
}

static double unit_seconds(const char *unit, size_t length)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = { { "us", 1e-6 },   { "ms", 1e-3 },   { "s", 1 },     { "sec", 1 },
                  { "seconds", 1 }, { "min", 60 },    { "m", 60 },    { "minutes", 60 },
                  { "h", 3600 },    { "hour", 3600 }, { "d", 86400 }, { "hours", 3600 },
                  { "day", 86400 }, { "days", 86400 } };

    for (size_t i = 0; i < GP_COUNT(units); i++)
        if (strlen(units[i].name) == length && strncmp(units[i].name, unit, length) == 0)
            return units[i].seconds;
    return NAN;
}

bool gp_parse_duration(const char *text, double *seconds)
{
    if (gp_parse_number(text, seconds))
        return *seconds == 0;

    const double sign = *text == '-' ? -1 : 1;
    text += *text == '-';
    *seconds = 0;
    do {
        if (!isdigit((unsigned char)*text) && *text != '.')
            return false;
        char *unit = NULL;
        const double count = strtod(text, &unit);
        if (unit == text || memchr(text, 'x', (size_t)(unit - text)))
            return false;
        unit += strspn(unit, " ");
        const size_t length = strspn(unit, "abcdefghijklmnopqrstuvwxyz");
        const double unit_s = unit_seconds(unit, length);
        /* Dividing gives 20ms exactly the value of 0.02. */
        *seconds += sign * (unit_s < 1 ? count / round(1 / unit_s) : count * unit_s);
        text = unit + length + strspn(unit + length, " ");
    } while (*text);
    return isfinite(*seconds);
}

/* The bytes of the C0 or C1 control character at `text`; 0 if there is none. */
static size_t control_length(const char *text)
{
    const unsigned char *at = (const unsigned char *)text;
    if (at[0] < 0x20 || at[0] == 0x7f)
        return 1;
    return at[0] == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0 ? 2 : 0;
}

bool gp_has_control_character(const char *text)
{
    for (; *text; text++)
        if (control_length(text))
            return true;
    return false;
}

bool gp_is_name(const char *text)
{
    const size_t length = strlen(text);
    return length > 0 && length <= GP_LONGEST_NAME && gp_is_utf8(text, length) &&
           !gp_has_control_character(text);
}

static const char *next_letter(const char *text)
{
    for (;; text++) {
        const unsigned char byte = (unsigned char)*text;
        if (strncmp(text, "\xc2\xa0", 2) == 0)
            text++;
        else if (byte == '\0' || byte >= 0x80 || isalnum(byte))
            return text;
    }
}

bool gp_same_words(const char *a, const char *b)
{
    for (bool after_digit = false;; a++, b++) {
        const char *a_from = a, *b_from = b;
        a = next_letter(a);
        b = next_letter(b);
        const bool digit = isdigit((unsigned char)*a);
        if (digit && after_digit && (a == a_from) != (b == b_from)) /* p1_1 is not p11 */
            return false;
        after_digit = digit;
        if (tolower((unsigned char)*a) != tolower((unsigned char)*b))
            return false;
        if (*a == '\0')
            return true;
    }
}

/* The bytes of the white space that text[0, length) begins, or else ends, with. */
static size_t space_length(const char *text, size_t length, bool at_end)
{
    static const char *const wide[] = { "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x8b", "\xe3\x80\x80",
                                        "\xef\xbb\xbf" };
    if (length == 0)
        return 0;
    const unsigned char edge = (unsigned char)text[at_end ? length - 1 : 0];
    if (edge < 0x80)
        return isspace(edge) || edge == 0x1a; /* the latter ends files from DOS */
    for (size_t i = 0; i < GP_COUNT(wide); i++) {
        const size_t size = strlen(wide[i]);
        if (size <= length && memcmp(text + (at_end ? length - size : 0), wide[i], size) == 0)
            return size;
    }
    return 0;
}

char *gp_trim(char *text)
{
    size_t length = strlen(text), space = 0;
    while ((space = space_length(text, length, true)))
        length -= space;
    text[length] = '\0';
    while ((space = space_length(text, length, false))) {
        text += space;
        length -= space;
    }
    return text;
}

gp_short_text gp_excerpt(const char *text)
{
    gp_short_text shown = { 0 };
    const size_t soft_end = sizeof shown.text - 20, hard_end = sizeof shown.text - 12;
    size_t length = 0;

    while (*text && length < hard_end && (length < soft_end || (*text & 0xc0) == 0x80)) {
        const size_t control = control_length(text);
        if (control)
            length += (size_t)snprintf(shown.text + length, 5, "\\x%02x",
                                       (unsigned char)text[control - 1]);
        else
            shown.text[length++] = *text;
        text += control ? control : 1;
    }
    if (*text)
        memcpy(shown.text + length, "...", 4);
    return shown;
}

gp_short_text gp_duration_label(double seconds)
{
    gp_short_text label;
    if (seconds >= 7200 || seconds == 3600)
        snprintf(label.text, sizeof label.text, "%.5g h", seconds / 3600);
    else if (seconds >= 120 || seconds == 60)
        snprintf(label.text, sizeof label.text, "%.5g min", seconds / 60);
    else
        snprintf(label.text, sizeof label.text, "%.5g s", seconds);
    return label;
}

gp_short_text gp_size_label(double bytes)
{
    gp_short_text label;
    if (bytes >= 1e6)
        snprintf(label.text, sizeof label.text, "%.1f MB", bytes / 1e6);
    else
        snprintf(label.text, sizeof label.text, "%.*f kB", bytes > 0 && bytes < 1e3 ? 2 : 1,
                 bytes / 1e3);
    return label;
}

gp_short_text gp_count_label(double count, const char *noun)
{
    gp_short_text label;
    snprintf(label.text, sizeof label.text, "%.0f %s%s", count, noun, count == 1 ? "" : "s");
    return label;
}
