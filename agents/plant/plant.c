/* The plant as everyone's clock: it starts the run, takes it through the phases of each step, and
 * ends it. */
#include "agents/plant/events.h"
#include "agents/plant/history_sender.h"
#include "agents/plant/meters.h"
#include "agents/plant/real_sockets.h"
#include "agents/plant/substeps.h"
#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

static const double HURRIED_STOP_S = 4;
static const double PROGRESS_INTERVAL_S = 0.1;
enum { PROGRESS_REPORTS = 500 };

typedef struct {
    gp_agent *agent;
    gp_world *world;
    gp_meters *meters;
    gp_substeps *substeps;
    gp_history_sender *history_sender; /* NULL if nobody learns */
    gp_real_sockets *real_sockets;     /* NULL if there are none */
    gp_wait *answers, *timer, *recorder_check;
    int launcher, recorder;
    int watcher; /* the operator's link, which `gridparley status` uses */
    bool misses_recorder;
    enum {
        JOINING,
        TRAINING,
        DISTURBING,
        PLANNING,
        ACTING,
        SUB_STEPPING,
        STOPPING,
        CLOSING_LOG
    } phase;
    uint32_t step; /* the clock's step_count once the last one is closed */
    double pace;   /* simulated seconds a second; 0 waits for the agents */
    double step_began_s, reported_s;
    char *failure;
} plant;

static bool is_party(const plant *self, int peer)
{
    return peer != self->recorder &&
           self->agent->brief->peers[peer]->role != GP__ROLE__ROLE_OPERATOR;
}

static void tell_outcome(const plant *self, int peer)
{
    Gp__Stop stop = GP__STOP__INIT;
    if (self->failure)
        stop.failure = self->failure;
    gp_post_send(self->agent->post, peer, 0, &stop.base);
}

static void send_stop(plant *self, int peer)
{
    tell_outcome(self, peer);
    gp_wait_for(self->answers, peer);
}

/* For `status --wait`. The plant never waits for an operator. */
static void tell_operator(const plant *self)
{
    if (self->watcher >= 0 && gp_post_is_joined(self->agent->post, self->watcher))
        tell_outcome(self, self->watcher);
}

/* No step waits for the recorder, so no deadline would show that it is away. */
static void check_recorder(void *context)
{
    plant *self = context;
    const gp_agent *agent = self->agent;
    const double deadline_s = gp_setting_number(agent->brief->settings, "network.deadline");
    const bool is_silent = gp_post_silence_s(agent->post, self->recorder) > deadline_s;

    if (self->phase >= STOPPING)
        return;
    if (is_silent != self->misses_recorder)
        gp_journal_event(agent->journal, "recorder", is_silent ? "missing" : "back", "plant %s",
                         is_silent ? "does not hear it; the hubs keep their logs meanwhile"
                                   : "hears it again");
    self->misses_recorder = is_silent;
    gp_wait_until(self->recorder_check, gp_post_now_s(agent->post) + deadline_s / 4);
}

static void hurry_if_failed(plant *self)
{
    if (self->failure)
        gp_wait_until(self->timer, gp_post_now_s(self->agent->post) + HURRIED_STOP_S);
    else
        gp_wait_cancel(self->timer);
}

static void stop(void *context, const char *failure)
{
    plant *self = context;

    if (self->failure || (self->phase >= STOPPING && !failure))
        return;
    self->failure = failure ? gp_strdup(failure) : NULL;
    hurry_if_failed(self);
    if (self->phase >= STOPPING)
        return;
    self->phase = STOPPING;
    gp_real_sockets_end(self->real_sockets);
    gp_world_end(self->world);
    gp_shipper_flush(self->agent->shipper);
    gp_wait_begin(self->answers, GP_WHILE_ALIVE);
    for (int peer = 0; peer < (int)self->agent->brief->n_peers; peer++)
        if (is_party(self, peer) && gp_post_is_joined(self->agent->post, peer))
            send_stop(self, peer);
}

static void left(void *context)
{
    plant *self = context;

    if (!self->failure && self->agent->failure)
        self->failure = gp_strdup(self->agent->failure);
    self->phase = CLOSING_LOG;
    hurry_if_failed(self);
    gp_wait_begin(self->answers, GP_WHILE_ALIVE);
    send_stop(self, self->recorder);
    tell_operator(self);
}

static void report_progress(plant *self)
{
    const uint32_t total = self->agent->brief->clock->step_count;
    const double now_s = gp_post_now_s(self->agent->post);

    /* A virtual clock may stand still, so steps count as well as time. */
    if (self->launcher < 0 || (self->step % (total / PROGRESS_REPORTS + 1) != 0 &&
                               now_s - self->reported_s < PROGRESS_INTERVAL_S))
        return;
    Gp__Progress progress = GP__PROGRESS__INIT;
    progress.activity = "step";
    progress.done = self->step;
    progress.total = total;
    self->reported_s = now_s;
    gp_post_send(self->agent->post, self->launcher, 0, &progress.base);
}

static void begin_acting(plant *self)
{
    gp_error error;

    self->phase = ACTING;
    gp_wait_begin(self->answers, GP_WHILE_ALIVE);
    if (gp_world_solve(self->world, &error))
        gp_meters_begin_act(self->meters);
    else
        stop(self, error.message);
}

static void open_step(plant *self)
{
    const Gp__Clock *clock = self->agent->brief->clock;
    gp_error error;

    if (self->step == clock->step_count) {
        stop(self, NULL);
        return;
    }
    gp_real_sockets_open(self->real_sockets, self->step, self->step_began_s);
    if (!gp_world_open(self->world, self->step, &error)) {
        stop(self, error.message);
        return;
    }
    report_progress(self);
    if (self->agent->host->control.layers[GP_PLAN_LAYER]) {
        self->phase = PLANNING;
        gp_wait_begin(self->answers, GP_WHILE_ALIVE);
        gp_meters_begin_plan(self->meters);
        if (self->pace == 0)
            return;
    }
    if (self->pace > 0)
        gp_wait_until(self->timer, self->step_began_s + clock->step_s / self->pace);
    begin_acting(self);
}

static void begin_step(plant *self)
{
    if (self->step < self->agent->brief->clock->step_count)
        gp_post_set_step(self->agent->post, self->step);
    if (!gp_events_apply(self->agent, self->launcher, self->step)) {
        open_step(self);
        return;
    }
    self->phase = DISTURBING;
    gp_wait_begin(self->answers, GP_WHILE_ALIVE);
    gp_wait_for(self->answers, self->launcher);
}

static void close_step(plant *self)
{
    gp_error error;

    /* Once begun, sub-steps go on to the end of the step. */
    if (self->phase == SUB_STEPPING || gp_substeps_are_due(self->substeps)) {
        self->phase = SUB_STEPPING;
        if (!gp_substeps_take(self->substeps, &error))
            stop(self, error.message);
        if (self->phase != SUB_STEPPING || self->world->time_s < self->world->step_end_s)
            return;
    }
    if (!gp_world_close(self->world, &error)) {
        stop(self, error.message);
        return;
    }
    self->step++;
    begin_step(self);
}

static void train(plant *self)
{
    Gp__Progress progress = GP__PROGRESS__INIT;

    self->phase = TRAINING;
    if (!self->history_sender || !gp_history_sender_continue(self->history_sender, &progress)) {
        self->step_began_s = gp_post_now_s(self->agent->post);
        begin_step(self);
    } else if (self->launcher >= 0) {
        gp_post_send(self->agent->post, self->launcher, 0, &progress.base);
    }
}

static void on_answers(void *context)
{
    plant *self = context;

    switch (self->phase) {
    case JOINING:
    case TRAINING:
        train(self);
        break;
    case DISTURBING:
        open_step(self);
        break;
    case PLANNING:
        begin_acting(self);
        break;
    case ACTING:
        if (self->pace == 0)
            close_step(self);
        break;
    case SUB_STEPPING:
        close_step(self);
        break;
    case STOPPING:
        gp_wait_cancel(self->timer);
        gp_agent_leave(self->agent, self->failure);
        break;
    case CLOSING_LOG:
        tell_operator(self);
        gp_post_send(self->agent->post, self->recorder, 0, &((Gp__Bye)GP__BYE__INIT).base);
        gp_agent_finish(self->agent, self->failure);
        break;
    }
}

static void on_timer(void *context)
{
    plant *self = context;

    if (self->phase == ACTING) {
        self->step_began_s += self->agent->brief->clock->step_s / self->pace;
        gp_wait_give_up_on_silent(self->answers);
        close_step(self);
    } else {
        gp_wait_cancel(self->answers);
        on_answers(self);
    }
}

/* In a paced run, the old state held until now. The step's last instant is kept for its settled
 * state. */
static void catch_up(void *context)
{
    plant *self = context;
    const double step_s = self->agent->brief->clock->step_s;
    gp_error error;

    if (self->pace == 0 || self->phase != ACTING || self->world->step != self->step ||
        gp_substeps_are_due(self->substeps))
        return;
    const double elapsed_s = (gp_post_now_s(self->agent->post) - self->step_began_s) * self->pace;
    if (!gp_world_advance(self->world, self->step * step_s + gp_min(elapsed_s, 0.999 * step_s),
                          &error))
        stop(self, error.message);
}

static gp_verdict on_actuation(plant *self, int peer, const Gp__Envelope *envelope)
{
    const Gp__Actuation *actuation = envelope->actuation;
    const size_t socket = (size_t)gp_meters_socket_of(self->meters, peer);

    if (actuation->setpoint_kw < 0 || actuation->fallback_kw < 0)
        return GP_REFUSED;
    if (self->phase != ACTING || envelope->step != self->step)
        return GP_STALE;
    if (!gp_wait_heard(self->answers, peer) && self->pace == 0)
        return GP_STALE;
    catch_up(self);
    gp_world_actuate(self->world, socket, actuation);
    gp_real_sockets_actuate(self->real_sockets, socket);
    return GP_ACCEPTED;
}

static gp_verdict heard_if(plant *self, bool is_expected, int peer)
{
    return is_expected && gp_wait_heard(self->answers, peer) ? GP_ACCEPTED : GP_STALE;
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    plant *self = context;
    const int socket = gp_meters_socket_of(self->meters, peer);

    switch (envelope->body_case) {
    case GP__ENVELOPE__BODY_ACTUATION:
        return on_actuation(self, peer, envelope);
    case GP__ENVELOPE__BODY_METERED:
        return gp_real_sockets_receive(self->real_sockets, envelope->metered);
    case GP__ENVELOPE__BODY_SHEDDING:
        return self->phase == SUB_STEPPING ? gp_substeps_receive(self->substeps, peer, envelope)
                                           : GP_STALE;
    case GP__ENVELOPE__BODY_DONE: {
        const bool planned = envelope->done->phase == GP__TICK__PHASE__PLAN;
        if (planned && envelope->step == self->step)
            gp_real_sockets_note_plan(self->real_sockets, peer);
        if (planned && self->pace > 0)
            return GP_ACCEPTED;
        return heard_if(
            self, envelope->step == self->step && self->phase == (planned ? PLANNING : ACTING),
            peer);
    }
    case GP__ENVELOPE__BODY_READY:
        if (socket >= 0)
            self->world->outlets[socket].fallback_kw = gp_max(0, envelope->ready->fallback_kw);
        heard_if(self, self->phase == JOINING, peer);
        return GP_ACCEPTED;
    case GP__ENVELOPE__BODY_LEARNED:
        if (!self->history_sender)
            return GP_REFUSED;
        gp_history_sender_hear(self->history_sender, peer, envelope->learned);
        heard_if(self, self->phase == TRAINING, peer);
        return GP_ACCEPTED;
    case GP__ENVELOPE__BODY_DISTURBED:
        return heard_if(self, self->phase == DISTURBING, peer);
    case GP__ENVELOPE__BODY_BYE:
        /* Before the end, it is an agent that was stopped by hand. */
        return self->phase >= STOPPING ? heard_if(self, true, peer) : GP_ACCEPTED;
    default:
        return GP_REFUSED;
    }
}

static void joined(void *context, int peer, bool restarted)
{
    plant *self = context;
    const int socket = gp_meters_socket_of(self->meters, peer);

    if (self->phase == JOINING && peer == self->recorder)
        gp_wait_heard(self->answers, peer);
    if (self->phase == CLOSING_LOG ? peer == self->recorder
                                   : self->phase == STOPPING && is_party(self, peer))
        send_stop(self, peer);
    if (self->history_sender && self->phase < STOPPING)
        gp_history_sender_welcome(self->history_sender, peer, restarted);
    gp_real_sockets_joined(self->real_sockets, peer);
    if (restarted && socket >= 0)
        self->world->outlets[socket].has_news = true;
}

static void *create(gp_agent *agent, gp_error *error)
{
    const Gp__Brief *brief = agent->brief;
    gp_world *world = gp_world_new(brief, agent->journal, error);
    if (!world)
        return NULL;

    plant *self = GP_NEW(plant, 1);
    self->agent = agent;
    self->world = world;
    self->pace = gp_setting_number(brief->settings, "time.pace");
    self->answers = gp_wait_new(agent->post, on_answers, self);
    self->timer = gp_wait_new(agent->post, on_timer, self);
    self->meters = gp_meters_new(agent, world, self->answers);
    self->substeps = gp_substeps_new(agent, world, self->answers);
    self->real_sockets = gp_real_sockets_new(agent, world, catch_up, self);
    self->history_sender = gp_history_sender_new(agent, world->feeder, self->answers);
    self->recorder = gp_brief_hub(brief, GP__ROLE__ROLE_RECORDER);
    self->recorder_check = gp_wait_new(agent->post, check_recorder, self);
    self->launcher = self->watcher = -1;

    gp_post_start_run(agent->post);
    gp_wait_begin(self->answers, GP_TO_JOIN);
    for (int peer = 0; peer < (int)brief->n_peers; peer++) {
        if (brief->peers[peer]->role == GP__ROLE__ROLE_OPERATOR &&
            strcmp(brief->peers[peer]->name, GP_LAUNCHER_NAME) == 0)
            self->launcher = peer;
        else if (brief->peers[peer]->role == GP__ROLE__ROLE_OPERATOR)
            self->watcher = peer;
        if (is_party(self, peer) || peer == self->recorder || peer == self->launcher)
            gp_wait_for(self->answers, peer);
    }
    check_recorder(self);
    return self;
}

static void destroy(void *context)
{
    plant *self = context;
    gp_meters_free(&self->meters);
    gp_history_sender_free(&self->history_sender);
    gp_real_sockets_free(&self->real_sockets);
    gp_substeps_free(&self->substeps);
    gp_world_free(&self->world);
    free(self->failure);
    free(self);
}

const gp_role gp_plant_role = { .create = create,
                                .destroy = destroy,
                                .receive = receive,
                                .joined = joined,
                                .stop = stop,
                                .left = left };
