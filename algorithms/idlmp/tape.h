/* A factorisation kept as the steps that made it. Each step adds a multiple of one variable to
 * another. With X their product, X M X' is diagonal, so a solve plays the tape, divides, and plays
 * it backwards. The first variables are the matrix's rows; the others only carry sums between
 * steps. Zero-initialise to start. */
#ifndef GP_IDLMP_TAPE_H
#define GP_IDLMP_TAPE_H

#include "common/base/memory.h"

typedef struct {
    int to, from;
    double factor;
} gp_tape_step;

typedef struct {
    size_t row_count;
    int variable_count;
    gp_tape_step *steps;
    size_t length, capacity;
    double *pivots; /* per row: the diagonal */
} gp_tape;

/* Forgets the last matrix. */
void gp_tape_begin(gp_tape *tape, size_t row_count);
/* Replaces the right-hand side by the solution. */
void gp_tape_solve(const gp_tape *tape, double *vector);
void gp_tape_free(gp_tape *tape);

static inline void gp_tape_note(gp_tape *tape, int to, int from, double factor)
{
    if (factor == 0)
        return;
    if (tape->length == tape->capacity) {
        tape->capacity = 2 * tape->capacity + 4;
        tape->steps = gp_resize(tape->steps, tape->capacity, sizeof(gp_tape_step));
    }
    tape->steps[tape->length++] = (gp_tape_step){ to, from, factor };
}

#endif
