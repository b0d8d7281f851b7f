/* The transport's life and its event loop. epoll on ZeroMQ's descriptors keeps the cost of a
 * message the same however many agents share the process, which zmq_poll would not. */
#include "common/net/zmq/internal.h"

#include "common/base/now.h"
#include "common/base/numbers.h"

#include <errno.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum {
    MOST_EVENTS = 256,
    READS_PER_TURN = 512, /* so that a flood on one socket starves neither the others nor timers */
    MESSAGES_PER_TURN = 4096, /* likewise, where frames hold many */
    SOCKETS_PER_AGENT = 32,   /* with monitors, and those that are still closing */
};

gp_zmq_transport *gp_zmq_new(const gp_zmq_setup *setup, gp_error *error)
{
    gp_zmq_transport *transport = GP_NEW(gp_zmq_transport, 1);

    transport->setup = *setup;
    transport->epoll = epoll_create1(EPOLL_CLOEXEC);
    transport->context = zmq_ctx_new();
    if (transport->epoll < 0 || !transport->context) {
        gp_fail(error, GP_NOWHERE, "cannot start ZeroMQ: %s", strerror(errno));
        gp_zmq_free(&transport);
        return NULL;
    }
    zmq_ctx_set(transport->context, ZMQ_MAX_SOCKETS, (int)(SOCKETS_PER_AGENT * setup->agent_count));
    return transport;
}

static void close_agent(gp_zmq_agent *agent)
{
    if (agent->guard)
        zmq_socket_monitor(agent->router.socket, NULL, 0);
    gp_port_close(agent->transport, &agent->router);
    gp_names_free(&agent->admitted);
    sodium_memzero(agent->secret_key, sizeof agent->secret_key);
    free(agent->admitted_peer);
    free(agent->links);
    free(agent->routes);
}

void gp_zmq_free(gp_zmq_transport **transport)
{
    gp_zmq_transport *self = *transport;
    if (!self)
        return;
    gp_outboxes_send(self);
    for (size_t i = 0; i < self->connection_count; i++)
        gp_connection_hang_up(self->connections[i]);
    for (size_t i = 0; i < self->agent_count; i++)
        close_agent(self->agents[i]);
    gp_port_close(self, &self->zap);
    gp_resolver_free(&self->resolver);
    while (self->context && zmq_ctx_term(self->context) != 0 && errno == EINTR)
        ;
    for (size_t i = 0; i < self->agent_count; i++) {
        gp_guard_free(&self->agents[i]->guard);
        free(self->agents[i]);
    }
    for (size_t i = 0; i < self->connection_count; i++) {
        gp_outbox_free(&self->connections[i]->outbox);
        free(self->connections[i]->links);
        free(self->connections[i]);
    }
    for (size_t i = 0; i < self->hub_outbox_count; i++) {
        gp_outbox_free(self->hub_outboxes[i]);
        free(self->hub_outboxes[i]);
    }
    gp_arena_free(&self->scratch);
    gp_buffer_free(&self->frame);
    free(self->connections);
    free(self->hub_outboxes);
    if (self->epoll >= 0)
        close(self->epoll);
    free(self->agents);
    free(self);
    *transport = NULL;
}

gp_zmq_agent *gp_zmq_attach(gp_zmq_transport *transport, const Gp__Brief *brief, gp_error *error)
{
    const char *secret = gp_agent_list_find(transport->setup.secret_keys, brief->name);
    gp_zmq_agent *agent = GP_NEW(gp_zmq_agent, 1);

    agent->number = transport->agent_count;
    *GP_APPEND(transport->agents, transport->agent_count) = agent;
    agent->transport = transport;
    agent->brief = brief;
    while (agent->hub_count < brief->n_peers && brief->peers[agent->hub_count]->is_hub)
        agent->hub_count++;
    agent->links = GP_NEW(gp_spoke_link, agent->hub_count);
    if (!secret || !gp_key_parse(secret, agent->secret_key)) {
        gp_fail(error, GP_NOWHERE,
                "secret.keys has no key for %s; add the one that `gridparley key` made for it",
                brief->name);
        return NULL;
    }
    if (agent->hub_count < brief->n_peers && !gp_zmq_agent_listen(agent, error))
        return NULL;
    for (size_t hub = 0; hub < agent->hub_count; hub++) {
        agent->links[hub] = (gp_spoke_link){ .agent = agent, .peer = (int)hub };
        if (!gp_spoke_link_open(&agent->links[hub], error))
            return NULL;
    }
    return agent;
}

void gp_zmq_agent_serve(gp_zmq_agent *agent, gp_post *post)
{
    agent->post = post;
}

static bool read_one(gp_zmq_transport *transport, gp_port *port)
{
    if (!port->socket)
        return false;
    if (port->connection)
        return gp_dealer_read(port->connection);
    return port->hub ? gp_router_read(port->hub) : gp_zap_answer(transport);
}

void gp_zmq_poll(gp_zmq_transport *transport, double until_s)
{
    gp_outboxes_send(transport);

    const double wait_ms =
        transport->first_listed ? 0 : gp_clip(1e3 * (until_s - gp_monotonic_s()), 0, 1e6);
    struct epoll_event events[MOST_EVENTS];
    const int count = epoll_wait(transport->epoll, events, MOST_EVENTS, (int)ceil(wait_ms));

    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr == transport) /* see gp_zmq_wake_on */
            continue;
        if (events[i].data.ptr)
            gp_port_list(transport, events[i].data.ptr);
        else if (gp_resolver_collect(transport->resolver, gp_monotonic_s()))
            gp_zmq_maintain(transport);
    }

    /* Ports that are listed during this turn join its end, up to a bound. */
    for (int turns = 0; transport->first_listed && turns < 4 * MOST_EVENTS; turns++) {
        gp_port *port = transport->first_listed;
        bool has_more = true;

        transport->first_listed = port->next_listed;
        transport->delivered = 0;
        for (int reads = 0;
             has_more && reads < READS_PER_TURN && transport->delivered < MESSAGES_PER_TURN;
             reads++)
            has_more = read_one(transport, port);
        port->is_listed = false;
        if (has_more) {
            gp_port_list(transport, port);
            break;
        }
    }
    gp_outboxes_send(transport);
}

bool gp_zmq_wake_on(gp_zmq_transport *transport, int fd)
{
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = transport };
    return epoll_ctl(transport->epoll, EPOLL_CTL_ADD, fd, &event) == 0;
}

void gp_zmq_maintain(gp_zmq_transport *transport)
{
    const double now_s = gp_monotonic_s();

    gp_spoke_links_maintain(transport, now_s);
    gp_hub_links_maintain(transport, now_s);
    for (size_t i = 0; i < transport->agent_count; i++)
        gp_zmq_agent_report_excess(transport->agents[i], now_s);
}

void gp_zmq_rekey(gp_zmq_transport *transport)
{
    for (size_t i = 0; i < transport->agent_count; i++)
        if (transport->agents[i]->router.socket)
            gp_zmq_agent_admit(transport->agents[i]);
}

static double now_s(void *context)
{
    (void)context;
    return gp_monotonic_s();
}

static double wall_s(void *context)
{
    (void)context;
    return gp_unix_s();
}

static bool send_bytes(void *context, int peer, const void *bytes, size_t length)
{
    gp_zmq_agent *agent = context;
    return (size_t)peer < agent->hub_count ? gp_spoke_link_send(&agent->links[peer], bytes, length)
                                           : gp_router_send(agent, peer, bytes, length);
}

static void redial(void *context, int peer)
{
    gp_spoke_link_redial(&((gp_zmq_agent *)context)->links[peer]);
}

static void flush(void *context)
{
    gp_outboxes_send(((gp_zmq_agent *)context)->transport);
}

static void pulse(void *context)
{
    const gp_zmq_setup *setup = &((gp_zmq_agent *)context)->transport->setup;
    if (setup->pulse)
        setup->pulse(setup->context);
}

const gp_transport gp_zmq_callbacks = { now_s, wall_s, send_bytes, redial, pulse, flush };
