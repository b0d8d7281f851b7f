#include "coordinator/serve/queries.h"

#include "common/base/file.h"
#include "common/grid/limits.h"
#include "common/protocol/clock.h"
#include "common/store/database.h"
#include "common/store/summary.h"

#include <dirent.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A plot has at most MOST_POINTS points, so in a long run each stands for several steps. */
enum { MOST_POINTS = 2000, MESSAGES_PER_ANSWER = 400000, RUNS_PER_PAGE = 100 };

static json_t *number_or_null(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

static json_t *text_or_null(const char *text)
{
    json_t *value = json_string(text);
    return value ? value : json_null();
}

/* Finalises the query. */
static json_t *rows_of(sqlite3_stmt *query)
{
    json_t *rows = json_array();

    while (gp_sql_next(query)) {
        json_t *row = json_array();
        for (int i = 0; i < sqlite3_column_count(query); i++) {
            const int type = sqlite3_column_type(query, i);
            json_array_append_new(row, type == SQLITE_TEXT ? text_or_null(gp_sql_text(query, i))
                                       : type == SQLITE_INTEGER
                                           ? json_integer(sqlite3_column_int64(query, i))
                                           : number_or_null(gp_sql_number(query, i)));
        }
        json_array_append_new(rows, row);
    }
    sqlite3_finalize(query);
    return rows;
}

/* Adds the rows of a query in which ?1, if it appears, is `value`. */
static void add_rows(json_t *answer, const char *key, sqlite3 *database, const char *sql,
                     int64_t value)
{
    json_object_set_new(
        answer, key,
        rows_of(gp_sql_query(database, sql, strstr(sql, "?1") ? "i" : "", GP_I64(value))));
}

static int64_t whole_number(sqlite3 *database, const char *sql, int64_t value)
{
    sqlite3_stmt *query = gp_sql_query(database, sql, strstr(sql, "?1") ? "i" : "", GP_I64(value));
    const int64_t result = gp_sql_next(query) ? sqlite3_column_int64(query, 0) : 0;

    sqlite3_finalize(query);
    return result;
}

static int64_t steps_per_point(sqlite3 *database)
{
    return 1 + whole_number(database, "SELECT max(0, step_count) / ?1 FROM run", MOST_POINTS);
}

static json_t *describe_feeder(const Gp__Brief *scenario, const gp_feeder *feeder)
{
    const Gp__Clock *clock = scenario->clock;
    json_t *buses = json_array(), *branches = json_array();

    for (int bus = 0; bus < (int)gp_feeder_bus_count(feeder); bus++) {
        const gp_voltage_band band = gp_bus_voltage_band(feeder, bus, scenario->settings);
        const bool is_drawn = (size_t)bus < scenario->n_bus_x && (size_t)bus < scenario->n_bus_y;
        json_array_append_new(
            buses, json_pack("[oioooo]", text_or_null(gp_feeder_bus_name(feeder, bus)),
                             gp_feeder_uplink(feeder, bus).parent_bus,
                             number_or_null(is_drawn ? scenario->bus_x[bus] : NAN),
                             number_or_null(is_drawn ? scenario->bus_y[bus] : NAN),
                             number_or_null(band.v_min_pu), number_or_null(band.v_max_pu)));
    }
    for (int i = 0; i < (int)gp_feeder_branch_count(feeder); i++) {
        const gp_branch branch = gp_feeder_branch(feeder, i);
        json_array_append_new(branches, json_pack("[ii]", branch.from_bus, branch.to_bus));
    }
    return json_pack("{s:I, s:o, s:o, s:o, s:o}", "step_count", (json_int_t)clock->step_count,
                     "step_s", number_or_null(clock->step_s), "start_of_day_s",
                     number_or_null(gp_clock_since_midnight_s(clock, 0)), "buses", buses,
                     "branches", branches);
}

json_t *gp_query_feeder(const char *path, int64_t number, gp_error *error)
{
    sqlite3 *database = gp_database_read(path, error);
    if (!database)
        return NULL;

    gp_arena arena = { 0 };
    const Gp__Brief *scenario = gp_database_scenario(database, &arena);
    gp_feeder *feeder =
        scenario ? gp_feeder_decode(scenario->feeder.data, scenario->feeder.len, error) : NULL;
    json_t *answer = scenario && feeder ? describe_feeder(scenario, feeder) : NULL;

    (void)number;
    if (!scenario)
        gp_fail(error, (gp_place){ path, 0 }, "it is damaged: its scenario cannot be read");
    json_object_set_new(answer, "steps_per_point", json_integer(steps_per_point(database)));
    gp_feeder_free(&feeder);
    gp_arena_free(&arena);
    sqlite3_close(database);
    return answer;
}

json_t *gp_query_progress(const char *path, int64_t number, gp_error *error)
{
    sqlite3 *database = gp_database_read(path, error);
    if (!database)
        return NULL;

    json_t *answer = json_pack("{s:o}", "summary", gp_summary(database));
    (void)number;
    add_rows(answer, "run", database, "SELECT started_unix_s, (SELECT id FROM deployment) FROM run",
             0);
    add_rows(
        answer, "steps", database,
        "SELECT step / ?1 * ?1, min(v_min_pu), max(v_max_pu), max(source_kva),"
        " max(loading_pct) FROM step_log LEFT JOIN"
        " (SELECT step, max(loading_pct) AS loading_pct FROM loading_log GROUP BY 1) USING (step)"
        " GROUP BY 1",
        steps_per_point(database));
    add_rows(answer, "events", database,
             "SELECT time_s, agent, kind, detail FROM event_log ORDER BY time_s DESC, rowid DESC"
             " LIMIT 200",
             0);
    add_rows(answer, "hosts", database, "SELECT from_host, to_host, rtt_ms FROM host_links", 0);
    sqlite3_close(database);
    return answer;
}

/* The logs have no index, but the plant's rows arrive in the order of their steps. So a binary
 * search finds the first row of a step. */
static int64_t first_row_of(sqlite3 *database, const char *table, int64_t step)
{
    char *last = gp_format("SELECT max(rowid) FROM %s", table);
    char *step_of = gp_format("SELECT step FROM %s WHERE rowid = ?1", table);
    int64_t low = 1, high = whole_number(database, last, 0) + 1;

    while (low < high) {
        const int64_t middle = low + (high - low) / 2;
        if (whole_number(database, step_of, middle) < step)
            low = middle + 1;
        else
            high = middle;
    }
    free(last);
    free(step_of);
    return low;
}

#define IN_STEP " WHERE l.rowid BETWEEN ?1 AND ?2 AND step = ?3"

/* `sql` reads the rows of `table` with rowid from ?1 to ?2 and step ?3. */
static json_t *rows_in_step(sqlite3 *database, const char *table, const char *sql, int64_t step)
{
    json_t *rows =
        rows_of(gp_sql_query(database, sql, "iii", GP_I64(first_row_of(database, table, step)),
                             GP_I64(first_row_of(database, table, step + 1) - 1), GP_I64(step)));
    if (json_array_size(rows) > 0 ||
        !whole_number(database, "SELECT 1 FROM step_log WHERE step = ?1", step))
        return rows;

    /* A batch that was sent again may have come out of order. */
    json_decref(rows);
    return rows_of(gp_sql_query(database, sql, "iii", GP_I64(0), GP_I64(INT64_MAX), GP_I64(step)));
}

/* Each rated branch's loading in whole percent. Databases from before that was logged have only
 * the active power of the branches with a limit on it. */
static json_t *rounded_loadings(sqlite3 *database, int64_t step)
{
    sqlite3_stmt *query = gp_sql_query(
        database, "SELECT pct FROM branch_loading_log WHERE step = ?", "i", GP_I64(step));
    const uint8_t *pct = gp_sql_next(query) ? sqlite3_column_blob(query, 0) : NULL;
    json_t *rows = pct ? json_array()
                       : rows_in_step(database, "flow_log",
                                      "SELECT branch, 100 * abs(kw) / limit_kw FROM flow_log l"
                                      " JOIN branches ON number = branch" IN_STEP,
                                      step);

    for (int branch = 0; pct && branch < sqlite3_column_bytes(query, 0); branch++)
        if (pct[branch] != UINT8_MAX)
            json_array_append_new(rows, json_pack("[ii]", branch, pct[branch]));
    sqlite3_finalize(query);
    return rows;
}

json_t *gp_query_step(const char *path, int64_t number, gp_error *error)
{
    sqlite3 *database = gp_database_read(path, error);
    if (!database)
        return NULL;

    gp_arena arena = { 0 };
    const Gp__Brief *scenario = gp_database_scenario(database, &arena);
    const int64_t step = scenario && number < scenario->clock->step_count ? number : 0;
    json_t *answer = json_pack(
        "{s:s, s:o, s:o, s:o}", "time",
        scenario ? gp_clock_label(scenario->clock, (double)step * scenario->clock->step_s).text
                 : "",
        "voltages",
        rows_in_step(database, "voltage_log",
                     "SELECT bus, min(vm_pu), max(vm_pu) FROM voltage_log l"
                     " JOIN nodes ON number = node" IN_STEP " GROUP BY 1",
                     step),
        "rounded_loadings", rounded_loadings(database, step), "loadings",
        rows_in_step(database, "loading_log",
                     "SELECT branch, max(loading_pct) FROM loading_log l"
                     " JOIN ratings ON number = l.rating" IN_STEP " GROUP BY 1",
                     step));

    add_rows(answer, "missing", database,
             "SELECT agent, role, host, time_s FROM (SELECT agent, kind, time_s, row_number() OVER"
             "  (PARTITION BY agent ORDER BY time_s DESC, rowid DESC) AS age FROM event_log"
             "  WHERE kind IN ('missing', 'back', 'host_lost')"
             "  AND time_s < (?1 + 0.5) * (SELECT step_s FROM run))"
             " LEFT JOIN agents ON name = agent WHERE age = 1 AND kind != 'back' ORDER BY number",
             step);
    add_rows(answer, "rounds", database,
             "SELECT step, algorithm, round, residual FROM round_log"
             " WHERE step = (SELECT max(step) FROM round_log WHERE step <= ?1) ORDER BY round",
             step);
    gp_arena_free(&arena);
    sqlite3_close(database);
    return answer;
}

json_t *gp_query_traffic(const char *path, int64_t number, gp_error *error)
{
    sqlite3 *database = gp_database_read(path, error);
    if (!database)
        return NULL;

    const int64_t last = whole_number(database, "SELECT max(rowid) FROM message_log", 0);
    const int64_t until = last - number > MESSAGES_PER_ANSWER ? number + MESSAGES_PER_ANSWER : last;
    /* Steps are timed on the plant's clock if its rows are kept, as hubs' clocks may differ. */
    sqlite3_stmt *query = gp_sql_query(
        database,
        "SELECT step / ?3 * ?3, total(plane = 'control'), total(plane = 'plant'),"
        " min(iif(plane = 'plant', wall_s, NULL)), min(wall_s),"
        " count(iif(plane = 'control', rtt_ms, NULL)), total(iif(plane = 'control', rtt_ms, 0)),"
        " max(iif(plane = 'control', rtt_ms, NULL))"
        " FROM message_log l JOIN message_types ON number = type"
        " WHERE l.rowid > ?1 AND l.rowid <= ?2 AND plane != 'link' GROUP BY 1",
        "iii", GP_I64(number), GP_I64(until), GP_I64(steps_per_point(database)));
    json_t *answer = json_pack("{s:o, s:I, s:b}", "rows", rows_of(query), "until",
                               (json_int_t)until, "has_more", until < last);
    sqlite3_close(database);
    return answer;
}

json_t *gp_query_chargers(const char *path, int64_t number, gp_error *error)
{
    sqlite3 *database = gp_database_read(path, error);
    if (!database)
        return NULL;

    json_t *answer = json_object();
    add_rows(answer, "rows", database,
             "SELECT rowid, socket, time_s, asked_kw, drawn_kw, is_estimated FROM ocpp_power_log"
             " WHERE rowid > ?1 ORDER BY rowid LIMIT 50000",
             number);
    sqlite3_close(database);
    return answer;
}

static json_t *describe_run(const char *directory, const char *file, const char *settings)
{
    char *path = gp_format("%s/%s", directory, file);
    gp_error ignored;
    sqlite3 *database = gp_database_read(path, &ignored);
    json_t *run =
        json_pack("{s:o, s:o, s:o}", "file", text_or_null(file), "settings", text_or_null(settings),
                  "summary", database ? gp_summary(database) : json_null());

    sqlite3_close(database);
    free(path);
    return run;
}

static int is_database(const struct dirent *entry)
{
    const char *ending = strrchr(entry->d_name, '.');
    return ending && strcmp(ending, ".db") == 0;
}

static bool is_on_page(size_t index, size_t first)
{
    return index >= first && index - first < RUNS_PER_PAGE;
}

/* After its heading, sweep.txt has a line for each run: its name, a fingerprint, and its settings.
 */
static size_t list_sweep(const char *directory, char *manifest, size_t first, json_t *runs)
{
    size_t count = 0;

    strsep(&manifest, "\n");
    for (char *line; (line = strsep(&manifest, "\n"));) {
        if (strncmp(line, "run-", 4) != 0 || !is_on_page(count++, first))
            continue;
        char *file = gp_format("run-%04lu.db", strtoul(strsep(&line, " ") + 4, NULL, 10));
        strsep(&line, " ");
        json_array_append_new(runs, describe_run(directory, file, line ? line : ""));
        free(file);
    }
    return count;
}

static size_t list_databases(const char *directory, size_t first, json_t *runs)
{
    struct dirent **entries = NULL;
    const int count = scandir(directory, &entries, is_database, alphasort);

    for (int i = 0; i < count; i++) {
        if (is_on_page((size_t)i, first))
            json_array_append_new(runs, describe_run(directory, entries[i]->d_name, ""));
        free(entries[i]);
    }
    free(entries);
    return count > 0 ? (size_t)count : 0;
}

json_t *gp_query_folder(const char *directory, size_t first)
{
    char *path = gp_format("%s/sweep.txt", directory);
    json_t *runs = json_array();
    gp_buffer manifest = { 0 };
    gp_error ignored;
    const size_t count = gp_file_read(path, GP_LARGEST_FILE_BYTES, &manifest, &ignored)
                             ? list_sweep(directory, manifest.data, first, runs)
                             : list_databases(directory, first, runs);

    gp_buffer_free(&manifest);
    free(path);
    return json_pack("{s:o, s:I, s:i}", "runs", runs, "count", (json_int_t)count, "page_size",
                     RUNS_PER_PAGE);
}
