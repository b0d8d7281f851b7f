#include "coordinator/report/report.h"

#include "common/protocol/clock.h"
#include "common/protocol/settings.h"

enum { MOST_EVENT_ROWS = 40 };

static void plot_events(gp_page *page, gp_record *record)
{
    gp_lines lines = { .x = { "Time", "time_s", .clock = record->clock, .from_zero = true },
                       .y = { .label = "Kind of event", .column = "kind" },
                       .trace_count = 1 };

    lines.y.names = gp_record_texts(
        record, "SELECT DISTINCT kind FROM event_log WHERE kind != 'note' ORDER BY 1 DESC",
        &lines.y.name_count);
    /* Events of one kind that would fall on the same spot are drawn once. */
    gp_trace dots = gp_record_trace(
        record, NULL,
        "SELECT min(time_s), lane FROM (SELECT time_s, dense_rank() OVER (ORDER BY kind DESC) - 1"
        " AS lane FROM event_log WHERE kind != 'note') GROUP BY lane,"
        " round(400 * time_s / (SELECT step_s * step_count FROM run)) ORDER BY 1");
    dots.has_no_line = true;
    lines.traces = &dots;
    gp_page_plot(page, "faults", "Faults and warnings over time", NULL, gp_draw_lines(&lines));
}

static void list_events(gp_page *page, gp_record *record)
{
    static const char *const head[] = { "Time", "Agent", "Kind", "Detail" };
    sqlite3_stmt *query =
        gp_sql_query(record->database, "SELECT time_s, agent, kind, detail FROM events LIMIT ?",
                     "i", GP_I64(MOST_EVENT_ROWS));
    const double count = gp_sql_scalar(record->database, "SELECT count(*) FROM event_log");
    gp_text_table cells = { .columns = GP_COUNT(head) };

    for (size_t i = 0; i < GP_COUNT(head); i++)
        gp_text_table_add(&cells, head[i]);
    while (gp_sql_next(query)) {
        gp_text_table_add(&cells, gp_clock_label(record->clock, gp_sql_number(query, 0)).text);
        for (int column = 1; column < (int)GP_COUNT(head); column++)
            gp_text_table_add(&cells, gp_sql_text(query, column));
    }
    sqlite3_finalize(query);
    gp_page_table(page, &cells);
    gp_text_table_free(&cells);
    if (count > MOST_EVENT_ROWS)
        gp_page_paragraph(page, "The database's view \"events\" has %.0f more.",
                          count - MOST_EVENT_ROWS);
}

static void list_settings(gp_page *page, const gp_record *record)
{
    gp_text_table cells = { .columns = 2 };

    gp_text_table_add(&cells, "Setting");
    gp_text_table_add(&cells, "Value");
    for (size_t i = 0; i < record->settings->n_entries; i++) {
        if (record->settings->entries[i]->given) {
            gp_text_table_add(&cells, record->settings->entries[i]->key);
            gp_text_table_add(&cells, record->settings->entries[i]->text);
        }
    }
    gp_page_table(page, &cells);
    gp_text_table_free(&cells);
}

gp_page *gp_report(gp_record *record)
{
    gp_page *page = gp_page_new(gp_summary_text(record->summary, "name"));

    gp_report_findings(page, record);
    gp_page_section(page, "Feeder");
    gp_report_feeder(page, record);
    gp_page_section(page, "Charging");
    gp_report_charging(page, record);
    gp_page_section(page, "Real chargers");
    gp_report_chargers(page, record);
    gp_page_section(page, "Negotiation");
    gp_report_negotiation(page, record);
    gp_page_section(page, "Communication");
    gp_report_traffic(page, record);
    gp_report_sequence(page, record);
    gp_page_section(page, "Events");
    plot_events(page, record);
    list_events(page, record);
    gp_page_section(page, "Scenario");
    list_settings(page, record);
    if (gp_setting_is(record->settings, "log", "totals"))
        gp_page_paragraph(page, "This run logged only totals. With log: control, the report also "
                                "shows each bus, device and link.");
    return page;
}
