/* What several commands do about a scenario's real chargers. */
#ifndef GP_CLI_OCPP_H
#define GP_CLI_OCPP_H

#include "agents/worker.h"
#include "common/scenario/scenario.h"

/* Warns of fallbacks that would strand a car. With `runs_here`, it also tries whether this machine
 * can run the gateway. Prints its findings; false after an error. */
bool gp_check_chargers(const gp_scenario *scenario, bool runs_here);
/* Plays every charger until the caller frees the result. NULL after a printed error. */
gp_worker *gp_start_mock_chargers(const gp_scenario *scenario);

#endif
