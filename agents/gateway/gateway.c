/* The gateway to real chargers. A worker speaks OCPP and holds all the rules. This role polls it,
 * and carries its news to the plant and its log to the recorder. */
#include "agents/agent.h"
#include "agents/gateway/ocpp_worker.h"
#include "common/protocol/json.h"

#include <stdlib.h>
#include <string.h>

static const double POLL_S = 0.05, RESTART_S = 2;

typedef struct {
    gp_agent *agent;
    gp_worker *worker; /* NULL between its end and its next start */
    gp_wait *timer;
    json_t *drives; /* those that have come since the last poll */
    gp_arena scratch;
    bool has_joined, has_said_ready, is_ending;
} gateway;

static void add_rows(gateway *self, const Gp__Batch *rows)
{
    gp_journal *journal = self->agent->journal;

    for (size_t i = 0; i < rows->n_events; i++) {
        gp_journal_add(journal, &rows->events[i]->base);
        /* Whoever is setting a charger up cannot wait for the summary. */
        if (strcmp(rows->events[i]->kind, "charger_refused") == 0 && self->agent->host->warn)
            self->agent->host->warn(self->agent->brief->name, "refused", rows->events[i]->detail);
    }
    for (size_t i = 0; i < rows->n_ocpp_messages; i++)
        gp_journal_add(journal, &rows->ocpp_messages[i]->base);
    for (size_t i = 0; i < rows->n_ocpp_limits; i++)
        gp_journal_add(journal, &rows->ocpp_limits[i]->base);
    for (size_t i = 0; i < rows->n_ocpp_meters; i++)
        gp_journal_add(journal, &rows->ocpp_meters[i]->base);
}

static bool pass_on(gateway *self, const json_t *reply, gp_error *error)
{
    gp_agent *agent = self->agent;
    const json_t *news = json_object_get(reply, "metered");
    const Gp__Ready ready = GP__READY__INIT;

    gp_arena_reset(&self->scratch);
    const Gp__Batch *rows =
        gp_message_from_json(&gp__batch__descriptor, json_object_get(reply, "log"), &self->scratch);
    const Gp__Metered *metered =
        news ? gp_message_from_json(&gp__metered__descriptor, news, &self->scratch) : NULL;
    if (!rows || (news && !metered))
        return gp_fail(error, GP_NOWHERE,
                       "its Python files are of another release; install gridparley again");

    add_rows(self, rows);
    if (metered && !self->is_ending)
        gp_post_send(agent->post, agent->plant, 0, &metered->base);
    if (json_is_true(json_object_get(reply, "is_ready")) && !self->has_said_ready) {
        self->has_said_ready = true;
        gp_post_send(agent->post, agent->plant, 0, &ready.base);
    }
    return true;
}

/* `end` is NULL while the run goes on. Returns whether the worker still has work to do. */
static bool exchange(gateway *self, const char *end)
{
    gp_agent *agent = self->agent;
    gp_error error;
    json_t *reply = NULL;

    if (!self->worker && !end)
        self->worker = gp_ocpp_start(agent->brief, "serve", agent->post, &error);
    else if (!self->worker)
        gp_fail(&error, GP_NOWHERE,
                "its Python process was down at the end, so no profile was cleared");
    if (self->worker)
        reply = gp_ocpp_call(self->worker,
                             json_pack("{s:f,s:O,s:b,s:s?}", "now_s", gp_post_now_s(agent->post),
                                       "drives", self->drives, "has_joined", self->has_joined,
                                       "end", end),
                             agent->post, &error);
    json_array_clear(self->drives);
    self->has_joined = false;

    const bool ok = reply && pass_on(self, reply, &error);
    const bool is_done = json_is_true(json_object_get(reply, "is_done"));
    json_decref(reply);
    if (!ok) {
        gp_journal_event(agent->journal, agent->brief->name, "gateway_error", "%s", error.message);
        gp_worker_free(&self->worker);
    }
    return ok && !is_done;
}

static void poll_worker(void *context)
{
    gateway *self = context;
    const bool goes_on = exchange(self, self->is_ending ? "complete" : NULL);

    if (self->is_ending && !goes_on)
        gp_agent_leave(self->agent, NULL);
    else
        gp_wait_until(self->timer,
                      gp_post_now_s(self->agent->post) + (goes_on ? POLL_S : RESTART_S));
}

/* Only a complete run takes the time to clear its profiles. */
static void stop(void *context, const char *failure)
{
    gateway *self = context;
    gp_agent *agent = self->agent;

    self->is_ending = true;
    if (agent->state == GP_RUNNING && !failure) {
        gp_wait_until(self->timer, gp_post_now_s(agent->post));
        return;
    }
    gp_wait_cancel(self->timer);
    if (agent->state == GP_RUNNING)
        exchange(self, "cut short");
    gp_agent_leave(agent, failure);
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    gateway *self = context;
    gp_post *post = self->agent->post;

    (void)peer;
    if (envelope->body_case != GP__ENVELOPE__BODY_DRIVE)
        return GP_REFUSED;
    if (envelope->step > gp_post_step(post))
        gp_post_set_step(post, envelope->step);
    json_array_append_new(self->drives, gp_message_as_json(&envelope->drive->base));
    return GP_ACCEPTED;
}

static void joined(void *context, int peer, bool restarted)
{
    gateway *self = context;

    (void)restarted;
    if (peer != self->agent->plant)
        return;
    self->has_joined = true;
    self->has_said_ready = false;
    gp_wait_until(self->timer, gp_post_now_s(self->agent->post));
}

static void *create(gp_agent *agent, gp_error *error)
{
    gp_worker *worker = gp_ocpp_start(agent->brief, "serve", NULL, error);
    if (!worker)
        return NULL;

    gateway *self = GP_NEW(gateway, 1);
    self->agent = agent;
    self->worker = worker;
    self->drives = json_array();
    self->timer = gp_wait_new(agent->post, poll_worker, self);
    return self;
}

static void destroy(void *context)
{
    gateway *self = context;

    gp_worker_free(&self->worker);
    json_decref(self->drives);
    gp_arena_free(&self->scratch);
    free(self);
}

const gp_role gp_gateway_role = {
    .create = create, .destroy = destroy, .receive = receive, .joined = joined, .stop = stop
};
