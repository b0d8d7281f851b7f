/* In each round a car moves its power in each slot by
 *
 *     stride * (its own price - the slot's price) / the larger of the two,
 *
 * within its bounds. Its own price is the one that keeps its energy. So only ratios of prices
 * count, and a car near the source settles as quickly as one at the far end. The strides are such
 * that if all cars moved by theirs, no drop would move by more than a few soft maximum's widths. */
#include "algorithms/sph/descent.h"

#include "algorithms/sph/cost.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_PRICE_TRIES = 30 };
static const float ENERGY_TOLERANCE = 2e-5F, LEAST_PRICE = 1e-28F;
/* Strides may be this much longer than the cautious ones, since cars at a bound do not move. */
static const float BOLDNESS = 1.5F;
static const float MOST_MOMENTUM = 0.97F;
/* A car counts a slot as this much dearer for each `size_kw` that it draws there. That costs J next
 * to nothing, and keeps cars from crowding into slots that are only just cheaper. */
static const float EVENNESS = 0.01F;

/* Four of a car's slots. Those outside its stay have no hours, and bounds of 0. */
typedef struct {
    gp_lanes kw, ahead_kw; /* the latter is where its momentum would carry it */
    gp_lanes hours, low_kw, high_kw;
} block;

typedef struct {
    gp_car *car;
    size_t first, count; /* of its vectors within a row */
    size_t at;           /* of the first in its point's row */
    block *blocks;
    float size_kw; /* its stride is in proportion to this */
    float price;   /* per kWh */
} mover;

typedef struct {
    gp_cost *cost;
    mover *movers;
    size_t mover_count;
    gp_lanes *reach_pu, *stride, *centre_kw, *kw_per_price; /* one row each */
    gp_arena memory;
} descent;

static void add_mover(descent *self, gp_car *car, size_t row, double low_kw)
{
    mover *it = &self->movers[self->mover_count++];

    it->car = car;
    it->first = car->first_slot / GP_LANES;
    it->count = gp_lanes_for(car->first_slot + car->slot_count) - it->first;
    it->at = row * self->cost->width + it->first;
    it->blocks = GP_ARENA_NEW(&self->memory, block, it->count);
    it->size_kw = (float)sqrt(car->max_kw * car->energy_kwh / gp_sum(car->hours, car->slot_count));
    for (size_t i = 0; i < car->slot_count; i++) {
        const size_t slot = car->first_slot % GP_LANES + i, lane = slot % GP_LANES;
        const bool is_on = low_kw == 0 || car->kw[i] > 0;
        block *slots = &it->blocks[slot / GP_LANES];

        slots->kw[lane] = slots->ahead_kw[lane] = (float)car->kw[i];
        slots->hours[lane] = (float)car->hours[i];
        slots->low_kw[lane] = is_on ? (float)low_kw : 0;
        slots->high_kw[lane] = is_on ? (float)car->max_kw : 0;
    }
}

/* Single precision leaves its energy a little off, which the nearest schedule makes good. */
static void write_back(const mover *it, double low_kw)
{
    gp_car *car = it->car;
    double *slope = GP_NEW(double, car->slot_count), on_hours = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        const size_t slot = car->first_slot % GP_LANES + i;
        car->kw[i] = it->blocks[slot / GP_LANES].kw[slot % GP_LANES];
        slope[i] = car->kw[i] > 0;
        on_hours += slope[i] * car->hours[i];
    }
    if (low_kw == 0 && on_hours * car->max_kw < car->energy_kwh)
        gp_car_restore_energy(car);
    else
        gp_car_fill(car, car->kw, slope, low_kw, car->kw);
    free(slope);
}

static void find_reach(descent *self)
{
    gp_cost_clear(self->cost);
    for (const mover *it = self->movers; it < self->movers + self->mover_count; it++)
        for (size_t i = 0; i < it->count; i++)
            self->cost->kw[it->at + i] +=
                gp_lanes_where(it->blocks[i].high_kw > 0, gp_lanes_of(it->size_kw));
    gp_cost_find_reach(self->cost, self->reach_pu);
}

/* Energy rises with the car's price in straight pieces, and the last round's price is near. */
static float find_own_price(const descent *self, const mover *it, float most_kwh_per_price)
{
    const float energy_kwh = (float)it->car->energy_kwh;
    float price = it->price, too_low = -INFINITY, too_high = INFINITY, leap = 1;

    for (int tries = 0; tries < MOST_PRICE_TRIES; tries++) {
        gp_lanes kwh = { 0 }, kwh_per_price = { 0 };
        for (size_t i = 0; i < it->count; i++) {
            const block *slots = &it->blocks[i];
            const gp_lanes free_kw = self->centre_kw[i] + price * self->kw_per_price[i];
            const gp_lanes kw = gp_lanes_min(gp_lanes_max(free_kw, slots->low_kw), slots->high_kw);
            kwh += kw * slots->hours;
            kwh_per_price += gp_lanes_where(kw == free_kw, self->kw_per_price[i] * slots->hours);
        }
        const float excess_kwh = gp_lanes_sum(kwh) - energy_kwh,
                    slope = gp_lanes_sum(kwh_per_price);
        if (fabsf(excess_kwh) <= ENERGY_TOLERANCE * energy_kwh)
            break;
        *(excess_kwh < 0 ? &too_low : &too_high) = price;
        leap *= 4;
        price -= excess_kwh / (slope > 0 ? slope : most_kwh_per_price / leap);
        if (!(price > too_low && price < too_high))
            price = isinf(too_low)    ? too_high
                    : isinf(too_high) ? too_low
                                      : (too_low + too_high) / 2;
    }
    return price;
}

static float mean_price(const descent *self, const mover *it)
{
    gp_lanes sum = { 0 };

    for (size_t i = 0; i < it->count; i++)
        sum += self->cost->gross_price[it->at + i] * it->blocks[i].kw;
    return gp_lanes_sum(sum) / (float)it->car->energy_kwh;
}

/* Also adds its power to the next round's. */
static void move(descent *self, mover *it, float momentum)
{
    const gp_lanes *price = self->cost->price + it->at, *gross = self->cost->gross_price + it->at;
    const gp_lanes *stride = self->stride + it->first;
    gp_lanes *point_kw = self->cost->kw + it->at, most_kwh_per_price = { 0 };

    const float evenness = EVENNESS / it->size_kw;
    if (it->price == 0)
        it->price = mean_price(self, it);
    for (size_t i = 0; i < it->count; i++) {
        const block *slots = &it->blocks[i];
        const gp_lanes larger = gp_lanes_max(gross[i], fabsf(it->price) * slots->hours);
        const gp_lanes step = it->size_kw * stride[i] / (larger + LEAST_PRICE);

        self->centre_kw[i] = slots->ahead_kw - step * (price[i] + gross[i] * slots->kw * evenness);
        self->kw_per_price[i] = step * slots->hours;
        most_kwh_per_price += self->kw_per_price[i] * slots->hours;
    }
    it->price = find_own_price(self, it, gp_lanes_sum(most_kwh_per_price));
    for (size_t i = 0; i < it->count; i++) {
        block *slots = &it->blocks[i];
        const gp_lanes free_kw = self->centre_kw[i] + it->price * self->kw_per_price[i];
        const gp_lanes kw = gp_lanes_min(gp_lanes_max(free_kw, slots->low_kw), slots->high_kw);

        slots->ahead_kw = kw + momentum * (kw - slots->kw);
        slots->kw = kw;
        point_kw[i] += slots->ahead_kw;
    }
}

static void run(descent *self, gp_stage stage, gp_post *post)
{
    gp_cost *cost = self->cost;
    const double growth = pow(stage.last_sharpness / stage.first_sharpness, 1.0 / stage.rounds);
    double sharpness = stage.first_sharpness;

    gp_cost_clear(cost);
    for (const mover *it = self->movers; it < self->movers + self->mover_count; it++)
        for (size_t i = 0; i < it->count; i++)
            cost->kw[it->at + i] += it->blocks[i].kw;
    for (int round = 0; round < stage.rounds; round++) {
        const float momentum = fminf(MOST_MOMENTUM, (float)(round + 1) / (float)(round + 4));

        sharpness *= growth;
        gp_cost_find_prices(cost, (float)sharpness);
        for (size_t i = 0; i < cost->width; i++)
            self->stride[i] =
                gp_lanes_min(BOLDNESS * cost->softness_pu[i] / self->reach_pu[i], gp_lanes_of(1));
        gp_cost_clear(cost);
        for (size_t i = 0; i < self->mover_count; i++)
            move(self, &self->movers[i], momentum);
        gp_post_keep_alive(post);
    }
}

void gp_descend(gp_problem *problem, const gp_drops *drops, const gp_drop_map *map, gp_stage stage,
                const double *low_kw)
{
    descent self = { .cost = gp_cost_new(drops, map) };
    const size_t width = self.cost->width;

    self.movers = GP_ARENA_NEW(&self.memory, mover, problem->car_count);
    self.reach_pu = GP_ARENA_NEW(&self.memory, gp_lanes, 4 * width);
    self.stride = self.reach_pu + width;
    self.centre_kw = self.stride + width;
    self.kw_per_price = self.centre_kw + width;
    for (size_t i = 0; i < problem->car_count; i++) {
        gp_car *car = &problem->cars[i];
        if (!car->is_fixed && car->energy_kwh > 0)
            add_mover(&self, car, (size_t)map->point_row[car->point], low_kw[i]);
    }
    find_reach(&self);
    run(&self, stage, problem->post);
    for (const mover *it = self.movers; it < self.movers + self.mover_count; it++)
        write_back(it, low_kw[it->car - problem->cars]);
    gp_cost_free(&self.cost);
    gp_arena_free(&self.memory);
}
