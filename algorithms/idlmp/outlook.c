#include "algorithms/idlmp/outlook.h"

#include "algorithms/idlmp/linear.h"
#include "common/base/numbers.h"
#include "common/scenario/settings.h"

#include <math.h>
#include <string.h>

/* In units of gp_limit_margin: how far the market may miss its aim, and how far inside a limit it
 * aims. Above a regulator, it stays clear of the regulator's own margin. */
static const double TOLERANCE = 0.5, MARGIN = 0.4, MARGIN_ABOVE_REGULATOR = 1.5;
/* Cars that take turns stray from their mean by about this many pulses. Room is kept for that, but
 * no more than this share of what the base load leaves. */
static const double STRAY_PULSES = 2, MOST_SHARE_FOR_PULSES = 0.1;
/* An interior-point method needs some room inside an excused limit. */
static const double EXCUSED_TOLERANCES = 2;
enum { MOST_HALVINGS = 12, MOST_PROBES = 1000, GENERATION_PARTS = 5 };

/* What else may happen within a slot. */
typedef enum { AS_BID, GENERATION_DIPS, OUTSIDERS_GENERATE } turnout;

typedef struct {
    uint32_t *steps; /* one for each distinct base load */
    size_t step_count;
    double *heaviest_scale; /* per load */
    int32_t *taps;
    bool has_dip, has_outsiders;
    double *worse_by;  /* per limit */
    double *allowance; /* per limit: what is excused, less what is kept free */
} slot_state;

struct gp_outlook_state {
    bool uses_linear_flow, has_capacity;
    slot_state *slots;
    gp_pq *place_power; /* this and the next are per place of a plain tree */
    double *place_vm_pu;
    double *load_scale, *worst_room, *point_kw, *point_kvar, *point_usage, *trial_kw;
};

bool gp_limit_fears_load(const gp_limit *limit)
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

bool gp_outlook_is_linear(const gp_outlook *outlook)
{
    return outlook->state->uses_linear_flow && !outlook->state->has_capacity;
}

static void place_power(gp_outlook *outlook, size_t slot, turnout turn, double share)
{
    const gp_outlook_setup *given = &outlook->given;
    struct gp_outlook_state *state = outlook->state;
    const size_t point_count = given->model->brief->n_points;

    for (size_t point = 0; point < point_count; point++) {
        const size_t at = slot * point_count + point;
        const double drawn_kw = turn == OUTSIDERS_GENERATE ? 0 : share * given->reserved_kw[at];
        state->point_kw[point] =
            turn == OUTSIDERS_GENERATE ? -given->unbid_generation_kw[at] : drawn_kw;
        state->point_kvar[point] = outlook->kvar_per_kw * drawn_kw;
    }
    for (size_t c = 0; c < given->column_count; c++) {
        const Gp__Position *column = given->columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        double kw = outlook->kw[c] - peak_kw;

        if (turn == GENERATION_DIPS && peak_kw > 0)
            kw *= column->trough_kw[slot - column->first_slot] / peak_kw;
        state->point_kw[column->point] += kw;
        if (!column->curtails)
            state->point_kvar[column->point] += outlook->kvar_per_kw * kw;
    }
}

/* Fills `room` with the limits' own rooms for the power in place. */
static bool flow(gp_outlook *outlook, size_t slot, const double *load_scale, double *room)
{
    struct gp_outlook_state *state = outlook->state;
    gp_flow *ac = outlook->given.model->flow;
    gp_error error;

    if (state->uses_linear_flow) {
        gp_layout_place_power(outlook->tree, load_scale, state->point_kw, state->point_kvar,
                              state->place_power);
        gp_linear_solve(outlook->tree, state->place_power, state->place_vm_pu);
        gp_linear_rooms(outlook->tree, state->place_power, state->place_vm_pu, outlook->limits,
                        outlook->limit_count, room);
        outlook->source_power = state->place_power[0];
        return true;
    }
    outlook->given.pulse(outlook->given.context);
    gp_flow_set_loads(ac, load_scale);
    if (gp_flow_tap_count(ac) > 0)
        gp_flow_set_taps(ac, state->slots[slot].taps);
    if (!gp_flow_solve(ac, state->point_kw, state->point_kvar, &error))
        return false;
    for (size_t i = 0; i < outlook->limit_count; i++)
        room[i] = gp_limit_room(ac, &outlook->limits[i]);
    outlook->source_power = (gp_pq){ gp_flow_source_kw(ac), gp_flow_source_kvar(ac) };
    return true;
}

/* Takes this share of the schedule's charging and of the generation that it leaves. */
static void take_schedule(gp_outlook *outlook, size_t slot, const double *kw, double share)
{
    for (size_t c = 0; c < outlook->given.column_count; c++) {
        const Gp__Position *column = outlook->given.columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        const double possible_kw = gp_outlook_is_linear(outlook)
                                       ? kw[c]
                                       : gp_clip(kw[c], 0, column->curtails ? peak_kw : INFINITY);
        outlook->kw[c] = share * possible_kw + (1 - share) * peak_kw;
    }
}

/* Solves the heaviest step for as large a share of the schedule as converges; 0 if none does. */
static double solve_heaviest(gp_outlook *outlook, size_t slot, const double *kw)
{
    for (int halvings = 0; halvings <= MOST_HALVINGS; halvings++) {
        const double share = ldexp(1, -halvings);
        take_schedule(outlook, slot, kw, share);
        place_power(outlook, slot, AS_BID, share);
        if (flow(outlook, slot, outlook->state->slots[slot].heaviest_scale, outlook->room))
            return share;
    }
    return 0;
}

bool gp_outlook_solve(gp_outlook *outlook, size_t slot, const double *kw)
{
    const slot_state *at = &outlook->state->slots[slot];
    const double share = solve_heaviest(outlook, slot, kw);

    /* If the base load alone collapses the feeder, there is no solution to take rooms from. */
    if (share == 0) {
        memset(outlook->room, 0, outlook->limit_count * sizeof(double));
        return false;
    }
    for (size_t i = 0; i < outlook->limit_count; i++)
        outlook->room[i] += at->allowance[i] - at->worse_by[i];
    return share == 1;
}

static bool survey_steps(gp_outlook *outlook, size_t slot, turnout turn)
{
    struct gp_outlook_state *state = outlook->state;
    const slot_state *at = &state->slots[slot];

    place_power(outlook, slot, turn, 1);
    for (size_t s = 0; s < at->step_count; s++) {
        gp_feeder_loads_at(outlook->given.model->feeder,
                           at->steps[s] * outlook->given.horizon->step_s, state->load_scale);
        if (!flow(outlook, slot, state->load_scale, outlook->room))
            return false;
        for (size_t i = 0; i < outlook->limit_count; i++)
            state->worst_room[i] = gp_min(state->worst_room[i], outlook->room[i]);
    }
    return true;
}

bool gp_outlook_survey(gp_outlook *outlook, size_t slot, const double *kw)
{
    struct gp_outlook_state *state = outlook->state;
    const slot_state *at = &state->slots[slot];

    if (at->step_count == 1 && !at->has_dip && !at->has_outsiders)
        return gp_outlook_solve(outlook, slot, kw);
    for (size_t i = 0; i < outlook->limit_count; i++)
        state->worst_room[i] = INFINITY;
    take_schedule(outlook, slot, kw, 1);

    const bool is_carried =
        survey_steps(outlook, slot, AS_BID) &&
        (!at->has_dip || survey_steps(outlook, slot, GENERATION_DIPS)) &&
        (!at->has_outsiders || survey_steps(outlook, slot, OUTSIDERS_GENERATE)) &&
        solve_heaviest(outlook, slot, kw) == 1;
    for (size_t i = 0; is_carried && i < outlook->limit_count; i++)
        at->worse_by[i] = outlook->room[i] - state->worst_room[i];
    return gp_outlook_solve(outlook, slot, kw) && is_carried;
}

void gp_outlook_take_tangent(gp_outlook *outlook, size_t slot, gp_tangent *tangent)
{
    struct gp_outlook_state *state = outlook->state;

    if (state->uses_linear_flow) {
        gp_tangent_take_linear(tangent);
        return;
    }
    gp_layout_place_power(outlook->tree, state->slots[slot].heaviest_scale, state->point_kw,
                          state->point_kvar, state->place_power);
    gp_tangent_take_ac(tangent, state->place_power, gp_flow_vm_pu(outlook->given.model->flow));
}

void gp_outlook_usage(gp_outlook *outlook, size_t limit, double *per_kw)
{
    const gp_model *model = outlook->given.model;

    /* Chargers draw reactive power too, and generators give none. */
    for (int curtails = 0; curtails <= 1; curtails++) {
        if (!curtails || outlook->kvar_per_kw != 0)
            gp_limit_usage(model->flow, &outlook->limits[limit],
                           curtails ? NULL : model->kvar_per_kw, outlook->state->point_usage);
        for (size_t c = 0; c < outlook->given.column_count; c++) {
            const Gp__Position *column = outlook->given.columns[c];
            if (!column->curtails == !curtails)
                per_kw[c] = outlook->state->point_usage[column->point];
        }
    }
}

/* Surveys the slot with no charging and this share of the generation. Returns whether that breaks
 * no limit from above. */
static bool carries_generation(gp_outlook *outlook, size_t slot, double share)
{
    double *kw = outlook->state->trial_kw;

    for (size_t c = 0; c < outlook->given.column_count; c++)
        kw[c] = (1 - share) * gp_position_peak_kw(outlook->given.columns[c], slot);
    bool holds = gp_outlook_survey(outlook, slot, kw);
    for (size_t i = 0; holds && i < outlook->limit_count; i++)
        holds = gp_limit_fears_load(&outlook->limits[i]) || outlook->room[i] >= 0;
    return holds;
}

void gp_outlook_excuse(gp_outlook *outlook)
{
    for (size_t slot = 0; slot < outlook->given.horizon->slot_count; slot++) {
        for (int parts = GENERATION_PARTS; parts >= 0; parts--)
            if (carries_generation(outlook, slot, (double)parts / GENERATION_PARTS))
                break;
        for (size_t i = 0; i < outlook->limit_count; i++)
            outlook->state->slots[slot].allowance[i] +=
                gp_max(0, EXCUSED_TOLERANCES * outlook->tolerance[i] - outlook->room[i]);
    }
}

static void list_steps(gp_outlook *outlook, size_t slot, gp_arena *arena)
{
    const gp_horizon *horizon = outlook->given.horizon;
    const gp_feeder *feeder = outlook->given.model->feeder;
    const size_t profile_count = gp_feeder_profile_count(feeder);
    const size_t load_count = gp_feeder_load_count(feeder);
    slot_state *at = &outlook->state->slots[slot];
    double *profiles = GP_ARENA_NEW(arena, double, 2 * profile_count);
    double *listed = profiles + profile_count, *scale = outlook->state->load_scale;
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
        gp_feeder_loads_at(feeder, step * horizon->step_s, scale);
        for (size_t load = 0; load < load_count; load++)
            kw += scale[load] * gp_feeder_load(feeder, (int)load).p_kw;
        if (kw > heaviest_kw)
            memcpy(at->heaviest_scale, scale, load_count * sizeof(double));
        heaviest_kw = gp_max(heaviest_kw, kw);
    }
}

/* Regulators' taps are held where the slot's base load would put them. */
static void settle_taps(gp_outlook *outlook, slot_state *at, gp_arena *arena)
{
    gp_flow *ac = outlook->given.model->flow;
    gp_error error;

    if (gp_flow_tap_count(ac) == 0)
        return;
    gp_flow_set_loads(ac, at->heaviest_scale);
    gp_flow_regulate(ac, NULL, NULL, &error); /* a failure shows again in every solve */
    at->taps = gp_arena_copy(arena, gp_flow_taps(ac), gp_flow_tap_count(ac), sizeof(int32_t));
}

static void prepare_slot(gp_outlook *outlook, size_t slot, gp_arena *arena)
{
    const gp_outlook_setup *given = &outlook->given;
    const size_t point_count = given->model->brief->n_points;
    slot_state *at = &outlook->state->slots[slot];

    at->worse_by = GP_ARENA_NEW(arena, double, outlook->limit_count);
    at->allowance = GP_ARENA_NEW(arena, double, outlook->limit_count);
    at->has_outsiders = gp_sum(given->reserved_kw + slot * point_count, point_count) > 0 ||
                        gp_sum(given->unbid_generation_kw + slot * point_count, point_count) > 0;
    for (size_t c = 0; c < given->column_count; c++) {
        const Gp__Position *column = given->columns[c];
        const double peak_kw = gp_position_peak_kw(column, slot);
        at->has_dip |= peak_kw > 0 && column->trough_kw[slot - column->first_slot] < peak_kw;
    }
    list_steps(outlook, slot, arena);
    settle_taps(outlook, at, arena);
}

/* Fills, per limit, the most room that one pulse anywhere takes up: by trying a sample of them. */
static void probe_pulses(gp_outlook *outlook, double *taken, gp_arena *arena)
{
    const gp_outlook_setup *given = &outlook->given;
    double *kw = GP_ARENA_NEW(arena, double, given->column_count);
    const double *rest = gp_arena_copy(arena, outlook->room, outlook->limit_count, sizeof(double));

    for (size_t c = 0; c < given->column_count; c += 1 + given->column_count / MOST_PROBES) {
        kw[c] = given->columns[c]->pulse_kw;
        const bool is_probed = kw[c] > 0 && solve_heaviest(outlook, 0, kw) == 1;
        for (size_t i = 0; is_probed && i < outlook->limit_count; i++)
            taken[i] = gp_max(taken[i], rest[i] - outlook->room[i]);
        kw[c] = 0;
    }
}

/* The same for all of them at once, on a plain tree. */
static void trace_pulses(gp_outlook *outlook, double *taken, gp_arena *arena)
{
    const gp_layout *tree = outlook->tree;
    gp_tangent *tangent = gp_tangent_new(tree, arena);
    gp_change *extremes = GP_ARENA_NEW(arena, gp_change, tree->place_count);

    for (size_t c = 0; c < outlook->given.column_count; c++) {
        const Gp__Position *column = outlook->given.columns[c];
        gp_pq *pulse = &extremes[tree->point_place[column->point]].demand;
        if (column->pulse_kw > pulse->p)
            *pulse = (gp_pq){ column->pulse_kw, column->pulse_kw * outlook->kvar_per_kw };
    }
    gp_outlook_take_tangent(outlook, 0, tangent);
    gp_tangent_find_extremes(tangent, extremes);
    for (size_t i = 0; i < outlook->limit_count; i++) {
        const gp_limit *limit = &outlook->limits[i];
        if (gp_limit_fears_load(limit))
            taken[i] =
                gp_extreme_reading(tangent, extremes, gp_layout_place_of(tree, limit->quantity),
                                   gp_tangent_gauge(tangent, limit, outlook->source_power));
    }
}

static void keep_margins(gp_outlook *outlook)
{
    const gp_outlook_setup *given = &outlook->given;
    const bool is_regulated =
        !gp_setting_is(given->model->brief->settings, "control.regulate", "none");
    const double margin = is_regulated ? MARGIN_ABOVE_REGULATOR : MARGIN;
    gp_arena scratch = { 0 };
    double *pulse_room = GP_ARENA_NEW(&scratch, double, outlook->limit_count);
    const double *nothing = GP_ARENA_NEW(&scratch, double, given->column_count);

    if (solve_heaviest(outlook, 0, nothing) > 0)
        (outlook->tree ? trace_pulses : probe_pulses)(outlook, pulse_room, &scratch);
    for (size_t slot = 0; slot < given->horizon->slot_count; slot++) {
        gp_outlook_survey(outlook, slot, nothing);
        for (size_t i = 0; i < outlook->limit_count; i++)
            outlook->state->slots[slot].allowance[i] =
                -margin * gp_limit_margin(&outlook->limits[i]) -
                gp_clip(MOST_SHARE_FOR_PULSES * outlook->room[i], 0, STRAY_PULSES * pulse_room[i]);
    }
    gp_arena_free(&scratch);
}

static void describe_limits(gp_outlook *outlook, gp_arena *arena)
{
    const gp_feeder *feeder = outlook->given.model->feeder;
    int *limit_at = GP_ARENA_NEW(arena, int, 2 * gp_feeder_node_count(feeder));

    for (size_t i = 0; i < outlook->limit_count; i++) {
        const gp_limit *limit = &outlook->limits[i];
        outlook->tolerance[i] = TOLERANCE * gp_limit_margin(limit);
        outlook->upstream[i] = -1;
        outlook->state->has_capacity |= limit->quantity.kind == GP_SOURCE_KVA;
        if (limit->quantity.kind == GP_VOLTAGE_PU)
            limit_at[2 * limit->quantity.index + limit->is_upper] = (int)i;
    }
    for (size_t i = 0; i < outlook->limit_count; i++) {
        const gp_limit *limit = &outlook->limits[i];
        if (limit->quantity.kind != GP_VOLTAGE_PU)
            continue;
        const gp_node node = gp_feeder_node(feeder, limit->quantity.index);
        const int parent = gp_feeder_uplink(feeder, node.bus).parent_bus;
        const int above = parent < 0 ? -1 : gp_feeder_find_node(feeder, parent, node.phase);
        if (above >= 0)
            outlook->upstream[i] = limit_at[2 * above + limit->is_upper];
    }
}

gp_outlook *gp_outlook_new(gp_outlook_setup setup, gp_arena *arena)
{
    const gp_model *model = setup.model;
    const Gp__Brief *brief = model->brief;
    gp_outlook *outlook = GP_ARENA_NEW(arena, gp_outlook, 1);
    struct gp_outlook_state *state = GP_ARENA_NEW(arena, struct gp_outlook_state, 1);

    *outlook = (gp_outlook){ .given = setup,
                             .kvar_per_kw = brief->n_points > 0 ? model->kvar_per_kw[0] : 0,
                             .limit_count = model->limit_count,
                             .limits = model->limits,
                             .tolerance = GP_ARENA_NEW(arena, double, model->limit_count),
                             .upstream = GP_ARENA_NEW(arena, int, model->limit_count),
                             .room = GP_ARENA_NEW(arena, double, model->limit_count),
                             .kw = GP_ARENA_NEW(arena, double, setup.column_count),
                             .state = state };
    *state = (struct gp_outlook_state){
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
        outlook->tree = gp_layout_new(model->feeder, brief->points, brief->n_points, arena);
        state->place_power = GP_ARENA_NEW(arena, gp_pq, outlook->tree->place_count);
        state->place_vm_pu = GP_ARENA_NEW(arena, double, outlook->tree->place_count);
    }

    describe_limits(outlook, arena);
    for (size_t slot = 0; slot < setup.horizon->slot_count; slot++)
        prepare_slot(outlook, slot, arena);
    if (!state->uses_linear_flow)
        keep_margins(outlook);
    return outlook;
}
