/* The section on real chargers: what each was asked to draw, against what it drew. */
#include "coordinator/report/report.h"

#include <stdlib.h>

static void list_chargers(gp_page *page, gp_record *record)
{
    static const char *const head[] = { "Socket", "Asked (kWh)", "Drawn (kWh)", "Estimated (s)",
                                        "Profiles written" };

    gp_record_table(record, page, head, GP_COUNT(head),
                    "SELECT socket, printf('%.3f', total(asked_kw * (until_s - time_s)) / 3600),"
                    " printf('%.3f', total(drawn_kw * (until_s - time_s)) / 3600),"
                    " printf('%.0f', total(is_estimated * (until_s - time_s))), coalesce(writes, 0)"
                    " FROM ocpp_power LEFT JOIN (SELECT socket, count(*) AS writes FROM ocpp_limits"
                    "  WHERE answer = 'Accepted' GROUP BY 1) USING (socket) GROUP BY socket");
}

static void plot_charger(gp_page *page, gp_record *record, size_t number)
{
    enum { ASKED, DRAWN, ESTIMATED, TRACE_COUNT };
    const char *socket = record->scenario->chargers[number]->socket;
    sqlite3_stmt *query = gp_sql_query(record->database,
                                       "SELECT time_s, until_s, asked_kw, drawn_kw, is_estimated"
                                       " FROM ocpp_power WHERE socket = ? ORDER BY time_s, until_s",
                                       "t", socket);
    gp_trace traces[TRACE_COUNT] = { { .name = "asked" },
                                     { .name = "drawn" },
                                     { .name = "estimated", .has_no_line = true } };
    gp_lines lines = gp_record_timeline(record, "Power (kW)", "kw");

    while (gp_sql_next(query)) {
        const double from_s = gp_sql_number(query, 0), until_s = gp_sql_number(query, 1);
        for (int i = ASKED; i <= DRAWN; i++) {
            *GP_APPEND(traces[i].samples, traces[i].count) =
                (gp_sample){ .x = from_s, .y = gp_sql_number(query, 2 + i) };
            traces[i].hold = until_s - from_s + 1e-6;
        }
        if (gp_sql_number(query, 4) > 0)
            *GP_APPEND(traces[ESTIMATED].samples, traces[ESTIMATED].count) =
                (gp_sample){ .x = (from_s + until_s) / 2, .y = gp_sql_number(query, 3) };
    }
    sqlite3_finalize(query);
    lines.y.from_zero = true;
    lines.traces = traces;
    lines.trace_count = traces[ESTIMATED].count ? TRACE_COUNT : ESTIMATED;
    gp_page_plot(page, gp_arena_format(&record->memory, "charger-%zu", number + 1),
                 gp_arena_format(&record->memory, "Asked and drawn at %s", socket),
                 traces[ESTIMATED].count ? "A dot marks each stretch with no meter value, in which "
                                           "the car is taken to draw all that its charger allows."
                                         : NULL,
                 gp_draw_lines(&lines));
    for (int i = 0; i < TRACE_COUNT; i++)
        free(traces[i].samples);
}

void gp_report_chargers(gp_page *page, gp_record *record)
{
    list_chargers(page, record);
    for (size_t i = 0; i < record->scenario->n_chargers; i++)
        plot_charger(page, record, i);
}
