#include "coordinator/report/compare.h"

#include "common/base/names.h"
#include "common/protocol/clock.h"
#include "common/protocol/protobuf.h"
#include "common/protocol/settings.h"
#include "coordinator/report/fingerprint.h"
#include "coordinator/report/metrics.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Files' names without folder and extension, unless two would then be the same. */
static const char **label_runs(gp_record *records, size_t count)
{
    const char **labels = GP_NEW(const char *, count);
    gp_names distinct = { 0 };

    for (size_t i = 0; i < count; i++) {
        const char *slash = strrchr(records[i].path, '/');
        char *name = gp_arena_strdup(&records[i].memory, slash ? slash + 1 : records[i].path);
        char *dot = strrchr(name, '.');
        if (dot && dot > name && strcmp(dot, ".db") == 0)
            *dot = '\0';
        labels[i] = name;
        gp_names_add(&distinct, name);
    }
    for (size_t i = 0; distinct.count < count && i < count; i++)
        labels[i] = records[i].path;
    gp_names_free(&distinct);
    return labels;
}

static void add_row(gp_text_table *table, const char *name, const char *const *values)
{
    gp_text_table_add(table, name);
    for (size_t i = 0; i + 1 < table->columns; i++)
        gp_text_table_add(table, values[i]);
}

static void add_if_different(gp_text_table *table, const char *name, const char *const *values)
{
    for (size_t i = 1; i + 1 < table->columns; i++) {
        if (strcmp(values[i], values[0]) != 0) {
            add_row(table, name, values);
            return;
        }
    }
}

static void compare_settings(gp_comparison *all, const char **values)
{
    gp_names keys = { 0 };

    for (size_t i = 0; i < all->count; i++)
        for (size_t k = 0; k < all->records[i].settings->n_entries; k++)
            gp_names_add(&keys, all->records[i].settings->entries[k]->key);
    for (size_t k = 0; k < keys.count; k++) {
        for (size_t i = 0; i < all->count; i++) {
            const Gp__Setting *setting = gp_setting_find(all->records[i].settings, keys.names[k]);
            values[i] = setting ? setting->text : "-";
        }
        add_if_different(&all->differences, keys.names[k], values);
    }
    gp_names_free(&keys);
}

enum { FEEDER, DEVICES, PRICES, INPUT_COUNT };

static const char *describe_input(gp_record *record, int input)
{
    const Gp__Brief *scenario = record->scenario;
    gp_buffer bytes = { 0 };

    if (input == FEEDER)
        gp_buffer_add(&bytes, scenario->feeder.data, scenario->feeder.len);
    if (input == PRICES && scenario->prices_eur_per_mwh)
        gp_pack(&scenario->prices_eur_per_mwh->base, &bytes);
    for (size_t i = 0; input == DEVICES && i < scenario->n_devices; i++) {
        const Gp__Socket *socket = scenario->sockets[scenario->devices[i]->socket];
        gp_pack(&scenario->devices[i]->base, &bytes);
        gp_pack(&scenario->points[socket->point]->base, &bytes);
    }
    for (size_t i = 0; input == DEVICES && i < scenario->n_chargers; i++)
        gp_pack(&scenario->chargers[i]->base, &bytes);
    const char *shown =
        bytes.length ? gp_arena_format(&record->memory, "#%.6s", gp_fingerprint(&bytes).text) : "-";
    gp_buffer_free(&bytes);
    return shown;
}

/* A file can change under the same name, so contents are compared too. */
static void compare_inputs(gp_comparison *all, const char **values)
{
    static const char *const names[INPUT_COUNT] = { "feeder and base load", "devices", "prices" };

    for (int input = 0; input < INPUT_COUNT; input++) {
        for (size_t i = 0; i < all->count; i++)
            values[i] = describe_input(&all->records[i], input);
        add_if_different(&all->differences, names[input], values);
    }
}

static void compare_figures(gp_comparison *all, const char **values)
{
    for (size_t i = 0; i < all->count; i++)
        values[i] = gp_summary_text(all->records[i].summary, "status");
    add_row(&all->figures, "Status", values);
    for (const gp_metric *metric = gp_metrics; metric->key; metric++) {
        bool applies = false;
        for (size_t i = 0; i < all->count; i++) {
            const double value = gp_summary_number(all->records[i].summary, metric->key);
            values[i] = gp_arena_strdup(&all->figures.text, gp_metric_text(metric, value).text);
            applies |= !isnan(value);
        }
        if (applies)
            add_row(&all->figures, metric->label, values);
    }
}

/* The keys that say what is allowed, or what the devices and the feeder can do. */
static bool has_settings_of(const gp_record *record, const gp_record *other)
{
    static const char *const groups[] = { "limits.v_",      "limits.buses.",
                                          "limits.ratings", "limits.loading_pct",
                                          "feeder.source.", "chargers.power_factor",
                                          "chargers.cv_soc" };

    for (size_t k = 0; k < other->settings->n_entries; k++) {
        const Gp__Setting *theirs = other->settings->entries[k];
        const Gp__Setting *own = gp_setting_find(record->settings, theirs->key);
        for (size_t g = 0; g < GP_COUNT(groups); g++)
            if (strncmp(theirs->key, groups[g], strlen(groups[g])) == 0 &&
                (!own || own->number != theirs->number ||
                 (own->number == 0 && strcmp(own->text, theirs->text) != 0)))
                return false;
    }
    return true;
}

static bool is_complete(const gp_record *record)
{
    return strcmp(gp_summary_text(record->summary, "status"), "complete") == 0;
}

/* A run in which the script failed shows only the fallback. */
static bool is_optimum(const gp_record *record)
{
    const json_t *warnings = json_object_get(record->summary, "warnings");

    for (size_t i = 0; i < json_array_size(warnings); i++)
        if (strcmp(gp_summary_text(json_array_get(warnings, i), "kind"), "script_error") == 0)
            return false;
    return gp_setting_is(record->settings, "control.plan", "optimum") && is_complete(record);
}

static bool is_same_case(gp_record *a, gp_record *b)
{
    for (int input = 0; input < INPUT_COUNT; input++)
        if (strcmp(describe_input(a, input), describe_input(b, input)) != 0)
            return false;
    return a->clock->step_s == b->clock->step_s && a->clock->step_count == b->clock->step_count &&
           has_settings_of(a, b) && has_settings_of(b, a);
}

/* Against the optimum that delivered most, if there are several. */
static gp_optimum_gap find_gap(const gp_comparison *all, gp_record *run)
{
    double best_kwh = NAN, best_eur = NAN;

    for (gp_record *it = all->records; is_complete(run) && it < all->records + all->count; it++) {
        const double kwh = gp_summary_number(it->summary, "energy_delivered_kwh");
        if (is_optimum(it) && !(kwh <= best_kwh) && is_same_case(it, run)) {
            best_kwh = kwh;
            best_eur = gp_summary_number(it->summary, "cost_eur");
        }
    }
    const double less_kwh = best_kwh - gp_summary_number(run->summary, "energy_delivered_kwh");
    const double more_eur = gp_summary_number(run->summary, "cost_eur") - best_eur;
    return (gp_optimum_gap){ less_kwh, best_kwh > 0 ? 100 * less_kwh / best_kwh : NAN, more_eur,
                             best_eur != 0 ? 100 * more_eur / fabs(best_eur) : NAN };
}

static void compare_gaps(gp_comparison *all, const char **values)
{
    static const gp_metric rows[] = { { NULL, "Energy below the optimum (%)", 2 },
                                      { NULL, "Cost above the optimum (%)", 2 } };
    bool has_optimum = false;

    all->gaps = GP_NEW(gp_optimum_gap, all->count);
    for (size_t i = 0; i < all->count; i++) {
        all->gaps[i] = find_gap(all, &all->records[i]);
        has_optimum |= is_optimum(&all->records[i]);
    }
    for (size_t row = 0; has_optimum && row < GP_COUNT(rows); row++) {
        bool applies = false;
        for (size_t i = 0; i < all->count; i++) {
            const double pct = row == 0 ? all->gaps[i].energy_pct : all->gaps[i].cost_pct;
            const gp_short_text shown = gp_metric_text(&rows[row], fabs(pct) < 0.005 ? 0 : pct);
            values[i] = gp_arena_strdup(&all->figures.text, shown.text);
            applies |= !isnan(pct);
        }
        if (applies)
            add_row(&all->figures, rows[row].label, values);
    }
}

static const char *warning_kinds(gp_record *record)
{
    const json_t *warnings = json_object_get(record->summary, "warnings");
    const char *kinds = "-";

    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const char *kind = gp_summary_text(json_array_get(warnings, i), "kind");
        kinds = i == 0 ? kind : gp_arena_format(&record->memory, "%s, %s", kinds, kind);
    }
    return kinds;
}

/* A run's figures mean less if it did not converge, or lost an agent. */
static void compare_troubles(gp_comparison *all, const char **values)
{
    bool has_diverged = false, has_warned = false;

    for (size_t i = 0; i < all->count; i++) {
        const double converged = gp_summary_number(all->records[i].summary, "converged");
        values[i] = isnan(converged) ? "-" : converged > 0 ? "yes" : "NO";
        has_diverged |= converged == 0;
    }
    if (has_diverged)
        add_row(&all->figures, "All converged", values);
    for (size_t i = 0; i < all->count; i++) {
        values[i] = warning_kinds(&all->records[i]);
        has_warned |= strcmp(values[i], "-") != 0;
    }
    if (has_warned)
        add_row(&all->figures, "Warnings", values);
}

gp_comparison gp_compare(gp_record *records, size_t count)
{
    gp_comparison all = { .records = records,
                          .count = count,
                          .labels = label_runs(records, count),
                          .differences.columns = count + 1,
                          .figures.columns = count + 1 };
    const char **values = GP_NEW(const char *, count);

    add_row(&all.differences, "What differs", all.labels);
    compare_settings(&all, values);
    compare_inputs(&all, values);
    add_row(&all.figures, "Result", all.labels);
    compare_figures(&all, values);
    compare_gaps(&all, values);
    compare_troubles(&all, values);
    free(values);
    return all;
}

void gp_comparison_free(gp_comparison *comparison)
{
    free(comparison->labels);
    free(comparison->gaps);
    gp_text_table_free(&comparison->differences);
    gp_text_table_free(&comparison->figures);
}

/* NAN unless all runs agree on it. */
static double common_setting(const gp_comparison *all, const char *key)
{
    const double first = gp_setting_number(all->records[0].settings, key);

    for (size_t i = 1; i < all->count; i++)
        if (gp_setting_number(all->records[i].settings, key) != first)
            return NAN;
    return first;
}

static bool start_alike(const gp_comparison *all)
{
    for (size_t i = 1; i < all->count; i++)
        if (gp_clock_since_midnight_s(all->records[i].clock, 0) !=
            gp_clock_since_midnight_s(all->records[0].clock, 0))
            return false;
    return true;
}

/* `column` is one of the view `steps`, or NULL for the charging power. */
static gp_drawing overlay(const gp_comparison *all, const char *column, gp_axis y,
                          gp_named_value limit)
{
    gp_trace *traces = GP_NEW(gp_trace, all->count);
    gp_lines lines = { .x = { "Time", "time_s", .clock = all->records[0].clock },
                       .y = y,
                       .traces = traces,
                       .trace_count = all->count,
                       .limits = { limit } };

    if (!start_alike(all))
        lines.x = (gp_axis){ .label = "Time since each run's start (s)", .column = "time_s" };
    for (size_t i = 0; i < all->count; i++)
        traces[i] = column ? gp_record_steps(&all->records[i], all->labels[i], column)
                           : gp_record_charging(&all->records[i], all->labels[i]);
    const gp_drawing drawing = gp_draw_lines(&lines);
    free(traces);
    return drawing;
}

gp_page *gp_comparison_page(const gp_comparison *all)
{
    const gp_named_value lower = { "lower limit", common_setting(all, "limits.v_min_pu") };
    const gp_named_value capacity = { "capacity",
                                      common_setting(all, "feeder.source.capacity_kva") };
    gp_page *page = gp_page_new("Comparison of runs");

    gp_page_table(page, &all->differences);
    gp_page_table(page, &all->figures);
    gp_page_plot(page, "voltage", "Lowest voltage", NULL,
                 overlay(all, "v_min_pu",
                         (gp_axis){ .label = "Voltage (pu)", .column = "v_min_pu" }, lower));
    gp_page_plot(
        page, "source", "Load at the source", NULL,
        overlay(all, "source_kva", (gp_axis){ "Power (kVA)", "kva", .from_zero = true }, capacity));
    gp_page_plot(page, "charging", "Power of all flexible loads", NULL,
                 overlay(all, NULL, (gp_axis){ "Power (kW)", "kw", .from_zero = true },
                         (gp_named_value){ 0 }));
    return page;
}
