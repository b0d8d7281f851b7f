/* Usages on a large unbalanced feeder: each row is an anchor in the radial model, scaled to what
 * the schedule really takes of its limit under AC. */
#include "agents/dso/radial_sweep.h"
#include "algorithms/idlmp/radial_elimination.h"
#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const gp_market *market;
    gp_radial_layout layout;
    gp_radial_sweep sweep;
    gp_arena memory;
    gp_radial_elimination *elimination;

    /* By bus and phase, at the headroom's solve of this number: the flows and drops that the
     * schedule makes, and the flow if each column that trades in the slot took 1 kW. */
    uint64_t solve_number;
    double *flow_kw, *drop_pu, *columns_beyond;
} usages;

static void *create(const gp_market *market)
{
    const gp_headroom *headroom = market->headroom;
    gp_model *model = headroom->given.model;
    const gp_radial *radial = gp_model_radial(model);
    const size_t k = radial->phase_count, size = radial->bus_count * k;
    usages *self = GP_NEW(usages, 1);
    gp_arena *arena = &self->memory;
    int *bus = GP_ARENA_NEW(arena, int, market->column_count);
    int *phase = GP_ARENA_NEW(arena, int, market->column_count);

    for (size_t c = 0; c < market->column_count; c++) {
        const uint32_t point = headroom->given.columns[c]->point;
        bus[c] = radial->position[model->brief->points[point]->bus];
        phase[c] = radial->point_phase[point];
    }
    self->market = market;
    self->sweep = (gp_radial_sweep){ .bus_count = radial->bus_count,
                                     .phase_count = k,
                                     .parent = radial->parent,
                                     .cell_count = market->column_count,
                                     .cell_bus = bus,
                                     .cell_phase = phase,
                                     .weight = GP_ARENA_NEW(arena, double, size *k),
                                     .path_weight = GP_ARENA_NEW(arena, double, size *k),
                                     .flow = GP_ARENA_NEW(arena, double, size),
                                     .drop = GP_ARENA_NEW(arena, double, size) };
    for (size_t at = 0; at < radial->bus_count; at++)
        gp_radial_add_weights(radial, at, NULL, headroom->kvar_per_kw,
                              self->sweep.weight + at * k * k);
    gp_sweep_sum_paths(&self->sweep);
    self->layout = (gp_radial_layout){ radial, self->sweep.weight, bus,
                                       phase,  market->slot_count, market->column_count };
    self->flow_kw = GP_ARENA_NEW(arena, double, size);
    self->drop_pu = GP_ARENA_NEW(arena, double, size);
    self->columns_beyond = GP_ARENA_NEW(arena, double, size);
    return self;
}

static void destroy(void *state)
{
    usages *self = state;

    gp_radial_elimination_free(&self->elimination);
    gp_arena_free(&self->memory);
    free(self);
}

static void follow_solve(usages *self, size_t slot)
{
    const gp_headroom *headroom = self->market->headroom;
    const size_t bytes = self->sweep.bus_count * self->sweep.phase_count * sizeof(double);

    if (self->solve_number == headroom->solve_count)
        return;
    self->solve_number = headroom->solve_count;
    gp_sweep_find_flows(&self->sweep, headroom->kw);
    gp_sweep_find_drops(&self->sweep);
    memcpy(self->flow_kw, self->sweep.flow, bytes);
    memcpy(self->drop_pu, self->sweep.drop, bytes);

    double *trades = GP_NEW(double, self->market->column_count);
    for (size_t c = 0; c < self->market->column_count; c++)
        trades[c] = gp_position_covers(headroom->given.columns[c], slot);
    gp_sweep_find_flows(&self->sweep, trades);
    memcpy(self->columns_beyond, self->sweep.flow, bytes);
    free(trades);
}

/* About the most that a kW of any one column moves the anchor's flow or drop. */
static double largest_effect(const usages *self, gp_limit_anchor anchor)
{
    const size_t k = self->sweep.phase_count;
    size_t bus = anchor.at / k;
    double largest = 0;

    if (!anchor.is_voltage)
        return gp_sum(self->columns_beyond + anchor.at, anchor.is_of_all_phases ? k : 1) > 0;
    for (;; bus = (size_t)self->sweep.parent[bus]) {
        for (size_t p = 0; p < k; p++)
            if (self->columns_beyond[bus * k + p] > 0)
                largest = gp_max(largest,
                                 fabs(self->sweep.path_weight[(bus * k + anchor.at % k) * k + p]));
        if (bus == 0 || self->columns_beyond[bus * k + anchor.at % k] > 0)
            return largest;
    }
}

static void take(void *state, gp_market_row *row, double least_room_per_kw)
{
    usages *self = state;
    const gp_headroom *headroom = self->market->headroom;
    const gp_limit *limit = &headroom->limits[row->limit];
    gp_limit_anchor anchor = gp_radial_anchor(self->layout.radial, headroom->given.model->flow,
                                              limit, headroom->kvar_per_kw);

    follow_solve(self, row->slot);
    anchor.sign *= gp_radial_gain(
        limit, gp_anchor_value(anchor, self->sweep.phase_count, self->flow_kw, self->drop_pu),
        gp_headroom_used_room(headroom, row->slot, row->limit));
    row->room_per_kw = gp_max(fabs(anchor.sign) * largest_effect(self, anchor), least_room_per_kw);
    anchor.sign /= row->room_per_kw;
    row->anchor = anchor;
}

static bool has_voltage_rows(const gp_market *market, size_t slot)
{
    for (size_t i = 0; i < market->row_count; i++)
        if (market->rows[i].slot == slot && market->rows[i].anchor.is_voltage)
            return true;
    return false;
}

static void read_rows(const usages *self, size_t slot, bool are_squares, double *per_row)
{
    const gp_radial_sweep *sweep = &self->sweep;

    for (size_t i = 0; i < self->market->row_count; i++) {
        const gp_market_row *row = &self->market->rows[i];
        if (row->slot == slot)
            per_row[i] =
                gp_anchor_value(row->anchor, sweep->phase_count, sweep->flow, sweep->drop) *
                (are_squares ? row->anchor.sign : 1);
    }
}

static void find_use(void *state, size_t slot, const double *kw, double *use_kw)
{
    usages *self = state;

    gp_sweep_find_flows(&self->sweep, kw);
    if (has_voltage_rows(self->market, slot))
        gp_sweep_find_drops(&self->sweep);
    read_rows(self, slot, false, use_kw);
}

static void find_give(void *state, size_t slot, double *give)
{
    usages *self = state;

    gp_sweep_find_flows(&self->sweep, gp_market_slopes(self->market, slot, slot));
    if (has_voltage_rows(self->market, slot))
        gp_sweep_find_squared_drops(&self->sweep);
    read_rows(self, slot, true, give);
}

static void add_prices(void *state, size_t slot, double *price)
{
    usages *self = state;
    const gp_market *market = self->market;

    gp_sweep_clear(&self->sweep);
    for (size_t i = 0; i < market->row_count; i++)
        if (market->rows[i].slot == slot)
            gp_sweep_add_multiplier(&self->sweep, market->rows[i].anchor,
                                    market->rows[i].multiplier);
    gp_sweep_find_prices(&self->sweep, has_voltage_rows(market, slot), price);
}

static bool factorise(void *state, size_t unchanged_count, const double *diagonal)
{
    usages *self = state;
    const gp_market *market = self->market;

    market->headroom->given.pulse(market->headroom->given.context);
    if (!self->elimination || unchanged_count < market->row_count) {
        gp_radial_elimination_free(&self->elimination);
        self->elimination =
            gp_radial_elimination_new(self->layout, market->rows, market->row_count, market->slope);
    }
    return gp_radial_elimination_factorise(self->elimination, diagonal);
}

static void solve(void *state, double *vector)
{
    gp_radial_elimination_solve(((const usages *)state)->elimination, vector);
}

const gp_usage_form gp_radial_usage = { .create = create,
                                        .destroy = destroy,
                                        .take = take,
                                        .find_use = find_use,
                                        .find_give = find_give,
                                        .add_prices = add_prices,
                                        .factorise = factorise,
                                        .solve = solve };
