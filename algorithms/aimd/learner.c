/* A socket that downloads the substation's history once, learns the substation's load from its own
 * meter, and from then on needs no messages. Until then it keeps to its fallback. */
#include "algorithms/aimd/aimd.h"
#include "algorithms/aimd/estimator.h"
#include "algorithms/aimd/rules.h"
#include "common/base/numbers.h"
#include "common/protocol/clock.h"
#include "common/protocol/protobuf.h"

#include <math.h>
#include <stdlib.h>

static const double ASK_AGAIN_S = 300; /* of simulated time */
/* A history in which the cars hardly show must not make the capacity count for nothing. */
static const double LEAST_CARS_LOADING = 0.02;

typedef struct {
    gp_socket *socket;
    gp_throttle throttle;
    gp_rule *rule;
    gp_grid_stress stress;
    double capacity_kva; /* 0 if the source has none, and there is nothing to learn */

    gp_estimator_kind kind;
    gp_estimator *estimator;
    Gp__History *history; /* while it awaits the download */
    gp_arena history_memory;
    int plant, microgrid;
    gp_wait *download;
    double asked_s;

    double estimates_kva; /* summed since the last decision */
    size_t estimate_count;
} part;

static double run_time_s(const part *self)
{
    return gp_post_step(self->socket->post) * self->socket->brief->clock->step_s;
}

static void tell_plant(part *self, Gp__Learned__Outcome outcome)
{
    Gp__Learned learned = GP__LEARNED__INIT;

    learned.outcome = outcome;
    gp_post_send(self->socket->post, self->plant, 0, &learned.base);
}

static void on_download_missed(void *context)
{
    tell_plant(context, GP__LEARNED__OUTCOME__NO_DOWNLOAD);
}

static part *create(gp_socket *socket, gp_estimator_kind kind, gp_rule *rule)
{
    const Gp__Brief *brief = socket->brief;
    part *self = GP_NEW(part, 1);

    self->socket = socket;
    self->throttle = gp_throttle_new(socket, "aimd");
    self->rule = rule;
    self->stress = gp_grid_stress_new(brief->settings);
    self->capacity_kva = gp_setting_number_or(brief->settings, "feeder.source.capacity_kva", 0);
    self->kind = kind;
    self->plant = gp_brief_hub(brief, GP__ROLE__ROLE_PLANT);
    self->microgrid = gp_brief_hub(brief, GP__ROLE__ROLE_MICROGRID);
    self->download = gp_wait_new(socket->post, on_download_missed, self);
    return self;
}

static void *create_aimd(gp_socket *socket)
{
    const gp_estimator_kind kind = gp_aimd_estimator(socket->brief->settings);
    part *self = create(socket, kind, kind == GP_BY_NETWORK ? gp_plain_aimd : gp_early_aimd);

    if (kind == GP_BY_NETWORK)
        self->throttle.ignores_min_kw = true; /* the paper's chargers take any current */
    return self;
}

static void *create_droop(gp_socket *socket)
{
    return create(socket, gp_droop_estimator(socket->brief->settings), gp_droop_rule);
}

static void destroy(void *context)
{
    part *self = context;

    gp_arena_free(&self->history_memory);
    free(self->estimator);
    free(self);
}

static void ask(part *self)
{
    const Gp__HistoryRequest request = GP__HISTORY_REQUEST__INIT;

    self->asked_s = run_time_s(self);
    gp_post_send(self->socket->post, self->microgrid, 0, &request.base);
}

/* The paper goes by the mean of the minute's readings, and the other rules by the latest. */
static void observe(part *self, const Gp__Reading *reading)
{
    const double clock_s = gp_clock_since_midnight_s(self->socket->brief->clock, run_time_s(self));
    const gp_observation seen = { reading->vm_pu, reading->va_deg, reading->drawn_kw,
                                  clock_s / GP_SECONDS_PER_HOUR };

    self->estimates_kva += self->estimator ? gp_estimator_kva(self->estimator, seen) : 0;
    self->estimate_count++;
}

static void decide(part *self, double vm_pu)
{
    const double kva = self->estimates_kva / (double)self->estimate_count;

    self->estimates_kva = 0;
    self->estimate_count = 0;
    self->stress.vm_pu = vm_pu;
    if (self->capacity_kva > 0)
        self->stress.loading = isfinite(kva) ? kva / self->capacity_kva : 1;
    gp_throttle_decide(&self->throttle, self->rule(&self->throttle, self->stress));
}

static void read_meter(void *context, const Gp__Reading *reading)
{
    part *self = context;

    if (self->capacity_kva > 0 && !self->estimator) {
        if (self->history && run_time_s(self) >= self->asked_s + ASK_AGAIN_S)
            ask(self);
        gp_socket_fall_back(self->socket);
        return;
    }
    const bool is_due = gp_throttle_read(&self->throttle, reading);
    if (is_due || (self->kind == GP_BY_NETWORK && self->throttle.is_plugged))
        observe(self, reading);
    if (is_due)
        decide(self, reading->vm_pu);
    gp_throttle_apply(&self->throttle);
}

static gp_verdict on_voltages(part *self, const Gp__History *history)
{
    if (history->n_vm_pu == 0)
        return GP_REFUSED;
    self->stress.cars_pu = gp_history_cars_pu(history);
    tell_plant(self, GP__LEARNED__OUTCOME__TRAINED);
    return GP_ACCEPTED;
}

static gp_verdict on_history(part *self, const Gp__History *history)
{
    if (self->capacity_kva == 0)
        return on_voltages(self, history);
    if (!gp_estimator_accepts(self->kind, history))
        return GP_REFUSED;
    if (self->history || self->estimator)
        return GP_STALE;
    self->history = gp_clone(&history->base, &self->history_memory);
    ask(self);
    gp_wait_begin(self->download, GP_TWO_DEADLINES);
    gp_wait_for(self->download, self->microgrid);
    return GP_ACCEPTED;
}

static gp_verdict on_download(part *self, const Gp__SubstationHistory *substation)
{
    const gp_socket *socket = self->socket;
    const uint64_t seed = (uint64_t)gp_setting_number(socket->brief->settings, "seed");
    const gp_training_set training = { self->kind, gp_hash_text(seed, socket->brief->name),
                                       self->history, substation->source_kva };
    bool was_kept;

    if (!self->history)
        return GP_STALE;
    if (substation->n_source_kva != self->history->n_vm_pu)
        return GP_REFUSED;
    gp_wait_cancel(self->download);
    self->estimator = gp_estimator_learn(training, socket->shelf, socket->post, &was_kept);
    self->stress.cars_loading =
        gp_max(gp_estimator_cars_kva(self->estimator) / self->capacity_kva, LEAST_CARS_LOADING);
    self->stress.cars_pu = gp_estimator_cars_pu(self->estimator);
    self->stress.loading_error = gp_estimator_error_kva(self->estimator) / self->capacity_kva;
    self->history = NULL;
    gp_arena_free(&self->history_memory);
    tell_plant(self, was_kept ? GP__LEARNED__OUTCOME__KEPT : GP__LEARNED__OUTCOME__TRAINED);
    return GP_ACCEPTED;
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    (void)peer;
    if (envelope->body_case == GP__ENVELOPE__BODY_HISTORY)
        return on_history(context, envelope->history);
    if (envelope->body_case == GP__ENVELOPE__BODY_SUBSTATION_HISTORY)
        return on_download(context, envelope->substation_history);
    return GP_REFUSED;
}

const gp_socket_part gp_aimd_socket = {
    .create = create_aimd, .destroy = destroy, .read = read_meter, .receive = receive
};

const gp_socket_part gp_droop_socket = {
    .create = create_droop, .destroy = destroy, .read = read_meter, .receive = receive
};
