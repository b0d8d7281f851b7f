/* virtual_run DB SCENARIO [KEY=VALUE]...
 *
 * A run in one process, which `gridparley run` refuses for real chargers. Here they are mocks on
 * the same virtual clock, at the far end of $GRIDPARLEY_OCPP_FD (tests/support/ocpp_lab.py). */
#include "algorithms/registry.h"
#include "common/store/database.h"
#include "common/store/summary.h"
#include "coordinator/launch/virtual.h"

#include <stdio.h>

static void ignore_progress(void *context, const Gp__Progress *progress)
{
    (void)context;
    (void)progress;
}

static bool run(const gp_scenario *scenario, const char *path, gp_error *error)
{
    const gp_supervisor supervisor = { .progress = ignore_progress };
    const gp_host host = { .database = path, .supervisor = &supervisor, .is_repeatable = true };
    gp_agent_set *agents = gp_agent_set_new(scenario, true);
    gp_virtual *network = gp_database_create(path, &agents->briefs[GP_RECORDER_NUMBER], error)
                              ? gp_virtual_new(agents, host, error)
                              : NULL;
    const bool has_begun = network;

    while (network && gp_virtual_turn(network))
        continue;
    gp_virtual_free(&network);
    gp_agent_set_free(&agents);
    return has_begun;
}

int main(int argc, char **argv)
{
    gp_faults faults = { 0 };
    gp_error error = { "" };
    gp_scenario *scenario = argc < 3
                                ? NULL
                                : gp_load_with_algorithms(argv[2], (const char *const *)argv + 3,
                                                          (size_t)argc - 3, &faults);
    sqlite3 *database =
        scenario && run(scenario, argv[1], &error) ? gp_database_read(argv[1], &error) : NULL;
    json_t *summary = database ? gp_summary(database) : NULL;
    const int status = json_dumpf(summary, stdout, 0) != 0;

    for (size_t i = 0; i < faults.line_count; i++)
        fprintf(stderr, "%s\n", faults.lines[i]);
    fputs(error.message, stderr);
    json_decref(summary);
    sqlite3_close(database);
    gp_scenario_free(&scenario);
    gp_faults_free(&faults);
    return status;
}
