/* A hub's side of the transport. Who sent a message is told by its key alone: ZAP gives each
 * connection its public key as User-Id, and that is looked up again for every message. */
#include "common/net/zmq/internal.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { ZAP_ENFORCE_DOMAIN = 93 }; /* stable, but only in zmq.h's draft section */
enum { BACKLOG = 4096, QUEUED_PER_PEER = 1000 };
static const int64_t LARGEST_FROM_SOCKETS = 8 << 20, LARGEST_FROM_HUBS = 256 << 20;

static bool bind_router(gp_zmq_agent *agent, const char *address, gp_error *error)
{
    const bool is_handed = strncmp(address, "fd:", 3) == 0;
    char *endpoint = gp_format("tcp://%s", is_handed ? "127.0.0.1:1" : address);

    if (is_handed)
        gp_port_set(&agent->router, ZMQ_USE_FD, (int)strtol(address + 3, NULL, 10));
    gp_port_set(&agent->router, ZMQ_IPV6, address[0] == '[');
    const bool ok = zmq_bind(agent->router.socket, endpoint) == 0;
    const int cause = errno;
    free(endpoint);
    return ok || gp_fail(error, GP_NOWHERE, "%s cannot listen on %s: %s; %s", agent->brief->name,
                         address, zmq_strerror(cause),
                         cause == EADDRINUSE
                             ? "stop what holds that port, or deploy with another first_port"
                             : "check its line in the bundle's addresses file");
}

bool gp_zmq_agent_listen(gp_zmq_agent *agent, gp_error *error)
{
    gp_zmq_transport *transport = agent->transport;
    const Gp__Brief *brief = agent->brief;
    const char *address = gp_agent_list_find(transport->setup.addresses, brief->name);
    gp_port *router = &agent->router;
    char domain[24];

    *router = (gp_port){ .hub = agent };
    gp_key_parse(gp_key_public_of(agent->secret_key).text, agent->public_key);
    if (!address)
        return gp_fail(error, GP_NOWHERE,
                       "the bundle's addresses file does not say where %s listens", brief->name);
    /* Without its ZAP handler in place, a CURVE server would admit any key. */
    if (!gp_zap_open(transport) || !gp_port_open(transport, router, ZMQ_ROUTER) ||
        !(agent->guard = gp_guard_new(transport->context, router->socket)))
        return gp_fail(error, GP_NOWHERE, "%s cannot open a socket: %s", brief->name,
                       zmq_strerror(errno));

    const int on = 1, domain_length = snprintf(domain, sizeof domain, "%zu", agent->number);
    if (zmq_setsockopt(router->socket, ZMQ_CURVE_SERVER, &on, sizeof on) != 0 ||
        zmq_setsockopt(router->socket, ZMQ_CURVE_SECRETKEY, agent->secret_key, GP_KEY_BYTES) != 0 ||
        zmq_setsockopt(router->socket, ZMQ_ZAP_DOMAIN, domain, (size_t)domain_length) != 0)
        return gp_fail(error, GP_NOWHERE,
                       "this libzmq lacks CURVE, and gridparley has no plaintext mode");
    gp_port_set(router, ZAP_ENFORCE_DOMAIN, 1);
    gp_port_set(router, ZMQ_ROUTER_MANDATORY, 1);
    gp_port_set(router, ZMQ_BACKLOG, BACKLOG);
    gp_port_set(router, ZMQ_SNDHWM, QUEUED_PER_PEER);
    gp_port_set(router, ZMQ_RCVHWM, QUEUED_PER_PEER);
    gp_port_set(router, ZMQ_TCP_KEEPALIVE, 1); /* closes what a vanished machine left open */
    const bool hears_hubs =
        brief->role == GP__ROLE__ROLE_DSO || brief->role == GP__ROLE__ROLE_RECORDER;
    zmq_setsockopt(router->socket, ZMQ_MAXMSGSIZE,
                   hears_hubs ? &LARGEST_FROM_HUBS : &LARGEST_FROM_SOCKETS, sizeof(int64_t));

    agent->routes = GP_NEW(gp_route, brief->n_peers);
    agent->warned_refusal_s = agent->warned_excess_s = -INFINITY;
    gp_zmq_agent_admit(agent);
    return bind_router(agent, address, error);
}

/* Answers go to the peer's newest connection. One that picks its own routing id gets none. */
static void note_route(gp_zmq_agent *agent, int peer, zmq_msg_t *id_frame, bool is_probe)
{
    gp_route *route = &agent->routes[peer];
    /* Several operators may ask at once. */
    const bool is_operator = agent->brief->peers[peer]->role == GP__ROLE__ROLE_OPERATOR;
    /* Only ids of one ROUTER can be compared. */
    const bool is_elsewhere = route->outbox && route->outbox->port != &agent->router;
    uint32_t id;

    if (!gp_route_id_parse(id_frame, &id))
        route->is_known &= !is_operator;
    else if (!route->is_known || is_operator ||
             (is_probe && (is_elsewhere || (int32_t)(id - route->id) > 0)))
        gp_route_set(route, true, id, NULL);
}

bool gp_router_read(gp_zmq_agent *agent)
{
    void *socket = agent->router.socket;
    zmq_msg_t id_frame, payload;
    uint32_t id;

    zmq_msg_init(&id_frame);
    zmq_msg_init(&payload);
    const bool got =
        gp_frame_receive(socket, &id_frame) >= 0 && gp_frame_receive(socket, &payload) >= 0;
    const bool is_one_frame = got && !zmq_msg_more(&payload);
    while (got && zmq_msg_more(&payload) && gp_frame_receive(socket, &payload) >= 0)
        ;

    const char *key = got ? zmq_msg_gets(&payload, "User-Id") : NULL;
    const int admitted = key ? gp_names_find(&agent->admitted, key) : -1;
    const int peer = admitted >= 0 ? agent->admitted_peer[admitted] : -1;
    const Gp__Multiplex *multiplex = key && is_one_frame && gp_route_id_parse(&id_frame, &id)
                                         ? gp_multiplex_unpack(agent->transport, &payload)
                                         : NULL;
    if (multiplex) {
        gp_hub_links_receive(agent, peer, id, multiplex);
    } else if (peer >= 0) {
        note_route(agent, peer, &id_frame, zmq_msg_size(&payload) == 0);
        /* The offer to share is no Envelope, since a simulated cut of this one link would lose
         * that. */
        if (zmq_msg_size(&payload) == 0 && agent->brief->peers[peer]->process &&
            gp_route_id_parse(&id_frame, &id))
            gp_port_send(agent->transport, &agent->router, id, "", 0);
        if (is_one_frame)
            gp_zmq_deliver(agent, peer, zmq_msg_data(&payload), zmq_msg_size(&payload));
        else
            gp_zmq_deliver(agent, peer, "", 1); /* no Envelope, so counted as refused */
    }
    zmq_msg_close(&id_frame);
    zmq_msg_close(&payload);
    return got;
}

bool gp_router_send(gp_zmq_agent *agent, int peer, const void *bytes, size_t length)
{
    gp_route *route = &agent->routes[peer];

    if (route->outbox && route->outbox->is_gone)
        gp_route_set(route, false, 0, NULL);
    if (!route->is_known)
        return false;
    if (route->outbox) {
        gp_outbox_add(agent->transport, route->outbox, agent->brief->peers[peer]->number,
                      agent->brief->number, bytes, length);
        return true;
    }
    if (gp_port_send(agent->transport, &agent->router, route->id, bytes, length))
        return true;
    route->is_known = errno != EHOSTUNREACH;
    return false;
}
