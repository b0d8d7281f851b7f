#include "algorithms/sph/refine.h"

#include "algorithms/sph/descent.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { FEW_FLOWS = 4 };

/* A descent that is cut into this many stages. */
typedef struct {
    gp_stage whole;
    int stage_count;
} programme;

static const struct {
    programme free, gathered; /* first with any power allowed, and then with min_kw */
    /* With more powers to choose than this, there are fewer rounds, down to that share. */
    double many_powers, least_share;
} PROGRAMMES[] = {
    [GP_REFINE_BRIEFLY] = { { { 16, 256, 50 }, 1 }, { { 64, 256, 15 }, 1 }, 50000, 0.6 },
    [GP_REFINE_FULLY] = { { { 16, 1024, 1500 }, 6 }, { { 64, 1024, 400 }, 1 }, 10000, 0.15 },
};
/* Below this share of its rounds, a descent has half the stages, since each must build up its
 * momentum anew. */
static const double FEW_ROUNDS_SHARE = 0.4;

typedef struct {
    gp_problem *problem;
    gp_drops *drops;
    gp_drop_map *map;
    bool spares_flows;
    double rounds_share;

    double *low_kw; /* per car: once it is gathered, the least in its slots that are on; else 0 */
    double best_j, **best_kw; /* per car */
    gp_arena memory;
} refiner;

static void copy_schedules(refiner *self, bool to_best)
{
    for (size_t i = 0; i < self->problem->car_count; i++) {
        gp_car *car = &self->problem->cars[i];
        memcpy(to_best ? self->best_kw[i] : car->kw, to_best ? car->kw : self->best_kw[i],
               car->slot_count * sizeof(double));
    }
}

/* The AC power flow, not the smoothed linear model, has the last word. */
static void keep_if_best(refiner *self)
{
    if (!self->spares_flows && gp_drops_measure(self->drops) < self->best_j) {
        self->best_j = self->drops->j;
        copy_schedules(self, true);
    }
}

static void run(refiner *self, programme plan)
{
    const int count =
        self->rounds_share < FEW_ROUNDS_SHARE ? (plan.stage_count + 1) / 2 : plan.stage_count;
    const double growth = pow(plan.whole.last_sharpness / plan.whole.first_sharpness, 1.0 / count);
    gp_stage stage = { .last_sharpness = plan.whole.first_sharpness,
                       .rounds = (int)(self->rounds_share * plan.whole.rounds / count) };

    for (int i = 0; i < count; i++) {
        stage.first_sharpness = stage.last_sharpness;
        stage.last_sharpness *= growth;
        gp_drop_map_update(self->map);
        gp_descend(self->problem, self->drops, self->map, stage, self->low_kw);
        keep_if_best(self);
    }
}

static void consider(refiner *self, void (*charge)(gp_car *car))
{
    for (size_t i = 0; i < self->problem->car_count; i++)
        if (!self->problem->cars[i].is_fixed)
            charge(&self->problem->cars[i]);
    keep_if_best(self);
}

static int compare_ranks(const void *a, const void *b, void *context)
{
    const refiner *self = context;
    const size_t first = *(const size_t *)a, second = *(const size_t *)b;
    const int *node = self->drops->point_node;
    const size_t first_rank = gp_drop_map_rank(self->map, node[self->problem->cars[first].point]);
    const size_t second_rank = gp_drop_map_rank(self->map, node[self->problem->cars[second].point]);

    if (first_rank != second_rank)
        return first_rank < second_rank ? -1 : 1;
    return first < second ? -1 : 1;
}

/* Each car makes up for what its neighbours before it gained or lost in each slot, so the flow in
 * every branch stays near what it was. Returns whether any car has a least power. */
static bool gather_cars(refiner *self)
{
    const gp_problem *problem = self->problem;
    size_t *order = GP_ARENA_NEW(&self->memory, size_t, problem->car_count), count = 0;
    double *owed_kw = GP_ARENA_NEW(&self->memory, double, problem->slot_count);

    for (size_t i = 0; i < problem->car_count; i++)
        if (!problem->cars[i].is_fixed && problem->cars[i].min_kw > 0)
            order[count++] = i;
    qsort_r(order, count, sizeof *order, compare_ranks, self);
    for (size_t i = 0; i < count; i++) {
        gp_car *car = &problem->cars[order[i]];
        self->low_kw[order[i]] = gp_car_gather(car, owed_kw + car->first_slot);
    }
    return count > 0;
}

void gp_refine(gp_problem *problem, gp_drops *drops, gp_drop_map *map, gp_refine_effort effort)
{
    refiner self = { .problem = problem, .drops = drops, .map = map, .best_j = INFINITY };
    const bool is_full = effort == GP_REFINE_FULLY;

    self.spares_flows = !is_full && gp_drops_are_costly(drops);
    self.rounds_share =
        gp_clip(PROGRAMMES[effort].many_powers / (double)gp_problem_power_count(problem),
                PROGRAMMES[effort].least_share, 1);
    self.low_kw = GP_ARENA_NEW(&self.memory, double, problem->car_count);
    self.best_kw = GP_ARENA_NEW(&self.memory, double *, problem->car_count);
    for (size_t i = 0; i < problem->car_count; i++)
        self.best_kw[i] = gp_arena_copy(&self.memory, problem->cars[i].kw,
                                        problem->cars[i].slot_count, sizeof(double));
    gp_drops_begin_plan(drops);
    if (self.spares_flows)
        gp_drops_measure_some(drops, FEW_FLOWS);
    keep_if_best(&self);
    run(&self, PROGRAMMES[effort].free);
    if (gather_cars(&self)) {
        self.best_j = INFINITY;
        keep_if_best(&self);
        run(&self, PROGRAMMES[effort].gathered);
    } else if (is_full) {
        consider(&self, gp_car_charge_evenly);
        consider(&self, gp_car_charge_on_arrival);
    }
    if (!self.spares_flows)
        copy_schedules(&self, false);
    gp_arena_free(&self.memory);
}
