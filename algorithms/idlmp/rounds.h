/* The dso's state, and the rounds of one market. If the needs cannot all be met, the market is
 * opened again to ration what there is. */
#ifndef GP_IDLMP_ROUNDS_H
#define GP_IDLMP_ROUNDS_H

#include "agents/hub.h"
#include "algorithms/idlmp/bidder.h"
#include "algorithms/idlmp/real_time.h"

typedef struct {
    gp_hub *hub;
    gp_model *model;
    const gp_pricing *pricing;
    bool ignores_network, learns;
    uint32_t most_rounds;
    double allowance_s;
    gp_bidder *bidders;
    size_t bidder_count;
    gp_wait *wait;

    gp_real_time *real_time;
    bool may_redispatch; /* no regulator does that job, and the variant allows it */
    bool is_plan_loose;  /* the latest market may break a limit, or leave needed room unused */
    bool has_telemetry;
    int32_t *taps; /* as the step's telemetry showed them */
    gp_unheld_limits reported;

    enum {
        GP_DSO_IDLE,
        GP_DSO_OPENING,
        GP_DSO_BIDDING,
        GP_DSO_CLOSING,
        GP_DSO_REDISPATCHING
    } phase;
    bool owes_done, is_called_for, has_lost_bidder, rations;
    gp_horizon horizon;
    gp_market *market;
    gp_arena market_memory;
    uint32_t round, closed_step, slot_parts;
    double opened_s, round_began_s;
} gp_market_operator;

static inline gp_bidder *gp_end_of_bidders(const gp_market_operator *self)
{
    return self->bidders + self->bidder_count;
}

/* Asks every aggregator for its opening bid. */
void gp_rounds_open(gp_market_operator *self);
/* Asks those that are still in for their next bid or, if it `opens`, for a new opening one. */
void gp_rounds_begin(gp_market_operator *self, bool opens);
/* Call once the bids are in. It begins the next round, or closes the market. */
void gp_rounds_end(gp_market_operator *self);

#endif
