/* The spokes' side of their links. Those that lead to one process share a connection, once its hub
 * has offered that. A link that cannot share, because the hub is older or refuses its
 * proof, gets a connection of its own, which can then say what is wrong. */
#include "common/net/zmq/internal.h"

#include "common/base/now.h"

#include <string.h>

/* The plant may have a hundred thousand to check first. */
static const double PROOF_PATIENCE_S = 30;

static const Gp__Peer *hub_of(const gp_spoke_link *link)
{
    return link->agent->brief->peers[link->peer];
}

bool gp_spoke_link_open(gp_spoke_link *link, gp_error *error)
{
    const gp_zmq_transport *transport = link->agent->transport;
    const Gp__Peer *hub = hub_of(link);
    /* Several operators use one key at once, so a hub cannot tie it to a connection. */
    const uint32_t process = link->agent->brief->role == GP__ROLE__ROLE_OPERATOR
                                 ? 0
                                 : 1 + (hub->process ? hub->process : hub->number);

    for (size_t i = transport->connection_count; process && i-- > 0;) {
        gp_zmq_connection *connection = transport->connections[i];
        if (connection->process == process) {
            link->connection = connection;
            *GP_APPEND(connection->links, connection->link_count) = link;
            return gp_link_is_listed(link, error);
        }
    }
    gp_connection_new(link)->process = process;
    return gp_connection_dial(link->connection, error);
}

static void move_out(gp_spoke_link *link)
{
    gp_zmq_connection *shared = link->connection;
    size_t at = shared->link_count - 1;
    gp_error error;

    if (shared->link_count == 1) {
        shared->is_multiplexed = false;
        gp_connection_dial(shared, &error);
        return;
    }
    while (shared->links[at] != link)
        at--;
    shared->links[at] = shared->links[--shared->link_count];
    gp_connection_dial(gp_connection_new(link), &error); /* on failure it is tried again later */
}

static void show_proof(gp_spoke_link *link)
{
    gp_zmq_connection *connection = link->connection;
    gp_link_proofs proofs;

    if (!link->agent->post)
        return;
    if (!gp_link_proofs_make(link->agent, link->peer, &connection->keys, &proofs)) {
        move_out(link);
        return;
    }
    link->awaited_until_s = gp_monotonic_s() + PROOF_PATIENCE_S;
    memcpy(link->hub_proof, proofs.hub, GP_PROOF_BYTES);
    gp_outbox_add_proof(link->agent->transport, &connection->outbox, link->agent->brief->number,
                        hub_of(link)->number, proofs.spoke);
}

/* These go backwards, since a link that moves out is replaced by the last. */

static void share(gp_zmq_connection *connection)
{
    connection->is_multiplexed = true;
    for (size_t i = connection->link_count; i-- > 0;) {
        connection->links[i]->is_multiplexed = false;
        show_proof(connection->links[i]);
    }
}

static void leave_to_opener(gp_zmq_connection *connection)
{
    for (size_t i = connection->link_count; i-- > 0;)
        if (connection->links[i] != connection->opener)
            move_out(connection->links[i]);
}

static gp_spoke_link *find_link(const gp_zmq_connection *connection, uint32_t spoke, uint32_t hub)
{
    const gp_zmq_agent *agent = gp_zmq_find_agent(connection->opener->agent->transport, spoke);

    for (size_t peer = 0; agent && peer < agent->hub_count; peer++)
        if (agent->links[peer].connection == connection && agent->brief->peers[peer]->number == hub)
            return &agent->links[peer];
    return NULL;
}

static void receive_multiplex(gp_zmq_connection *connection, const Gp__Multiplex *frame)
{
    const uint8_t *envelope = frame->envelopes.data;

    for (size_t i = 0; i < frame->n_proofs; i++) {
        gp_spoke_link *link = find_link(connection, frame->proofs[i]->spoke, frame->proofs[i]->hub);
        if (!link)
            continue;
        link->awaited_until_s = 0;
        link->is_multiplexed = gp_link_proof_matches(frame->proofs[i], link->hub_proof);
        if (!link->is_multiplexed)
            move_out(link);
    }
    for (size_t i = 0; i < frame->n_spoke; envelope += frame->envelope_bytes[i++]) {
        const gp_spoke_link *link = find_link(connection, frame->spoke[i], frame->hub[i]);
        if (link && link->is_multiplexed)
            gp_zmq_deliver(link->agent, link->peer, envelope, frame->envelope_bytes[i]);
    }
}

bool gp_dealer_read(gp_zmq_connection *connection)
{
    const gp_spoke_link *opener = connection->opener;
    zmq_msg_t payload;

    zmq_msg_init(&payload);
    const int length = gp_frame_receive(connection->port.socket, &payload);
    const Gp__Multiplex *multiplex = length > 0 && connection->is_multiplexed
                                         ? gp_multiplex_unpack(opener->agent->transport, &payload)
                                         : NULL;
    if (multiplex) {
        receive_multiplex(connection, multiplex);
    } else if (length == 0 && (connection->link_count > 1 || connection->is_multiplexed)) {
        share(connection);
    } else if (length > 0) {
        if (!connection->is_multiplexed)
            leave_to_opener(connection);
        if (opener->connection == connection)
            gp_zmq_deliver(opener->agent, opener->peer, zmq_msg_data(&payload), (size_t)length);
    }
    zmq_msg_close(&payload);
    return length >= 0;
}

bool gp_spoke_link_send(gp_spoke_link *link, const void *bytes, size_t length)
{
    gp_zmq_transport *transport = link->agent->transport;
    gp_zmq_connection *connection = link->connection;

    if (link->is_multiplexed) {
        gp_outbox_add(transport, &connection->outbox, link->agent->brief->number,
                      hub_of(link)->number, bytes, length);
        return true;
    }
    if (link != connection->opener)
        return false;
    gp_outbox_send(transport, &connection->outbox); /* so that the order is kept */
    return gp_port_send(transport, &connection->port, 0, bytes, length);
}

void gp_spoke_link_redial(gp_spoke_link *link)
{
    gp_error error;

    /* While another link is up, the fault is this one's, and maintenance shows its proof again. */
    if (!gp_connection_is_up(link->connection))
        gp_connection_dial(link->connection, &error); /* on failure it is tried again later */
}

void gp_spoke_links_maintain(gp_zmq_transport *transport, double now_s)
{
    for (size_t c = 0; c < transport->connection_count; c++) {
        gp_zmq_connection *connection = transport->connections[c];
        if (!gp_connection_maintain(connection, now_s) || !connection->is_multiplexed)
            continue;
        for (size_t i = connection->link_count; i-- > 0;) {
            gp_spoke_link *link = connection->links[i];
            if (link->agent->post && !gp_post_is_joined(link->agent->post, link->peer) &&
                now_s >= link->awaited_until_s)
                show_proof(link);
        }
    }
}
