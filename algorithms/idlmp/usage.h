/* Products with the matrix A of the rows' sensitivities ("usages"), and with A S A', where S
 * holds the bids' slopes. There are three forms. On a plain tree each product is an exact sweep,
 * and on a large unbalanced feeder a sweep of the radial model. On any other, A is stored as a
 * dense matrix. */
#ifndef GP_IDLMP_USAGE_H
#define GP_IDLMP_USAGE_H

#include "algorithms/idlmp/market.h"

struct gp_usage_form {
    /* Borrows the market. */
    void *(*create)(const gp_market *market);
    void (*destroy)(void *state);

    /* These two follow a solve of the slot in the headroom. The first, if any, comes before the
     * slot's first row, and before all its rows are taken anew. The second scales the row, by no
     * less than `least_room_per_kw`. */
    void (*begin_slot)(void *state, size_t slot);
    void (*take)(void *state, gp_market_row *row, double least_room_per_kw);

    /* These two fill the entries, by row, of the slot's rows: A kw, and the diagonal of A S A'. */
    void (*find_use)(void *state, size_t slot, const double *kw, double *use_kw);
    void (*find_give)(void *state, size_t slot, double *give);
    /* Adds A' multipliers to the slot's prices. */
    void (*add_prices)(void *state, size_t slot, double *price);

    /* Of A S A' + diag(diagonal), where S and the first `unchanged_count` rows are as they were
     * last time. False if that is not definite. */
    bool (*factorise)(void *state, size_t unchanged_count, const double *diagonal);
    /* Replaces the right-hand side by the solution. */
    void (*solve)(void *state, double *vector);
};

extern const gp_usage_form gp_tree_usage, gp_radial_usage, gp_dense_usage;

#endif
