/* The hubs' side of a shared connection. A connection speaks for a spoke only after it has shown a
 * proof of that spoke's own key, and only until that key is withdrawn or connects elsewhere. */
#include "common/net/zmq/internal.h"

#include "common/base/now.h"

#include <stdlib.h>
#include <string.h>

/* A proof costs the hub about as much as fifty messages do. */
enum { MOST_FALSE_PROOFS = 1000 };
static const double FALSE_PROOFS_COUNT_FOR_S = 10;

static gp_outbox *outbox_of(gp_zmq_agent *listener, uint32_t id)
{
    gp_zmq_transport *transport = listener->transport;

    for (size_t i = 0; i < transport->hub_outbox_count; i++)
        if (transport->hub_outboxes[i]->port == &listener->router &&
            transport->hub_outboxes[i]->route_id == id)
            return transport->hub_outboxes[i];

    gp_outbox *outbox = GP_NEW(gp_outbox, 1);
    outbox->port = &listener->router;
    outbox->route_id = id;
    *GP_APPEND(transport->hub_outboxes, transport->hub_outbox_count) = outbox;
    return outbox;
}

/* Returns the peer, and sets its hub; -1 if no hub of this process has such a spoke. */
static int find_link(const gp_zmq_transport *transport, uint32_t spoke, uint32_t hub_number,
                     gp_zmq_agent **hub)
{
    *hub = gp_zmq_find_agent(transport, hub_number);
    return *hub && (*hub)->routes ? gp_brief_spoke((*hub)->brief, spoke) : -1;
}

static void answer(gp_zmq_agent *listener, int opener, const gp_handshake_keys *keys,
                   gp_outbox *outbox, const Gp__LinkProof *shown)
{
    gp_zmq_transport *transport = listener->transport;
    uint16_t *false_proofs = &listener->routes[opener].false_proofs;
    gp_link_proofs proofs;
    gp_zmq_agent *hub;
    const int peer = find_link(transport, shown->spoke, shown->hub, &hub);

    if (*false_proofs >= MOST_FALSE_PROOFS)
        return;
    if (peer < 0 || hub->brief->peers[peer]->role == GP__ROLE__ROLE_OPERATOR ||
        !gp_link_proofs_make(hub, peer, keys, &proofs) ||
        !gp_link_proof_matches(shown, proofs.spoke)) {
        if ((*false_proofs)++ == 0)
            listener->false_proof_s = gp_monotonic_s();
        gp_outbox_add_proof(transport, outbox, shown->spoke, shown->hub, NULL);
        return;
    }

    /* The link that opened the connection has had its Welcome. */
    gp_route *route = &hub->routes[peer];
    const bool is_welcomed =
        hub == listener && route->is_known && !route->outbox && route->id == outbox->route_id;
    gp_route_set(route, true, outbox->route_id, outbox);
    gp_outbox_add_proof(transport, outbox, shown->spoke, shown->hub, proofs.hub);
    if (!is_welcomed)
        gp_zmq_deliver(hub, peer, "", 0);
}

static void answer_proofs(gp_zmq_agent *listener, int opener, uint32_t id,
                          const Gp__Multiplex *frame)
{
    gp_outbox *outbox = outbox_of(listener, id);
    gp_handshake_keys keys;

    /* What is proven stands, but a withdrawn key brings in nothing new. */
    if (opener < 0) {
        for (size_t i = 0; i < frame->n_proofs; i++)
            gp_outbox_add_proof(listener->transport, outbox, frame->proofs[i]->spoke,
                                frame->proofs[i]->hub, NULL);
        return;
    }
    gp_key_parse(gp_agent_list_find(listener->transport->setup.public_keys,
                                    listener->brief->peers[opener]->name),
                 keys.spoke);
    memcpy(keys.hub, listener->public_key, GP_KEY_BYTES);
    for (size_t i = 0; i < frame->n_proofs; i++)
        answer(listener, opener, &keys, outbox, frame->proofs[i]);
}

void gp_hub_links_receive(gp_zmq_agent *listener, int opener, uint32_t id,
                          const Gp__Multiplex *frame)
{
    const uint8_t *envelope = frame->envelopes.data;

    if (frame->n_proofs > 0)
        answer_proofs(listener, opener, id, frame);
    for (size_t i = 0; i < frame->n_spoke; envelope += frame->envelope_bytes[i++]) {
        gp_zmq_agent *hub;
        const int peer = find_link(listener->transport, frame->spoke[i], frame->hub[i], &hub);
        const gp_outbox *proven = peer >= 0 ? hub->routes[peer].outbox : NULL;

        if (proven && proven->port == &listener->router && proven->route_id == id)
            gp_zmq_deliver(hub, peer, envelope, frame->envelope_bytes[i]);
    }
}

void gp_hub_links_maintain(gp_zmq_transport *transport, double now_s)
{
    gp_outboxes_send(transport);
    for (size_t i = transport->hub_outbox_count; i-- > 0;) {
        gp_outbox *outbox = transport->hub_outboxes[i];
        if (outbox->route_count > 0)
            continue;
        transport->hub_outboxes[i] = transport->hub_outboxes[--transport->hub_outbox_count];
        gp_outbox_free(outbox);
        free(outbox);
    }
    for (size_t i = 0; i < transport->agent_count; i++) {
        gp_zmq_agent *hub = transport->agents[i];
        if (hub->false_proof_s == 0 || now_s < hub->false_proof_s + FALSE_PROOFS_COUNT_FOR_S)
            continue;
        hub->false_proof_s = 0;
        for (size_t peer = 0; peer < hub->brief->n_peers; peer++)
            hub->routes[peer].false_proofs = 0;
    }
}
