/* `gridparley ocpp clear`, and the other commands' dealings with real chargers. */
#include "coordinator/cli/ocpp.h"

#include "agents/gateway/ocpp_worker.h"
#include "common/base/now.h"
#include "common/base/words.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/launch/bundle.h"
#include "coordinator/launch/signals.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { POLL_MS = 50 };

static const Gp__Brief *gateway_of(const gp_agent_set *agents)
{
    return &agents->briefs[gp_names_find(&agents->names, GP_GATEWAY_NAME)];
}

static void warn_of_chargers(const gp_scenario *scenario, const Gp__Brief *gateway)
{
    const char *stranded = NULL, *restless = NULL;
    size_t stranded_count = 0;

    for (size_t i = gateway->n_chargers; i-- > 0;) {
        const Gp__Charger *charger = gateway->chargers[i];
        stranded = charger->fallback_kw == 0 ? charger->socket : stranded;
        stranded_count += charger->fallback_kw == 0;
        restless = charger->pauses_at_min ? charger->socket : restless;
    }
    if (stranded)
        gp_say("%s: warning: the feeder leaves %s a fallback of 0, such as %s; after a crash, no "
               "car charges there until `gridparley ocpp clear`",
               scenario->path, GP_COUNTED(stranded_count, "real charger"), stranded);
    if (restless && !gp_setting_is(scenario->settings, "control.regulate", "admm"))
        gp_say("%s: warning: %s draws 6 A when it is told to pause, and only control.regulate: "
               "admm sets that aside; leave the feeder room for it",
               scenario->path, restless);
}

bool gp_check_chargers(const gp_scenario *scenario, bool runs_here)
{
    if (!scenario->gateway)
        return true;

    gp_agent_set *agents = gp_agent_set_new(scenario, false);
    gp_error error;
    const bool ok = !runs_here || gp_ocpp_try(gateway_of(agents), &error);

    warn_of_chargers(scenario, gateway_of(agents));
    if (!ok)
        gp_say("%s: %s", scenario->path, error.message);
    gp_agent_set_free(&agents);
    return ok;
}

static bool has_chargers(const gp_scenario *scenario)
{
    if (!scenario->gateway)
        gp_say("%s: it has no real charger; name one under ocpp.chargers", scenario->path);
    return scenario->gateway;
}

static gp_worker *start_job(const gp_scenario *scenario, const char *job)
{
    if (!has_chargers(scenario))
        return NULL;

    gp_agent_set *agents = gp_agent_set_new(scenario, false);
    gp_error error;
    gp_worker *worker = gp_ocpp_start(gateway_of(agents), job, NULL, &error);

    if (!worker)
        gp_say("%s", error.message);
    gp_agent_set_free(&agents);
    return worker;
}

gp_worker *gp_start_mock_chargers(const gp_scenario *scenario)
{
    return start_job(scenario, "mock");
}

static gp_worker *start_clearing_from_bundle(const char *directory, const char *secret_path)
{
    gp_error error;
    gp_bundle *bundle = gp_bundle_read(directory, secret_path, &error);
    const Gp__Brief *brief = bundle ? bundle->contents->agents[0] : NULL;
    gp_worker *worker =
        brief && brief->gateway ? gp_ocpp_start(brief, "clear", NULL, &error) : NULL;

    if (brief && !brief->gateway)
        gp_say("%s: this is the bundle of %s; name the gateway's", directory, brief->name);
    else if (!worker)
        gp_say("%s", error.message);
    gp_bundle_free(&bundle);
    return worker;
}

static void say_each(const json_t *reply, const char *key, const char *before, const char *after)
{
    const json_t *text;
    size_t i;

    json_array_foreach (json_object_get(reply, key), i, text)
        gp_say("%s%s%s", before, json_string_value(text), after);
}

static int clear(gp_worker *worker, double wait_s)
{
    const double give_up_s = gp_monotonic_s() + wait_s;
    gp_names cleared = { 0 };
    int status = -1;

    gp_catch_signals();
    gp_say("Waiting up to %s for the chargers to dial", gp_duration_label(wait_s).text);
    while (status < 0) {
        gp_error error;
        json_t *reply = gp_ocpp_call(worker, json_object(), NULL, &error), *identity;
        size_t i;

        json_array_foreach (json_object_get(reply, "cleared"), i, identity) {
            const size_t count = cleared.count;
            if ((size_t)gp_names_add(&cleared, json_string_value(identity)) == count)
                gp_print_line(stdout, "%s: cleared", json_string_value(identity));
        }
        fflush(stdout);
        say_each(reply, "refusals", "Refused ", "");
        if (!reply) {
            gp_say("%s", error.message);
            status = GP_EXIT_FAILED;
        } else if (json_is_true(json_object_get(reply, "is_done"))) {
            status = GP_EXIT_DONE;
        } else if (gp_stop_requests() || gp_monotonic_s() > give_up_s) {
            say_each(reply, "absent", "",
                     ": NOT cleared, as it has not connected; try a longer --wait");
            say_each(reply, "unwilling", "", ": NOT cleared, as it has not agreed to; try again");
            status = GP_EXIT_FAILED;
        } else {
            poll(NULL, 0, POLL_MS);
        }
        json_decref(reply);
    }
    gp_names_free(&cleared);
    return status;
}

int gp_command_ocpp(int argc, char **argv)
{
    gp_words overrides = { 0 };
    const char *wait = "2min", *secret_path = NULL;
    const gp_option options[] = {
        { "wait", "TIME", "for the chargers to dial; by default 2min", .text = &wait },
        { "secret-keys", "FILE", "use this in place of a bundle's secret.keys",
          .text = &secret_path },
        GP_SET_OPTION(&overrides),
        { 0 },
    };
    const gp_usage usage = {
        "clear SCENARIO|BUNDLE", 2, 2,
        "Listens as the gateway does, and removes gridparley's charging profiles from each real\n"
        "charger that dials. The charger may then draw its full rating.",
        options
    };
    char **operands = gp_parse_options(argc, argv, &usage, NULL);
    double wait_s;

    if (strcmp(operands[0], "clear") != 0)
        gp_usage_error(argv[0], "\"%s\" is no action; give clear", operands[0]);
    if (!gp_parse_duration(wait, &wait_s))
        gp_usage_error(argv[0], "--wait cannot be \"%s\"; give a duration such as 5min", wait);

    char *briefs = gp_format("%s/agents.pb", operands[1]);
    const bool is_bundle = access(briefs, F_OK) == 0;
    gp_scenario *scenario = is_bundle ? NULL : gp_open_scenario(operands[1], overrides);
    gp_worker *worker = is_bundle  ? start_clearing_from_bundle(operands[1], secret_path)
                        : scenario ? start_job(scenario, "clear")
                                   : NULL;
    const int status = worker ? clear(worker, wait_s) : GP_EXIT_BAD_INPUT;

    gp_worker_free(&worker);
    gp_scenario_free(&scenario);
    free(briefs);
    free(overrides.words);
    return status;
}
