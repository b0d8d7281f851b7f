#include "coordinator/run/run.h"

#include "common/store/database.h"
#include "coordinator/launch/bundle.h"
#include "coordinator/launch/cache.h"
#include "coordinator/launch/processes.h"
#include "coordinator/launch/signals.h"
#include "coordinator/launch/virtual.h"
#include "coordinator/remote/remote.h"

#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { MOST_NAME_TRIES = 100 };

/* With no name given, runs that start in the same second take the next free name. The caller frees.
 */
static char *create_database(const Gp__Brief *recorder, const char *wanted, gp_error *error)
{
    if (wanted)
        return gp_database_create(wanted, recorder, error) ? gp_strdup(wanted) : NULL;

    char *stem = gp_database_stem(recorder, time(NULL)), *path = NULL;
    for (int try = 1; try <= MOST_NAME_TRIES; try++) {
        path = try == 1 ? gp_format("%s.db", stem) : gp_format("%s-%d.db", stem, try);
        if (gp_database_create(path, recorder, error))
            break;
        const bool is_taken = access(path, F_OK) == 0;
        free(path);
        path = NULL;
        if (!is_taken)
            break;
    }
    free(stem);
    return path;
}

static bool run_in_process(const gp_agent_set *agent_set, gp_host host, gp_error *error)
{
    gp_virtual *network = gp_virtual_new(agent_set, host, error);
    bool is_interrupted = false;

    while (network && gp_virtual_turn(network)) {
        if (gp_stop_requests() && !is_interrupted) {
            is_interrupted = true;
            gp_virtual_interrupt(network, GP_INTERRUPTED);
        }
    }
    const bool ok = network && (!gp_virtual_failure(network) ||
                                gp_fail(error, GP_NOWHERE, "%s", gp_virtual_failure(network)));
    gp_virtual_free(&network);
    return ok;
}

static bool has_learners(const gp_agent_set *agent_set)
{
    for (int layer = 0; layer < GP_LAYER_COUNT; layer++)
        if (agent_set->control.layers[layer] && agent_set->control.layers[layer]->history)
            return true;
    return false;
}

static void ignore_progress(void *context, const Gp__Progress *progress)
{
    (void)context;
    (void)progress;
}

typedef struct {
    gp_agent_set *agents;
    gp_hosts hosts;
    const gp_process_spec *processes; /* NULL for a run in this process */
    size_t process_count;
} layout;

/* False if the run could not begin. */
static bool perform(const layout *run, const char *path, const gp_run_options *options,
                    gp_error *error)
{
    const gp_agent_set *agents = run->agents;
    const gp_supervisor supervisor = {
        .progress = options->progress ? options->progress : ignore_progress,
        .context = options->context,
    };
    gp_shelf *shelf = gp_cache_open(NULL);
    gp_workspace workspace;
    bool ok = gp_workspace_open(&workspace, path, error), has_begun = true;

    if (ok) {
        const gp_host host = { .state_directory = workspace.directory,
                               .database = path,
                               .supervisor = &supervisor,
                               .shelf = shelf,
                               .warn = options->warn };
        const Gp__Progress starting = { .activity = "starting: process",
                                        .total = (uint32_t)run->process_count };
        if (options->started)
            options->started(options->context, path, workspace.directory);
        if (run->processes)
            supervisor.progress(supervisor.context, &starting);
        if (options->hosts_file) {
            const gp_remote_setup setup = { agents,      run->processes, run->process_count,
                                            &run->hosts, &workspace,     host };
            const gp_remote_result result = gp_run_on_hosts(&setup, error);
            ok = result == GP_REMOTE_ENDED;
            has_begun = result != GP_REMOTE_REFUSED;
        } else if (run->processes) {
            ok = gp_run_processes(agents, run->processes, run->process_count, &workspace, host,
                                  error);
        } else {
            ok = run_in_process(agents, host, error);
        }
        gp_workspace_close(&workspace);
    }
    if (has_learners(agents))
        gp_cache_prune(shelf, agents->briefs[GP_PLANT_NUMBER].n_sockets);
    gp_cache_close(&shelf);
    gp_database_abandon(path, ok ? "the recorder did not see the run to its end" : error->message,
                        !ok);
    return has_begun;
}

static bool place_on_hosts(layout *run, const char *path, gp_error *error)
{
    gp_faults faults = { 0 };
    bool ok = gp_hosts_read(&run->hosts, path, run->agents, &faults) ||
              gp_fail(error, GP_NOWHERE, "%s", faults.lines[0]);

    if (ok && !run->hosts.machine_of)
        ok = gp_fail(error, (gp_place){ path, 0 },
                     "it names no machine; add lines such as `control.example.org: [plant, dso]` "
                     "under `hosts:`");
    if (ok) {
        gp_name_deployment(run->agents);
        gp_hosts_tell_recorder(&run->hosts, run->agents);
    }
    gp_faults_free(&faults);
    return ok;
}

static bool lay_out(layout *run, const gp_run_options *options, gp_error *error)
{
    if (options->in_process && run->agents->briefs[GP_PLANT_NUMBER].n_chargers > 0)
        return gp_fail(error, GP_NOWHERE,
                       "real chargers cannot follow the virtual clock of a run in one process; "
                       "run it as processes, without --in-process");
    if (options->hosts_file && !place_on_hosts(run, options->hosts_file, error))
        return false;

    const gp_packing packing = { .sockets = options->sockets_per_process
                                                ? options->sockets_per_process
                                                : run->hosts.sockets_per_process,
                                 .place = run->hosts.machine_of };
    if (options->hosts_file || !options->in_process)
        run->processes = gp_agent_set_pack(run->agents, packing, &run->process_count);
    return options->hosts_file ||
           gp_process_specs_fit(run->agents, run->processes, run->process_count, error);
}

char *gp_run_scenario(const gp_scenario *scenario, const gp_run_options *options, gp_error *error)
{
    layout run = { .agents = gp_agent_set_new(scenario, true), .hosts = GP_DEFAULT_HOSTS };
    char *path = NULL;

    if (lay_out(&run, options, error))
        path = create_database(&run.agents->briefs[GP_RECORDER_NUMBER], options->database, error);
    if (path && !perform(&run, path, options, error)) {
        unlink(path);
        free(path);
        path = NULL;
    }
    gp_hosts_free(&run.hosts);
    gp_agent_set_free(&run.agents);
    return path;
}
