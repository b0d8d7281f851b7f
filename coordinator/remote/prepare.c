/* Before a run across machines: the logins, the checks, and the bundles. */
#include "common/base/file.h"
#include "coordinator/launch/processes.h"
#include "coordinator/remote/internal.h"

#include <stdlib.h>
#include <string.h>

static const char *const BUNDLE_FILES[] = { "agents.pb", "secret.keys", "public.keys",
                                            "addresses" };

static bool is_placed(uint32_t agent)
{
    return agent != GP_OPERATOR_NUMBER && agent != GP_LAUNCHER_NUMBER;
}

static bool is_hub_on(const gp_remote_run *run, uint32_t agent, const gp_machine *machine)
{
    return is_placed(agent) && gp_brief_is_hub(&run->setup.agent_set->briefs[agent]) &&
           gp_machine_of(run, agent) == machine;
}

static bool log_in(gp_remote_run *run)
{
    const gp_remote_setup *setup = &run->setup;

    for (size_t i = 0; i < setup->process_count; i++) {
        gp_machine *machine = gp_machine_of(run, setup->processes[i].numbers[0]);
        if (!gp_machine_is_up(machine) && !gp_session_open(&machine->session, run->error))
            return false;
    }
    return gp_machines_await(run);
}

static bool begin(gp_remote_run *run)
{
    const gp_remote_setup *setup = &run->setup;

    for (gp_machine *it = run->machines; it < run->machines + run->machine_count; it++) {
        Gp__Remote request = gp_remote(GP__REMOTE__KIND__BEGIN);
        request.text = GP_VERSION;
        request.count = (uint32_t)setup->process_count;
        request.is_set = it == gp_machine_of(run, GP_RECORDER_NUMBER);
        for (size_t i = 0; i < setup->process_count; i++) {
            const size_t needed = gp_process_descriptors(setup->agent_set, setup->processes[i]);
            if (gp_machine_of(run, setup->processes[i].numbers[0]) == it &&
                needed > request.descriptors)
                request.descriptors = (uint32_t)needed;
        }
        gp_machine_ask(it, &request);
    }
    if (!gp_machines_await(run))
        return false;
    for (gp_machine *it = run->machines; it < run->machines + run->machine_count; it++) {
        if (!gp_machine_is_up(it))
            continue;
        it->database = it->answers[0]->text;
        it->ssh_address = it->answers[0]->n_hosts ? it->answers[0]->hosts[0] : it->session.host;
    }
    return true;
}

/* No two machines get the same port, so a name that leads to the wrong one fails the probe. */
static bool open_ports(gp_remote_run *run)
{
    const uint32_t agent_count = (uint32_t)run->setup.agent_set->count;
    uint32_t next_port = run->setup.hosts->first_port;

    for (gp_machine *it = run->machines; it < run->machines + run->machine_count; it++) {
        Gp__Remote request = gp_remote(GP__REMOTE__KIND__LISTEN);
        request.ports = &next_port;
        request.n_ports = 1;
        for (uint32_t agent = 0; agent < agent_count; agent++)
            request.count += is_hub_on(run, agent, it);
        if (request.count == 0)
            continue;
        gp_machine_ask(it, &request);
        if (!gp_machines_await(run))
            return false;

        const Gp__Remote *answer = it->answers[0];
        if (answer->n_ports != request.count || answer->n_listeners != request.count)
            return gp_fail(run->error, (gp_place){ it->session.host, 0 },
                           "it opened too few ports");
        for (uint32_t agent = 0, at = 0; agent < agent_count; agent++) {
            if (is_hub_on(run, agent, it)) {
                run->ports[agent] = answer->ports[at];
                run->listeners[agent] = answer->listeners[at++];
            }
        }
        it->port_range[0] = answer->ports[0];
        it->port_range[1] = answer->ports[answer->n_ports - 1];
        next_port = it->port_range[1] + 1;
    }
    return true;
}

/* Marks the links that agents will use, with the name of the hub's machine for an address. */
static void find_links(gp_remote_run *run)
{
    const gp_agent_set *agent_set = run->setup.agent_set;

    for (uint32_t agent = 0; agent < agent_set->count; agent++) {
        const Gp__Brief *brief = &agent_set->briefs[agent];
        for (size_t i = 0; is_placed(agent) && i < brief->n_peers && brief->peers[i]->is_hub; i++) {
            gp_machine *own = gp_machine_of(run, agent);
            const gp_machine *hubs = gp_machine_of(run, brief->peers[i]->number);
            if (hubs != own)
                own->links[hubs - run->machines].address = hubs->session.host;
        }
    }
}

/* A host's name may be an alias that only the user's SSH set-up knows. The other machines then use
 * the address at which SSH reached it. */
static bool probe_links(gp_remote_run *run)
{
    find_links(run);
    for (gp_machine *it = run->machines; it < run->machines + run->machine_count; it++) {
        for (size_t to = 0; to < run->machine_count; to++) {
            gp_machine *hubs = &run->machines[to];
            const char *hosts[] = { hubs->session.host, hubs->ssh_address };
            Gp__Remote request = gp_remote(GP__REMOTE__KIND__PROBE);
            if (!it->links[to].address)
                continue;
            request.hosts = (char **)hosts;
            request.n_hosts = strcmp(hosts[0], hosts[1]) == 0 ? 1 : 2;
            request.ports = hubs->port_range;
            request.n_ports = GP_COUNT(hubs->port_range);
            gp_machine_ask(it, &request);
        }
    }
    if (!gp_machines_await(run))
        return false;
    for (gp_machine *it = run->machines; it < run->machines + run->machine_count; it++) {
        for (size_t to = 0, at = 0; to < run->machine_count; to++) {
            if (it->links[to].address) {
                it->links[to] =
                    (gp_machine_link){ it->answers[at]->text, 1e3 * it->answers[at]->seconds };
                at++;
            }
        }
    }
    return true;
}

/* Sets the hubs' addresses as `viewer` is to dial them; NULL stands for the launcher's machine. */
static void set_addresses(gp_remote_run *run, const gp_machine *viewer, gp_contact *contacts)
{
    for (uint32_t agent = 0; agent < run->setup.agent_set->count; agent++) {
        if (run->ports[agent] == 0)
            continue;
        const gp_machine *hubs = gp_machine_of(run, agent);
        const char *probed = viewer ? viewer->links[hubs - run->machines].address : NULL;
        const char *host = hubs == viewer ? "127.0.0.1" : probed ? probed : hubs->ssh_address;
        const bool is_ipv6 = strchr(host, ':');
        contacts[agent].listen_address =
            gp_arena_format(&run->memory, "fd:%u", run->listeners[agent]);
        contacts[agent].dial_address =
            gp_arena_format(&run->memory, "%s%s%s:%u", is_ipv6 ? "[" : "", host, is_ipv6 ? "]" : "",
                            run->ports[agent]);
    }
}

/* Writes a bundle into the workspace and, unless `machine` is NULL, moves it there. */
static bool hand_out(gp_remote_run *run, gp_machine *machine, gp_process_spec process,
                     const gp_contact *contacts)
{
    const gp_agent_set *agent_set = run->setup.agent_set;
    const gp_short_text name = gp_bundle_name(&agent_set->briefs[process.numbers[0]]);
    const char *folder =
        gp_arena_format(&run->memory, "%s/%s", run->setup.workspace->directory, name.text);
    bool ok = gp_bundle_write(folder, agent_set, process, contacts, run->error);

    for (size_t i = 0; ok && machine && i < GP_COUNT(BUNDLE_FILES); i++) {
        Gp__Remote file = gp_remote(GP__REMOTE__KIND__FILE);
        gp_buffer bytes = { 0 };
        ok = gp_file_read(gp_arena_format(&run->memory, "%s/%s", folder, BUNDLE_FILES[i]),
                          GP_LARGEST_FILE_BYTES, &bytes, run->error);
        file.text = gp_arena_format(&run->memory, "%s/%s", name.text, BUNDLE_FILES[i]);
        file.data = (ProtobufCBinaryData){ bytes.length, (uint8_t *)bytes.data };
        gp_machine_tell(machine, &file);
        gp_buffer_free(&bytes);
    }
    if (machine)
        gp_directory_remove(folder);
    return ok;
}

static bool hand_out_bundles(gp_remote_run *run)
{
    const gp_remote_setup *setup = &run->setup;
    gp_contact *contacts = GP_ARENA_NEW(&run->memory, gp_contact, setup->agent_set->count);
    uint32_t watcher = GP_OPERATOR_NUMBER, launcher = GP_LAUNCHER_NUMBER;
    gp_short_text launchers_name = gp_bundle_name(&setup->agent_set->briefs[launcher]);
    Gp__Remote watch = gp_remote(GP__REMOTE__KIND__WATCH), sync = gp_remote(GP__REMOTE__KIND__SYNC);

    for (size_t agent = 0; agent < setup->agent_set->count; agent++)
        contacts[agent].keys = gp_key_pair_new();
    set_addresses(run, NULL, contacts);
    bool ok = hand_out(run, NULL, (gp_process_spec){ &watcher, 1 }, contacts);

    watch.text = launchers_name.text;
    for (gp_machine *it = run->machines; ok && it < run->machines + run->machine_count; it++) {
        set_addresses(run, it, contacts);
        for (size_t i = 0; ok && i < setup->process_count; i++)
            if (gp_machine_of(run, setup->processes[i].numbers[0]) == it)
                ok = hand_out(run, it, setup->processes[i], contacts);
        const bool has_plant = it == gp_machine_of(run, launcher);
        ok = ok && (!has_plant || hand_out(run, it, (gp_process_spec){ &launcher, 1 }, contacts));
        gp_machine_ask(it, has_plant ? &watch : &sync);
    }
    return ok && gp_machines_await(run);
}

/* One bundle of each role on each machine stands for the others. */
static bool try_scripts(gp_remote_run *run)
{
    const gp_remote_setup *setup = &run->setup;
    unsigned *tried_roles = GP_ARENA_NEW(&run->memory, unsigned, run->machine_count);

    for (size_t i = 0; i < setup->process_count; i++) {
        const Gp__Brief *first = &setup->agent_set->briefs[setup->processes[i].numbers[0]];
        gp_machine *machine = gp_machine_of(run, first->number);
        gp_short_text bundle = gp_bundle_name(first);
        Gp__Remote request = gp_remote(GP__REMOTE__KIND__TRY);

        request.text = bundle.text;
        if ((first->settings->n_scripts > 0 || first->gateway) &&
            !(tried_roles[machine - run->machines] >> first->role & 1))
            gp_machine_ask(machine, &request);
        tried_roles[machine - run->machines] |= 1U << first->role;
    }
    return gp_machines_await(run);
}

bool gp_remote_prepare(gp_remote_run *run)
{
    return gp_bootstrap_make(&run->bootstrap, run->error) && log_in(run) && begin(run) &&
           open_ports(run) && probe_links(run) && hand_out_bundles(run) && try_scripts(run);
}
