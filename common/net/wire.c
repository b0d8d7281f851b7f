/* The wire's life and its event loop. epoll on ZeroMQ's descriptors keeps the cost of a message the
 * same however many agents share the process, which zmq_poll would not. */
#include "common/net/station.h"

#include "common/base/now.h"
#include "common/base/numbers.h"

#include <errno.h>
#include <math.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>
#include <zmq.h>

enum {
    MOST_EVENTS = 256,
    READS_PER_TURN = 512, /* so that a flood on one socket starves neither the others nor timers */
    LINGER_MS = 3000,     /* only ever spent on a peer that is connected but does not read */
    SOCKETS_PER_AGENT = 32, /* with monitors, and those that are still closing */
};

void gp_port_set(const gp_port *port, int option, int value)
{
    zmq_setsockopt(port->socket, option, &value, sizeof value);
}

static int descriptor_of(const gp_port *port)
{
    int fd = -1;
    size_t size = sizeof fd;
    zmq_getsockopt(port->socket, ZMQ_FD, &fd, &size);
    return fd;
}

void gp_port_list(gp_wire *wire, gp_port *port)
{
    if (port->is_listed)
        return;
    port->is_listed = true;
    port->next_listed = NULL;
    *(wire->first_listed ? &wire->last_listed->next_listed : &wire->first_listed) = port;
    wire->last_listed = port;
}

bool gp_port_open(gp_wire *wire, gp_port *port, int type)
{
    port->socket = zmq_socket(wire->context, type);
    if (!port->socket)
        return false;
    gp_port_set(port, ZMQ_LINGER, LINGER_MS);
    gp_port_list(wire, port);

    struct epoll_event event = { .events = EPOLLIN, .data.ptr = port };
    return epoll_ctl(wire->epoll, EPOLL_CTL_ADD, descriptor_of(port), &event) == 0;
}

void gp_port_close(gp_wire *wire, gp_port *port)
{
    if (!port->socket)
        return;
    epoll_ctl(wire->epoll, EPOLL_CTL_DEL, descriptor_of(port), NULL);
    zmq_close(port->socket);
    port->socket = NULL;
}

bool gp_wire_open_resolver(gp_wire *wire)
{
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = NULL };

    if (wire->resolver)
        return true;
    wire->resolver = gp_resolver_new();
    return wire->resolver && epoll_ctl(wire->epoll, EPOLL_CTL_ADD,
                                       gp_resolver_descriptor(wire->resolver), &event) == 0;
}

gp_wire *gp_wire_new(const gp_wire_setup *setup, gp_error *error)
{
    gp_wire *wire = GP_NEW(gp_wire, 1);

    wire->setup = *setup;
    wire->epoll = epoll_create1(EPOLL_CLOEXEC);
    wire->context = zmq_ctx_new();
    if (wire->epoll < 0 || !wire->context) {
        gp_fail(error, GP_NOWHERE, "cannot start ZeroMQ: %s", strerror(errno));
        gp_wire_free(&wire);
        return NULL;
    }
    zmq_ctx_set(wire->context, ZMQ_MAX_SOCKETS, (int)(SOCKETS_PER_AGENT * setup->agent_count));
    return wire;
}

static void free_station(gp_station *station)
{
    for (size_t hub = 0; hub < station->hub_count; hub++)
        gp_station_hang_up(station, (int)hub);
    gp_port_close(station->wire, &station->router);
    gp_names_free(&station->admitted);
    sodium_memzero(station->secret_key, sizeof station->secret_key);
    free(station->admitted_peer);
    free(station->diallers);
    free(station->routes);
    free(station);
}

void gp_wire_free(gp_wire **wire)
{
    gp_wire *self = *wire;
    if (!self)
        return;
    for (size_t i = 0; i < self->station_count; i++)
        free_station(self->stations[i]);
    gp_port_close(self, &self->zap);
    gp_resolver_free(&self->resolver);
    while (self->context && zmq_ctx_term(self->context) != 0 && errno == EINTR)
        ;
    if (self->epoll >= 0)
        close(self->epoll);
    free(self->stations);
    free(self);
    *wire = NULL;
}

gp_station *gp_wire_attach(gp_wire *wire, const Gp__Brief *brief, gp_error *error)
{
    const char *secret = gp_agent_list_find(wire->setup.secret_keys, brief->name);
    gp_station *station = GP_NEW(gp_station, 1);

    station->number = wire->station_count;
    *GP_APPEND(wire->stations, wire->station_count) = station;
    station->wire = wire;
    station->brief = brief;
    while (station->hub_count < brief->n_peers && brief->peers[station->hub_count]->is_hub)
        station->hub_count++;
    station->diallers = GP_NEW(gp_dialler, station->hub_count);
    if (!secret || !gp_key_parse(secret, station->secret_key)) {
        gp_fail(error, GP_NOWHERE,
                "secret.keys has no key for %s; add the one that `gridparley key` made for it",
                brief->name);
        return NULL;
    }
    gp_key_parse(gp_key_public_of(station->secret_key).text, station->public_key);

    if (station->hub_count < brief->n_peers && !gp_station_listen(station, error))
        return NULL;
    for (size_t hub = 0; hub < station->hub_count; hub++)
        if (!gp_station_dial(station, (int)hub, error))
            return NULL;
    return station;
}

void gp_station_serve(gp_station *station, gp_post *post)
{
    station->post = post;
}

static bool read_one(gp_wire *wire, gp_port *port)
{
    if (!port->socket)
        return false;
    if (!port->station)
        return gp_zap_answer(wire);
    return port->peer < 0 ? gp_router_read(port->station) : gp_dealer_read(port);
}

void gp_wire_poll(gp_wire *wire, double until_s)
{
    const double wait_ms =
        wire->first_listed ? 0 : gp_clip(1e3 * (until_s - gp_monotonic_s()), 0, 1e6);
    struct epoll_event events[MOST_EVENTS];
    const int count = epoll_wait(wire->epoll, events, MOST_EVENTS, (int)ceil(wait_ms));

    for (int i = 0; i < count; i++) {
        if (events[i].data.ptr)
            gp_port_list(wire, events[i].data.ptr);
        else if (gp_resolver_collect(wire->resolver, gp_monotonic_s()))
            gp_wire_tend(wire);
    }

    /* Ports that are listed during this turn join its end, up to a bound. */
    for (int turns = 0; wire->first_listed && turns < 4 * MOST_EVENTS; turns++) {
        gp_port *port = wire->first_listed;
        int reads = 0;

        wire->first_listed = port->next_listed;
        while (reads < READS_PER_TURN && read_one(wire, port))
            reads++;
        port->is_listed = false;
        if (reads > 0 && port->station && wire->setup.stirred)
            wire->setup.stirred(wire->setup.context, port->station->number);
        if (reads == READS_PER_TURN) {
            gp_port_list(wire, port);
            break;
        }
    }
}

void gp_wire_tend(gp_wire *wire)
{
    for (size_t i = 0; i < wire->station_count; i++)
        gp_station_tend(wire->stations[i], gp_monotonic_s());
}

void gp_wire_rekey(gp_wire *wire)
{
    for (size_t i = 0; i < wire->station_count; i++)
        if (wire->stations[i]->router.socket)
            gp_station_admit(wire->stations[i]);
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
    gp_station *station = context;
    if ((size_t)peer >= station->hub_count)
        return gp_router_send(station, peer, bytes, length);

    gp_port *port = &station->diallers[peer].port;
    int sent = -1;
    gp_port_list(station->wire, port);
    while (port->socket && (sent = zmq_send(port->socket, bytes, length, ZMQ_DONTWAIT)) < 0 &&
           errno == EINTR)
        ;
    return sent >= 0;
}

static void redial(void *context, int peer)
{
    gp_error error;
    gp_station_dial(context, peer, &error); /* on failure, gp_wire_tend tries again */
}

static void pulse(void *context)
{
    const gp_wire_setup *setup = &((gp_station *)context)->wire->setup;
    if (setup->pulse)
        setup->pulse(setup->context);
}

const gp_transport gp_wire_transport = { now_s, wall_s, send_bytes, redial, pulse };
