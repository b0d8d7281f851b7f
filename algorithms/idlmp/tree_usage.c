/* Usages on a plain tree: each slot has a sensitivity, and each row is a linear form on it. */
#include "algorithms/idlmp/reduced_tree.h"
#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

/* Up to these sizes it is quicker to write the usages out, and to leave the products to the dense
 * form. A market that has once had more rows stays with the sweeps. */
enum { FEW_COLUMNS = 128, FEW_ROWS = 160 };

typedef struct {
    const gp_market *market;
    const gp_tree_order *tree;
    gp_arena memory, reduced_tree_memory;
    gp_sensitivity **sensitivities; /* per slot; NULL until it has had a row */
    int *tree_index;                /* this and the next are per column */
    gp_pq *power;
    void *dense; /* the state of that form, while it serves */
    gp_reduced_tree *reduced_tree;
    gp_elimination *elimination;

    /* Per place. */
    gp_change *changes, *extremes;
    gp_linear_form *forms;
    gp_spread *spreads;
    size_t slot_of_extremes;
} usages;

static void *create(const gp_market *market)
{
    const gp_headroom *headroom = market->headroom;
    const size_t bus_count = headroom->tree->bus_count;
    usages *self = GP_NEW(usages, 1);
    gp_arena *arena = &self->memory;

    self->market = market;
    self->tree = headroom->tree;
    self->sensitivities = GP_ARENA_NEW(arena, gp_sensitivity *, market->slot_count);
    self->tree_index = GP_ARENA_NEW(arena, int, market->column_count);
    self->power = GP_ARENA_NEW(arena, gp_pq, market->column_count);
    self->dense = market->column_count <= FEW_COLUMNS ? gp_dense_usage.create(market) : NULL;
    self->elimination = gp_elimination_new();
    self->changes = GP_ARENA_NEW(arena, gp_change, bus_count);
    self->extremes = GP_ARENA_NEW(arena, gp_change, bus_count);
    self->forms = GP_ARENA_NEW(arena, gp_linear_form, bus_count);
    self->spreads = GP_ARENA_NEW(arena, gp_spread, bus_count);
    for (size_t c = 0; c < market->column_count; c++) {
        self->tree_index[c] = self->tree->point_index[headroom->given.columns[c]->point];
        self->power[c] = gp_column_power(headroom->given.columns[c], headroom->kvar_per_kw);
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
    gp_arena_free(&self->reduced_tree_memory);
    gp_arena_free(&self->memory);
    free(self);
}

static void find_extremes(usages *self, size_t slot)
{
    memset(self->extremes, 0, self->tree->bus_count * sizeof(gp_change));
    for (size_t c = 0; c < self->market->column_count; c++) {
        gp_pq *largest = &self->extremes[self->tree_index[c]].demand;
        if (gp_position_covers(self->market->headroom->given.columns[c], slot) && largest->q == 0)
            *largest = self->power[c];
    }
    gp_sensitivity_find_extremes(self->sensitivities[slot], self->extremes);
    self->slot_of_extremes = slot;
}

static void begin_slot(void *state, size_t slot)
{
    usages *self = state;

    if (!self->sensitivities[slot])
        self->sensitivities[slot] = gp_sensitivity_new(self->tree, &self->memory);
    gp_headroom_linearise(self->market->headroom, slot, self->sensitivities[slot]);
    find_extremes(self, slot);
}

/* Adds how the sum of the linear forms moves with each column. */
static void trace_forms(const usages *self, size_t slot, double *per_kw)
{
    gp_sensitivity_trace(self->sensitivities[slot], self->forms);
    for (size_t c = 0; c < self->market->column_count; c++)
        per_kw[c] += gp_pq_dot(self->forms[self->tree_index[c]].per_demand, self->power[c]);
}

static void write_out(const usages *self, gp_market_row *row)
{
    free(row->usage);
    row->usage = GP_NEW(double, self->market->column_count);
    memset(self->forms, 0, self->tree->bus_count * sizeof(gp_linear_form));
    self->forms[row->tree_index] = row->form;
    trace_forms(self, row->slot, row->usage);
}

static void take(void *state, gp_market_row *row, double least_room_per_kw)
{
    usages *self = state;
    const gp_limit *limit = &self->market->headroom->limits[row->limit];
    const gp_sensitivity *sensitivity = self->sensitivities[row->slot];
    const gp_linear_form form =
        gp_sensitivity_limit_form(sensitivity, limit, self->market->headroom->source_power);

    if (self->slot_of_extremes != row->slot)
        find_extremes(self, row->slot);
    row->tree_index = gp_tree_order_index_of(self->tree, limit->quantity);
    row->room_per_kw = gp_max(
        gp_extreme_reading(sensitivity, self->extremes, row->tree_index, form), least_room_per_kw);
    row->form = (gp_linear_form){ gp_pq_times(1 / row->room_per_kw, form.per_demand),
                                  form.per_pu / row->room_per_kw };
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
    memset(self->changes, 0, self->tree->bus_count * sizeof(gp_change));
    for (size_t c = 0; c < market->column_count; c++) {
        gp_pq *demand = &self->changes[self->tree_index[c]].demand;
        *demand = gp_pq_add(*demand, kw[c], self->power[c]);
    }
    gp_sensitivity_respond(self->sensitivities[slot], self->changes);
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        if (row->slot == slot)
            use_kw[i] = gp_linear_form_value(row->form, self->changes[row->tree_index]);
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
    memset(self->spreads, 0, self->tree->bus_count * sizeof(gp_spread));
    for (size_t c = 0; c < market->column_count; c++)
        gp_spread_add(&self->spreads[self->tree_index[c]], slope[c], self->power[c]);
    gp_sensitivity_spread(self->sensitivities[slot], self->spreads);
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        if (row->slot == slot)
            give[i] = gp_spread_reading(self->sensitivities[slot], self->spreads, row->tree_index,
                                        row->form);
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
    memset(self->forms, 0, self->tree->bus_count * sizeof(gp_linear_form));
    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        gp_linear_form *sum = &self->forms[row->tree_index];
        if (row->slot != slot)
            continue;
        sum->per_demand = gp_pq_add(sum->per_demand, row->multiplier, row->form.per_demand);
        sum->per_pu += row->multiplier * row->form.per_pu;
    }
    trace_forms(self, slot, price);
}

static bool factorise(void *state, size_t unchanged_count, const double *diagonal)
{
    usages *self = state;
    const gp_market *market = self->market;
    const gp_headroom *headroom = market->headroom;

    if (self->dense)
        return gp_dense_usage.factorise(self->dense, unchanged_count, diagonal);
    if (!self->reduced_tree || unchanged_count < market->row_count) {
        const gp_reduced_tree_setup setup = { .tree = self->tree,
                                              .sensitivities = self->sensitivities,
                                              .columns = headroom->given.columns,
                                              .slot_count = market->slot_count,
                                              .column_count = market->column_count,
                                              .kvar_per_kw = headroom->kvar_per_kw,
                                              .pulse = headroom->given.pulse,
                                              .context = headroom->given.context };
        gp_arena_reset(&self->reduced_tree_memory);
        self->reduced_tree =
            gp_reduced_tree_new(setup, market->rows, market->row_count, &self->reduced_tree_memory);
    }
    return gp_reduced_tree_factorise(self->reduced_tree, market->slope, diagonal,
                                     self->elimination);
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
                                      .solve = solve };
