/* The steps of a slot for which a device is there. */
#ifndef GP_IDLMP_STAY_H
#define GP_IDLMP_STAY_H

#include "agents/aggregator/book.h"
#include "algorithms/idlmp/horizon.h"

typedef struct {
    uint32_t first, end;
} gp_stay;

static inline gp_stay gp_stay_in(const gp_entry *entry, const gp_horizon *horizon, size_t slot)
{
    gp_stay stay = { horizon->edge[slot], horizon->edge[slot + 1] };

    if (stay.first < entry->first_step)
        stay.first = entry->first_step;
    if (stay.end > entry->end_step)
        stay.end = entry->end_step;
    if (stay.end < stay.first)
        stay.end = stay.first;
    return stay;
}

#endif
