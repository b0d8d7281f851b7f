/* Anderson mixing, which speeds up a fixed-point iteration x <- G(x) that converges slowly. It goes
 * on from the combination of the latest few results whose residuals G(x) - x most nearly cancel. */
#ifndef GP_GRID_MIXING_H
#define GP_GRID_MIXING_H

#include "common/grid/network.h"

typedef struct gp_mixing gp_mixing;

/* Borrows the network. The arena owns the result. */
gp_mixing *gp_mixing_new(const gp_linear_network *network, gp_arena *arena);
/* Call before each iteration's first sweep. */
void gp_mixing_begin(gp_mixing *mixing);
/* Call after each sweep but the last, with its result and the square of its change. */
void gp_mixing_improve(gp_mixing *mixing, gp_phasor *found, double change);

#endif
