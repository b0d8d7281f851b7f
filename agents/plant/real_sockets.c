#include "agents/plant/real_sockets.h"

#include "agents/plant/real_cars.h"
#include "agents/socket/socket.h"
#include "common/base/numbers.h"
#include "common/device/charger.h"
#include "common/protocol/protobuf.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double REVIEW_S = 0.5, GATEWAY_SILENCE_S = 5;
/* Orders wait this long for one another, so that a setpoint which is soon replaced costs no write.
 */
static const double GATHER_S = 0.1;
static const double CLOCK_DRIFT = 1e-4; /* between two machines, at most */
static const double LARGEST_KW = 1e4, LARGEST_KWH = 1e6;

typedef struct {
    const Gp__Charger *charger;
    gp_outlet *outlet;
    gp_real_outlet real;
    gp_real_cars *cars;
    Gp__ChargerState *state; /* NULL until the charger has been heard of */
    gp_arena state_memory;
    double heard_s;

    Gp__Drive__Order order; /* its until_s is 0 before the first */
    bool is_unsent;
    Gp__Device load_spec; /* what the schemes are shown while it is not steered */
    gp_device load;
    Gp__OcppPowerRow logged;
} real_socket;

/* Times are on the post's clock, unless they are said to be of the run. */
struct gp_real_sockets {
    gp_agent *plant;
    gp_world *world;
    void (*catch_up)(void *context);
    void *context;
    real_socket *sockets, *end;
    int gateway;
    gp_wait *review, *dispatch;
    bool is_running, has_ended, has_lost_gateway;
    double run_began_s, step_began_s, heard_s;
    double
        lead_s; /* of our clock over the gateway's, with the least delay yet; INFINITY at first */
    size_t awaited_plans;
};

static double now_s(const gp_real_sockets *self)
{
    return gp_post_now_s(self->plant->post);
}

static double run_s(const gp_real_sockets *self)
{
    return self->is_running ? now_s(self) - self->run_began_s : 0;
}

static void send_drive(gp_real_sockets *self, Gp__Drive drive)
{
    if (!isfinite(self->lead_s))
        return;
    for (real_socket *it = self->sockets; it < self->end; it++) {
        if (it->is_unsent)
            *GP_APPEND(drive.orders, drive.n_orders) = &it->order;
        it->is_unsent = false;
    }
    drive.is_running = self->is_running;
    drive.run_minus_gateway_s = self->lead_s - self->run_began_s;
    gp_post_send(self->plant->post, self->gateway, 0, &drive.base);
    free(drive.orders);
}

/* In a paced run a socket first acts on its old schedule. A car should not be stopped for that. */
static void dispatch(void *context)
{
    gp_real_sockets *self = context;

    if (self->awaited_plans > 0 &&
        now_s(self) < self->step_began_s + self->plant->brief->clock->step_s / 4)
        gp_wait_until(self->dispatch, now_s(self) + GATHER_S);
    else
        send_drive(self, (Gp__Drive)GP__DRIVE__INIT);
}

static void dispatch_soon(gp_real_sockets *self)
{
    if (!gp_wait_is_running(self->dispatch))
        gp_wait_until(self->dispatch, now_s(self) + GATHER_S);
}

static void log_power(const gp_real_sockets *self, real_socket *it)
{
    const char *transaction = gp_real_cars_transaction(it->cars);
    const bool is_ordered = transaction && strcmp(transaction, it->order.transaction) == 0;
    const double asked_kw =
        !is_ordered ? 0
        : run_s(self) < it->order.until_s
            ? it->order.setpoint_kw
            : gp_min(it->charger->fallback_kw, gp_charger_rating_kw(it->charger));
    Gp__OcppPowerRow *row = &it->logged;

    if (!self->is_running ||
        (row->time_s >= 0 && row->asked_kw == asked_kw && row->drawn_kw == it->real.kw &&
         row->is_estimated == it->real.is_estimated))
        return;
    row->time_s = run_s(self);
    row->asked_kw = asked_kw;
    row->drawn_kw = it->real.kw;
    row->is_estimated = it->real.is_estimated;
    gp_journal_add(self->plant->journal, &row->base);
}

static void give_order(gp_real_sockets *self, real_socket *it, double setpoint_kw, double until_s)
{
    const char *transaction = gp_real_cars_transaction(it->cars);

    it->order.transaction = (char *)(transaction ? transaction : "");
    it->order.setpoint_kw = setpoint_kw;
    it->order.until_s = until_s;
    it->order.is_reserved = it->real.load != NULL;
    it->is_unsent = true;
    dispatch_soon(self);
    log_power(self, it);
}

static double standing_kw(const gp_real_sockets *self, const real_socket *it)
{
    return now_s(self) < it->heard_s + it->state->limit_for_s ? it->state->limit_kw
                                                              : it->state->later_kw;
}

/* With no fresh meter value, a car is taken to draw all that its charger allows. */
static void update_power(gp_real_sockets *self, real_socket *it)
{
    const bool is_estimated = it->state && (it->state->is_stale || self->has_lost_gateway);
    double kw = it->state ? it->state->kw : 0;

    if (is_estimated)
        kw = gp_real_cars_transaction(it->cars) ? standing_kw(self, it) : 0;
    if (kw != it->real.kw || is_estimated != it->real.is_estimated) {
        self->catch_up(self->context);
        gp_real_cars_accrue(it->cars, it->real.is_estimated);
        it->real.kw = kw;
        it->real.is_estimated = is_estimated;
        self->world->is_solved = false;
    }
    log_power(self, it);
}

static void review(void *context)
{
    gp_real_sockets *self = context;
    const bool is_lost = self->is_running && now_s(self) - self->heard_s > GATEWAY_SILENCE_S;

    if (is_lost != self->has_lost_gateway)
        gp_journal_event(self->plant->journal, GP_GATEWAY_NAME, is_lost ? "missing" : "back",
                         is_lost ? "plant does not hear it, and takes each real car to draw what "
                                   "its charger allows"
                                 : "plant hears it again");
    self->has_lost_gateway = is_lost;
    for (real_socket *it = self->sockets; it < self->end; it++)
        update_power(self, it);
    if (!self->has_ended)
        gp_wait_until(self->review, now_s(self) + REVIEW_S);
}

gp_real_sockets *gp_real_sockets_new(gp_agent *plant, gp_world *world,
                                     void (*catch_up)(void *context), void *context)
{
    const Gp__Brief *brief = plant->brief;
    if (brief->n_chargers == 0)
        return NULL;

    gp_real_sockets *self = GP_NEW(gp_real_sockets, 1);
    *self = (gp_real_sockets){ plant, world, catch_up, context, .lead_s = INFINITY };
    self->sockets = self->end = GP_NEW(real_socket, brief->n_chargers);
    for (uint32_t i = 0; i < brief->n_chargers; i++) {
        real_socket *it = self->end++;
        it->charger = brief->chargers[i];
        it->outlet = &world->outlets[it->charger->socket_index];
        it->outlet->real = &it->real;
        it->real.never_pauses = it->charger->pauses_at_min;
        it->cars = gp_real_cars_new(world, it->charger);
        gp__drive__order__init(&it->order);
        it->order.charger = i;
        gp__ocpp_power_row__init(&it->logged);
        it->logged.socket = it->charger->socket;
        it->logged.time_s = -1;
    }
    while (brief->peers[self->gateway]->role != GP__ROLE__ROLE_GATEWAY)
        self->gateway++;
    self->review = gp_wait_new(plant->post, review, self);
    self->dispatch = gp_wait_new(plant->post, dispatch, self);
    return self;
}

void gp_real_sockets_free(gp_real_sockets **sockets)
{
    gp_real_sockets *self = *sockets;
    if (!self)
        return;
    for (real_socket *it = self->sockets; it < self->end; it++) {
        gp_real_cars_free(&it->cars);
        gp_arena_free(&it->state_memory);
    }
    free(self->sockets);
    free(self);
    *sockets = NULL;
}

/* The most that it may draw in this step, whatever its socket is told. */
static double unsteered_kw(const gp_real_sockets *self, const real_socket *it, bool is_uncontrolled)
{
    if (is_uncontrolled)
        return gp_max(it->real.kw, gp_max(standing_kw(self, it), it->state->later_kw));

    const double least_kw = gp_charger_least_kw(it->charger);
    const bool is_idle = it->state && !gp_real_cars_transaction(it->cars);
    const double floor_kw = is_idle                                   ? it->state->limit_kw
                            : it->state && it->charger->pauses_at_min ? least_kw
                                                                      : 0;
    return gp_max(floor_kw, it->real.kw > least_kw / 2 ? it->real.kw : 0);
}

static void show_load(const gp_real_sockets *self, real_socket *it, double kw, double start_s)
{
    const double step_s = self->plant->brief->clock->step_s;
    const double step_kwh = kw * step_s / GP_SECONDS_PER_HOUR;
    Gp__Device *spec = &it->load_spec;

    gp__device__init(spec);
    spec->id = it->charger->socket;
    spec->kind = GP__DEVICE__KIND__SHIFTABLE;
    spec->socket = it->charger->socket_index;
    spec->max_kw = kw;
    spec->arrival_s = start_s;
    spec->departure_s = spec->unplugs_s = start_s + GP_LEASE_STEPS * step_s;
    spec->energy_kwh = (GP_LEASE_STEPS + 1) * step_kwh;
    it->load = (gp_device){ .spec = spec, .delivered_kwh = step_kwh, .running = true };
    it->real.load = &it->load;
    it->real.load_number = GP_FIRST_UNSTEERED_NUMBER + it->order.charger;
}

static void open_socket(gp_real_sockets *self, real_socket *it, uint32_t step)
{
    const double step_s = self->plant->brief->clock->step_s, start_s = step * step_s;
    const bool is_uncontrolled =
        it->state && (it->state->is_uncontrolled || self->has_lost_gateway);
    const bool was_steered = it->real.shows_car, was_shown = it->real.load || was_steered;

    gp_real_cars_accrue(it->cars, it->real.is_estimated);
    gp_real_cars_change_over(it->cars);

    const bool wants_power = gp_real_cars_want_power(it->cars, start_s);
    it->real.shows_car = wants_power && !is_uncontrolled;
    it->real.load = NULL;
    it->outlet->has_news |= it->real.shows_car ? !was_steered : was_shown;
    if (it->real.shows_car)
        return;

    const double kw = unsteered_kw(self, it, is_uncontrolled);
    if (kw > 0)
        show_load(self, it, kw, start_s);
    it->outlet->has_news |= kw > 0;
    /* If it can be steered again within the step, this is safe whatever the others were given. */
    give_order(self, it, wants_power ? gp_min(kw, it->charger->fallback_kw) : 0,
               start_s + GP_LEASE_STEPS * step_s);
}

void gp_real_sockets_open(gp_real_sockets *sockets, uint32_t step, double began_s)
{
    if (!sockets)
        return;

    const Gp__Brief *brief = sockets->plant->brief;
    sockets->is_running = true;
    sockets->step_began_s = began_s;
    sockets->run_began_s = began_s - step * brief->clock->step_s;
    sockets->awaited_plans = 0;
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        sockets->awaited_plans += brief->peers[peer]->role == GP__ROLE__ROLE_AGGREGATOR;
    review(sockets);
    for (real_socket *it = sockets->sockets; it < sockets->end; it++)
        open_socket(sockets, it, step);
    dispatch_soon(sockets);
}

void gp_real_sockets_actuate(gp_real_sockets *sockets, size_t socket)
{
    if (!sockets || !sockets->world->outlets[socket].real)
        return;

    const gp_world *world = sockets->world;
    real_socket *it = sockets->sockets;
    while (it->charger->socket_index != socket)
        it++;
    if (!it->real.shows_car || !gp_real_cars_want_power(it->cars, run_s(sockets)))
        return;

    /* A simulated car takes the last of its need as a low mean. A real one needs its 6 A. */
    const gp_device *car = &world->devices[it->outlet->device];
    const double hours = world->brief->clock->step_s / GP_SECONDS_PER_HOUR;
    const double kw = it->outlet->setpoint_kw;
    const bool finishes = kw > 0 && kw * hours >= gp_device_needed_kwh(car) * (1 - 1e-6);
    give_order(sockets, it, finishes ? gp_max(kw, car->spec->min_kw) : kw, it->outlet->until_s);
}

void gp_real_sockets_note_plan(gp_real_sockets *sockets, int peer)
{
    if (sockets && sockets->awaited_plans > 0 &&
        sockets->plant->brief->peers[peer]->role == GP__ROLE__ROLE_AGGREGATOR &&
        --sockets->awaited_plans == 0)
        gp_wait_until(sockets->dispatch, now_s(sockets) + GATHER_S);
}

void gp_real_sockets_joined(gp_real_sockets *sockets, int peer)
{
    if (!sockets || peer != sockets->gateway || sockets->has_ended)
        return;
    for (real_socket *it = sockets->sockets; it < sockets->end; it++)
        it->is_unsent = it->order.until_s > 0;
    sockets->lead_s = INFINITY; /* it may be on a new clock */
}

/* Hands a restarted gateway what its forerunner knew. */
static void resume(gp_real_sockets *self)
{
    Gp__Drive drive = GP__DRIVE__INIT;

    drive.resumes = true;
    for (real_socket *it = self->sockets; it < self->end; it++) {
        it->is_unsent = it->order.until_s > 0;
        if (!it->state)
            continue;
        it->state->limit_for_s -= now_s(self) - it->heard_s;
        it->state->is_stale = it->state->is_uncontrolled = true;
        it->heard_s = now_s(self);
        *GP_APPEND(drive.resumed, drive.n_resumed) = it->state;
    }
    send_drive(self, drive);
    free(drive.resumed);
}

static bool is_sound(const gp_real_sockets *self, const Gp__ChargerState *state)
{
    const double powers[] = { state->kw, state->limit_kw, state->later_kw };
    bool ok = state->charger < self->plant->brief->n_chargers;

    for (size_t i = 0; i < GP_COUNT(powers); i++)
        ok = ok && powers[i] >= 0 && powers[i] <= LARGEST_KW;
    for (size_t i = 0; i < state->n_transactions; i++) {
        const Gp__Transaction *it = state->transactions[i];
        ok = ok && it->kwh >= 0 && gp_max(it->kwh, it->needs_kwh) <= LARGEST_KWH;
    }
    return ok;
}

static void hear(gp_real_sockets *self, const Gp__ChargerState *state)
{
    real_socket *it = &self->sockets[state->charger];
    const bool wanted_power = gp_real_cars_want_power(it->cars, run_s(self));

    gp_arena_reset(&it->state_memory);
    it->state = gp_clone(&state->base, &it->state_memory);
    it->heard_s = now_s(self);
    self->catch_up(self->context);
    gp_real_cars_accrue(it->cars, it->real.is_estimated);
    for (size_t i = 0; i < state->n_transactions; i++)
        gp_real_cars_hear(it->cars, state->transactions[i], run_s(self));
    if (wanted_power && !gp_real_cars_want_power(it->cars, run_s(self)))
        give_order(self, it, 0,
                   (self->world->step + GP_LEASE_STEPS) * self->plant->brief->clock->step_s);
    update_power(self, it);
}

gp_verdict gp_real_sockets_receive(gp_real_sockets *sockets, const Gp__Metered *metered)
{
    if (!sockets)
        return GP_REFUSED;
    if (sockets->has_ended)
        return GP_STALE;
    for (size_t i = 0; i < metered->n_states; i++)
        if (!is_sound(sockets, metered->states[i]))
            return GP_REFUSED;

    const bool has_new_clock = metered->has_restarted || !isfinite(sockets->lead_s);
    const double drifted_s = sockets->lead_s + CLOCK_DRIFT * (now_s(sockets) - sockets->heard_s);
    sockets->heard_s = now_s(sockets);
    sockets->lead_s =
        gp_min(has_new_clock ? INFINITY : drifted_s, sockets->heard_s - metered->gateway_s);
    if (metered->has_restarted)
        resume(sockets);
    else if (has_new_clock)
        dispatch_soon(sockets);
    for (size_t i = 0; i < metered->n_states; i++)
        hear(sockets, metered->states[i]);
    return GP_ACCEPTED;
}

void gp_real_sockets_end(gp_real_sockets *sockets)
{
    if (!sockets)
        return;
    sockets->has_ended = true;
    gp_wait_cancel(sockets->review);
    gp_wait_cancel(sockets->dispatch);
    for (real_socket *it = sockets->sockets; it < sockets->end; it++) {
        gp_real_cars_accrue(it->cars, it->real.is_estimated);
        gp_real_cars_log_plugged(it->cars);
    }
}
