/* How much lighter the feeder's load is than usual, as one meter sees it against its own history.
 *
 * The voltage falls with reactive power too, and the angle rises with it. Taken together, each in
 * proportion to its own spread, they follow the active power. */
#ifndef GP_VOLTAGE_USUAL_LOAD_H
#define GP_VOLTAGE_USUAL_LOAD_H

#include "proto/local.pb-c.h"

#include <stdbool.h>

typedef struct {
    double lowest_pu, mean_pu, highest_pu;
    double reference_deg, mean_deg;
    double per_pu, per_deg;
    bool has_angles;
    /* The line of the voltage against the angle, and the deviation from it. */
    double pu_per_deg, scatter_pu;
} gp_usual_load;

/* The history has voltages, and either an angle for each or none. */
gp_usual_load gp_usual_load_of(const Gp__History *history);
/* In standard deviations of the history's load; negative if the load is heavier than its mean. */
double gp_usual_load_relief(const gp_usual_load *usual, double vm_pu, double va_deg);
/* How far the voltage is below what the angle suggests, in deviations. */
double gp_usual_load_sag(const gp_usual_load *usual, double vm_pu, double va_deg);

#endif
