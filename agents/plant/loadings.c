#include "agents/plant/loadings.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double OVERLOADED_PCT = 100.1;

typedef struct {
    uint32_t number; /* as in StepRow.rating */
    bool is_transformer, counts_as_line;
    uint32_t branch;
} rated_item;

struct gp_loadings {
    gp_flow *flow;
    gp_arena memory;
    bool is_fresh; /* nothing has accrued in this step */
    size_t rating_count, branch_count, item_count;
    uint32_t *branches; /* those with a limit_kw */
    double *branch_kw;
    rated_item *items; /* the ratings, then the branches whose limit_kw is their own */
    double *pct;       /* by number */
    uint32_t *logged;
    double *logged_pct;
    uint8_t *branch_pct;
};

gp_loadings *gp_loadings_new(gp_flow *flow)
{
    const gp_feeder *feeder = gp_flow_feeder(flow);
    const size_t ratings = gp_feeder_rating_count(feeder),
                 branches = gp_feeder_branch_count(feeder);
    gp_loadings *self = GP_NEW(gp_loadings, 1);

    self->flow = flow;
    self->rating_count = ratings;
    self->branches = GP_ARENA_NEW(&self->memory, uint32_t, branches);
    self->branch_kw = GP_ARENA_NEW(&self->memory, double, branches);
    self->items = GP_ARENA_NEW(&self->memory, rated_item, ratings + branches);
    self->pct = GP_ARENA_NEW(&self->memory, double, ratings + branches);
    self->logged = GP_ARENA_NEW(&self->memory, uint32_t, ratings + branches);
    self->logged_pct = GP_ARENA_NEW(&self->memory, double, ratings + branches);
    self->branch_pct = GP_ARENA_NEW(&self->memory, uint8_t, branches);
    for (uint32_t i = 0; i < ratings; i++) {
        const gp_rating rating = gp_feeder_rating(feeder, (int)i);
        /* line_loading_pct covers all of a MATPOWER case's branches, its transformers too. */
        const bool is_matpower = gp_feeder_branch(feeder, rating.branch).is_limit_nominal;
        self->items[self->item_count++] =
            (rated_item){ i, rating.is_transformer, !rating.is_transformer || is_matpower,
                          (uint32_t)rating.branch };
    }
    for (uint32_t i = 0; i < branches; i++) {
        const gp_branch branch = gp_feeder_branch(feeder, (int)i);
        if (isfinite(branch.limit_kw))
            self->branches[self->branch_count++] = i;
        if (isfinite(branch.limit_kw) && !branch.is_limit_nominal)
            self->items[self->item_count++] = (rated_item){ (uint32_t)ratings + i, false, true, i };
    }
    return self;
}

void gp_loadings_free(gp_loadings **loadings)
{
    if (!*loadings)
        return;
    gp_arena_free(&(*loadings)->memory);
    free(*loadings);
    *loadings = NULL;
}

void gp_loadings_accrue(gp_loadings *loadings, double share)
{
    if (loadings->is_fresh) {
        memset(loadings->pct, 0, loadings->rating_count * sizeof(double));
        memset(loadings->branch_kw, 0, loadings->branch_count * sizeof(double));
    }
    loadings->is_fresh = false;

    const double *pct = gp_flow_loadings_pct(loadings->flow);
    for (size_t i = 0; i < loadings->rating_count; i++)
        loadings->pct[i] += share * pct[i];
    for (size_t i = 0; i < loadings->branch_count; i++)
        loadings->branch_kw[i] +=
            share * gp_flow_branch_kw(loadings->flow, (int)loadings->branches[i]);
}

/* Only the fullest ratings get rows of their own, but a map needs every branch. */
static ProtobufCBinaryData round_by_branch(const gp_loadings *self)
{
    enum { UNRATED = UINT8_MAX };
    const size_t count = gp_feeder_branch_count(gp_flow_feeder(self->flow));

    memset(self->branch_pct, UNRATED, count);
    for (const rated_item *item = self->items; item < self->items + self->item_count; item++) {
        const uint8_t pct = (uint8_t)gp_min(round(self->pct[item->number]), UNRATED - 1);
        uint8_t *fullest = &self->branch_pct[item->branch];
        *fullest = *fullest == UNRATED || pct > *fullest ? pct : *fullest;
    }
    return (ProtobufCBinaryData){ self->item_count ? count : 0, self->branch_pct };
}

void gp_loadings_close_step(gp_loadings *loadings, bool is_detailed, Gp__StepRow *row)
{
    const gp_feeder *feeder = gp_flow_feeder(loadings->flow);
    const rated_item *const end = loadings->items + loadings->item_count;
    const rated_item *fullest[2] = { NULL, NULL }; /* a line, and a transformer */
    double *pct = loadings->pct;

    for (size_t i = 0; i < loadings->branch_count; i++) {
        const double limit_kw = gp_feeder_branch(feeder, (int)loadings->branches[i]).limit_kw;
        pct[loadings->rating_count + loadings->branches[i]] =
            100 * fabs(loadings->branch_kw[i]) / gp_max(limit_kw, 1e-9);
    }
    for (const rated_item *item = loadings->items; item < end; item++) {
        const rated_item **rival = &fullest[item->is_transformer];
        if (!*rival || pct[item->number] > pct[(*rival)->number])
            *rival = item;
        if (item->counts_as_line)
            row->line_loading_pct = gp_max(row->line_loading_pct, pct[item->number]);
    }
    row->rating = loadings->logged;
    row->rating_pct = loadings->logged_pct;
    for (const rated_item *item = loadings->items; item < end; item++) {
        if (item == fullest[item->is_transformer] ||
            (is_detailed && pct[item->number] > OVERLOADED_PCT)) {
            row->rating[row->n_rating++] = item->number;
            row->rating_pct[row->n_rating_pct++] = pct[item->number];
        }
    }
    if (is_detailed) {
        row->branch_pct = round_by_branch(loadings);
        row->branch = loadings->branches;
        row->branch_kw = loadings->branch_kw;
        row->n_branch = row->n_branch_kw = loadings->branch_count;
    }
    loadings->is_fresh = true;
}
