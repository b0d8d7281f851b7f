#include "agents/plant/real_cars.h"

#include "common/base/numbers.h"
#include "common/device/charger.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *transaction;
    uint32_t number;
    Gp__Device *spec;
    bool is_over;
    double metered_kwh, in_steps_kwh;
    double began_s; /* before the run, it is negative */
    double done_s;  /* when it was full or left; negative until then */
} real_car;

struct gp_real_cars {
    gp_world *world;
    const Gp__Charger *charger;
    gp_outlet *outlet;
    real_car *cars;
    size_t count, next_session;
    ptrdiff_t plugged; /* -1 if none */
    gp_arena memory;
};

gp_real_cars *gp_real_cars_new(gp_world *world, const Gp__Charger *charger)
{
    gp_real_cars *cars = GP_NEW(gp_real_cars, 1);

    *cars = (gp_real_cars){ .world = world,
                            .charger = charger,
                            .outlet = &world->outlets[charger->socket_index],
                            .plugged = -1 };
    return cars;
}

void gp_real_cars_free(gp_real_cars **cars)
{
    gp_arena_free(&(*cars)->memory);
    free((*cars)->cars);
    free(*cars);
    *cars = NULL;
}

static void log_car(const gp_real_cars *self, const real_car *car)
{
    const gp_world *world = self->world;
    const Gp__Point *point = world->brief->points[world->brief->sockets[car->spec->socket]->point];
    Gp__OcppCarRow row = GP__OCPP_CAR_ROW__INIT;

    row.number = car->number;
    row.device = car->spec;
    row.socket = self->charger->socket;
    row.bus = (char *)gp_feeder_bus_name(world->feeder, (int)point->bus);
    row.phase = point->phase;
    row.delivered_kwh = world->devices[car->number].delivered_kwh;
    row.charging_s =
        gp_max(0, (car->done_s >= 0 ? car->done_s : world->time_s) - car->spec->arrival_s);
    row.in_steps_kwh = car->in_steps_kwh;
    gp_journal_add(world->journal, &row.base);
}

/* The socket's next row whose departure is still ahead; NULL if there is none. */
static const Gp__Device *take_session(gp_real_cars *self, double arrival_s)
{
    while (self->next_session < self->charger->n_sessions) {
        const Gp__Device *row = self->charger->sessions[self->next_session++];
        if (row->departure_s > arrival_s)
            return row;
    }
    return NULL;
}

static real_car *add_car(gp_real_cars *self, const char *transaction, double began_s)
{
    const Gp__Charger *charger = self->charger;
    const double arrival_s = gp_max(0, began_s);
    const Gp__Device *row = take_session(self, arrival_s);
    Gp__Device *spec = GP_ARENA_NEW(&self->memory, Gp__Device, 1);

    gp__device__init(spec);
    spec->id =
        row ? row->id : gp_arena_format(&self->memory, "%s#%zu", charger->socket, self->count + 1);
    spec->socket = charger->socket_index;
    spec->arrival_s = arrival_s;
    spec->departure_s = spec->unplugs_s = row ? row->departure_s : arrival_s + charger->stay_s;
    spec->energy_kwh = row ? row->energy_kwh : charger->energy_kwh;
    spec->has_min_kw = true;
    spec->min_kw = gp_charger_least_kw(charger);
    spec->max_kw = gp_charger_rating_kw(charger);
    if (row)
        spec->max_kw = gp_clip(row->max_kw, spec->min_kw, spec->max_kw);

    real_car *car = GP_APPEND(self->cars, self->count);
    *car = (real_car){ .transaction = gp_arena_strdup(&self->memory, transaction),
                       .number = gp_world_add_device(self->world, spec),
                       .spec = spec,
                       .began_s = began_s,
                       .done_s = -1 };
    return car;
}

static real_car *find_car(const gp_real_cars *self, const char *transaction)
{
    for (size_t i = self->count; i-- > 0;)
        if (strcmp(self->cars[i].transaction, transaction) == 0)
            return &self->cars[i];
    return NULL;
}

static const real_car *present_car(const gp_real_cars *self)
{
    for (size_t i = self->count; i-- > 0;)
        if (!self->cars[i].is_over)
            return &self->cars[i];
    return NULL;
}

/* Only the meter can say so, and never an estimate. */
static bool is_full(const real_car *car)
{
    return car->metered_kwh >= car->spec->energy_kwh;
}

/* Returns whether they are news. */
static bool take_needs(real_car *car, const Gp__Transaction *transaction)
{
    Gp__Device *spec = car->spec;
    const double energy_kwh = spec->energy_kwh, departure_s = spec->departure_s;

    if (transaction->needs_kwh > 0)
        spec->energy_kwh = transaction->needs_kwh;
    if (transaction->stays_s > 0)
        spec->departure_s = spec->unplugs_s = car->began_s + transaction->stays_s;
    return spec->energy_kwh != energy_kwh || spec->departure_s != departure_s;
}

void gp_real_cars_hear(gp_real_cars *cars, const Gp__Transaction *transaction, double now_s)
{
    real_car *known = find_car(cars, transaction->id);
    real_car *car = known ? known : add_car(cars, transaction->id, now_s - transaction->age_s);
    const bool has_new_needs = take_needs(car, transaction);
    const bool has_changed_state = car->is_over != transaction->is_over;
    const bool has_new_energy = car->metered_kwh != transaction->kwh;

    cars->outlet->has_news |= has_new_needs;
    car->is_over = transaction->is_over;
    car->metered_kwh = transaction->kwh;
    if (has_new_energy || has_changed_state)
        cars->world->devices[car->number].delivered_kwh = transaction->kwh;
    if (!car->is_over && !is_full(car))
        car->done_s = -1;
    else if (car->done_s < 0)
        car->done_s = gp_max(0, now_s);
    /* A car that is charging is logged once a step. */
    if (!known || has_new_needs || has_changed_state || (car->is_over && has_new_energy))
        log_car(cars, car);
}

void gp_real_cars_accrue(gp_real_cars *cars, bool was_estimated)
{
    gp_real_outlet *real = cars->outlet->real;

    if (cars->plugged >= 0) {
        real_car *car = &cars->cars[cars->plugged];
        car->in_steps_kwh += real->uncredited_kwh;
        if (was_estimated && !car->is_over)
            cars->world->devices[car->number].delivered_kwh += real->uncredited_kwh;
    }
    real->uncredited_kwh = 0;
}

void gp_real_cars_log_plugged(const gp_real_cars *cars)
{
    if (cars->plugged >= 0)
        log_car(cars, &cars->cars[cars->plugged]);
}

void gp_real_cars_change_over(gp_real_cars *cars)
{
    const real_car *present = present_car(cars);
    const ptrdiff_t index = present ? present - cars->cars : -1;

    gp_real_cars_log_plugged(cars);
    if (index == cars->plugged)
        return;
    cars->plugged = index;
    gp_world_replace_device(cars->world, cars->charger->socket_index,
                            present ? (int)present->number : -1);
}

const char *gp_real_cars_transaction(const gp_real_cars *cars)
{
    const real_car *present = present_car(cars);
    return present ? present->transaction : NULL;
}

bool gp_real_cars_want_power(const gp_real_cars *cars, double now_s)
{
    const real_car *car = cars->plugged >= 0 ? &cars->cars[cars->plugged] : NULL;
    return car && !car->is_over && !is_full(car) && now_s < car->spec->departure_s;
}
