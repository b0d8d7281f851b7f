#include "algorithms/sph/terms.h"

#include "common/base/memory.h"

#include <math.h>
#include <stdlib.h>

void gp_terms_clear(gp_terms *terms)
{
    free(terms->list);
    *terms = (gp_terms){ 0 };
}

int gp_terms_add_row(gp_terms *terms)
{
    return (int)terms->row_count++;
}

void gp_terms_add(gp_terms *terms, int to, int from, double factor)
{
    if (from == GP_NO_ROW || factor == 0)
        return;
    *GP_APPEND(terms->list, terms->count) = (gp_term){ to, from, (float)factor };
    terms->has_negative |= factor < 0;
}

static inline void add_multiple(gp_lanes *restrict to, const gp_lanes *restrict from, float factor,
                                size_t width)
{
    for (size_t i = 0; i < width; i++)
        to[i] += factor * from[i];
}

void gp_terms_apply(const gp_terms *terms, bool is_absolute, size_t width, gp_lanes *rows)
{
    for (size_t i = 0; i < terms->count; i++) {
        const gp_term term = terms->list[i];
        add_multiple(rows + (size_t)term.to * width, rows + (size_t)term.from * width,
                     is_absolute ? fabsf(term.factor) : term.factor, width);
    }
}

void gp_terms_apply_transposed(const gp_terms *terms, bool is_absolute, size_t width,
                               gp_lanes *rows)
{
    for (size_t i = terms->count; i-- > 0;) {
        const gp_term term = terms->list[i];
        add_multiple(rows + (size_t)term.from * width, rows + (size_t)term.to * width,
                     is_absolute ? fabsf(term.factor) : term.factor, width);
    }
}
