/* All the algorithms there are, and which of them a scenario chooses. */
#ifndef GP_ALGORITHMS_REGISTRY_H
#define GP_ALGORITHMS_REGISTRY_H

#include "agents/algorithm.h"

/* Loads a scenario with every algorithm's settings known, and lets those it chooses check it. */
gp_scenario *gp_load_with_algorithms(const char *path, const char *const *overrides,
                                     size_t override_count, gp_faults *faults);
/* False if the settings name an algorithm that this program lacks. */
bool gp_control_choose(const Gp__Settings *settings, gp_control *control, gp_error *error);

#endif
