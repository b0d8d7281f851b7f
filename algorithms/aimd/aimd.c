#include "algorithms/aimd/aimd.h"

#include "algorithms/aimd/estimator.h"
#include "common/protocol/uncertainty.h"

static const char CAPACITY[] = "feeder.source.capacity_kva";

static const gp_setting_spec AIMD_SETTINGS[] = {
    { "control.aimd.variant", GP_CHOICE, "early", 0, 0, "early|paper", GP_FOR_ALL },
    { 0 },
};

static const gp_setting_spec DROOP_SETTINGS[] = {
    { "control.droop.angle", GP_SWITCH, "true", 0, 0, NULL, GP_FOR_ALL },
    { 0 },
};

/* With no capacity, a socket learns only how far the cars move its voltage, which a wandering
 * source would hide. It gets the other columns too, or an earlier release would refuse the history.
 */
static gp_history_needs aimd_history(const Gp__Settings *settings)
{
    gp_history_needs needs = gp_estimator_needs(gp_aimd_estimator(settings));

    if (!gp_setting_find(settings, CAPACITY))
        needs.source_spread_pu = 0;
    return needs;
}

/* With no capacity to compare it with, an estimate would be of no use. */
static gp_history_needs droop_history(const Gp__Settings *settings)
{
    if (!gp_setting_find(settings, CAPACITY))
        return (gp_history_needs){ 0 };
    return gp_estimator_needs(gp_droop_estimator(settings));
}

static void require_capacity(const gp_scenario *scenario, const char *key, const char *who,
                             gp_faults *faults)
{
    if (!gp_setting_find(scenario->settings, CAPACITY))
        gp_fault(faults, gp_scenario_place(scenario, key),
                 "%s holds the source to its capacity, and none is given; set %s", who, CAPACITY);
}

static void check_learner(const gp_scenario *scenario, gp_faults *faults)
{
    const bool is_fallback = !gp_setting_is(scenario->settings, "control.fallback", "limit");
    const char *key = is_fallback ? "control.fallback" : "control.regulate";

    if (!gp_setting_find(scenario->settings, CAPACITY))
        gp_warn(faults, gp_scenario_place(scenario, key),
                "with no %s, %s has nothing to learn of the source, and each socket only keeps its "
                "own voltage above limits.v_min_pu",
                CAPACITY, gp_setting_text(scenario->settings, key));
}

static void check_aimd(const gp_scenario *scenario, gp_faults *faults)
{
    if (!gp_setting_is(scenario->settings, "control.aimd.variant", "paper")) {
        check_learner(scenario, faults);
        return;
    }
    require_capacity(scenario, "control.aimd.variant", "the paper's aimd", faults);
    if (gp_uncertainty_of(scenario->settings).hides_angles)
        gp_fault(faults, gp_scenario_place(scenario, "control.aimd.variant"),
                 "the paper's aimd needs the voltage's angle, which these sockets cannot measure; "
                 "set uncertainty.meters.angles to true, or use the default variant");
}

static void check_ideal(const gp_scenario *scenario, gp_faults *faults)
{
    require_capacity(scenario, "control.regulate", "aimd-ideal", faults);
}

const gp_algorithm gp_aimd = {
    .name = "aimd",
    .layer = GP_REGULATOR,
    .settings = AIMD_SETTINGS,
    .dso = &gp_download_part,
    .microgrid = &gp_download_part,
    .socket = &gp_aimd_socket,
    .is_local = true,
    .history = aimd_history,
    .check = check_aimd,
};

const gp_algorithm gp_droop = {
    .name = "droop",
    .layer = GP_REGULATOR,
    .settings = DROOP_SETTINGS,
    .dso = &gp_download_part,
    .microgrid = &gp_download_part,
    .socket = &gp_droop_socket,
    .is_local = true,
    .history = droop_history,
    .check = check_learner,
};

const gp_algorithm gp_aimd_ideal = {
    .name = "aimd-ideal",
    .layer = GP_REGULATOR,
    .dso = &gp_broadcast_dso,
    .microgrid = &gp_broadcast_microgrid,
    .socket = &gp_broadcast_socket,
    .check = check_ideal,
};
