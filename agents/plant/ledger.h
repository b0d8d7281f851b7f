/* Measures the world: each step's voltages, powers and costs, as the run's metrics need them. */
#ifndef GP_PLANT_LEDGER_H
#define GP_PLANT_LEDGER_H

#include "agents/plant/world.h"

typedef struct gp_ledger gp_ledger;

gp_ledger *gp_ledger_new(gp_world *world);
void gp_ledger_free(gp_ledger **ledger);
/* The world's solved state holds for this long. */
void gp_ledger_accrue(gp_ledger *ledger, double duration_s);
/* Logs the step. The last state accrued is its settled state. */
void gp_ledger_close_step(gp_ledger *ledger);

#endif
