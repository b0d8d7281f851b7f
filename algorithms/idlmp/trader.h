/* What the dso knows of one aggregator, and how its messages map onto the market's tables. */
#ifndef GP_IDLMP_TRADER_H
#define GP_IDLMP_TRADER_H

#include "algorithms/idlmp/market.h"

typedef struct {
    int peer;
    const Gp__Peer *profile;
    bool is_in;

    Gp__Bid *opening; /* its latest answer to `opens` in this market, with its positions; or NULL */
    gp_arena opening_memory;
    size_t first_column;
    double least_payment, barrier_sum;

    /* What it was last told, which its sockets keep to: by slot, and then by its points. */
    gp_horizon told_horizon;
    double *told_kw, *told_generation_kw;
} gp_trader;

void gp_trader_free(gp_trader *trader);

/* Whether the bid's positions, or else those of the trader's opening bid, are possible for the
 * trader, and its lists match them. */
bool gp_trader_bid_is_sound(const gp_trader *trader, const Gp__Bid *bid, bool is_opening,
                            size_t slot_count, bool needs_curves);
void gp_trader_keep_opening(gp_trader *trader, const Gp__Bid *bid);
/* Copies a sound bid into the trader's columns. */
void gp_trader_enter_bid(gp_trader *trader, const Gp__Bid *bid, gp_market *market);
/* The trader's columns of one of the market's tables, as a message lists them. The caller frees. */
double *gp_trader_list(const gp_trader *trader, const gp_market *market, const double *table);

/* Remembers the schedule `kw`, a table of the market, as trimmed by the message. */
void gp_trader_remember(gp_trader *trader, const gp_market *market, const double *kw,
                        const Gp__Close *close);
/* Adds what the trader may draw and generate while it is out; see gp_outlook_setup. */
void gp_trader_reserve(const gp_trader *trader, const gp_horizon *horizon, size_t point_count,
                       double *reserved_kw, double *unbid_generation_kw);

#endif
