#include "algorithms/idlmp/tape.h"

#include <stdlib.h>
#include <string.h>

void gp_tape_begin(gp_tape *tape, size_t row_count)
{
    tape->row_count = row_count;
    tape->variable_count = (int)row_count;
    tape->length = 0;
    free(tape->pivots);
    tape->pivots = GP_NEW(double, row_count);
}

void gp_tape_solve(const gp_tape *tape, double *vector)
{
    const gp_tape_step *steps = tape->steps;
    const size_t count = (size_t)tape->variable_count;
    double *values = GP_NEW(double, count);

    memcpy(values, vector, tape->row_count * sizeof(double));
    for (size_t i = 0; i < tape->length; i++)
        values[steps[i].to] += steps[i].factor * values[steps[i].from];
    for (size_t i = 0; i < count; i++)
        values[i] = i < tape->row_count ? values[i] / tape->pivots[i] : 0;
    for (size_t i = tape->length; i-- > 0;)
        values[steps[i].from] += steps[i].factor * values[steps[i].to];
    memcpy(vector, values, tape->row_count * sizeof(double));
    free(values);
}

void gp_tape_free(gp_tape *tape)
{
    free(tape->steps);
    free(tape->pivots);
    *tape = (gp_tape){ 0 };
}
