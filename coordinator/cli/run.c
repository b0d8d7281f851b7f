/* `gridparley run`: performs a run, and prints its summary. */
#include "coordinator/run/run.h"
#include "common/store/database.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/ocpp.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/cli/verdict.h"
#include "coordinator/launch/signals.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    gp_run_options run;
    bool json, is_paced, mocks_chargers;
    gp_progress_bar bar;
} choices;

static void show_start(void *context, const char *database, const char *directory)
{
    const choices *chosen = context;

    if (chosen->json && !chosen->run.database)
        gp_say("The database is %s", database);
    if (chosen->is_paced && !chosen->run.in_process)
        gp_say("To watch the links: gridparley status %s --watch", directory);
}

static void show_progress(void *context, const Gp__Progress *progress)
{
    choices *chosen = context;
    gp_progress_show(&chosen->bar, progress->activity, progress->done, progress->total);
}

static int conclude(const char *path, bool json)
{
    gp_error error;
    sqlite3 *database = gp_database_read(path, &error);
    if (!database) {
        gp_say("%s", error.message);
        return GP_EXIT_FAILED;
    }

    json_t *summary = gp_summary(database);
    const bool is_complete = strcmp(gp_summary_text(summary, "status"), "complete") == 0;
    gp_say_warnings(database, summary);
    if (!is_complete)
        gp_say("The run was cut short: %s",
               *gp_summary_text(summary, "reason")
                   ? gp_summary_text(summary, "reason")
                   : "its end could not be written to the database; is the disk full?");
    if (json)
        gp_print_summary_json(summary);
    else
        gp_print_summary(database, summary, path);
    json_decref(summary);
    sqlite3_close(database);
    return is_complete ? GP_EXIT_DONE : GP_EXIT_FAILED;
}

static int run(const gp_scenario *scenario, choices chosen)
{
    gp_error error;

    if (!gp_check_chargers(scenario, !chosen.run.hosts_file))
        return GP_EXIT_BAD_INPUT;
    gp_worker *mocks = chosen.mocks_chargers ? gp_start_mock_chargers(scenario) : NULL;
    if (chosen.mocks_chargers && !mocks)
        return GP_EXIT_BAD_INPUT;

    chosen.is_paced = gp_setting_on(scenario->settings, "time.pace");
    chosen.run.started = show_start;
    chosen.run.progress = show_progress;
    chosen.run.warn = gp_say_for;
    chosen.run.context = &chosen;
    gp_catch_signals();

    char *path = gp_run_scenario(scenario, &chosen.run, &error);
    gp_worker_free(&mocks);
    gp_progress_clear(&chosen.bar);
    if (!path) {
        gp_say("%s", error.message);
        return GP_EXIT_BAD_INPUT;
    }
    const int status = conclude(path, chosen.json);
    free(path);
    return status;
}

int gp_command_run(int argc, char **argv)
{
    choices chosen = { 0 };
    gp_words overrides = { 0 };
    const gp_option options[] = {
        { "db", "FILE", "the database to make; by default NAME-DATE-TIME.db",
          .text = &chosen.run.database },
        GP_SET_OPTION(&overrides),
        { "json", NULL, "print the summary as one JSON object", .flag = &chosen.json },
        { "in-process", NULL, "run all agents in this process, on a virtual clock",
          .flag = &chosen.run.in_process },
        { "pack", "N", "sockets per process; by default 1, or 500 if there are over 500",
          .count = &chosen.run.sockets_per_process },
        { "hosts", "FILE", "run on the machines that this file names, over SSH",
          .text = &chosen.run.hosts_file },
        { "mock-chargers", NULL, "play the scenario's real chargers with mocks",
          .flag = &chosen.mocks_chargers },
        { 0 },
    };
    const gp_usage usage = {
        "SCENARIO", 1, 1,
        "Runs a scenario file or a shipped example, each agent in a process of its own, and\n"
        "logs it to a new SQLite database.",
        options
    };
    const char *name = gp_parse_options(argc, argv, &usage, NULL)[0];

    if (chosen.run.hosts_file && chosen.run.in_process)
        gp_usage_error(argv[0], "--hosts and --in-process exclude each other");
    gp_scenario *scenario = gp_open_scenario(name, overrides);
    const int status = scenario ? run(scenario, chosen) : GP_EXIT_BAD_INPUT;

    gp_scenario_free(&scenario);
    free(overrides.words);
    return status;
}
