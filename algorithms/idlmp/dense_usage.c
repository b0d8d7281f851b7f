/* Usages on any feeder: each row is a gradient of the AC power flow, and matrices are dense. */
#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"
#include "common/math/cholesky.h"
#include "common/math/quad.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { ROWS_PER_PULSE = 32 };

typedef struct {
    const gp_market *market;
    double *coupling; /* A S A', indexed like a pair of slots */
    double *factor;
    double *response_kw; /* by slot and column */
} usages;

static void *create(const gp_market *market)
{
    usages *self = GP_NEW(usages, 1);

    self->market = market;
    self->response_kw = GP_NEW(double, market->slot_count * market->column_count);
    return self;
}

static void destroy(void *state)
{
    usages *self = state;

    free(self->coupling);
    free(self->factor);
    free(self->response_kw);
    free(self);
}

static void take(void *state, gp_market_row *row, double least_room_per_kw)
{
    const gp_market *market = ((const usages *)state)->market;

    if (!row->usage)
        row->usage = GP_NEW(double, market->column_count);
    gp_headroom_usage(market->headroom, row->limit, row->usage);
    row->room_per_kw = least_room_per_kw;
    for (size_t c = 0; c < market->column_count; c++)
        if (gp_position_covers(market->headroom->given.columns[c], row->slot))
            row->room_per_kw = gp_max(row->room_per_kw, fabs(row->usage[c]));
    for (size_t c = 0; c < market->column_count; c++)
        row->usage[c] /= row->room_per_kw;
}

static void find_use(void *state, size_t slot, const double *kw, double *use_kw)
{
    const gp_market *market = ((const usages *)state)->market;

    for (size_t i = 0; i < market->row_count; i++)
        if (market->rows[i].slot == slot)
            use_kw[i] = gp_quad_dot(market->rows[i].usage, kw, market->column_count);
}

/* How many kW a unit of the row's multiplier takes off each column in a slot. */
static void find_response(const gp_market *market, const gp_market_row *row, size_t slot,
                          double *kw)
{
    memset(kw, 0, market->column_count * sizeof(double));
    gp_quad_add_all_products(kw, row->usage, gp_market_slopes(market, row->slot, slot),
                             market->column_count);
}

static void find_give(void *state, size_t slot, double *give)
{
    const usages *self = state;
    const gp_market *market = self->market;

    for (size_t i = 0; i < market->row_count; i++) {
        if (market->rows[i].slot != slot)
            continue;
        find_response(market, &market->rows[i], slot, self->response_kw);
        give[i] = gp_quad_dot(market->rows[i].usage, self->response_kw, market->column_count);
    }
}

static void add_prices(void *state, size_t slot, double *price)
{
    const gp_market *market = ((const usages *)state)->market;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        if (row->slot == slot && row->multiplier > 0)
            gp_quad_accumulate(price, row->multiplier, row->usage, market->column_count);
    }
}

static void pulse(const gp_market *market)
{
    market->headroom->given.pulse(market->headroom->given.context);
}

static void couple_rows(usages *self, size_t first)
{
    const gp_market *market = self->market;
    const size_t count = market->row_count, columns = market->column_count;

    self->coupling = gp_resize(self->coupling, gp_slot_pair_count(count), sizeof(double));
    self->factor = gp_resize(self->factor, count * count, sizeof(double));
    for (size_t i = first; i < count; i++) {
        for (size_t slot = 0; slot < market->slot_count; slot++)
            if (market->slot_row_count[slot] > 0)
                find_response(market, &market->rows[i], slot, self->response_kw + slot * columns);
        for (size_t j = 0; j <= i; j++) {
            const gp_market_row *other = &market->rows[j];
            self->coupling[gp_slot_pair(i, j)] =
                gp_quad_dot(other->usage, self->response_kw + other->slot * columns, columns);
        }
        pulse(market);
    }
}

static bool factorise(void *state, size_t unchanged_count, const double *diagonal)
{
    usages *self = state;
    const size_t count = self->market->row_count;

    if (unchanged_count < count)
        couple_rows(self, unchanged_count);
    for (size_t i = 0; i < count; i++) {
        double *line = self->factor + i * count;
        memcpy(line, self->coupling + gp_slot_pair(i, 0), (i + 1) * sizeof(double));
        line[i] += diagonal[i];
    }
    for (size_t first = 0; first < count; first += ROWS_PER_PULSE) {
        pulse(self->market);
        if (!gp_cholesky_factor_rows(self->factor, count, first, ROWS_PER_PULSE))
            return false;
    }
    return true;
}

static void solve(void *state, double *vector)
{
    const usages *self = state;
    gp_cholesky_solve(self->factor, self->market->row_count, vector);
}

const gp_usage_form gp_dense_usage = { .create = create,
                                       .destroy = destroy,
                                       .take = take,
                                       .find_use = find_use,
                                       .find_give = find_give,
                                       .add_prices = add_prices,
                                       .factorise = factorise,
                                       .solve = solve };
