#include "algorithms/sph/problem.h"

#include "agents/aggregator/flexibility.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_LEVEL_ROUNDS = 100 };
static const double ENERGY_TOLERANCE = 1e-13; /* relative */

uint32_t gp_problem_slot_step(const gp_problem *problem, size_t slot)
{
    if (slot == 0)
        return problem->first_step;
    return (problem->first_step / problem->slot_steps + (uint32_t)slot) * problem->slot_steps;
}

uint32_t gp_problem_slot_length(const gp_problem *problem, size_t slot)
{
    return gp_problem_slot_step(problem, slot + 1) - gp_problem_slot_step(problem, slot);
}

uint32_t gp_problem_middle_step(const gp_problem *problem, size_t slot)
{
    return gp_problem_slot_step(problem, slot) + (gp_problem_slot_length(problem, slot) - 1) / 2;
}

static size_t slot_of(const gp_problem *problem, uint32_t step)
{
    return step / problem->slot_steps - problem->first_step / problem->slot_steps;
}

gp_car *gp_problem_add(gp_problem *problem, gp_car car)
{
    const double step_hours = problem->step_s / GP_SECONDS_PER_HOUR;

    car.first_slot = slot_of(problem, car.first_step);
    car.slot_count = slot_of(problem, car.end_step - 1) + 1 - car.first_slot;
    car.hours = GP_ARENA_NEW(&problem->memory, double, car.slot_count);
    car.kw = GP_ARENA_NEW(&problem->memory, double, car.slot_count);
    for (size_t i = 0; i < car.slot_count; i++) {
        const size_t slot = car.first_slot + i;
        car.hours[i] = step_hours * (gp_min(gp_problem_slot_step(problem, slot + 1), car.end_step) -
                                     gp_max(gp_problem_slot_step(problem, slot), car.first_step));
    }
    car.energy_kwh = gp_min(car.energy_kwh, car.max_kw * gp_sum(car.hours, car.slot_count));
    if (problem->slot_count < car.first_slot + car.slot_count)
        problem->slot_count = car.first_slot + car.slot_count;

    gp_car *added = GP_APPEND(problem->cars, problem->car_count);
    *added = car;
    return added;
}

void gp_problem_clear(gp_problem *problem)
{
    free(problem->cars);
    gp_arena_free(&problem->memory);
    problem->cars = NULL;
    problem->car_count = problem->slot_count = 0;
}

size_t gp_problem_power_count(const gp_problem *problem)
{
    size_t count = 0;
    for (size_t i = 0; i < problem->car_count; i++)
        count += problem->cars[i].slot_count;
    return count;
}

void gp_problem_loads(const gp_problem *problem, size_t slot, double *load_scale)
{
    gp_model_loads_at(problem->model, gp_problem_middle_step(problem, slot) * problem->step_s,
                      load_scale);
}

void gp_problem_generation(const gp_problem *problem, size_t slot, double *generated_kw)
{
    memset(generated_kw, 0, gp_flow_point_count(problem->flow) * sizeof(double));
    for (size_t i = 0; problem->schedules && i < gp_schedule_table_count(problem->schedules); i++) {
        const gp_scheduled_device *entry = gp_schedule_table_entry(problem->schedules, i);
        if (gp_generates(entry->device->kind))
            generated_kw[entry->point] += gp_available_kw(
                entry->device, gp_problem_middle_step(problem, slot), problem->step_s);
    }
}

double *gp_problem_distances(const gp_problem *problem)
{
    const gp_feeder *feeder = gp_flow_feeder(problem->flow);
    const size_t count = gp_feeder_bus_count(feeder);
    double *r = GP_NEW(double, count), *x = GP_NEW(double, count);

    for (size_t i = 0; i < count; i++) {
        const int bus = gp_feeder_bus_order(feeder)[i];
        const gp_uplink uplink = gp_feeder_uplink(feeder, bus);
        if (uplink.parent_bus < 0)
            continue;
        r[bus] = r[uplink.parent_bus] + uplink.r_pu_per_kw;
        x[bus] = x[uplink.parent_bus] + uplink.x_pu_per_kvar;
    }
    for (size_t bus = 0; bus < count; bus++)
        r[bus] = hypot(r[bus], x[bus]);
    free(x);
    return r;
}

void gp_car_charge_evenly(gp_car *car)
{
    const double kw = car->energy_kwh / gp_sum(car->hours, car->slot_count);

    for (size_t i = 0; i < car->slot_count; i++)
        car->kw[i] = kw;
}

void gp_car_charge_on_arrival(gp_car *car)
{
    double left_kwh = car->energy_kwh;

    for (size_t i = 0; i < car->slot_count; i++) {
        car->kw[i] = gp_clip(left_kwh / car->hours[i], 0, car->max_kw);
        left_kwh -= car->max_kw * car->hours[i];
    }
}

/* Energy rises with the level in straight pieces, so Newton's method ends in a few rounds. Halving
 * a bracket takes over whenever it would leave it. */
void gp_car_fill(const gp_car *car, const double *centre_kw, const double *slope, double low_kw,
                 double *kw)
{
    double too_low = INFINITY, too_high = -INFINITY;

    for (size_t i = 0; i < car->slot_count; i++) {
        if (slope[i] > 0) {
            too_low = gp_min(too_low, (low_kw - centre_kw[i]) / slope[i]);
            too_high = gp_max(too_high, (car->max_kw - centre_kw[i]) / slope[i]);
        }
    }
    double level = (too_low + too_high) / 2;
    for (int round = 0; round < MOST_LEVEL_ROUNDS && too_low < too_high; round++) {
        double excess_kwh = -car->energy_kwh, kwh_per_level = 0;
        for (size_t i = 0; i < car->slot_count; i++) {
            const double free_kw = centre_kw[i] + level * slope[i];
            const double held_kw = gp_clip(free_kw, low_kw, car->max_kw);
            excess_kwh += slope[i] > 0 ? held_kw * car->hours[i] : 0;
            kwh_per_level += held_kw == free_kw ? slope[i] * car->hours[i] : 0;
        }
        if (fabs(excess_kwh) <= ENERGY_TOLERANCE * car->energy_kwh)
            break;
        *(excess_kwh < 0 ? &too_low : &too_high) = level;
        const double next = kwh_per_level > 0 ? level - excess_kwh / kwh_per_level : too_low;
        if (next == level && kwh_per_level > 0)
            break;
        level = next > too_low && next < too_high ? next : (too_low + too_high) / 2;
    }
    for (size_t i = 0; i < car->slot_count; i++)
        kw[i] = slope[i] > 0 ? gp_clip(centre_kw[i] + level * slope[i], low_kw, car->max_kw) : 0;
}

void gp_car_restore_energy(gp_car *car)
{
    double *slope = GP_NEW(double, car->slot_count);

    for (size_t i = 0; i < car->slot_count; i++)
        slope[i] = 1;
    gp_car_fill(car, car->kw, slope, 0, car->kw);
    free(slope);
}

static int compare_slots(const void *a, const void *b, void *powers)
{
    const size_t first = *(const size_t *)a, second = *(const size_t *)b;
    const double *kw = powers;

    if (kw[first] != kw[second])
        return kw[first] > kw[second] ? -1 : 1;
    return first < second ? -1 : 1;
}

/* Into 0 to 1, keeping the order. */
static double squeezed(double value)
{
    return (1 + value / (1 + fabs(value))) / 2;
}

double gp_car_gather(gp_car *car, double *owed_kw)
{
    size_t *order = GP_NEW(size_t, car->slot_count);
    double *slope = GP_NEW(double, 2 * car->slot_count), *height_kw = slope + car->slot_count;
    double wanted_hours = 0, kept_hours = 0;

    const double min_kw = gp_min(car->min_kw, car->max_kw);
    for (size_t i = 0; i < car->slot_count; i++) {
        order[i] = i;
        /* A slot that is off, or high enough as it is, keeps its place. */
        height_kw[i] = car->kw[i];
        if (owed_kw && car->kw[i] > 0 && car->kw[i] < min_kw)
            height_kw[i] = min_kw * squeezed((car->kw[i] + owed_kw[i]) / min_kw);
        wanted_hours += car->hours[i] * gp_min(car->kw[i] / min_kw, 1);
    }
    qsort_r(order, car->slot_count, sizeof *order, compare_slots, height_kw);
    for (size_t i = 0; i < car->slot_count; i++) {
        const double hours = car->hours[order[i]];
        const bool is_needed = kept_hours * car->max_kw < car->energy_kwh * (1 - ENERGY_TOLERANCE);
        const bool is_wanted = kept_hours + hours / 2 <= wanted_hours &&
                               (kept_hours + hours) * min_kw <= car->energy_kwh;
        if (!is_needed && !is_wanted)
            break;
        kept_hours += hours;
        slope[order[i]] = 1;
    }
    const double low_kw = kept_hours > 0 ? gp_min(min_kw, car->energy_kwh / kept_hours) : 0;
    for (size_t i = 0; i < car->slot_count && owed_kw; i++)
        owed_kw[i] += car->kw[i];
    gp_car_fill(car, car->kw, slope, low_kw, car->kw);
    for (size_t i = 0; i < car->slot_count && owed_kw; i++)
        owed_kw[i] -= car->kw[i];
    free(order);
    free(slope);
    return low_kw;
}
