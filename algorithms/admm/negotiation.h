/* The arithmetic of one step's negotiation, in its two variants. A cell is one microgrid at one
 * point; curtailments are counted down from each cell's `anchor_kw`. */
#ifndef GP_ADMM_NEGOTIATION_H
#define GP_ADMM_NEGOTIATION_H

#include "agents/dso/warnings.h"
#include "algorithms/admm/horizons.h"
#include "proto/admm.pb-c.h"

typedef struct {
    size_t count;
    gp_model *model;
    gp_region *region;
    gp_cells cells;
    double time_s;
    /* As the microgrids gave them. The last has GP_HORIZON_COUNT entries for each cell. */
    double *demand_kw, *critical_kw, *least_kw, *standing_kw, *due_kwh;
    size_t *first_of_party; /* per cell: its microgrid's first */

    double *anchor_kw, *room_kw; /* a cell gets its anchor less a curtailment within its room */
    double *counter_kw;          /* the microgrids' latest curtailments */
    double *granted_kw;          /* the result */
    double residual;
    gp_unheld_limits unheld;

    /* The default's */
    double *agreed_kw, *dual_kw, *target_kw, *penalty;
    double *most_kw;     /* the demand, less what is saved for the sun or must stop */
    double *trimmed_kwh; /* the part of its need that the feeder cannot carry in time */
    double *steady_kw;   /* and the mean power that it can */
    size_t tier;         /* of urgency: the one that is negotiated */
    bool is_probing;
    struct gp_solar_plan *solar;

    /* The paper's, in kW and 1000 V^2 */
    double rho, phi, target_pu;
    bool takes_latest_residual;
    double *sensitivity, *previous_kw;
    double wanted_rise, rise, lambda;
} gp_negotiation;

typedef enum { GP_GOING_ON, GP_AGREED, GP_DIVERGED } gp_round_result;

typedef union {
    ProtobufCMessage base;
    Gp__Offer scaled;
    Gp__PaperOffer paper;
} gp_any_offer;

typedef struct {
    /* Returns whether there is anything to negotiate. If not, `granted_kw` is set. */
    bool (*open)(gp_negotiation *negotiation);
    /* The offer for `count` cells from `first`, pointing into the negotiation. */
    gp_any_offer (*offer)(gp_negotiation *negotiation, size_t first, size_t count);
    /* Takes in `counter_kw`. */
    gp_round_result (*update)(gp_negotiation *negotiation);
    /* Sets `granted_kw`, to something safe if there was no agreement. */
    void (*close)(gp_negotiation *negotiation, bool agreed);
} gp_variant;

extern const gp_variant gp_scaled_variant, gp_paper_variant;

/* The microgrid's side: one curtailment per cell, at a private cost of `weight` times its square.
 */
void gp_scaled_answer(const Gp__Offer *offer, double weight, double *curtail_kw);
void gp_paper_answer(const Gp__PaperOffer *offer, double weight, double *curtail_kw);

/* Starts the paper's iteration from `sensitivity`, `wanted_rise`, `rho` and `phi`. */
void gp_paper_start(gp_negotiation *negotiation);

#endif
