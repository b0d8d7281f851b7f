/* Things to do, earliest first; ties go in the order they were added. Zero-initialise to start. */
#ifndef GP_BASE_AGENDA_H
#define GP_BASE_AGENDA_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    struct gp_agenda_entry *heap;
    size_t count, capacity;
    uint64_t added;
} gp_agenda;

void gp_agenda_add(gp_agenda *agenda, double at_s, void *item);
/* INFINITY if it is empty. */
double gp_agenda_next_s(const gp_agenda *agenda);
/* Removes the earliest item if it is due by `now_s`; else NULL. */
void *gp_agenda_take(gp_agenda *agenda, double now_s);
/* The items remain the caller's. */
void gp_agenda_free(gp_agenda *agenda);

#endif
