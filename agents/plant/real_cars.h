/* The cars at one real charger. Each of its transactions becomes a device of the world, with a need
 * and a departure, and with an account that follows the charger's meter. */
#ifndef GP_PLANT_REAL_CARS_H
#define GP_PLANT_REAL_CARS_H

#include "agents/plant/world.h"

typedef struct gp_real_cars gp_real_cars;

/* Borrows both. */
gp_real_cars *gp_real_cars_new(gp_world *world, const Gp__Charger *charger);
void gp_real_cars_free(gp_real_cars **cars);

/* Takes in what the gateway says at `now_s` of the run. */
void gp_real_cars_hear(gp_real_cars *cars, const Gp__Transaction *transaction, double now_s);
/* Credits the plugged car with what the plant has let it draw since the last call. */
void gp_real_cars_accrue(gp_real_cars *cars, bool was_estimated);
/* Between steps: unplugs a car that has left, and plugs in one that has come. */
void gp_real_cars_change_over(gp_real_cars *cars);
void gp_real_cars_log_plugged(const gp_real_cars *cars);

/* The transaction that is going on, even if its car is not yet plugged in; NULL if none. */
const char *gp_real_cars_transaction(const gp_real_cars *cars);
/* Whether that car is plugged in, has a need left, and is not past its departure. */
bool gp_real_cars_want_power(const gp_real_cars *cars, double now_s);

#endif
