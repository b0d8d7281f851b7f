/* Usages on a plain tree: each slot has a tangent, and each row is a gauge on it. */
#include "algorithms/idlmp/skeleton.h"
#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

/* Up to these sizes it is quicker to write the usages out, and to leave the products to the dense
 * form. A market that has once had more rows stays with the sweeps. */
enum { FEW_COLUMNS = 128, FEW_ROWS = 160 };

typedef struct {
    const gp_market *market;
    const gp_layout *tree;
    gp_arena memory, skeleton_memory;
    gp_tangent **tangents; /* per slot; NULL until it has had a row */
    int *place;            /* this and the next are per column */
    gp_pq *power;
    void *dense; /* the state of that form, while it serves */
    gp_skeleton *skeleton;
    gp_elimination *elimination;

    /* Per place. */
    gp_change *changes, *extremes;
    gp_gauge *gauges;
    gp_spread *spreads;
    size_t slot_of_extremes;
} usages;

static void *create(const gp_market *market)
{
    const gp_outlook *outlook = market->outlook;
    const size_t place_count = outlook->tree->place_count;
    usages *self = GP_NEW(usages, 1);
    gp_arena *arena = &self->memory;

    self->market = market;
    self->tree = outlook->tree;
    self->tangents = GP_ARENA_NEW(arena, gp_tangent *, market->slot_count);
    self->place = GP_ARENA_NEW(arena, int, market->column_count);
    self->power = GP_ARENA_NEW(arena, gp_pq, market->column_count);
    self->dense = market->column_count <= FEW_COLUMNS ? gp_dense_usage.create(market) : NULL;
    self->elimination = gp_elimination_new();
    self->changes = GP_ARENA_NEW(arena, gp_change, place_count);
    self->extremes = GP_ARENA_NEW(arena, gp_change, place_count);
    self->gauges = GP_ARENA_NEW(arena, gp_gauge, place_count);
    self->spreads = GP_ARENA_NEW(arena, gp_spread, place_count);
    for (size_t c = 0; c < market->column_count; c++) {
        self->place[c] = self->tree->point_place[outlook->given.columns[c]->point];
        self->power[c] = gp_column_power(outlook->given.columns[c], outlook->kvar_per_kw);
    }
    return self;
}

static void leave_dense_form(usages *self)
{
    if (self->dense)
        gp_dense_usage.destroy(self->dense);
    self->dense = NULL;
}

static void destroy(void *state)
{
    usages *self = state;

    leave_dense_form(self);
    gp_elimination_free(&self->elimination);
    gp_arena_free(&self->skeleton_memory);
    gp_arena_free(&self->memory);
    free(self);
}

static void find_extremes(usages *self, size_t slot)
{
    memset(self->extremes, 0, self->tree->place_count * sizeof(gp_change));
    for (size_t c = 0; c < self->market->column_count; c++) {
        gp_pq *largest = &self->extremes[self->place[c]].demand;
        if (gp_position_covers(self->market->outlook->given.columns[c], slot) && largest->q == 0)
            *largest = self->power[c];
    }
    gp_tangent_find_extremes(self->tangents[slot], self->extremes);
    self->slot_of_extremes = slot;
}

static void begin_slot(void *state, size_t slot)
{
    usages *self = state;

    if (!self->tangents[slot])
        self->tangents[slot] = gp_tangent_new(self->tree, &self->memory);
    gp_outlook_take_tangent(self->market->outlook, slot, self->tangents[slot]);
    find_extremes(self, slot);
}

/* Adds how the sum of the gauges moves with each column. */
static void trace_gauges(const usages *self, size_t slot, double *per_kw)
{
    gp_tangent_trace(self->tangents[slot], self->gauges);
    for (size_t c = 0; c < self->market->column_count; c++)
        per_kw[c] += gp_pq_dot(self->gauges[self->place[c]].per_demand, self->power[c]);
}

static void write_out(const usages *self, gp_market_row *row)
{
    free(row->usage);
    row->usage = GP_NEW(double, self->market->column_count);
    memset(self->gauges, 0, self->tree->place_count * sizeof(gp_gauge));
    self->gauges[row->place] = row->gauge;
    trace_gauges(self, row->slot, row->usage);
}

static void take(void *state, gp_market_row *row, double least_room_per_kw)
{
    usages *self = state;
    const gp_limit *limit = &self->market->outlook->limits[row->limit];
    const gp_tangent *tangent = self->tangents[row->slot];
    const gp_gauge gauge = gp_tangent_gauge(tangent, limit, self->market->outlook->source_power);

    if (self->slot_of_extremes != row->slot)
        find_extremes(self, row->slot);
    row->place = gp_layout_place_of(self->tree, limit->quantity);
    row->room_per_kw =
        gp_max(gp_extreme_reading(tangent, self->extremes, row->place, gauge), least_room_per_kw);
    row->gauge = (gp_gauge){ gp_pq_times(1 / row->room_per_kw, gauge.per_demand),
                             gauge.per_pu / row->room_per_kw };
    if (self->market->row_count >= FEW_ROWS)
        leave_dense_form(self);
    if (self->dense)
        write_out(self, row);
}

static void find_use(void *state, size_t slot, const double *kw, double *use_kw)
{
    const usages *self = state;
    const gp_market *market = self->market;

    if (self->dense) {
        gp_dense_usage.find_use(self->dense, slot, kw, use_kw);
        return;
    }
    memset(self->changes, 0, self->tree->place_count * sizeof(gp_change));
    for (size_t c = 0; c < market->column_count; c++) {
        gp_pq *demand = &self->changes[self->place[c]].demand;
        *demand = gp_pq_add(*demand, kw[c], self->power[c]);
    }
    gp_tangent_respond(self->tangents[slot], self->changes);
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        if (row->slot == slot)
            use_kw[i] = gp_gauge_reading(row->gauge, self->changes[row->place]);
    }
}

static void find_give(void *state, size_t slot, double *give)
{
    const usages *self = state;
    const gp_market *market = self->market;
    const double *slope = gp_market_slopes(market, slot, slot);

    if (self->dense) {
        gp_dense_usage.find_give(self->dense, slot, give);
        return;
    }
    memset(self->spreads, 0, self->tree->place_count * sizeof(gp_spread));
    for (size_t c = 0; c < market->column_count; c++)
        gp_spread_add(&self->spreads[self->place[c]], slope[c], self->power[c]);
    gp_tangent_spread(self->tangents[slot], self->spreads);
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        if (row->slot == slot)
            give[i] =
                gp_spread_reading(self->tangents[slot], self->spreads, row->place, row->gauge);
    }
}

static void add_prices(void *state, size_t slot, double *price)
{
    const usages *self = state;
    const gp_market *market = self->market;

    if (self->dense) {
        gp_dense_usage.add_prices(self->dense, slot, price);
        return;
    }
    memset(self->gauges, 0, self->tree->place_count * sizeof(gp_gauge));
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        gp_gauge *sum = &self->gauges[row->place];
        if (row->slot != slot)
            continue;
        sum->per_demand = gp_pq_add(sum->per_demand, row->multiplier, row->gauge.per_demand);
        sum->per_pu += row->multiplier * row->gauge.per_pu;
    }
    trace_gauges(self, slot, price);
}

static bool factorise(void *state, size_t unchanged_count, const double *diagonal)
{
    usages *self = state;
    const gp_market *market = self->market;
    const gp_outlook *outlook = market->outlook;

    if (self->dense)
        return gp_dense_usage.factorise(self->dense, unchanged_count, diagonal);
    if (!self->skeleton || unchanged_count < market->row_count) {
        const gp_skeleton_setup setup = { .tree = self->tree,
                                          .tangents = self->tangents,
                                          .columns = outlook->given.columns,
                                          .slot_count = market->slot_count,
                                          .column_count = market->column_count,
                                          .kvar_per_kw = outlook->kvar_per_kw,
                                          .pulse = outlook->given.pulse,
                                          .context = outlook->given.context };
        gp_arena_reset(&self->skeleton_memory);
        self->skeleton =
            gp_skeleton_new(setup, market->rows, market->row_count, &self->skeleton_memory);
    }
    return gp_skeleton_factorise(self->skeleton, market->slope, diagonal, self->elimination);
}

static void solve(void *state, double *vector)
{
    const usages *self = state;

    if (self->dense)
        gp_dense_usage.solve(self->dense, vector);
    else
        gp_elimination_solve(self->elimination, vector);
}

const gp_usage_form gp_tree_usage = { .create = create,
                                      .destroy = destroy,
                                      .begin_slot = begin_slot,
                                      .take = take,
                                      .find_use = find_use,
                                      .find_give = find_give,
                                      .add_prices = add_prices,
                                      .factorise = factorise,
                                      .solve = solve,
                                      .most_rows = SIZE_MAX };
