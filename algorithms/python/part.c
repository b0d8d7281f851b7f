#include "algorithms/python/part.h"

#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/protocol/json.h"

#include <stdlib.h>
#include <string.h>

/* Hundreds of workers may be importing their libraries at once. */
static const double LEAST_START_TIMEOUT_S = 300;

typedef struct gp_script_link {
    uint32_t step, sent_count; /* the Custom messages of that step */
    bool is_closed;            /* one of them was marked as the last */
    bool is_partner;           /* the peer has a part in the script */
    int64_t heard_step;
} script_link;

static script_link *link_in_step(gp_script_part *part, int peer, uint32_t step)
{
    script_link *link = &part->links[peer];

    if (link->step != step) {
        link->step = step;
        link->sent_count = 0;
        link->is_closed = false;
    }
    return link;
}

static int partner_of(const gp_script_part *part, const json_t *number)
{
    const json_int_t peer = json_is_integer(number) ? json_integer_value(number) : -1;
    return peer >= 0 && peer < (json_int_t)part->brief->n_peers && part->links[peer].is_partner
               ? (int)peer
               : -1;
}

static void send_message(gp_script_part *part, json_t *order)
{
    Gp__Custom custom = GP__CUSTOM__INIT;
    const int peer = partner_of(part, json_array_get(order, 0));
    json_t *unused;
    int step, round;

    if (peer < 0 || json_unpack(order, "[oiiss%b]", &unused, &step, &round, &custom.name,
                                &custom.payload.data, &custom.payload.len, &custom.is_last) != 0)
        return;
    script_link *link = link_in_step(part, peer, (uint32_t)step);
    custom.layer = part->host->script->layer;
    custom.index = link->sent_count++;
    link->is_closed = custom.is_last;
    if (part->brief->peers[peer]->is_hub && link->heard_step == step)
        gp_post_reply(part->post, peer, (uint32_t)round, &custom.base);
    else
        gp_post_send_in_step(part->post, peer, (uint32_t)step, (uint32_t)round, &custom.base);
}

/* Spokes wait for a hub as long as it lives, so it must say when no more will come. A hub waits
 * only until a deadline, which a spoke that has failed need not make it sit out. */
static void say_finished(gp_script_part *part, bool has_failed)
{
    Gp__Finished finished = GP__FINISHED__INIT;

    finished.layer = part->host->script->layer;
    for (int peer = 0; peer < (int)part->brief->n_peers; peer++) {
        const Gp__Peer *other = part->brief->peers[peer];
        const script_link *link = link_in_step(part, peer, gp_post_step(part->post));
        const bool never_waits =
            finished.layer == GP_PLAN_LAYER &&
            (other->role == GP__ROLE__ROLE_SOCKET || part->brief->role == GP__ROLE__ROLE_SOCKET);

        finished.count = link->sent_count;
        if (link->is_partner && !link->is_closed && !never_waits &&
            (has_failed || !other->is_hub || other->role == part->brief->role))
            gp_post_send(part->post, peer, 0, &finished.base);
    }
}

/* A part that fails in the same way in step after step gets one event for them all. */
static void report_failure(gp_script_part *part, const char *error)
{
    const uint64_t hash = gp_hash_text(1, error);
    Gp__Incident incident = GP__INCIDENT__INIT;

    if (hash == part->failure_hash)
        return;
    part->failure_hash = hash;
    incident.detail = gp_format("%s failed in step %u: %s", part->host->script->name,
                                gp_post_step(part->post), error);
    if (part->journal)
        gp_journal_event(part->journal, part->brief->name, GP_SCRIPT_ERROR, "%s", incident.detail);
    else
        gp_post_send(part->post, gp_brief_hub(part->brief, GP__ROLE__ROLE_PLANT), 0,
                     &incident.base);
    free(incident.detail);
}

static void write_log(gp_script_part *part, json_t *row)
{
    const double now_s = gp_post_now_s(part->post);
    const char *name = part->host->script->name, *kind, *text;
    double residual;
    int round, converged;

    if (json_unpack(row, "{s:s,s:s}", "kind", &kind, "detail", &text) == 0) {
        gp_journal_event(part->journal, part->brief->name, kind, "%s", text);
    } else if (json_unpack(row, "{s:i,s:F}", "round", &round, "residual", &residual) == 0) {
        gp_journal_round(part->journal, name, (uint32_t)round, residual,
                         now_s - part->round_began_s);
        part->round_began_s = now_s;
    } else if (json_unpack(row, "{s:i,s:b}", "rounds", &round, "converged", &converged) == 0) {
        gp_journal_agreement(part->journal, name, (uint32_t)round, converged,
                             now_s - part->negotiation_began_s);
    } else {
        part->round_began_s = part->negotiation_began_s = now_s;
    }
}

static void begin_wait(gp_script_part *part, const json_t *wait)
{
    const json_t *seconds = json_object_get(wait, "seconds"), *item;
    const json_int_t deadlines = json_integer_value(json_object_get(wait, "deadlines"));
    size_t i;

    if (json_is_number(seconds))
        gp_wait_begin_for(part->wait, json_number_value(seconds));
    else
        gp_wait_begin(part->wait, deadlines == 1   ? GP_ONE_DEADLINE
                                  : deadlines == 2 ? GP_TWO_DEADLINES
                                                   : GP_WHILE_ALIVE);
    json_array_foreach (json_object_get(wait, "peers"), i, item) {
        if (partner_of(part, item) >= 0)
            gp_wait_for(part->wait, partner_of(part, item));
    }
}

static void carry_out(gp_script_part *part, const gp_frame *reply)
{
    const char *error = json_string_value(json_object_get(reply->head, "error"));
    const json_t *wait = json_object_get(reply->head, "wait");
    json_t *item;
    size_t i;

    json_array_foreach (json_object_get(reply->head, "send"), i, item) {
        send_message(part, item);
    }
    json_array_foreach (json_object_get(reply->head, "log"), i, item) {
        if (part->journal)
            write_log(part, item);
    }
    json_array_foreach (json_object_get(reply->head, "heard"), i, item) {
        if (partner_of(part, item) >= 0)
            gp_wait_heard(part->wait, partner_of(part, item));
    }
    if (wait)
        begin_wait(part, wait);
    if (error)
        report_failure(part, error);
    if (!part->is_stepping || !(error || json_object_get(reply->head, "done")))
        return;
    if (!error)
        part->failure_hash = 0;
    gp_script_part_abandon(part);
    say_finished(part, error);
    part->conclude(part, error ? NULL : reply);
}

static void call(gp_script_part *part, const char *event, gp_frame *frame, gp_call how)
{
    json_object_set_new(frame->head, "event", json_string(event));
    json_object_set_new(frame->head, "agent", json_integer(part->brief->number));
    json_object_set_new(frame->head, "now", json_integer(gp_post_step(part->post)));
    gp_worker_call(part->host->worker, frame, how);
}

static void pass_on(gp_script_part *part, const char *event, gp_frame *frame)
{
    call(part, event, frame,
         (gp_call){ part->timeout_s, part->post, gp_answer_model_query, &part->models });
    carry_out(part, frame);
    gp_frame_free(frame);
}

static void on_wait_over(void *context)
{
    pass_on(context, "timeout", &(gp_frame){ .head = json_object() });
}

static json_t *describe_agent(const gp_script_part *part)
{
    const Gp__Brief *brief = part->brief;
    json_t *settings = json_object(), *peers = json_array();

    for (size_t i = 0; i < brief->settings->n_entries; i++) {
        const Gp__Setting *entry = brief->settings->entries[i];
        json_object_set_new(settings, entry->key, json_pack("[sf]", entry->text, entry->number));
    }
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        json_array_append_new(peers, part->links[peer].is_partner ||
                                             brief->peers[peer]->role == GP__ROLE__ROLE_SOCKET
                                         ? gp_message_as_json(&brief->peers[peer]->base)
                                         : json_null());
    return json_pack("{s:s,s:s,s:s,s:i,s:o,s:o,s:o,s:o*}", "name", brief->name, "role",
                     gp_role_name(brief->role), "scheme", part->host->script->name, "layer",
                     (int)part->host->script->layer, "settings", settings, "peers", peers, "clock",
                     gp_message_as_json(&brief->clock->base), "prices",
                     gp_message_as_json((const ProtobufCMessage *)brief->prices_eur_per_mwh));
}

void gp_script_part_open(gp_script_part *part)
{
    const Gp__Brief *brief = part->brief;
    const Gp__Script *script = part->host->script;
    char *timeout_key = gp_format("control.%s.timeout", script->name);

    part->timeout_s = gp_setting_number(brief->settings, timeout_key);
    free(timeout_key);
    part->models.post = part->post;
    part->wait = gp_wait_new(part->post, on_wait_over, part);
    part->links = GP_NEW(script_link, brief->n_peers);
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        part->links[peer] =
            (script_link){ .is_partner = script->roles >> brief->peers[peer]->role & 1,
                           .heard_step = -1 };

    /* The first part of a process brings the script. A failure here is reported in the first step,
     * when there is a link to report it on. */
    gp_frame frame = { .head = describe_agent(part) };
    if (!part->host->worker) {
        part->host->worker =
            gp_worker_start(script->layer == GP_PLAN_LAYER ? GP_PLAN_WORK : GP_SCRIPT_WORK);
        gp_buffer_add(&frame.bytes, script->archive.data, script->archive.len);
    }
    call(part, "open", &frame,
         (gp_call){ .timeout_s = gp_max(part->timeout_s, LEAST_START_TIMEOUT_S) });
    gp_frame_free(&frame);
}

void gp_script_part_close(gp_script_part *part)
{
    gp_model_free(&part->models.truth);
    free(part->links);
}

void gp_script_part_step(gp_script_part *part, gp_frame *frame)
{
    gp_wait_cancel(part->wait);
    part->is_stepping = true;
    pass_on(part, "step", frame);
}

void gp_script_part_abandon(gp_script_part *part)
{
    gp_wait_cancel(part->wait);
    part->is_stepping = false;
}

gp_verdict gp_script_part_receive(gp_script_part *part, int peer, const Gp__Envelope *envelope)
{
    const bool is_custom = envelope->body_case == GP__ENVELOPE__BODY_CUSTOM;
    gp_frame frame = { 0 };

    if ((!is_custom && envelope->body_case != GP__ENVELOPE__BODY_FINISHED) ||
        (is_custom ? envelope->custom->layer : envelope->finished->layer) !=
            part->host->script->layer ||
        !part->links[peer].is_partner)
        return GP_REFUSED;
    if (envelope->step < gp_post_step(part->post))
        return GP_STALE;

    if (is_custom) {
        const Gp__Custom *custom = envelope->custom;
        part->links[peer].heard_step = envelope->step;
        frame.head =
            json_pack("{s:s,s:I,s:I,s:b}", "type", custom->name, "index", (json_int_t)custom->index,
                      "round", (json_int_t)envelope->round, "last", custom->is_last);
        if (custom->payload.len > 0)
            gp_buffer_add(&frame.bytes, custom->payload.data, custom->payload.len);
    } else {
        frame.head = json_pack("{s:I}", "count", (json_int_t)envelope->finished->count);
    }
    json_object_set_new(frame.head, "peer", json_integer(peer));
    json_object_set_new(frame.head, "step", json_integer(envelope->step));
    call(part, "message", &frame,
         (gp_call){ part->timeout_s, part->post, gp_answer_model_query, &part->models });

    const bool is_refused = json_object_get(frame.head, "refused");
    carry_out(part, &frame);
    gp_frame_free(&frame);
    return is_refused ? gp_post_refuse(part->post, "its payload is not a JSON object with the "
                                                   "fields that the script declares")
                      : GP_ACCEPTED;
}
