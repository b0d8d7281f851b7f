#include "algorithms/sph/terms.h"

#include "common/base/memory.h"

#include <math.h>
#include <stdlib.h>

void gp_term_list_clear(gp_term_list *terms)
{
    free(terms->list);
    *terms = (gp_term_list){ 0 };
}

int gp_term_list_add_row(gp_term_list *terms)
{
    return (int)terms->row_count++;
}

void gp_term_list_add(gp_term_list *terms, int to, int from, double factor)
{
    if (from == GP_ROWLESS || factor == 0)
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

void gp_term_list_apply(const gp_term_list *terms, bool is_absolute, size_t width, gp_lanes *rows)
{
    for (size_t i = 0; i < terms->count; i++) {
        const gp_term term = terms->list[i];
        add_multiple(rows + (size_t)term.to * width, rows + (size_t)term.from * width,
                     is_absolute ? fabsf(term.factor) : term.factor, width);
    }
}

void gp_term_list_apply_transposed(const gp_term_list *terms, bool is_absolute, size_t width,
                                   gp_lanes *rows)
{
    for (size_t i = terms->count; i-- > 0;) {
        const gp_term term = terms->list[i];
        add_multiple(rows + (size_t)term.from * width, rows + (size_t)term.to * width,
                     is_absolute ? fabsf(term.factor) : term.factor, width);
    }
}
