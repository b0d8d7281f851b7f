#include "coordinator/launch/daemon.h"

#include "agents/roles.h"
#include "algorithms/registry.h"
#include "common/base/now.h"
#include "common/base/numbers.h"
#include "common/net/zmq/transport.h"
#include "coordinator/launch/signals.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

static const double HOUSEKEEPING_S = 0.5;
enum { SPARE_DESCRIPTORS = 32 };

typedef struct {
    gp_agent *agent;
    gp_zmq_agent *zmq_agent;
} tenant;

struct gp_daemon {
    gp_bundle *bundle;
    gp_daemon_setup setup;
    gp_zmq_transport *transport;
    tenant *tenants;
    size_t count;
    gp_arena scratch;
    double wake_s, housekeeping_s;
    char *keys_path;
    struct stat keys_status;
    bool has_lost_plant;
};

size_t gp_descriptors_needed(Gp__Brief *const *briefs, size_t count)
{
    gp_names connections = { 0 };
    size_t needed = 0;

    for (size_t i = 0; i < count; i++) {
        needed += gp_brief_is_hub(briefs[i]) ? 4 : 0;
        for (size_t p = 0; p < briefs[i]->n_peers; p++) {
            const Gp__Peer *peer = briefs[i]->peers[p];
            const bool shares = peer->process && briefs[i]->role != GP__ROLE__ROLE_OPERATOR;
            const size_t known = connections.count;
            char name[24];

            snprintf(name, sizeof name, "%d %u", peer->is_hub,
                     shares ? peer->process : peer->number);
            if ((size_t)gp_names_add(&connections, name) == known)
                needed += peer->is_hub ? 2 : 1;
        }
    }
    gp_names_free(&connections);
    return needed;
}

static bool has_descriptors(const Gp__Bundle *contents, gp_error *error)
{
    const size_t allowed = gp_raise_file_limit();
    const size_t needed =
        SPARE_DESCRIPTORS + gp_descriptors_needed(contents->agents, contents->n_agents);

    return needed <= allowed || gp_fail(error, GP_NOWHERE,
                                        "%s needs %zu open files, and may have %zu; raise the hard "
                                        "limit (ulimit -Hn, or LimitNOFILE in its unit)",
                                        contents->agents[0]->name, needed, allowed);
}

static void pulse(void *context)
{
    const gp_daemon *daemon = context;
    if (daemon->setup.pulse)
        daemon->setup.pulse();
}

static void on_activity(void *context, size_t zmq_agent)
{
    gp_daemon *daemon = context;
    const gp_agent *agent = daemon->tenants[zmq_agent].agent;

    daemon->wake_s =
        agent->state == GP_FINISHED ? 0 : gp_min(daemon->wake_s, gp_post_wake_s(agent->post));
}

static bool move_in(gp_daemon *daemon, const Gp__Brief *brief, gp_error *error)
{
    gp_zmq_agent *zmq_agent = gp_zmq_attach(daemon->transport, brief, error);
    const gp_post_setup link = { .brief = brief,
                                 .transport = &gp_zmq_callbacks,
                                 .transport_context = zmq_agent,
                                 .scratch = &daemon->scratch,
                                 .boot = 1 + randombytes_uniform(UINT32_MAX) };
    gp_agent *agent =
        zmq_agent ? gp_agent_new(gp_role_of(link.brief->role), link, &daemon->setup.host, error)
                  : NULL;

    if (agent) {
        gp_zmq_agent_serve(zmq_agent, agent->post);
        daemon->tenants[daemon->count++] = (tenant){ agent, zmq_agent };
    }
    return agent;
}

gp_daemon *gp_daemon_new(gp_bundle *bundle, gp_daemon_setup setup, gp_error *error)
{
    const Gp__Bundle *contents = bundle->contents;
    if (sodium_init() < 0 || !has_descriptors(contents, error) ||
        !gp_control_choose(contents->agents[0]->settings, &setup.host.control, error))
        return NULL;

    gp_daemon *daemon = GP_NEW(gp_daemon, 1);
    const gp_zmq_setup transport_setup = { .secret_keys = &bundle->secret_keys,
                                           .public_keys = &bundle->public_keys,
                                           .addresses = &bundle->addresses,
                                           .agent_count = contents->n_agents,
                                           .warn = setup.explains_links ? setup.host.warn : NULL,
                                           .warn_of_strangers = setup.host.warn,
                                           .pulse = pulse,
                                           .on_activity = on_activity,
                                           .context = daemon };
    daemon->bundle = bundle;
    daemon->setup = setup;
    daemon->tenants = GP_NEW(tenant, contents->n_agents);
    daemon->keys_path = gp_format("%s/public.keys", bundle->directory);
    stat(daemon->keys_path, &daemon->keys_status);
    daemon->transport = gp_zmq_new(&transport_setup, error);

    bool ok = daemon->transport;
    for (size_t i = 0; ok && i < contents->n_agents; i++)
        ok = move_in(daemon, contents->agents[i], error);
    if (!ok)
        gp_daemon_free(&daemon);
    return daemon;
}

void gp_daemon_free(gp_daemon **daemon)
{
    gp_daemon *self = *daemon;
    if (!self)
        return;
    for (size_t i = 0; i < self->count; i++)
        gp_agent_free(&self->tenants[i].agent);
    gp_control_free(&self->setup.host.control);
    gp_zmq_free(&self->transport);
    gp_arena_free(&self->scratch);
    free(self->keys_path);
    free(self->tenants);
    free(self);
    *daemon = NULL;
}

static void reread_keys(gp_daemon *daemon)
{
    const struct stat *known = &daemon->keys_status;
    const gp_host *host = &daemon->setup.host;
    const char *name = daemon->tenants[0].agent->brief->name;
    gp_agent_list keys = { 0 };
    struct stat status;
    gp_error error;

    if (stat(daemon->keys_path, &status) != 0 ||
        (status.st_ino == known->st_ino && status.st_size == known->st_size &&
         status.st_mtim.tv_sec == known->st_mtim.tv_sec &&
         status.st_mtim.tv_nsec == known->st_mtim.tv_nsec))
        return;
    daemon->keys_status = status;
    if (!gp_agent_list_read(&keys, GP_KEY_LIST, daemon->keys_path, &error)) {
        gp_agent_list_free(&keys);
        host->warn(name, "keeps its old list of keys:", error.message);
        return;
    }
    gp_agent_list_free(&daemon->bundle->public_keys);
    daemon->bundle->public_keys = keys;
    gp_zmq_rekey(daemon->transport);
    host->warn(name, "has read", daemon->keys_path);
}

static void keep_house(gp_daemon *daemon)
{
    reread_keys(daemon);
    gp_zmq_maintain(daemon->transport);
    /* A launcher sees for itself when the plant is gone. */
    for (size_t i = 0; i < daemon->count && !daemon->setup.host.database; i++) {
        gp_agent *agent = daemon->tenants[i].agent;
        const bool was_well = !agent->failure;
        gp_agent_watch_plant(agent);
        daemon->has_lost_plant |= was_well && agent->failure;
    }
    pulse(daemon);
}

bool gp_daemon_turn(gp_daemon *daemon)
{
    gp_zmq_poll(daemon->transport, gp_min(daemon->wake_s, daemon->housekeeping_s));

    const double now_s = gp_monotonic_s();
    /* A message concerns one tenant of perhaps thousands, so the rest are left until one is due. */
    if (now_s < gp_min(daemon->wake_s, daemon->housekeeping_s))
        return true;

    bool any_running = false;
    daemon->wake_s = now_s + HOUSEKEEPING_S;
    for (const tenant *t = daemon->tenants; t < daemon->tenants + daemon->count; t++) {
        if (t->agent->state != GP_FINISHED && gp_post_wake_s(t->agent->post) <= now_s)
            gp_post_wake(t->agent->post);
        if (t->agent->state == GP_FINISHED) {
            gp_zmq_agent_serve(t->zmq_agent, NULL);
            continue;
        }
        any_running = true;
        daemon->wake_s = gp_min(daemon->wake_s, gp_post_wake_s(t->agent->post));
    }
    if (now_s >= daemon->housekeeping_s) {
        daemon->housekeeping_s = now_s + HOUSEKEEPING_S;
        daemon->wake_s = now_s;
        keep_house(daemon);
    }
    return any_running;
}

void gp_daemon_stop(gp_daemon *daemon, const char *failure)
{
    for (size_t i = 0; i < daemon->count; i++)
        if (daemon->tenants[i].agent->state != GP_FINISHED)
            gp_agent_stop(daemon->tenants[i].agent, failure);
    daemon->wake_s = 0;
}

const char *gp_daemon_failure(const gp_daemon *daemon)
{
    for (size_t i = 0; i < daemon->count; i++)
        if (daemon->tenants[i].agent->failure)
            return daemon->tenants[i].agent->failure;
    return NULL;
}

bool gp_daemon_has_heard_plant(const gp_daemon *daemon)
{
    for (size_t i = 0; i < daemon->count; i++)
        if (gp_post_run(daemon->tenants[i].agent->post))
            return true;
    return false;
}

bool gp_daemon_has_lost_plant(const gp_daemon *daemon)
{
    return daemon->has_lost_plant;
}

bool gp_daemon_wake_on(gp_daemon *daemon, int fd)
{
    return gp_zmq_wake_on(daemon->transport, fd);
}

void gp_daemon_confirm_disturbance(gp_daemon *daemon)
{
    const gp_agent *launcher = daemon->tenants[0].agent;
    const Gp__Disturbed disturbed = GP__DISTURBED__INIT;

    gp_post_send(launcher->post, launcher->plant, 0, &disturbed.base);
}

bool gp_daemon_is_dismissed(const gp_daemon *daemon)
{
    for (size_t i = 0; i < daemon->count; i++)
        if (!daemon->tenants[i].agent->is_dismissed)
            return false;
    return true;
}
