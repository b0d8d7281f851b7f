/* The dso opens a market at the start of each day, or when an aggregator calls for one, and leads
 * its rounds. If the needs cannot all be met it opens the market again, to ration what there is. */
#include "agents/hub.h"
#include "algorithms/idlmp/bidder.h"
#include "algorithms/idlmp/idlmp.h"
#include "algorithms/idlmp/price_log.h"
#include "algorithms/idlmp/real_time.h"
#include "common/base/numbers.h"
#include "common/protocol/clock.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_SHORT_SLOTS = 64, MOST_SLOPES = 200000 };
enum { USUAL_MOST_ROUNDS = 60, USUAL_MOST_PAPER_ROUNDS = 100000 };
/* Of network.step_deadline, this much is for rounds; the rest is for the schedules to land. */
static const double SHARE_FOR_ROUNDS = 0.7;
static const double RUNAWAY_EUR_PER_MW = 1e15;

typedef struct {
    gp_hub *hub;
    gp_model *model;
    const gp_pricing *pricing;
    bool ignores_network, learns;
    uint32_t most_rounds;
    double allowance_s;
    gp_bidder *bidders;
    size_t bidder_count;
    gp_wait *wait;

    gp_real_time *real_time;
    bool may_redispatch; /* no regulator does that job, and the variant allows it */
    bool is_plan_loose;  /* the latest market may break a limit, or leave needed room unused */
    bool has_telemetry;
    int32_t *taps; /* as the step's telemetry showed them */
    gp_unheld_limits reported;

    enum { IDLE, OPENING, BIDDING, CLOSING, REDISPATCHING } phase;
    bool owes_done, is_called_for, has_lost_bidder, rations;
    gp_horizon horizon;
    gp_market *market;
    gp_arena market_memory;
    uint32_t round, closed_step, slot_parts;
    double opened_s, round_began_s;
} part;

static double now_s(const part *self)
{
    return gp_post_now_s(self->hub->post);
}

static gp_bidder *end_of_bidders(const part *self)
{
    return self->bidders + self->bidder_count;
}

static void keep_alive(void *context)
{
    const part *self = context;
    gp_post_keep_alive(self->hub->post);
}

static void begin_round(part *self, bool opens)
{
    Gp__Prices prices = GP__PRICES__INIT;

    prices.first_step = self->horizon.edge[0];
    prices.opens = opens;
    prices.rations = opens && self->rations;
    prices.slot_parts = opens ? self->slot_parts : 0;
    prices.barrier = opens ? 0 : self->market->barrier;
    if (opens) {
        gp_market_free(&self->market);
        gp_arena_reset(&self->market_memory);
    }
    self->phase = opens ? OPENING : BIDDING;
    self->round++;
    self->round_began_s = now_s(self);
    gp_wait_begin(self->wait, opens ? GP_WHILE_ALIVE : GP_ONE_DEADLINE);
    for (const gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        if (!bidder->is_in)
            continue;
        if (!opens) {
            prices.eur_per_mw = gp_bidder_list(bidder, self->market, self->market->price);
            prices.n_eur_per_mw = bidder->opening->n_kw;
        }
        gp_post_send(self->hub->post, bidder->peer, self->round, &prices.base);
        gp_wait_for(self->wait, bidder->peer);
        free(prices.eur_per_mw);
    }
}

static void open_market(part *self)
{
    const Gp__Brief *brief = self->hub->brief;

    gp_horizon_free(&self->horizon);
    self->horizon = gp_horizon_new(brief->clock, brief->settings, gp_post_step(self->hub->post), 1);
    self->slot_parts = 0;
    self->is_called_for = self->rations = false;
    self->round = 0;
    self->opened_s = now_s(self);
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        bidder->is_in = true;
        bidder->opening = NULL;
    }
    begin_round(self, true);
}

/* Lays the market out from the opening bids. */
static void lay_market(part *self)
{
    const size_t point_count = self->hub->brief->n_points;
    const size_t cells = self->horizon.slot_count * point_count;
    double *reserved_kw = GP_ARENA_NEW(&self->market_memory, double, 2 * cells);
    size_t count = 0;

    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        bidder->first_column = count;
        if (bidder->is_in)
            count += bidder->opening->n_positions;
        else
            gp_bidder_reserve(bidder, &self->horizon, point_count, reserved_kw,
                              reserved_kw + cells);
    }
    Gp__Position **columns = GP_ARENA_NEW(&self->market_memory, Gp__Position *, count);
    for (const gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++)
        for (size_t i = 0; bidder->is_in && i < bidder->opening->n_positions; i++)
            columns[bidder->first_column + i] = bidder->opening->positions[i];

    const gp_headroom_setup setup = { .model = self->model,
                                      .horizon = &self->horizon,
                                      .columns = columns,
                                      .column_count = count,
                                      .reserved_kw = reserved_kw,
                                      .unbid_generation_kw = reserved_kw + cells,
                                      .pulse = keep_alive,
                                      .context = self };
    self->market = gp_market_new(setup, self->pricing, self->rations);
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++)
        if (bidder->is_in)
            gp_bidder_enter_bid(bidder, bidder->opening, self->market);
}

/* Charging can relieve a limit: by taking up generation, or by evening out the phases. A slot's
 * power counts on that throughout, though a car may pulse, or be there for only some of its steps.
 */
static bool counts_on_charging(const part *self)
{
    const gp_horizon *horizon = &self->horizon;
    const bool has_long_slots =
        horizon->edge[horizon->slot_count] - horizon->edge[0] > horizon->slot_count;

    return has_long_slots &&
           (!gp_feeder_is_balanced(self->model->feeder) || self->hub->brief->n_generation > 0 ||
            gp_model_has_base_generation(self->model));
}

static void close_market(part *self, bool is_agreed)
{
    gp_market *market = self->market;
    const double *price = is_agreed ? market->price : market->safest_price;
    Gp__Close close = GP__CLOSE__INIT;
    bool has_converged = is_agreed && !self->rations;

    self->is_plan_loose = !is_agreed || self->rations || market->headroom->is_coarse ||
                          market->headroom->broken_anyway || counts_on_charging(self);
    close.first_step = self->horizon.edge[0];
    if (!is_agreed) {
        close.n_charging_share = close.n_generation_share = market->slot_count;
        close.charging_share = GP_ARENA_NEW(&self->market_memory, double, market->slot_count);
        close.generation_share = GP_ARENA_NEW(&self->market_memory, double, market->slot_count);
        gp_market_trim(market, close.charging_share, close.generation_share);
    }
    if (!gp_journal_is_detailed(self->hub->journal))
        gp_log_prices(self->hub->journal, market, market->price, self->round);

    self->phase = CLOSING;
    gp_wait_begin(self->wait, GP_WHILE_ALIVE);
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        if (!bidder->is_in)
            continue;
        close.eur_per_mw = gp_bidder_list(bidder, market, price);
        close.n_eur_per_mw = bidder->opening->n_kw;
        gp_post_send(self->hub->post, bidder->peer, 0, &close.base);
        gp_wait_for(self->wait, bidder->peer);
        gp_bidder_remember(bidder, market, is_agreed ? market->kw : market->safest_kw, &close);
        if (!is_agreed || self->rations)
            gp_bidder_note_scarcity(bidder, market, price);
        has_converged &= !bidder->opening->falls_short;
        free(close.eur_per_mw);
    }
    gp_journal_agreement(self->hub->journal, GP_IDLMP_NAME, self->round, has_converged,
                         now_s(self) - self->opened_s);
}

static void report(const part *self, const char *kind, const char *problem, const char *outcome)
{
    const gp_limit_in_slot worst_limit = self->market->worst_limit;
    const gp_time_label time =
        gp_clock_label(self->hub->brief->clock, gp_slot_start_s(&self->horizon, worst_limit.slot));
    gp_buffer limit = { 0 };

    gp_limit_describe(self->model->feeder, &self->model->limits[worst_limit.limit], &limit);
    gp_journal_event(self->hub->journal, self->hub->brief->name, kind,
                     "after %u rounds, %s %s in the slot from %s; %s", self->round, problem,
                     gp_buffer_text(&limit), time.text, outcome);
    gp_buffer_free(&limit);
}

static void sum_bids(const part *self)
{
    double barrier_sum = 0, resource_count = 0;

    self->market->least_payment = 0;
    for (const gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        if (!bidder->is_in)
            continue;
        self->market->least_payment += bidder->least_payment;
        barrier_sum += bidder->barrier_sum;
        resource_count += bidder->opening->resource_count;
    }
    self->market->barrier = resource_count > 0 ? barrier_sum / resource_count : 0;
}

/* False if the prices have run away. */
static bool reprice(gp_market *market)
{
    market->pricing->reprice(market);
    for (size_t i = 0; i < market->slot_count * market->column_count; i++)
        if (!(fabs(market->price[i]) < RUNAWAY_EUR_PER_MW))
            return false;
    return true;
}

/* A car that is there for part of a slot takes up room for all of it. When room is rationed that
 * costs energy, so slots are made as short as the size of the bids allows. */
static void shorten_slots(part *self)
{
    const Gp__Brief *brief = self->hub->brief;
    const Gp__Setting *slot = gp_setting_find(brief->settings, "control.idlmp.slot");
    const double most_slots = gp_min(
        MOST_SHORT_SLOTS, sqrt(2.0 * MOST_SLOPES / gp_max(1, (double)self->market->column_count)));
    const double steps_per_slot = slot->number / brief->clock->step_s;
    uint32_t parts =
        (uint32_t)gp_clip(gp_min(most_slots / (double)self->horizon.slot_count, steps_per_slot), 1,
                          GP_MOST_SLOT_PARTS);

    for (const gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++)
        if (slot->given || (bidder->is_in && !bidder->is_flexible))
            return;
    while (parts > 1 && steps_per_slot < 2 * GP_MOST_SLOT_PARTS && fmod(steps_per_slot, parts) != 0)
        parts--;

    const uint32_t first_step = self->horizon.edge[0];
    gp_market_free(&self->market);
    gp_horizon_free(&self->horizon);
    self->slot_parts = parts;
    self->horizon = gp_horizon_new(brief->clock, brief->settings, first_step, parts);
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++)
        bidder->opening = NULL;
}

static void end_round(part *self)
{
    gp_market *market = self->market;

    sum_bids(self);
    const gp_market_status status =
        self->ignores_network ? GP_MARKET_AGREED : gp_market_judge(market);
    const bool is_late = now_s(self) - self->opened_s > self->allowance_s;

    gp_journal_round(self->hub->journal, GP_IDLMP_NAME, self->round, market->residual,
                     now_s(self) - self->round_began_s);
    if (gp_journal_is_detailed(self->hub->journal))
        gp_log_prices(self->hub->journal, market, market->price, self->round);

    if (status == GP_MARKET_AGREED) {
        close_market(self, true);
    } else if (status == GP_MARKET_INFEASIBLE && !self->rations) {
        report(
            self, "infeasible",
            "the market cannot clear: no schedule that meets all needs fits the feeder, above all",
            "charging is rationed to what fits");
        self->rations = true;
        shorten_slots(self);
        begin_round(self, true);
    } else if (status == GP_MARKET_OPEN && market->round < self->most_rounds && !is_late &&
               reprice(market)) {
        begin_round(self, false);
    } else {
        report(self, is_late ? "out_of_time" : "diverged",
               "the market has not converged, and is furthest from it at",
               "the safest schedule so far is used, cut back to fit");
        close_market(self, false);
    }
}

static void end_phase(void *context)
{
    part *self = context;

    self->phase = IDLE;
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
    self->phase = REDISPATCHING;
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
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++) {
        if (gp_wait_missed(self->wait, bidder->peer)) {
            bidder->is_in = false;
            has_lost_bidder = true;
        }
        has_bidders |= bidder->is_in;
    }
    if (self->phase == CLOSING) {
        finish(self);
    } else if (!has_bidders) {
        gp_journal_agreement(self->hub->journal, GP_IDLMP_NAME, self->round,
                             self->bidder_count == 0, now_s(self) - self->opened_s);
        finish(self);
    } else if (self->phase == BIDDING && has_lost_bidder) {
        begin_round(self, true);
    } else {
        if (self->phase == OPENING)
            lay_market(self);
        end_round(self);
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
    if (self->phase == REDISPATCHING) {
        gp_real_time_cancel(self->real_time);
        self->phase = IDLE;
    }
    /* In a paced run a market may outlast its step; it simply goes on. */
    if (self->phase != IDLE)
        return;
    if (message->telemetry && self->learns)
        observe(self, message->telemetry);
    if (step < self->hub->brief->clock->step_count &&
        (self->is_called_for || step >= self->horizon.day_end_step))
        open_market(self);
    else
        redispatch(self);
}

static gp_verdict on_bid(part *self, gp_bidder *bidder, const Gp__Envelope *envelope)
{
    const Gp__Bid *bid = envelope->bid;

    if ((self->phase != OPENING && self->phase != BIDDING) || !bidder->is_in ||
        bid->first_step != self->horizon.edge[0] || envelope->round != self->round)
        return GP_STALE;
    if (!gp_bidder_bid_is_sound(bidder, bid, self->phase == OPENING, self->horizon.slot_count,
                                self->pricing->needs_curves))
        return GP_REFUSED;
    if (!gp_wait_heard(self->wait, bidder->peer))
        return GP_STALE;
    bidder->is_flexible = bid->is_flexible;
    if (self->phase == OPENING)
        gp_bidder_keep_opening(bidder, bid);
    else
        gp_bidder_enter_bid(bidder, bid, self->market);
    return GP_ACCEPTED;
}

static gp_verdict on_closed(part *self, const gp_bidder *bidder, const Gp__Closed *closed)
{
    const bool is_awaited = self->phase == CLOSING && closed->first_step == self->horizon.edge[0] &&
                            gp_wait_heard(self->wait, bidder->peer);
    return is_awaited ? GP_ACCEPTED : GP_STALE;
}

static gp_verdict on_call(part *self, const gp_bidder *bidder, uint32_t step)
{
    const bool is_trading = self->phase != IDLE && self->phase != REDISPATCHING;

    if (bidder->is_in && (is_trading || step <= self->closed_step))
        return GP_STALE;
    self->is_called_for = true;
    return GP_ACCEPTED;
}

static gp_bidder *find_bidder(const part *self, int peer)
{
    for (gp_bidder *bidder = self->bidders; bidder < end_of_bidders(self); bidder++)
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
    if (self->phase != IDLE && self->phase != REDISPATCHING) {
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
