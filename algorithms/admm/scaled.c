/* The default: ADMM in sharing form, with every limit as a hard constraint.
 *
 *     microgrid   x = argmin w x^2 / 2 + rho (x - z + u)^2 / 2, within its room
 *     dso         m = alpha x + (1 - alpha) z;  z = the nearest safe point to m + u;  u += m - z
 *
 * x and z are curtailments in kW, u is the scaled multiplier, w is the microgrid's private weight,
 * and alpha over-relaxes the step. z is safe after every round.
 *
 * ADMM is fastest when the penalty rho matches the cost's curvature. So the first round only
 * probes: each microgrid's rho is then set from the secant of its answer (a spectral step size).
 *
 * What is negotiated is the first tier of urgency (urgency.h) that does not fit whole. */
#include "algorithms/admm/negotiation.h"

#include "algorithms/admm/solar.h"
#include "algorithms/admm/urgency.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double PROBING_RHO = 1, LEAST_RHO = 1e-4, MOST_RHO = 1e4, ALPHA = 1.6;
static const double CLOSE_ENOUGH_KW = 0.01, CLOSE_ENOUGH_SHARE = 0.005;
/* After the negotiated tier, room that is left is handed out at every so many tiers. */
enum { TIER_STRIDE = 4, COARSE_TIER_STRIDE = 7 };
/* On a large feeder each costs many power flows, so after one that gets only this share of what it
 * asks, the rest go as one. */
static const double NEARLY_FULL_SHARE = 0.3, MOST_GROWTH = 3;

void gp_scaled_answer(const Gp__Offer *offer, double weight, double *curtail_kw)
{
    for (size_t cell = 0; cell < offer->n_target_kw; cell++)
        curtail_kw[cell] = gp_clip(offer->rho * offer->target_kw[cell] / (weight + offer->rho), 0,
                                   offer->room_kw[cell]);
}

static void mend(gp_negotiation *n)
{
    gp_region_mend(n->region, n->standing_kw, (gp_box){ n->count, n->least_kw, n->demand_kw },
                   n->granted_kw);
}

static bool open_negotiation(gp_negotiation *n)
{
    const size_t bytes = n->count * sizeof(double);

    memcpy(n->most_kw, n->demand_kw, bytes);
    if (n->solar && gp_sum(n->demand_kw, n->count) > 0)
        gp_save_for_the_sun(n->solar, n);
    memcpy(n->granted_kw, n->most_kw, bytes);
    if (gp_region_holds(n->region, n->most_kw))
        return false;
    n->unheld = gp_region_relax(n->region, n->most_kw);
    memcpy(n->granted_kw, n->most_kw, bytes);
    if (gp_sum(n->most_kw, n->count) == 0 || gp_region_holds(n->region, n->most_kw)) {
        mend(n);
        return false;
    }

    /* No answer to a target of the whole room can be at a bound. */
    n->is_probing = true;
    for (size_t cell = 0; cell < n->count; cell++) {
        n->anchor_kw[cell] = n->room_kw[cell] = n->target_kw[cell] = n->most_kw[cell];
        n->penalty[cell] = PROBING_RHO;
    }
    return true;
}

static gp_any_offer make_offer(gp_negotiation *n, size_t first, size_t count)
{
    gp_any_offer offer = { .scaled = GP__OFFER__INIT };
    offer.scaled.target_kw = n->target_kw + first;
    offer.scaled.room_kw = n->room_kw + first;
    offer.scaled.n_target_kw = offer.scaled.n_room_kw = count;
    offer.scaled.rho = n->penalty[first];
    return offer;
}

/* An answer x to a target t shows a curvature of rho (t / x - 1). */
static void set_penalties(gp_negotiation *n)
{
    for (size_t first = 0, end = 0; first < n->count; first = end) {
        while (end < n->count && n->first_of_party[end] == first)
            end++;
        const double target_kw = gp_sum(n->target_kw + first, end - first);
        const double answer_kw = gp_sum(n->counter_kw + first, end - first);
        const double curvature =
            answer_kw > 0 ? PROBING_RHO * (target_kw / answer_kw - 1) : MOST_RHO;

        /* Single precision drops the rounding errors, so that equal weights stay equal. */
        for (size_t cell = first; target_kw > 0 && cell < end; cell++)
            n->penalty[cell] = (float)gp_clip(curvature, LEAST_RHO, MOST_RHO);
    }
}

/* The penalties, over the largest. The caller frees. */
static double *relative_weights(const gp_negotiation *n)
{
    double *weights = GP_NEW(double, n->count), largest = 0;

    for (size_t cell = 0; cell < n->count; cell++)
        largest = gp_max(largest, n->most_kw[cell] > 0 ? n->penalty[cell] : 0);
    for (size_t cell = 0; cell < n->count; cell++)
        weights[cell] = n->most_kw[cell] > 0 ? n->penalty[cell] / largest : 1;
    return weights;
}

/* Turns curtailments into the nearest that are safe. */
static void make_safe(gp_negotiation *n, const double *curtail_kw, double *safe_curtail_kw)
{
    double *wanted_kw = GP_NEW(double, 2 * n->count), *floor_kw = wanted_kw + n->count;

    for (size_t cell = 0; cell < n->count; cell++) {
        wanted_kw[cell] = n->anchor_kw[cell] - curtail_kw[cell];
        floor_kw[cell] = n->anchor_kw[cell] - n->room_kw[cell];
    }
    gp_region_project(n->region, wanted_kw, (gp_box){ n->count, floor_kw, n->anchor_kw },
                      safe_curtail_kw);
    for (size_t cell = 0; cell < n->count; cell++)
        safe_curtail_kw[cell] = n->anchor_kw[cell] - safe_curtail_kw[cell];
    free(wanted_kw);
}

/* Tiers are often alike. `too_much_kw` is the latest that did not fit. */
static bool tier_fits(gp_negotiation *n, size_t tier, double *too_much_kw)
{
    const size_t bytes = n->count * sizeof(double);

    gp_tier_kw(n, tier, n->anchor_kw);
    if (memcmp(n->anchor_kw, too_much_kw, bytes) != 0 && gp_region_holds(n->region, n->anchor_kw))
        return true;
    memcpy(too_much_kw, n->anchor_kw, bytes);
    return false;
}

/* Bisection for a tier that does not fit, after one that does. The last is known not to. */
static void choose_tier(gp_negotiation *n, const double *weights)
{
    double *too_much_kw = gp_copy(n->most_kw, n->count, sizeof(double));
    size_t fitting_count = 0;

    memset(n->trimmed_kwh, 0, n->count * sizeof(double));
    memset(n->steady_kw, 0, n->count * sizeof(double));
    n->tier = GP_LAST_TIER;
    if (tier_fits(n, GP_CRITICAL_TIER, too_much_kw)) {
        fitting_count = GP_LAST_TIER;
    } else {
        n->tier = GP_CRITICAL_TIER;
        gp_trim_needs(n, weights);
    }
    while (fitting_count < n->tier) {
        const size_t middle = (fitting_count + n->tier) / 2;
        if (tier_fits(n, middle, too_much_kw))
            fitting_count = middle + 1;
        else
            n->tier = middle;
    }
    free(too_much_kw);
    gp_tier_kw(n, n->tier, n->anchor_kw);
    memset(n->room_kw, 0, n->count * sizeof(double));
    if (n->tier > 0)
        gp_tier_kw(n, n->tier - 1, n->room_kw);
    for (size_t cell = 0; cell < n->count; cell++)
        n->room_kw[cell] = n->anchor_kw[cell] - n->room_kw[cell];
}

/* Starts ADMM from the least curtailment, with the multiplier that goes with it. */
static void start_iteration(gp_negotiation *n)
{
    double *weights = relative_weights(n);

    n->is_probing = false;
    choose_tier(n, weights);
    gp_region_set_weights(n->region, weights);
    memset(n->counter_kw, 0, n->count * sizeof(double));
    make_safe(n, n->counter_kw, n->agreed_kw);
    n->residual = 0;
    for (size_t cell = 0; cell < n->count; cell++) {
        n->dual_kw[cell] = -n->agreed_kw[cell];
        n->target_kw[cell] = 2 * n->agreed_kw[cell];
        n->residual = gp_max(n->residual, n->agreed_kw[cell]);
    }
    free(weights);
}

static double largest_difference(const double *a, const double *b, size_t count)
{
    double largest = 0;

    for (size_t i = 0; i < count; i++)
        largest = gp_max(largest, fabs(a[i] - (b ? b[i] : 0)));
    return largest;
}

static gp_round_result update(gp_negotiation *n)
{
    if (n->is_probing) {
        set_penalties(n);
        start_iteration(n);
        return GP_GOING_ON;
    }

    /* Answers that equal z are a fixed point. */
    n->residual = largest_difference(n->counter_kw, n->agreed_kw, n->count);
    if (n->residual <=
        gp_max(CLOSE_ENOUGH_KW,
               CLOSE_ENOUGH_SHARE * largest_difference(n->agreed_kw, NULL, n->count)))
        return GP_AGREED;
    for (size_t cell = 0; cell < n->count; cell++)
        n->dual_kw[cell] += ALPHA * n->counter_kw[cell] + (1 - ALPHA) * n->agreed_kw[cell];
    make_safe(n, n->dual_kw, n->agreed_kw);
    for (size_t cell = 0; cell < n->count; cell++) {
        n->dual_kw[cell] -= n->agreed_kw[cell];
        n->target_kw[cell] = n->agreed_kw[cell] - n->dual_kw[cell];
    }
    return GP_GOING_ON;
}

static bool is_handed_out(const gp_negotiation *n, size_t tier, bool is_nearly_full)
{
    if (!gp_model_is_coarse(n->model))
        return tier >= GP_CRITICAL_TIER - 1 || (tier - n->tier) % TIER_STRIDE == 0;
    if (tier == GP_LAST_TIER || is_nearly_full)
        return tier == GP_LAST_TIER;
    return tier == GP_CRITICAL_TIER || (tier - n->tier) % COARSE_TIER_STRIDE == 0;
}

/* Inexact constraints hold only near where they were taken. So a feeder that is nearly full is
 * asked for at most a few times what it carries. The next step can go on from there. */
static void ask_for_less(const gp_negotiation *n, const double *floor_kw, double *tier_kw)
{
    const double floor_sum_kw = gp_sum(floor_kw, n->count);
    const double most_kw = MOST_GROWTH * gp_max(floor_sum_kw, gp_sum(n->standing_kw, n->count));
    const double share = (most_kw - floor_sum_kw) / (gp_sum(tier_kw, n->count) - floor_sum_kw);

    for (size_t cell = 0; most_kw > 0 && share < 1 && cell < n->count; cell++)
        tier_kw[cell] = floor_kw[cell] + share * (tier_kw[cell] - floor_kw[cell]);
}

/* Cells that weigh on no binding limit need not stop at the negotiated tier. */
static void hand_out_later_tiers(gp_negotiation *n)
{
    double *floor_kw = GP_NEW(double, 2 * n->count), *tier_kw = floor_kw + n->count;
    bool is_nearly_full = false;

    for (size_t tier = n->tier + 1; tier <= GP_LAST_TIER; tier++) {
        if (!is_handed_out(n, tier, is_nearly_full))
            continue;
        gp_tier_kw(n, tier, tier_kw);
        for (size_t cell = 0; cell < n->count; cell++) {
            floor_kw[cell] = n->granted_kw[cell];
            tier_kw[cell] = gp_max(tier_kw[cell], floor_kw[cell]);
        }
        if (is_nearly_full && gp_model_is_coarse(n->model))
            ask_for_less(n, floor_kw, tier_kw);
        gp_region_project(n->region, tier_kw, (gp_box){ n->count, floor_kw, tier_kw },
                          n->granted_kw);
        const double floor_sum_kw = gp_sum(floor_kw, n->count);
        is_nearly_full = gp_sum(n->granted_kw, n->count) - floor_sum_kw <
                         NEARLY_FULL_SHARE * (gp_sum(tier_kw, n->count) - floor_sum_kw);
    }
    free(floor_kw);
}

static void close_negotiation(gp_negotiation *n, bool agreed)
{
    (void)agreed; /* z is safe either way */
    if (n->is_probing)
        start_iteration(n);
    for (size_t cell = 0; cell < n->count; cell++)
        n->granted_kw[cell] = gp_max(n->anchor_kw[cell] - n->agreed_kw[cell], 0);
    hand_out_later_tiers(n);
    gp_region_round(n->region, (gp_box){ n->count, n->least_kw, n->most_kw }, n->granted_kw);
    mend(n);
}

const gp_variant gp_scaled_variant = { open_negotiation, make_offer, update, close_negotiation };
