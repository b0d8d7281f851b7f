/* The plots of what the plant measured. */
#include "common/grid/feeder.h"
#include "common/protocol/settings.h"
#include "coordinator/report/report.h"

#include <math.h>
#include <stdlib.h>

static void plot_voltage(gp_page *page, gp_record *record)
{
    const gp_trace traces[] = { gp_record_steps(record, "lowest bus", "v_min_pu"),
                                gp_record_steps(record, "highest bus", "v_max_pu") };
    const double v_min_pu = gp_setting_number(record->settings, "limits.v_min_pu");
    const double v_max_pu = gp_setting_number(record->settings, "limits.v_max_pu");
    const double highest_pu = gp_summary_number(record->summary, "v_max_pu");
    gp_lines lines = gp_record_timeline(record, "Voltage (pu)", "voltage_pu");

    lines.traces = traces;
    lines.trace_count = GP_COUNT(traces);
    lines.limits[0] = (gp_named_value){
        gp_arena_format(&record->memory, "limits, %g and %g pu", v_min_pu, v_max_pu), v_min_pu
    };
    /* A far upper limit would only flatten the curves. */
    if (v_max_pu - highest_pu < (v_max_pu - v_min_pu) / 3)
        lines.limits[1] = (gp_named_value){ "", v_max_pu };
    else
        lines.limits[0].name = gp_arena_format(&record->memory, "lower limit, %g pu", v_min_pu);
    gp_page_plot(page, "voltage", "Voltage over time", "The settled state of each step.",
                 gp_draw_lines(&lines));
}

/* Tables of millions of rows are read in one pass, where GROUP BY would sort them first. */
static void find_lowest_voltages(gp_record *record, gp_tree_bus *buses, size_t bus_count)
{
    const gp_trace nodes =
        gp_record_trace(record, NULL,
                        "SELECT n.number, b.number FROM nodes n JOIN buses b ON b.name = n.bus"
                        " ORDER BY 1");
    sqlite3_stmt *query = gp_sql_query(record->database, "SELECT node, vm_pu FROM voltage_log", "");

    while (gp_sql_next(query)) {
        const size_t node = (size_t)sqlite3_column_int64(query, 0);
        const double bus = node < nodes.count ? nodes.samples[node].y : -1;
        if (bus >= 0 && bus < (double)bus_count)
            buses[(size_t)bus].v_min_pu =
                fmin(buses[(size_t)bus].v_min_pu, gp_sql_number(query, 1));
    }
    sqlite3_finalize(query);
}

static void plot_tree(gp_page *page, gp_record *record)
{
    sqlite3_stmt *query = gp_sql_query(
        record->database, "SELECT name, coalesce(parent, -1) FROM buses ORDER BY number", "");
    gp_tree_bus *buses = NULL;
    size_t count = 0;

    while (gp_sql_next(query))
        *GP_APPEND(buses, count) =
            (gp_tree_bus){ gp_arena_strdup(&record->memory, gp_sql_text(query, 0)),
                           sqlite3_column_int(query, 1), NAN };
    sqlite3_finalize(query);
    if (!buses)
        return;
    find_lowest_voltages(record, buses, count);
    gp_page_plot(
        page, "feeder", "Lowest voltage along the feeder",
        "The source is at the left. A black ring marks the lowest bus, and an orange rim "
        "those under the limit. Point at a bus for its name.",
        gp_draw_tree(buses, count, gp_setting_number(record->settings, "limits.v_min_pu") - 1e-4));
    free(buses);
}

static void plot_loading(gp_page *page, gp_record *record)
{
    const gp_trace source[] = { gp_record_steps(record, "apparent (kVA)", "source_kva"),
                                gp_record_steps(record, "active (kW)", "source_kw") };
    gp_lines lines = gp_record_timeline(record, "Power (kVA, kW)", "power");

    lines.y.from_zero = true;
    lines.traces = source;
    lines.trace_count = GP_COUNT(source);
    lines.limits[0] =
        (gp_named_value){ "capacity",
                          gp_setting_number(record->settings, "feeder.source.capacity_kva") };
    gp_page_plot(page, "source", "Load at the source", NULL, gp_draw_lines(&lines));
}

static void plot_estimates(gp_page *page, gp_record *record)
{
    static const char ESTIMATES[] = "SELECT time_s, estimated_kw FROM estimates ORDER BY step";
    const gp_trace traces[] = {
        gp_record_trace(record, "truth", ESTIMATES),
        gp_record_trace(record, "estimate", ESTIMATES),
        gp_record_trace(record, "forecast",
                        "SELECT time_s, forecast_kw FROM estimates ORDER BY step"),
    };
    const ProtobufCBinaryData *model = &record->scenario->feeder;
    gp_error error;
    gp_feeder *feeder = traces[0].count ? gp_feeder_decode(model->data, model->len, &error) : NULL;
    if (!feeder)
        return;

    double *scale = GP_ARENA_NEW(&record->memory, double, gp_feeder_load_count(feeder));
    for (gp_sample *truth = traces[0].samples; truth < traces[0].samples + traces[0].count;
         truth++) {
        gp_feeder_loads_at(feeder, truth->x, scale);
        truth->y = gp_feeder_total_kw(feeder, scale);
    }
    gp_feeder_free(&feeder);

    gp_lines lines = gp_record_timeline(record, "Base load (kW)", "kw");
    lines.traces = traces;
    lines.trace_count = GP_COUNT(traces);
    gp_page_plot(page, "estimate", "What the dso knew of the base load",
                 "Its forecast from before the run, and its estimate from the meters in each step.",
                 gp_draw_lines(&lines));
}

static void plot_ratings(gp_page *page, gp_record *record)
{
    gp_lines lines = gp_record_timeline(record, "Loading (% of rating)", "loading_pct");
    gp_trace traces[2];

    lines.y.from_zero = true;
    lines.traces = traces;
    lines.trace_count = 0;
    if (!isnan(gp_summary_number(record->summary, "line_loading_pct")))
        traces[lines.trace_count++] = gp_record_steps(record, "fullest line", "line_loading_pct");
    if (!isnan(gp_summary_number(record->summary, "transformer_loading_pct")))
        traces[lines.trace_count++] =
            gp_record_trace(record, "fullest transformer",
                            "SELECT time_s, max(loading_pct) FROM loadings"
                            " WHERE kind = 'transformer' GROUP BY step ORDER BY step");
    lines.limits[0] = (gp_named_value){ "rating", 100 };
    if (lines.trace_count > 0)
        gp_page_plot(page, "lines", "Loading of the rated lines and transformers", NULL,
                     gp_draw_lines(&lines));
}

static void list_overloads(gp_page *page, gp_record *record)
{
    static const char *const head[] = { "Overloaded most", "Rating", "Peak loading (%)",
                                        "Steps overloaded" };
    /* With `log: totals` only each step's fullest elements are known, so steps cannot be counted.
     */
    const size_t columns = GP_COUNT(head) - gp_setting_is(record->settings, "log", "totals");

    gp_record_table(
        record, page, head, columns,
        "SELECT element, printf('%.4g %s', rating, unit), printf('%.1f', max(loading_pct)),"
        " count(DISTINCT step) FROM loadings WHERE loading_pct > 100.1"
        " GROUP BY element ORDER BY max(loading_pct) DESC LIMIT 10");
}

static void plot_frequency(gp_page *page, gp_record *record)
{
    const gp_trace trace =
        gp_record_trace(record, NULL, "SELECT time_s, hz FROM frequency ORDER BY 1");
    gp_lines lines = gp_record_timeline(record, "Frequency (Hz)", "hz");

    lines.traces = &trace;
    lines.trace_count = 1;
    gp_page_plot(page, "frequency", "Frequency after a loss of generation", NULL,
                 gp_draw_lines(&lines));
}

void gp_report_feeder(gp_page *page, gp_record *record)
{
    plot_voltage(page, record);
    plot_tree(page, record);
    plot_loading(page, record);
    plot_estimates(page, record);
    plot_ratings(page, record);
    list_overloads(page, record);
    plot_frequency(page, record);
}

static void plot_schedules(gp_page *page, gp_record *record)
{
    size_t count;
    const char **names =
        gp_record_texts(record, "SELECT id FROM devices ORDER BY arrival_s, number", &count);
    const gp_trace rows = gp_record_trace(record, NULL,
                                          "SELECT number, row_number() OVER (ORDER BY arrival_s, "
                                          "number) - 1 FROM devices ORDER BY 1");
    gp_heat *heat = gp_heat_new(names, count, record->clock->step_count, record->clock->step_s);
    sqlite3_stmt *query =
        gp_sql_query(record->database, "SELECT device, step, kw FROM power_log", "");

    while (gp_sql_next(query)) {
        const size_t device = (size_t)sqlite3_column_int64(query, 0);
        if (device < rows.count)
            gp_heat_add(heat, (size_t)rows.samples[device].y,
                        (size_t)sqlite3_column_int64(query, 1), gp_sql_number(query, 2));
    }
    sqlite3_finalize(query);
    gp_page_plot(page, "schedules", "Power of each device",
                 gp_heat_is_merged(heat)
                     ? "In order of arrival. Neighbours share a cell, which shows their largest "
                       "power; the database's view \"power\" has every value."
                     : "In order of arrival; white where absent. Generation is negative.",
                 gp_draw_heat(heat, (gp_axis){ "Time", "time_s", .clock = record->clock },
                              (gp_axis){ .label = "Power (kW)", .column = "kw" }));
    gp_heat_free(&heat);
}

void gp_report_charging(gp_page *page, gp_record *record)
{
    const gp_trace total = gp_record_charging(record, NULL);
    gp_lines lines = gp_record_timeline(record, "Power (kW)", "kw");

    lines.y.from_zero = true;
    lines.traces = &total;
    lines.trace_count = gp_summary_number(record->summary, "energy_requested_kwh") > 0;
    gp_page_plot(page, "charging", "Power of all flexible loads", NULL, gp_draw_lines(&lines));
    plot_schedules(page, record);
}
