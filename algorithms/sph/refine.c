/* J is a sum over slots of the worst drop to the sixth. With the worst of the drops D smoothed into
 * their M-norm, a slot costs
 *
 *     f = (sum of D^M)^(6/M).
 *
 * A kW more from one car raises each D by r. With S1 and S2 the means of r/D and of its square,
 * weighted by D^M, the slope and curvature of f are
 *
 *     G = 6 f S1,     C = 6 f ((M - 1) S2 - (M - 6) S1^2).
 *
 * One car at a time takes the Newton step that keeps its energy, which is a water-filling. M rises
 * in stages, each around a fresh AC power flow. It is always a power of two plus one, so that
 * D^(M-1) takes only squarings. */
#include "algorithms/sph/refine.h"

#include "algorithms/sph/drops.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_TRIES = 8 };
static const double LEAST_CURVATURE_SHARE = 1e-4;
static const double STILL_KW = 1e-6;
static const double NEGLIGIBLE_LOG_WEIGHT = -25;

typedef struct {
    int squarings; /* M is 2 to this power, plus 1; 0 ends a list of stages */
    int sweeps;
} stage;

static const stage FULL_STAGES[] = { { 3, 2 }, { 4, 2 }, { 5, 3 }, { 6, 3 }, { 7, 3 },
                                     { 7, 3 }, { 8, 3 }, { 8, 3 }, { 0 } };
static const stage BRIEF_STAGES[] = { { 4, 1 }, { 5, 1 }, { 7, 2 }, { 0 } };
static const stage GATHERED_STAGES[] = { { 5, 2 }, { 6, 2 }, { 7, 2 }, { 8, 2 }, { 0 } };
static const stage BRIEFLY_GATHERED_STAGES[] = { { 6, 1 }, { 7, 1 }, { 0 } };

/* One slot under the linear model. */
typedef struct {
    double drop_pu[GP_MOST_ROWS];
    double lean[GP_MOST_ROWS]; /* (D / worst)^(M-1) */
    double worst_pu, weight_sum, cost;
} slot_state;

typedef struct {
    gp_problem *problem;
    gp_drops *drops;
    int squarings;
    double exponent, least_share;

    slot_state *states, **now, **trial; /* the last two per slot, pointing into the first */
    size_t *order;                      /* the cars that may change, farthest first */
    size_t free_count;
    double *low_kw; /* per car: once it is gathered, the least in its slots that are on; else 0 */
    double *centre_kw, *slope, *wanted_kw; /* per slot */
    double best_j, **best_kw;              /* per car */
    gp_arena memory;
} refiner;

/* Fills `to` with the slot's state after `kw` more at a point with these sensitivities. */
static void shift(const refiner *self, size_t slot, const double *restrict drop_pu,
                  const double *restrict pu_per_kw, double kw, slot_state *restrict to)
{
    const size_t rows = self->drops->row_count;
    double worst[GP_ROW_BLOCK] = { 0 }, sum[GP_ROW_BLOCK] = { 0 };

    for (size_t block = 0; block < rows; block += GP_ROW_BLOCK) {
        for (size_t i = 0; i < GP_ROW_BLOCK; i++) {
            to->drop_pu[block + i] = drop_pu[block + i] + kw * pu_per_kw[block + i];
            worst[i] = gp_max(worst[i], to->drop_pu[block + i]);
        }
    }
    to->worst_pu = to->cost = 0;
    for (size_t i = 0; i < GP_ROW_BLOCK; i++)
        to->worst_pu = gp_max(to->worst_pu, worst[i]);
    if (to->worst_pu == 0)
        return;

    const double per_pu = 1 / to->worst_pu, least_share = self->least_share;
    for (size_t block = 0; block < rows; block += GP_ROW_BLOCK)
        for (size_t i = 0; i < GP_ROW_BLOCK; i++)
            to->lean[block + i] = gp_max(to->drop_pu[block + i] * per_pu, least_share);
    for (int squaring = 0; squaring < self->squarings; squaring++)
        for (size_t block = 0; block < rows; block += GP_ROW_BLOCK)
#pragma GCC unroll 8
            for (size_t i = 0; i < GP_ROW_BLOCK; i++)
                to->lean[block + i] *= to->lean[block + i];
    for (size_t block = 0; block < rows; block += GP_ROW_BLOCK)
#pragma GCC unroll 8
        for (size_t i = 0; i < GP_ROW_BLOCK; i++)
            sum[i] += to->lean[block + i] * to->drop_pu[block + i];

    const double cube = to->worst_pu * to->worst_pu * to->worst_pu;
    const uint32_t steps =
        gp_problem_slot_step(self->problem, slot + 1) - gp_problem_slot_step(self->problem, slot);
    to->weight_sum = gp_max(gp_sum(sum, GP_ROW_BLOCK) * per_pu, 1);
    to->cost = steps * cube * cube * pow(to->weight_sum, 6 / self->exponent);
}

/* In S2 one factor D is taken as the worst, which it nearly is wherever the weight counts. */
static void differentiate(const refiner *self, const slot_state *state, const double *pu_per_kw,
                          double *slope, double *curvature)
{
    double first[GP_ROW_BLOCK] = { 0 }, second[GP_ROW_BLOCK] = { 0 };

    *slope = *curvature = 0;
    if (state->cost == 0)
        return;
    for (size_t block = 0; block < self->drops->row_count; block += GP_ROW_BLOCK) {
#pragma GCC unroll 8
        for (size_t i = 0; i < GP_ROW_BLOCK; i++) {
            const double term = state->lean[block + i] * pu_per_kw[block + i];
            first[i] += term;
            second[i] += term * pu_per_kw[block + i];
        }
    }
    const double scale = 1 / (state->weight_sum * state->worst_pu);
    const double s1 = gp_sum(first, GP_ROW_BLOCK) * scale;
    const double s2 = gp_max(gp_sum(second, GP_ROW_BLOCK) * scale / state->worst_pu, s1 * s1);
    *slope = 6 * state->cost * s1;
    *curvature = 6 * state->cost * ((self->exponent - 1) * s2 - (self->exponent - 6) * s1 * s1);
}

static const double *sensitivities(const refiner *self, const gp_car *car)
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
            differentiate(self, self->now[car->first_slot + i], sensitivities(self, car),
                          &gradient[i], &curvature[i]);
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
        shift(self, slot, self->now[slot]->drop_pu, sensitivities(self, car),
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
        slot_state *spare = self->now[slot];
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
    self->squarings = squarings;
    self->exponent = (1 << squarings) + 1;
    self->least_share = exp(NEGLIGIBLE_LOG_WEIGHT / self->exponent);
    for (size_t slot = 0; slot < self->problem->slot_count; slot++)
        shift(self, slot, drops->drop_pu + slot * drops->row_count, drops->pu_per_kw, 0,
              self->now[slot]);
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
    self->states = GP_ARENA_NEW(memory, slot_state, 2 * slots);
    self->now = GP_ARENA_NEW(memory, slot_state *, slots);
    self->trial = GP_ARENA_NEW(memory, slot_state *, slots);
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
    const bool fully = effort == GP_REFINE_FULLY;
    refiner self;

    set_up(&self, problem);
    self.best_j = gp_drops_measure(self.drops);
    run_stages(&self, fully ? FULL_STAGES : BRIEF_STAGES, false);
    if (problem->min_kw > 0) {
        self.best_j = INFINITY;
        run_stages(&self, fully ? GATHERED_STAGES : BRIEFLY_GATHERED_STAGES, true);
    } else if (fully) {
        consider(&self, gp_car_charge_evenly);
        consider(&self, gp_car_charge_on_arrival);
    }
    copy_schedules(&self, false);
    gp_drops_free(&self.drops);
    gp_arena_free(&self.memory);
}
