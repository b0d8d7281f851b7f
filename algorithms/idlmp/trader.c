#include "algorithms/idlmp/trader.h"

#include "common/base/numbers.h"
#include "common/base/protobuf.h"

#include <math.h>
#include <stdlib.h>

static const double LARGEST_KW = 1e9;

static void forget_told(gp_trader *trader)
{
    gp_horizon_free(&trader->told_horizon);
    free(trader->told_kw);
    free(trader->told_generation_kw);
}

void gp_trader_free(gp_trader *trader)
{
    forget_told(trader);
    gp_arena_free(&trader->opening_memory);
}

static bool are_powers(const double *kw, size_t count, size_t expected_count)
{
    for (size_t i = 0; i < count; i++)
        if (kw[i] < 0 || kw[i] > LARGEST_KW)
            return false;
    return count == expected_count;
}

static bool follows(const Gp__Position *position, const Gp__Position *previous)
{
    return position->point == previous->point ? position->curtails && !previous->curtails
                                              : position->point > previous->point;
}

/* Advances through the trader's points, which rise as its positions do. */
static size_t find_point(const gp_trader *trader, size_t from, uint32_t point)
{
    while (from < trader->profile->n_points && trader->profile->points[from] != point)
        from++;
    return from;
}

static bool positions_are_sound(const gp_trader *trader, const Gp__Bid *bid, size_t slot_count)
{
    size_t own = 0;

    for (size_t i = 0; i < bid->n_positions; i++) {
        const Gp__Position *p = bid->positions[i];
        const size_t generation_count = p->curtails ? p->slot_count : 0;

        own = find_point(trader, own, p->point);
        if (own == trader->profile->n_points || (i > 0 && !follows(p, bid->positions[i - 1])) ||
            p->first_slot >= slot_count || p->slot_count > slot_count - p->first_slot ||
            !are_powers(&p->pulse_kw, 1, 1) ||
            !are_powers(p->peak_kw, p->n_peak_kw, generation_count) ||
            !are_powers(p->trough_kw, p->n_trough_kw, generation_count))
            return false;
    }
    return bid->resource_count >= bid->n_positions;
}

bool gp_trader_bid_is_sound(const gp_trader *trader, const Gp__Bid *bid, bool is_opening,
                            size_t slot_count, bool needs_curves)
{
    const Gp__Bid *opening = is_opening ? bid : trader->opening;
    size_t value_count = 0, slope_count = 0;

    if (is_opening && !positions_are_sound(trader, bid, slot_count))
        return false;
    for (size_t i = 0; i < opening->n_positions; i++) {
        const Gp__Position *p = opening->positions[i];
        value_count += p->slot_count;
        slope_count += p->curtails ? p->slot_count : gp_slot_pair_count(p->slot_count);
    }
    if (!are_powers(bid->kw, bid->n_kw, value_count))
        return false;
    return !needs_curves || (bid->n_intercept_kw == value_count && bid->n_slope == slope_count &&
                             (value_count == 0 ? bid->barrier_sum == 0 : bid->barrier_sum > 0));
}

void gp_trader_keep_opening(gp_trader *trader, const Gp__Bid *bid)
{
    gp_arena_reset(&trader->opening_memory);
    trader->opening = gp_clone(&bid->base, &trader->opening_memory);
}

void gp_trader_enter_bid(gp_trader *trader, const Gp__Bid *bid, gp_market *market)
{
    const size_t columns = market->column_count;
    size_t value = 0, slope = 0;

    trader->least_payment = bid->least_payment;
    trader->barrier_sum = bid->barrier_sum;
    for (size_t i = 0; i < trader->opening->n_positions; i++) {
        const Gp__Position *p = trader->opening->positions[i];
        const size_t column = trader->first_column + i;

        for (size_t slot = p->first_slot; gp_position_covers(p, slot); slot++, value++) {
            market->kw[slot * columns + column] = bid->kw[value];
            if (!market->pricing->needs_curves)
                continue;
            market->intercept_kw[slot * columns + column] = bid->intercept_kw[value];
            for (size_t other = p->curtails ? slot : p->first_slot; other <= slot; other++)
                market->slope[gp_slot_pair(slot, other) * columns + column] = bid->slope[slope++];
        }
    }
}

double *gp_trader_list(const gp_trader *trader, const gp_market *market, const double *table)
{
    double *list = GP_NEW(double, trader->opening->n_kw), *next = list;

    for (size_t i = 0; i < trader->opening->n_positions; i++) {
        const Gp__Position *p = trader->opening->positions[i];
        for (size_t slot = p->first_slot; gp_position_covers(p, slot); slot++)
            *next++ = table[slot * market->column_count + trader->first_column + i];
    }
    return list;
}

void gp_trader_remember(gp_trader *trader, const gp_market *market, const double *kw,
                        const Gp__Close *close)
{
    const gp_horizon *horizon = market->outlook->given.horizon;
    const size_t point_count = trader->profile->n_points;
    const bool is_trimmed = close->n_charging_share > 0;
    size_t own = 0;

    forget_told(trader);
    trader->told_horizon = *horizon;
    trader->told_horizon.edge = gp_copy(horizon->edge, horizon->slot_count + 1, sizeof(uint32_t));
    trader->told_kw = GP_NEW(double, horizon->slot_count *point_count);
    trader->told_generation_kw = GP_NEW(double, horizon->slot_count *point_count);
    for (size_t i = 0; i < trader->opening->n_positions; i++) {
        const Gp__Position *p = trader->opening->positions[i];
        const double *shares = p->curtails ? close->generation_share : close->charging_share;
        double *told_kw = p->curtails ? trader->told_generation_kw : trader->told_kw;

        own = find_point(trader, own, p->point);
        for (size_t slot = p->first_slot; gp_position_covers(p, slot); slot++)
            told_kw[slot * point_count + own] =
                (is_trimmed ? shares[slot] : 1) *
                fabs(kw[slot * market->column_count + trader->first_column + i] -
                     gp_position_peak_kw(p, slot));
    }
}

/* A generator that was never given a schedule gives all that it can. */
static void reserve_for_generators(const Gp__Bid *opening, size_t slot, double *generation_kw)
{
    for (size_t i = 0; i < opening->n_positions; i++)
        generation_kw[opening->positions[i]->point] +=
            gp_position_peak_kw(opening->positions[i], slot);
}

void gp_trader_reserve(const gp_trader *trader, const gp_horizon *horizon, size_t point_count,
                       double *reserved_kw, double *unbid_generation_kw)
{
    const Gp__Peer *profile = trader->profile;
    const gp_horizon *told = &trader->told_horizon;
    size_t old = 0;

    for (size_t slot = 0; slot < horizon->slot_count; slot++) {
        double *drawn_kw = reserved_kw + slot * point_count;
        double *generation_kw = unbid_generation_kw + slot * point_count;

        while (old < told->slot_count && told->edge[old + 1] <= horizon->edge[slot])
            old++;
        if (old == told->slot_count && trader->opening)
            reserve_for_generators(trader->opening, slot, generation_kw);
        for (size_t own = 0; own < profile->n_points; own++) {
            const size_t at = old * profile->n_points + own;
            if (old == told->slot_count) {
                drawn_kw[profile->points[own]] += profile->fallback_kw[own];
            } else {
                drawn_kw[profile->points[own]] += trader->told_kw[at];
                generation_kw[profile->points[own]] += trader->told_generation_kw[at];
            }
        }
    }
}
