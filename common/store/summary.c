#include "common/store/summary.h"

#include "common/base/memory.h"

#include <math.h>
#include <string.h>

/* Each query gives one row, whose column names are the keys. */
static const char *const FIGURES[] = {
    "SELECT name, status, reason,"
    " (SELECT count(*) FROM agents WHERE role != 'operator') AS agents, processes,"
    " (SELECT count(*) FROM step_log) AS steps,"
    " round(coalesce(ended_unix_s, (julianday() - 2440587.5) * 86400) - started_unix_s, 3)"
    " AS wall_s FROM run",

    "SELECT coalesce(sum(messages), 0) AS messages, coalesce(sum(bytes), 0) AS bytes,"
    " coalesce(sum(retries), 0) AS retries, coalesce(sum(lost), 0) AS lost"
    " FROM message_totals WHERE plane = 'control'",

    "SELECT coalesce(sum(messages), 0) AS plant_messages FROM message_totals WHERE plane = 'plant'",

    "WITH n(count) AS (SELECT count(*) FROM agreement_log)"
    " SELECT avg(agreement_ms) AS agreement_ms_median FROM (SELECT agreement_ms FROM agreement_log"
    "  ORDER BY 1 LIMIT 2 - (SELECT count FROM n) % 2 OFFSET ((SELECT count FROM n) - 1) / 2)",

    /* A dso that never had to negotiate took no rounds; without one, rounds do not apply. */
    "SELECT max(agreement_ms) AS agreement_ms_max, count(*) AS negotiations,"
    " coalesce(max(rounds), (SELECT 0 FROM agents WHERE role = 'dso')) AS rounds_max,"
    " coalesce(sum(rounds), (SELECT 0 FROM agents WHERE role = 'dso')) AS rounds_total,"
    " coalesce(min(converged), (SELECT 1 FROM agents WHERE role = 'dso')) AS converged"
    " FROM agreement_log",

    /* Of steps that differ only by the power flow's tolerance, the first. */
    "WITH lowest(pu) AS (SELECT min(v_min_pu) FROM step_log)"
    " SELECT pu AS v_min_pu, v_min_bus, time_s AS v_min_time_s FROM steps, lowest"
    " WHERE steps.v_min_pu < pu + 1e-8 ORDER BY step LIMIT 1",

    "SELECT max(v_max_pu) AS v_max_pu, coalesce(sum(in_violation), 0) AS violation_steps,"
    " total(violation_s) AS violation_s,"
    " iif(EXISTS(SELECT 1 FROM branches WHERE limit_kw)"
    "  OR EXISTS(SELECT 1 FROM ratings WHERE kind = 'line'), max(line_loading_pct), NULL)"
    " AS line_loading_pct FROM step_log",

    "SELECT element || iif(phase, ', phase ' || phase, '') AS fullest_line FROM loadings"
    " WHERE kind = 'line' ORDER BY loading_pct DESC LIMIT 1",

    "SELECT loading_pct AS transformer_loading_pct,"
    " element || iif(phase, ', phase ' || phase, '') AS fullest_transformer FROM loadings"
    " WHERE kind = 'transformer' ORDER BY loading_pct DESC LIMIT 1",

    "SELECT count(*) AS overload_steps, (SELECT count(*) FROM branches WHERE limit_kw IS NULL"
    "  AND number NOT IN (SELECT branch FROM ratings)) AS unrated_branches"
    " FROM step_log WHERE line_loading_pct > 100.1"
    " OR step IN (SELECT step FROM loading_log WHERE loading_pct > 100.1)"
    " OR source_kva > 1.001 * (SELECT number FROM settings WHERE key = "
    "'feeder.source.capacity_kva')",

    "SELECT iif(count(*), 'imperfect', 'perfect') AS knowledge FROM settings"
    " WHERE (key = 'feeder.model_error_pct' AND number != 0) OR (key LIKE 'uncertainty.%' AND"
    "  CASE substr(key, 13) WHEN 'preset' THEN value = 'typical' WHEN 'forecast' THEN 1"
    "  WHEN 'arrivals' THEN value = 'unknown' WHEN 'risk_pct' THEN 0"
    "  WHEN 'meters.share' THEN number < 1 WHEN 'meters.angles' THEN number = 0 ELSE number > 0 "
    "END)",

    "SELECT sum(tap_moves) AS tap_moves, iif(EXISTS(SELECT 1 FROM devices WHERE kind = "
    "'generator'),"
    " sum(curtailed_kwh), NULL) AS curtailed_generation_kwh FROM regulation_log",

    /* Peaks are of one-minute means, or of whole steps where those are longer. */
    "WITH means(kva, kw) AS (SELECT avg(source_kva), avg(source_kw) FROM step_log"
    "  GROUP BY CAST(step * min((SELECT step_s FROM run), 60) / 60 + 1e-9 AS INTEGER)),"
    " capacity(kva) AS (SELECT number FROM settings WHERE key = 'feeder.source.capacity_kva')"
    " SELECT max(kva) AS peak_kva,"
    " 100 * max(0.0, max(kva) / (SELECT kva FROM capacity) - 1) AS overload_pct,"
    " max(kw) / (SELECT nullif(max(avg(source_kw), 0), 0) FROM step_log) AS peak_to_average"
    " FROM means",

    /* A real car's meter has the last word on its energy, but closed steps stand. */
    "SELECT (SELECT total(requested_kwh) FROM devices WHERE kind != 'generator')"
    " AS energy_requested_kwh, total(delivered_kwh) + (SELECT total(delivered_kwh - in_steps_kwh)"
    "  FROM ocpp_car_log JOIN devices ON number = device) AS energy_delivered_kwh FROM step_log",

    /* A car that is still plugged in at the end is not yet short. */
    "WITH finish(s) AS (SELECT count(*) * (SELECT step_s FROM run) FROM step_log)"
    " SELECT count(*) AS cars_short, coalesce(max(requested_kwh - delivered_kwh), 0.0) AS "
    "worst_short_kwh"
    " FROM devices, finish WHERE kind = 'ev' AND requested_kwh - delivered_kwh > 0.01"
    " AND (departure_s <= s OR arrival_s + charging_s < s - 1e-6)",

    "SELECT avg(kw) AS average_power_kw, sum(kw) * sum(kw) / (count(*) * sum(kw * kw)) AS fairness"
    " FROM (SELECT 3600 * delivered_kwh / charging_s AS kw FROM devices"
    "  WHERE kind NOT IN ('fleet', 'generator') AND requested_kwh > 0 AND charging_s > 0)",

    "SELECT sum(j) AS j,"
    " iif(EXISTS(SELECT 1 FROM settings WHERE key = 'prices.file'), sum(cost_eur), NULL)"
    " AS cost_eur FROM step_log",

    "SELECT min(hz) AS frequency_nadir_hz FROM frequency_log",

    "SELECT count(DISTINCT socket) AS real_chargers,"
    " total(iif(is_estimated, until_s - time_s, 0)) AS estimated_s,"
    " (SELECT count(*) FROM ocpp_limit_log WHERE answer = 'Accepted') AS profile_writes"
    " FROM ocpp_power GROUP BY NULL",
};

/* The events that users must know of: the first of each kind, and how many there were. */
static const char WARNINGS[] =
    "SELECT kind, count(*) AS count, min(time_s) AS time_s, agent, detail FROM event_log"
    " WHERE kind NOT IN ('kill', 'freeze', 'cut', 'disobey', 'generation_loss', 'back', 'restart',"
    " 'obeys', 'note', 'charger_online') GROUP BY kind ORDER BY 3, 1";

static json_t *column_value(sqlite3_stmt *query, int column)
{
    switch (sqlite3_column_type(query, column)) {
    case SQLITE_INTEGER:
        if (strcmp(sqlite3_column_name(query, column), "converged") == 0)
            return json_boolean(sqlite3_column_int(query, column));
        return json_integer(sqlite3_column_int64(query, column));
    case SQLITE_FLOAT:
        return json_real(sqlite3_column_double(query, column));
    case SQLITE_TEXT:
        return json_string(gp_sql_text(query, column));
    default:
        return NULL;
    }
}

static void add_columns(json_t *object, sqlite3_stmt *query, bool has_row)
{
    for (int column = 0; column < sqlite3_column_count(query); column++) {
        json_t *value = has_row ? column_value(query, column) : NULL;
        json_object_set_new(object, sqlite3_column_name(query, column),
                            value ? value : json_null());
    }
}

json_t *gp_summary(sqlite3 *database)
{
    json_t *summary = json_object(), *warnings = json_array();

    for (size_t i = 0; i < GP_COUNT(FIGURES); i++) {
        sqlite3_stmt *query = gp_sql_query(database, FIGURES[i], "");
        add_columns(summary, query, gp_sql_next(query));
        sqlite3_finalize(query);
    }
    sqlite3_stmt *query = gp_sql_query(database, WARNINGS, "");
    while (gp_sql_next(query)) {
        json_t *warning = json_object();
        add_columns(warning, query, true);
        json_array_append_new(warnings, warning);
    }
    sqlite3_finalize(query);
    json_object_set_new(summary, "warnings", warnings);
    return summary;
}

double gp_summary_number(const json_t *summary, const char *key)
{
    const json_t *value = json_object_get(summary, key);
    if (json_is_boolean(value))
        return json_is_true(value);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

const char *gp_summary_text(const json_t *summary, const char *key)
{
    const char *text = json_string_value(json_object_get(summary, key));
    return text ? text : "";
}
