#include "coordinator/report/record.h"

#include "common/store/database.h"

#include <math.h>
#include <stdlib.h>

bool gp_record_open(gp_record *record, const char *path, gp_error *error)
{
    *record = (gp_record){ .path = path, .database = gp_database_read(path, error) };
    if (!record->database)
        return false;

    const Gp__Brief *scenario = gp_database_scenario(record->database, &record->memory);
    if (!scenario || !(scenario->clock->step_s > 0)) {
        gp_record_close(record);
        return gp_fail(error, (gp_place){ path, 0 }, "it is damaged: its scenario cannot be read");
    }
    record->scenario = scenario;
    record->clock = scenario->clock;
    record->settings = scenario->settings;
    record->summary = gp_summary(record->database);
    return true;
}

void gp_record_close(gp_record *record)
{
    json_decref(record->summary);
    sqlite3_close(record->database);
    gp_arena_free(&record->memory);
    *record = (gp_record){ 0 };
}

bool gp_record_verify(const gp_record *record, gp_error *error)
{
    const char *is_sound = "SELECT quick_check = 'ok' FROM pragma_quick_check(1)";
    return gp_sql_scalar(record->database, is_sound) == 1 ||
           gp_fail(error, (gp_place){ record->path, 0 },
                   "it is damaged; copy it again, or repeat the run");
}

gp_trace gp_record_trace(gp_record *record, const char *name, const char *sql)
{
    sqlite3_stmt *query = gp_sql_query(record->database, sql, "");
    gp_trace trace = { .name = name, .has_spread = sqlite3_column_count(query) == 4 };
    gp_sample *samples = NULL;

    while (gp_sql_next(query)) {
        const gp_sample sample = { gp_sql_number(query, 0), gp_sql_number(query, 1),
                                   trace.has_spread ? gp_sql_number(query, 2) : 0,
                                   trace.has_spread ? gp_sql_number(query, 3) : 0 };
        if (isfinite(sample.x + sample.y + sample.low + sample.high))
            *GP_APPEND(samples, trace.count) = sample;
    }
    sqlite3_finalize(query);
    trace.samples = gp_arena_copy(&record->memory, samples, trace.count, sizeof *samples);
    free(samples);
    return trace;
}

gp_trace gp_record_steps(gp_record *record, const char *name, const char *column)
{
    gp_trace trace = gp_record_trace(
        record, name,
        gp_arena_format(&record->memory, "SELECT time_s, %s FROM steps ORDER BY step", column));
    trace.hold = record->clock->step_s;
    return trace;
}

gp_trace gp_record_charging(gp_record *record, const char *name)
{
    return gp_record_steps(record, name, "delivered_kwh * 3600 / (SELECT step_s FROM run)");
}

gp_lines gp_record_timeline(gp_record *record, const char *label, const char *column)
{
    const gp_trace times = gp_record_trace(
        record, NULL,
        "SELECT DISTINCT time_s, 0 FROM event_log"
        " WHERE kind IN ('kill', 'freeze', 'cut', 'disobey', 'generation_loss') ORDER BY 1");
    double *faults = GP_ARENA_NEW(&record->memory, double, times.count);

    for (size_t i = 0; i < times.count; i++)
        faults[i] = times.samples[i].x;
    return (gp_lines){ .x = { "Time", "time_s", .clock = record->clock },
                       .y = { .label = label, .column = column },
                       .faults = faults,
                       .fault_count = times.count };
}

const char **gp_record_texts(gp_record *record, const char *sql, size_t *count)
{
    sqlite3_stmt *query = gp_sql_query(record->database, sql, "");
    const char **texts = NULL;

    *count = 0;
    while (gp_sql_next(query))
        *GP_APPEND(texts, *count) = gp_arena_strdup(&record->memory, gp_sql_text(query, 0));
    sqlite3_finalize(query);
    const char **kept = gp_arena_copy(&record->memory, texts, *count, sizeof *texts);
    free(texts);
    return kept;
}

void gp_record_table(gp_record *record, gp_page *page, const char *const *head, size_t columns,
                     const char *sql)
{
    sqlite3_stmt *query = gp_sql_query(record->database, sql, "");
    gp_text_table table = { .columns = columns };

    for (size_t column = 0; column < columns; column++)
        gp_text_table_add(&table, head[column]);
    while (gp_sql_next(query))
        for (size_t column = 0; column < columns; column++)
            gp_text_table_add(&table, gp_sql_text(query, (int)column));
    sqlite3_finalize(query);
    gp_page_table(page, &table);
    gp_text_table_free(&table);
}
