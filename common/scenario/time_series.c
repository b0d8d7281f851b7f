#include "common/scenario/time_series.h"

#include "common/base/numbers.h"
#include "common/base/words.h"
#include "common/scenario/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { TIME, PRICE };
enum { MOST_VALUES = 50000000 };

typedef struct {
    double time_s; /* from the run's start, or from midnight in a daily table */
    size_t row;
} timed_row;

typedef struct {
    gp_sheet sheet;
    timed_row *rows; /* in order of time */
    size_t count;
    size_t first, end; /* those that the run needs */
    bool daily, usable;
    size_t value_count; /* in all series made so far */
} timed_sheet;

struct gp_profiles {
    timed_sheet table;
    gp_names asked;
    Gp__Series **series; /* by the numbers of `asked` */
};

Gp__Series *gp_series_new(gp_loader *loader, const char *name, size_t count)
{
    Gp__Series *series = GP_ARENA_NEW(loader->memory, Gp__Series, 1);
    gp__series__init(series);
    series->name = gp_arena_strdup(loader->memory, name);
    series->time_s = GP_ARENA_NEW(loader->memory, double, count);
    series->value = GP_ARENA_NEW(loader->memory, double, count);
    series->n_time_s = series->n_value = count;
    return series;
}

static void time_rows_by_interval(timed_sheet *table, double interval_s)
{
    const gp_sheet *sheet = &table->sheet;
    table->daily = fabs(interval_s * (double)sheet->row_count - GP_SECONDS_PER_DAY) < 1e-6;
    const double first_s = table->daily ? 0 : gp_local_time_s(sheet->loader, 0, 0);

    for (; table->count < sheet->row_count; table->count++)
        table->rows[table->count] =
            (timed_row){ first_s + interval_s * (double)table->count, table->count };
}

/* Of two rows with the local time that autumn repeats, the order of the file tells which is which.
 * A row for a time that spring skips stands for nothing. */
static void time_dated_rows(timed_sheet *table, const gp_stamp *stamps)
{
    const gp_sheet *sheet = &table->sheet;
    const size_t last = sheet->row_count - 1;
    const bool newest_first = gp_time_s(sheet->loader, sheet->timeline, &stamps[0]) >
                              gp_time_s(sheet->loader, sheet->timeline, &stamps[last]);
    gp_names repeated = { 0 };

    for (size_t i = 0; i <= last; i++) {
        const size_t row = newest_first ? last - i : i;
        const gp_instants at = gp_stamp_instants(sheet->timeline.zone, &stamps[row]);
        double time_s = gp_time_s(sheet->loader, sheet->timeline, &stamps[row]);
        if (stamps[row].dated && at.last_unix_s != at.first_unix_s) {
            char *instant = gp_format("%a", time_s);
            if (gp_names_find(&repeated, instant) >= 0)
                time_s += at.last_unix_s - at.first_unix_s;
            gp_names_add(&repeated, instant);
            free(instant);
        }
        if (!stamps[row].dated || !at.skipped)
            table->rows[table->count++] = (timed_row){ time_s, row };
    }
    gp_names_free(&repeated);
}

static void time_daily_rows(timed_sheet *table, const gp_stamp *stamps)
{
    bool has_midnight = false;
    for (size_t row = 0; row < table->sheet.row_count; row++)
        has_midnight |= stamps[row].clock_s == 0;
    /* Beside 00:00, a row for 24:00 only closes the day. */
    for (size_t row = 0; row < table->sheet.row_count; row++)
        if (stamps[row].clock_s < GP_SECONDS_PER_DAY || !has_midnight)
            table->rows[table->count++] =
                (timed_row){ fmod(stamps[row].clock_s, GP_SECONDS_PER_DAY), row };
}

static bool time_rows_by_column(timed_sheet *table)
{
    gp_sheet *sheet = &table->sheet;
    gp_stamp *stamps = GP_NEW(gp_stamp, sheet->row_count);
    bool ok = true;

    table->daily = true;
    for (size_t row = 0; row < sheet->row_count; row++) {
        if (!gp_sheet_select(sheet, row) || !gp_sheet_stamp(sheet, TIME, &stamps[row]))
            ok = false;
        else if (ok && stamps[row].dated != stamps[0].dated)
            ok = gp_sheet_fault(sheet, TIME, "%s a date, unlike the first row; write all alike",
                                stamps[row].dated ? "has" : "lacks");
        table->daily &= !stamps[row].dated && stamps[row].day == 0;
    }
    if (ok)
        (table->daily ? time_daily_rows : time_dated_rows)(table, stamps);
    free(stamps);
    return ok;
}

static int compare_rows(const void *a, const void *b)
{
    const timed_row *left = a, *right = b;
    if (left->time_s != right->time_s)
        return left->time_s < right->time_s ? -1 : 1;
    return (left->row > right->row) - (left->row < right->row);
}

static double gap_before(const timed_sheet *table, size_t i)
{
    return table->rows[i].time_s - table->rows[i - 1].time_s;
}

/* A hole in an otherwise regular table is more likely lost data than a value meant to hold. */
static void warn_of_holes(timed_sheet *table)
{
    const Gp__Clock *clock = table->sheet.loader->scenario->clock;
    for (size_t i = table->first + 1; i <= table->end && i < table->count; i++) {
        const size_t beside = i >= 3 ? i - 2 : i + 1;
        if (beside + 1 >= table->count)
            continue;
        const double usual_s = gap_before(table, beside);
        if (usual_s > 0 && usual_s == gap_before(table, beside + 1) &&
            gap_before(table, i) >= 2 * usual_s) {
            table->sheet.row = table->rows[i - 1].row;
            gp_warn(table->sheet.loader->faults, gp_sheet_place(&table->sheet),
                    "rows are %s apart, but this one holds until %s; add the rows between if they "
                    "are missing",
                    gp_duration_label(usual_s).text,
                    gp_clock_label(clock, table->rows[i].time_s).text);
            return;
        }
    }
}

static bool find_run(timed_sheet *table)
{
    gp_sheet *sheet = &table->sheet;
    const gp_loader *loader = sheet->loader;
    const timed_row *rows = table->rows;
    const size_t last = table->count - 1;

    /* The last row holds for as long as the one before it did. */
    size_t before = last;
    while (before > 0 && rows[before].time_s == rows[last].time_s)
        before--;
    const double until_s = 2 * rows[last].time_s - rows[before].time_s;
    const bool constant = until_s == rows[last].time_s;

    if (rows[0].time_s > 0 || (until_s < loader->end_s - 1e-6 && !constant)) {
        const Gp__Clock *clock = loader->scenario->clock;
        sheet->row = rows[0].row;
        const gp_short_text from = gp_excerpt(gp_sheet_text(sheet, TIME));
        sheet->row = rows[last].row;
        const gp_short_text to = gp_excerpt(gp_sheet_text(sheet, TIME));
        const gp_short_text missed = gp_duration_label(
            gp_min(loader->end_s, gp_max(rows[0].time_s, loader->end_s - until_s)));
        sheet->row = rows[rows[0].time_s > 0 ? 0 : last].row;
        return gp_fault(loader->faults, gp_sheet_place(sheet),
                        "its rows (\"%s\" to \"%s\") do not cover the run (%s to %s) and miss %s "
                        "of it; change time.start, time.duration or time.timezone, or set %s.day "
                        "to a date that the file has",
                        from.text, to.text, gp_clock_label(clock, 0).text,
                        gp_clock_label(clock, loader->end_s).text, missed.text, sheet->layout.key);
    }

    for (table->end = 0; table->end <= last && rows[table->end].time_s < loader->end_s;
         table->end++)
        if (rows[table->end].time_s <= 0 && rows[table->end].time_s > rows[table->first].time_s)
            table->first = table->end;
    warn_of_holes(table);
    return true;
}

static void open_timed(timed_sheet *table, gp_loader *loader, gp_layout layout)
{
    gp_sheet *sheet = &table->sheet;
    if (!gp_sheet_open(sheet, loader, layout))
        return;

    const gp_place header = { sheet->path, sheet->table.header.line };
    const Gp__Setting *interval = gp_sheet_setting(sheet, "interval");
    if (!interval && !gp_sheet_require(sheet, TIME))
        return;
    table->rows = GP_NEW(timed_row, sheet->row_count);
    if (interval && loader->scenario->clock)
        time_rows_by_interval(table, interval->number);
    else if (interval || !time_rows_by_column(table))
        return;
    if (table->count == 0) {
        gp_fault(loader->faults, header,
                 "all its times are ones that the clocks skip; check the time zone");
        return;
    }
    qsort(table->rows, table->count, sizeof *table->rows, compare_rows);
    table->end = table->count;
    table->usable = table->daily || find_run(table);
}

static void close_timed(timed_sheet *table)
{
    free(table->rows);
    gp_sheet_close(&table->sheet);
}

/* Fills `series` with the column at the rows that the run needs, each time once. */
static bool read_values(timed_sheet *table, int column, Gp__Series *series)
{
    gp_sheet *sheet = &table->sheet;
    size_t count = 0;
    int previous_line = 0;
    bool ok = true;

    for (size_t i = table->first; i < table->end; i++) {
        const double time_s = table->rows[i].time_s;
        const double value = gp_sheet_select(sheet, table->rows[i].row)
                                 ? gp_sheet_number(sheet, column, GP_ANY_VALUE)
                                 : NAN;
        ok = ok && !isnan(value);
        if (count == 0 || time_s != series->time_s[count - 1]) {
            series->time_s[count] = time_s;
            series->value[count++] = value;
        } else if (ok && value != series->value[count - 1]) {
            ok = gp_sheet_fault(sheet, column,
                                "differs from line %d, which is for the same time; remove one, "
                                "choose rows with %s.where, or check %s.timezone",
                                previous_line, sheet->layout.key, sheet->layout.key);
        }
        previous_line = gp_sheet_place(sheet).line;
    }
    series->n_time_s = series->n_value = count;
    return ok;
}

/* Adds a day's values over [from_s, until_s), in which the clock is not changed. */
static size_t repeat_between(const Gp__Clock *clock, const Gp__Series *day, double from_s,
                             double until_s, Gp__Series *run, size_t count)
{
    const double clock_s = gp_clock_since_midnight_s(clock, from_s);
    double midnight_s = from_s - clock_s;
    size_t next = 0;
    while (next < day->n_time_s && day->time_s[next] <= clock_s)
        next++;

    run->time_s[count] = from_s;
    run->value[count++] = day->value[(next ? next : day->n_value) - 1];
    for (;; next++) {
        if (next == day->n_time_s) {
            next = 0;
            midnight_s += GP_SECONDS_PER_DAY;
        }
        if (midnight_s + day->time_s[next] >= until_s)
            return count;
        run->time_s[count] = midnight_s + day->time_s[next];
        run->value[count++] = day->value[next];
    }
}

static size_t most_repeats(const gp_loader *loader)
{
    const Gp__Clock *clock = loader->scenario->clock;
    return clock->n_day_start_s + 2 * (clock->utc_offset_s->n_time_s - 1) + 1;
}

static Gp__Series *repeat_daily(gp_loader *loader, const Gp__Series *day)
{
    const Gp__Clock *clock = loader->scenario->clock;
    const Gp__Series *offsets = clock->utc_offset_s;
    Gp__Series *run = gp_series_new(loader, day->name, (day->n_value + 1) * most_repeats(loader));
    size_t count = 0;

    for (size_t i = 0; i < offsets->n_time_s && offsets->time_s[i] < loader->end_s; i++) {
        const double until_s = i + 1 < offsets->n_time_s ? offsets->time_s[i + 1] : INFINITY;
        count = repeat_between(clock, day, offsets->time_s[i], gp_min(until_s, loader->end_s), run,
                               count);
    }
    run->n_time_s = run->n_value = count;
    return run;
}

/* The word "peak" reads as 0, and makes the largest value in the column 1. */
static double scale_of(timed_sheet *table, int column)
{
    const Gp__Setting *scale = gp_sheet_setting(&table->sheet, "scale");
    if (!scale || scale->number > 0)
        return scale ? scale->number : 1;

    double peak = 0;
    for (size_t row = 0; row < table->sheet.row_count; row++)
        if (gp_sheet_select(&table->sheet, row) && gp_sheet_filled(&table->sheet, column))
            peak = fmax(peak, fabs(gp_sheet_number(&table->sheet, column, GP_ANY_VALUE)));
    return peak > 1 / GP_LARGEST_VALUE ? 1 / peak : 1;
}

static bool may_hold(timed_sheet *table, size_t count)
{
    table->value_count += count;
    if (table->value_count > MOST_VALUES && table->usable)
        table->usable =
            gp_fault(table->sheet.loader->faults, (gp_place){ table->sheet.path, 0 },
                     "over the run it gives more than %d values; shorten the run or thin the rows",
                     MOST_VALUES);
    return table->value_count <= MOST_VALUES;
}

static Gp__Series *read_series(timed_sheet *table, int column)
{
    gp_sheet *sheet = &table->sheet;
    const size_t count = table->end - table->first;

    if (!may_hold(table, count * (table->daily ? most_repeats(sheet->loader) : 1)))
        return NULL;
    Gp__Series *series = gp_series_new(sheet->loader, sheet->columns[column].name, count);
    if (!read_values(table, column, series))
        return NULL;
    const double scale = scale_of(table, column);
    for (size_t i = 0; i < series->n_value; i++)
        series->value[i] *= scale;
    if (table->daily)
        return repeat_daily(sheet->loader, series);
    series->time_s[0] = 0;
    return series;
}

void gp_load_prices(gp_loader *loader)
{
    static const char *const names[] = { "time", "eur_per_mwh" };
    timed_sheet table = { 0 };

    open_timed(&table, loader,
               (gp_layout){ .key = "prices", .names = names, .count = 2, .needs_rows = true });
    if (table.sheet.open && gp_sheet_require(&table.sheet, PRICE) && table.usable)
        loader->scenario->prices_eur_per_mwh = read_series(&table, PRICE);
    close_timed(&table);
}

void gp_profiles_open(gp_loader *loader)
{
    static const char *const names[] = { "time" };
    loader->profiles = GP_NEW(struct gp_profiles, 1);
    open_timed(&loader->profiles->table, loader,
               (gp_layout){ .key = "profiles",
                            .names = names,
                            .count = 1,
                            .needs_rows = true,
                            .open_ended = true });
}

void gp_profiles_close(gp_loader *loader)
{
    close_timed(&loader->profiles->table);
    gp_names_free(&loader->profiles->asked);
    free(loader->profiles->series);
    free(loader->profiles);
    loader->profiles = NULL;
}

Gp__Series *gp_profile(gp_loader *loader, const char *name, gp_place wanted_at)
{
    struct gp_profiles *profiles = loader->profiles;
    timed_sheet *table = &profiles->table;
    size_t count = profiles->asked.count;
    const size_t number = (size_t)gp_names_add(&profiles->asked, name);

    if (number < count)
        return profiles->series[number];
    Gp__Series **series = GP_APPEND(profiles->series, count);
    if (!gp_loader_node(loader, "profiles.file")) {
        gp_fault(loader->faults, wanted_at,
                 "there is no profile \"%s\"; name a file that has it, as in `profiles: "
                 "profiles.csv`",
                 GP_SHOW(name));
    } else if (table->sheet.open) {
        const int column =
            gp_sheet_add_column(&table->sheet, profiles->asked.names[number], wanted_at);
        if (column >= 0 && table->usable)
            *series = read_series(table, column);
    }
    return *series;
}

Gp__Series *gp_profile_scaled(gp_loader *loader, const Gp__Series *profile, double factor)
{
    if (!may_hold(&loader->profiles->table, profile->n_value))
        return NULL;
    Gp__Series *scaled = gp_series_new(loader, profile->name, profile->n_value);
    for (size_t i = 0; i < profile->n_value; i++) {
        scaled->time_s[i] = profile->time_s[i];
        scaled->value[i] = factor * profile->value[i];
    }
    return scaled;
}
