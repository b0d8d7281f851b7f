/* The dso opens a market at the start of each day, or when an aggregator calls for one. In between
 * it redispatches. rounds.c leads the market itself. */
#include "algorithms/idlmp/idlmp.h"
#include "algorithms/idlmp/rounds.h"

#include <stdlib.h>
#include <string.h>

enum { USUAL_MOST_ROUNDS = 60, USUAL_MOST_PAPER_ROUNDS = 100000 };
/* Of network.step_deadline, this much is for rounds; the rest is for the schedules to land. */
static const double SHARE_FOR_ROUNDS = 0.7;

typedef gp_market_operator part;

static void end_phase(void *context)
{
    part *self = context;

    self->phase = GP_DSO_IDLE;
    if (self->owes_done)
        gp_hub_done(self->hub);
    self->owes_done = false;
}

/* A market leaves the model at one of its slots, so the present step is put back first. */
static void redispatch(part *self)
{
    const uint32_t step = gp_post_step(self->hub->post);

    if (!self->may_redispatch || !(self->has_telemetry || self->is_plan_loose) ||
        step >= self->hub->brief->clock->step_count) {
        end_phase(self);
        return;
    }
    if (!self->has_telemetry)
        gp_model_forecast(self->model, step);
    gp_flow_set_loads(self->model->flow, self->model->load_scale);
    if (self->has_telemetry && gp_flow_tap_count(self->model->flow) > 0)
        gp_flow_set_taps(self->model->flow, self->taps);
    self->phase = GP_DSO_REDISPATCHING;
    gp_real_time_begin(self->real_time, &self->reported);
}

static void finish(part *self)
{
    self->closed_step = gp_post_step(self->hub->post);
    gp_market_free(&self->market);
    redispatch(self);
}

static void on_wait_over(void *context)
{
    part *self = context;
    bool has_lost_bidder = self->has_lost_bidder, has_bidders = false;

    self->has_lost_bidder = false;
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
        if (gp_wait_missed(self->wait, bidder->peer)) {
            bidder->is_in = false;
            has_lost_bidder = true;
        }
        has_bidders |= bidder->is_in;
    }
    if (self->phase == GP_DSO_CLOSING) {
        finish(self);
    } else if (!has_bidders) {
        gp_journal_agreement(self->hub->journal, GP_IDLMP_NAME, self->round,
                             self->bidder_count == 0,
                             gp_post_now_s(self->hub->post) - self->opened_s);
        finish(self);
    } else if (self->phase == GP_DSO_BIDDING && has_lost_bidder) {
        gp_rounds_begin(self, true);
    } else {
        gp_rounds_end(self);
    }
}

static void observe(part *self, const Gp__Telemetry *telemetry)
{
    gp_model_forecast(self->model, gp_post_step(self->hub->post));
    self->has_telemetry = gp_model_observe(self->model, telemetry);
    if (self->has_telemetry && telemetry->n_taps > 0)
        memcpy(self->taps, telemetry->taps, telemetry->n_taps * sizeof(int32_t));
}

static void tick(void *context, const Gp__Tick *message)
{
    part *self = context;
    const uint32_t step = gp_post_step(self->hub->post);

    self->owes_done = true;
    self->has_telemetry = false;
    if (self->phase == GP_DSO_REDISPATCHING) {
        gp_real_time_cancel(self->real_time);
        self->phase = GP_DSO_IDLE;
    }
    /* In a paced run a market may outlast its step; it simply goes on. */
    if (self->phase != GP_DSO_IDLE)
        return;
    if (message->telemetry && self->learns)
        observe(self, message->telemetry);
    if (step < self->hub->brief->clock->step_count &&
        (self->is_called_for || step >= self->horizon.day_end_step))
        gp_rounds_open(self);
    else
        redispatch(self);
}

static gp_verdict on_bid(part *self, gp_bidder *bidder, const Gp__Envelope *envelope)
{
    const Gp__Bid *bid = envelope->bid;

    if ((self->phase != GP_DSO_OPENING && self->phase != GP_DSO_BIDDING) || !bidder->is_in ||
        bid->first_step != self->horizon.edge[0] || envelope->round != self->round)
        return GP_STALE;
    if (!gp_bidder_bid_is_sound(bidder, bid, self->phase == GP_DSO_OPENING,
                                self->horizon.slot_count, self->pricing->needs_curves))
        return GP_REFUSED;
    if (!gp_wait_heard(self->wait, bidder->peer))
        return GP_STALE;
    bidder->is_flexible = bid->is_flexible;
    if (self->phase == GP_DSO_OPENING)
        gp_bidder_keep_opening(bidder, bid);
    else
        gp_bidder_enter_bid(bidder, bid, self->market);
    return GP_ACCEPTED;
}

static gp_verdict on_closed(part *self, const gp_bidder *bidder, const Gp__Closed *closed)
{
    const bool is_awaited = self->phase == GP_DSO_CLOSING &&
                            closed->first_step == self->horizon.edge[0] &&
                            gp_wait_heard(self->wait, bidder->peer);
    return is_awaited ? GP_ACCEPTED : GP_STALE;
}

static gp_verdict on_call(part *self, const gp_bidder *bidder, uint32_t step)
{
    const bool is_trading = self->phase != GP_DSO_IDLE && self->phase != GP_DSO_REDISPATCHING;

    if (bidder->is_in && (is_trading || step <= self->closed_step))
        return GP_STALE;
    self->is_called_for = true;
    return GP_ACCEPTED;
}

static gp_bidder *find_bidder(const part *self, int peer)
{
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++)
        if (bidder->peer == peer)
            return bidder;
    return NULL;
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    part *self = context;
    gp_bidder *bidder = find_bidder(self, peer);

    if (!bidder)
        return GP_REFUSED;
    switch (envelope->body_case) {
    case GP__ENVELOPE__BODY_BID:
        return on_bid(self, bidder, envelope);
    case GP__ENVELOPE__BODY_CLOSED:
        return on_closed(self, bidder, envelope->closed);
    case GP__ENVELOPE__BODY_MARKET_CALL:
        return on_call(self, bidder, envelope->step);
    case GP__ENVELOPE__BODY_FLEXIBILITY:
    case GP__ENVELOPE__BODY_REDISPATCHED:
        return gp_real_time_receive(self->real_time, bidder, envelope);
    default:
        return GP_REFUSED;
    }
}

/* A restarted aggregator has forgotten its bids. It will call for a new market once it is ready. */
static void joined(void *context, int peer, bool restarted)
{
    part *self = context;
    gp_bidder *bidder = find_bidder(self, peer);

    if (!restarted || !bidder)
        return;
    bidder->is_flexible = false;
    gp_real_time_forget(self->real_time, bidder);
    if (!bidder->is_in)
        return;
    bidder->is_in = false;
    if (self->phase != GP_DSO_IDLE && self->phase != GP_DSO_REDISPATCHING) {
        self->has_lost_bidder = true;
        gp_wait_heard(self->wait, peer);
    }
}

static void *create(gp_hub *hub, gp_error *error)
{
    const Gp__Brief *brief = hub->brief;
    const Gp__Settings *settings = brief->settings;
    const bool is_paper = gp_setting_is(settings, "control.idlmp.variant", "paper");
    gp_model *model = gp_model_new(brief, error);
    if (!model)
        return NULL;

    part *self = GP_NEW(part, 1);
    self->hub = hub;
    self->model = model;
    self->ignores_network = gp_setting_is(settings, "control.idlmp.flow", "none");
    self->pricing = is_paper || self->ignores_network ? &gp_paper_steps : &gp_bid_clearing;
    self->most_rounds =
        (uint32_t)gp_setting_number_or(settings, "control.idlmp.max_rounds",
                                       is_paper ? USUAL_MOST_PAPER_ROUNDS : USUAL_MOST_ROUNDS);
    self->allowance_s = SHARE_FOR_ROUNDS * gp_setting_number(settings, "network.step_deadline");
    self->wait = gp_wait_new(hub->post, on_wait_over, self);
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        if (gp_brief_is_spoke(brief, peer, GP__ROLE__ROLE_AGGREGATOR))
            *GP_APPEND(self->bidders, self->bidder_count) =
                (gp_bidder){ .peer = (int)peer, .profile = brief->peers[peer] };
    self->learns = !is_paper && gp_setting_is(settings, "control.idlmp.flow", "ac");
    self->may_redispatch = self->learns && gp_setting_is(settings, "control.regulate", "none");
    self->taps = GP_NEW(int32_t, gp_flow_tap_count(model->flow));
    self->real_time =
        gp_real_time_new(hub, model, self->bidders, self->bidder_count, end_phase, self);
    model->post = hub->post;
    return self;
}

static void destroy(void *context)
{
    part *self = context;

    for (size_t i = 0; i < self->bidder_count; i++)
        gp_bidder_free(&self->bidders[i]);
    free(self->bidders);
    free(self->taps);
    gp_real_time_free(&self->real_time);
    gp_market_free(&self->market);
    gp_arena_free(&self->market_memory);
    gp_horizon_free(&self->horizon);
    gp_model_free(&self->model);
    free(self);
}

const gp_hub_part gp_idlmp_dso = {
    .create = create, .destroy = destroy, .tick = tick, .receive = receive, .joined = joined
};
