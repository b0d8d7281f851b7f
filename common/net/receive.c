/* Messages on their way in: checked, impaired, told from repeats, logged, and handed over. */
#include "common/net/link.h"

#include "common/protocol/envelope.h"

#include <math.h>
#include <stdlib.h>

enum {
    MOST_NOISE_PER_SECOND = 1000, /* messages from one peer that were of no use */
    MOST_GAP_ROWS = 64,
    LARGEST_FROM_SOCKET_BYTES = 4 << 20,
    LARGEST_REFUSED_PAYLOAD_BYTES = 256,
};

static gp_label label_of(const gp_post *post, const Gp__Envelope *envelope)
{
    gp_label label = { envelope->body_case, envelope->step, envelope->round,
                       envelope->attempt,   envelope->seq,  0 };
    if (envelope->body_case == GP__ENVELOPE__BODY_CUSTOM)
        label.custom_type = gp_custom_type_of(post->setup.brief->settings, envelope->custom);
    if (envelope->body_case == GP__ENVELOPE__BODY_RECEIPT) {
        label.seq = envelope->receipt->seq;
        label.attempt = envelope->receipt->attempt;
    }
    return label;
}

static void log_refused(gp_post *post, int peer, const void *bytes, size_t length)
{
    gp_link *link = &post->links[peer];
    const gp_label label = { .type = link->plane, .step = post->step };
    link->noise++;
    gp_link_log(post, peer, false, label, GP__OUTCOME__OUTCOME_REFUSED, NAN,
                length <= LARGEST_REFUSED_PAYLOAD_BYTES ? bytes : NULL, length);
}

static void note(gp_post *post, const gp_link *link, const char *kind, const char *what)
{
    if (post->setup.journal && link->peer->role != GP__ROLE__ROLE_OPERATOR)
        gp_journal_event(post->setup.journal, link->peer->name, kind, "%s %s",
                         post->setup.brief->name, what);
}

/* Its message may have run ahead of this hub's own Tick. */
void gp_link_note_back(gp_post *post, gp_link *link, uint32_t step)
{
    link->missing = link->broke_silence = false;
    if (!post->setup.journal)
        return;
    gp_journal_set_step(post->setup.journal, step > post->step ? post->step + 1 : post->step);
    note(post, link, "back", "hears it again");
    gp_journal_set_step(post->setup.journal, post->step);
}

static bool is_flooding(gp_post *post, gp_link *link, double now_s)
{
    if (now_s - link->noise_since_s >= 1) {
        link->noise_since_s = now_s;
        link->noise = 0;
    }
    if (link->noise < MOST_NOISE_PER_SECOND)
        return false;
    if (link->noise++ == MOST_NOISE_PER_SECOND)
        note(post, link, "flood", "drops all that it sends for the rest of this second");
    link->refused++;
    return true;
}

/* Follows the peer from one start to the next. False for a straggler from its earlier start. */
static bool track_boot(gp_post *post, gp_link *link, const Gp__Envelope *envelope)
{
    if (envelope->boot == link->boot)
        return true;
    if (envelope->boot == link->earlier_boot && link->peer->role != GP__ROLE__ROLE_OPERATOR) {
        if (envelope->body_case != GP__ENVELOPE__BODY_HELLO)
            return false;
        note(post, link, "twin", "hears two live copies of it; stop one");
    }
    link->restarted = link->boot != 0;
    link->earlier_boot = link->boot;
    link->boot = envelope->boot;
    link->joined = false;
    link->arrived_seq = 0;
    link->received = link->passed_on = (gp_window){ 0 };
    return true;
}

/* The wire keeps order, so numbers that were skipped belong to messages that it lost. */
static void log_gap(gp_post *post, int peer, const Gp__Envelope *envelope)
{
    gp_link *link = &post->links[peer];
    if (envelope->seq <= link->arrived_seq)
        return;

    const uint64_t skipped = link->arrived_seq ? envelope->seq - link->arrived_seq - 1 : 0;
    const gp_label label = { .type = link->plane, .step = envelope->step };
    for (uint64_t i = 0; i < skipped && i < MOST_GAP_ROWS; i++, link->noise++)
        gp_link_log(post, peer, false, label, GP__OUTCOME__OUTCOME_LOST, NAN, NULL, 0);
    link->arrived_seq = envelope->seq;
}

static void answer_query(gp_post *post, int operator_peer, double now_s)
{
    Gp__Status__Link *spokes = GP_NEW(Gp__Status__Link, post->link_count);
    Gp__Status status = GP__STATUS__INIT;

    status.started = post->started;
    status.step = post->step;
    gp_journal_latest_round(post->setup.journal, &status.round, &status.residual);
    status.spokes = GP_NEW(Gp__Status__Link *, post->link_count);
    for (size_t i = 0; i < post->link_count; i++) {
        const gp_link *link = &post->links[i];
        Gp__Status__Link *spoke = &spokes[i];
        if (link->peer->role == GP__ROLE__ROLE_RECORDER)
            status.recorder = spoke;
        else if (link->peer->is_hub || link->peer->role == GP__ROLE__ROLE_OPERATOR)
            continue;
        else
            status.spokes[status.n_spokes++] = spoke;
        gp__status__link__init(spoke);
        spoke->name = link->peer->name;
        spoke->role = link->peer->role;
        spoke->connected = link->joined && now_s - link->heard_s < post->deadline_s;
        spoke->missing = link->missing;
        spoke->rtt_ms = link->rtt_ms;
        spoke->refused = link->refused;
    }
    gp_post_send(post, operator_peer, 0, &status.base);
    free(status.spokes);
    free(spokes);
}

static void join(gp_post *post, int peer)
{
    gp_link *link = &post->links[peer];
    const bool restarted = link->restarted;

    link->joined = true;
    link->restarted = false;
    if (restarted && link->logged && link->plane == GP_PLANT_PLANE)
        note(post, link, "restart", "heard it start again");
    gp_link_repeat_last(post, peer);
    post->setup.recipient->joined(post->setup.agent, peer, restarted);
}

static double time_round_trip(gp_link *link, const Gp__Envelope *envelope, double now_s)
{
    double since_s = NAN;
    if (envelope->body_case == GP__ENVELOPE__BODY_PONG ||
        envelope->body_case == GP__ENVELOPE__BODY_HELLO) {
        since_s = link->ping_s;
        link->ping_s = NAN;
    } else if (envelope->reply_to && envelope->reply_to == link->sent_seq) {
        since_s = link->request_s;
        link->request_s = NAN;
    }
    if (!isfinite(since_s))
        return NAN;
    link->rtt_ms = 1e3 * (now_s - since_s);
    return link->rtt_ms;
}

/* Deals with the link's own messages. Returns whether this was one. */
static bool keep_link(gp_post *post, int peer, const Gp__Envelope *envelope, double now_s)
{
    const Gp__Hello hello = GP__HELLO__INIT;
    const Gp__Pong pong = GP__PONG__INIT;
    gp_link *link = &post->links[peer];

    switch (envelope->body_case) {
    case GP__ENVELOPE__BODY_WELCOME:
        gp_post_send(post, peer, 0, &hello.base);
        link->joined = false;
        return true;
    case GP__ENVELOPE__BODY_HELLO:
        link->joined = false;
        link->noise++;
        return true;
    case GP__ENVELOPE__BODY_PING:
        gp_post_send(post, peer, 0, &pong.base);
        link->noise++;
        return true;
    case GP__ENVELOPE__BODY_PONG:
        link->noise++;
        return true;
    case GP__ENVELOPE__BODY_RECEIPT:
        if (envelope->receipt->seq <= link->sent_seq)
            gp_window_add(&link->receipted, envelope->receipt->seq);
        return true;
    case GP__ENVELOPE__BODY_REFUSAL:
    case GP__ENVELOPE__BODY_INCIDENT:
        gp_link_log_complaint(post, link, envelope);
        return true;
    case GP__ENVELOPE__BODY_QUERY:
        answer_query(post, peer, now_s);
        link->noise++;
        return true;
    default:
        return false;
    }
}

static Gp__Outcome hand_over(gp_post *post, int peer, const Gp__Envelope *envelope)
{
    gp_link *link = &post->links[peer];

    if (envelope->wants_receipt && link->plane == GP_CONTROL_PLANE) {
        Gp__Receipt receipt = GP__RECEIPT__INIT;
        receipt.seq = envelope->seq;
        receipt.attempt = envelope->attempt;
        gp_post_send(post, peer, 0, &receipt.base);
    }
    if (envelope->seq) {
        if (gp_window_has(&link->received, envelope->seq))
            return GP__OUTCOME__OUTCOME_DUPLICATE;
        gp_window_add(&link->received, envelope->seq);
        link->answered_seq = envelope->seq;
        link->answered_step = envelope->step;
    }

    post->refusal_reason = NULL;
    const gp_verdict verdict = post->setup.recipient->receive(post->setup.agent, peer, envelope);
    if (verdict == GP_REFUSED) {
        gp_link_refuse(post, peer, envelope, post->refusal_reason);
        return GP__OUTCOME__OUTCOME_REFUSED;
    }
    if (verdict == GP_STALE)
        return GP__OUTCOME__OUTCOME_STALE;
    if (link->missing)
        gp_link_note_back(post, link, envelope->step);
    return GP__OUTCOME__OUTCOME_OK;
}

/* A plan's links can be idle for hours. Every other is back only when it is of use again. */
static bool is_often_quiet(const gp_post *post, const gp_link *link)
{
    return link->plane == GP_CONTROL_PLANE &&
           (link->peer->role == GP__ROLE__ROLE_AGGREGATOR ||
            post->setup.brief->role == GP__ROLE__ROLE_AGGREGATOR);
}

static void accept_message(gp_post *post, int peer, const Gp__Envelope *envelope, const void *bytes,
                           size_t length)
{
    gp_link *link = &post->links[peer];
    const double now_s = gp_post_now_s(post);
    const ptrdiff_t row =
        gp_link_log(post, peer, false, label_of(post, envelope), GP__OUTCOME__OUTCOME_OK,
                    time_round_trip(link, envelope, now_s), bytes, length);

    if (link->missing && is_often_quiet(post, link) && now_s - link->heard_s > post->deadline_s)
        link->broke_silence = true;
    link->heard_s = now_s;
    const bool is_links_own = keep_link(post, peer, envelope, now_s);
    if (!link->joined)
        join(post, peer);
    if (!is_links_own) {
        const Gp__Outcome outcome = hand_over(post, peer, envelope);
        /* A busy link has its share of repeats, so each useful message excuses some. */
        link->noise = outcome == GP__OUTCOME__OUTCOME_OK ? link->noise / 2 : link->noise + 1;
        if (row >= 0)
            gp_journal_set_outcome(post->setup.journal, (size_t)row, outcome);
    }
    gp_waits_review(post, NAN);
}

static const Gp__Envelope *unpack(gp_post *post, const void *bytes, size_t length)
{
    gp_arena_reset(post->setup.scratch);
    return gp_envelope_unpack(bytes, length, post->setup.scratch);
}

void gp_link_arrive(gp_post *post, const gp_delayed_message *delayed)
{
    const Gp__Envelope *envelope = unpack(post, delayed->bytes, delayed->length);
    if (envelope->boot == post->links[delayed->peer].boot)
        accept_message(post, delayed->peer, envelope, delayed->bytes, delayed->length);
    else
        gp_link_log(post, delayed->peer, false, delayed->label, GP__OUTCOME__OUTCOME_STALE, NAN,
                    delayed->bytes, delayed->length);
}

static bool is_of_this_run(gp_post *post, const gp_link *link, const Gp__Envelope *envelope)
{
    if (link->peer->role == GP__ROLE__ROLE_PLANT && !post->run) {
        post->run = envelope->run;
        post->plant_boot = envelope->boot;
    }
    /* Another run's plant must be heard, to learn that this run's is gone. */
    return !post->run || !envelope->run || envelope->run == post->run ||
           link->peer->role == GP__ROLE__ROLE_PLANT;
}

void gp_post_deliver(gp_post *post, int peer, const void *bytes, size_t length)
{
    gp_link *link = &post->links[peer];
    const double now_s = gp_post_now_s(post);

    if (!link->peer->is_hub && is_flooding(post, link, now_s))
        return;
    if (length == 0 && !link->peer->is_hub) {
        const Gp__Welcome welcome = GP__WELCOME__INIT;
        link->noise++;
        link->ping_s = NAN;
        gp_post_send(post, peer, 0, &welcome.base);
        return;
    }

    const bool oversize =
        link->peer->role == GP__ROLE__ROLE_SOCKET && length > LARGEST_FROM_SOCKET_BYTES;
    const Gp__Envelope *envelope = oversize ? NULL : unpack(post, bytes, length);
    const char *objection =
        oversize ? "a socket may send at most 4 MiB" : gp_link_objection(post, link, envelope);
    if (objection || !envelope) {
        log_refused(post, peer, bytes, length);
        gp_link_refuse(post, peer, envelope, objection);
        return;
    }

    const gp_label label = label_of(post, envelope);
    if (!is_of_this_run(post, link, envelope) || !track_boot(post, link, envelope)) {
        link->noise++;
        gp_link_log(post, peer, false, label, GP__OUTCOME__OUTCOME_STALE, NAN, bytes, length);
        return;
    }
    log_gap(post, peer, envelope);

    const gp_fate fate = gp_link_fate(post, link, true, label);
    if (fate.copies == 0) {
        gp_link_log(post, peer, false, label, GP__OUTCOME__OUTCOME_LOST, NAN, bytes, length);
    } else if (fate.copies == 1 && fate.delay_s[0] == 0) {
        accept_message(post, peer, envelope, bytes, length);
    } else {
        for (int copy = 0; copy < fate.copies; copy++)
            gp_link_hold(post, now_s + fate.delay_s[copy],
                         (gp_delayed_message){ GP_ARRIVING, peer, label, length }, bytes);
    }
}
