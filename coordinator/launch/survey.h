/* An operator's view of a run: what every hub says of its links. */
#ifndef GP_LAUNCH_SURVEY_H
#define GP_LAUNCH_SURVEY_H

#include "coordinator/launch/bundle.h"
#include "proto/link.pb-c.h"

typedef struct gp_survey gp_survey;

/* Borrows the operator's bundle. `tell` hears why a hub cannot be reached. NULL on failure. */
gp_survey *gp_survey_new(const gp_bundle *bundle,
                         void (*tell)(const char *agent, const char *what, const char *detail),
                         gp_error *error);
void gp_survey_free(gp_survey **survey);

/* Asks every hub, and returns when `patience_s` has passed, a signal asks to stop, or, with
 * `returns_early`, all have answered. Returns whether all have. */
bool gp_survey_ask(gp_survey *survey, double patience_s, bool returns_early);
/* The answer of the brief's peer to the latest asking; NULL if it gave none. */
const Gp__Status *gp_survey_answer(const gp_survey *survey, size_t peer);

#endif
