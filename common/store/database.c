#include "common/store/database.h"

#include "common/base/file.h"
#include "common/base/now.h"
#include "common/grid/limits.h"
#include "common/protocol/catalogue.h"
#include "common/protocol/protobuf.h"
#include "common/protocol/settings.h"
#include "common/store/schema.h"
#include "common/store/single_file.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#if SQLITE_VERSION_NUMBER < 3032000
#error "gridparley needs SQLite 3.32 or later"
#endif

enum { BUSY_TIMEOUT_MS = 5000 };

static bool execute(sqlite3 *database, const char *sql)
{
    return sqlite3_exec(database, sql, NULL, NULL, NULL) == SQLITE_OK;
}

/* A file in WAL mode with no log beside it is whole, and has no writer. SQLite would make a log
 * even to read it, and fail in a folder that is read-only, unless told that it cannot change. */
static bool is_wal_file_at_rest(sqlite3 *database)
{
    char *log = gp_format("%s-wal", sqlite3_db_filename(database, "main"));
    const bool is_at_rest = !execute(database, "PRAGMA user_version") &&
                            (sqlite3_errcode(database) == SQLITE_READONLY ||
                             sqlite3_errcode(database) == SQLITE_CANTOPEN) &&
                            access(log, F_OK) != 0;
    free(log);
    return is_at_rest;
}

static int reopen_as_immutable(sqlite3 **database)
{
    gp_buffer uri = { 0 };

    gp_buffer_add_text(&uri, "file:");
    for (const char *at = sqlite3_db_filename(*database, "main"); *at; at++)
        gp_buffer_printf(&uri, "%%%02x", (unsigned char)*at);
    gp_buffer_add_text(&uri, "?immutable=1");
    sqlite3_close(*database);
    const int result = sqlite3_open_v2(
        uri.data, database, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX, NULL);
    gp_buffer_free(&uri);
    return result;
}

static sqlite3 *open_file(const char *path, int flags, gp_error *error)
{
    sqlite3 *database = NULL;
    /* Some builds of SQLite read "file:" and ":memory:" as other than a path. */
    char *plain_path = gp_format("%s%s", path[0] == '/' ? "" : "./", path);
    int result = sqlite3_open_v2(plain_path, &database, flags | SQLITE_OPEN_NOMUTEX, NULL);

    free(plain_path);
    if (result == SQLITE_OK && flags == SQLITE_OPEN_READONLY && is_wal_file_at_rest(database))
        result = reopen_as_immutable(&database);
    if (result != SQLITE_OK) {
        const int cause = sqlite3_system_errno(database);
        gp_fail(error, (gp_place){ path, 0 }, "cannot open it: %s",
                cause ? strerror(cause) : sqlite3_errstr(result));
        sqlite3_close(database);
        return NULL;
    }
    sqlite3_busy_timeout(database, BUSY_TIMEOUT_MS);
    return database;
}

/* A reader must leave the file as it is, so its additions are temporary. */
static bool add_missing_tables(sqlite3 *database, bool is_temporary)
{
    bool ok = true;

    for (const gp_schema_addition *it = gp_database_additions; ok && it->name; it++) {
        sqlite3_stmt *query =
            gp_sql_query(database, "SELECT 1 FROM sqlite_master WHERE name = ?", "t", it->name);
        const bool exists = gp_sql_next(query);
        char *sql = gp_format("CREATE %s%s %s%s", is_temporary ? "TEMP " : "", it->kind, it->name,
                              it->definition);
        sqlite3_finalize(query);
        ok = exists || execute(database, sql);
        free(sql);
    }
    if (ok && is_temporary && !execute(database, "SELECT host FROM agents LIMIT 0"))
        ok =
            execute(database, "CREATE TEMP VIEW agents AS SELECT *, NULL AS host FROM main.agents");
    return ok;
}

static bool add_run(sqlite3 *database, const Gp__Brief *brief)
{
    const Gp__Settings *settings = brief->settings;
    const Gp__Clock *clock = brief->clock;
    gp_buffer scenario = { 0 };

    gp_pack(&brief->base, &scenario);
    bool ok = gp_sql_once(
        database,
        "INSERT INTO run VALUES(?, ?, ?, NULL, 'running', NULL, ?, NULL, ?, ?, ?, ?, ?, ?)",
        "ttiririitb", gp_setting_text(settings, "name"), GP_VERSION,
        GP_I64(gp_setting_number(settings, "seed")), gp_unix_s(), GP_I64(brief->process_count),
        clock->step_s, GP_I64(clock->step_count), GP_I64(clock->start_unix_s), clock->timezone,
        scenario.data, scenario.length);
    gp_buffer_free(&scenario);
    ok = ok && gp_sql_once(database, "INSERT INTO deployment VALUES(nullif(?, ''), NULL)", "t",
                           brief->deployment);

    sqlite3_stmt *insert = gp_sql_query(database, "INSERT INTO settings VALUES(?, ?, ?, ?)", "");
    for (size_t i = 0; ok && i < settings->n_entries; i++) {
        const Gp__Setting *entry = settings->entries[i];
        ok = gp_sql_run(insert, "ttri", entry->key, entry->text, entry->number,
                        GP_I64(entry->given));
    }
    sqlite3_finalize(insert);
    return ok;
}

static bool add_agents_and_types(sqlite3 *database, const Gp__Brief *brief)
{
    bool ok = true;

    sqlite3_stmt *insert =
        gp_sql_query(database, "INSERT INTO agents VALUES(?, ?, ?, nullif(?, ''))", "");
    for (size_t i = 0; ok && i < brief->n_agents; i++)
        ok = gp_sql_run(insert, "ittt", GP_I64(brief->agents[i]->number), brief->agents[i]->name,
                        gp_role_name(brief->agents[i]->role), brief->agents[i]->host);
    sqlite3_finalize(insert);

    insert = gp_sql_query(database, "INSERT INTO message_types VALUES(?, ?, ?)", "");
    for (uint32_t type = 0; ok && type < GP_TYPE_LIMIT; type++)
        if (gp_message_plane(type) != GP_UNLOGGED)
            ok = gp_sql_run(insert, "itt", GP_I64(type), gp_message_type_name(type),
                            gp_plane_name(gp_message_plane(type)));
    for (uint32_t type = GP_FIRST_CUSTOM_TYPE; ok && gp_custom_type_name(brief->settings, type);
         type++)
        ok = gp_sql_run(insert, "itt", GP_I64(type), gp_custom_type_name(brief->settings, type),
                        gp_plane_name(GP_CONTROL_PLANE));
    sqlite3_finalize(insert);
    return ok;
}

static bool add_feeder(sqlite3 *database, const gp_feeder *feeder)
{
    bool ok = true;

    sqlite3_stmt *insert =
        gp_sql_query(database, "INSERT INTO buses VALUES(?, ?, nullif(?, -1))", "");
    for (int bus = 0; ok && bus < (int)gp_feeder_bus_count(feeder); bus++)
        ok = gp_sql_run(insert, "iti", GP_I64(bus), gp_feeder_bus_name(feeder, bus),
                        GP_I64(gp_feeder_uplink(feeder, bus).parent_bus));
    sqlite3_finalize(insert);

    insert = gp_sql_query(database, "INSERT INTO nodes VALUES(?, ?, ?)", "");
    for (int number = 0; ok && number < (int)gp_feeder_node_count(feeder); number++) {
        const gp_node node = gp_feeder_node(feeder, number);
        ok = gp_sql_run(insert, "iti", GP_I64(number), gp_feeder_bus_name(feeder, node.bus),
                        GP_I64(node.phase));
    }
    sqlite3_finalize(insert);

    insert = gp_sql_query(database, "INSERT INTO branches VALUES(?, ?, ?, ?)", "");
    for (int number = 0; ok && number < (int)gp_feeder_branch_count(feeder); number++) {
        const gp_branch branch = gp_feeder_branch(feeder, number);
        ok = gp_sql_run(insert, "ittr", GP_I64(number), gp_feeder_bus_name(feeder, branch.from_bus),
                        gp_feeder_bus_name(feeder, branch.to_bus), branch.limit_kw);
    }
    sqlite3_finalize(insert);
    return ok;
}

/* Numbered as in StepRow.rating. */
static bool add_ratings(sqlite3 *database, const gp_feeder *feeder)
{
    const int count = (int)gp_feeder_rating_count(feeder);
    sqlite3_stmt *insert =
        gp_sql_query(database, "INSERT INTO ratings VALUES(?, ?, ?, ?, ?, ?, ?, ?)", "");
    gp_buffer name = { 0 };
    bool ok = true;

    for (int number = 0; ok && number < count; number++) {
        const gp_rating it = gp_feeder_rating(feeder, number);
        gp_buffer_clear(&name);
        gp_rating_describe(feeder, number, &name);
        ok = gp_sql_run(insert, "ittitirt", GP_I64(number), name.data,
                        it.is_transformer ? "transformer" : "line", GP_I64(it.branch),
                        gp_feeder_bus_name(feeder, it.at.bus), GP_I64(it.at.phase),
                        it.kva + it.amperes, it.kva > 0 ? "kVA" : "A");
    }
    for (int number = 0; ok && number < (int)gp_feeder_branch_count(feeder); number++) {
        const gp_branch it = gp_feeder_branch(feeder, number);
        const char *from = gp_feeder_bus_name(feeder, it.from_bus);
        if (!isfinite(it.limit_kw) || it.is_limit_nominal)
            continue;
        gp_buffer_clear(&name);
        gp_buffer_printf(&name, "the line from %s to %s", from,
                         gp_feeder_bus_name(feeder, it.to_bus));
        ok = gp_sql_run(insert, "ittitirt", GP_I64(count + number), name.data, "line",
                        GP_I64(number), from, GP_I64(0), it.limit_kw, "kW");
    }
    gp_buffer_free(&name);
    sqlite3_finalize(insert);
    return ok;
}

static bool add_devices(sqlite3 *database, const Gp__Brief *brief, const gp_feeder *feeder)
{
    static const char *const kinds[] = { "ev", "storable", "shiftable", "fleet", "generator" };
    sqlite3_stmt *insert = gp_sql_query(
        database, "INSERT INTO devices VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, NULL, NULL)", "");
    bool ok = true;

    for (size_t i = 0; ok && i < brief->n_devices; i++) {
        const Gp__Device *device = brief->devices[i];
        const Gp__Socket *socket = brief->sockets[device->socket];
        const Gp__Point *point = brief->points[socket->point];
        ok = gp_sql_run(insert, "itttitrrrr", GP_I64(i), device->id, kinds[device->kind],
                        gp_feeder_bus_name(feeder, (int)point->bus), GP_I64(point->phase),
                        socket->name, device->arrival_s, device->departure_s, device->max_kw,
                        device->energy_kwh);
    }
    sqlite3_finalize(insert);
    return ok;
}

static bool fill(sqlite3 *database, const Gp__Brief *brief, const gp_feeder *feeder)
{
    char *marks = gp_format("PRAGMA application_id = %d; PRAGMA user_version = %d",
                            GP_DATABASE_APPLICATION_ID, GP_DATABASE_VERSION);
    bool ok = execute(database, "PRAGMA page_size = 16384; PRAGMA synchronous = OFF;"
                                "PRAGMA journal_mode = MEMORY; BEGIN") &&
              execute(database, marks);

    free(marks);
    for (const char *const *statement = gp_database_schema; ok && *statement; statement++)
        ok = execute(database, *statement);
    /* The recorder would have to wait for the disk four times to turn the write-ahead log on. */
    return ok && add_missing_tables(database, false) && add_run(database, brief) &&
           add_agents_and_types(database, brief) && add_feeder(database, feeder) &&
           add_ratings(database, feeder) && add_devices(database, brief, feeder) &&
           execute(database, "COMMIT; PRAGMA journal_mode = WAL");
}

char *gp_database_stem(const Gp__Brief *brief, time_t started)
{
    char *name = gp_file_name_for(gp_setting_text(brief->settings, "name")), stamp[32];
    struct tm utc;

    strftime(stamp, sizeof stamp, "%Y%m%d-%H%M%S", gmtime_r(&started, &utc));
    char *stem = gp_format("%s-%s", name, stamp);
    free(name);
    return stem;
}

bool gp_database_create(const char *path, const Gp__Brief *brief, gp_error *error)
{
    const gp_place place = { path, 0 };
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
    if (fd < 0 && errno == EEXIST)
        return gp_fail(error, place,
                       "this file exists and is never overwritten; name another, or remove it");
    if (fd < 0)
        return gp_fail(error, place, "cannot make the database: %s", strerror(errno));
    close(fd);

    gp_feeder *feeder = gp_feeder_decode(brief->feeder.data, brief->feeder.len, error);
    sqlite3 *database = feeder ? open_file(path, SQLITE_OPEN_READWRITE, error) : NULL;
    const bool ok = database && (fill(database, brief, feeder) ||
                                 gp_fail(error, place, "cannot write the database: %s",
                                         sqlite3_errmsg(database)));
    sqlite3_close(database);
    gp_feeder_free(&feeder);
    if (!ok)
        unlink(path);
    return ok;
}

static sqlite3 *open_run(const char *path, int flags, const char *setup, gp_error *error)
{
    const gp_place place = { path, 0 };
    sqlite3 *database = open_file(path, flags, error);
    if (!database)
        return NULL;

    const double version = gp_sql_scalar(database, "PRAGMA user_version");
    const int code = sqlite3_errcode(database);
    if (code != SQLITE_OK && code != SQLITE_NOTADB)
        gp_fail(error, place, "cannot read it: %s", sqlite3_errmsg(database));
    else if (gp_sql_scalar(database, "PRAGMA application_id") != GP_DATABASE_APPLICATION_ID)
        gp_fail(error, place, "this is not a run database; `gridparley run --db FILE` makes one");
    else if (version > GP_DATABASE_VERSION)
        gp_fail(error, place,
                "its format is version %g, and this gridparley knows only %d; upgrade gridparley",
                version, GP_DATABASE_VERSION);
    else if (!execute(database, setup) ||
             gp_sql_scalar(database, "SELECT count(*) FROM run") != 1 ||
             !add_missing_tables(database, flags == SQLITE_OPEN_READONLY))
        gp_fail(error, place, "it is damaged or locked: %s", sqlite3_errmsg(database));
    else
        return database;
    sqlite3_close(database);
    return NULL;
}

sqlite3 *gp_database_read(const char *path, gp_error *error)
{
    return open_run(path, SQLITE_OPEN_READONLY, "BEGIN", error);
}

sqlite3 *gp_database_write(const char *path, bool is_durable, gp_error *error)
{
    char *setup = gp_format("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 512;"
                            "PRAGMA synchronous = %s",
                            is_durable ? "NORMAL" : "OFF");
    sqlite3 *database = open_run(path, SQLITE_OPEN_READWRITE, setup, error);

    free(setup);
    return database;
}

/* A hub's log is whole if each of its starts ends in a last batch with none missing before it. */
static const char NOTE_GAPS[] =
    "INSERT INTO event_log SELECT max(last_step) * (SELECT step_s FROM run), a.name, 'log_gap',"
    " iif(count(*) < max(b.number), printf('%d of its batches between steps %d and %d never came',"
    "       max(b.number) - count(*), min(first_step), max(last_step)),"
    "     printf('it ended without closing its log; what it held of step %d and on is missing',"
    "       max(last_step)))"
    " FROM batch_log b JOIN agents a ON a.number = hub GROUP BY hub, boot"
    " HAVING NOT max(last) OR count(*) < max(b.number);"
    "INSERT INTO event_log SELECT 0, name, 'log_gap', 'none of its log came' FROM agents"
    " WHERE role IN ('plant', 'dso', 'microgrid', 'aggregator', 'gateway')"
    " AND number NOT IN (SELECT hub FROM batch_log)";

bool gp_database_end_run(sqlite3 *database, const char *failure)
{
    bool ok =
        execute(database, "BEGIN IMMEDIATE") &&
        gp_sql_once(
            database,
            "UPDATE run SET status = ?, reason = ?, ended_unix_s = ? WHERE status = 'running'",
            "ttr", failure ? "cut short" : "complete", failure, gp_unix_s());

    ok = ok && (sqlite3_changes(database) == 0 || execute(database, NOTE_GAPS));
    ok = ok && execute(database, "COMMIT");
    if (!ok)
        execute(database, "ROLLBACK");
    return gp_database_make_single_file(database) && ok;
}

void gp_database_abandon(const char *path, const char *failure, bool is_the_cause)
{
    gp_error error;
    sqlite3 *database = open_run(path, SQLITE_OPEN_READWRITE, "", &error);
    if (database && is_the_cause)
        gp_sql_once(database, "UPDATE run SET reason = ? WHERE status = 'cut short'", "t", failure);
    if (database)
        gp_database_end_run(database, failure);
    sqlite3_close(database);
}

Gp__Brief *gp_database_scenario(sqlite3 *database, gp_arena *arena)
{
    sqlite3_stmt *query = gp_sql_query(database, "SELECT scenario FROM run", "");
    Gp__Brief *brief = NULL;

    if (gp_sql_next(query)) {
        const void *bytes = sqlite3_column_blob(query, 0);
        brief = gp_unpack_unchecked(&gp__brief__descriptor, bytes,
                                    (size_t)sqlite3_column_bytes(query, 0), arena);
    }
    sqlite3_finalize(query);
    return brief && brief->clock && brief->settings ? brief : NULL;
}
