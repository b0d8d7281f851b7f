#include "agents/plant/frequency.h"

#include <math.h>

static const double CALM_PU = 1e-6;

gp_frequency gp_frequency_new(const Gp__Settings *settings)
{
    return (gp_frequency){
        .nominal_hz = gp_setting_number(settings, "frequency.nominal_hz"),
        .base_kw = gp_setting_number(settings, "frequency.base_kva"),
        .inertia_s = gp_setting_number(settings, "frequency.inertia"),
        .damping = gp_setting_number(settings, "frequency.damping"),
        .droop = gp_setting_number(settings, "frequency.droop"),
        .high_pressure_share = gp_setting_number(settings, "frequency.high_pressure_share"),
        .reheat_s = gp_setting_number(settings, "frequency.reheat_time"),
    };
}

double gp_frequency_hz(const gp_frequency *frequency)
{
    return frequency->nominal_hz * (1 + frequency->deviation_pu);
}

/* Moves `to` along the slopes that hold at `at`. */
static void move(gp_frequency *to, gp_frequency at, double deficit_pu, double duration_s)
{
    const double turbine_pu = -(at.high_pressure_share * at.deviation_pu +
                                (1 - at.high_pressure_share) * at.reheated_pu) /
                              at.droop;

    to->deviation_pu +=
        duration_s * (turbine_pu - deficit_pu - at.damping * at.deviation_pu) / (2 * at.inertia_s);
    to->reheated_pu += duration_s * (at.deviation_pu - at.reheated_pu) / at.reheat_s;
}

/* The midpoint rule, which is stable over the whole range of the settings. */
void gp_frequency_advance(gp_frequency *frequency, double deficit_kw, double duration_s)
{
    const double deficit_pu = deficit_kw / frequency->base_kw;
    gp_frequency midway = *frequency;

    move(&midway, *frequency, deficit_pu, duration_s / 2);
    move(frequency, midway, deficit_pu, duration_s);
}

bool gp_frequency_is_calm(const gp_frequency *frequency)
{
    return fabs(frequency->deviation_pu) < CALM_PU && fabs(frequency->reheated_pu) < CALM_PU;
}
