#include "coordinator/launch/virtual.h"

#include "agents/roles.h"
#include "common/base/now.h"
#include "common/base/numbers.h"
#include "common/base/timer_queue.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    uint32_t number;
    int peer; /* the sender, as the receiver knows it */
} route;

typedef struct {
    gp_virtual *network;
    const Gp__Brief *brief;
    gp_agent *agent; /* NULL while it is killed */
    route *routes;   /* per peer */
    uint32_t starts;
    bool is_frozen;
    gp_buffer backlog; /* what came while it was frozen */
    double wake_s;     /* its earliest entry on the timer queue */
} virtual_agent;

/* In a queue, the message's bytes follow this. */
typedef struct {
    route to;
    uint32_t starts; /* the receiver's: a message does not survive its restart */
    uint32_t length;
} label;

struct gp_virtual {
    const gp_agent_set *agent_set;
    gp_host host;
    gp_supervisor supervisor;
    const gp_supervisor *callers_supervisor;
    virtual_agent *agents;
    double now_s;
    gp_timer_queue alarms;
    gp_buffer reading, writing; /* the queue: sending never moves the message that is being read */
    size_t read_at;
    gp_arena scratch;
    gp_error failure;
};

static void enqueue(gp_buffer *queue, label header, const void *bytes)
{
    char *room = gp_buffer_extend(queue, sizeof header + header.length);
    memcpy(room, &header, sizeof header);
    memcpy(room + sizeof header, bytes, header.length);
}

static bool is_present(const virtual_agent *s)
{
    return s->agent && s->agent->state != GP_FINISHED;
}

static bool send_bytes(void *context, int peer, const void *bytes, size_t length)
{
    const virtual_agent *from = context;
    const route to = from->routes[peer];
    const virtual_agent *receiver = &from->network->agents[to.number];

    if (is_present(receiver))
        enqueue(&from->network->writing, (label){ to, receiver->starts, (uint32_t)length }, bytes);
    return is_present(receiver);
}

static void connect_to(void *context, int peer)
{
    send_bytes(context, peer, "", 0);
}

static double now_s(void *context)
{
    return ((virtual_agent *)context)->network->now_s;
}

static double wall_s(void *context)
{
    (void)context;
    return gp_unix_s();
}

static void set_alarm(virtual_agent *s)
{
    const double wake_s = is_present(s) ? gp_post_wake_s(s->agent->post) : INFINITY;
    if (wake_s < s->wake_s) {
        s->wake_s = wake_s;
        gp_timer_queue_add(&s->network->alarms, wake_s, s);
    }
}

static bool start(virtual_agent *s, gp_error *error)
{
    static const gp_transport transport = {
        .now_s = now_s, .wall_s = wall_s, .send = send_bytes, .redial = connect_to
    };
    gp_virtual *network = s->network;
    const gp_post_setup link = { .brief = s->brief,
                                 .transport = &transport,
                                 .transport_context = s,
                                 .scratch = &network->scratch,
                                 .boot = ++s->starts };

    s->agent = gp_agent_new(gp_role_of(link.brief->role), link, &network->host, error);
    if (!s->agent)
        return false;
    for (int peer = 0; peer < (int)s->brief->n_peers; peer++) {
        virtual_agent *other = &network->agents[s->routes[peer].number];
        if (s->brief->peers[peer]->is_hub)
            connect_to(s, peer);
        else if (is_present(other))
            connect_to(other, s->routes[peer].peer);
    }
    set_alarm(s);
    return true;
}

static void kill_agent(virtual_agent *s)
{
    gp_agent_free(&s->agent);
    gp_buffer_free(&s->backlog);
    s->is_frozen = false;
}

static void revive(virtual_agent *s)
{
    gp_error error;

    if (s->is_frozen) {
        s->is_frozen = false;
        gp_buffer_add(&s->network->writing, s->backlog.data, s->backlog.length);
        gp_buffer_free(&s->backlog);
        set_alarm(s);
    } else if (!s->agent && !start(s, &error)) {
        gp_virtual_interrupt(s->network, error.message);
    }
}

static void freeze(virtual_agent *s)
{
    s->is_frozen = s->agent != NULL;
}

static void apply(gp_virtual *network, char *const *names, size_t count,
                  void (*action)(virtual_agent *))
{
    for (size_t i = 0; i < count; i++) {
        const int number = gp_names_find(&network->agent_set->names, names[i]);
        if (number >= 0)
            action(&network->agents[number]);
    }
}

static void disturb(void *context, const Gp__Disturb *orders)
{
    apply(context, orders->freeze, orders->n_freeze, freeze);
    apply(context, orders->kill, orders->n_kill, kill_agent);
    apply(context, orders->revive, orders->n_revive, revive);
}

static void progress(void *context, const Gp__Progress *report)
{
    const gp_supervisor *supervisor = ((gp_virtual *)context)->callers_supervisor;
    if (supervisor)
        supervisor->progress(supervisor->context, report);
}

static void find_routes(gp_virtual *network)
{
    for (uint32_t number = 0; number < network->agent_set->count; number++) {
        virtual_agent *spoke = &network->agents[number];
        for (int peer = 0; peer < (int)spoke->brief->n_peers && spoke->brief->peers[peer]->is_hub;
             peer++) {
            virtual_agent *hub = &network->agents[spoke->brief->peers[peer]->number];
            const int back = gp_brief_spoke(hub->brief, number);
            spoke->routes[peer] = (route){ hub->brief->number, back };
            hub->routes[back] = (route){ number, peer };
        }
    }
}

gp_virtual *gp_virtual_new(const gp_agent_set *agent_set, gp_host host, gp_error *error)
{
    gp_virtual *network = GP_NEW(gp_virtual, 1);

    network->agent_set = agent_set;
    network->callers_supervisor = host.supervisor;
    network->supervisor =
        (gp_supervisor){ .disturb = disturb, .progress = progress, .context = network };
    network->host = host;
    network->host.supervisor = &network->supervisor;
    network->host.control = agent_set->control;
    network->host.is_repeatable = true;
    network->agents = GP_NEW(virtual_agent, agent_set->count);
    for (size_t number = 0; number < agent_set->count; number++)
        network->agents[number] =
            (virtual_agent){ .network = network,
                             .brief = &agent_set->briefs[number],
                             .routes = GP_NEW(route, agent_set->briefs[number].n_peers),
                             .wake_s = INFINITY };
    find_routes(network);
    for (size_t number = 0; network && number < agent_set->count; number++)
        if (number != GP_OPERATOR_NUMBER && !start(&network->agents[number], error))
            gp_virtual_free(&network);
    return network;
}

void gp_virtual_free(gp_virtual **network)
{
    gp_virtual *self = *network;
    if (!self)
        return;
    for (size_t number = 0; number < self->agent_set->count; number++) {
        kill_agent(&self->agents[number]);
        free(self->agents[number].routes);
    }
    gp_timer_queue_free(&self->alarms);
    gp_buffer_free(&self->reading);
    gp_buffer_free(&self->writing);
    gp_arena_free(&self->scratch);
    free(self->agents);
    free(self);
    *network = NULL;
}

static bool deliver_next(gp_virtual *network)
{
    if (network->read_at == network->reading.length) {
        const gp_buffer emptied = network->reading;
        network->reading = network->writing;
        network->writing = emptied;
        network->read_at = 0;
        gp_buffer_clear(&network->writing);
        if (network->reading.length == 0)
            return false;
    }

    label header;
    memcpy(&header, network->reading.data + network->read_at, sizeof header);
    const char *bytes = network->reading.data + network->read_at + sizeof header;
    virtual_agent *receiver = &network->agents[header.to.number];
    network->read_at += sizeof header + header.length;

    if (receiver->is_frozen) {
        enqueue(&receiver->backlog, header, bytes);
    } else if (is_present(receiver) && receiver->starts == header.starts) {
        gp_post_deliver(receiver->agent->post, header.to.peer, bytes, header.length);
        set_alarm(receiver);
    }
    return true;
}

static bool ring_next(gp_virtual *network)
{
    const double due_s = gp_timer_queue_next_s(&network->alarms);
    virtual_agent *s = gp_timer_queue_take(&network->alarms, INFINITY);

    if (!s || due_s != s->wake_s)
        return s;
    s->wake_s = INFINITY;
    network->now_s = gp_max(network->now_s, due_s);
    if (is_present(s) && !s->is_frozen) {
        gp_post_wake(s->agent->post);
        set_alarm(s);
    }
    return true;
}

/* As the launcher does for processes, when the plant has gone without a word. */
static void stop_everyone(gp_virtual *network)
{
    gp_fail(&network->failure, GP_NOWHERE, "the plant was lost: it was killed");
    for (virtual_agent *s = network->agents; s < network->agents + network->agent_set->count; s++) {
        if (is_present(s) && !s->is_frozen) {
            gp_agent_stop(s->agent, network->failure.message);
            set_alarm(s);
        }
    }
}

bool gp_virtual_turn(gp_virtual *network)
{
    const virtual_agent *plant = &network->agents[GP_PLANT_NUMBER],
                        *recorder = &network->agents[GP_RECORDER_NUMBER];

    if (deliver_next(network))
        return true;
    if (!plant->agent && !network->failure.message[0]) {
        stop_everyone(network);
        return true;
    }
    const bool is_over =
        plant->agent ? !is_present(plant) : !is_present(recorder) || recorder->is_frozen;
    return !is_over && ring_next(network);
}

void gp_virtual_interrupt(gp_virtual *network, const char *failure)
{
    virtual_agent *plant = &network->agents[GP_PLANT_NUMBER];
    if (is_present(plant)) {
        gp_agent_stop(plant->agent, failure);
        set_alarm(plant);
    }
}

const char *gp_virtual_failure(const gp_virtual *network)
{
    const gp_agent *plant = network->agents[GP_PLANT_NUMBER].agent;
    return plant ? plant->failure : network->failure.message;
}

void gp_virtual_restart(gp_virtual *network, uint32_t number)
{
    virtual_agent *s = &network->agents[number];
    if (is_present(s) && s->agent->state == GP_RUNNING && !s->is_frozen) {
        kill_agent(s);
        revive(s);
    }
}

void gp_virtual_inject(gp_virtual *network, uint32_t number, int peer, const void *bytes,
                       size_t length)
{
    enqueue(&network->writing,
            (label){ { number, peer }, network->agents[number].starts, (uint32_t)length }, bytes);
}
