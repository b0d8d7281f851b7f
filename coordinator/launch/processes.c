#include "coordinator/launch/processes.h"

#include "coordinator/launch/children.h"
#include "coordinator/launch/daemon.h"
#include "coordinator/launch/signals.h"
#include "coordinator/launch/supervision.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SPARE_DESCRIPTORS = 64 };

typedef struct {
    const gp_agent_set *agent_set;
    const gp_process_spec *specs;
    size_t count;
    const gp_workspace *workspace;
    const gp_supervisor *callers_supervisor;
    gp_children *children;
    gp_supervision *supervision;
    int *listeners; /* per agent; 0 if it is no hub */
    gp_arena memory;
} launch;

gp_short_text gp_bundle_name(const Gp__Brief *first_agent)
{
    gp_short_text name = { GP_OPERATOR_NAME };

    if (first_agent->number != GP_OPERATOR_NUMBER)
        snprintf(name.text, sizeof name.text, "%s-%u", gp_role_name(first_agent->role),
                 first_agent->number);
    return name;
}

size_t gp_process_descriptors(const gp_agent_set *agent_set, gp_process_spec process_spec)
{
    Gp__Brief **briefs = GP_NEW(Gp__Brief *, process_spec.count);

    for (size_t i = 0; i < process_spec.count; i++)
        briefs[i] = &agent_set->briefs[process_spec.numbers[i]];
    const size_t needed = SPARE_DESCRIPTORS + gp_descriptors_needed(briefs, process_spec.count);
    free(briefs);
    return needed;
}

bool gp_process_specs_fit(const gp_agent_set *agent_set, const gp_process_spec *process_specs,
                          size_t count, gp_error *error)
{
    const size_t allowed = gp_raise_file_limit();

    for (size_t i = 0; i < count; i++) {
        const size_t needed = gp_process_descriptors(agent_set, process_specs[i]);
        if (needed > allowed)
            return gp_fail(error, GP_NOWHERE,
                           "%s needs %zu open files, and the hard limit is %zu; raise it (ulimit "
                           "-Hn %zu, as root or in limits.conf), or use --in-process",
                           agent_set->briefs[process_specs[i].numbers[0]].name, needed, allowed,
                           needed);
    }
    return true;
}

static bool listen_for(launch *self, size_t number, gp_contact *contact, gp_error *error)
{
    unsigned port = 0;
    const int fd = self->listeners[number] = gp_open_listener(&port);

    if (fd < 0)
        return gp_fail(error, GP_NOWHERE, "cannot listen on loopback: %s", strerror(errno));
    contact->listen_address = gp_arena_format(&self->memory, "fd:%d", fd);
    contact->dial_address = gp_arena_format(&self->memory, "127.0.0.1:%u", port);
    return true;
}

static const char *bundle_path(launch *self, uint32_t number)
{
    return gp_arena_format(&self->memory, "%s/%s", self->workspace->directory,
                           gp_bundle_name(&self->agent_set->briefs[number]).text);
}

static bool prepare(launch *self, gp_error *error)
{
    const gp_agent_set *agent_set = self->agent_set;
    gp_contact *contacts = GP_ARENA_NEW(&self->memory, gp_contact, agent_set->count);
    uint32_t operators[] = { GP_OPERATOR_NUMBER, GP_LAUNCHER_NUMBER };
    bool ok = true;

    for (size_t number = 0; ok && number < agent_set->count; number++) {
        contacts[number].keys = gp_key_pair_new();
        ok = !gp_brief_is_hub(&agent_set->briefs[number]) ||
             listen_for(self, number, &contacts[number], error);
    }
    for (size_t i = 0; ok && i < self->count + GP_COUNT(operators); i++) {
        const gp_process_spec spec =
            i < self->count ? self->specs[i] : (gp_process_spec){ &operators[i - self->count], 1 };
        ok = gp_bundle_write(bundle_path(self, spec.numbers[0]), agent_set, spec, contacts, error);
    }
    return ok;
}

static bool start(void *context, size_t process, gp_error *error)
{
    const launch *self = context;
    const gp_process_spec spec = self->specs[process];
    uint32_t *listeners = GP_NEW(uint32_t, spec.count);
    size_t count = 0;

    for (size_t i = 0; i < spec.count; i++)
        if (self->listeners[spec.numbers[i]] > 0)
            listeners[count++] = (uint32_t)self->listeners[spec.numbers[i]];
    const bool ok = gp_children_start(
        self->children, process, gp_bundle_name(&self->agent_set->briefs[spec.numbers[0]]).text,
        listeners, count, error);
    free(listeners);
    return ok;
}

static void send_signal(void *context, size_t process, int number)
{
    gp_children_signal(((const launch *)context)->children, process, number);
}

static void reap(const launch *self)
{
    size_t process;
    int status;

    while (gp_children_reap(self->children, &process, &status))
        gp_supervision_on_exit(self->supervision, process, status);
}

static void disturb(void *context, const Gp__Disturb *orders)
{
    const launch *self = context;
    gp_supervision_disturb(self->supervision, orders);
    reap(self);
}

static void progress(void *context, const Gp__Progress *report)
{
    const launch *self = context;
    gp_supervision_note_progress(self->supervision);
    self->callers_supervisor->progress(self->callers_supervisor->context, report);
}

bool gp_run_processes(const gp_agent_set *agent_set, const gp_process_spec *process_specs,
                      size_t count, const gp_workspace *workspace, gp_host host, gp_error *error)
{
    launch self = { .agent_set = agent_set,
                    .specs = process_specs,
                    .count = count,
                    .workspace = workspace,
                    .callers_supervisor = host.supervisor };
    const gp_supervisor supervisor = { .disturb = disturb, .progress = progress, .context = &self };
    const gp_process_control control = { start, send_signal, &self };

    host.supervisor = &supervisor;
    self.listeners = GP_ARENA_NEW(&self.memory, int, agent_set->count);
    self.supervision = gp_supervision_new(agent_set, process_specs, count, control, error);
    self.children = gp_children_new(workspace, host.database, count, error);

    gp_bundle *own = self.children && prepare(&self, error)
                         ? gp_bundle_read(bundle_path(&self, GP_LAUNCHER_NUMBER), NULL, error)
                         : NULL;
    gp_daemon *launcher = own ? gp_daemon_new(own, (gp_daemon_setup){ .host = host }, error) : NULL;
    if (launcher)
        gp_supervision_start_all(self.supervision);
    while (launcher && gp_supervision_continues(self.supervision)) {
        gp_daemon_turn(launcher);
        reap(&self);
    }

    const bool ok = launcher && !gp_supervision_has_failed(self.supervision);
    gp_daemon_free(&launcher);
    gp_bundle_free(&own);
    gp_children_free(&self.children);
    gp_supervision_free(&self.supervision);
    for (size_t number = 0; number < agent_set->count; number++)
        if (self.listeners[number] > 0)
            close(self.listeners[number]);
    gp_arena_free(&self.memory);
    return ok;
}
