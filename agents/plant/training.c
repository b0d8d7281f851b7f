#include "agents/plant/training.h"

#include "common/base/numbers.h"
#include "common/base/random.h"
#include "common/device/kinds.h"
#include "common/grid/flow.h"
#include "common/protocol/clock.h"
#include "common/protocol/series.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double DAY_S = 24 * GP_SECONDS_PER_HOUR;
static const double SCALE_SPREAD = 0.2;
static const double SHIFT_SHARE = 1.0 / 24; /* of a day: the most that a loan is moved */
enum { LEAST_ROWS = 12 };

typedef struct {
    size_t lender, shift_rows;
    double scale;
} load_loan;

typedef struct {
    const Gp__Device *device;
    double from_s, until_s, kw; /* generation is negative */
    double shift_s;             /* of its availability */
} device_loan;

struct gp_training {
    const Gp__Brief *brief;
    const gp_feeder *feeder;
    gp_history_needs needs;
    gp_flow *flow;
    gp_random random;
    double source_pu, kvar_per_kw;
    size_t day_count, row_count; /* a row is one of a day's moments */
    double span_s;               /* of a day: less than DAY_S if the run is */
    double *rank;                /* per device: the point of the ramp at which it joins in */
    size_t *profiled;            /* the loads that have a profile to lend */
    size_t profiled_count;

    /* The day that is being simulated. */
    double *run_scales; /* per row and load: the run's own */
    load_loan *loads;
    device_loan *devices;
    size_t device_count;
    double *load_scale, *socket_kw, *point_kw, *point_kvar;
    size_t day_first;                       /* its first sample */
    float *day_vm_pu, *day_va_deg, *day_kw; /* per sample and meter */

    /* Each meter has room for `capacity` samples. Columns that nobody wants are NULL. */
    size_t count, capacity;
    float *vm_pu, *va_deg; /* per point */
    float *drawn_kw;       /* per socket */
    float *source_kva;
    uint32_t *hour, *minute;
};

static void allocate(gp_training *self)
{
    const Gp__Brief *brief = self->brief;
    const size_t load_count = gp_feeder_load_count(self->feeder);

    self->run_scales = GP_NEW(double, self->row_count *load_count);
    self->loads = GP_NEW(load_loan, load_count);
    self->devices = GP_NEW(device_loan, brief->n_devices);
    self->load_scale = GP_NEW(double, load_count);
    self->socket_kw = GP_NEW(double, brief->n_sockets);
    self->point_kw = GP_NEW(double, brief->n_points);
    self->point_kvar = GP_NEW(double, brief->n_points);
    self->day_vm_pu = GP_NEW(float, self->row_count * brief->n_points);
    self->day_va_deg = GP_NEW(float, self->row_count * brief->n_points);
    self->day_kw = GP_NEW(float, self->row_count * brief->n_sockets);

    self->capacity = self->day_count * self->row_count;
    self->vm_pu = GP_NEW(float, self->capacity * brief->n_points);
    self->va_deg = self->needs.angle ? GP_NEW(float, self->capacity * brief->n_points) : NULL;
    self->drawn_kw =
        self->needs.own_power ? GP_NEW(float, self->capacity * brief->n_sockets) : NULL;
    self->source_kva = GP_NEW(float, self->capacity);
    self->hour = GP_NEW(uint32_t, self->capacity);
    self->minute = GP_NEW(uint32_t, self->capacity);
}

gp_training *gp_training_new(const Gp__Brief *brief, const gp_feeder *feeder,
                             gp_history_needs needs)
{
    const Gp__Settings *settings = brief->settings;
    gp_training *self = GP_NEW(gp_training, 1);

    self->brief = brief;
    self->feeder = feeder;
    self->needs = needs;
    self->flow = gp_flow_new(feeder, brief->points, brief->n_points);
    self->random = gp_random_new((uint64_t)gp_setting_number(settings, "seed"), "training days");
    self->source_pu =
        gp_setting_number_or(settings, "control.training.source_pu", gp_feeder_source_pu(feeder));
    self->kvar_per_kw = gp_charger_kvar_per_kw(settings);
    self->day_count = (size_t)gp_setting_number(settings, "control.training.days");
    self->span_s = gp_min(DAY_S, brief->clock->step_count * brief->clock->step_s);
    self->row_count = (size_t)gp_max(
        LEAST_ROWS, ceil(self->span_s / gp_setting_number(settings, "control.training.interval")));
    self->rank = GP_NEW(double, brief->n_devices);
    for (size_t device = 0; device < brief->n_devices; device++)
        self->rank[device] = gp_random_uniform(&self->random, 0, 1);
    for (size_t load = 0; load < gp_feeder_load_count(feeder); load++)
        if (gp_feeder_load(feeder, (int)load).profile >= 0 &&
            gp_feeder_load(feeder, (int)load).kind == GP_LOAD_CUSTOMER)
            *GP_APPEND(self->profiled, self->profiled_count) = load;
    allocate(self);
    return self;
}

void gp_training_free(gp_training **training)
{
    gp_training *self = *training;
    if (!self)
        return;
    void *const arrays[] = { self->rank,       self->profiled,   self->run_scales, self->loads,
                             self->devices,    self->load_scale, self->socket_kw,  self->point_kw,
                             self->point_kvar, self->vm_pu,      self->va_deg,     self->drawn_kw,
                             self->source_kva, self->hour,       self->day_vm_pu,  self->day_va_deg,
                             self->day_kw,     self->minute };
    for (size_t i = 0; i < GP_COUNT(arrays); i++)
        free(arrays[i]);
    gp_flow_free(&self->flow);
    free(self);
    *training = NULL;
}

static double draw_scale(gp_training *self)
{
    return gp_random_uniform(&self->random, 1 - SCALE_SPREAD, 1 + SCALE_SPREAD);
}

static void lend_profiles(gp_training *self)
{
    const size_t reach = (size_t)round(SHIFT_SHARE * (double)self->row_count);

    for (size_t load = 0; load < gp_feeder_load_count(self->feeder); load++) {
        load_loan *loan = &self->loads[load];
        if (gp_feeder_load(self->feeder, (int)load).kind != GP_LOAD_CUSTOMER) {
            *loan = (load_loan){ .lender = load, .scale = 1 };
            continue;
        }
        loan->lender = gp_feeder_load(self->feeder, (int)load).profile < 0
                           ? load
                           : self->profiled[gp_random_index(&self->random, self->profiled_count)];
        loan->shift_rows = self->row_count - reach + gp_random_index(&self->random, 2 * reach + 1);
        loan->scale = draw_scale(self);
    }
}

static device_loan lend_device(gp_training *self, const Gp__Device *device,
                               const Gp__Device *lender)
{
    const double reach_s = SHIFT_SHARE * self->span_s, scale = draw_scale(self);
    device_loan loan = { .device = device, .from_s = -INFINITY, .until_s = INFINITY };

    loan.shift_s = gp_random_uniform(&self->random, -reach_s, reach_s);
    if (gp_generates(device->kind)) {
        loan.kw = -scale * device->max_kw;
    } else if (gp_drives(device->kind)) {
        loan.kw = gp_random_uniform(&self->random, 0, device->max_kw);
    } else if (lender->max_kw > 0) {
        const double run_s = scale * lender->energy_kwh / lender->max_kw * GP_SECONDS_PER_HOUR;
        loan.kw = lender->max_kw;
        loan.from_s = lender->arrival_s + loan.shift_s;
        loan.until_s = loan.from_s + gp_min(run_s, lender->departure_s - lender->arrival_s);
    }
    return loan;
}

static void lend_devices(gp_training *self, size_t day, double start_s)
{
    const Gp__Brief *brief = self->brief;
    const double ramp = self->needs.ramps_up ? (double)(day + 1) / (double)self->day_count : 1;
    size_t *present[GP_KIND_COUNT] = { 0 }, counts[GP_KIND_COUNT] = { 0 };

    for (size_t i = 0; i < brief->n_devices; i++) {
        const Gp__Device *device = brief->devices[i];
        if (device->arrival_s < start_s + self->span_s && device->departure_s > start_s)
            *GP_APPEND(present[device->kind], counts[device->kind]) = i;
    }
    self->device_count = 0;
    for (size_t kind = 0; kind < GP_KIND_COUNT; kind++) {
        const bool is_vehicle = gp_is_car((gp_kind)kind) || gp_drives((gp_kind)kind);
        for (size_t i = 0; i < counts[kind]; i++) {
            const size_t number = present[kind][i],
                         lender = present[kind][gp_random_index(&self->random, counts[kind])];
            if (!is_vehicle || self->rank[number] < ramp)
                self->devices[self->device_count++] =
                    lend_device(self, brief->devices[number], brief->devices[lender]);
        }
        free(present[kind]);
    }
}

static void apply_loads(gp_training *self, size_t row)
{
    const size_t load_count = gp_feeder_load_count(self->feeder);

    for (size_t load = 0; load < load_count; load++) {
        const load_loan *loan = &self->loads[load];
        const size_t lent_row = (row + loan->shift_rows) % self->row_count;
        self->load_scale[load] =
            loan->scale * self->run_scales[lent_row * load_count + loan->lender];
    }
    gp_flow_set_loads(self->flow, self->load_scale);
}

static void apply_devices(gp_training *self, double time_s)
{
    const Gp__Brief *brief = self->brief;

    memset(self->socket_kw, 0, brief->n_sockets * sizeof(double));
    memset(self->point_kw, 0, brief->n_points * sizeof(double));
    memset(self->point_kvar, 0, brief->n_points * sizeof(double));
    for (const device_loan *loan = self->devices; loan < self->devices + self->device_count;
         loan++) {
        const Gp__Series *available = loan->device->available;
        /* Two loans may overlap at one socket, which then serves only the later. */
        if (time_s >= loan->from_s && time_s < loan->until_s)
            self->socket_kw[loan->device->socket] =
                loan->kw *
                (available ? gp_max(0, gp_series_at(available, time_s - loan->shift_s)) : 1);
    }
    for (size_t socket = 0; socket < brief->n_sockets; socket++) {
        const uint32_t point = brief->sockets[socket]->point;
        self->point_kw[point] += self->socket_kw[socket];
        self->point_kvar[point] += self->kvar_per_kw * gp_max(self->socket_kw[socket], 0);
    }
}

static void read_meters(gp_training *self, double time_s)
{
    const Gp__Brief *brief = self->brief;
    const double *vm_pu = gp_flow_vm_pu(self->flow);
    const double kw = gp_flow_source_kw(self->flow);
    const size_t sample = self->count++, row = sample - self->day_first;

    for (size_t point = 0; point < brief->n_points; point++) {
        const int node = gp_flow_point_node(self->flow, (int)point);
        self->day_vm_pu[row * brief->n_points + point] = (float)vm_pu[node];
        if (self->va_deg)
            self->day_va_deg[row * brief->n_points + point] =
                (float)gp_flow_va_deg(self->flow, node);
    }
    for (size_t socket = 0; self->drawn_kw && socket < brief->n_sockets; socket++)
        self->day_kw[row * brief->n_sockets + socket] = (float)self->socket_kw[socket];
    self->source_kva[sample] = (float)copysign(hypot(kw, gp_flow_source_kvar(self->flow)), kw);
    self->minute[sample] = (uint32_t)(gp_clock_since_midnight_s(brief->clock, time_s) / 60);
    self->hour[sample] = self->minute[sample] / 60;
}

/* A day at a time, since writing each sample straight to its meter misses the cache every time. */
static void file_day(const gp_training *self, const float *day, size_t meter_count, float *column)
{
    for (size_t meter = 0; column && meter < meter_count; meter++)
        for (size_t sample = self->day_first; sample < self->count; sample++)
            column[meter * self->capacity + sample] =
                day[(sample - self->day_first) * meter_count + meter];
}

void gp_training_simulate(gp_training *training, size_t day, gp_post *post)
{
    const Gp__Clock *clock = training->brief->clock;
    const size_t run_days = (size_t)gp_max(1, floor(clock->step_count * clock->step_s / DAY_S));
    const size_t load_count = gp_feeder_load_count(training->feeder);
    const double start_s = DAY_S * (double)gp_random_index(&training->random, run_days);
    const double interval_s = training->span_s / (double)training->row_count;
    const double first_s = start_s + gp_random_uniform(&training->random, 0, interval_s);
    const double spread_pu = training->needs.source_spread_pu;
    gp_error error;

    for (size_t row = 0; row < training->row_count; row++) {
        gp_feeder_loads_at(training->feeder, first_s + (double)row * interval_s,
                           training->run_scales + row * load_count);
        gp_post_keep_alive(post);
    }
    lend_profiles(training);
    lend_devices(training, day, start_s);
    for (size_t row = 0; row < training->row_count; row++) {
        const double time_s = first_s + (double)row * interval_s;
        apply_loads(training, row);
        apply_devices(training, time_s);
        gp_flow_set_source_pu(training->flow,
                              training->source_pu +
                                  spread_pu * gp_random_uniform(&training->random, -1, 1));
        if (gp_flow_regulate(training->flow, training->point_kw, training->point_kvar, &error))
            read_meters(training, time_s);
        gp_post_keep_alive(post);
    }
    file_day(training, training->day_vm_pu, training->brief->n_points, training->vm_pu);
    file_day(training, training->day_va_deg, training->brief->n_points, training->va_deg);
    file_day(training, training->day_kw, training->brief->n_sockets, training->drawn_kw);
    training->day_first = training->count;
}

size_t gp_training_day_count(const gp_training *training)
{
    return training->day_count;
}

size_t gp_training_sample_count(const gp_training *training)
{
    return training->count;
}

Gp__History gp_training_of_socket(const gp_training *training, size_t socket)
{
    const size_t at_point = training->brief->sockets[socket]->point * training->capacity;
    Gp__History history = GP__HISTORY__INIT;

    history.vm_pu = training->vm_pu + at_point;
    history.n_vm_pu = training->count;
    if (training->va_deg) {
        history.va_deg = training->va_deg + at_point;
        history.n_va_deg = training->count;
    }
    if (training->drawn_kw) {
        history.drawn_kw = training->drawn_kw + socket * training->capacity;
        history.n_drawn_kw = training->count;
    }
    history.hour = training->hour;
    history.n_hour = training->needs.hour ? training->count : 0;
    history.minute = training->minute;
    history.n_minute = training->needs.minute ? training->count : 0;
    return history;
}

Gp__History gp_training_of_source(const gp_training *training)
{
    Gp__History history = GP__HISTORY__INIT;

    history.source_kva = training->source_kva;
    history.n_source_kva = training->count;
    return history;
}
