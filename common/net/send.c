/* Messages on their way out: numbered, impaired, logged, and sent again where they may be lost. */
#include "common/net/link.h"

#include "common/protocol/envelope.h"
#include "common/protocol/protobuf.h"

#include <math.h>

enum { MOST_ATTEMPTS = 64 };

static void pack_header(const gp_post *post, gp_label label, uint64_t reply_to, bool wants_receipt,
                        gp_buffer *bytes)
{
    const Gp__Envelope header = { .run = post->run,
                                  .boot = post->setup.boot,
                                  .seq = label.seq,
                                  .step = label.step,
                                  .round = label.round,
                                  .reply_to = reply_to,
                                  .wants_receipt = wants_receipt };

    gp_buffer_clear(bytes);
    gp_envelope_pack_header(&header, bytes);
}

static void transmit(gp_post *post, int peer, gp_label label, const void *bytes, size_t length)
{
    gp_link *link = &post->links[peer];
    const gp_fate fate = gp_link_fate(post, link, false, label);
    const bool tracked = link->impairment && gp_message_plane(label.type) == GP_CONTROL_PLANE;

    if (fate.copies == 0)
        gp_link_log(post, peer, true, label, GP__OUTCOME__OUTCOME_LOST, NAN, bytes, length);
    for (int copy = 0; copy < fate.copies; copy++) {
        Gp__Outcome outcome = GP__OUTCOME__OUTCOME_OK;
        if (fate.delay_s[copy] > 0)
            gp_link_hold(post, link->sent_s + fate.delay_s[copy],
                         (gp_delayed_message){ GP_LEAVING, peer, label, length }, bytes);
        else if (!post->setup.transport->send(post->setup.transport_context, peer, bytes, length))
            outcome = GP__OUTCOME__OUTCOME_LOST;

        if (tracked && outcome == GP__OUTCOME__OUTCOME_OK) {
            if (gp_window_has(&link->passed_on, label.seq))
                outcome = GP__OUTCOME__OUTCOME_DUPLICATE;
            gp_window_add(&link->passed_on, label.seq);
        }
        gp_link_log(post, peer, true, label, outcome, NAN, bytes, length);
        label.attempt = 0; /* a second copy is the network's doing, not a retry */
    }
}

static double retry_s(const gp_link *link)
{
    return link->impairment ? gp_impairment_retry_s(link->impairment) : 0;
}

static void send_unnumbered(gp_post *post, int peer, gp_label label, const ProtobufCMessage *body)
{
    pack_header(post, label, 0, false, &post->outgoing);
    gp_pack_field(label.type, body, &post->outgoing);
    if (label.type == GP__ENVELOPE__BODY_RECEIPT) {
        label.seq = ((const Gp__Receipt *)body)->seq;
        label.attempt = ((const Gp__Receipt *)body)->attempt;
    } else if (label.type == GP__ENVELOPE__BODY_PING || label.type == GP__ENVELOPE__BODY_WELCOME) {
        gp_link *link = &post->links[peer];
        /* With two unanswered, nobody can tell which one a Pong answers. */
        link->ping_s = isnan(link->ping_s) ? link->sent_s : INFINITY;
    }
    transmit(post, peer, label, post->outgoing.data, post->outgoing.length);
}

static void send_body(gp_post *post, int peer, uint32_t step, uint32_t round, uint64_t reply_to,
                      const ProtobufCMessage *body)
{
    gp_link *link = &post->links[peer];
    gp_label label = { .type = gp_message_type_of(body), .step = step, .round = round };
    const gp_plane plane = gp_message_plane(label.type);

    link->sent_s = gp_post_now_s(post);
    if (plane != GP_CONTROL_PLANE && plane != GP_PLANT_PLANE) {
        send_unnumbered(post, peer, label, body);
        return;
    }
    if (label.type == GP__ENVELOPE__BODY_CUSTOM)
        label.custom_type =
            gp_custom_type_of(post->setup.brief->settings, (const Gp__Custom *)body);
    label.seq = ++link->sent_seq;
    link->last_label = label;
    link->request_s = link->sent_s;
    pack_header(post, label, reply_to, retry_s(link) > 0, &link->last);
    gp_pack_field(label.type, body, &link->last);
    transmit(post, peer, label, link->last.data, link->last.length);
    if (retry_s(link) > 0)
        gp_link_hold(post, link->sent_s + retry_s(link),
                     (gp_delayed_message){ GP_RETRYING, peer, label, link->last.length },
                     link->last.data);
}

void gp_post_send(gp_post *post, int peer, uint32_t round, const ProtobufCMessage *body)
{
    send_body(post, peer, post->step, round, 0, body);
}

void gp_post_reply(gp_post *post, int peer, uint32_t round, const ProtobufCMessage *body)
{
    /* An idle socket, or a hub that has just restarted, may not know the step yet. */
    const gp_link *link = &post->links[peer];
    send_body(post, peer, link->answered_step > post->step ? link->answered_step : post->step,
              round, link->answered_seq, body);
}

void gp_post_send_in_step(gp_post *post, int peer, uint32_t step, uint32_t round,
                          const ProtobufCMessage *body)
{
    send_body(post, peer, step, round, 0, body);
}

bool gp_post_send_encoded(gp_post *post, int peer, const void *field, size_t length)
{
    pack_header(post, (gp_label){ .step = post->step }, 0, false, &post->outgoing);
    gp_buffer_add(&post->outgoing, field, length);
    return post->setup.transport->send(post->setup.transport_context, peer, post->outgoing.data,
                                       post->outgoing.length);
}

static void send_again(gp_post *post, int peer, gp_label label, const void *bytes, size_t length)
{
    gp_buffer_clear(&post->outgoing);
    gp_buffer_add(&post->outgoing, bytes, length);
    gp_envelope_pack_header(&(Gp__Envelope){ .attempt = label.attempt }, &post->outgoing);
    post->links[peer].sent_s = gp_post_now_s(post);
    transmit(post, peer, label, post->outgoing.data, post->outgoing.length);
}

void gp_link_retry(gp_post *post, const gp_delayed_message *delayed)
{
    const gp_link *link = &post->links[delayed->peer];
    gp_delayed_message next = *delayed;

    /* The step before is still retried: its last word may be on the way as this one begins. */
    if (gp_window_has(&link->receipted, next.label.seq) || next.label.step + 1 < post->step ||
        ++next.label.attempt == MOST_ATTEMPTS)
        return;
    send_again(post, next.peer, next.label, delayed->bytes, next.length);
    gp_link_hold(post, link->sent_s + retry_s(link), next, delayed->bytes);
}

void gp_post_forget_last(gp_post *post, int peer)
{
    gp_buffer_free(&post->links[peer].last);
}

void gp_link_repeat_last(gp_post *post, int peer)
{
    gp_link *link = &post->links[peer];
    if (link->last.length == 0 || link->last_label.step < post->step)
        return;
    link->last_label.attempt++;
    send_again(post, peer, link->last_label, link->last.data, link->last.length);
}
