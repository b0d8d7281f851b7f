/* A set of names, numbered from 0 in the order they were added. Zero-initialise to start. */
#ifndef GP_BASE_NAMES_H
#define GP_BASE_NAMES_H

#include "common/base/memory.h"

typedef struct {
    const char **names;
    size_t count;
    int *slots; /* open addressing: a name's number plus one, or 0 */
    size_t slot_count;
    gp_arena text;
} gp_names;

/* The name's number, adding a copy of it if it is new. */
int gp_names_add(gp_names *names, const char *name);
/* -1 if absent. */
int gp_names_find(const gp_names *names, const char *name);
void gp_names_free(gp_names *names);

/* The candidate that `word` is most likely a misspelling of, or NULL if none is near. */
const char *gp_nearest_name(const char *word, const char *const *candidates, size_t count);

#endif
