#include "algorithms/sph/particles.h"

#include "algorithms/sph/fluid.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LEAST_PARTICLES = 1000, PARTICLES_PER_CAR = 16, STEPS = 2000, STEPS_PER_READING = 10 };
static const double LIGHTEST_MASS = 0.1;
static const double FLOOR_PRESSURE = 2; /* under the deepest fluid of the even schedule */
static const double FIRST_KICK = 0.15;
/* Without this gap, particles pile up at the container's ends and the end slots draw too much. */
static const double END_GAP = 0.4;

/* One car's particles, in order from left to right. */
typedef struct {
    gp_car *car;
    gp_particle *particles;
    size_t count;
    double mass;
    double left, right; /* its walls */
    double spacing;     /* the least between its particles, at which it draws max_kw */
} body;

typedef struct {
    gp_problem *problem;
    body *bodies;
    size_t body_count;
    gp_fluid fluid;
    double first_step, width_per_step;
    double unit_kwh;  /* in a particle of area 1 */
    double *bus_mass; /* per bus */
    double *pool_x;   /* scratch for hold_in, per particle */
    size_t *pool_size;
    gp_arena memory;
} tank;

static double x_of(const tank *self, double step)
{
    return (step - self->first_step) * self->width_per_step;
}

static double depth_of(const tank *self, double kw)
{
    return kw * self->problem->step_s / GP_SECONDS_PER_HOUR /
           (self->unit_kwh * self->width_per_step);
}

static bool flows(const gp_car *car)
{
    return !car->is_fixed && car->energy_kwh > 0;
}

static void measure_container(tank *self)
{
    const gp_problem *problem = self->problem;
    double end_step = 0, energy_kwh = 0;

    self->first_step = INFINITY;
    for (gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++) {
        if (!flows(car))
            continue;
        self->bodies[self->body_count++].car = car;
        self->first_step = gp_min(self->first_step, car->first_step);
        end_step = gp_max(end_step, car->end_step);
        energy_kwh += car->energy_kwh;
    }
    const double count = gp_max(LEAST_PARTICLES, PARTICLES_PER_CAR * (double)self->body_count);
    self->unit_kwh = energy_kwh / count;
    self->fluid.width = (size_t)sqrt(2 * count);
    self->width_per_step = (double)self->fluid.width / (end_step - self->first_step);
}

static double car_mass(const tank *self, const gp_car *car)
{
    return self->bus_mass[self->problem->points[car->point]->bus];
}

/* Mass grows with the impedance to the source, and is 1 for the mean kWh. */
static void weigh_buses(tank *self)
{
    const size_t buses = gp_feeder_bus_count(gp_flow_feeder(self->problem->flow));
    double farthest = 0, weight = 0, energy_kwh = 0;

    self->bus_mass = gp_problem_distances(self->problem);
    for (size_t i = 0; i < self->body_count; i++)
        farthest = gp_max(farthest, car_mass(self, self->bodies[i].car));
    for (size_t bus = 0; bus < buses; bus++)
        self->bus_mass[bus] =
            LIGHTEST_MASS +
            (farthest > 0 ? (1 - LIGHTEST_MASS) * self->bus_mass[bus] / farthest : 0);
    for (size_t i = 0; i < self->body_count; i++) {
        weight += car_mass(self, self->bodies[i].car) * self->bodies[i].car->energy_kwh;
        energy_kwh += self->bodies[i].car->energy_kwh;
    }
    for (size_t bus = 0; bus < buses; bus++)
        self->bus_mass[bus] *= energy_kwh / weight;
}

static void set_gravity(tank *self)
{
    double *weight_kw = GP_NEW(double, self->problem->slot_count);
    double heaviest_kw = 0;

    for (const body *b = self->bodies; b < self->bodies + self->body_count; b++) {
        const gp_car *car = b->car;
        const double even_kw = car->energy_kwh / gp_sum(car->hours, car->slot_count);
        for (size_t slot = car->first_slot; slot < car->first_slot + car->slot_count; slot++) {
            weight_kw[slot] += car_mass(self, car) * even_kw;
            heaviest_kw = gp_max(heaviest_kw, weight_kw[slot]);
        }
    }
    self->fluid.gravity = FLOOR_PRESSURE / depth_of(self, heaviest_kw);
    free(weight_kw);
}

/* Per slot: the base load and the fixed cars, each kW times its bus's mass. The caller frees. */
static double *weigh_bed(const tank *self)
{
    const gp_problem *problem = self->problem;
    const gp_feeder *feeder = gp_flow_feeder(problem->flow);
    double *weight_kw = GP_NEW(double, problem->slot_count);
    double *load_scale = GP_NEW(double, gp_feeder_load_count(feeder));

    for (size_t slot = 0; slot < problem->slot_count; slot++) {
        gp_problem_loads(problem, slot, load_scale);
        for (int i = 0; i < (int)gp_feeder_load_count(feeder); i++) {
            const gp_load load = gp_feeder_load(feeder, i);
            weight_kw[slot] += self->bus_mass[load.bus] * load.p_kw * load_scale[i];
        }
    }
    for (const gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++)
        for (size_t i = 0; i < car->slot_count && car->is_fixed; i++)
            weight_kw[car->first_slot + i] += car_mass(self, car) * car->kw[i];
    free(load_scale);
    return weight_kw;
}

/* The mean over one width around x, as far as that lies in the container. */
static double bed_depth(const tank *self, const double *weight_kw, double x)
{
    const double left = gp_max(x - 0.5, 0), right = gp_min(x + 0.5, (double)self->fluid.width);
    double sum_kw = 0;

    for (size_t slot = 0; slot < self->problem->slot_count; slot++) {
        const double begin = x_of(self, gp_problem_slot_step(self->problem, slot));
        const double end = x_of(self, gp_problem_slot_step(self->problem, slot + 1));
        sum_kw += weight_kw[slot] * gp_max(0, gp_min(end, right) - gp_max(begin, left));
    }
    return depth_of(self, sum_kw / (right - left));
}

static void lay_bed(tank *self)
{
    double *weight_kw = weigh_bed(self);
    double *slope = GP_ARENA_NEW(&self->memory, double, self->fluid.width);

    for (size_t x = 0; x < self->fluid.width; x++)
        slope[x] =
            bed_depth(self, weight_kw, (double)x + 1) - bed_depth(self, weight_kw, (double)x);
    self->fluid.bed_slope = slope;
    free(weight_kw);
}

/* Particle k starts where the car has received k + 1/2 particles' worth. */
static void pour(const tank *self, body *b)
{
    const gp_car *car = b->car;
    const double each_kwh = car->energy_kwh / (double)b->count;
    const double width_per_hour =
        self->width_per_step * GP_SECONDS_PER_HOUR / self->problem->step_s;
    double x = b->left = x_of(self, car->first_step), received_kwh = 0;
    size_t i = 0;

    b->right = x_of(self, car->end_step);
    b->spacing = width_per_hour * each_kwh / car->max_kw;
    for (size_t k = 0; k < b->count; k++) {
        const double due_kwh = ((double)k + 0.5) * each_kwh;
        for (; i + 1 < car->slot_count && received_kwh + car->kw[i] * car->hours[i] < due_kwh;
             i++) {
            received_kwh += car->kw[i] * car->hours[i];
            x += car->hours[i] * width_per_hour;
        }
        const double hours = car->kw[i] > 0 ? (due_kwh - received_kwh) / car->kw[i] : 0;
        b->particles[k] = (gp_particle){ .x = x + hours * width_per_hour,
                                         .area = each_kwh / self->unit_kwh,
                                         .mass = b->mass };
    }
}

static int compare_masses(const void *a, const void *b)
{
    const body *first = a, *second = b;

    if (first->mass != second->mass)
        return first->mass > second->mass ? -1 : 1;
    return first->car < second->car ? -1 : 1;
}

/* Each column is stacked with the heaviest particles at the bottom. */
static void fill(tank *self)
{
    gp_fluid *fluid = &self->fluid;
    double *height = GP_NEW(double, fluid->width);

    for (body *b = self->bodies; b < self->bodies + self->body_count; b++) {
        b->mass = car_mass(self, b->car);
        b->count = (size_t)gp_max(1, ceil(b->car->energy_kwh / self->unit_kwh));
        fluid->count += b->count;
    }
    qsort(self->bodies, self->body_count, sizeof(body), compare_masses);
    fluid->particles = GP_ARENA_NEW(&self->memory, gp_particle, fluid->count);
    self->pool_x = GP_ARENA_NEW(&self->memory, double, fluid->count);
    self->pool_size = GP_ARENA_NEW(&self->memory, size_t, fluid->count);

    gp_particle *next = fluid->particles;
    for (body *b = self->bodies; b < self->bodies + self->body_count; b++) {
        b->particles = next;
        pour(self, b);
        for (; next < b->particles + b->count; next++) {
            double *top = &height[(size_t)gp_clip(next->x, 0, (double)fluid->width - 1)];
            next->y = *top + next->area / 2;
            *top += next->area;
        }
    }
    free(height);
}

/* They are nearly in order already, which suits an insertion sort. */
static void sort_by_x(const body *b)
{
    for (size_t k = 1; k < b->count; k++) {
        const gp_particle moving = b->particles[k];
        size_t at = k;
        for (; at > 0 && b->particles[at - 1].x > moving.x; at--)
            b->particles[at] = b->particles[at - 1];
        b->particles[at] = moving;
    }
}

/* The least move that keeps the particles between the walls and `spacing` apart. With k spacings
 * taken off particle k, they need only be in order: runs that are not are pooled at their mean. */
static void hold_in(tank *self, const body *b)
{
    const double span = b->spacing * (double)b->count;
    double low = b->left + b->spacing / 2, high = b->right - span + b->spacing / 2;
    const double gap_low = gp_max(low, END_GAP);
    const double gap_high = gp_min(high, (double)self->fluid.width - END_GAP - span + b->spacing);
    size_t pools = 0;

    if (gap_low <= gap_high) {
        low = gap_low;
        high = gap_high;
    }
    sort_by_x(b);
    for (size_t k = 0; k < b->count; k++) {
        double x = b->particles[k].x - (double)k * b->spacing;
        size_t size = 1;
        for (; pools > 0 && self->pool_x[pools - 1] > x; pools--) {
            const size_t other = self->pool_size[pools - 1];
            x += (self->pool_x[pools - 1] - x) * (double)other / (double)(size + other);
            size += other;
        }
        self->pool_x[pools] = x;
        self->pool_size[pools++] = size;
    }
    for (size_t pool = 0, k = 0; pool < pools; pool++) {
        for (const size_t end = k + self->pool_size[pool]; k < end; k++) {
            const double x = gp_clip(self->pool_x[pool], low, high) + (double)k * b->spacing;
            b->particles[k].vx += (x - b->particles[k].x) / GP_FLUID_TIME_STEP;
            b->particles[k].x = x;
        }
    }
}

/* The energy received is the polyline through the walls and the particles. Adds `share` of its rise
 * in each slot to the car's power. */
static void read_off(const tank *self, const body *b, double share)
{
    gp_car *car = b->car;
    const double count = (double)b->count;
    double before = 0;
    size_t k = 0;

    for (size_t i = 0; i < car->slot_count; i++) {
        const uint32_t end_step = gp_problem_slot_step(self->problem, car->first_slot + i + 1);
        const double x = gp_min(x_of(self, end_step), b->right);
        while (k < b->count && b->particles[k].x <= x)
            k++;
        const double from_x = k > 0 ? b->particles[k - 1].x : b->left;
        const double to_x = k < b->count ? b->particles[k].x : b->right;
        const double from = gp_max((double)k - 0.5, 0), to = gp_min((double)k + 0.5, count);
        const double passed =
            to_x > from_x ? from + (to - from) * (x - from_x) / (to_x - from_x) : to;

        car->kw[i] += share * (passed - before) / count * car->energy_kwh / car->hours[i];
        before = passed;
    }
}

/* The schedule is the mean of readings over the second half, while the kicks fade. */
static void settle(tank *self, gp_random *random)
{
    const body *end = self->bodies + self->body_count;

    for (const body *b = self->bodies; b < end; b++)
        memset(b->car->kw, 0, b->car->slot_count * sizeof(double));
    for (int step = 1; step <= STEPS; step++) {
        gp_fluid_step(&self->fluid, FIRST_KICK * (STEPS - step) / STEPS, random);
        for (const body *b = self->bodies; b < end; b++) {
            hold_in(self, b);
            if (2 * step > STEPS && step % STEPS_PER_READING == 0)
                read_off(self, b, 2.0 * STEPS_PER_READING / STEPS);
        }
        gp_post_keep_alive(self->problem->post);
    }
    for (const body *b = self->bodies; b < end; b++)
        gp_car_restore_energy(b->car); /* it is only rounding that is off */
}

void gp_settle_particles(gp_problem *problem, gp_random *random)
{
    tank self = { .problem = problem };

    self.bodies = GP_ARENA_NEW(&self.memory, body, problem->car_count);
    measure_container(&self);
    if (self.body_count > 0) {
        weigh_buses(&self);
        set_gravity(&self);
        lay_bed(&self);
        fill(&self);
        settle(&self, random);
    }
    gp_fluid_end(&self.fluid);
    free(self.bus_mass);
    gp_arena_free(&self.memory);
}
