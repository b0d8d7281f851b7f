/* Clears the bid curves: the dso's share of the interior-point method.
 *
 * With rows A x <= b and bids x = u - S A' lam, it looks for multipliers lam and slacks w with
 *
 *     A u - A S A' lam + w = b,     w lam = the barrier,
 *
 * by Newton's method. Between steps it solves the feeder at the expected schedule, to correct b and
 * to add rows for the limits that the schedule comes near. None of this needs a message. */
#include "algorithms/idlmp/curve.h"
#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"
#include "common/math/quad.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_STEPS = 150,
    /* Usages follow the schedule while it still moves far. Later they are held, since a curve is
     * so flat that the slightest change in them would keep the schedule moving. */
    ROUNDS_WITH_FRESH_USAGE = 6,
    ROUNDS_BETWEEN_FULL_SOLVES = 4,
    LEAST_ROWS_PER_LOOK = 3,
    MOST_COARSE_LOOKS = 3, /* in a round; the next round goes on from there */
};
/* Shares of a row's slack: a shift of its bound that needs no further step, and an effect of its
 * price so small that the row can go. */
static const double HARMLESS_SHIFT = 0.25, IDLE_EFFECT = 0.01;
/* Late slacks are finer than the power flow, so this share of a tolerance is harmless too. */
static const double FAINT_SHIFT = 0.01, COARSE_FAINT_SHIFT = 4;
/* A limit gets a row when it is this near, and keeps it until it is this far. One that came only
 * when broken would jolt the bidders late, when their curves can hardly follow. */
static const double NEAR_TOLERANCES = 100, FAR_TOLERANCES = 200;
/* Rows may repeat each other, so the diagonal is raised by this share. */
static const double RIDGE = 1e-12;

typedef struct {
    size_t limit;
    double breach;
} candidate;

typedef struct {
    gp_market *market;
    size_t unchanged_count; /* of rows, since the last factorisation */
    double *expected_kw;
    candidate *candidates;
    bool *is_shadowed;
} clearing;

/* Takes the slot's rows' part in this round's bids. */
static void weigh_rows(gp_market *market, size_t slot)
{
    double *bid_kw = GP_NEW(double, 2 * market->row_count), *give = bid_kw + market->row_count;

    market->usage->find_use(market->usage_state, slot,
                            market->intercept_kw + slot * market->column_count, bid_kw);
    market->usage->find_give(market->usage_state, slot, give);
    for (size_t i = 0; i < market->row_count; i++) {
        if (market->rows[i].slot == slot) {
            market->rows[i].bid_kw = bid_kw[i];
            market->rows[i].give = give[i];
        }
    }
    free(bid_kw);
}

/* Fills the multipliers at which Newton's step lands. False if there is none. */
static bool aim(clearing *self, double *next)
{
    const gp_market *market = self->market;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        next[i] = RIDGE * row->give + row->slack_kw / row->multiplier;
    }
    const bool is_definite =
        market->usage->factorise(market->usage_state, self->unchanged_count, next);
    self->unchanged_count = market->row_count;
    if (!is_definite)
        return false;
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        next[i] = row->bid_kw - row->bound_kw + row->slack_kw + market->barrier / row->multiplier +
                  RIDGE * row->give * row->multiplier;
    }
    market->usage->solve(market->usage_state, next);
    return true;
}

/* Returns whether it got all the way. */
static bool move_towards(gp_market *market, const double *next)
{
    double primal_step = 1, dual_step = 1;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        const double slack_change = (market->barrier - row->slack_kw * next[i]) / row->multiplier;
        primal_step = gp_interior_step(primal_step, row->slack_kw, slack_change);
        dual_step = gp_interior_step(dual_step, row->multiplier, next[i] - row->multiplier);
    }
    for (size_t i = 0; i < market->row_count; i++) {
        gp_market_row *row = &market->rows[i];
        row->slack_kw +=
            primal_step * (market->barrier - row->slack_kw * next[i]) / row->multiplier;
        row->multiplier += dual_step * (next[i] - row->multiplier);
    }
    return primal_step == 1 && dual_step == 1;
}

/* Returns whether the step was a full one, or the last that can be taken. */
static bool newton_step(clearing *self)
{
    if (self->market->row_count == 0)
        return true;

    double *next = GP_NEW(double, self->market->row_count);
    const bool is_last = !aim(self, next) || move_towards(self->market, next);
    free(next);
    return is_last;
}

static void expect_schedule(clearing *self, size_t slot)
{
    const gp_market *market = self->market;
    const size_t columns = market->column_count;
    const bool is_linear = gp_headroom_is_linear(market->headroom);
    double *kw = self->expected_kw;

    memset(kw, 0, columns * sizeof(double));
    for (size_t other = 0; other < market->slot_count; other++)
        if (market->slot_row_count[other] > 0)
            gp_quad_add_all_products(kw, gp_market_slopes(market, slot, other),
                                     market->price + other * columns, columns);
    for (size_t c = 0; c < columns; c++)
        kw[c] = market->intercept_kw[slot * columns + c] - kw[c];
    /* A curve is straight, and can run far past any rating. The feeder's losses there would say
     * nothing of those at the schedule to come. */
    for (size_t c = 0; !is_linear && c < columns; c++)
        if (!market->headroom->given.columns[c]->curtails)
            kw[c] = gp_min(kw[c], market->largest_kw[c]);
}

static int worse_first(const void *a, const void *b)
{
    const candidate *first = a, *second = b;

    if (first->breach != second->breach)
        return first->breach > second->breach ? -1 : 1;
    return first->limit < second->limit ? -1 : 1;
}

static bool is_near(const gp_headroom *headroom, size_t limit)
{
    return headroom->room[limit] < NEAR_TOLERANCES * headroom->tolerance[limit];
}

/* Lists the broken or near limits without a row, but of voltages only the valleys and hilltops. */
static size_t list_candidates(clearing *self, size_t slot)
{
    const gp_headroom *headroom = self->market->headroom;
    const int *row_at = self->market->row_at + slot * headroom->limit_count;
    size_t count = 0;

    memset(self->is_shadowed, 0, headroom->limit_count * sizeof(bool));
    for (size_t i = 0; i < headroom->limit_count; i++) {
        const int above = headroom->upstream[i];
        if (is_near(headroom, i) && above >= 0)
            self->is_shadowed[headroom->room[i] < headroom->room[above] ? (size_t)above : i] = true;
    }
    for (size_t i = 0; i < headroom->limit_count; i++)
        if (is_near(headroom, i) && row_at[i] == GP_NO_ROW && !self->is_shadowed[i])
            self->candidates[count++] =
                (candidate){ i, -headroom->room[i] / headroom->tolerance[i] };
    qsort(self->candidates, count, sizeof(candidate), worse_first);
    return count;
}

/* Starts a row at the multiplier that would clear it if it were the only one. */
static void open_row(const gp_market *market, gp_market_row *row)
{
    const double room_kw = market->headroom->room[row->limit] / row->room_per_kw;
    /* With no room either way and no give, there would be nothing to set the scale. */
    const double over_kw =
        room_kw == 0 ? -market->headroom->tolerance[row->limit] / row->room_per_kw : -room_kw;
    const double give = row->give;
    const double root = sqrt(over_kw * over_kw + 4 * give * market->barrier);

    row->multiplier = over_kw > 0 && give > 0 ? (over_kw + root) / (2 * give)
                                              : 2 * market->barrier / (root + fabs(over_kw));
    row->slack_kw = market->barrier / row->multiplier;
}

/* The rows of a slot may at most double at each look, since a few often mend many limits. On a
 * large feeder most are separate service transformers, and rows cost less than looks. */
static void add_rows(clearing *self, size_t slot)
{
    gp_market *market = self->market;
    const size_t count = list_candidates(self, slot);
    size_t allowed =
        market->headroom->is_coarse ? count : LEAST_ROWS_PER_LOOK + market->slot_row_count[slot];

    for (size_t i = 0; i < count && allowed > 0; i++)
        allowed -= gp_market_add_row(market, slot, self->candidates[i].limit) != NULL;
}

static bool has_held_still(const gp_market *market, const gp_market_row *row)
{
    const double shift_kw = fabs(row->shift_kw);
    const double faint_share = market->headroom->is_coarse ? COARSE_FAINT_SHIFT : FAINT_SHIFT;

    return shift_kw <= HARMLESS_SHIFT * row->slack_kw ||
           shift_kw * row->room_per_kw <= faint_share * market->headroom->tolerance[row->limit];
}

/* Brings a slot's rows up to date with the expected schedule. Returns whether they already were. */
static bool look_at_slot(clearing *self, size_t slot, bool solves_all_steps, bool takes_usage)
{
    gp_market *market = self->market;
    const size_t old_count = market->row_count;
    const bool renews = takes_usage && market->slot_row_count[slot] > 0;

    expect_schedule(self, slot);
    (solves_all_steps ? gp_headroom_solve_all_steps : gp_headroom_solve)(market->headroom, slot,
                                                                         self->expected_kw);
    if (renews)
        gp_market_take_usages(market, slot);
    add_rows(self, slot);
    if (market->slot_row_count[slot] == 0)
        return true;

    bool is_settled = !renews && market->row_count == old_count;
    gp_market_take_bounds(market, slot, 0);
    if (!is_settled)
        weigh_rows(market, slot);
    for (size_t i = 0; i < market->row_count; i++) {
        gp_market_row *row = &market->rows[i];
        if (i >= old_count)
            open_row(market, row);
        else if (row->slot == slot)
            is_settled &= has_held_still(market, row);
    }
    return is_settled;
}

static bool is_idle(const gp_market *market, const gp_market_row *row)
{
    return row->multiplier * row->give < IDLE_EFFECT * row->slack_kw &&
           row->slack_kw * row->room_per_kw >
               FAR_TOLERANCES * market->headroom->tolerance[row->limit];
}

static void drop_idle_rows(gp_market *market)
{
    size_t kept = 0;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row row = market->rows[i];
        int *row_at = &market->row_at[row.slot * market->headroom->limit_count + row.limit];
        if (is_idle(market, &row)) {
            *row_at = GP_NO_ROW;
            market->slot_row_count[row.slot]--;
            free(row.usage);
        } else {
            *row_at = (int)kept;
            market->rows[kept++] = row;
        }
    }
    market->row_count = kept;
}

static void clear(clearing *self)
{
    gp_market *market = self->market;
    bool solves_all_steps = market->round % ROUNDS_BETWEEN_FULL_SOLVES == 0;
    bool takes_usage = !gp_headroom_is_linear(market->headroom) &&
                       (market->round <= ROUNDS_WITH_FRESH_USAGE || market->wants_fresh_usage);

    market->has_fresh_usage = takes_usage;
    market->wants_fresh_usage = false;
    for (int step = 1, looks = 0; step <= MOST_STEPS; step++) {
        /* Part of the way along, the prices can be far from any that clear. */
        if (!newton_step(self) && step < MOST_STEPS)
            continue;
        gp_market_set_prices(market);
        if (step == MOST_STEPS || (market->headroom->is_coarse && looks++ == MOST_COARSE_LOOKS))
            break;

        bool is_settled = true;
        for (size_t slot = 0; slot < market->slot_count; slot++)
            is_settled &= look_at_slot(self, slot, solves_all_steps, takes_usage);
        if (is_settled)
            break;
        if (takes_usage)
            self->unchanged_count = 0;
        solves_all_steps = takes_usage = false;
    }
}

static void note_largest_bids(gp_market *market)
{
    for (size_t slot = 0; slot < market->slot_count; slot++)
        for (size_t c = 0; c < market->column_count; c++)
            market->largest_kw[c] =
                gp_max(market->largest_kw[c], market->kw[slot * market->column_count + c]);
}

static void reprice(gp_market *market)
{
    clearing self = { .market = market,
                      .expected_kw = GP_NEW(double, market->column_count),
                      .candidates = GP_NEW(candidate, market->headroom->limit_count),
                      .is_shadowed = GP_NEW(bool, market->headroom->limit_count) };

    for (size_t slot = 0; slot < market->slot_count; slot++)
        if (market->slot_row_count[slot] > 0)
            weigh_rows(market, slot);
    note_largest_bids(market);
    drop_idle_rows(market);
    clear(&self);
    free(self.expected_kw);
    free(self.candidates);
    free(self.is_shadowed);
}

const gp_pricing gp_bid_clearing = { .needs_curves = true, .looseness = 1, .reprice = reprice };
