/* `gridparley deploy`: writes the bundles, and the units or the compose file that start them. */
#include "common/base/file.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/ocpp.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/deploy/deployment.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const char *const TARGETS[] = { "compose", "swarm", "systemd" };

static bool is_empty_or_absent(const char *path)
{
    DIR *directory = opendir(path);
    size_t entries = 0;

    while (directory && readdir(directory))
        entries++;
    if (directory)
        closedir(directory);
    return entries <= 2;
}

static bool is_image_name(const char *text)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-/:@";
    return text[strspn(text, allowed)] == '\0';
}

static void read_hosts(gp_hosts *hosts, const char *path, const gp_deployment *deployment,
                       gp_faults *faults)
{
    gp_hosts_read(hosts, path, deployment->agent_set, faults);
    if (deployment->target == GP_TO_COMPOSE && hosts->machines.count > 1)
        gp_fault(faults, (gp_place){ path, 0 },
                 "it names %zu hosts, and Compose runs on one; deploy to swarm or systemd",
                 hosts->machines.count);
}

static void refuse_kills(const gp_scenario *scenario, gp_faults *faults)
{
    for (size_t e = 0; e < scenario->event_count; e++) {
        if (scenario->events[e]->kind == GP__EVENT__KIND__KILL ||
            scenario->events[e]->kind == GP__EVENT__KIND__FREEZE) {
            gp_fault(faults, gp_scenario_place(scenario, "events"),
                     "only `gridparley run` can kill or freeze an agent; use cut here, or docker "
                     "and systemctl by hand");
            return;
        }
    }
}

static void print_advice(gp_buffer *advice)
{
    char *rest = advice->data;
    while (rest && *rest)
        gp_print_line(stdout, "%s", strsep(&rest, "\n"));
}

static bool write_files(gp_deployment *deployment, gp_buffer *advice, gp_error *error)
{
    gp_buffer_printf(advice, "This is deployment %s.\n", deployment->id);
    return deployment->target == GP_TO_SYSTEMD ? gp_write_units(deployment, advice, error)
                                               : gp_write_containers(deployment, advice, error);
}

static int deploy(const gp_scenario *scenario, gp_deployment deployment, const char *hosts_path,
                  const char *keys_path)
{
    gp_hosts hosts = GP_DEFAULT_HOSTS;
    gp_agent_list own_keys = { 0 };
    gp_faults faults = { 0 };
    gp_buffer advice = { 0 };
    gp_error error;
    int status = GP_EXIT_BAD_INPUT;

    deployment.agent_set = gp_agent_set_new(scenario, false);
    deployment.hosts = &hosts;
    refuse_kills(scenario, &faults);
    gp_check_chargers(scenario, false);
    if (deployment.target == GP_TO_SWARM && scenario->gateway &&
        gp_is_loopback(scenario->gateway->host))
        gp_fault(&faults, gp_scenario_place(scenario, "ocpp.listen"),
                 "a swarm cannot publish a port on loopback alone; set ocpp.listen to 0.0.0.0:%u",
                 scenario->gateway->port);
    if (hosts_path)
        read_hosts(&hosts, hosts_path, &deployment, &faults);
    if (!is_empty_or_absent(deployment.directory))
        gp_fault(&faults, (gp_place){ deployment.directory, 0 },
                 "this folder is not empty, and keys are never overwritten; name a new one");
    if (keys_path && !gp_agent_list_read(&own_keys, GP_KEY_LIST, keys_path, &error))
        gp_fault(&faults, GP_NOWHERE, "%s", error.message);
    gp_say_faults(&faults);

    if (faults.error_count == 0) {
        umask(022); /* containers and units read the bundles as other users; secrets are 0600 */
        if (gp_deployment_lay_out(&deployment, &own_keys, &error) &&
            gp_directory_make(deployment.directory, 0755, &error))
            status = write_files(&deployment, &advice, &error) ? GP_EXIT_DONE : GP_EXIT_FAILED;
        if (status == GP_EXIT_DONE)
            print_advice(&advice);
        else
            gp_say("%s", error.message);
    }
    gp_deployment_free(&deployment);
    gp_agent_set_free(&deployment.agent_set);
    gp_agent_list_free(&own_keys);
    gp_hosts_free(&hosts);
    gp_faults_free(&faults);
    gp_buffer_free(&advice);
    return status;
}

int gp_command_deploy(int argc, char **argv)
{
    gp_deployment deployment = { .image = "gridparley:" GP_VERSION };
    const char *target = "", *hosts_path = NULL, *keys_path = NULL;
    gp_words overrides = { 0 };
    const gp_option options[] = {
        { "to", "TARGET", "compose, swarm or systemd", .text = &target },
        { "out", "DIR", "a new or empty folder to write into", .text = &deployment.directory },
        { "hosts", "FILE", "which machine runs what, and how many sockets share a process",
          .text = &hosts_path },
        { "keys", "FILE", "public keys of the parties that made their own", .text = &keys_path },
        { "image", "NAME", "the container image; by default gridparley:" GP_VERSION,
          .text = &deployment.image },
        GP_SET_OPTION(&overrides),
        { 0 },
    };
    const gp_usage usage = {
        "SCENARIO --to TARGET --out DIR", 1, 1,
        "Writes a bundle for each process, with only its own agents' data and secret keys,\n"
        "and the files that start them.",
        options
    };
    const char *name = gp_parse_options(argc, argv, &usage, NULL)[0];

    while (deployment.target < GP_COUNT(TARGETS) && strcmp(target, TARGETS[deployment.target]) != 0)
        deployment.target++;
    if (deployment.target == GP_COUNT(TARGETS))
        gp_usage_error(argv[0], "--to must be compose, swarm or systemd");
    if (!deployment.directory)
        gp_usage_error(argv[0], "it needs --out DIR");
    if (!is_image_name(deployment.image))
        gp_usage_error(argv[0], "\"%s\" is no image's name", deployment.image);

    gp_scenario *scenario = gp_open_scenario(name, overrides);
    const int status =
        scenario ? deploy(scenario, deployment, hosts_path, keys_path) : GP_EXIT_BAD_INPUT;
    gp_scenario_free(&scenario);
    free(overrides.words);
    return status;
}
