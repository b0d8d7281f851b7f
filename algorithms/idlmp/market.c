#include "algorithms/idlmp/market.h"

#include "algorithms/idlmp/usage.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* How far the cost may be above the optimum, for each MWh traded, and for none. */
static const double GAP_EUR_PER_MWH = 1e-3, LEAST_GAP_MILLI_EUR = 1e-2;
/* A limit is out of reach if it would take more than this to move it by its tolerance. */
static const double ABSURD_KW = 1e7;
static const double COLLAPSE_BREACH = 1e9;
/* Rationing runs at prices many times the usual, and is about energy rather than cost. */
static const double RATIONING_GAP_FACTOR = 100;
/* On a large feeder: how much further a limit may be missed, a row's least bound, and how much
 * wider the gap may be. The redispatch of each step makes up for them. */
static const double COARSE_TOLERANCES = 10, LEAST_TOLERANCES = 2, COARSE_GAP_FACTOR = 100;
static const double MOST_DAMPING = 0.8, PROGRESS_SHARE = 0.8;
enum { MOST_ROUNDS_WITHOUT_PROGRESS = 10 };
enum { TRIM_HALVINGS = 12, MOST_TRIMS = 30 };

/* Without generators, it is the taps that decide whether an upper voltage limit holds, and only the
 * redispatch knows those. */
static void leave_upper_limits(gp_market *market)
{
    const gp_headroom *headroom = market->headroom;

    for (size_t c = 0; c < market->column_count; c++)
        if (headroom->given.columns[c]->curtails)
            return;
    for (size_t i = 0; i < market->slot_count * headroom->limit_count; i++)
        if (!gp_limit_is_broken_by_load(&headroom->limits[i % headroom->limit_count]))
            market->row_at[i] = GP_LEFT_TO_REDISPATCH;
}

gp_market *gp_market_new(gp_headroom_setup setup, const gp_pricing *pricing, bool rations)
{
    gp_market *market = GP_NEW(gp_market, 1);
    gp_arena *arena = &market->memory;
    const size_t slots = setup.horizon->slot_count, cells = slots * setup.column_count;
    const size_t limit_slots = slots * setup.model->limit_count;

    market->headroom = gp_headroom_new(setup, arena);
    market->pricing = pricing;
    market->settings = setup.model->brief->settings;
    market->slot_count = slots;
    market->column_count = setup.column_count;
    market->kw = GP_ARENA_NEW(arena, double, cells);
    market->price = GP_ARENA_NEW(arena, double, cells);
    market->safest_price = GP_ARENA_NEW(arena, double, cells);
    market->safest_kw = GP_ARENA_NEW(arena, double, cells);
    market->largest_kw = GP_ARENA_NEW(arena, double, setup.column_count);
    market->safest_breach = INFINITY;
    market->gap_factor = (rations ? RATIONING_GAP_FACTOR : 1) *
                         (market->headroom->is_coarse ? COARSE_GAP_FACTOR : 1);
    market->room = GP_ARENA_NEW(arena, double, limit_slots);
    market->row_at = GP_ARENA_NEW(arena, int, limit_slots);
    for (size_t i = 0; i < limit_slots; i++)
        market->row_at[i] = GP_NO_ROW;
    if (market->headroom->is_coarse && !gp_model_has_base_generation(setup.model))
        leave_upper_limits(market);
    if (pricing->needs_curves) {
        market->intercept_kw = GP_ARENA_NEW(arena, double, cells);
        market->slope = GP_ARENA_NEW(arena, double, gp_slot_pair_count(slots) * setup.column_count);
    }
    market->slot_row_count = GP_ARENA_NEW(arena, size_t, slots);
    market->usage = market->headroom->tree        ? &gp_tree_usage
                    : market->headroom->is_coarse ? &gp_radial_usage
                                                  : &gp_dense_usage;
    market->usage_state = market->usage->create(market);
    if (rations)
        gp_headroom_relax(market->headroom);
    return market;
}

void gp_market_free(gp_market **market)
{
    if (!*market)
        return;
    for (size_t i = 0; i < (*market)->row_count; i++)
        free((*market)->rows[i].usage);
    free((*market)->rows);
    (*market)->usage->destroy((*market)->usage_state);
    gp_arena_free(&(*market)->memory);
    free(*market);
    *market = NULL;
}

static double least_room_per_kw(const gp_market *market, size_t limit)
{
    return market->headroom->tolerance[limit] / ABSURD_KW;
}

static void begin_slot(const gp_market *market, size_t slot)
{
    if (market->usage->begin_slot)
        market->usage->begin_slot(market->usage_state, slot);
}

void gp_market_take_usages(gp_market *market, size_t slot)
{
    begin_slot(market, slot);
    for (size_t i = 0; i < market->row_count; i++) {
        gp_market_row *row = &market->rows[i];
        if (row->slot == slot)
            market->usage->take(market->usage_state, row, least_room_per_kw(market, row->limit));
    }
}

void gp_market_take_bounds(gp_market *market, size_t slot, size_t kept_count)
{
    const gp_headroom *headroom = market->headroom;
    double *use_kw = GP_NEW(double, market->row_count);

    market->usage->find_use(market->usage_state, slot, headroom->kw, use_kw);
    for (size_t i = kept_count; i < market->row_count; i++) {
        gp_market_row *row = &market->rows[i];
        if (row->slot != slot)
            continue;
        double bound_kw = use_kw[i] + headroom->room[row->limit] / row->room_per_kw;
        /* A coarse row misses small effects, as of far cars on a transformer's voltage. Those may
         * take its last room, which its own bidders can do nothing about. */
        if (headroom->is_coarse && gp_limit_is_broken_by_load(&headroom->limits[row->limit])) {
            row->relaxed_kw =
                gp_max(0, LEAST_TOLERANCES * headroom->tolerance[row->limit] / row->room_per_kw -
                              bound_kw);
            bound_kw += row->relaxed_kw;
        }
        /* A row that is too flat would send the schedule to and fro. */
        const double shift_kw = bound_kw - row->bound_kw;
        if (headroom->is_coarse && !market->has_fresh_usage && row->multiplier > 0)
            row->damping = shift_kw * row->shift_kw < 0
                               ? gp_min((1 + row->damping) / 2, MOST_DAMPING)
                               : row->damping * MOST_DAMPING;
        row->shift_kw = shift_kw;
        row->bound_kw = bound_kw - row->damping * shift_kw;
    }
    free(use_kw);
}

gp_market_row *gp_market_add_row(gp_market *market, size_t slot, size_t limit)
{
    const gp_headroom *headroom = market->headroom;
    gp_market_row row = { .limit = limit, .slot = slot };

    if (market->slot_row_count[slot] == 0)
        begin_slot(market, slot);
    market->usage->take(market->usage_state, &row, least_room_per_kw(market, limit));
    if (row.room_per_kw <= least_room_per_kw(market, limit)) {
        if (headroom->is_coarse) {
            market->row_at[slot * headroom->limit_count + limit] = GP_LEFT_TO_REDISPATCH;
        } else if (headroom->room[limit] < -headroom->tolerance[limit] && !market->is_beyond_help) {
            market->is_beyond_help = true;
            market->worst_limit = (gp_limit_in_slot){ limit, slot };
        }
        free(row.usage);
        return NULL;
    }
    market->row_at[slot * headroom->limit_count + limit] = (int)market->row_count;
    market->slot_row_count[slot]++;
    *GP_APPEND(market->rows, market->row_count) = row;
    return &market->rows[market->row_count - 1];
}

void gp_market_set_prices(gp_market *market)
{
    memset(market->price, 0, market->slot_count * market->column_count * sizeof(double));
    for (size_t slot = 0; slot < market->slot_count; slot++)
        if (market->slot_row_count[slot] > 0)
            market->usage->add_prices(market->usage_state, slot,
                                      market->price + slot * market->column_count);
}

static void excuse_coarse_limits(const gp_market *market, size_t slot, double *room)
{
    const int *row_at = market->row_at + slot * market->headroom->limit_count;

    for (size_t limit = 0; limit < market->headroom->limit_count; limit++) {
        if (row_at[limit] == GP_LEFT_TO_REDISPATCH)
            room[limit] = 0;
        else if (row_at[limit] != GP_NO_ROW)
            room[limit] +=
                market->rows[row_at[limit]].relaxed_kw * market->rows[row_at[limit]].room_per_kw;
    }
}

/* Fills the rooms at the bid schedule, and returns the worst breach in tolerances. */
static double find_breach(gp_market *market, bool in_every_step)
{
    gp_headroom *headroom = market->headroom;
    bool is_carried = true;
    double worst = 0;

    for (size_t slot = 0; slot < market->slot_count; slot++) {
        const double *kw = market->kw + slot * market->column_count;
        is_carried &=
            (in_every_step ? gp_headroom_solve_all_steps : gp_headroom_solve)(headroom, slot, kw);
        double *room = market->room + slot * headroom->limit_count;
        memcpy(room, headroom->room, headroom->limit_count * sizeof(double));
        if (headroom->is_coarse)
            excuse_coarse_limits(market, slot, room);
        for (size_t limit = 0; limit < headroom->limit_count; limit++) {
            if (-room[limit] > worst * headroom->tolerance[limit]) {
                worst = -room[limit] / headroom->tolerance[limit];
                if (!market->is_beyond_help)
                    market->worst_limit = (gp_limit_in_slot){ limit, slot };
            }
        }
    }
    if (headroom->is_coarse)
        worst /= COARSE_TOLERANCES;
    return is_carried ? worst : worst + COLLAPSE_BREACH;
}

/* The schedule is the cheapest at its prices, so its cost is within the sum of multiplier x room of
 * the optimum. Returns that sum in tolerances. */
static double find_gap(const gp_market *market)
{
    double gap = 0, traded_kwh = 0;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        const double room = market->room[row->slot * market->headroom->limit_count + row->limit];
        gap += row->multiplier * fabs(room) / row->room_per_kw;
    }
    for (size_t slot = 0; slot < market->slot_count; slot++)
        traded_kwh += gp_slot_hours(market->headroom->given.horizon, slot) *
                      gp_sum(market->kw + slot * market->column_count, market->column_count);
    return gap / gp_max(GAP_EUR_PER_MWH * traded_kwh, LEAST_GAP_MILLI_EUR);
}

static double find_residual(const gp_market *market, double breach)
{
    const double gap = find_gap(market) / market->gap_factor;
    return gp_max(breach, gap) / market->pricing->looseness;
}

/* If every schedule that the bidders accept pays more than the feeder's room is worth at these
 * prices, none of them fits (Farkas' lemma). The dearest row is then blamed. */
static bool is_proved_infeasible(gp_market *market)
{
    const gp_market_row *dearest = NULL;
    double worth = 0;

    for (size_t i = 0; i < market->row_count; i++) {
        const gp_market_row *row = &market->rows[i];
        worth += row->multiplier * row->bound_kw;
        if (!dearest || row->multiplier > dearest->multiplier)
            dearest = row;
    }
    if (!dearest || market->least_payment <= worth)
        return false;
    /* Under AC the proof counts only if the rows are sensitivities. */
    if (!market->has_fresh_usage && !gp_headroom_is_linear(market->headroom)) {
        market->wants_fresh_usage = true;
        return false;
    }
    market->worst_limit = (gp_limit_in_slot){ dearest->limit, dearest->slot };
    return true;
}

gp_market_status gp_market_judge(gp_market *market)
{
    const size_t bytes = market->slot_count * market->column_count * sizeof(double);
    double breach = find_breach(market, false);

    market->round++;
    if (find_residual(market, breach) <= 1)
        breach = find_breach(market, true);
    market->residual = find_residual(market, breach);
    if (breach < market->safest_breach) {
        if (breach < PROGRESS_SHARE * market->safest_breach)
            market->progress_round = market->round;
        market->safest_breach = breach;
        memcpy(market->safest_price, market->price, bytes);
        memcpy(market->safest_kw, market->kw, bytes);
    }
    if (market->residual <= 1)
        return GP_MARKET_AGREED;
    if (market->is_beyond_help || is_proved_infeasible(market))
        return GP_MARKET_INFEASIBLE;
    return market->headroom->is_coarse && breach > 1 &&
                   market->round > market->progress_round + MOST_ROUNDS_WITHOUT_PROGRESS
               ? GP_MARKET_STALLED
               : GP_MARKET_OPEN;
}

typedef struct {
    gp_market *market;
    size_t slot;
    double charging_share, generation_share;
    double *kw, *least_room;
} trial;

static bool solve_shares(trial *t)
{
    gp_headroom *headroom = t->market->headroom;
    const double *kw = t->market->safest_kw + t->slot * t->market->column_count;

    for (size_t c = 0; c < t->market->column_count; c++) {
        const Gp__Position *column = headroom->given.columns[c];
        const double peak_kw = gp_position_peak_kw(column, t->slot);
        t->kw[c] = peak_kw +
                   (column->curtails ? t->generation_share : t->charging_share) * (kw[c] - peak_kw);
    }
    return gp_headroom_solve_all_steps(headroom, t->slot, t->kw);
}

static bool fits(trial *t, bool of_load)
{
    const gp_headroom *headroom = t->market->headroom;
    bool holds = solve_shares(t);

    for (size_t i = 0; holds && i < headroom->limit_count; i++)
        holds = gp_limit_is_broken_by_load(&headroom->limits[i]) != of_load ||
                headroom->room[i] >= t->least_room[i];
    return holds;
}

/* Finds the largest share that breaks no limit which holds without it, and worsens no other.
 * Returns whether it had to be cut. */
static bool trim_share(trial *t, bool of_load)
{
    const gp_headroom *headroom = t->market->headroom;
    double *share = of_load ? &t->charging_share : &t->generation_share;
    double enough = 0, too_much = *share;

    *share = 0;
    solve_shares(t);
    for (size_t i = 0; i < headroom->limit_count; i++)
        t->least_room[i] = gp_min(headroom->room[i], 0) - headroom->tolerance[i];
    *share = too_much;
    if (fits(t, of_load))
        return false;
    for (int i = 0; i < TRIM_HALVINGS; i++) {
        *share = (enough + too_much) / 2;
        *(fits(t, of_load) ? &enough : &too_much) = *share;
    }
    *share = enough;
    return true;
}

void gp_market_trim(gp_market *market, double *charging_share, double *generation_share)
{
    trial t = { .market = market,
                .kw = GP_ARENA_NEW(&market->memory, double, market->column_count),
                .least_room =
                    GP_ARENA_NEW(&market->memory, double, market->headroom->limit_count) };

    for (t.slot = 0; t.slot < market->slot_count; t.slot++) {
        t.charging_share = t.generation_share = 1;
        trim_share(&t, true);
        /* Each of the two offsets the other, so cutting one may call for cutting the other again.
         */
        for (int pass = 0; pass < MOST_TRIMS && trim_share(&t, pass % 2 == 1); pass++)
            continue;
        charging_share[t.slot] = t.charging_share;
        generation_share[t.slot] = t.generation_share;
    }
}
