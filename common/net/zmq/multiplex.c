/* The frames of a shared connection (proto/multiplex.proto): batches of envelopes, and the proofs
 * by which each link shows that both its ends hold their keys. */
#include "common/net/zmq/internal.h"

#include "common/protocol/protobuf.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>

enum { PROOFS_FIELD = 1, ENVELOPES_FIELD = 5 };
/* Large enough to make a frame's own cost small, and small enough for the peer to start early. */
enum { FULL_FRAME_BYTES = 32 << 10 };
static const char PROOF_CONTEXT[] = "gridparley link 1";

bool gp_link_proofs_make(const gp_zmq_agent *agent, int peer, const gp_handshake_keys *keys,
                         gp_link_proofs *proofs)
{
    const char *text =
        gp_agent_list_find(agent->transport->setup.public_keys, agent->brief->peers[peer]->name);
    uint8_t peer_key[GP_KEY_BYTES], shared[crypto_scalarmult_BYTES];
    crypto_generichash_state hash;

    if (!text || !gp_key_parse(text, peer_key) ||
        crypto_scalarmult(shared, agent->secret_key, peer_key) != 0)
        return false;
    /* The handshake's keys tie the proofs to those who made this connection. */
    crypto_generichash_init(&hash, shared, sizeof shared, sizeof *proofs);
    crypto_generichash_update(&hash, (const uint8_t *)PROOF_CONTEXT, sizeof PROOF_CONTEXT - 1);
    crypto_generichash_update(&hash, (const uint8_t *)keys, sizeof *keys);
    crypto_generichash_final(&hash, (uint8_t *)proofs, sizeof *proofs);
    sodium_memzero(shared, sizeof shared);
    return true;
}

bool gp_link_proof_matches(const Gp__LinkProof *shown, const uint8_t expected[GP_PROOF_BYTES])
{
    return shown->proof.len == GP_PROOF_BYTES &&
           sodium_memcmp(shown->proof.data, expected, GP_PROOF_BYTES) == 0;
}

const Gp__Multiplex *gp_multiplex_unpack(gp_zmq_transport *transport, zmq_msg_t *frame)
{
    const uint8_t *bytes = zmq_msg_data(frame);
    const size_t length = zmq_msg_size(frame);
    size_t total_bytes = 0;

    if (length < 2 || bytes[0] != 0)
        return NULL;
    gp_arena_reset(&transport->scratch);

    const Gp__Multiplex *multiplex =
        gp_unpack(&gp__multiplex__descriptor, bytes + 1, length - 1, &transport->scratch);
    if (!multiplex || multiplex->n_hub != multiplex->n_spoke ||
        multiplex->n_envelope_bytes != multiplex->n_spoke)
        return NULL;
    for (size_t i = 0; i < multiplex->n_spoke; i++) {
        if (multiplex->envelope_bytes[i] == 0)
            return NULL;
        total_bytes += multiplex->envelope_bytes[i];
    }
    return total_bytes == multiplex->envelopes.len ? multiplex : NULL;
}

static void make_room(gp_zmq_transport *transport, gp_outbox *outbox, size_t length)
{
    if (outbox->envelopes.length + outbox->proofs.length + length > FULL_FRAME_BYTES)
        gp_outbox_send(transport, outbox);
    if (outbox->is_listed)
        return;
    outbox->is_listed = true;
    outbox->next_listed = transport->listed_outboxes;
    transport->listed_outboxes = outbox;
}

void gp_outbox_add(gp_zmq_transport *transport, gp_outbox *outbox, uint32_t spoke, uint32_t hub,
                   const void *bytes, size_t length)
{
    make_room(transport, outbox, length);
    if (outbox->count == outbox->capacity) {
        outbox->capacity = 2 * outbox->capacity + 8;
        outbox->spoke = gp_resize(outbox->spoke, outbox->capacity, sizeof(uint32_t));
        outbox->hub = gp_resize(outbox->hub, outbox->capacity, sizeof(uint32_t));
        outbox->envelope_bytes =
            gp_resize(outbox->envelope_bytes, outbox->capacity, sizeof(uint32_t));
    }
    outbox->spoke[outbox->count] = spoke;
    outbox->hub[outbox->count] = hub;
    outbox->envelope_bytes[outbox->count++] = (uint32_t)length;
    gp_buffer_add(&outbox->envelopes, bytes, length);
}

void gp_outbox_add_proof(gp_zmq_transport *transport, gp_outbox *outbox, uint32_t spoke,
                         uint32_t hub, const uint8_t *proof)
{
    Gp__LinkProof message = GP__LINK_PROOF__INIT;

    message.spoke = spoke;
    message.hub = hub;
    message.proof = (ProtobufCBinaryData){ proof ? GP_PROOF_BYTES : 0, (uint8_t *)proof };
    make_room(transport, outbox, GP_PROOF_BYTES);
    gp_pack_field(PROOFS_FIELD, &message.base, &outbox->proofs);
}

void gp_outbox_send(gp_zmq_transport *transport, gp_outbox *outbox)
{
    Gp__Multiplex columns = GP__MULTIPLEX__INIT;
    gp_buffer *frame = &transport->frame;

    if (outbox->count == 0 && outbox->proofs.length == 0)
        return;
    columns.spoke = outbox->spoke;
    columns.hub = outbox->hub;
    columns.envelope_bytes = outbox->envelope_bytes;
    columns.n_spoke = columns.n_hub = columns.n_envelope_bytes = outbox->count;
    gp_buffer_clear(frame);
    gp_buffer_add(frame, "", 1);
    gp_buffer_add(frame, outbox->proofs.data, outbox->proofs.length);
    gp_pack(&columns.base, frame);
    gp_pack_field_head(ENVELOPES_FIELD, outbox->envelopes.length, frame);
    gp_buffer_add(frame, outbox->envelopes.data, outbox->envelopes.length);
    if (!gp_port_send(transport, outbox->port, outbox->route_id, frame->data, frame->length))
        outbox->is_gone |= errno == EHOSTUNREACH;
    outbox->count = 0;
    gp_buffer_clear(&outbox->envelopes);
    gp_buffer_free(&outbox->proofs);
}

void gp_outboxes_send(gp_zmq_transport *transport)
{
    while (transport->listed_outboxes) {
        gp_outbox *outbox = transport->listed_outboxes;
        transport->listed_outboxes = outbox->next_listed;
        outbox->is_listed = false;
        gp_outbox_send(transport, outbox);
    }
}

void gp_outbox_free(gp_outbox *outbox)
{
    free(outbox->spoke);
    free(outbox->hub);
    free(outbox->envelope_bytes);
    gp_buffer_free(&outbox->envelopes);
    gp_buffer_free(&outbox->proofs);
}
