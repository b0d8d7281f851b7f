/* The rules that turn the substation's loading and a socket's voltage into its next level
 * (throttle.h). The paper's chargers have 30 A, so "an ampere" here is a thirtieth of the
 * device's rating. */
#ifndef GP_AIMD_RULES_H
#define GP_AIMD_RULES_H

#include "agents/socket/throttle.h"

typedef struct {
    double loading; /* the source's kVA over its capacity; 0 if it has none */
    double vm_pu, v_min_pu, v_max_pu;
    /* How far the loading and the voltage would move if all cars went from nothing to their
     * ratings, and the deviation of the loading's error. Each is 0 if it is not known. */
    double cars_loading, cars_pu, loading_error;
} gp_grid_stress;

/* With the limits filled in. */
gp_grid_stress gp_grid_stress_new(const Gp__Settings *settings);

typedef double gp_rule(gp_throttle *throttle, gp_grid_stress stress);

/* The paper's Algorithm 1: add an ampere, or halve if congested. */
double gp_plain_aimd(gp_throttle *throttle, gp_grid_stress stress);
/* The same, but it adds less as a limit nears, and halves at random, more often the nearer that is.
 * Sockets then do not all halve together, and a biased estimate costs a car part of its share, not
 * all of it. */
double gp_early_aimd(gp_throttle *throttle, gp_grid_stress stress);
/* Approaches a level in proportion to the room that is left. */
double gp_droop_rule(gp_throttle *throttle, gp_grid_stress stress);

#endif
