/* Once a minute, each device revises its level by its meter. A storable one draws that share of its
 * rating, and a shiftable one starts with that probability.
 *
 * As printed, the level rises by (V - V_min) / (V_max - V_min), with the extremes of the history,
 * so that it hardly ever falls. By default devices aim at a load a little above the history's mean,
 * which is what a flat load would be. Each also picks a random time to be done by, and runs flat
 * out when it must to meet that: if the aim is wrong and all wait, they then do not all start
 * together. */
#include "algorithms/voltage/voltage.h"

#include "agents/socket/throttle.h"
#include "algorithms/voltage/usual_load.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"

#include "common/protocol/uncertainty.h"

#include <stdlib.h>

/* In deviations of the history's load: how far above its mean devices aim, since not every hour has
 * work for them, and how much further one goes that has next to no time left. */
static const double AIM = 0.155, LAST_MOMENT_AIM = 0.25;
/* One that needs all of its time goes further by this, times the square of its run in hours. Long
 * runs, as of cars, crowd into the hours of their stays, and cannot be spread over the whole day.
 */
static const double AIM_PER_NEED = 0.09, MOST_AIM_PER_NEED = 1.2;
/* Devices that decide seldom leave more of the room unused. */
static const double AIM_PER_MINUTE = 0.02, MOST_LONG_STEP_AIM = 1;
/* A device's need is reckoned as if it had this much less of its random spare time. */
static const double CAUTION = 0.28;
/* A storable device's level follows the room, and leaks so that the devices share it. */
static const double GAIN = 0.12, LEAK = 0.08;
/* A shiftable one cannot stop, so it leaves some room for the storable ones to give up. */
static const double START_GAIN = 0.05, START_ROOM = 0.09, START_NEED = 1.5;
/* A voltage that for hours is lower than the angle suggests means that the source is low, and that
 * all will wait too long. Between these two sags, a device comes to use all its spare time. */
static const double SAG_MEMORY_S = 12000, USUAL_SAG = 1.7, CERTAIN_SAG = 2.7;
/* With longer steps, too few decisions are left to work off a backlog. */
static const double LONGEST_TRUSTED_S = 1800;
static const double FLAT_PU = 1e-6; /* a history with less range than this tells nothing */

typedef struct {
    gp_throttle throttle;
    bool is_paper, has_history;
    gp_usual_load usual;
    double most_early; /* control.voltage.early */
    double aim_per_need;
    double spare_s; /* a random part of the device's slack on arrival */
    double sag;     /* gp_usual_load_sag, averaged over the last decisions */
} part;

static void *create(gp_socket *socket)
{
    part *self = GP_NEW(part, 1);

    self->throttle = gp_throttle_new(socket, "voltage");
    self->is_paper = gp_setting_is(socket->brief->settings, "control.voltage.variant", "paper");
    self->most_early = gp_setting_number(socket->brief->settings, "control.voltage.early");
    return self;
}

static double paper_level(const part *self, double vm_pu)
{
    return self->throttle.level +
           (vm_pu - self->usual.lowest_pu) / (self->usual.highest_pu - self->usual.lowest_pu);
}

/* How much of its random spare time the device is to be done early by. Call it once a decision. */
static double early_share(part *self, const Gp__Reading *reading)
{
    const double period_s = gp_throttle_period_s(&self->throttle);

    if (self->most_early > 0)
        return self->most_early;
    if (!self->usual.has_angles || period_s > LONGEST_TRUSTED_S)
        return 1;
    self->sag += period_s / (SAG_MEMORY_S + period_s) *
                 (gp_usual_load_sag(&self->usual, reading->vm_pu, reading->va_deg) - self->sag);
    return gp_clip((self->sag - USUAL_SAG) / (CERTAIN_SAG - USUAL_SAG), 0, 1);
}

static double default_level(part *self, const Gp__Reading *reading)
{
    gp_throttle *throttle = &self->throttle;
    const Gp__Plugged *plugged = &throttle->plugged;
    const gp_socket *socket = throttle->socket;
    const double now_s = gp_post_step(socket->post) * socket->brief->clock->step_s;
    const double run_s = plugged->needed_kwh / plugged->max_kw * GP_SECONDS_PER_HOUR;
    const double left_s = plugged->departure_s - now_s;
    const double slack_s = gp_max(0, left_s - run_s);

    if (throttle->is_new) {
        const double hours = run_s / GP_SECONDS_PER_HOUR;
        self->spare_s = gp_random_uniform(&throttle->random, 0, slack_s);
        self->aim_per_need = gp_min(AIM_PER_NEED * hours * hours, MOST_AIM_PER_NEED);
    }
    const double early_s = early_share(self, reading) * self->spare_s;
    if (slack_s < early_s + gp_throttle_period_s(throttle))
        return 1;

    const double need = run_s / gp_max(left_s - gp_max(early_s, CAUTION * self->spare_s), run_s);
    const double minutes = gp_throttle_period_s(throttle) / 60;
    const double cube = need * need * need;
    const double room = gp_usual_load_relief(&self->usual, reading->vm_pu, reading->va_deg) + AIM +
                        gp_min(AIM_PER_MINUTE * (minutes - 1), MOST_LONG_STEP_AIM) +
                        self->aim_per_need * need + LAST_MOMENT_AIM * cube * cube;
    if (gp_is_uninterruptible(plugged->kind))
        return START_GAIN * (room - START_ROOM) * (START_NEED + need);
    return throttle->level * (1 - LEAK) + GAIN * room;
}

static void read_meter(void *context, const Gp__Reading *reading)
{
    part *self = context;
    gp_throttle *throttle = &self->throttle;

    if (!self->has_history) {
        gp_socket_fall_back(throttle->socket);
        return;
    }
    if (gp_throttle_read(throttle, reading)) {
        if (self->usual.highest_pu - self->usual.mean_pu < FLAT_PU)
            gp_throttle_decide(throttle, 1);
        else
            gp_throttle_decide(throttle, self->is_paper ? paper_level(self, reading->vm_pu)
                                                        : default_level(self, reading));
    }
    gp_throttle_apply(throttle);
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    part *self = context;
    const Gp__Learned learned = GP__LEARNED__INIT;

    if (envelope->body_case != GP__ENVELOPE__BODY_HISTORY)
        return GP_REFUSED;

    const Gp__History *history = envelope->history;
    if (history->n_vm_pu == 0 || (history->n_va_deg > 0 && history->n_va_deg != history->n_vm_pu))
        return GP_REFUSED;
    self->usual = gp_usual_load_of(history);
    self->has_history = true;
    gp_post_reply(self->throttle.socket->post, peer, 0, &learned.base);
    return GP_ACCEPTED;
}

static gp_history_needs history(const Gp__Settings *settings)
{
    const bool uses_angle = gp_setting_on(settings, "control.voltage.angle") &&
                            !gp_setting_is(settings, "control.voltage.variant", "paper") &&
                            !gp_uncertainty_of(settings).hides_angles;

    return (gp_history_needs){ .voltage = true, .angle = uses_angle };
}

static void check(const gp_scenario *scenario, gp_faults *faults)
{
    const bool is_fallback = gp_setting_is(scenario->settings, "control.fallback", "voltage");
    const char *key = is_fallback ? "control.fallback" : "control.regulate";

    for (size_t i = 0; i < scenario->device_count; i++) {
        if (!gp_drives(scenario->devices[i]->kind))
            continue;
        gp_fault(faults, gp_scenario_place(scenario, key),
                 "%s voltage puts off each load towards its departure, and the fleet %s has none; "
                 "choose aimd or droop",
                 key, scenario->devices[i]->id);
        return;
    }
}

static const gp_setting_spec SETTINGS[] = {
    { "control.voltage.variant", GP_CHOICE, "deadline", 0, 0, "deadline|paper", GP_FOR_ALL },
    { "control.voltage.angle", GP_SWITCH, "true", 0, 0, NULL, GP_FOR_ALL },
    { "control.voltage.early", GP_NUMBER, "0", 0, 1, NULL, GP_FOR(SOCKET) },
    { 0 },
};

static const gp_socket_part SOCKET_PART = {
    .create = create, .destroy = free, .read = read_meter, .receive = receive
};

const gp_algorithm gp_voltage = {
    .name = "voltage",
    .layer = GP_REGULATOR,
    .settings = SETTINGS,
    .socket = &SOCKET_PART,
    .is_local = true,
    .history = history,
    .check = check,
};
