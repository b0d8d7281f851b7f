/* `gridparley check`: loads a scenario and reports its faults, without running it. */
#include "common/base/words.h"
#include "common/grid/flow.h"
#include "common/protocol/clock.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/ocpp.h"
#include "coordinator/cli/terminal.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_STEPS_TRIED = 1500 };

static double total_kw(const gp_feeder *feeder, const double *load_scale)
{
    double kw = 0;
    for (int i = 0; i < (int)gp_feeder_load_count(feeder); i++)
        kw += load_scale[i] * gp_feeder_load(feeder, i).p_kw;
    return kw;
}

/* Impedances, loads or profiles in the wrong unit are each sound alone, and show only in a flow. */
static void try_base_load(const gp_scenario *scenario)
{
    const Gp__Clock *clock = scenario->clock;
    const uint32_t stride = 1 + clock->step_count / MOST_STEPS_TRIED;
    double *load_scale = GP_NEW(double, gp_feeder_load_count(scenario->feeder));
    double peak_kw = -INFINITY, peak_s = 0;

    for (uint32_t step = 0; step < clock->step_count; step += stride) {
        gp_feeder_loads_at(scenario->feeder, step * clock->step_s, load_scale);
        const double kw = total_kw(scenario->feeder, load_scale);
        if (kw > peak_kw) {
            peak_kw = kw;
            peak_s = step * clock->step_s;
        }
    }

    gp_flow *flow = gp_flow_new(scenario->feeder, NULL, 0);
    gp_error error;
    gp_feeder_loads_at(scenario->feeder, peak_s, load_scale);
    gp_flow_set_loads(flow, load_scale);
    if (!gp_flow_regulate(flow, NULL, NULL, &error))
        gp_say("%s: warning: at %s, under the base load alone, %s", scenario->path,
               gp_clock_label(clock, peak_s).text, error.message);
    gp_flow_free(&flow);
    free(load_scale);
}

int gp_command_check(int argc, char **argv)
{
    gp_words overrides = { 0 };
    const gp_option options[] = { GP_SET_OPTION(&overrides), { 0 } };
    const gp_usage usage = {
        "SCENARIO", 1, 1,
        "Lists every fault in a scenario and the files it names, with file and line.", options
    };
    gp_scenario *scenario =
        gp_open_scenario(gp_parse_options(argc, argv, &usage, NULL)[0], overrides);

    free(overrides.words);
    if (!scenario || !gp_check_chargers(scenario, true)) {
        gp_scenario_free(&scenario);
        return GP_EXIT_BAD_INPUT;
    }

    try_base_load(scenario);
    double energy_kwh = 0;
    for (size_t i = 0; i < scenario->device_count; i++)
        energy_kwh += scenario->devices[i]->energy_kwh;
    gp_print_line(
        stdout, "%s is ready to run: %zu buses, %s, %s asking for %.3f kWh, %s of %g s",
        gp_setting_text(scenario->settings, "name"), gp_feeder_bus_count(scenario->feeder),
        GP_COUNTED(scenario->socket_count, "socket"), GP_COUNTED(scenario->device_count, "device"),
        energy_kwh, GP_COUNTED(scenario->clock->step_count, "step"), scenario->clock->step_s);
    if (scenario->gateway)
        gp_print_line(stdout,
                      "It listens on %s port %u for %s, whose cars are not in those figures",
                      scenario->gateway->host, scenario->gateway->port,
                      GP_COUNTED(scenario->charger_count, "real charger"));
    gp_scenario_free(&scenario);
    return GP_EXIT_DONE;
}
