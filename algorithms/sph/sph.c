#include "algorithms/sph/sph.h"

#include "agents/socket/follower.h"

#define BUILDER GP_FOR(AGGREGATOR)

static const gp_setting_spec SETTINGS[] = {
    { "control.sph.variant", GP_CHOICE, "refined", 0, 0, "refined|paper|both|load-factor",
      BUILDER },
    { "control.sph.online", GP_SWITCH, "true", 0, 0, NULL, BUILDER | GP_FOR(PLANT) },
    { "control.sph.anticipation", GP_DURATION, "1h", 0, 86400, NULL, BUILDER },
    { "control.sph.missed", GP_CHOICE, "replan", 0, 0, "replan|catch-up", BUILDER },
    { "control.sph.slot", GP_DURATION, "5min", 0.001, 86400, NULL, BUILDER },
    { "control.sph.replan_interval", GP_DURATION, "15min", 0, 86400, NULL, BUILDER },
    { "control.sph.reserve_pct", GP_NUMBER, "0", 0, 100, NULL, BUILDER },
    { "control.sph.hold_limits", GP_SWITCH, "false", 0, 0, NULL, BUILDER },
    { 0 },
};

static void *create_builder(gp_hub *hub, gp_error *error)
{
    (void)error;
    return gp_builder_new(hub, &gp_sph_planner);
}

static const gp_hub_part AGGREGATOR = { create_builder, gp_builder_destroy, gp_builder_tick,
                                        gp_builder_receive, gp_builder_joined };

static bool looks_ahead(const Gp__Settings *settings)
{
    return !gp_setting_on(settings, "control.sph.online");
}

static void check(const gp_scenario *scenario, gp_faults *faults)
{
    gp_builder_refuse(scenario, GP__DEVICE__KIND__FLEET,
                      "it plans single stays, and a fleet has none; use control.plan idlmp, or "
                      "list the vehicles as sessions",
                      faults);
    gp_builder_refuse(scenario, GP__DEVICE__KIND__SHIFTABLE,
                      "it spreads energy over a stay, and a shiftable appliance runs unbroken at "
                      "full power; use control.plan edf or llf, or make it storable",
                      faults);
}

const gp_algorithm gp_sph = {
    .name = "sph",
    .layer = GP_PLAN,
    .settings = SETTINGS,
    .dso = &gp_builder_dso,
    .aggregator = &AGGREGATOR,
    .socket = &gp_follower,
    .has_one_aggregator = true,
    .looks_ahead = looks_ahead,
    .check = check,
};
