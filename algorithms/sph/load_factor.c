/* One car at a time fills the valleys that base load and the others leave, which ends at the lowest
 * peak. Pairs of cars then trade power, which leaves each slot's total as it is. */
#include "algorithms/sph/load_factor.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>

enum { LEAST_SWEEPS = 20, MOST_POWERS_FILLED = 5000000, TRADING_PARTNERS = 32 };
static const double STILL_KW = 1e-5;

/* Per slot. The caller frees. */
static double *total_load_kw(const gp_problem *problem)
{
    const gp_feeder *feeder = gp_flow_feeder(problem->flow);
    const size_t point_count = gp_flow_point_count(problem->flow);
    double *total_kw = GP_NEW(double, problem->slot_count);
    double *generated_kw = GP_NEW(double, point_count + gp_feeder_load_count(feeder));
    double *load_scale = generated_kw + point_count;

    for (size_t slot = 0; slot < problem->slot_count; slot++) {
        gp_problem_loads(problem, slot, load_scale);
        gp_problem_generation(problem, slot, generated_kw);
        total_kw[slot] = gp_feeder_total_kw(feeder, load_scale) - gp_sum(generated_kw, point_count);
    }
    for (const gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++)
        for (size_t i = 0; i < car->slot_count; i++)
            total_kw[car->first_slot + i] += car->kw[i];
    free(generated_kw);
    return total_kw;
}

/* Returns its largest change. `spare` has room for two values in each slot. */
static double fill_valleys(gp_car *car, double *total_kw, double *spare)
{
    double *kw = spare, *slope = spare + car->slot_count, largest_kw = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        kw[i] = car->kw[i] - total_kw[car->first_slot + i];
        slope[i] = 1;
    }
    gp_car_fill(car, kw, slope, 0, kw);
    for (size_t i = 0; i < car->slot_count; i++) {
        largest_kw = gp_max(largest_kw, fabs(kw[i] - car->kw[i]));
        total_kw[car->first_slot + i] += kw[i] - car->kw[i];
        car->kw[i] = kw[i];
    }
    return largest_kw;
}

/* The first takes over what the second draws early, and gives it as much of what it draws late. */
static void trade(gp_car *first, gp_car *second)
{
    const size_t a = first->first_slot, b = second->first_slot;
    size_t early = a > b ? a : b;
    size_t late =
        (size_t)gp_min((double)(a + first->slot_count), (double)(b + second->slot_count)) - 1;

    while (early < late) {
        const double early_hours = first->hours[early - a], late_hours = first->hours[late - a];
        const double early_kwh =
            early_hours * gp_min(second->kw[early - b], first->max_kw - first->kw[early - a]);
        const double late_kwh =
            late_hours * gp_min(first->kw[late - a], second->max_kw - second->kw[late - b]);
        const double kwh = gp_min(early_kwh, late_kwh);

        /* A slot that the two are not there for alike would change their energies. */
        if (early_kwh < STILL_KW || early_hours != second->hours[early - b]) {
            early++;
        } else if (late_kwh < STILL_KW || late_hours != second->hours[late - b]) {
            late--;
        } else {
            first->kw[early - a] += kwh / early_hours;
            second->kw[early - b] -= kwh / early_hours;
            first->kw[late - a] -= kwh / late_hours;
            second->kw[late - b] += kwh / late_hours;
        }
    }
}

static int compare_departures(const void *a, const void *b)
{
    const gp_car *first = *(gp_car *const *)a, *second = *(gp_car *const *)b;

    if (first->end_step != second->end_step)
        return first->end_step < second->end_step ? -1 : 1;
    return first < second ? -1 : 1;
}

void gp_maximise_load_factor(gp_problem *problem)
{
    const size_t most_sweeps = LEAST_SWEEPS + MOST_POWERS_FILLED / gp_problem_power_count(problem);
    double *total_kw = total_load_kw(problem), *spare = GP_NEW(double, 2 * problem->slot_count);
    gp_car **queue = GP_NEW(gp_car *, problem->car_count);
    size_t count = 0;

    for (size_t i = 0; i < problem->car_count; i++)
        if (!problem->cars[i].is_fixed)
            queue[count++] = &problem->cars[i];
    qsort(queue, count, sizeof(gp_car *), compare_departures);

    double largest_kw = INFINITY;
    for (size_t sweep = 0; sweep < most_sweeps && largest_kw > STILL_KW; sweep++) {
        largest_kw = 0;
        for (size_t i = 0; i < count; i++)
            largest_kw = gp_max(largest_kw, fill_valleys(queue[i], total_kw, spare));
        gp_post_keep_alive(problem->post);
    }
    for (size_t i = 0; i < count; i++)
        for (size_t later = i + 1; later < count && later <= i + TRADING_PARTNERS; later++)
            trade(queue[i], queue[later]);
    free(queue);
    free(spare);
    free(total_kw);
}
