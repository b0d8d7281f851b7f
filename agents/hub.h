/* What the dso, microgrids and aggregators have in common: they take their time from the plant and
 * host the algorithms' parts. */
#ifndef GP_AGENTS_HUB_H
#define GP_AGENTS_HUB_H

#include "agents/algorithm.h"

struct gp_hub {
    const Gp__Brief *brief;
    gp_post *post;
    gp_journal *journal;
};

/* The calling part has finished the phase. */
void gp_hub_done(gp_hub *shared);

#endif
