/* A connection from spokes to a hub. ZeroMQ reconnects by itself after most failures, but never
 * after a refused key or to a machine that has vanished: so one that stays down gets a fresh
 * socket, and so does one whose hub's name has come to stand for another address. */
#include "common/net/zmq/internal.h"

#include "common/base/now.h"
#include "common/base/numbers.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { RECONNECT_MS = 50, SLOWEST_RECONNECT_MS = 500, CONNECT_TIMEOUT_MS = 5000 };
static const double FIRST_PATIENCE_S = 1.5, MOST_PATIENCE_S = 8;
/* Handshakes take their turn, so with many connections a slow one is no sign of trouble. */
static const double PATIENCE_PER_CONNECTION_S = 0.1;
static const double UNWATCHED_PATIENCE_S = 30;

static void stop_watching(gp_zmq_transport *transport, gp_zmq_connection *connection)
{
    if (!connection->monitor)
        return;
    zmq_socket_monitor(connection->port.socket, NULL, 0);
    zmq_close(connection->monitor);
    connection->monitor = NULL;
    gp_port_list(transport, &connection->port);
}

static gp_zmq_transport *transport_of(const gp_zmq_connection *connection)
{
    return connection->opener->agent->transport;
}

static const char *hub_name(const gp_spoke_link *link)
{
    return link->agent->brief->peers[link->peer]->name;
}

gp_zmq_connection *gp_connection_new(gp_spoke_link *link)
{
    gp_zmq_transport *transport = link->agent->transport;
    gp_zmq_connection *connection = GP_NEW(gp_zmq_connection, 1);

    connection->port.connection = link->connection = connection;
    connection->outbox.port = &connection->port;
    *GP_APPEND(connection->links, connection->link_count) = connection->opener = link;
    *GP_APPEND(transport->connections, transport->connection_count) = connection;
    return connection;
}

void gp_connection_hang_up(gp_zmq_connection *connection)
{
    stop_watching(transport_of(connection), connection);
    gp_port_close(transport_of(connection), &connection->port);
    connection->is_multiplexed = false;
    for (size_t i = 0; i < connection->link_count; i++)
        connection->links[i]->is_multiplexed = false;
    gp_outbox_send(transport_of(connection), &connection->outbox); /* which empties it */
}

static void watch_handshake(gp_zmq_transport *transport, gp_zmq_connection *connection)
{
    char endpoint[40];

    snprintf(endpoint, sizeof endpoint, "inproc://monitor-%u", transport->monitor_count++);
    if (zmq_socket_monitor(connection->port.socket, endpoint, ZMQ_EVENT_ALL) != 0)
        return;
    connection->monitor = zmq_socket(transport->context, ZMQ_PAIR);
    /* An unread monitor would block ZeroMQ's I/O thread once its queue filled. */
    const int unbounded = 0;
    if (!connection->monitor ||
        zmq_setsockopt(connection->monitor, ZMQ_RCVHWM, &unbounded, sizeof unbounded) != 0 ||
        zmq_connect(connection->monitor, endpoint) != 0)
        zmq_socket_monitor(connection->port.socket, NULL, 0);
}

static bool is_unresolved(const gp_zmq_connection *connection)
{
    return connection->named_address && !connection->endpoint.text[0];
}

bool gp_link_is_listed(const gp_spoke_link *link, gp_error *error)
{
    const gp_zmq_setup *setup = &link->agent->transport->setup;
    const char *address = gp_agent_list_find(setup->addresses, hub_name(link));

    return (address && gp_agent_list_find(setup->public_keys, hub_name(link))) ||
           gp_fail(error, GP_NOWHERE, "the bundle's %s file does not list %s, which %s must reach",
                   address ? "public.keys" : "addresses", hub_name(link), link->agent->brief->name);
}

bool gp_connection_dial(gp_zmq_connection *connection, gp_error *error)
{
    gp_zmq_transport *transport = transport_of(connection);
    gp_port *port = &connection->port;
    const bool is_first = connection->dial_count == 0;

    if (port->socket)
        gp_port_set(port, ZMQ_LINGER, 0);
    gp_connection_hang_up(connection);
    connection->patience_s = gp_max(
        connection->patience_s, transport->setup.warn ? FIRST_PATIENCE_S : UNWATCHED_PATIENCE_S);
    connection->retry_s = gp_monotonic_s() + connection->patience_s +
                          PATIENCE_PER_CONNECTION_S * (double)transport->connection_count;
    /* The links take turns, so that one wrong key does not keep out the others. */
    connection->opener = connection->links[connection->dial_count++ % connection->link_count];

    const gp_zmq_agent *agent = connection->opener->agent;
    const char *name = agent->brief->name, *hub = hub_name(connection->opener);
    const char *address = gp_agent_list_find(transport->setup.addresses, hub);
    gp_handshake_keys *keys = &connection->keys;

    if (!gp_link_is_listed(connection->opener, error) || !address)
        return false;
    gp_key_parse(gp_agent_list_find(transport->setup.public_keys, hub), keys->hub);
    gp_key_parse(gp_key_public_of(agent->secret_key).text, keys->spoke);
    connection->named_address = gp_address_is_numeric(address) ? NULL : address;
    if ((connection->named_address && !gp_zmq_open_resolver(transport)) ||
        !gp_port_open(transport, port, ZMQ_DEALER))
        return gp_fail(error, GP_NOWHERE,
                       "%s cannot open a socket: %s; raise the limit on open files (ulimit -n)",
                       name, zmq_strerror(errno));

    if (zmq_setsockopt(port->socket, ZMQ_CURVE_SERVERKEY, keys->hub, GP_KEY_BYTES) != 0 ||
        zmq_setsockopt(port->socket, ZMQ_CURVE_PUBLICKEY, keys->spoke, GP_KEY_BYTES) != 0 ||
        zmq_setsockopt(port->socket, ZMQ_CURVE_SECRETKEY, agent->secret_key, GP_KEY_BYTES) != 0)
        return gp_fail(error, GP_NOWHERE,
                       "this libzmq lacks CURVE, and gridparley has no plaintext mode");
    gp_port_set(port, ZMQ_IMMEDIATE, 1); /* nothing is queued for later, when it would be stale */
    gp_port_set(port, ZMQ_PROBE_ROUTER, 1);
    gp_port_set(port, ZMQ_RECONNECT_IVL, RECONNECT_MS);
    gp_port_set(port, ZMQ_RECONNECT_IVL_MAX, SLOWEST_RECONNECT_MS);
    gp_port_set(port, ZMQ_CONNECT_TIMEOUT, CONNECT_TIMEOUT_MS);
    gp_port_set(port, ZMQ_IPV6, address[0] == '[');
    if (!is_first && transport->setup.warn)
        watch_handshake(transport, connection);

    if (connection->named_address)
        connection->endpoint = gp_resolver_find(transport->resolver, address, gp_monotonic_s());
    if (is_unresolved(connection))
        return true;

    char *endpoint =
        gp_format("tcp://%s", connection->named_address ? connection->endpoint.text : address);
    const bool ok = zmq_connect(port->socket, endpoint) == 0;
    free(endpoint);
    return ok ||
           gp_fail(error, GP_NOWHERE, "%s cannot dial %s at %s; write its address as HOST:PORT",
                   name, hub, address);
}

static const char *diagnose(void *monitor)
{
    const char *cause = "nothing answers there; is it running, and is the port open?";
    uint16_t event = 0;
    char frame[256];

    /* Each event is two frames: its number and value, then an address. */
    while (zmq_recv(monitor, frame, sizeof frame, ZMQ_DONTWAIT) >= (int)sizeof event) {
        memcpy(&event, frame, sizeof event);
        zmq_recv(monitor, frame, sizeof frame, ZMQ_DONTWAIT);
        if (event == ZMQ_EVENT_HANDSHAKE_FAILED_AUTH)
            return "it refuses this agent's key; list the key's public half in the hub's "
                   "public.keys";
        if (event == ZMQ_EVENT_HANDSHAKE_FAILED_NO_DETAIL ||
            event == ZMQ_EVENT_HANDSHAKE_FAILED_PROTOCOL)
            cause = "the handshake fails; the hub's key in this bundle's public.keys is not that "
                    "of what listens there";
        else if (event == ZMQ_EVENT_HANDSHAKE_SUCCEEDED)
            cause = "it accepts the connection but does not answer";
    }
    return cause;
}

static void tell_about(gp_zmq_connection *connection, const char *what, const char *cause)
{
    const gp_zmq_setup *setup = &transport_of(connection)->setup;
    const char *hub = hub_name(connection->opener);
    char *detail = gp_format("%s at %s%s%s", hub, gp_agent_list_find(setup->addresses, hub),
                             cause ? ": " : "", cause ? cause : "");

    setup->warn(connection->opener->agent->brief->name, what, detail);
    connection->told = cause;
    free(detail);
}

static bool is_connected(gp_zmq_transport *transport, gp_port *port)
{
    int events = 0;
    size_t size = sizeof events;

    gp_port_list(transport, port);
    return port->socket && zmq_getsockopt(port->socket, ZMQ_EVENTS, &events, &size) == 0 &&
           (events & ZMQ_POLLOUT);
}

/* A name is looked up only while its link is down. */
static bool has_moved(gp_zmq_transport *transport, gp_zmq_connection *connection, double now_s)
{
    return connection->named_address && transport->resolver &&
           !is_connected(transport, &connection->port) &&
           strcmp(gp_resolver_find(transport->resolver, connection->named_address, now_s).text,
                  connection->endpoint.text) != 0;
}

/* From the end, since links that fall silent together are given up from the start. */
bool gp_connection_is_up(const gp_zmq_connection *connection)
{
    for (size_t i = connection->link_count; i-- > 0;) {
        const gp_spoke_link *link = connection->links[i];
        if (link->agent->post && gp_post_is_joined(link->agent->post, link->peer))
            return true;
    }
    return false;
}

static bool is_wanted(const gp_zmq_connection *connection)
{
    for (size_t i = 0; i < connection->link_count; i++)
        if (connection->links[i]->agent->post)
            return true;
    return false;
}

bool gp_connection_maintain(gp_zmq_connection *connection, double now_s)
{
    gp_zmq_transport *transport = transport_of(connection);
    const char *cause = NULL;
    gp_error error;

    if (!is_wanted(connection))
        return false;
    if (has_moved(transport, connection, now_s))
        gp_connection_dial(connection, &error);
    if (gp_connection_is_up(connection)) {
        if (connection->told)
            tell_about(connection, "has reached", NULL);
        stop_watching(transport, connection);
        connection->patience_s = FIRST_PATIENCE_S;
        if (now_s < connection->retry_s)
            return false;
        connection->retry_s = now_s + FIRST_PATIENCE_S;
        return true;
    }
    if (now_s < connection->retry_s)
        return false;
    if (connection->monitor) {
        cause = is_unresolved(connection)
                    ? "its name is not known; is it running, and is the name spelt right?"
                    : diagnose(connection->monitor);
        connection->patience_s = gp_min(2 * connection->patience_s, MOST_PATIENCE_S);
    }
    if (cause && cause != connection->told)
        tell_about(connection, "cannot reach", cause);
    gp_connection_dial(connection, &error);
    return false;
}
