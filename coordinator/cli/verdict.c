#include "coordinator/cli/verdict.h"

#include "common/base/words.h"
#include "common/protocol/clock.h"
#include "common/protocol/settings.h"
#include "common/store/database.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/report/metrics.h"

#include <math.h>
#include <string.h>

#define NUMBER(key) gp_summary_number(summary, key)

void gp_print_summary_json(const json_t *summary)
{
    json_dumpf(summary, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(15));
    putchar('\n');
}

static void print_fullest(const char *label, double pct, const char *element)
{
    if (!isnan(pct))
        gp_print_line(stdout, "  %-16s %.1f %% of its rating%s%s", label, pct, *element ? ": " : "",
                      element);
}

static void print_ratings(const Gp__Settings *settings, const json_t *summary)
{
    gp_buffer verdict = { 0 };

    gp_ratings_text(summary, settings, &verdict);
    printf("  Ratings          %s\n", verdict.data);
    gp_buffer_free(&verdict);
    print_fullest("Fullest line", NUMBER("line_loading_pct"), gp_fullest_line(summary));
    print_fullest("Transformers", NUMBER("transformer_loading_pct"),
                  gp_summary_text(summary, "fullest_transformer"));
}

static void print_feeder(const Gp__Brief *scenario, const json_t *summary)
{
    const Gp__Settings *settings = scenario->settings;

    gp_print_line(stdout, "  Lowest voltage   %.4f pu at bus %s, %s", NUMBER("v_min_pu"),
                  gp_summary_text(summary, "v_min_bus"),
                  gp_clock_label(scenario->clock, NUMBER("v_min_time_s")).text);
    if (NUMBER("v_max_pu") > gp_setting_number(settings, "limits.v_max_pu"))
        printf("  Highest voltage  %.4f pu\n", NUMBER("v_max_pu"));
    printf("  Voltage limits   %g to %g pu, ", gp_setting_number(settings, "limits.v_min_pu"),
           gp_setting_number(settings, "limits.v_max_pu"));
    if (NUMBER("violation_steps") > 0)
        printf("BROKEN in %s", GP_COUNTED(NUMBER("violation_steps"), "step"));
    else
        printf("held in every step");
    if (gp_setting_on(settings, "time.pace"))
        printf("; %.0f s outside them", NUMBER("violation_s"));
    printf("\n  Source peak      %.1f kVA", NUMBER("peak_kva"));
    if (NUMBER("overload_pct") > 0)
        printf(", %.4g %% OVER its capacity", NUMBER("overload_pct"));
    else if (NUMBER("overload_pct") == 0)
        printf(", within its capacity");
    putchar('\n');
    print_ratings(settings, summary);
    if (gp_has_controllers(settings))
        printf("  Knowledge        %s\n", gp_knowledge_text(summary));
    if (NUMBER("tap_moves") > 0)
        printf("  Tap moves        %.0f\n", NUMBER("tap_moves"));
    if (!isnan(NUMBER("frequency_nadir_hz")))
        printf("  Frequency nadir  %.3f Hz\n", NUMBER("frequency_nadir_hz"));
}

static void print_charging(const json_t *summary)
{
    const double requested_kwh = NUMBER("energy_requested_kwh"),
                 delivered_kwh = NUMBER("energy_delivered_kwh");

    if (requested_kwh > 0)
        printf("  Energy           %s\n", gp_energy_text(delivered_kwh, requested_kwh).text);
    if (NUMBER("cars_short") > 0)
        printf("  Cars short       %.0f, the worst by %.2f kWh\n", NUMBER("cars_short"),
               NUMBER("worst_short_kwh"));
    if (NUMBER("real_chargers") > 0)
        printf("  Real chargers    %.0f, with %s; power estimated for %.0f s in all\n",
               NUMBER("real_chargers"), GP_COUNTED(NUMBER("profile_writes"), "profile write"),
               NUMBER("estimated_s"));
    if (NUMBER("curtailed_generation_kwh") >= 0.05)
        printf("  Generation       %.1f kWh curtailed\n", NUMBER("curtailed_generation_kwh"));
    if (!isnan(NUMBER("cost_eur")))
        printf("  Cost             %.2f EUR\n", NUMBER("cost_eur"));
}

static void print_communication(const json_t *summary)
{
    if (NUMBER("negotiations") > 0)
        printf("  Negotiations     %.0f, of %s at most and %.0f in all; %s\n",
               NUMBER("negotiations"), GP_COUNTED(NUMBER("rounds_max"), "round"),
               NUMBER("rounds_total"),
               NUMBER("converged") > 0 ? "all converged" : "NOT all converged");
    printf("  Messages         %.0f for control (%s", NUMBER("messages"),
           gp_size_label(NUMBER("bytes")).text);
    if (NUMBER("retries") + NUMBER("lost") > 0)
        printf(", %.0f retries, %.0f lost", NUMBER("retries"), NUMBER("lost"));
    printf("), %.0f with the plant\n", NUMBER("plant_messages"));
}

void gp_print_summary(sqlite3 *database, const json_t *summary, const char *path)
{
    gp_arena arena = { 0 };
    const Gp__Brief *scenario = gp_database_scenario(database, &arena);

    gp_print_line(stdout, "%s: %s, %s in %.1f s, %.0f agents in %.0f process%s",
                  gp_summary_text(summary, "name"), gp_summary_text(summary, "status"),
                  GP_COUNTED(NUMBER("steps"), "step"), NUMBER("wall_s"), NUMBER("agents"),
                  NUMBER("processes"), NUMBER("processes") == 1 ? "" : "es");
    if (scenario && NUMBER("steps") > 0) {
        print_feeder(scenario, summary);
        print_charging(summary);
        print_communication(summary);
    }
    gp_print_line(stdout, "  Database         %s", path);
    gp_arena_free(&arena);
}

void gp_say_warnings(sqlite3 *database, const json_t *summary)
{
    const json_t *warnings = json_object_get(summary, "warnings");
    gp_arena arena = { 0 };
    const Gp__Brief *scenario =
        json_array_size(warnings) ? gp_database_scenario(database, &arena) : NULL;

    for (size_t i = 0; scenario && i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        const double others = gp_summary_number(warning, "count") - 1;
        char more[64] = "";

        if (others > 0)
            snprintf(more, sizeof more, " (and %.0f more in the view `events`)", others);
        /* A script's traceback follows its first line. */
        const char *detail = gp_summary_text(warning, "detail");
        size_t length = strcspn(detail, "\n");
        gp_say("warning: %s: %s, %s: %.*s%s",
               gp_clock_label(scenario->clock, gp_summary_number(warning, "time_s")).text,
               gp_summary_text(warning, "agent"), gp_summary_text(warning, "kind"), (int)length,
               detail, more);
        while (detail[length]) {
            detail += length + 1;
            length = strcspn(detail, "\n");
            gp_say("    %.*s", (int)length, detail);
        }
    }
    gp_arena_free(&arena);
}
