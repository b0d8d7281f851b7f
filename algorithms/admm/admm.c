#include "algorithms/admm/admm.h"

static const gp_setting_spec SETTINGS[] = {
    { "control.admm.variant", GP_CHOICE, "scaled", 0, 0, "scaled|paper",
      GP_FOR(DSO) | GP_FOR(MICROGRID) },
    { "control.admm.max_rounds", GP_INTEGER, "100", 1, 1e6, NULL, GP_FOR(DSO) },
    { "control.admm.rho", GP_NUMBER, "0.2", 1e-6, 1e6, NULL, GP_FOR(DSO) },
    { "control.admm.phi", GP_NUMBER, "1", 0, 1e6, NULL, GP_FOR(DSO) },
    { "control.admm.residual", GP_CHOICE, "earlier", 0, 0, "earlier|latest", GP_FOR(DSO) },
    { "control.admm.target_pu", GP_NUMBER, "0.9505", 0.5, 1.5, NULL, GP_FOR(DSO) },
    { 0 },
};

static void check(const gp_scenario *scenario, gp_faults *faults)
{
    static const char *const paper_only[] = { "control.admm.rho", "control.admm.phi",
                                              "control.admm.residual", "control.admm.target_pu" };
    const Gp__Settings *settings = scenario->settings;
    const double target_pu = gp_setting_number(settings, "control.admm.target_pu");
    const double v_min_pu = gp_setting_number(settings, "limits.v_min_pu");

    if (gp_setting_is(settings, "control.admm.variant", "paper")) {
        if (target_pu < v_min_pu)
            gp_warn(faults, gp_scenario_place(scenario, "control.admm.target_pu"),
                    "control.admm.target_pu %g is below limits.v_min_pu %g, so the limit will be "
                    "missed; set it a little above",
                    target_pu, v_min_pu);
        return;
    }
    for (size_t i = 0; i < GP_COUNT(paper_only); i++)
        if (gp_setting_find(settings, paper_only[i])->given)
            gp_warn(faults, gp_scenario_place(scenario, paper_only[i]),
                    "%s has no effect on the default variant; set control.admm.variant to paper",
                    paper_only[i]);
}

const gp_algorithm gp_admm = {
    .name = GP_ADMM_NAME,
    .layer = GP_REGULATOR,
    .settings = SETTINGS,
    .dso = &gp_admm_dso,
    .microgrid = &gp_admm_microgrid,
    .socket = &gp_admm_socket,
    .reads_idle_sockets = true,
    .check = check,
};
