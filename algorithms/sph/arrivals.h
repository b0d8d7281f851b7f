/* Online, early cars would spread into hours that later ones will need. So the builder notes who
 * arrives, and plans as if cars like the recent ones went on coming, at a rate that fades. It goes
 * by the run's past alone: not even the list of sockets is taken as a sign of cars to come. */
#ifndef GP_SPH_ARRIVALS_H
#define GP_SPH_ARRIVALS_H

#include "algorithms/sph/problem.h"

typedef struct gp_arrivals gp_arrivals;

/* Borrows the brief. `span_s` is how far back an arrival counts as recent. */
gp_arrivals *gp_arrivals_new(const Gp__Brief *brief, double span_s);
void gp_arrivals_free(gp_arrivals **arrivals);
/* Call it in each step. */
void gp_arrivals_note(gp_arrivals *arrivals, const gp_schedule_table *schedules, uint32_t step);
/* Adds the expected cars, each of which is a fraction of a recent one. */
void gp_arrivals_expect(const gp_arrivals *arrivals, gp_problem *problem);

#endif
