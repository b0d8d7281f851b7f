/* The frontal matrix of one subtree of the radial model (agents/dso/radial.h), for the elimination
 * that tree_elimination.h describes. A *lane* is one supply phase in one slot. For each lane a
 * front may have two variables: the power that flows into the subtree, and one voltage's row, which
 * is kept because it also moves with the drop above the subtree. */
#ifndef GP_IDLMP_RADIAL_FRONT_H
#define GP_IDLMP_RADIAL_FRONT_H

#include "algorithms/idlmp/tape.h"

#include <stdbool.h>

typedef struct {
    size_t slot_count, phase_count; /* lanes are by slot, and then phase */
    gp_tape tape;
    bool is_definite;
} gp_radial_system;

typedef struct gp_radial_front gp_radial_front;

/* An empty one. Borrows the system. */
gp_radial_front *gp_radial_front_new(gp_radial_system *system);
/* Adds charging on one phase or on GP_ALL_PHASES, with slopes by gp_slot_pair. It leaves out the
 * slots that are not `wanted`. */
void gp_radial_front_add_charging(gp_radial_front *front, int phase, const double *slopes,
                                  const bool *wanted);
/* Adds a row that is `factor` times the flow in one phase of a slot, or in GP_ALL_PHASES. */
void gp_radial_front_add_flow_row(gp_radial_front *front, int row, size_t slot, int phase,
                                  double factor, double diagonal);
/* Adds a row that is `factor` times the drop at the front's bus. */
void gp_radial_front_add_voltage_row(gp_radial_front *front, int row, size_t slot, int phase,
                                     double factor, double diagonal);
/* Moves the front up a branch with these weights. */
void gp_radial_front_cross(gp_radial_front *front, const double *weights);
/* Joins two fronts at one bus, either of which may be NULL, and takes over both. */
gp_radial_front *gp_radial_front_join(gp_radial_front *front, gp_radial_front *other,
                                      const bool *wanted);
/* For a front that has crossed to the source, whose voltage is held. Frees it. */
void gp_radial_front_end(gp_radial_front *front);

#endif
