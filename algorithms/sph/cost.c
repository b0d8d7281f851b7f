#include "algorithms/sph/cost.h"

#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

/* A slot that is all but idle is smoothed, and priced, as if it had these shares of the worst
 * slot's drop. */
static const float LEAST_SOFTNESS_SHARE = 0.25F, LEAST_LEVEL_SHARE = 0.05F, LEAST_DROP_PU = 1e-9F;
static const float LOWEST_PU = 0.5F; /* of a voltage that sensitivities are taken at */
/* Every peak keeps some weight, so that cars which matter to no worst drop still charge evenly. */
static const float LEAST_LOG_WEIGHT = -24;

typedef struct gp_cost_work {
    const gp_drop_map *map;
    size_t slot_count;
    size_t *peak_rows, peak_count;
    gp_lanes *gain;    /* per input: the sensitivity in each slot, over that at 1 pu */
    gp_lanes *rest_pu; /* per peak: its drop with no power from the free cars */
    gp_lanes *steps, *worst_pu, *per_softness, *weight_sum, *level_pu; /* one row each */
    gp_arena memory;
} work;

static gp_lanes *new_rows(gp_cost *self, size_t count)
{
    return GP_ARENA_NEW(&self->work->memory, gp_lanes, count * self->width);
}

static float *slots_of(const gp_cost *self, gp_lanes *rows, size_t row)
{
    return (float *)(rows + row * self->width);
}

static void clear_rows(const gp_cost *self, gp_lanes *rows)
{
    memset(rows, 0, self->work->map->terms.row_count * self->width * sizeof(gp_lanes));
}

static void apply_gain(const gp_cost *self, gp_lanes *rows)
{
    const gp_lanes *gain = self->work->gain;

    for (size_t i = 0, end = self->work->map->input_count * self->width; i < end; i++)
        rows[i] *= gain[i];
}

/* Leaves the drops in the rows of `kw`. */
static void find_drops(gp_cost *self, bool is_absolute)
{
    apply_gain(self, self->kw);
    gp_term_list_apply(&self->work->map->terms, is_absolute, self->width, self->kw);
}

/* A kW takes more current where the voltage is low, and so does all the load that it weakens. */
static void read_points(gp_cost *self, const gp_drops *drops)
{
    const work *w = self->work;
    const gp_problem *problem = drops->problem;
    const float source_pu = (float)gp_feeder_source_pu(gp_flow_feeder(problem->flow));
    const size_t point_count = gp_flow_point_count(problem->flow);

    for (size_t slot = 0; slot < drops->slot_count; slot++) {
        const gp_slot_drops *solved = &drops->slots[slot];
        const float lowest_pu = (float)gp_max(source_pu - solved->worst_pu, LOWEST_PU);

        slots_of(self, w->steps, 0)[slot] = (float)gp_problem_slot_length(problem, slot);
        for (size_t point = 0; point < point_count; point++) {
            const int row = w->map->point_row[point];
            if (row == GP_ROWLESS)
                continue;
            const float pu = source_pu - solved->drop_pu[drops->point_node[point]];
            slots_of(self, w->gain, row)[slot] =
                1 / (lowest_pu * (pu > lowest_pu ? pu : lowest_pu));
            slots_of(self, self->kw, row)[slot] = -(float)solved->point_kw[point];
        }
    }
    for (const gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++) {
        float *kw = slots_of(self, self->kw, w->map->point_row[car->point]);
        for (size_t i = 0; i < car->slot_count && car->is_fixed; i++)
            kw[car->first_slot + i] += (float)car->kw[i];
    }
}

/* Of the nodes that share a row, only the worst in each slot counts. */
static void read_peaks(gp_cost *self, const gp_drops *drops)
{
    work *w = self->work;
    const size_t node_count = gp_feeder_node_count(gp_flow_feeder(drops->problem->flow));
    size_t *number = GP_NEW(size_t, w->map->terms.row_count); /* of a row's peak, from 1 */

    w->peak_rows = GP_ARENA_NEW(&w->memory, size_t, node_count);
    w->rest_pu = new_rows(self, drops->peak_count);
    for (size_t node = 0; node < node_count; node++) {
        const int row = w->map->node_row[node];
        if (row == GP_ROWLESS)
            continue;
        const bool is_first = number[row] == 0;
        if (is_first) {
            w->peak_rows[w->peak_count++] = (size_t)row;
            number[row] = w->peak_count;
        }
        const float *moved_pu = slots_of(self, self->kw, row);
        float *rest_pu = slots_of(self, w->rest_pu, number[row] - 1);
        for (size_t slot = 0; slot < drops->slot_count; slot++) {
            const float pu = drops->slots[slot].drop_pu[node] + moved_pu[slot];
            rest_pu[slot] = is_first || pu > rest_pu[slot] ? pu : rest_pu[slot];
        }
    }
    free(number);
}

gp_cost *gp_cost_new(const gp_drops *drops, const gp_drop_map *map)
{
    gp_cost *self = GP_NEW(gp_cost, 1);
    work *w = self->work = GP_NEW(work, 1);

    w->map = map;
    w->slot_count = drops->slot_count;
    self->width = gp_lanes_for(drops->slot_count);
    self->kw = new_rows(self, map->terms.row_count);
    self->price = self->gross_price = new_rows(self, map->terms.row_count);
    if (map->terms.has_negative)
        self->gross_price = new_rows(self, map->terms.row_count);
    self->softness_pu = new_rows(self, 1);
    w->gain = new_rows(self, map->input_count);
    w->steps = new_rows(self, 1);
    w->worst_pu = new_rows(self, 1);
    w->per_softness = new_rows(self, 1);
    w->weight_sum = new_rows(self, 1);
    w->level_pu = new_rows(self, 1);
    read_points(self, drops);
    find_drops(self, false);
    read_peaks(self, drops);
    return self;
}

void gp_cost_free(gp_cost **cost)
{
    if (!*cost)
        return;
    gp_arena_free(&(*cost)->work->memory);
    free((*cost)->work);
    free(*cost);
    *cost = NULL;
}

void gp_cost_clear(gp_cost *cost)
{
    clear_rows(cost, cost->kw);
}

void gp_cost_find_reach(gp_cost *cost, gp_lanes *reach_pu)
{
    const work *w = cost->work;

    find_drops(cost, true);
    for (size_t i = 0; i < cost->width; i++)
        reach_pu[i] = gp_lanes_of(LEAST_DROP_PU);
    for (size_t peak = 0; peak < w->peak_count; peak++)
        for (size_t i = 0; i < cost->width; i++)
            reach_pu[i] = gp_lanes_max(reach_pu[i], cost->kw[w->peak_rows[peak] * cost->width + i]);
}

/* Completes the peaks' drops, and returns the worst of all slots. */
static float find_worst(gp_cost *self)
{
    const work *w = self->work;
    const size_t width = self->width;
    gp_lanes *restrict worst_pu = w->worst_pu;
    float highest_pu = LEAST_DROP_PU;

    for (size_t peak = 0; peak < w->peak_count; peak++) {
        gp_lanes *restrict drop_pu = self->kw + w->peak_rows[peak] * width;
        const gp_lanes *restrict rest_pu = w->rest_pu + peak * width;
        for (size_t i = 0; i < width; i++) {
            drop_pu[i] += rest_pu[i];
            worst_pu[i] = peak == 0 ? drop_pu[i] : gp_lanes_max(worst_pu[i], drop_pu[i]);
        }
    }
    for (size_t slot = 0; slot < w->slot_count; slot++)
        highest_pu = (float)gp_max(highest_pu, slots_of(self, worst_pu, 0)[slot]);
    return highest_pu;
}

/* Puts each peak's weight in its row of the prices. */
static void weigh_peaks(gp_cost *self)
{
    const work *w = self->work;
    const size_t width = self->width;
    const gp_lanes *restrict worst_pu = w->worst_pu, *restrict per_softness = w->per_softness;
    gp_lanes *restrict weight_sum = w->weight_sum, *restrict level_pu = w->level_pu;

    clear_rows(self, self->price);
    for (size_t i = 0; i < width; i++)
        weight_sum[i] = level_pu[i] = gp_lanes_of(0);
    for (size_t peak = 0; peak < w->peak_count; peak++) {
        const gp_lanes *restrict drop_pu = self->kw + w->peak_rows[peak] * width;
        gp_lanes *restrict weight = self->price + w->peak_rows[peak] * width;
        for (size_t i = 0; i < width; i++) {
            weight[i] = gp_lanes_exp2(gp_lanes_max((drop_pu[i] - worst_pu[i]) * per_softness[i],
                                                   gp_lanes_of(LEAST_LOG_WEIGHT)));
            weight_sum[i] += weight[i];
            level_pu[i] += weight[i] * drop_pu[i];
        }
    }
}

/* From the peaks' weights to the points' prices. */
static void spread_prices(const gp_cost *self, gp_lanes *rows, bool is_absolute,
                          const gp_lanes *restrict slot_price)
{
    const work *w = self->work;
    const size_t width = self->width;

    gp_term_list_apply_transposed(&w->map->terms, is_absolute, width, rows);
    for (size_t input = 0; input < w->map->input_count; input++) {
        gp_lanes *restrict price = rows + input * width;
        const gp_lanes *restrict gain = w->gain + input * width;
        for (size_t i = 0; i < width; i++)
            price[i] *= gain[i] * slot_price[i];
    }
}

void gp_cost_find_prices(gp_cost *cost, float sharpness)
{
    const work *w = cost->work;

    find_drops(cost, false);
    const float highest_pu = find_worst(cost);
    for (size_t i = 0; i < cost->width; i++) {
        cost->softness_pu[i] =
            gp_lanes_max(w->worst_pu[i], gp_lanes_of(LEAST_SOFTNESS_SHARE * highest_pu)) /
            sharpness;
        w->per_softness[i] = 1 / cost->softness_pu[i];
    }
    weigh_peaks(cost);

    gp_lanes *slot_price = w->level_pu;
    for (size_t i = 0; i < cost->width; i++) {
        const gp_lanes share = gp_lanes_max(w->level_pu[i] / (w->weight_sum[i] * highest_pu),
                                            gp_lanes_of(LEAST_LEVEL_SHARE));
        slot_price[i] = w->steps[i] * (share * share) * (share * share) * share / w->weight_sum[i];
    }
    if (cost->gross_price != cost->price) {
        memcpy(cost->gross_price, cost->price,
               w->map->terms.row_count * cost->width * sizeof(gp_lanes));
        spread_prices(cost, cost->gross_price, true, slot_price);
    }
    spread_prices(cost, cost->price, false, slot_price);
}
