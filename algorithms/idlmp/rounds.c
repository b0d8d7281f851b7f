#include "algorithms/idlmp/rounds.h"

#include "algorithms/idlmp/idlmp.h"
#include "algorithms/idlmp/price_log.h"
#include "common/base/numbers.h"
#include "common/protocol/clock.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_SHORT_SLOTS = 64, MOST_SLOPES = 200000 };
static const double RUNAWAY_EUR_PER_MW = 1e15;

typedef gp_market_operator part;

static double now_s(const part *self)
{
    return gp_post_now_s(self->hub->post);
}

static void keep_alive(void *context)
{
    const part *self = context;
    gp_post_keep_alive(self->hub->post);
}

void gp_rounds_begin(gp_market_operator *self, bool opens)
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
    self->phase = opens ? GP_DSO_OPENING : GP_DSO_BIDDING;
    self->round++;
    self->round_began_s = now_s(self);
    gp_wait_begin(self->wait, opens ? GP_WHILE_ALIVE : GP_ONE_DEADLINE);
    for (const gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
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

void gp_rounds_open(gp_market_operator *self)
{
    const Gp__Brief *brief = self->hub->brief;

    gp_horizon_free(&self->horizon);
    self->horizon = gp_horizon_new(brief->clock, brief->settings, gp_post_step(self->hub->post), 1);
    self->slot_parts = 0;
    self->is_called_for = self->rations = false;
    self->round = 0;
    self->opened_s = now_s(self);
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
        bidder->is_in = true;
        bidder->opening = NULL;
    }
    gp_rounds_begin(self, true);
}

/* Lays the market out from the opening bids. */
static void lay_market(part *self)
{
    const size_t point_count = self->hub->brief->n_points;
    const size_t cells = self->horizon.slot_count * point_count;
    double *reserved_kw = GP_ARENA_NEW(&self->market_memory, double, 2 * cells);
    size_t count = 0;

    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
        bidder->first_column = count;
        if (bidder->is_in)
            count += bidder->opening->n_positions;
        else
            gp_bidder_reserve(bidder, &self->horizon, point_count, reserved_kw,
                              reserved_kw + cells);
    }
    Gp__Position **columns = GP_ARENA_NEW(&self->market_memory, Gp__Position *, count);
    for (const gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++)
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
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++)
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

    self->phase = GP_DSO_CLOSING;
    gp_wait_begin(self->wait, GP_WHILE_ALIVE);
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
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
    for (const gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++) {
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

    for (const gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++)
        if (slot->given || (bidder->is_in && !bidder->is_flexible))
            return;
    while (parts > 1 && steps_per_slot < 2 * GP_MOST_SLOT_PARTS && fmod(steps_per_slot, parts) != 0)
        parts--;

    const uint32_t first_step = self->horizon.edge[0];
    gp_market_free(&self->market);
    gp_horizon_free(&self->horizon);
    self->slot_parts = parts;
    self->horizon = gp_horizon_new(brief->clock, brief->settings, first_step, parts);
    for (gp_bidder *bidder = self->bidders; bidder < gp_end_of_bidders(self); bidder++)
        bidder->opening = NULL;
}

void gp_rounds_end(gp_market_operator *self)
{
    if (self->phase == GP_DSO_OPENING)
        lay_market(self);
    sum_bids(self);

    gp_market *market = self->market;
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
        gp_rounds_begin(self, true);
    } else if (status == GP_MARKET_OPEN && market->round < self->most_rounds && !is_late &&
               reprice(market)) {
        gp_rounds_begin(self, false);
    } else {
        report(self, is_late ? "out_of_time" : "diverged",
               "the market has not converged, and is furthest from it at",
               "the safest schedule so far is used, cut back to fit");
        close_market(self, false);
    }
}
