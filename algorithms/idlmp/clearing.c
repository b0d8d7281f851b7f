/* Clears the bid curves: the dso's share of the interior-point method.
 *
 * With rows A x <= b and bids x = u - S A' lam, it looks for multipliers lam and slacks w with
 *
 *     A u - A S A' lam + w = b,     w lam = the barrier,
 *
 * by Newton's method. Between steps it solves the feeder at the expected schedule, to correct b and
 * to add rows for the limits that the schedule would break. None of this needs a message. */
#include "algorithms/idlmp/curve.h"
#include "algorithms/idlmp/market.h"
#include "common/base/cholesky.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    MOST_STEPS = 60,
    MOST_STEPS_BETWEEN_LOOKS = 10,
    /* Usages follow the schedule while it still moves far. Later they are held, since a curve is
     * so flat that the slightest change in them would keep the schedule moving. */
    ROUNDS_WITH_FRESH_USAGE = 6,
    ROUNDS_BETWEEN_SURVEYS = 4,
    LEAST_ROWS_PER_LOOK = 3,
    MOST_ROWS = 8000, /* the matrices are dense, and then take 0.8 GB */
    ROWS_PER_PULSE = 32,
    LANES = 4, /* independent sums, which the compiler turns into vector instructions */
};
/* Shares of a row's slack: a shift of its bound that needs no further step, and an effect of its
 * price so small that the row can go. */
static const double HARMLESS_SHIFT = 0.25, IDLE_EFFECT = 0.01;
/* Rows may repeat each other, so the diagonal is raised by this share. */
static const double RIDGE = 1e-12;

typedef struct {
    size_t limit;
    double breach;
} candidate;

typedef struct {
    gp_market *market;
    double *coupling; /* A S A', indexed like a pair of slots */
    double *excess;   /* A u */
    size_t coupled_count;
    double *factor, *next, *slack_change;
    double *expected_kw;
    candidate *candidates;
    bool *is_shadowed;
} clearing;

static const double *slopes(const gp_market *market, size_t slot, size_t other_slot)
{
    return market->slope + gp_slot_pair(slot, other_slot) * market->column_count;
}

/* How many kW a unit of row b's multiplier takes off row a. */
static double coupling_of(const gp_market *market, const gp_market_row *a, const gp_market_row *b)
{
    const double *slope = slopes(market, a->slot, b->slot);
    double sums[LANES] = { 0 };
    size_t c = 0;

    for (; c + LANES <= market->column_count; c += LANES)
        for (size_t lane = 0; lane < LANES; lane++)
            sums[lane] += a->usage[c + lane] * slope[c + lane] * b->usage[c + lane];
    for (; c < market->column_count; c++)
        sums[0] += a->usage[c] * slope[c] * b->usage[c];
    return gp_sum(sums, LANES);
}

static void pulse(const gp_market *market)
{
    market->outlook->given.pulse(market->outlook->given.context);
}

static void couple_new_rows(clearing *self)
{
    const gp_market *market = self->market;
    const size_t count = market->row_count;

    if (self->coupled_count == count)
        return;
    self->coupling = gp_resize(self->coupling, gp_slot_pair_count(count), sizeof(double));
    self->excess = gp_resize(self->excess, count, sizeof(double));
    self->factor = gp_resize(self->factor, count * count, sizeof(double));
    self->next = gp_resize(self->next, count, sizeof(double));
    self->slack_change = gp_resize(self->slack_change, count, sizeof(double));
    for (size_t i = self->coupled_count; i < count; i++) {
        const gp_market_row *row = &market->rows[i];
        self->excess[i] =
            gp_dot(row->usage, market->intercept_kw + row->slot * market->column_count,
                   market->column_count);
        for (size_t j = 0; j <= i; j++)
            self->coupling[gp_slot_pair(i, j)] = coupling_of(market, row, &market->rows[j]);
        pulse(market);
    }
    self->coupled_count = count;
}

static bool factorise(clearing *self)
{
    const gp_market *market = self->market;
    const size_t count = market->row_count;

    for (size_t i = 0; i < count; i++) {
        double *line = self->factor + i * count;
        memcpy(line, self->coupling + gp_slot_pair(i, 0), (i + 1) * sizeof(double));
        line[i] += RIDGE * line[i] + market->rows[i].slack_kw / market->rows[i].multiplier;
    }
    for (size_t first = 0; first < count; first += ROWS_PER_PULSE) {
        pulse(market);
        if (!gp_cholesky_factor_rows(self->factor, count, first, ROWS_PER_PULSE))
            return false;
    }
    return true;
}

/* Returns whether the step was a full one, or the last that can be taken. */
static bool newton_step(clearing *self)
{
    gp_market *market = self->market;
    const size_t count = market->row_count;
    double primal_step = 1, dual_step = 1;

    couple_new_rows(self);
    if (count == 0 || !factorise(self))
        return true;
    for (size_t i = 0; i < count; i++) {
        const gp_market_row *row = &market->rows[i];
        self->next[i] = self->excess[i] - row->bound_kw + row->slack_kw +
                        market->barrier / row->multiplier +
                        RIDGE * self->coupling[gp_slot_pair(i, i)] * row->multiplier;
    }
    gp_cholesky_solve(self->factor, count, self->next);
    for (size_t i = 0; i < count; i++) {
        const gp_market_row *row = &market->rows[i];
        self->slack_change[i] = (market->barrier - row->slack_kw * self->next[i]) / row->multiplier;
        primal_step = gp_interior_step(primal_step, row->slack_kw, self->slack_change[i]);
        dual_step = gp_interior_step(dual_step, row->multiplier, self->next[i] - row->multiplier);
    }
    for (size_t i = 0; i < count; i++) {
        gp_market_row *row = &market->rows[i];
        row->slack_kw += primal_step * self->slack_change[i];
        row->multiplier += dual_step * (self->next[i] - row->multiplier);
    }
    return primal_step == 1 && dual_step == 1;
}

static void expect_schedule(clearing *self, size_t slot)
{
    const gp_market *market = self->market;
    const size_t columns = market->column_count;
    double *restrict kw = self->expected_kw;

    memcpy(kw, market->intercept_kw + slot * columns, columns * sizeof(double));
    for (size_t other = 0; other < market->slot_count; other++) {
        const double *slope = slopes(market, slot, other), *price = market->price + other * columns;
        for (size_t c = 0; c < columns; c++)
            kw[c] -= slope[c] * price[c];
    }
}

static int worse_first(const void *a, const void *b)
{
    const candidate *first = a, *second = b;

    if (first->breach != second->breach)
        return first->breach > second->breach ? -1 : 1;
    return first->limit < second->limit ? -1 : 1;
}

/* Lists the broken limits without a row, but of voltages only the valleys and hilltops. */
static size_t list_candidates(clearing *self, size_t slot)
{
    const gp_outlook *outlook = self->market->outlook;
    const int *row_at = self->market->row_at + slot * outlook->limit_count;
    size_t count = 0;

    memset(self->is_shadowed, 0, outlook->limit_count * sizeof(bool));
    for (size_t i = 0; i < outlook->limit_count; i++) {
        const int above = outlook->upstream[i];
        if (outlook->room[i] < 0 && above >= 0)
            self->is_shadowed[outlook->room[i] < outlook->room[above] ? (size_t)above : i] = true;
    }
    for (size_t i = 0; i < outlook->limit_count; i++)
        if (outlook->room[i] < 0 && row_at[i] < 0 && !self->is_shadowed[i])
            self->candidates[count++] = (candidate){ i, -outlook->room[i] / outlook->tolerance[i] };
    qsort(self->candidates, count, sizeof(candidate), worse_first);
    return count;
}

/* Starts a row at the multiplier that would clear it if it were the only one. */
static void open_row(const clearing *self, gp_market_row *row)
{
    const gp_market *market = self->market;
    const double over_kw = -market->outlook->room[row->limit] / row->room_per_kw;
    const double give = coupling_of(market, row, row);
    const double root = sqrt(over_kw * over_kw + 4 * give * market->barrier);

    row->multiplier = give > 0 ? (over_kw + root) / (2 * give) : market->barrier / over_kw;
    row->slack_kw = market->barrier / row->multiplier;
}

/* Brings a slot's rows up to date with the expected schedule. Returns whether they already were. */
static bool look_at_slot(clearing *self, size_t slot, bool surveys, bool takes_usage)
{
    gp_market *market = self->market;
    size_t allowed = LEAST_ROWS_PER_LOOK;
    bool is_settled = true;

    expect_schedule(self, slot);
    (surveys ? gp_outlook_survey : gp_outlook_solve)(market->outlook, slot, self->expected_kw);
    for (size_t i = 0; i < market->row_count; i++) {
        gp_market_row *row = &market->rows[i];
        if (row->slot != slot)
            continue;
        if (takes_usage)
            gp_market_take_usage(market, row);
        const double shift_kw = fabs(gp_market_take_bound(market, row));
        is_settled &= !takes_usage && shift_kw <= HARMLESS_SHIFT * row->slack_kw;
        allowed++;
    }

    const size_t count = list_candidates(self, slot);
    for (size_t i = 0; i < count && allowed > 0 && market->row_count < MOST_ROWS; i++) {
        gp_market_row *row = gp_market_add_row(market, slot, self->candidates[i].limit);
        if (!row)
            continue;
        allowed--;
        open_row(self, row);

        is_settled = false;
    }
    return is_settled;
}

static void drop_idle_rows(gp_market *market)
{
    size_t kept = 0;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row row = market->rows[i];
        int *row_at = &market->row_at[row.slot * market->outlook->limit_count + row.limit];
        if (row.multiplier * coupling_of(market, &row, &row) < IDLE_EFFECT * row.slack_kw) {
            *row_at = -1;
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
    bool surveys = market->round % ROUNDS_BETWEEN_SURVEYS == 0;
    bool takes_usage = !gp_outlook_is_linear(market->outlook) &&
                       (market->round <= ROUNDS_WITH_FRESH_USAGE || market->wants_fresh_usage);

    market->has_fresh_usage = takes_usage;
    market->wants_fresh_usage = false;
    for (int step = 1; step <= MOST_STEPS; step++) {
        bool is_settled = newton_step(self);
        if (!is_settled && step % MOST_STEPS_BETWEEN_LOOKS != 0)
            continue;
        gp_market_set_prices(market);
        if (step == MOST_STEPS)
            break;
        for (size_t slot = 0; slot < market->slot_count; slot++)
            is_settled &= look_at_slot(self, slot, surveys, takes_usage);
        if (is_settled)
            break;
        if (takes_usage)
            self->coupled_count = 0;
        surveys = takes_usage = false;
    }
}

static void reprice(gp_market *market)
{
    clearing self = { .market = market,
                      .expected_kw = GP_NEW(double, market->column_count),
                      .candidates = GP_NEW(candidate, market->outlook->limit_count),
                      .is_shadowed = GP_NEW(bool, market->outlook->limit_count) };

    drop_idle_rows(market);
    clear(&self);
    free(self.coupling);
    free(self.excess);
    free(self.factor);
    free(self.next);
    free(self.slack_change);
    free(self.expected_kw);
    free(self.candidates);
    free(self.is_shadowed);
}

const gp_pricing gp_bid_clearing = { .needs_curves = true, .looseness = 1, .reprice = reprice };
