/* A linear map as a list of terms, each of which adds a multiple of one *row* to another. A row
 * holds a value for every slot. */
#ifndef GP_SPH_TERMS_H
#define GP_SPH_TERMS_H

#include "algorithms/sph/lanes.h"

#include <stdbool.h>

enum { GP_ROWLESS = -1 };

typedef struct {
    int to, from;
    float factor;
} gp_term;

/* Zero-initialise to start. */
typedef struct {
    gp_term *list;
    size_t count, row_count;
    bool has_negative;
} gp_term_list;

void gp_term_list_clear(gp_term_list *terms);
int gp_term_list_add_row(gp_term_list *terms);
/* Does nothing if `from` is GP_ROWLESS. */
void gp_term_list_add(gp_term_list *terms, int to, int from, double factor);

/* These work on `row_count` rows of `width` vectors, and with `is_absolute` drop the terms' signs.
 * Rows that are no input must start at 0. */
void gp_term_list_apply(const gp_term_list *terms, bool is_absolute, size_t width, gp_lanes *rows);
void gp_term_list_apply_transposed(const gp_term_list *terms, bool is_absolute, size_t width,
                                   gp_lanes *rows);

#endif
