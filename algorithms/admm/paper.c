/* The published method, as in the paper's algorithm box. At any low voltage everyone drops to the
 * critical point. If that is not enough, proximal Jacobi ADMM solves
 *
 *     minimise (v - V)^2 + sum of x^2   subject to   c . x = v
 *
 * for the worst bus alone: V is the rise of its squared voltage that would reach target_pu, and c
 * its sensitivity to curtailments x. The constants mean something only in kW and 1000 V^2. */
#include "algorithms/admm/negotiation.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double CLOSE_ENOUGH_SHARE = 1e-3;
static const double RUNAWAY_FACTOR = 1e6;

void gp_paper_answer(const Gp__PaperOffer *offer, double weight, double *curtail_kw)
{
    for (size_t cell = 0; cell < offer->n_sensitivity; cell++) {
        const double c = offer->sensitivity[cell], previous_kw = offer->previous_kw[cell];
        const double rest = offer->residual - c * previous_kw;
        const double best_kw = (offer->phi * previous_kw - offer->rho * c * rest) /
                               (2 * weight + offer->rho * c * c + offer->phi);
        curtail_kw[cell] = gp_clip(best_kw, 0, offer->room_kw[cell]);
    }
}

void gp_paper_start(gp_negotiation *n)
{
    memset(n->previous_kw, 0, n->count * sizeof(double));
    n->rise = n->wanted_rise;
    n->lambda = 0;
    n->residual = -n->rise;
}

/* The broken lower voltage limit with the least room, or NULL. A collapse counts as neither. */
static const gp_limit *worst_voltage(const gp_model *model, double *room_pu)
{
    const gp_limit *worst = NULL;

    *room_pu = 0;
    for (size_t i = 0; i < model->limit_count; i++) {
        const gp_limit *limit = &model->limits[i];
        if (limit->quantity.kind == GP_VOLTAGE_PU && !limit->is_upper &&
            model->room[i] < *room_pu) {
            *room_pu = model->room[i];
            worst = limit;
        }
    }
    return worst;
}

static void find_sensitivities(gp_negotiation *n, const gp_limit *limit, double vm_pu)
{
    const gp_model *model = n->model;
    const double kv = gp_feeder_node_kv(model->feeder, limit->quantity.index);
    const double unit_per_pu2 = 1e3 * kv * kv;
    double *pu_per_kw = GP_NEW(double, model->brief->n_points);

    gp_limit_usage(model->flow, limit, model->kvar_per_kw, pu_per_kw);
    for (size_t cell = 0; cell < n->count; cell++)
        n->sensitivity[cell] = 2 * vm_pu * pu_per_kw[n->cells.point[cell]] * unit_per_pu2;
    n->wanted_rise = (n->target_pu * n->target_pu - vm_pu * vm_pu) * unit_per_pu2;
    free(pu_per_kw);
}

static void close_negotiation(gp_negotiation *n, bool agreed)
{
    for (size_t cell = 0; agreed && cell < n->count; cell++)
        n->granted_kw[cell] = n->anchor_kw[cell] - n->previous_kw[cell];
    if (agreed)
        return;

    /* The safe limit: the least curtailment that holds, worked out by the dso alone. */
    double *none_kw = GP_NEW(double, n->count);
    gp_region_forgo_allowance(n->region);
    gp_region_freeze_taps(n->region);
    n->unheld = gp_region_relax(n->region, n->anchor_kw);
    gp_region_project(n->region, n->anchor_kw, (gp_box){ n->count, none_kw, n->anchor_kw },
                      n->granted_kw);
    free(none_kw);
}

static bool open_negotiation(gp_negotiation *n)
{
    const size_t bytes = n->count * sizeof(double);
    double room_pu = 0;

    memcpy(n->granted_kw, n->demand_kw, bytes);
    if (gp_region_solve(n->region, n->demand_kw) && !worst_voltage(n->model, &room_pu))
        return false;
    memcpy(n->granted_kw, n->critical_kw, bytes);
    memcpy(n->anchor_kw, n->critical_kw, bytes);
    memcpy(n->room_kw, n->critical_kw, bytes);
    if (!gp_region_solve(n->region, n->critical_kw)) {
        close_negotiation(n, false);
        return false;
    }

    const gp_limit *worst = worst_voltage(n->model, &room_pu);
    if (!worst || worst->bound + room_pu >= n->target_pu || gp_sum(n->room_kw, n->count) == 0)
        return false;
    find_sensitivities(n, worst, worst->bound + room_pu);
    gp_paper_start(n);
    return true;
}

static gp_any_offer make_offer(gp_negotiation *n, size_t first, size_t count)
{
    gp_any_offer offer = { .paper = GP__PAPER_OFFER__INIT };
    offer.paper.sensitivity = n->sensitivity + first;
    offer.paper.previous_kw = n->previous_kw + first;
    offer.paper.room_kw = n->room_kw + first;
    offer.paper.n_sensitivity = offer.paper.n_previous_kw = offer.paper.n_room_kw = count;
    offer.paper.residual = n->residual - n->lambda / n->rho;
    offer.paper.rho = n->rho;
    offer.paper.phi = n->phi;
    return offer;
}

static gp_round_result update(gp_negotiation *n)
{
    const double offered_rise = gp_dot(n->sensitivity, n->previous_kw, n->count);
    double move_kw = 0, largest_kw = 0;

    n->rise = (2 * n->wanted_rise + n->rho * offered_rise - n->lambda + n->phi * n->rise) /
              (2 + n->rho + n->phi);
    for (size_t cell = 0; cell < n->count; cell++) {
        move_kw = gp_max(move_kw, fabs(n->counter_kw[cell] - n->previous_kw[cell]));
        largest_kw = gp_max(largest_kw, n->counter_kw[cell]);
        n->previous_kw[cell] = n->counter_kw[cell];
    }
    const double earlier = n->residual; /* which is what the box moves the multiplier by */
    n->residual = gp_dot(n->sensitivity, n->previous_kw, n->count) - n->rise;
    n->lambda -= n->rho * (n->takes_latest_residual ? n->residual : earlier);

    if (fabs(n->lambda) > RUNAWAY_FACTOR * (1 + n->wanted_rise))
        return GP_DIVERGED;
    /* The paper looks at the residual alone, but that also passes through 0 as it swings. */
    return fabs(n->residual) <= CLOSE_ENOUGH_SHARE * n->wanted_rise &&
                   move_kw <= CLOSE_ENOUGH_SHARE * largest_kw
               ? GP_AGREED
               : GP_GOING_ON;
}

const gp_variant gp_paper_variant = { open_negotiation, make_offer, update, close_negotiation };
