#include "common/base/agenda.h"

#include "common/base/memory.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

typedef struct gp_agenda_entry {
    double at_s;
    uint64_t order;
    void *item;
} entry;

static bool precedes(const entry *a, const entry *b)
{
    return a->at_s < b->at_s || (a->at_s == b->at_s && a->order < b->order);
}

void gp_agenda_add(gp_agenda *agenda, double at_s, void *item)
{
    if (agenda->count == agenda->capacity) {
        agenda->capacity = 2 * agenda->capacity + 4;
        agenda->heap = gp_resize(agenda->heap, agenda->capacity, sizeof(entry));
    }
    const entry added = { at_s, agenda->added++, item };
    size_t at = agenda->count++;
    for (; at > 0 && precedes(&added, &agenda->heap[(at - 1) / 2]); at = (at - 1) / 2)
        agenda->heap[at] = agenda->heap[(at - 1) / 2];
    agenda->heap[at] = added;
}

double gp_agenda_next_s(const gp_agenda *agenda)
{
    return agenda->count ? agenda->heap[0].at_s : INFINITY;
}

void *gp_agenda_take(gp_agenda *agenda, double now_s)
{
    if (agenda->count == 0 || agenda->heap[0].at_s > now_s)
        return NULL;

    entry *heap = agenda->heap;
    void *item = heap[0].item;
    const entry moved = heap[--agenda->count];
    size_t at = 0;
    for (size_t child = 1; child < agenda->count; at = child, child = 2 * at + 1) {
        if (child + 1 < agenda->count && precedes(&heap[child + 1], &heap[child]))
            child++;
        if (!precedes(&heap[child], &moved))
            break;
        heap[at] = heap[child];
    }
    heap[at] = moved;
    return item;
}

void gp_agenda_free(gp_agenda *agenda)
{
    free(agenda->heap);
    *agenda = (gp_agenda){ 0 };
}
