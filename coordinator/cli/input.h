/* Finding and loading the scenario that a command names. */
#ifndef GP_CLI_INPUT_H
#define GP_CLI_INPUT_H

#include "common/base/buffer.h"
#include "common/scenario/scenario.h"
#include "coordinator/cli/options.h"

/* A file, a folder that holds scenario.yaml, or the name of a shipped example. If it is none of
 * those, says so and returns NULL; else the caller frees the path. */
char *gp_find_scenario(const char *name);
/* Prints every warning and error. NULL if there was an error; else the caller frees. */
gp_scenario *gp_open_scenario(const char *name, gp_words overrides);
/* Appends the examples' names, separated by commas. */
void gp_list_examples(gp_buffer *names);

#endif
