/* The verdict at the top of a report. */
#include "common/base/words.h"
#include "common/protocol/clock.h"
#include "common/protocol/settings.h"
#include "coordinator/report/metrics.h"
#include "coordinator/report/report.h"

#include <math.h>
#include <string.h>

#define NUMBER(key) gp_summary_number(record->summary, key)
#define TEXT(key) gp_summary_text(record->summary, key)

static void describe_status(gp_page *page, const gp_record *record)
{
    gp_page_paragraph(page, "Plan: %s. Regulator: %s. %.0f agents, %s of %s from %s.",
                      gp_setting_text(record->settings, "control.plan"),
                      gp_setting_text(record->settings, "control.regulate"), NUMBER("agents"),
                      GP_COUNTED(record->clock->step_count, "step"),
                      gp_duration_label(record->clock->step_s).text,
                      gp_clock_label(record->clock, 0).text);
    if (strcmp(TEXT("status"), "running") == 0)
        gp_page_finding(page, GP_PLAIN, "Still running.", "This covers %s so far.",
                        GP_COUNTED(NUMBER("steps"), "step"));
    else if (strcmp(TEXT("status"), "complete") != 0)
        gp_page_finding(page, GP_BAD, "Cut short", "after %s: %s.",
                        GP_COUNTED(NUMBER("steps"), "step"), TEXT("reason"));
}

static void describe_fullest(gp_page *page, const char *topic, double pct, const char *element)
{
    if (!isnan(pct))
        gp_page_finding(page, pct > 100.1 ? GP_BAD : GP_GOOD, topic, "%.1f %% of its rating%s%s.",
                        pct, *element ? ", on " : "", element);
}

static void describe_ratings(gp_page *page, const gp_record *record)
{
    gp_buffer verdict = { 0 };

    gp_ratings_text(record->summary, record->settings, &verdict);
    gp_page_finding(page, NUMBER("overload_steps") > 0 ? GP_BAD : GP_PLAIN, "Ratings:", "%s.",
                    verdict.data);
    gp_buffer_free(&verdict);
    describe_fullest(page, "Fullest line:", NUMBER("line_loading_pct"),
                     gp_fullest_line(record->summary));
    describe_fullest(page, "Fullest transformer:", NUMBER("transformer_loading_pct"),
                     TEXT("fullest_transformer"));
    if (gp_has_controllers(record->settings))
        gp_page_finding(page, GP_PLAIN, "Knowledge:", "%s.", gp_knowledge_text(record->summary));
    if (NUMBER("tap_moves") > 0)
        gp_page_finding(page, GP_PLAIN, "Tap moves:", "%.0f.", NUMBER("tap_moves"));
    if (NUMBER("curtailed_generation_kwh") >= 0.05)
        gp_page_finding(page, GP_PLAIN, "Generation curtailed:", "%.1f kWh.",
                        NUMBER("curtailed_generation_kwh"));
}

static void describe_limits(gp_page *page, gp_record *record)
{
    const bool is_broken = NUMBER("violation_steps") > 0;
    const char *steps =
        is_broken ? gp_arena_format(&record->memory, "in %.0f of %s", NUMBER("violation_steps"),
                                    GP_COUNTED(NUMBER("steps"), "step"))
                  : "in every step";

    gp_page_finding(page, is_broken ? GP_BAD : GP_GOOD,
                    is_broken ? "Voltage limits broken" : "Voltage limits held",
                    "%s (%g to %g pu). The lowest was %.4f pu, at bus %s at %s; the highest "
                    "%.4f pu.",
                    steps, gp_setting_number(record->settings, "limits.v_min_pu"),
                    gp_setting_number(record->settings, "limits.v_max_pu"), NUMBER("v_min_pu"),
                    TEXT("v_min_bus"), gp_clock_label(record->clock, NUMBER("v_min_time_s")).text,
                    NUMBER("v_max_pu"));
    if (gp_setting_on(record->settings, "time.pace") && NUMBER("violation_s") > 0)
        gp_page_finding(page, GP_BAD,
                        "Time outside the limits:", "%.0f s, counting the waits for new setpoints.",
                        NUMBER("violation_s"));
    if (NUMBER("overload_pct") > 0)
        gp_page_finding(page, GP_BAD, "Source overloaded", "by %.3g %%, at a peak of %.1f kVA.",
                        NUMBER("overload_pct"), NUMBER("peak_kva"));
    else if (NUMBER("overload_pct") == 0)
        gp_page_finding(page, GP_GOOD, "Source within its capacity,", "at a peak of %.1f kVA.",
                        NUMBER("peak_kva"));
    describe_ratings(page, record);
    if (!isnan(NUMBER("frequency_nadir_hz")))
        gp_page_finding(page, GP_PLAIN, "Frequency", "fell to %.3f Hz.",
                        NUMBER("frequency_nadir_hz"));
}

/* Only those whose time is up can be said to be short. The others explain what else is missing. */
static void describe_charging(gp_page *page, gp_record *record)
{
    const double requested_kwh = NUMBER("energy_requested_kwh");
    const double delivered_kwh = NUMBER("energy_delivered_kwh");
    const double end_s = NUMBER("steps") * record->clock->step_s;
    sqlite3_stmt *query = gp_sql_query(
        record->database,
        "WITH lacking AS (SELECT id, requested_kwh - delivered_kwh AS kwh,"
        "  departure_s <= ?1 OR coalesce(arrival_s + charging_s, ?1) < ?1 - 1e-6 AS is_gone"
        "  FROM devices WHERE kind != 'generator' AND coalesce(kwh, requested_kwh) > 0.01)"
        " SELECT count(kwh), max(kwh), id, (SELECT count(*) FROM lacking WHERE NOT is_gone)"
        " FROM lacking WHERE is_gone",
        "r", end_s);
    const bool is_known = gp_sql_next(query);
    const double short_count = is_known ? gp_sql_number(query, 0) : 0;
    const double waiting_count = is_known ? gp_sql_number(query, 3) : 0;
    gp_buffer loss = { 0 };

    if (short_count > 0)
        gp_buffer_printf(&loss, "%.0f left short; the worst, %s, by %.2f kWh.", short_count,
                         gp_sql_text(query, 2), gp_sql_number(query, 1));
    else
        gp_buffer_add_text(&loss, "None left short.");
    if (waiting_count > 0)
        gp_buffer_printf(&loss, " At %s, %.0f still had time to get the rest.",
                         gp_clock_label(record->clock, end_s).text, waiting_count);
    sqlite3_finalize(query);

    const gp_tone tone = short_count > 0 ? GP_BAD : waiting_count > 0 ? GP_PLAIN : GP_GOOD;
    if (requested_kwh > 0)
        gp_page_finding(page, tone, "Energy:", "%s. %s",
                        gp_energy_text(delivered_kwh, requested_kwh).text, loss.data);
    gp_buffer_free(&loss);
    if (!isnan(NUMBER("cost_eur")))
        gp_page_finding(page, GP_PLAIN, "Cost:", "%.2f EUR.", NUMBER("cost_eur"));
}

static void describe_communication(gp_page *page, const gp_record *record)
{
    const bool has_converged = NUMBER("converged") > 0;

    if (NUMBER("negotiations") > 0)
        gp_page_finding(page, has_converged ? GP_PLAIN : GP_BAD,
                        "Negotiations:", "%.0f, of %s at most and %.0f in all; %s converged.",
                        NUMBER("negotiations"), GP_COUNTED(NUMBER("rounds_max"), "round"),
                        NUMBER("rounds_total"), has_converged ? "all" : "not all");
    gp_page_finding(
        page, GP_PLAIN, "Messages:", "%.0f for control, of %s, with %.0f retries and %.0f lost.",
        NUMBER("messages"), gp_size_label(NUMBER("bytes")).text, NUMBER("retries"), NUMBER("lost"));
}

void gp_report_findings(gp_page *page, gp_record *record)
{
    const json_t *warnings = json_object_get(record->summary, "warnings");

    describe_status(page, record);
    if (NUMBER("steps") > 0) {
        describe_limits(page, record);
        describe_charging(page, record);
        if (NUMBER("estimated_s") > 0)
            gp_page_finding(
                page, GP_PLAIN, "Not metered:",
                "the power of real chargers is an estimate for %.0f s, summed over them.",
                NUMBER("estimated_s"));
        describe_communication(page, record);
    }
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        gp_page_finding(page, GP_BAD, "Warning:", "%.0f × %s, first at %s (%s): %s",
                        gp_summary_number(warning, "count"), gp_summary_text(warning, "kind"),
                        gp_clock_label(record->clock, gp_summary_number(warning, "time_s")).text,
                        gp_summary_text(warning, "agent"), gp_summary_text(warning, "detail"));
    }
}
