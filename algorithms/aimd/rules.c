#include "algorithms/aimd/rules.h"

#include "common/base/numbers.h"

static const double AMPERE = 1.0 / 30, DECREASE = 0.5;

/* Early AIMD measures its room as a share of all cars' ratings, which makes these fit any feeder.
 * It rises by about the room, so that none is left, and beyond a limit halves often enough to shed
 * twice the excess. Within EARLY_ROOM of a limit it also halves now and then, which evens out the
 * shares; a part of the power that a car needs to be full in time is exempt from that. */
static const double RISE_GAIN = 1.15, CUT_GAIN = 2, EARLY_ROOM = 0.16, EARLY_CHANCE = 0.14;
static const double KEPT_BY_LOADING = 1.0 / 3;
/* Other nodes may be lower than its own, so power that it can spare keeps further from the limit.
 */
static const double SPARE_BAND_PU = 0.02, KEPT_BY_VOLTAGE = 0.8;
/* Sockets that overestimate the loading hold it down, so all aim above the capacity if their errors
 * are usual ones. With large errors, those that underestimate it prevail. */
static const double AIM_ABOVE = 0.04, USUAL_ERROR = 0.02, LARGE_ERROR = 0.035;
/* Where the cars alone could overload the source, those that need the most aim the highest. */
static const double AMPLE_LOADING = 0.95, SCARCE_LOADING = 1.15;
static const double PRIORITY = 0.095, USUAL_NEED = 0.67, MOST_NEED = 0.9;
/* What a decision that stands for long keeps in hand, in loading and in room. */
static const double BLIND_MARGIN = 0.1, BLIND_VOLTAGE_MARGIN = 0.03;

/* The droop has all its room this far from either limit, and closes this much of the gap to its
 * target in each decision. */
static const double DROOP_BAND = 0.25, DROOP_BAND_PU = 0.02, DROOP_GAIN = 0.2;
static const double PAUSE_CHANCE = 0.05,
                    RESUME_CHANCE = 0.5; /* a minute, the latter at full room */

gp_grid_stress gp_grid_stress_new(const Gp__Settings *settings)
{
    return (gp_grid_stress){ .v_min_pu = gp_setting_number(settings, "limits.v_min_pu"),
                             .v_max_pu = gp_setting_number(settings, "limits.v_max_pu") };
}

/* An ampere for each minute that the decision stands. But more than one is taken blind, so only as
 * much as would fit if all the feeder's load grew in the same proportion. */
static double increase(const gp_throttle *throttle, gp_grid_stress stress)
{
    const double sag = (stress.v_max_pu - stress.vm_pu) / (stress.v_max_pu - stress.v_min_pu);
    const double used = gp_max(AMPERE, gp_max(stress.loading, sag));
    const double minutes = gp_throttle_period_s(throttle) / 60;

    return gp_clip(throttle->level * (1 / used - 1), AMPERE, minutes * AMPERE);
}

/* Under a plan the level may be far above what is drawn, and halving it would do nothing. */
static double level_in_use(const gp_throttle *throttle)
{
    const double planned = throttle->socket->planned_kw / throttle->plugged.max_kw;
    return planned > 0 ? gp_min(throttle->level, planned) : throttle->level;
}

static double aimd(gp_throttle *throttle, gp_grid_stress stress, bool backs_off)
{
    if (backs_off)
        return DECREASE * level_in_use(throttle);
    const double level = throttle->level + increase(throttle, stress);
    return throttle->is_new ? gp_max(level, gp_throttle_floor(throttle)) : level;
}

double gp_plain_aimd(gp_throttle *throttle, gp_grid_stress stress)
{
    return aimd(throttle, stress, stress.loading >= 1 || stress.vm_pu <= stress.v_min_pu);
}

/* The power, as a share of its rating, that would fill the device just in time. */
static double needed_level(const gp_throttle *throttle)
{
    const gp_socket *socket = throttle->socket;
    const double now_s = gp_post_step(socket->post) * socket->brief->clock->step_s;
    const double left_s = gp_max(throttle->plugged.departure_s - now_s, 1);

    return gp_min(
        throttle->plugged.needed_kwh / throttle->plugged.max_kw * GP_SECONDS_PER_HOUR / left_s, 1);
}

/* The share of its level that is beyond `needed`. */
static double spare_share(const gp_throttle *throttle, double needed)
{
    const double level =
        gp_max(level_in_use(throttle), gp_max(gp_throttle_floor(throttle), AMPERE));
    return gp_max(1 - needed / level, 0);
}

/* From 0 for a decision that stands for a minute, towards 1 for long steps. */
static double blindness(const gp_throttle *throttle)
{
    return 1 - 60 / gp_throttle_period_s(throttle);
}

/* The estimate of the loading at which the device stops rising. */
static double aimed_loading(const gp_throttle *throttle, gp_grid_stress stress, double needed)
{
    const double scarcity =
        gp_clip((stress.cars_loading - AMPLE_LOADING) / (SCARCE_LOADING - AMPLE_LOADING), 0, 1);
    const double priority = scarcity * PRIORITY * (gp_min(needed, MOST_NEED) - USUAL_NEED);

    return 1 + gp_min(stress.loading_error / USUAL_ERROR, 1) * (AIM_ABOVE + priority) -
           gp_clip(stress.loading_error - LARGE_ERROR, 0, LARGE_ERROR) / 2 -
           blindness(throttle) * BLIND_MARGIN;
}

/* By how much of their ratings all cars could rise together; negative if they must fall. */
static double find_room(const gp_throttle *throttle, gp_grid_stress stress, double needed)
{
    const double cars_pu = stress.cars_pu > 0 ? stress.cars_pu : stress.v_max_pu - stress.v_min_pu;
    const double floor_pu =
        stress.v_min_pu + SPARE_BAND_PU * spare_share(throttle, KEPT_BY_VOLTAGE * needed);
    const double by_voltage =
        (stress.vm_pu - floor_pu) / cars_pu - blindness(throttle) * BLIND_VOLTAGE_MARGIN;

    if (stress.cars_loading <= 0)
        return by_voltage;
    return gp_min(by_voltage,
                  (aimed_loading(throttle, stress, needed) - stress.loading) / stress.cars_loading);
}

double gp_early_aimd(gp_throttle *throttle, gp_grid_stress stress)
{
    const double needed = needed_level(throttle), room = find_room(throttle, stress, needed);
    const double level = level_in_use(throttle), least = gp_throttle_floor(throttle);
    const double nearness = gp_clip(1 - room / EARLY_ROOM, 0, 1);
    const double early_chance =
        EARLY_CHANCE * nearness * nearness * spare_share(throttle, KEPT_BY_LOADING * needed);
    const double cut = CUT_GAIN * gp_max(-room, 0);

    if (level > 0 && gp_throttle_chance(throttle, early_chance + cut / ((1 - DECREASE) * level)))
        return DECREASE * level < least ? 0 : DECREASE * level;

    const double fits = (RISE_GAIN - blindness(throttle) * RISE_GAIN / 2) * gp_max(room, 0);
    const double rise = gp_min(fits, gp_throttle_period_s(throttle) / 60 * AMPERE);
    if (throttle->level > 0 || least == 0)
        return throttle->level + rise;
    /* A car cannot start below its floor, so it starts by a chance that adds as much on average. */
    return gp_throttle_chance(throttle, (throttle->is_new ? fits : rise) / least) ? least : 0;
}

double gp_droop_rule(gp_throttle *throttle, gp_grid_stress stress)
{
    const double by_loading = (1 - stress.loading) / DROOP_BAND;
    const double by_voltage = (stress.vm_pu - stress.v_min_pu) / DROOP_BAND_PU;
    const double room = gp_min(1, gp_min(by_loading, by_voltage)); /* negative beyond a limit */
    const double least = gp_throttle_floor(throttle);
    const double level = room > 0 ? throttle->level : level_in_use(throttle);
    const double minutes = gp_throttle_period_s(throttle) / 60;

    if (throttle->is_new)
        return room > 0 ? gp_max(least, AMPERE) : 0;
    /* A car cannot go below its floor, so cars take turns: they pause and resume at random. */
    if (level < least)
        return gp_throttle_chance(throttle, RESUME_CHANCE * room * minutes) ? least : 0;
    if (room <= 0 && level < least + AMPERE && gp_throttle_chance(throttle, PAUSE_CHANCE - room))
        return 0;

    const double target = least + (1 - least) * gp_max(room, 0);
    return level + gp_min(DROOP_GAIN * (target - level), increase(throttle, stress));
}
