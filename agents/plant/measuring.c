#include "agents/plant/measuring.h"

#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/protocol/uncertainty.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double STUCK_PU = 1, WILD_ERROR_PU = 0.05;
typedef enum { SOUND, STUCK, WILD } condition;

struct gp_measuring {
    const gp_world *world;
    gp_uncertainty uncertainty;
    uint64_t seed;
    condition *conditions; /* per point */
    double *earlier_scale; /* per load */
    double *unsteered_kw;  /* per point */
    Gp__Measurements measured;
    gp_arena memory;
};

/* Picks each of `left` items with the chance that makes `wanted` of them in all. */
static bool pick(gp_random *draws, size_t *wanted, size_t left)
{
    const bool is_picked = gp_random_index(draws, left) < *wanted;

    *wanted -= is_picked;
    return is_picked;
}

static void place_meters(gp_measuring *self)
{
    const gp_feeder *feeder = self->world->feeder;
    const size_t load_count = gp_feeder_load_count(feeder), points = self->world->brief->n_points;
    gp_random draws = gp_random_new(self->seed, "meters");
    Gp__Measurements *measured = &self->measured;
    size_t wanted = (size_t)round(self->uncertainty.metered_share * (double)load_count);

    measured->load = GP_ARENA_NEW(&self->memory, uint32_t, load_count);
    measured->load_scale = GP_ARENA_NEW(&self->memory, double, load_count);
    for (size_t load = 0; load < load_count; load++)
        if (pick(&draws, &wanted, load_count - load))
            measured->load[measured->n_load++] = (uint32_t)load;
    measured->n_load_scale = measured->n_load;

    measured->node = GP_ARENA_NEW(&self->memory, uint32_t, points);
    measured->vm_pu = GP_ARENA_NEW(&self->memory, double, points);
    measured->n_node = measured->n_vm_pu = points;
    wanted = (size_t)ceil(self->uncertainty.faulty_share * (double)points);
    for (size_t point = 0; point < points; point++)
        if (pick(&draws, &wanted, points - point))
            self->conditions[point] = wanted % 2 ? STUCK : WILD;
}

gp_measuring *gp_measuring_new(const gp_world *world)
{
    gp_measuring *self = GP_NEW(gp_measuring, 1);

    self->world = world;
    self->uncertainty = gp_uncertainty_of(world->brief->settings);
    self->seed = (uint64_t)gp_setting_number_or(world->brief->settings, "seed", 1);
    self->conditions = GP_ARENA_NEW(&self->memory, condition, world->brief->n_points);
    self->earlier_scale = GP_ARENA_NEW(&self->memory, double, gp_feeder_load_count(world->feeder));
    self->unsteered_kw = GP_ARENA_NEW(&self->memory, double, world->brief->n_points);
    gp__measurements__init(&self->measured);
    if (self->uncertainty.estimates)
        place_meters(self);
    return self;
}

void gp_measuring_free(gp_measuring **measuring)
{
    if (*measuring)
        gp_arena_free(&(*measuring)->memory);
    free(*measuring);
    *measuring = NULL;
}

static double noise(const gp_measuring *self, const char *kind, size_t meter, double deviation)
{
    if (deviation == 0)
        return 0;

    gp_random draws =
        gp_random_new(gp_hash_mix(gp_hash_mix(self->seed, self->world->step), meter), kind);
    return gp_random_normal(&draws, 0, deviation);
}

double gp_measure_voltage(const gp_measuring *self, uint32_t point)
{
    gp_flow *flow = self->world->flow;
    const int node = gp_flow_point_node(flow, (int)point);

    if (self->conditions[point] == STUCK)
        return STUCK_PU;
    return gp_flow_vm_pu(flow)[node] + noise(self, "voltage", point, self->uncertainty.noise_pu) +
           (self->conditions[point] == WILD ? WILD_ERROR_PU : 0);
}

static void read_meters(gp_measuring *self)
{
    const gp_world *world = self->world;
    const double deviation = self->uncertainty.power_noise;
    Gp__Measurements *measured = &self->measured;

    for (uint32_t point = 0; point < measured->n_node; point++) {
        measured->node[point] = (uint32_t)gp_flow_point_node(world->flow, (int)point);
        measured->vm_pu[point] = gp_measure_voltage(self, point);
    }
    measured->load_time_s = gp_max(0, world->time_s - self->uncertainty.delay_s);
    gp_feeder_loads_at(world->feeder, measured->load_time_s, self->earlier_scale);
    for (size_t i = 0; i < measured->n_load; i++)
        measured->load_scale[i] =
            self->earlier_scale[measured->load[i]] * (1 + noise(self, "load", i, deviation));
    measured->source_kw = gp_flow_source_kw(world->flow) * (1 + noise(self, "kw", 0, deviation));
    measured->source_kvar =
        gp_flow_source_kvar(world->flow) * (1 + noise(self, "kvar", 0, deviation));
}

static void add_unsteered_power(gp_measuring *self, Gp__Telemetry *telemetry)
{
    const Gp__Brief *brief = self->world->brief;

    memset(self->unsteered_kw, 0, brief->n_points * sizeof(double));
    for (size_t i = 0; i < brief->n_chargers; i++) {
        const uint32_t socket = brief->chargers[i]->socket_index;
        const gp_device *load = self->world->outlets[socket].real->load;
        self->unsteered_kw[brief->sockets[socket]->point] += load ? load->spec->max_kw : 0;
    }
    telemetry->point_unsteered_kw = self->unsteered_kw;
    telemetry->n_point_unsteered_kw = brief->n_points;
}

Gp__Telemetry gp_measure_feeder(gp_measuring *self)
{
    const gp_world *world = self->world;
    Gp__Telemetry telemetry = GP__TELEMETRY__INIT;

    telemetry.point_kw = world->point_kw;
    telemetry.point_kvar = world->point_kvar;
    telemetry.n_point_kw = telemetry.n_point_kvar = world->brief->n_points;
    telemetry.taps = (int32_t *)gp_flow_taps(world->flow);
    telemetry.n_taps = gp_flow_tap_count(world->flow);
    if (world->brief->n_chargers > 0)
        add_unsteered_power(self, &telemetry);
    if (self->uncertainty.estimates) {
        read_meters(self);
        telemetry.measurements = &self->measured;
        return telemetry;
    }
    telemetry.vm_pu = (double *)gp_flow_vm_pu(world->flow);
    telemetry.n_vm_pu = gp_feeder_node_count(world->feeder);
    telemetry.load_scale = world->load_scale;
    telemetry.n_load_scale = gp_feeder_load_count(world->feeder);
    telemetry.source_kva = hypot(gp_flow_source_kw(world->flow), gp_flow_source_kvar(world->flow));
    return telemetry;
}
