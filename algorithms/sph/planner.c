/* When to plan, and for whom: from the schedule table to a problem, and from its solution back to
 * courses. */
#include "algorithms/sph/arrivals.h"
#include "algorithms/sph/correction.h"
#include "algorithms/sph/load_factor.h"
#include "algorithms/sph/margin.h"
#include "algorithms/sph/particles.h"
#include "algorithms/sph/refine.h"
#include "algorithms/sph/sph.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"
#include "common/protocol/clock.h"
#include "common/protocol/course.h"

#include <math.h>
#include <stdlib.h>

/* Up to this many steps ahead, each is a slot. Far beyond it, slots grow to keep their number. */
enum { MOST_SINGLE_STEPS = 300, MOST_SLOTS = 2000 };
/* A problem with at most this many powers is cheap enough to solve in full at every change. */
enum { SMALL_PROBLEM = 4000 };
/* In one with more than this many, a few cars are corrected in every step, which alone is reason to
 * solve it only after several intervals. */
enum { LARGE_PROBLEM = 20000, CORRECTED_INTERVALS = 4 };
enum { NODES_PER_NEW_CAR = 10 };
/* Bookings come into the plan between one and two of these before they arrive. */
static const double WINDOW_S = 86400;
static const double NEGLIGIBLE_KWH = 1e-6;

typedef struct {
    const gp_planner_inputs *inputs;
    bool uses_particles, refines, catches_up, is_online;
    double step_s, step_hours, slot_s, interval_s;
    uint64_t seed;
    gp_margins margins;

    gp_arrivals *arrivals;
    gp_problem problem;
    gp_drops *drops;
    gp_drop_map *map;
    gp_correction *correction;
    bool was_corrected; /* in the step before */
    size_t *
        entry_of; /* per car, for those that are in the schedule table; expected ones follow them */
    size_t booked_count, power_count;
    double replanned_s;      /* when all were last planned together */
    bool is_stale;           /* something has changed since */
    uint32_t *short_devices; /* those already reported as not fitting their stay */
    size_t short_count;
} planner;

static void *create(const gp_planner_inputs *inputs)
{
    const Gp__Brief *brief = inputs->model->brief;
    const Gp__Settings *settings = brief->settings;
    planner *self = GP_NEW(planner, 1);

    self->inputs = inputs;
    const bool is_both = gp_setting_is(settings, "control.sph.variant", "both");
    self->uses_particles = is_both || gp_setting_is(settings, "control.sph.variant", "paper");
    self->refines = is_both || gp_setting_is(settings, "control.sph.variant", "refined");
    self->catches_up = gp_setting_is(settings, "control.sph.missed", "catch-up");
    self->step_s = brief->clock->step_s;
    self->step_hours = self->step_s / GP_SECONDS_PER_HOUR;
    self->slot_s = gp_setting_number(settings, "control.sph.slot");
    self->interval_s = gp_setting_number(settings, "control.sph.replan_interval");
    self->is_online = gp_setting_on(settings, "control.sph.online");
    self->arrivals =
        gp_arrivals_new(brief, self->refines && self->is_online
                                   ? gp_setting_number(settings, "control.sph.anticipation")
                                   : 0);
    self->seed = (uint64_t)gp_setting_number(settings, "seed");
    self->margins = gp_margins_of(brief);
    self->replanned_s = -INFINITY;
    self->problem = (gp_problem){ .flow = inputs->model->flow,
                                  .kvar_per_kw = inputs->model->kvar_per_kw,
                                  .points = brief->points,
                                  .model = inputs->model,
                                  .post = inputs->hub->post,
                                  .step_s = self->step_s };
    self->drops = gp_drops_new(&self->problem);
    self->map = gp_drop_map_new(self->drops);
    self->correction = gp_correction_new(inputs);
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        if (brief->peers[peer]->n_generation_fallback_kw > 0)
            self->problem.schedules = inputs->schedules;
    return self;
}

static void destroy(void *context)
{
    planner *self = context;
    gp_arrivals_free(&self->arrivals);
    gp_drop_map_free(&self->map);
    gp_drops_free(&self->drops);
    gp_correction_free(&self->correction);
    free(self->entry_of);
    free(self->short_devices);
    free(self);
}

static uint32_t present_step(const planner *self)
{
    return gp_post_step(self->inputs->hub->post);
}

static bool is_due(const planner *self, const gp_scheduled_device *entry, double within_s)
{
    return entry->needed_kwh > 0 && entry->device->max_kw > 0 &&
           (entry->first_step - present_step(self)) * self->step_s < within_s;
}

static double room_kwh(const planner *self, const gp_scheduled_device *entry)
{
    return entry->device->max_kw * self->step_hours * (entry->end_step - entry->first_step);
}

/* Whether it has no course, or one that no longer gives it what it can take. */
static bool is_unserved(const planner *self, const gp_scheduled_device *entry)
{
    if (!entry->course)
        return true;
    const double planned_kwh =
        self->step_hours * gp_course_kw_steps(entry->course, entry->first_step, entry->end_step);
    return planned_kwh < gp_min(entry->needed_kwh, room_kwh(self, entry)) - NEGLIGIBLE_KWH;
}

static void report_shortfall(planner *self, const gp_scheduled_device *entry)
{
    const gp_hub *hub = self->inputs->hub;
    const double fits_kwh = room_kwh(self, entry);

    if (entry->needed_kwh < fits_kwh + 1e-3)
        return;
    for (size_t i = 0; i < self->short_count; i++)
        if (self->short_devices[i] == entry->number)
            return;
    *GP_APPEND(self->short_devices, self->short_count) = entry->number;
    gp_journal_event(hub->journal, hub->brief->peers[entry->socket]->name, "shortfall",
                     "%s needs %.3f kWh, but only %.3f kWh fit at %g kW before %s",
                     entry->device->id, entry->needed_kwh, fits_kwh, entry->device->max_kw,
                     gp_clock_label(hub->brief->clock, entry->end_step * self->step_s).text);
}

static uint32_t choose_slot_steps(const planner *self)
{
    const gp_schedule_table *schedules = self->inputs->schedules;
    double steps = 0;

    for (size_t i = 0; i < gp_schedule_table_count(schedules); i++)
        if (is_due(self, gp_schedule_table_entry(schedules, i), 2 * WINDOW_S))
            steps =
                gp_max(steps, gp_schedule_table_entry(schedules, i)->end_step - present_step(self));
    if (steps <= MOST_SINGLE_STEPS)
        return 1;
    const double wanted = gp_clip(round(self->slot_s / self->step_s), 1, steps);
    return (uint32_t)(wanted * ceil(steps / wanted / MOST_SLOTS));
}

static void take_course(const planner *self, const Gp__Course *course, gp_car *car)
{
    for (size_t i = 0; i < car->slot_count; i++) {
        const size_t slot = car->first_slot + i;
        const uint32_t end_step = gp_problem_slot_step(&self->problem, slot + 1);
        const double kw_steps =
            gp_course_kw_steps(course, gp_problem_slot_step(&self->problem, slot),
                               end_step < car->end_step ? end_step : car->end_step);
        car->kw[i] = gp_min(kw_steps * self->step_hours / car->hours[i], car->max_kw);
    }
}

/* The paper's schedule C: what was missed is added onto the next slots, at the mean rate. */
static void catch_up(gp_car *car)
{
    const double planned_kwh = gp_dot(car->kw, car->hours, car->slot_count);
    const double extra_kw = planned_kwh / gp_sum(car->hours, car->slot_count);
    double owed_kwh = car->energy_kwh - planned_kwh;

    for (size_t i = 0; i < car->slot_count && owed_kwh > 0; i++) {
        const double kw =
            gp_min(car->kw[i] + gp_min(extra_kw, owed_kwh / car->hours[i]), car->max_kw);
        owed_kwh -= (kw - car->kw[i]) * car->hours[i];
        car->kw[i] = kw;
    }
}

static void add_booked_cars(planner *self)
{
    const gp_schedule_table *schedules = self->inputs->schedules;

    self->entry_of = gp_resize(self->entry_of, gp_schedule_table_count(schedules), sizeof(size_t));
    self->booked_count = 0;
    for (size_t i = 0; i < gp_schedule_table_count(schedules); i++) {
        const gp_scheduled_device *entry = gp_schedule_table_entry(schedules, i);
        if (!is_due(self, entry, 2 * WINDOW_S))
            continue;
        gp_car *car = gp_problem_add(&self->problem, gp_margin_car(&self->margins, entry));
        self->entry_of[self->booked_count++] = i;
        report_shortfall(self, entry);
        if (entry->course)
            take_course(self, entry->course, car);
        if (entry->course && self->catches_up)
            catch_up(car);
        gp_car_restore_energy(car);
    }
}

/* A plan gets the full effort if many of its cars are new. Online, where arrivals soon overtake
 * a plan, they must also be many for the feeder's size. */
static gp_refine_effort effort_for(const planner *self, size_t new_count)
{
    const size_t node_count = gp_feeder_node_count(gp_flow_feeder(self->problem.flow));
    const bool is_soon_outdated =
        self->is_online && (self->problem.car_count > self->booked_count ||
                            NODES_PER_NEW_CAR * new_count < node_count);

    return 4 * new_count <= self->booked_count || is_soon_outdated ? GP_REFINE_BRIEFLY
                                                                   : GP_REFINE_FULLY;
}

static void solve(planner *self, gp_refine_effort effort)
{
    gp_problem *problem = &self->problem;
    gp_random random = gp_random_new(gp_hash_mix(self->seed, present_step(self)), "sph");

    if (self->uses_particles)
        gp_settle_particles(problem, &random);
    if (!self->uses_particles && !self->refines)
        gp_maximise_load_factor(problem);
    if (self->refines)
        gp_refine(problem, self->drops, self->map, effort);
    for (size_t i = 0; i < problem->car_count && !self->refines; i++)
        if (!problem->cars[i].is_fixed && problem->cars[i].min_kw > 0)
            gp_car_gather(&problem->cars[i], NULL);
}

/* A power that is still below the minimum is raised to it, and the car is full a little early. */
static void set_course(planner *self, size_t number)
{
    const gp_problem *problem = &self->problem;
    gp_car *car = &problem->cars[number];
    const uint32_t step = gp_problem_slot_step(problem, car->first_slot);

    for (size_t i = 0; i < car->slot_count; i++)
        if (car->kw[i] > 0)
            car->kw[i] = gp_clip(car->kw[i], car->min_kw, car->max_kw);
    gp_schedule_table_set_course(self->inputs->schedules, self->entry_of[number],
                                 (gp_slots){ .first_step = step - step % problem->slot_steps,
                                             .slot_steps = problem->slot_steps,
                                             .kw = car->kw,
                                             .slot_count = car->slot_count });
}

/* A newcomer that can afford to waits for the next plan, with a course that serves if none comes.
 */
static void defer(const planner *self, gp_car *car)
{
    const double next_plan_s = self->replanned_s + self->interval_s;
    double *slope = GP_NEW(double, car->slot_count), later_hours = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        slope[i] =
            gp_problem_slot_step(&self->problem, car->first_slot + i) * self->step_s >= next_plan_s;
        later_hours += slope[i] * car->hours[i];
    }
    if (later_hours * car->max_kw >= car->energy_kwh)
        gp_car_fill(car, car->kw, slope, 0, car->kw);
    free(slope);
}

/* Makes do without the feeder's model, for those who need a new course and are not being planned.
 */
static void patch_courses(planner *self)
{
    for (size_t i = 0; i < self->booked_count; i++) {
        const gp_scheduled_device *entry =
            gp_schedule_table_entry(self->inputs->schedules, self->entry_of[i]);
        gp_car *car = &self->problem.cars[i];

        if (!car->is_fixed || !is_unserved(self, entry))
            continue;
        if (!entry->course)
            defer(self, car);
        if (car->min_kw > 0)
            gp_car_gather(car, NULL);
        set_course(self, i);
    }
}

static void replan(planner *self, bool is_time_for_all)
{
    gp_problem *problem = &self->problem;
    size_t new_count = 0, free_count = 0;

    problem->first_step = present_step(self);
    problem->slot_steps = choose_slot_steps(self);
    add_booked_cars(self);
    self->power_count = gp_problem_power_count(problem);
    const bool is_small = self->power_count <= SMALL_PROBLEM;
    const bool may_solve = is_time_for_all || is_small || self->catches_up;
    for (size_t i = 0; i < self->booked_count; i++) {
        const bool is_new =
            !gp_schedule_table_entry(self->inputs->schedules, self->entry_of[i])->course;
        problem->cars[i].is_fixed = !may_solve || (self->catches_up && !is_new);
        new_count += is_new;
        free_count += !problem->cars[i].is_fixed;
    }
    patch_courses(self);
    if (free_count > 0) {
        gp_arrivals_expect(self->arrivals, problem);
        solve(self, effort_for(self, new_count));
        self->replanned_s = problem->first_step * self->step_s;
    }
    for (size_t i = 0; i < self->booked_count; i++)
        if (!problem->cars[i].is_fixed)
            set_course(self, i);

    /* Room that was kept for cars that do not come must be given back. */
    self->is_stale = !self->catches_up && (!may_solve || problem->car_count > self->booked_count);
    gp_problem_clear(problem);
}

static void plan(void *context)
{
    planner *self = context;
    const gp_schedule_table *schedules = self->inputs->schedules;
    const bool is_only_corrected = self->was_corrected && !gp_schedule_table_has_changed(schedules);
    const double interval_s = is_only_corrected && self->power_count > LARGE_PROBLEM
                                  ? CORRECTED_INTERVALS * self->interval_s
                                  : self->interval_s;
    const bool is_time_for_all =
        present_step(self) * self->step_s >= self->replanned_s + interval_s;
    bool must_plan = gp_schedule_table_has_changed(schedules) || self->was_corrected ||
                     (self->is_stale && is_time_for_all);

    for (size_t i = 0; i < gp_schedule_table_count(schedules) && !must_plan; i++)
        must_plan = !gp_schedule_table_entry(schedules, i)->course &&
                    is_due(self, gp_schedule_table_entry(schedules, i), WINDOW_S);
    gp_arrivals_note(self->arrivals, schedules, present_step(self));
    gp_correction_begin_step(self->correction);
    if (must_plan)
        replan(self, is_time_for_all);
    self->was_corrected = gp_correction_apply(self->correction);
}

const gp_planner gp_sph_planner = { .create = create, .destroy = destroy, .plan = plan };
