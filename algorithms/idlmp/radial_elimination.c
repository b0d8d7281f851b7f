#include "algorithms/idlmp/radial_elimination.h"

#include "algorithms/idlmp/horizon.h"
#include "algorithms/idlmp/radial_front.h"

#include <stdlib.h>
#include <string.h>

enum { NONE = -1, PHASE_CHOICES = 4 }; /* all phases, or one of three */

/* Only the buses on the way to some row take part. All else counts as charging at the nearest. */
typedef struct {
    bool is_on_way, leads_to_voltage;
    int first_row;
    int groups[PHASE_CHOICES]; /* of columns, by phase; NONE if there is none */
    int home;                  /* the nearest bus that takes part, for its columns */
} bus_role;

struct gp_radial_elimination {
    gp_radial_layout given;
    const gp_market_row *rows;
    size_t row_count;
    gp_arena memory;
    gp_radial_system system;
    bus_role *roles;
    int *next_row;
    bool *wanted;         /* by bus and slot: whether any row moves with the flow into the bus */
    double *group_slopes; /* by group, and then gp_slot_pair */
};

static void find_roles(gp_radial_elimination *self)
{
    const gp_radial *radial = self->given.radial;
    const size_t slots = self->given.slot_count;
    bus_role *roles = self->roles;

    for (size_t at = 0; at < radial->bus_count; at++)
        roles[at] = (bus_role){ .first_row = NONE, .groups = { NONE, NONE, NONE, NONE } };
    for (size_t i = self->row_count; i-- > 0;) {
        const gp_market_row *row = &self->rows[i];
        const size_t at = row->anchor.at / radial->phase_count;
        self->next_row[i] = roles[at].first_row;
        roles[at].first_row = (int)i;
        roles[at].is_on_way = true;
        roles[at].leads_to_voltage |= row->anchor.is_voltage;
        self->wanted[(row->anchor.is_voltage ? 0 : at) * slots + row->slot] = true;
    }
    for (size_t at = radial->bus_count; at-- > 1;) {
        roles[radial->parent[at]].is_on_way |= roles[at].is_on_way;
        roles[radial->parent[at]].leads_to_voltage |= roles[at].leads_to_voltage;
    }
    for (size_t at = 1; at < radial->bus_count; at++) {
        const size_t parent = (size_t)radial->parent[at];
        const bool tells_apart = roles[at].first_row != NONE || roles[at].leads_to_voltage;
        roles[at].home = tells_apart ? (int)at : roles[parent].home;
        for (size_t slot = 0; roles[at].is_on_way && slot < slots; slot++)
            self->wanted[at * slots + slot] |= self->wanted[parent * slots + slot];
    }
}

static void group_columns(gp_radial_elimination *self, const double *slope)
{
    const gp_radial_layout *given = &self->given;
    const size_t pairs = gp_slot_pair_count(given->slot_count);
    size_t *first_slope = GP_NEW(size_t, given->column_count);
    int count = 0;

    for (size_t c = 0; c < given->column_count; c++) {
        bus_role *home = &self->roles[self->roles[given->column_bus[c]].home];
        int *group = &home->groups[given->column_phase[c] - GP_ALL_PHASES];
        if (*group == NONE)
            *group = count++;
        first_slope[c] = (size_t)*group * pairs;
    }
    self->group_slopes = GP_ARENA_NEW(&self->memory, double, (size_t)count *pairs);
    for (size_t pair = 0; pair < pairs; pair++)
        for (size_t c = 0; c < given->column_count; c++)
            self->group_slopes[first_slope[c] + pair] += slope[pair * given->column_count + c];
    free(first_slope);
}

gp_radial_elimination *gp_radial_elimination_new(gp_radial_layout layout, const gp_market_row *rows,
                                                 size_t row_count, const double *slope)
{
    gp_radial_elimination *self = GP_NEW(gp_radial_elimination, 1);
    const size_t bus_count = layout.radial->bus_count;

    *self = (gp_radial_elimination){ .given = layout, .rows = rows, .row_count = row_count };
    self->system.slot_count = layout.slot_count;
    self->system.phase_count = layout.radial->phase_count;
    self->roles = GP_ARENA_NEW(&self->memory, bus_role, bus_count);
    self->next_row = GP_ARENA_NEW(&self->memory, int, row_count);
    self->wanted = GP_ARENA_NEW(&self->memory, bool, bus_count *layout.slot_count);
    find_roles(self);
    group_columns(self, slope);
    return self;
}

void gp_radial_elimination_free(gp_radial_elimination **elimination)
{
    if (!*elimination)
        return;
    gp_tape_free(&(*elimination)->system.tape);
    gp_arena_free(&(*elimination)->memory);
    free(*elimination);
    *elimination = NULL;
}

static void add_bus(gp_radial_elimination *self, size_t at, gp_radial_front *front,
                    const double *diagonal)
{
    const bus_role *role = &self->roles[at];
    const size_t slots = self->given.slot_count, k = self->system.phase_count;

    for (int choice = 0; choice < PHASE_CHOICES; choice++)
        if (role->groups[choice] != NONE)
            gp_radial_front_add_charging(front, choice + GP_ALL_PHASES,
                                         self->group_slopes + (size_t)role->groups[choice] *
                                                                  gp_slot_pair_count(slots),
                                         self->wanted + at * slots);
    for (int i = role->first_row; i != NONE; i = self->next_row[i]) {
        const gp_limit_anchor *anchor = &self->rows[i].anchor;
        (anchor->is_voltage ? gp_radial_front_add_voltage_row : gp_radial_front_add_flow_row)(
            front, i, self->rows[i].slot,
            anchor->is_of_all_phases ? GP_ALL_PHASES : (int)(anchor->at % k), anchor->sign,
            diagonal[i]);
    }
    if (role->leads_to_voltage)
        gp_radial_front_cross(front, self->given.weights + at * k * k);
}

bool gp_radial_elimination_factorise(gp_radial_elimination *elimination, const double *diagonal)
{
    const gp_radial *radial = elimination->given.radial;
    gp_radial_front **fronts = GP_NEW(gp_radial_front *, radial->bus_count);

    gp_tape_begin(&elimination->system.tape, elimination->row_count);
    elimination->system.is_definite = true;
    for (size_t at = radial->bus_count; at-- > 0;) {
        const size_t parent = (size_t)radial->parent[at];
        if (!elimination->roles[at].is_on_way)
            continue;
        if (!fronts[at])
            fronts[at] = gp_radial_front_new(&elimination->system);
        add_bus(elimination, at, fronts[at], diagonal);
        if (at == 0)
            gp_radial_front_end(fronts[0]);
        else
            fronts[parent] =
                gp_radial_front_join(fronts[parent], fronts[at],
                                     elimination->wanted + parent * elimination->given.slot_count);
    }
    free((void *)fronts);
    return elimination->system.is_definite;
}

void gp_radial_elimination_solve(const gp_radial_elimination *elimination, double *vector)
{
    gp_tape_solve(&elimination->system.tape, vector);
}
