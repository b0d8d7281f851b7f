/* Disjoint sets of the numbers from 0, each known by its least member. */
#ifndef GP_GRID_SETS_H
#define GP_GRID_SETS_H

#include "common/base/memory.h"

#include <stdbool.h>

/* Each number on its own. The caller frees. */
static inline unsigned *gp_sets_new(size_t count)
{
    unsigned *sets = GP_NEW(unsigned, count);
    for (size_t i = 0; i < count; i++)
        sets[i] = (unsigned)i;
    return sets;
}

static inline unsigned gp_sets_find(unsigned *sets, unsigned member)
{
    while (sets[member] != member) {
        sets[member] = sets[sets[member]];
        member = sets[member];
    }
    return member;
}

/* False if the two were in one set already. */
static inline bool gp_sets_join(unsigned *sets, unsigned a, unsigned b)
{
    a = gp_sets_find(sets, a);
    b = gp_sets_find(sets, b);
    if (a < b)
        sets[b] = a;
    else
        sets[a] = b;
    return a != b;
}

#endif
