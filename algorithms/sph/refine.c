/* One car at a time takes the Newton step on the smoothed J (cost.h) that keeps its energy, which
 * is a water-filling. The smoothing is sharpened in stages, each around a fresh AC power flow. */
#include "algorithms/sph/refine.h"

#include "algorithms/sph/cost.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_TRIES = 8 };
static const double LEAST_CURVATURE_SHARE = 1e-4;
static const double STILL_KW = 1e-6;

typedef struct {
    int squarings; /* M is 2 to this power, plus 1; 0 ends a list of stages */
    int sweeps;
} stage;

enum { MOST_STAGES = 10 };
/* For each effort: the stages with any power allowed, and then those with min_kw. */
static const struct {
    stage free[MOST_STAGES], gathered[MOST_STAGES];
} PROGRAMMES[] = {
    [GP_REFINE_BRIEFLY] = { { { 4, 1 }, { 5, 1 }, { 7, 1 } }, { { 6, 1 }, { 7, 1 } } },
    [GP_REFINE_FULLY] = { { { 3, 1 }, { 4, 2 }, { 5, 2 }, { 6, 2 }, { 7, 2 }, { 8, 2 } },
                          { { 5, 2 }, { 6, 1 }, { 7, 2 }, { 8, 1 } } },
    [GP_REFINE_THOROUGHLY] = { { { 3, 2 },
                                 { 4, 2 },
                                 { 5, 3 },
                                 { 6, 3 },
                                 { 7, 3 },
                                 { 7, 3 },
                                 { 8, 3 },
                                 { 8, 3 } },
                               { { 5, 2 }, { 6, 2 }, { 7, 2 }, { 8, 2 } } },
};

typedef struct {
    gp_problem *problem;
    gp_drops *drops;
    gp_smoothing smoothing;

    gp_slot_cost *states, **now, **trial; /* the last two per slot, pointing into the first */
    size_t *order;                        /* the cars that may change, farthest first */
    size_t free_count;
    double *low_kw; /* per car: once it is gathered, the least in its slots that are on; else 0 */
    double *centre_kw, *slope, *wanted_kw; /* per slot */
    double best_j, **best_kw;              /* per car */
    gp_arena memory;
} refiner;

static const float *sensitivities(const refiner *self, const gp_car *car)
{
    return self->drops->pu_per_kw + car->point * self->drops->row_count;
}

/* Fills wanted_kw. False if the car's power makes no difference to J. */
static bool find_newton_step(refiner *self, const gp_car *car, double low_kw)
{
    double *gradient = self->centre_kw,
           *curvature = self->slope; /* each is turned into the other */
    double largest = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        gradient[i] = curvature[i] = 0;
        if (low_kw == 0 || car->kw[i] > 0)
            gp_slot_cost_slopes(&self->smoothing, self->now[car->first_slot + i],
                                sensitivities(self, car), &gradient[i], &curvature[i]);
        largest = gp_max(largest, curvature[i]);
    }
    if (!isnormal(largest * LEAST_CURVATURE_SHARE))
        return false;
    for (size_t i = 0; i < car->slot_count; i++) {
        const double firmness = gp_max(curvature[i], largest * LEAST_CURVATURE_SHARE);
        self->centre_kw[i] = car->kw[i] - gradient[i] / firmness;
        self->slope[i] = low_kw == 0 || car->kw[i] > 0 ? car->hours[i] * largest / firmness : 0;
    }
    gp_car_fill(car, self->centre_kw, self->slope, low_kw, self->wanted_kw);

    /* Where the cost is all but linear, the level may be too fine for a double to hold. */
    const double kwh = gp_dot(self->wanted_kw, car->hours, car->slot_count);
    return fabs(kwh - car->energy_kwh) <= 1e-10 * car->energy_kwh;
}

/* What the cost would gain if the car took wanted_kw. Leaves the slots that change in `trial`. */
static double try_wanted(refiner *self, const gp_car *car)
{
    double rise = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        const size_t slot = car->first_slot + i;
        if (self->wanted_kw[i] == car->kw[i])
            continue;
        gp_slot_cost_shift(&self->smoothing, self->now[slot]->drop_pu, sensitivities(self, car),
                           self->wanted_kw[i] - car->kw[i], self->trial[slot]);
        rise += self->trial[slot]->cost - self->now[slot]->cost;
    }
    return rise;
}

static void take_wanted(refiner *self, gp_car *car)
{
    for (size_t i = 0; i < car->slot_count; i++) {
        const size_t slot = car->first_slot + i;
        if (self->wanted_kw[i] == car->kw[i])
            continue;
        gp_slot_cost *spare = self->now[slot];
        self->now[slot] = self->trial[slot];
        self->trial[slot] = spare;
        car->kw[i] = self->wanted_kw[i];
    }
}

static void improve(refiner *self, gp_car *car, double low_kw)
{
    if (!find_newton_step(self, car, low_kw))
        return;
    for (int tries = 0; tries < MOST_TRIES; tries++) {
        double move_kw = 0;
        for (size_t i = 0; i < car->slot_count; i++)
            move_kw = gp_max(move_kw, fabs(self->wanted_kw[i] - car->kw[i]));
        if (move_kw < STILL_KW)
            return;
        if (try_wanted(self, car) < 0) {
            take_wanted(self, car);
            return;
        }
        for (size_t i = 0; i < car->slot_count; i++)
            self->wanted_kw[i] = (self->wanted_kw[i] + car->kw[i]) / 2;
    }
}

static double gather(refiner *self, gp_car *car)
{
    gp_car gathered = *car;

    gathered.kw = memcpy(self->wanted_kw, car->kw, car->slot_count * sizeof(double));
    const double low_kw = gp_car_gather(&gathered, self->problem->min_kw);
    try_wanted(self, car);
    take_wanted(self, car);
    return low_kw;
}

static void begin_stage(refiner *self, int squarings)
{
    gp_drops *drops = self->drops;

    gp_drops_linearise(drops);
    self->smoothing = gp_smoothing_new(squarings, drops->row_count);
    for (size_t slot = 0; slot < self->problem->slot_count; slot++)
        gp_slot_cost_shift(&self->smoothing, drops->drop_pu + slot * drops->row_count,
                           drops->pu_per_kw, 0, self->now[slot]);
}

static void copy_schedules(refiner *self, bool to_best)
{
    for (size_t i = 0; i < self->free_count; i++) {
        gp_car *car = &self->problem->cars[self->order[i]];
        double *best_kw = self->best_kw[self->order[i]];
        memcpy(to_best ? best_kw : car->kw, to_best ? car->kw : best_kw,
               car->slot_count * sizeof(double));
    }
}

/* The AC power flow, not the smoothed linear model, has the last word. */
static void keep_if_best(refiner *self)
{
    if (gp_drops_measure(self->drops) < self->best_j) {
        self->best_j = self->drops->j;
        copy_schedules(self, true);
    }
}

/* With `gathers`, each car is gathered just after its first step, so that the cars that follow make
 * up for it. The drops must be those of the present schedules. */
static void run_stages(refiner *self, const stage *stages, bool gathers)
{
    for (const stage *next = stages; next->squarings > 0; next++) {
        begin_stage(self, next->squarings);
        for (int sweep = 0; sweep < next->sweeps; sweep++) {
            for (size_t i = 0; i < self->free_count; i++) {
                const size_t number = self->order[i];
                improve(self, &self->problem->cars[number], self->low_kw[number]);
                if (gathers && next == stages && sweep == 0)
                    self->low_kw[number] = gather(self, &self->problem->cars[number]);
                gp_post_keep_alive(self->problem->post);
            }
        }
        keep_if_best(self);
    }
}

static void consider(refiner *self, void (*charge)(gp_car *car))
{
    for (size_t i = 0; i < self->free_count; i++)
        charge(&self->problem->cars[self->order[i]]);
    keep_if_best(self);
}

static int compare_distances(const void *a, const void *b, void *distances)
{
    const size_t first = *(const size_t *)a, second = *(const size_t *)b;
    const double *distance = distances;

    if (distance[first] != distance[second])
        return distance[first] > distance[second] ? -1 : 1;
    return first < second ? -1 : 1;
}

static void order_cars(refiner *self)
{
    const gp_problem *problem = self->problem;
    double *of_bus = gp_problem_distances(problem), *of_car = GP_NEW(double, problem->car_count);

    for (size_t number = 0; number < problem->car_count; number++) {
        const gp_car *car = &problem->cars[number];
        if (car->is_fixed)
            continue;
        of_car[number] = of_bus[problem->points[car->point]->bus];
        self->order[self->free_count++] = number;
        self->best_kw[number] =
            gp_arena_copy(&self->memory, car->kw, car->slot_count, sizeof(double));
    }
    qsort_r(self->order, self->free_count, sizeof(size_t), compare_distances, of_car);
    free(of_bus);
    free(of_car);
}

static void set_up(refiner *self, gp_problem *problem)
{
    const size_t slots = problem->slot_count;
    gp_arena *memory = &self->memory;

    *self = (refiner){ .problem = problem, .drops = gp_drops_new(problem) };
    self->states = GP_ARENA_NEW(memory, gp_slot_cost, 2 * slots);
    self->now = GP_ARENA_NEW(memory, gp_slot_cost *, slots);
    self->trial = GP_ARENA_NEW(memory, gp_slot_cost *, slots);
    for (size_t i = 0; i < 2 * slots; i++)
        self->states[i] = (gp_slot_cost){
            .steps =
                gp_problem_slot_step(problem, i / 2 + 1) - gp_problem_slot_step(problem, i / 2),
            .drop_pu = GP_ARENA_NEW(memory, float, self->drops->most_rows),
            .lean = GP_ARENA_NEW(memory, float, self->drops->most_rows),
        };
    for (size_t slot = 0; slot < slots; slot++) {
        self->now[slot] = &self->states[2 * slot];
        self->trial[slot] = &self->states[2 * slot + 1];
    }
    self->order = GP_ARENA_NEW(memory, size_t, problem->car_count);
    self->low_kw = GP_ARENA_NEW(memory, double, problem->car_count);
    self->best_kw = GP_ARENA_NEW(memory, double *, problem->car_count);
    self->centre_kw = GP_ARENA_NEW(memory, double, slots);
    self->slope = GP_ARENA_NEW(memory, double, slots);
    self->wanted_kw = GP_ARENA_NEW(memory, double, slots);
    order_cars(self);
}

void gp_refine(gp_problem *problem, gp_effort effort)
{
    refiner self;

    set_up(&self, problem);
    self.best_j = gp_drops_measure(self.drops);
    run_stages(&self, PROGRAMMES[effort].free, false);
    if (problem->min_kw > 0) {
        self.best_j = INFINITY;
        run_stages(&self, PROGRAMMES[effort].gathered, true);
    } else if (effort >= GP_REFINE_FULLY) {
        consider(&self, gp_car_charge_evenly);
        consider(&self, gp_car_charge_on_arrival);
    }
    copy_schedules(&self, false);
    gp_drops_free(&self.drops);
    gp_arena_free(&self.memory);
}
