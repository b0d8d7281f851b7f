/* A row of the market's constraints: one limit in one slot, linearised as  usage . kw <= bound
 * and scaled so that its largest usage is about 1. Few limits ever bind, so a limit gets a row
 * only when a schedule comes near it (constraint generation). */
#ifndef GP_IDLMP_ROW_H
#define GP_IDLMP_ROW_H

#include "agents/dso/radial.h"
#include "algorithms/idlmp/sensitivity.h"

typedef struct {
    size_t limit, slot;
    /* The usage: a linear form at a bus of a plain tree, an anchor in the radial model, or a number
     * per column. */
    int tree_index;
    gp_linear_form form;
    gp_limit_anchor anchor;
    double *usage;
    double room_per_kw;        /* the scale: the limit's own units to one of the row's */
    double bound_kw, shift_kw; /* and by how much it last moved */
    double relaxed_kw;         /* of the bound, so that no charging at all meets it */
    double damping;            /* the share of a shift that the bound leaves out */
    double multiplier, slack_kw;
    double bid_kw;  /* usage . the curves' intercepts */
    double give;    /* the diagonal of A S A': kW less per unit of multiplier */
    uint32_t falls; /* how often the multiplier has fallen */
} gp_market_row;

#endif
