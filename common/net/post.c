/* Making and freeing a post, and its timers: heartbeats, delayed messages and deadlines. */
#include "common/net/link.h"

#include "common/base/numbers.h"
#include "common/protocol/settings.h"

#include <math.h>
#include <stdlib.h>

enum { HEARTBEATS_PER_DEADLINE = 4, DEADLINES_BEFORE_REDIAL = 2 };
static const double LEAST_REDIAL_S = 2;
/* A watchdog's patience is fixed, whereas deadlines grow with the size of the run. */
static const double PULSE_INTERVAL_S = 1;

static gp_plane plane_between(Gp__Role a, Gp__Role b)
{
    const unsigned both = 1U << a | 1U << b;
    if (both & (GP_FOR(OPERATOR) | GP_FOR(RECORDER)))
        return GP_UNLOGGED;
    return both & GP_FOR(PLANT) ? GP_PLANT_PLANE : GP_CONTROL_PLANE;
}

gp_post *gp_post_new(const gp_post_setup *setup)
{
    const Gp__Brief *brief = setup->brief;
    gp_post *post = GP_NEW(gp_post, 1);

    post->setup = *setup;
    post->deadline_s = gp_setting_number(brief->settings, "network.deadline");
    const double pace = gp_setting_number(brief->settings, "time.pace");
    post->round_deadline_s =
        pace > 0 ? gp_min(post->deadline_s, brief->clock->step_s / pace / 4) : post->deadline_s;
    post->heartbeat_s = gp_post_now_s(post) + post->deadline_s / HEARTBEATS_PER_DEADLINE;
    post->link_count = brief->n_peers;
    post->links = GP_NEW(gp_link, post->link_count);
    for (size_t i = 0; i < post->link_count; i++) {
        gp_link *link = &post->links[i];
        link->peer = brief->peers[i];
        link->plane = plane_between(brief->role, link->peer->role);
        link->logged = setup->journal && !link->peer->is_hub && link->plane != GP_UNLOGGED;
        link->ping_s = NAN;
        if (link->plane == GP_CONTROL_PLANE)
            link->impairment = gp_impairment_new(brief, link->peer);
    }
    return post;
}

void gp_post_free(gp_post **post)
{
    gp_post *self = *post;
    if (!self)
        return;
    for (size_t i = 0; i < self->link_count; i++) {
        gp_impairment_free(&self->links[i].impairment);
        gp_buffer_free(&self->links[i].last);
    }
    for (size_t i = 0; i < self->wait_count; i++)
        gp_wait_free(self->waits[i]);
    while (self->delayed_messages.count)
        free(gp_timer_queue_take(&self->delayed_messages, INFINITY));
    gp_timer_queue_free(&self->delayed_messages);
    gp_buffer_free(&self->outgoing);
    free(self->waits);
    free(self->links);
    free(self);
    *post = NULL;
}

static void beat(gp_post *post, double now_s, bool busy)
{
    const double interval_s = post->deadline_s / HEARTBEATS_PER_DEADLINE;
    const double redial_s = gp_max(DEADLINES_BEFORE_REDIAL * post->deadline_s, LEAST_REDIAL_S);
    const Gp__Ping ping = GP__PING__INIT;

    post->heartbeat_s = now_s + interval_s;
    for (int peer = 0; peer < (int)post->link_count; peer++) {
        gp_link *link = &post->links[peer];
        const bool quiet = now_s - gp_min(link->heard_s, link->sent_s) >= 0.99 * interval_s;

        if (!link->joined)
            continue;
        if (busy)
            link->heard_s = now_s; /* what it sent is waiting to be read */
        if (link->peer->is_hub && now_s - link->heard_s > redial_s) {
            link->joined = false;
            post->setup.transport->redial(post->setup.transport_context, peer);
        } else if (quiet && (busy || !link->peer->is_hub)) {
            gp_post_send(post, peer, 0, &ping.base);
        }
    }
}

static void release_delayed_messages(gp_post *post, double now_s, bool busy)
{
    gp_delayed_message *delayed;
    gp_timer_queue put_back = { 0 };

    while ((delayed = gp_timer_queue_take(&post->delayed_messages, now_s))) {
        if (delayed->purpose == GP_LEAVING) {
            post->setup.transport->send(post->setup.transport_context, delayed->peer,
                                        delayed->bytes, delayed->length);
        } else if (busy) {
            gp_timer_queue_add(&put_back, now_s, delayed);
            continue;
        } else if (delayed->purpose == GP_ARRIVING) {
            gp_link_arrive(post, delayed);
        } else {
            gp_link_retry(post, delayed);
        }
        free(delayed);
    }
    while ((delayed = gp_timer_queue_take(&put_back, now_s)))
        gp_timer_queue_add(&post->delayed_messages, now_s, delayed);
    gp_timer_queue_free(&put_back);
}

void gp_post_keep_alive(gp_post *post)
{
    const double now_s = gp_post_now_s(post);
    if (now_s >= post->heartbeat_s)
        beat(post, now_s, true);
    if (now_s >= post->pulse_s && post->setup.transport->pulse) {
        post->pulse_s = now_s + PULSE_INTERVAL_S;
        post->setup.transport->pulse(post->setup.transport_context);
    }
    release_delayed_messages(post, now_s, true);
    if (post->setup.transport->flush)
        post->setup.transport->flush(post->setup.transport_context);
}

double gp_post_wake_s(const gp_post *post)
{
    double wake_s = gp_min(post->heartbeat_s, gp_timer_queue_next_s(&post->delayed_messages));
    for (size_t i = 0; i < post->wait_count; i++)
        wake_s = gp_min(wake_s, gp_wait_due_s(post->waits[i]));
    return wake_s;
}

void gp_post_wake(gp_post *post)
{
    const double now_s = gp_post_now_s(post), overslept_s = now_s - post->heartbeat_s;

    /* This agent was frozen or starved: the silence is not its peers' fault. */
    if (overslept_s > post->deadline_s / 2) {
        for (size_t i = 0; i < post->link_count; i++)
            post->links[i].heard_s = gp_min(now_s, post->links[i].heard_s + overslept_s);
        for (size_t i = 0; i < post->wait_count; i++)
            gp_wait_extend(post->waits[i], overslept_s);
    }
    release_delayed_messages(post, now_s, false);
    if (overslept_s >= 0)
        beat(post, now_s, false);
    gp_waits_review(post, now_s);
}

bool gp_post_is_joined(const gp_post *post, int peer)
{
    return post->links[peer].joined;
}

uint32_t gp_post_step(const gp_post *post)
{
    return post->step;
}

void gp_post_set_step(gp_post *post, uint32_t step)
{
    /* These came back with nothing to say. A peer that is only slow is never silent. */
    for (size_t peer = 0; step > post->step && peer < post->link_count; peer++)
        if (post->links[peer].broke_silence)
            gp_link_note_back(post, &post->links[peer], step);
    post->step = step;
    post->started = true;
    if (post->setup.journal)
        gp_journal_set_step(post->setup.journal, step);
}

uint32_t gp_post_run(const gp_post *post)
{
    return post->run;
}

uint32_t gp_post_plant_boot(const gp_post *post)
{
    return post->plant_boot;
}

void gp_post_start_run(gp_post *post)
{
    post->plant_boot = post->setup.boot;
    post->run = (uint32_t)post->setup.transport->wall_s(post->setup.transport_context);
}

int gp_brief_hub(const Gp__Brief *brief, Gp__Role role)
{
    for (size_t i = 0; i < brief->n_peers && brief->peers[i]->is_hub; i++)
        if (brief->peers[i]->role == role)
            return (int)i;
    return -1;
}

int gp_brief_spoke(const Gp__Brief *brief, uint32_t number)
{
    size_t low = 0, high = brief->n_peers;
    while (low < high) {
        const size_t middle = (low + high) / 2;
        if (brief->peers[middle]->is_hub || brief->peers[middle]->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low < brief->n_peers && brief->peers[low]->number == number ? (int)low : -1;
}

bool gp_brief_is_spoke(const Gp__Brief *brief, size_t peer, Gp__Role role)
{
    return !brief->peers[peer]->is_hub && brief->peers[peer]->role == role;
}
