/* Before step 0, the plant simulates the training days and gives every meter its history. */
#ifndef GP_PLANT_TUTOR_H
#define GP_PLANT_TUTOR_H

#include "agents/agent.h"

typedef struct gp_tutor gp_tutor;

/* Borrows all three. NULL if no chosen algorithm learns. */
gp_tutor *gp_tutor_new(gp_agent *plant, const gp_feeder *feeder, gp_wait *answers);
void gp_tutor_free(gp_tutor **tutor);

/* Does the next piece of the work, says how far it is, and begins `answers`: call again when that
 * is over. False, with nothing begun, once all is done. */
bool gp_tutor_continue(gp_tutor *tutor, Gp__Progress *progress);
void gp_tutor_hear(gp_tutor *tutor, int peer, const Gp__Learned *learned);
/* Gives a peer its history again if it has lost or missed it. */
void gp_tutor_welcome(gp_tutor *tutor, int peer, bool restarted);

#endif
