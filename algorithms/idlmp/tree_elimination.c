#include "algorithms/idlmp/tree_elimination.h"

#include "algorithms/idlmp/horizon.h"
#include "algorithms/idlmp/tape.h"
#include "common/math/quad.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { KW, KVAR, KEPT, CHILD_ROW, LANES };
enum { NO_ROW = -1 };

typedef double block[LANES][LANES];

typedef struct {
    int variable[LANES];
    double per_pu[LANES]; /* how the rows move with the voltage at the front's place */
    double child_row_per_own_pu;
} slot_lanes;

struct gp_front {
    gp_elimination *owner;
    block *blocks; /* by gp_slot_pair, the later slot's lane first */
    slot_lanes *slots;
    gp_front *next_spare;
};

struct gp_elimination {
    gp_arena memory;
    size_t slot_count;
    bool is_definite;
    gp_tape tape;
    double (*line)[LANES]; /* by slot */
    gp_front *spare;
};

gp_elimination *gp_elimination_new(void)
{
    return GP_NEW(gp_elimination, 1);
}

void gp_elimination_free(gp_elimination **elimination)
{
    if (!*elimination)
        return;
    gp_arena_free(&(*elimination)->memory);
    gp_tape_free(&(*elimination)->tape);
    free(*elimination);
    *elimination = NULL;
}

void gp_elimination_begin(gp_elimination *elimination, size_t row_count, size_t slot_count)
{
    gp_arena_reset(&elimination->memory);
    elimination->slot_count = slot_count;
    elimination->is_definite = true;
    gp_tape_begin(&elimination->tape, row_count);
    elimination->line = gp_arena_alloc(&elimination->memory, slot_count, sizeof *elimination->line);
    elimination->spare = NULL;
}

void gp_elimination_solve(gp_elimination *elimination, double *vector)
{
    gp_tape_solve(&elimination->tape, vector);
}

gp_front *gp_front_new(gp_elimination *elimination)
{
    const size_t block_count = gp_slot_pair_count(elimination->slot_count);
    gp_front *front = elimination->spare;

    if (front) {
        elimination->spare = front->next_spare;
        memset(front->blocks, 0, block_count * sizeof(block));
    } else {
        front = GP_ARENA_NEW(&elimination->memory, gp_front, 1);
        front->owner = elimination;
        front->blocks = GP_ARENA_NEW(&elimination->memory, block, block_count);
        front->slots = GP_ARENA_NEW(&elimination->memory, slot_lanes, elimination->slot_count);
    }
    for (size_t slot = 0; slot < elimination->slot_count; slot++) {
        const int kw = elimination->tape.variable_count;
        front->slots[slot] = (slot_lanes){ .variable = { kw, kw + 1, NO_ROW, NO_ROW } };
        elimination->tape.variable_count += 2;
    }
    return front;
}

/* Adds left right' to a block. */
static inline void add_product(block *at, const double left[LANES], gp_quad right)
{
#pragma GCC unroll 4
    for (int a = 0; a < LANES; a++)
        gp_quad_store((*at)[a], gp_quad_add(gp_quad_load((*at)[a]), left[a], right));
}

/* Takes line line' from the matrix. */
static void subtract_square(const gp_front *front, double (*line)[LANES])
{
    const size_t slot_count = front->owner->slot_count;
    block *at = front->blocks;

    for (size_t t = 0; t < slot_count; t++) {
        const double left[LANES] = { -line[t][0], -line[t][1], -line[t][2], -line[t][3] };
        for (size_t s = 0; s <= t; s++)
            add_product(at++, left, gp_quad_load(line[s]));
    }
}

/* Replaces one of a slot's variables by a weighted sum of them all. */
static void mix(const gp_front *front, size_t slot, int lane, const double weights[LANES])
{
    const double w[LANES] = { weights[0], weights[1], weights[2], weights[3] };

    for (size_t earlier = 0; earlier <= slot; earlier++) {
        block *at = &front->blocks[gp_slot_pair(slot, earlier)];
        gp_quad sum = { 0 };
#pragma GCC unroll 4
        for (int a = 0; a < LANES; a++)
            sum = gp_quad_add(sum, w[a], gp_quad_load((*at)[a]));
        gp_quad_store((*at)[lane], sum);
    }
    for (size_t later = slot; later < front->owner->slot_count; later++) {
        block *at = &front->blocks[gp_slot_pair(later, slot)];
#pragma GCC unroll 4
        for (int a = 0; a < LANES; a++) {
            double *row = (*at)[a];
            row[lane] = (w[0] * row[0] + w[1] * row[1]) + (w[2] * row[2] + w[3] * row[3]);
        }
    }
}

/* Empties a lane, and leaves its line of the matrix in the owner's. */
static void take_line(const gp_front *front, size_t slot, int lane)
{
    double(*line)[LANES] = front->owner->line;

    for (size_t earlier = 0; earlier <= slot; earlier++) {
        double *entries = front->blocks[gp_slot_pair(slot, earlier)][lane];
        memcpy(line[earlier], entries, sizeof *line);
        memset(entries, 0, sizeof *line);
    }
    for (size_t later = slot; later < front->owner->slot_count; later++) {
        block *at = &front->blocks[gp_slot_pair(later, slot)];
        for (int a = 0; a < LANES; a++) {
            if (later > slot)
                line[later][a] = (*at)[a][lane];
            (*at)[a][lane] = 0;
        }
    }
    front->slots[slot].variable[lane] = NO_ROW;
}

static void eliminate(const gp_front *front, size_t slot, int lane)
{
    gp_elimination *owner = front->owner;
    const int row = front->slots[slot].variable[lane];

    take_line(front, slot, lane);
    const double pivot = owner->line[slot][lane];
    if (!(pivot > 0)) {
        owner->is_definite = false;
        return;
    }

    const double scale = 1 / sqrt(pivot);
    owner->tape.pivots[row] = pivot;
    owner->line[slot][lane] = 0;
    for (size_t t = 0; t < owner->slot_count; t++) {
        for (int a = 0; a < LANES; a++) {
            owner->line[t][a] *= scale;
            if (front->slots[t].variable[a] != NO_ROW)
                gp_tape_note(&owner->tape, front->slots[t].variable[a], row,
                             -scale * owner->line[t][a]);
        }
    }
    subtract_square(front, owner->line);
}

/* Frees a row of the voltage by a multiple of the slot's other row, and eliminates it. */
static void eliminate_against(const gp_front *front, size_t slot, int lane, int other)
{
    const slot_lanes *lanes = &front->slots[slot];
    double weights[LANES] = { 0 };

    if (lanes->per_pu[lane] != 0) {
        weights[lane] = 1;
        weights[other] = -lanes->per_pu[lane] / lanes->per_pu[other];
        mix(front, slot, lane, weights);
        gp_tape_note(&front->owner->tape, lanes->variable[lane], lanes->variable[other],
                     weights[other]);
    }
    eliminate(front, slot, lane);
}

static void settle_slot(const gp_front *front, size_t slot)
{
    slot_lanes *lanes = &front->slots[slot];
    block *own = &front->blocks[gp_slot_pair(slot, slot)];

    if (lanes->variable[CHILD_ROW] == NO_ROW)
        return;
    if (lanes->variable[KEPT] != NO_ROW) {
        /* To keep the row that tells the voltage best keeps rounding errors from growing. */
        const double kept =
            lanes->per_pu[KEPT] * lanes->per_pu[KEPT] * (*own)[CHILD_ROW][CHILD_ROW];
        const double child_row =
            lanes->per_pu[CHILD_ROW] * lanes->per_pu[CHILD_ROW] * (*own)[KEPT][KEPT];
        if (kept >= child_row) {
            eliminate_against(front, slot, CHILD_ROW, KEPT);
            return;
        }
        eliminate_against(front, slot, KEPT, CHILD_ROW);
    }
    mix(front, slot, KEPT, (double[LANES]){ [CHILD_ROW] = 1 });
    lanes->variable[KEPT] = lanes->variable[CHILD_ROW];
    lanes->per_pu[KEPT] = lanes->per_pu[CHILD_ROW];
    take_line(front, slot, CHILD_ROW);
}

void gp_front_settle(gp_front *front)
{
    for (size_t slot = 0; slot < front->owner->slot_count; slot++)
        settle_slot(front, slot);
}

void gp_front_add_row(gp_front *front, size_t row, size_t slot, gp_linear_form form,
                      double diagonal)
{
    slot_lanes *lanes = &front->slots[slot];

    lanes->variable[CHILD_ROW] = (int)row;
    lanes->per_pu[CHILD_ROW] = form.per_pu;
    if (form.per_demand.p != 0 || form.per_demand.q != 0)
        mix(front, slot, CHILD_ROW, (double[LANES]){ form.per_demand.p, form.per_demand.q });
    gp_tape_note(&front->owner->tape, (int)row, lanes->variable[KW], form.per_demand.p);
    gp_tape_note(&front->owner->tape, (int)row, lanes->variable[KVAR], form.per_demand.q);
    front->blocks[gp_slot_pair(slot, slot)][CHILD_ROW][CHILD_ROW] += diagonal;
    settle_slot(front, slot);
}

void gp_front_add_column(gp_front *front, const gp_change *changes, const double *slopes,
                         size_t first_slot, size_t end_slot)
{
    double(*line)[LANES] = front->owner->line;

    for (size_t t = first_slot; t < end_slot; t++) {
        const slot_lanes *lanes = &front->slots[t];
        const bool has_child_row = lanes->variable[CHILD_ROW] != NO_ROW;
        block *at = &front->blocks[gp_slot_pair(t, 0)];
        const double *slope = &slopes[gp_slot_pair(t, 0)];

        line[t][KW] = changes[t].demand.p;
        line[t][KVAR] = changes[t].demand.q;
        line[t][KEPT] = 0;
        line[t][CHILD_ROW] = has_child_row ? lanes->child_row_per_own_pu * changes[t].rise_pu : 0;

        const double left[LANES] = { line[t][KW], line[t][KVAR], 0, line[t][CHILD_ROW] };
        for (size_t s = first_slot; s <= t; s++)
            if (slope[s] != 0)
                add_product(&at[s], left, gp_quad_times(slope[s], gp_quad_load(line[s])));
    }
}

/* Notes how a slot's variables cross a span, and fills what its row takes from its demand. */
static void pass_slot(gp_elimination *owner, slot_lanes *lanes, const slot_lanes *beyond,
                      const gp_span_effect *span, double *row_weights)
{
    const int row = beyond->variable[KEPT];
    const double per_pu = row == NO_ROW ? 0 : beyond->per_pu[KEPT];
    const int kw = beyond->variable[KW], kvar = beyond->variable[KVAR];

    lanes->variable[CHILD_ROW] = row;
    lanes->per_pu[CHILD_ROW] = per_pu * span->gain;
    lanes->child_row_per_own_pu = per_pu;
    row_weights[KW] = per_pu * span->pu.p;
    row_weights[KVAR] = per_pu * span->pu.q;
    gp_tape_note(&owner->tape, row, kw, row_weights[KW]);
    gp_tape_note(&owner->tape, row, kvar, row_weights[KVAR]);
    gp_tape_note(&owner->tape, lanes->variable[KW], kw, span->kw.p);
    gp_tape_note(&owner->tape, lanes->variable[KW], kvar, span->kw.q);
    gp_tape_note(&owner->tape, lanes->variable[KVAR], kw, span->kvar.p);
    gp_tape_note(&owner->tape, lanes->variable[KVAR], kvar, span->kvar.q);
}

static inline gp_quad add_both(gp_quad sum, gp_pq weight, gp_quad by_kw, gp_quad by_kvar)
{
    return gp_quad_add(gp_quad_add(sum, weight.p, by_kw), weight.q, by_kvar);
}

void gp_front_join(gp_front *front, gp_front *beyond, const gp_span_effect *spans)
{
    gp_elimination *owner = front->owner;
    double(*row_weights)[LANES] = owner->line;
    block *to = front->blocks, *from = beyond->blocks;

    for (size_t t = 0; t < owner->slot_count; t++) {
        pass_slot(owner, &front->slots[t], &beyond->slots[t], &spans[t], row_weights[t]);

        const gp_pq kw = spans[t].kw, kvar = spans[t].kvar;
        const gp_pq row = { row_weights[t][KW], row_weights[t][KVAR] };
        for (size_t s = 0; s <= t; s++, to++, from++) {
            const gp_span_effect *span = &spans[s];
            const gp_quad by_kw = gp_quad_of(span->kw.p, span->kvar.p, 0, row_weights[s][KW]);
            const gp_quad by_kvar = gp_quad_of(span->kw.q, span->kvar.q, 0, row_weights[s][KVAR]);
            gp_quad half[CHILD_ROW];

#pragma GCC unroll 3
            for (int a = 0; a < CHILD_ROW; a++)
                half[a] = add_both(gp_quad_of(0, 0, 0, (*from)[a][KEPT]),
                                   (gp_pq){ (*from)[a][KW], (*from)[a][KVAR] }, by_kw, by_kvar);
            gp_quad_store((*to)[KW], add_both(gp_quad_load((*to)[KW]), kw, half[KW], half[KVAR]));
            gp_quad_store((*to)[KVAR],
                          add_both(gp_quad_load((*to)[KVAR]), kvar, half[KW], half[KVAR]));
            gp_quad_store((*to)[CHILD_ROW], add_both(half[KEPT], row, half[KW], half[KVAR]));
        }
    }
    beyond->next_spare = owner->spare;
    owner->spare = beyond;
}

bool gp_elimination_end(gp_elimination *elimination, gp_front *source)
{
    /* The source's voltage is held, so its rows are free of it too. */
    for (size_t slot = 0; slot < elimination->slot_count; slot++)
        if (source->slots[slot].variable[KEPT] != NO_ROW)
            eliminate(source, slot, KEPT);
    return elimination->is_definite;
}
