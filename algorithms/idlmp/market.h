/* The dso's arithmetic in one market, without the messages: it takes bids and sets prices.
 *
 * A *column* is one aggregator's charging, or its curtailment, at one point. A *row* is one
 * limit in one slot (row.h). A column's price is the sum over the rows of multiplier times
 * sensitivity. Tables are by slot and then by column. Prices are in EUR per MW for the whole
 * slot, and power is in kW. */
#ifndef GP_IDLMP_MARKET_H
#define GP_IDLMP_MARKET_H

#include "algorithms/idlmp/headroom.h"
#include "algorithms/idlmp/row.h"

typedef enum {
    GP_MARKET_OPEN,
    GP_MARKET_AGREED,
    GP_MARKET_INFEASIBLE,
    GP_MARKET_STALLED
} gp_market_status;

typedef struct {
    size_t limit, slot;
} gp_limit_in_slot;

/* In place of a row's number. The second is for a limit that a coarse market does not price.
 */
enum { GP_NO_ROW = -1, GP_LEFT_TO_REDISPATCH = -2 };

typedef struct gp_market gp_market;
typedef struct gp_usage_form gp_usage_form;

/* A way of setting prices. */
typedef struct {
    bool needs_curves;
    double looseness; /* how many tolerances from the optimum it may stop */
    /* Sets the rows' multipliers, and the prices. */
    void (*reprice)(gp_market *market);
} gp_pricing;

extern const gp_pricing gp_bid_clearing, gp_paper_steps;

struct gp_market {
    gp_arena memory;
    gp_headroom *headroom;
    const gp_pricing *pricing;
    const Gp__Settings *settings;
    size_t slot_count, column_count;
    uint32_t round;

    /* The bids of this round, for the caller to fill. */
    double *kw, *intercept_kw;
    double *slope; /* by gp_slot_pair, and then column */
    double least_payment, barrier;
    double *largest_kw; /* per column, in any slot and round so far */

    double *price;
    double *room; /* by slot and limit, at `kw` */
    /* The worst breach at `kw`, or the gap to the optimum, as a multiple of what is allowed. */
    double residual;
    double gap_factor;            /* widens the gap that is allowed */
    gp_limit_in_slot worst_limit; /* of the worst breach, or of infeasibility */
    double *safest_price, *safest_kw, safest_breach;
    uint32_t progress_round; /* when that last fell by much */

    gp_market_row *rows;
    size_t row_count;
    size_t *slot_row_count;
    const gp_usage_form *usage;
    void *usage_state;
    int *row_at;          /* by slot and limit */
    bool is_beyond_help;  /* the worst limit is broken, and no bid has any effect on it */
    bool has_fresh_usage; /* the rows' usages were taken at the schedule that set the prices */
    bool wants_fresh_usage;
    void *pricing_state;
};

/* Borrows all in `setup`. When rationing, limits that nothing can mend are relaxed. */
gp_market *gp_market_new(gp_headroom_setup setup, const gp_pricing *pricing, bool rations);
void gp_market_free(gp_market **market);

/* Judges the round's bids, leaving the prices that they answered as they are. */
gp_market_status gp_market_judge(gp_market *market);
/* For a market that did not agree, per slot: the shares of the safest schedule's charging and
 * generation that the feeder can carry. */
void gp_market_trim(gp_market *market, double *charging_share, double *generation_share);

/* ---- For the pricing; the first three follow a solve of the slot in the headroom ---- */

/* Adds a row without a bound, or returns NULL if no column has any effect on the limit. The row
 * moves when the next is added. */
gp_market_row *gp_market_add_row(gp_market *market, size_t slot, size_t limit);
void gp_market_take_usages(gp_market *market, size_t slot);
/* Shifts the bounds of the slot's rows so that they are exact at the solved schedule. Leaves
 * those of the market's first `kept_count` rows as they are. */
void gp_market_take_bounds(gp_market *market, size_t slot, size_t kept_count);
/* Works out the prices from the multipliers. */
void gp_market_set_prices(gp_market *market);

static inline const double *gp_market_slopes(const gp_market *market, size_t slot, size_t other)
{
    return market->slope + gp_slot_pair(slot, other) * market->column_count;
}

#endif
