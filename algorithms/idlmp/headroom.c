#include "algorithms/idlmp/headroom.h"

#include "algorithms/idlmp/linear.h"
#include "common/base/numbers.h"
#include "common/protocol/settings.h"

#include <math.h>
#include <string.h>

/* In units of gp_limit_margin: how far the market may miss its aim, and how far inside a limit it
 * aims. Above a regulator, it stays clear of the regulator's own margin. */
static const double TOLERANCE = 0.5, MARGIN = 0.4, MARGIN_ABOVE_REGULATOR = 1.5;
/* Cars that take turns stray from their mean by about this many pulses. Room is kept for that, but
 * no more than this share of what the base load leaves. */
static const double STRAY_PULSES = 2, MOST_SHARE_FOR_PULSES = 0.1;
/* An interior-point method needs some room inside a relaxed limit. */
static const double RELAXED_TOLERANCES = 2;
enum { MOST_HALVINGS = 12, MOST_PROBES = 1000, GENERATION_PARTS = 5 };

/* What else may happen within a slot. */
typedef enum { AS_BID, GENERATION_DIPS, OUTSIDERS_GENERATE } contingency;

typedef struct {
    uint32_t *steps; /* one for each distinct base load */
    size_t step_count;
    double *heaviest_scale; /* per load */
    int32_t *taps;
    bool has_dip, has_outsiders;
    double *worse_by;  /* per limit */
    double *allowance; /* per limit: what it is relaxed by, less what is kept free */
    double *idle_room; /* per limit, with no bids; only if the model is coarse */
} slot_state;

struct gp_headroom_state {
    bool uses_linear_flow, has_kva_limits;
    slot_state *slots;
    gp_pq *bus_power; /* this and the next are per bus of a plain tree */
    double *bus_vm_pu;
    double *load_scale, *worst_room, *point_kw, *point_kvar, *point_usage, *trial_kw;
};

bool gp_limit_is_broken_by_load(const gp_limit *limit)
{
    return (limit->quantity.kind == GP_VOLTAGE_PU) != limit->is_upper;
}

bool gp_position_covers(const Gp__Position *position, size_t slot)
{
    return slot >= position->first_slot && slot - position->first_slot < position->slot_count;
}

double gp_position_peak_kw(const Gp__Position *position, size_t slot)
{
    return position->curtails && gp_position_covers(position, slot)
               ? position->peak_kw[slot - position->first_slot]
               : 0;
}

bool gp_headroom_is_linear(const gp_headroom *headroom)
{
    return headroom->state->uses_linear_flow && !headroom->state->has_kva_limits;
}

static void set_point_power(gp_headroom *headroom, size_t slot, contingency what_if, double share)
{
    const gp_headroom_setup *given = &headroom->given;
    struct gp_headroom_state *state = headroom->state;
    const size_t point_count = given->model->brief->n_points;

    for (size_t point = 0; point < point_count; point++) {
        const size_t at = slot * point_count + point;
        const double drawn_kw = what_if == OUTSIDERS_GENERATE ? 0 : share * given->reserved_kw[at];
        state->point_kw[point] =
            what_if == OUTSIDERS_GENERATE ? -given->unbid_generation_kw[at] : drawn_kw;
        state->point_kvar[point] = headroom->kvar_per_kw * drawn_kw;
    }
    for (size_t c = 0; c < given->column_count; c++) {
        const Gp__Position *column = given->columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        double kw = headroom->kw[c] - peak_kw;

        if (what_if == GENERATION_DIPS && peak_kw > 0)
            kw *= column->trough_kw[slot - column->first_slot] / peak_kw;
        state->point_kw[column->point] += kw;
        if (!column->curtails)
            state->point_kvar[column->point] += headroom->kvar_per_kw * kw;
    }
}

/* Fills `room` with the limits' own rooms for the power in place. */
static bool flow(gp_headroom *headroom, size_t slot, const double *load_scale, double *room)
{
    struct gp_headroom_state *state = headroom->state;
    gp_flow *ac = headroom->given.model->flow;
    gp_error error;

    if (state->uses_linear_flow) {
        gp_tree_order_sum_power(headroom->tree, load_scale, state->point_kw, state->point_kvar,
                                state->bus_power);
        gp_linear_solve(headroom->tree, state->bus_power, state->bus_vm_pu);
        gp_linear_rooms(headroom->tree, state->bus_power, state->bus_vm_pu, headroom->limits,
                        headroom->limit_count, room);
        headroom->source_power = state->bus_power[0];
        return true;
    }
    headroom->given.pulse(headroom->given.context);
    gp_flow_set_loads(ac, load_scale);
    if (gp_flow_tap_count(ac) > 0)
        gp_flow_set_taps(ac, state->slots[slot].taps);
    gp_model_set_exactness(headroom->given.model, GP_ROUGHLY);
    const bool is_solved = gp_flow_solve(ac, state->point_kw, state->point_kvar, &error);
    gp_model_set_exactness(headroom->given.model, GP_FINELY);
    if (!is_solved)
        return false;
    gp_model_find_room(headroom->given.model, ac, room);
    headroom->source_power = (gp_pq){ gp_flow_source_kw(ac), gp_flow_source_kvar(ac) };
    return true;
}

/* Takes this share of the schedule's charging and of the generation that it leaves. */
static void take_schedule(gp_headroom *headroom, size_t slot, const double *kw, double share)
{
    for (size_t c = 0; c < headroom->given.column_count; c++) {
        const Gp__Position *column = headroom->given.columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        const double possible_kw = gp_headroom_is_linear(headroom)
                                       ? kw[c]
                                       : gp_clip(kw[c], 0, column->curtails ? peak_kw : INFINITY);
        headroom->kw[c] = share * possible_kw + (1 - share) * peak_kw;
    }
}

/* Solves the heaviest step for as large a share of the schedule as converges; 0 if none does. */
static double solve_heaviest(gp_headroom *headroom, size_t slot, const double *kw)
{
    for (int halvings = 0; halvings <= MOST_HALVINGS; halvings++) {
        const double share = ldexp(1, -halvings);
        take_schedule(headroom, slot, kw, share);
        set_point_power(headroom, slot, AS_BID, share);
        if (flow(headroom, slot, headroom->state->slots[slot].heaviest_scale, headroom->room))
            return share;
    }
    return 0;
}

bool gp_headroom_solve(gp_headroom *headroom, size_t slot, const double *kw)
{
    const slot_state *at = &headroom->state->slots[slot];
    const double share = solve_heaviest(headroom, slot, kw);

    headroom->solve_count++;
    /* If the base load alone collapses the feeder, there is no solution to take rooms from. */
    if (share == 0) {
        memset(headroom->room, 0, headroom->limit_count * sizeof(double));
        return false;
    }
    for (size_t i = 0; i < headroom->limit_count; i++)
        headroom->room[i] += at->allowance[i] - at->worse_by[i];
    return share == 1;
}

static bool solve_steps(gp_headroom *headroom, size_t slot, contingency what_if)
{
    struct gp_headroom_state *state = headroom->state;
    const slot_state *at = &state->slots[slot];

    set_point_power(headroom, slot, what_if, 1);
    for (size_t s = 0; s < at->step_count; s++) {
        gp_model_loads_at(headroom->given.model, at->steps[s] * headroom->given.horizon->step_s,
                          state->load_scale);
        if (!flow(headroom, slot, state->load_scale, headroom->room))
            return false;
        for (size_t i = 0; i < headroom->limit_count; i++)
            state->worst_room[i] = gp_min(state->worst_room[i], headroom->room[i]);
    }
    return true;
}

bool gp_headroom_solve_all_steps(gp_headroom *headroom, size_t slot, const double *kw)
{
    struct gp_headroom_state *state = headroom->state;
    const slot_state *at = &state->slots[slot];

    if (at->step_count == 1 && !at->has_dip && !at->has_outsiders)
        return gp_headroom_solve(headroom, slot, kw);
    for (size_t i = 0; i < headroom->limit_count; i++)
        state->worst_room[i] = INFINITY;
    take_schedule(headroom, slot, kw, 1);

    const bool is_carried =
        solve_steps(headroom, slot, AS_BID) &&
        (!at->has_dip || solve_steps(headroom, slot, GENERATION_DIPS)) &&
        (!at->has_outsiders || solve_steps(headroom, slot, OUTSIDERS_GENERATE)) &&
        solve_heaviest(headroom, slot, kw) == 1;
    for (size_t i = 0; is_carried && i < headroom->limit_count; i++)
        at->worse_by[i] = headroom->room[i] - state->worst_room[i];
    return gp_headroom_solve(headroom, slot, kw) && is_carried;
}

double gp_headroom_used_room(const gp_headroom *headroom, size_t slot, size_t limit)
{
    const slot_state *at = &headroom->state->slots[slot];
    return at->idle_room[limit] + at->allowance[limit] - headroom->room[limit];
}

void gp_headroom_linearise(gp_headroom *headroom, size_t slot, gp_sensitivity *sensitivity)
{
    struct gp_headroom_state *state = headroom->state;

    if (state->uses_linear_flow) {
        gp_sensitivity_take_linear(sensitivity, state->bus_power);
        return;
    }
    gp_tree_order_sum_power(headroom->tree, state->slots[slot].heaviest_scale, state->point_kw,
                            state->point_kvar, state->bus_power);
    gp_sensitivity_take_ac(sensitivity, state->bus_power,
                           gp_flow_vm_pu(headroom->given.model->flow));
}

void gp_headroom_usage(gp_headroom *headroom, size_t limit, double *per_kw)
{
    const gp_model *model = headroom->given.model;

    /* Chargers draw reactive power too, and generators give none. */
    for (int curtails = 0; curtails <= 1; curtails++) {
        if (!curtails || headroom->kvar_per_kw != 0)
            gp_limit_usage(model->flow, &headroom->limits[limit],
                           curtails ? NULL : model->kvar_per_kw, headroom->state->point_usage);
        for (size_t c = 0; c < headroom->given.column_count; c++) {
            const Gp__Position *column = headroom->given.columns[c];
            if (!column->curtails == !curtails)
                per_kw[c] = headroom->state->point_usage[column->point];
        }
    }
}

/* Surveys the slot with no charging and this share of the generation. Returns whether that breaks
 * no limit from above. */
static bool carries_generation(gp_headroom *headroom, size_t slot, double share)
{
    double *kw = headroom->state->trial_kw;

    for (size_t c = 0; c < headroom->given.column_count; c++)
        kw[c] = (1 - share) * gp_position_peak_kw(headroom->given.columns[c], slot);
    bool holds = gp_headroom_solve_all_steps(headroom, slot, kw);
    for (size_t i = 0; holds && i < headroom->limit_count; i++)
        holds = gp_limit_is_broken_by_load(&headroom->limits[i]) || headroom->room[i] >= 0;
    return holds;
}

void gp_headroom_relax(gp_headroom *headroom)
{
    for (size_t slot = 0; slot < headroom->given.horizon->slot_count; slot++) {
        for (int parts = GENERATION_PARTS; parts >= 0; parts--)
            if (carries_generation(headroom, slot, (double)parts / GENERATION_PARTS))
                break;
        for (size_t i = 0; i < headroom->limit_count; i++)
            headroom->state->slots[slot].allowance[i] +=
                gp_max(0, RELAXED_TOLERANCES * headroom->tolerance[i] - headroom->room[i]);
    }
}

static void list_steps(gp_headroom *headroom, size_t slot, gp_arena *arena)
{
    const gp_horizon *horizon = headroom->given.horizon;
    const gp_feeder *feeder = headroom->given.model->feeder;
    const size_t profile_count = gp_feeder_profile_count(feeder);
    const size_t load_count = gp_feeder_load_count(feeder);
    slot_state *at = &headroom->state->slots[slot];
    double *profiles = GP_ARENA_NEW(arena, double, 2 * profile_count);
    double *listed = profiles + profile_count, *scale = headroom->state->load_scale;
    double heaviest_kw = -INFINITY;

    at->steps = GP_ARENA_NEW(arena, uint32_t, horizon->edge[slot + 1] - horizon->edge[slot]);
    at->heaviest_scale = GP_ARENA_NEW(arena, double, load_count);
    for (uint32_t step = horizon->edge[slot]; step < horizon->edge[slot + 1]; step++) {
        double kw = 0;

        gp_feeder_profiles_at(feeder, step * horizon->step_s, profiles);
        if (at->step_count > 0 && memcmp(profiles, listed, profile_count * sizeof(double)) == 0)
            continue;
        memcpy(listed, profiles, profile_count * sizeof(double));
        at->steps[at->step_count++] = step;
        gp_model_loads_at(headroom->given.model, step * horizon->step_s, scale);
        for (size_t load = 0; load < load_count; load++)
            kw += scale[load] * gp_feeder_load(feeder, (int)load).p_kw;
        if (kw > heaviest_kw)
            memcpy(at->heaviest_scale, scale, load_count * sizeof(double));
        heaviest_kw = gp_max(heaviest_kw, kw);
    }
}

/* Regulators' taps are held where the slot's base load would put them. */
static void settle_taps(gp_headroom *headroom, slot_state *at, gp_arena *arena)
{
    gp_flow *ac = headroom->given.model->flow;
    gp_error error;

    if (gp_flow_tap_count(ac) == 0)
        return;
    gp_flow_set_loads(ac, at->heaviest_scale);
    gp_flow_regulate(ac, NULL, NULL, &error); /* a failure shows again in every solve */
    at->taps = gp_arena_copy(arena, gp_flow_taps(ac), gp_flow_tap_count(ac), sizeof(int32_t));
}

static void prepare_slot(gp_headroom *headroom, size_t slot, gp_arena *arena)
{
    const gp_headroom_setup *given = &headroom->given;
    const size_t point_count = given->model->brief->n_points;
    slot_state *at = &headroom->state->slots[slot];

    at->worse_by = GP_ARENA_NEW(arena, double, headroom->limit_count);
    at->allowance = GP_ARENA_NEW(arena, double, headroom->limit_count);
    at->has_outsiders = gp_sum(given->reserved_kw + slot * point_count, point_count) > 0 ||
                        gp_sum(given->unbid_generation_kw + slot * point_count, point_count) > 0;
    for (size_t c = 0; c < given->column_count; c++) {
        const Gp__Position *column = given->columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        at->has_dip |= peak_kw > 0 && column->trough_kw[slot - column->first_slot] < peak_kw;
    }
    list_steps(headroom, slot, arena);
    settle_taps(headroom, at, arena);
}

/* Fills, per limit, the most room that one pulse anywhere takes up: by trying a sample of them. */
static void probe_pulses(gp_headroom *headroom, double *taken, gp_arena *arena)
{
    const gp_headroom_setup *given = &headroom->given;
    double *kw = GP_ARENA_NEW(arena, double, given->column_count);
    const double *rest =
        gp_arena_copy(arena, headroom->room, headroom->limit_count, sizeof(double));

    for (size_t c = 0; c < given->column_count; c += 1 + given->column_count / MOST_PROBES) {
        kw[c] = given->columns[c]->pulse_kw;
        const bool is_probed = kw[c] > 0 && solve_heaviest(headroom, 0, kw) == 1;
        for (size_t i = 0; is_probed && i < headroom->limit_count; i++)
            taken[i] = gp_max(taken[i], rest[i] - headroom->room[i]);
        kw[c] = 0;
    }
}

/* The same for all of them at once, on a plain tree. */
static void trace_pulses(gp_headroom *headroom, double *taken, gp_arena *arena)
{
    const gp_tree_order *tree = headroom->tree;
    gp_sensitivity *sensitivity = gp_sensitivity_new(tree, arena);
    gp_change *extremes = GP_ARENA_NEW(arena, gp_change, tree->bus_count);

    for (size_t c = 0; c < headroom->given.column_count; c++) {
        const Gp__Position *column = headroom->given.columns[c];
        gp_pq *pulse = &extremes[tree->point_index[column->point]].demand;
        if (column->pulse_kw > pulse->p)
            *pulse = (gp_pq){ column->pulse_kw, column->pulse_kw * headroom->kvar_per_kw };
    }
    gp_headroom_linearise(headroom, 0, sensitivity);
    gp_sensitivity_find_extremes(sensitivity, extremes);
    for (size_t i = 0; i < headroom->limit_count; i++) {
        const gp_limit *limit = &headroom->limits[i];
        if (gp_limit_is_broken_by_load(limit))
            taken[i] = gp_extreme_reading(
                sensitivity, extremes, gp_tree_order_index_of(tree, limit->quantity),
                gp_sensitivity_limit_form(sensitivity, limit, headroom->source_power));
    }
}

static void keep_margins(gp_headroom *headroom, gp_arena *arena)
{
    const gp_headroom_setup *given = &headroom->given;
    const Gp__Settings *settings = given->model->brief->settings;
    const bool is_paper = gp_setting_is(settings, "control.idlmp.variant", "paper");
    const bool is_regulated = !gp_setting_is(settings, "control.regulate", "none");
    const double margin = is_regulated ? MARGIN_ABOVE_REGULATOR : MARGIN;
    gp_arena scratch = { 0 };
    double *pulse_room = GP_ARENA_NEW(&scratch, double, headroom->limit_count);
    const double *nothing = GP_ARENA_NEW(&scratch, double, given->column_count);

    if (!headroom->is_coarse && solve_heaviest(headroom, 0, nothing) > 0)
        (headroom->tree ? trace_pulses : probe_pulses)(headroom, pulse_room, &scratch);
    for (size_t slot = 0; slot < given->horizon->slot_count; slot++) {
        gp_headroom_solve_all_steps(headroom, slot, nothing);
        if (headroom->is_coarse)
            headroom->state->slots[slot].idle_room =
                gp_arena_copy(arena, headroom->room, headroom->limit_count, sizeof(double));
        for (size_t i = 0; i < headroom->limit_count; i++) {
            const gp_limit *limit = &headroom->limits[i];
            const double allowed = is_paper ? 0 : gp_limit_allowance(limit, settings);
            double room = headroom->room[i], relaxed_by = 0;

            if (room < 0 && allowed > 0 && gp_limit_is_broken_by_load(limit) &&
                !gp_limit_is_relieved_by_load(given->model->flow, limit)) {
                headroom->broken_anyway = limit;
                relaxed_by = allowed - room;
                room = allowed;
            }
            /* A source that is set to the upper limit must not oblige anybody to charge. */
            if (!is_paper && !gp_limit_is_broken_by_load(limit) &&
                room > -headroom->tolerance[i] / 2)
                relaxed_by =
                    gp_max(0, margin * gp_limit_margin(limit) + headroom->tolerance[i] / 2 - room);
            headroom->state->slots[slot].allowance[i] =
                relaxed_by - margin * gp_limit_margin(limit) -
                gp_clip(MOST_SHARE_FOR_PULSES * room, 0, STRAY_PULSES * pulse_room[i]);
        }
    }
    gp_arena_free(&scratch);
}

static void describe_limits(gp_headroom *headroom, gp_arena *arena)
{
    const gp_feeder *feeder = headroom->given.model->feeder;
    int *limit_at = GP_ARENA_NEW(arena, int, 2 * gp_feeder_node_count(feeder));

    for (size_t i = 0; i < headroom->limit_count; i++) {
        const gp_limit *limit = &headroom->limits[i];
        headroom->tolerance[i] = TOLERANCE * gp_limit_margin(limit);
        headroom->upstream[i] = -1;
        headroom->state->has_kva_limits |=
            limit->quantity.kind == GP_SOURCE_KVA || limit->quantity.kind == GP_LOADING_PCT;
        if (limit->quantity.kind == GP_VOLTAGE_PU)
            limit_at[2 * limit->quantity.index + limit->is_upper] = (int)i;
    }
    for (size_t i = 0; i < headroom->limit_count; i++) {
        const gp_limit *limit = &headroom->limits[i];
        if (limit->quantity.kind != GP_VOLTAGE_PU)
            continue;
        const gp_node node = gp_feeder_node(feeder, limit->quantity.index);
        const int parent = gp_feeder_uplink(feeder, node.bus).parent_bus;
        const int above = parent < 0 ? -1 : gp_feeder_find_node(feeder, parent, node.phase);
        if (above >= 0)
            headroom->upstream[i] = limit_at[2 * above + limit->is_upper];
    }
}

gp_headroom *gp_headroom_new(gp_headroom_setup setup, gp_arena *arena)
{
    const gp_model *model = setup.model;
    const Gp__Brief *brief = model->brief;
    gp_headroom *headroom = GP_ARENA_NEW(arena, gp_headroom, 1);
    struct gp_headroom_state *state = GP_ARENA_NEW(arena, struct gp_headroom_state, 1);

    *headroom = (gp_headroom){ .given = setup,
                               .kvar_per_kw = brief->n_points > 0 ? model->kvar_per_kw[0] : 0,
                               .is_coarse = gp_model_is_coarse(model) &&
                                            !gp_setting_is(brief->settings, "control.idlmp.variant",
                                                           "paper"),
                               .limit_count = model->limit_count,
                               .limits = model->limits,
                               .tolerance = GP_ARENA_NEW(arena, double, model->limit_count),
                               .upstream = GP_ARENA_NEW(arena, int, model->limit_count),
                               .room = GP_ARENA_NEW(arena, double, model->limit_count),
                               .kw = GP_ARENA_NEW(arena, double, setup.column_count),
                               .state = state };
    *state = (struct gp_headroom_state){
        .slots = GP_ARENA_NEW(arena, slot_state, setup.horizon->slot_count),
        .uses_linear_flow = gp_setting_is(brief->settings, "control.idlmp.flow", "linear"),
        .load_scale = GP_ARENA_NEW(arena, double, gp_feeder_load_count(model->feeder)),
        .worst_room = GP_ARENA_NEW(arena, double, model->limit_count),
        .point_kw = GP_ARENA_NEW(arena, double, brief->n_points),
        .point_kvar = GP_ARENA_NEW(arena, double, brief->n_points),
        .point_usage = GP_ARENA_NEW(arena, double, brief->n_points),
        .trial_kw = GP_ARENA_NEW(arena, double, setup.column_count),
    };
    if (gp_feeder_is_plain_tree(model->feeder)) {
        headroom->tree = gp_tree_order_new(model->feeder, brief->points, brief->n_points, arena);
        state->bus_power = GP_ARENA_NEW(arena, gp_pq, headroom->tree->bus_count);
        state->bus_vm_pu = GP_ARENA_NEW(arena, double, headroom->tree->bus_count);
    }

    describe_limits(headroom, arena);
    for (size_t slot = 0; slot < setup.horizon->slot_count; slot++)
        prepare_slot(headroom, slot, arena);
    if (!state->uses_linear_flow)
        keep_margins(headroom, arena);
    return headroom;
}
