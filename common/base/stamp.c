#include "common/base/stamp.h"

#include "common/base/memory.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#define DIGITS "0123456789"

enum { EARLIEST_YEAR = 1900, LATEST_YEAR = 2200, LARGEST_OFFSET_HOURS = 14 };

/* One of a date's three parts. */
typedef struct {
    int value;
    size_t digits; /* 0 for a month's name */
} date_part;

int64_t gp_day_number(int year, int month, int day)
{
    struct tm date = { .tm_year = year - 1900, .tm_mon = month - 1, .tm_mday = day };
    return timegm(&date) / GP_SECONDS_PER_DAY;
}

/* The caller has seen that there are `count` digits, at most nine. */
static int take_digits(const char **at, size_t count)
{
    int value = 0;
    for (; count > 0; count--)
        value = 10 * value + (*(*at)++ - '0');
    return value;
}

static size_t word_length(const char *text)
{
    size_t length = 0;
    while (isalpha((unsigned char)text[length]))
        length++;
    return length;
}

static bool take_text(const char **at, const char *text)
{
    const size_t length = strlen(text);
    if (strncasecmp(*at, text, length) != 0)
        return false;
    *at += length;
    return true;
}

/* The number, from 1, of the name that the next word is or abbreviates; else 0. */
static int take_name(const char **at, const char *const *names, size_t count)
{
    const size_t length = word_length(*at);
    for (size_t i = 0; i < count && length >= 3; i++) {
        if (strncasecmp(*at, names[i], length) == 0) {
            *at += length;
            return (int)i + 1;
        }
    }
    return 0;
}

static void skip_spaces(const char **at)
{
    while (take_text(at, " ") || take_text(at, "\xc2\xa0") || take_text(at, "\xe2\x80\xaf"))
        continue;
}

static void skip_marks(const char **at, const char *marks)
{
    skip_spaces(at);
    *at += strspn(*at, marks);
    skip_spaces(at);
}

static bool take_date_part(const char **at, date_part *part)
{
    static const char *const months[] = { "january",   "february", "march",    "april",
                                          "may",       "june",     "july",     "august",
                                          "september", "october",  "november", "december" };
    part->digits = strspn(*at, DIGITS);
    if (part->digits == 0)
        return (part->value = take_name(at, months, GP_COUNT(months))) != 0;
    if (part->digits == 3 || part->digits > 4)
        return false;
    part->value = take_digits(at, part->digits);
    (void)(take_text(at, "st") || take_text(at, "nd") || take_text(at, "rd") ||
           take_text(at, "th"));
    return true;
}

static gp_stamp_status set_date(gp_stamp *stamp, date_part year, date_part month, date_part day)
{
    if (year.digits == 2)
        year.value += year.value < 70 ? 2000 : 1900;
    if (year.value < EARLIEST_YEAR || year.value > LATEST_YEAR || month.value < 1 ||
        month.value > 12 || day.digits == 0 || day.value < 1)
        return GP_STAMP_INVALID;
    stamp->dated = true;
    stamp->day = gp_day_number(year.value, month.value, day.value);
    return stamp->day < gp_day_number(year.value, month.value + 1, 1) ? GP_STAMP_READ
                                                                      : GP_STAMP_INVALID;
}

static gp_stamp_status take_date(const char **at, gp_date_order order, gp_stamp *stamp)
{
    if (strspn(*at, DIGITS) >= 8) {
        const date_part year = { take_digits(at, 4), 4 }, month = { take_digits(at, 2), 2 };
        return set_date(stamp, year, month, (date_part){ take_digits(at, 2), 2 });
    }

    date_part parts[3];
    bool dotted = false;
    for (size_t i = 0; i < GP_COUNT(parts); i++) {
        if (i > 0) {
            dotted = **at == '.';
            skip_marks(at, "-/.,");
        }
        if (!take_date_part(at, &parts[i]))
            return GP_STAMP_INVALID;
    }
    if (parts[0].digits == 4)
        return set_date(stamp, parts[0], parts[1], parts[2]);

    if (parts[0].digits == 0 || parts[1].digits == 0)
        order = parts[0].digits == 0 ? GP_MONTH_FIRST : GP_DAY_FIRST;
    else if (parts[0].value > 12 || parts[1].value > 12)
        stamp->shown_order = parts[0].value > 12 ? GP_DAY_FIRST : GP_MONTH_FIRST;
    if (order == GP_ORDER_UNKNOWN)
        order = stamp->shown_order;
    /* Where dates are written with dots, the day comes first. */
    if (order == GP_ORDER_UNKNOWN && !dotted && parts[0].value != parts[1].value)
        return set_date(stamp, parts[2], parts[1], parts[0]) == GP_STAMP_READ ? GP_STAMP_AMBIGUOUS
                                                                              : GP_STAMP_INVALID;
    return order == GP_MONTH_FIRST ? set_date(stamp, parts[2], parts[0], parts[1])
                                   : set_date(stamp, parts[2], parts[1], parts[0]);
}

/* Minutes or seconds after their separator, which is '\0' in the compact form; else -1. */
static int take_sixtieths(const char **at, char separator)
{
    const char *digits = *at + (separator != '\0');
    if ((separator && **at != separator) || strspn(digits, DIGITS) < 2)
        return -1;
    *at = digits;
    return take_digits(at, 2);
}

static double take_fraction(const char **at)
{
    double fraction = 0, weight = 1;
    if ((**at == '.' || **at == ',') && isdigit((unsigned char)(*at)[1]))
        for (++*at; isdigit((unsigned char)**at); ++*at)
            fraction += (**at - '0') * (weight /= 10);
    return fraction;
}

static bool take_clock(const char **at, gp_stamp *stamp)
{
    const size_t digits = strspn(*at, DIGITS);
    const bool compact = stamp->dated && (digits == 4 || digits == 6);
    if (digits == 0 || (digits > 2 && !compact))
        return false;

    int hour = take_digits(at, compact ? 2 : digits);
    /* Alone, 10.30 could be a number of hours. */
    const char *separator = compact ? "" : stamp->dated && **at == '.' ? "." : ":";
    const int minute = take_sixtieths(at, *separator);
    const int second = minute < 0 ? -1 : take_sixtieths(at, *separator);
    const double seconds = second < 0 ? 0 : second + take_fraction(at);

    skip_spaces(at);
    const bool before_noon = take_text(at, "am") || take_text(at, "a.m.");
    if (before_noon || take_text(at, "pm") || take_text(at, "p.m.")) {
        if (hour < 1 || hour > 12)
            return false;
        hour = hour % 12 + (before_noon ? 0 : 12);
    } else if (minute < 0 && !stamp->dated) {
        return false;
    }
    stamp->clock_s = hour * 3600 + (minute < 0 ? 0 : minute * 60) + seconds;
    return minute < 60 && second <= 60 && stamp->clock_s <= GP_SECONDS_PER_DAY;
}

bool gp_parse_utc_offset(const char *text, int *offset_s)
{
    if (*text != '+' && *text != '-')
        return false;
    const int sign = *text++ == '-' ? -1 : 1;
    const size_t digits = strspn(text, DIGITS);
    if (digits != 1 && digits != 2 && digits != 4)
        return false;

    const int hours = take_digits(&text, digits == 1 ? 1 : 2);
    const int minutes = *text ? take_sixtieths(&text, digits == 4 ? '\0' : ':') : 0;
    *offset_s = sign * (hours * 3600 + minutes * 60);
    return *text == '\0' && hours <= LARGEST_OFFSET_HOURS && minutes >= 0 && minutes < 60;
}

/* The rest of the text, as a zone. The names are those of RFC 822, and Central Europe's. */
static bool read_zone(const char *at, gp_stamp *stamp)
{
    static const struct {
        const char *name;
        int hours;
    } zones[] = { { "Z", 0 },    { "UTC", 0 },  { "GMT", 0 },  { "EST", -5 }, { "EDT", -4 },
                  { "CST", -6 }, { "CDT", -5 }, { "MST", -7 }, { "MDT", -6 }, { "PST", -8 },
                  { "PDT", -7 }, { "CET", 1 },  { "CEST", 2 } };

    stamp->has_offset = true;
    for (size_t i = 0; i < GP_COUNT(zones); i++) {
        if (strcasecmp(at, zones[i].name) == 0) {
            stamp->offset_s = zones[i].hours * 3600;
            return true;
        }
    }
    (void)(take_text(&at, "UTC") || take_text(&at, "GMT"));
    return gp_parse_utc_offset(at, &stamp->offset_s);
}

static bool read_ending(const char *at, gp_stamp *stamp)
{
    skip_spaces(&at);
    /* A period, as price files give them, stands for its beginning. */
    if (*at == '\0' || take_text(&at, "- "))
        return true;
    if (stamp->dated)
        return read_zone(at, stamp);

    if (!take_text(&at, "on day "))
        return false;
    const size_t digits = strspn(at, DIGITS);
    if (digits > 3)
        return false;
    stamp->day = take_digits(&at, digits) - 1;
    return *at == '\0' && stamp->day >= 0;
}

/* Seconds or milliseconds since 1970, for the years from 2001 to 2033. */
static bool read_unix_time(const char *at, gp_stamp *stamp)
{
    const size_t digits = strspn(at, DIGITS);
    if (*at != '1' || (digits != 10 && digits != 13) || (at[digits] && at[digits] != '.'))
        return false;

    const int64_t tens = take_digits(&at, 9), seconds = 10 * tens + take_digits(&at, 1);
    const double fraction = digits == 13 ? take_digits(&at, 3) / 1000.0 : take_fraction(&at);
    stamp->dated = stamp->has_offset = true;
    stamp->day = seconds / GP_SECONDS_PER_DAY;
    stamp->clock_s = (double)(seconds % GP_SECONDS_PER_DAY) + fraction;
    return *at == '\0';
}

gp_stamp_status gp_stamp_parse(const char *text, gp_date_order order, gp_stamp *stamp)
{
    static const char *const weekdays[] = { "monday", "tuesday",  "wednesday", "thursday",
                                            "friday", "saturday", "sunday" };
    const char *at = text;

    *stamp = (gp_stamp){ 0 };
    if (take_clock(&at, stamp))
        return read_ending(at, stamp) ? GP_STAMP_READ : GP_STAMP_INVALID;
    if (read_unix_time(text, stamp))
        return GP_STAMP_READ;

    *stamp = (gp_stamp){ 0 };
    at = text;
    if (take_name(&at, weekdays, GP_COUNT(weekdays)))
        skip_marks(&at, ".,");
    const gp_stamp_status status = take_date(&at, order, stamp);
    if (status == GP_STAMP_INVALID)
        return status;
    skip_marks(&at, ".,");
    if (*at == '\0')
        return status;
    (void)(take_text(&at, "T") || take_text(&at, "_") || take_text(&at, "at "));
    return take_clock(&at, stamp) && read_ending(at, stamp) ? status : GP_STAMP_INVALID;
}
