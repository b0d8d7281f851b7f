#include "common/base/words.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/terminal.h"

#include <stdlib.h>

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
    if (!scenario)
        return GP_EXIT_BAD_INPUT;

    double energy_kwh = 0;
    for (size_t i = 0; i < scenario->device_count; i++)
        energy_kwh += scenario->devices[i]->energy_kwh;
    gp_print_line(
        stdout, "%s is ready to run: %zu buses, %s, %s asking for %.3f kWh, %s of %g s",
        gp_setting_text(scenario->settings, "name"), gp_feeder_bus_count(scenario->feeder),
        GP_COUNTED(scenario->socket_count, "socket"), GP_COUNTED(scenario->device_count, "device"),
        energy_kwh, GP_COUNTED(scenario->clock->step_count, "step"), scenario->clock->step_s);
    gp_scenario_free(&scenario);
    return GP_EXIT_DONE;
}
