#include "algorithms/idlmp/radial_front.h"

#include "agents/dso/radial.h"
#include "algorithms/idlmp/horizon.h"
#include "common/math/quad.h"

#include <stdlib.h>

enum { NONE = -1, MOST_PHASES = 3 };

typedef struct {
    int number;      /* on the tape */
    int *place;      /* its entry in flow_at or kept_at; NULL for a row that is about to go */
    double per_drop; /* of a voltage's row */
} variable;

struct gp_radial_front {
    gp_radial_system *system;
    size_t count, capacity;
    variable *variables;
    double *matrix; /* whole, with `capacity` entries to a line */
    /* Branches that it has crossed, and that its kept rows do not show yet. */
    double pending[MOST_PHASES * MOST_PHASES];
    bool has_pending;
    int *flow_at, *kept_at; /* per lane: the variable, or NONE */
};

static size_t lane_count(const gp_radial_front *front)
{
    return front->system->slot_count * front->system->phase_count;
}

static double *line_of(const gp_radial_front *front, size_t at)
{
    return front->matrix + at * front->capacity;
}

gp_radial_front *gp_radial_front_new(gp_radial_system *system)
{
    gp_radial_front *front = GP_NEW(gp_radial_front, 1);

    front->system = system;
    front->flow_at = GP_NEW(int, 2 * lane_count(front));
    front->kept_at = front->flow_at + lane_count(front);
    memset(front->flow_at, NONE, 2 * lane_count(front) * sizeof(int));
    return front;
}

static void free_front(gp_radial_front *front)
{
    free(front->variables);
    free(front->matrix);
    free(front->flow_at);
    free(front);
}

/* It starts with no part in the matrix. */
static size_t add_variable(gp_radial_front *front, variable added)
{
    const size_t at = front->count++;

    if (at == front->capacity) {
        const size_t capacity = 2 * front->capacity + front->system->slot_count + 1;
        double *matrix = gp_resize(NULL, capacity * capacity, sizeof(double));
        for (size_t i = 0; i < at; i++)
            memcpy(matrix + i * capacity, line_of(front, i), at * sizeof(double));
        free(front->matrix);
        front->matrix = matrix;
        front->capacity = capacity;
        front->variables = gp_resize(front->variables, capacity, sizeof(variable));
    }
    for (size_t i = 0; i < at; i++)
        line_of(front, i)[at] = 0;
    memset(line_of(front, at), 0, front->count * sizeof(double));
    front->variables[at] = added;
    if (added.place)
        *added.place = (int)at;
    return at;
}

/* The last variable takes its place. */
static void remove_variable(gp_radial_front *front, size_t at)
{
    const size_t last = --front->count;

    if (front->variables[at].place)
        *front->variables[at].place = NONE;
    if (at == last)
        return;
    memcpy(line_of(front, at), line_of(front, last), (last + 1) * sizeof(double));
    for (size_t i = 0; i < last; i++)
        line_of(front, i)[at] = line_of(front, i)[last];
    front->variables[at] = front->variables[last];
    if (front->variables[at].place)
        *front->variables[at].place = (int)at;
}

/* Adds to one variable multiples of some others. */
static void add_multiples(gp_radial_front *front, size_t to, const int *from, const double *factors,
                          size_t count)
{
    double *line = line_of(front, to);

    for (size_t i = 0; i < count; i++) {
        if (from[i] == NONE || factors[i] == 0)
            continue;
        gp_tape_note(&front->system->tape, front->variables[to].number,
                     front->variables[from[i]].number, factors[i]);
        gp_quad_accumulate(line, factors[i], line_of(front, (size_t)from[i]), front->count);
    }
    for (size_t i = 0; i < count; i++)
        if (from[i] != NONE)
            line[to] += factors[i] * line[from[i]];
    for (size_t i = 0; i < front->count; i++)
        line_of(front, i)[to] = line[i];
}

static void eliminate(gp_radial_front *front, size_t at)
{
    const double *line = line_of(front, at), pivot = line[at];
    const int row = front->variables[at].number;

    front->system->is_definite &= pivot > 0;
    front->system->tape.pivots[row] = pivot;
    for (size_t i = 0; pivot > 0 && i < front->count; i++) {
        if (i == at || line[i] == 0)
            continue;
        gp_tape_note(&front->system->tape, front->variables[i].number, row, -line[i] / pivot);
        gp_quad_accumulate(line_of(front, i), -line[i] / pivot, line, front->count);
    }
    remove_variable(front, at);
}

static void apply_pending(gp_radial_front *front)
{
    const size_t k = front->system->phase_count;

    for (size_t lane = 0; front->has_pending && lane < lane_count(front); lane++) {
        double factors[MOST_PHASES];
        if (front->kept_at[lane] == NONE)
            continue;
        const size_t at = (size_t)front->kept_at[lane];
        for (size_t p = 0; p < k; p++)
            factors[p] = front->variables[at].per_drop * front->pending[lane % k * k + p];
        add_multiples(front, at, front->flow_at + lane / k * k, factors, k);
    }
    memset(front->pending, 0, sizeof front->pending);
    front->has_pending = false;
}

void gp_radial_front_cross(gp_radial_front *front, const double *weights)
{
    for (size_t i = 0; i < front->system->phase_count * front->system->phase_count; i++)
        front->pending[i] += weights[i];
    front->has_pending = true;
}

static size_t flow_variable(gp_radial_front *front, size_t lane)
{
    if (front->flow_at[lane] == NONE)
        add_variable(front,
                     (variable){ front->system->tape.variable_count++, &front->flow_at[lane], 0 });
    return (size_t)front->flow_at[lane];
}

void gp_radial_front_add_charging(gp_radial_front *front, int phase, const double *slopes,
                                  const bool *wanted)
{
    const size_t k = front->system->phase_count;
    const size_t first = phase == GP_ALL_PHASES ? 0 : (size_t)phase;
    const size_t end = phase == GP_ALL_PHASES ? k : first + 1;
    const double share = phase == GP_ALL_PHASES ? 1.0 / MOST_PHASES : 1;

    apply_pending(front);
    for (size_t t = 0; t < front->system->slot_count; t++) {
        if (!wanted[t] || slopes[gp_slot_pair(t, t)] == 0)
            continue;
        for (size_t p = first; p < end; p++)
            flow_variable(front, t * k + p);
        for (size_t s = 0; s <= t; s++) {
            const double slope = share * share * slopes[gp_slot_pair(t, s)];
            if (!wanted[s] || slope == 0 || slopes[gp_slot_pair(s, s)] == 0)
                continue;
            for (size_t p = first; p < end; p++) {
                for (size_t q = first; q < end; q++) {
                    const size_t a = (size_t)front->flow_at[t * k + p],
                                 b = (size_t)front->flow_at[s * k + q];
                    line_of(front, a)[b] += slope;
                    line_of(front, b)[a] += s < t ? slope : 0;
                }
            }
        }
    }
}

void gp_radial_front_add_flow_row(gp_radial_front *front, int row, size_t slot, int phase,
                                  double factor, double diagonal)
{
    const size_t k = front->system->phase_count;
    const double factors[MOST_PHASES] = { factor, factor, factor };
    const size_t at = add_variable(front, (variable){ row, NULL, 0 });

    if (phase == GP_ALL_PHASES)
        add_multiples(front, at, front->flow_at + slot * k, factors, k);
    else
        add_multiples(front, at, front->flow_at + slot * k + phase, factors, 1);
    line_of(front, at)[at] += diagonal;
    eliminate(front, at);
}

/* Of two rows in one lane, a weighted difference is free of the drop above, and is eliminated. To
 * keep the row that tells the drop best keeps rounding errors from growing. */
static void keep_one_row(gp_radial_front *front, size_t lane, size_t added)
{
    int *place = &front->kept_at[lane];
    size_t kept = *place == NONE ? added : (size_t)*place, other = added;
    variable *v = front->variables;

    if (v[other].per_drop * v[other].per_drop * line_of(front, kept)[kept] >
        v[kept].per_drop * v[kept].per_drop * line_of(front, other)[other]) {
        other = kept;
        kept = added;
    }
    v[other].place = NULL;
    v[kept].place = place;
    *place = (int)kept;
    if (other == kept)
        return;

    const double factor = -v[other].per_drop / v[kept].per_drop;
    add_multiples(front, other, place, &factor, 1);
    eliminate(front, other);
}

void gp_radial_front_add_voltage_row(gp_radial_front *front, int row, size_t slot, int phase,
                                     double factor, double diagonal)
{
    apply_pending(front);

    const size_t at = add_variable(front, (variable){ row, NULL, factor });
    line_of(front, at)[at] = diagonal;
    keep_one_row(front, slot * front->system->phase_count + (size_t)phase, at);
}

/* Flows add up. The other's kept rows come in beside the front's own, and are listed by lane. */
static void take_variables(gp_radial_front *front, const gp_radial_front *other, const bool *wanted,
                           int *incoming, int *new_place)
{
    for (size_t lane = 0; lane < lane_count(front); lane++) {
        const int flow = other->flow_at[lane], kept = other->kept_at[lane];

        incoming[lane] = NONE;
        if (kept != NONE)
            new_place[kept] =
                (int)add_variable(front, (variable){ other->variables[kept].number, &incoming[lane],
                                                     other->variables[kept].per_drop });
        if (flow == NONE)
            continue;
        new_place[flow] =
            wanted[lane / front->system->phase_count] ? (int)flow_variable(front, lane) : NONE;
        if (new_place[flow] != NONE)
            gp_tape_note(&front->system->tape, front->variables[new_place[flow]].number,
                         other->variables[flow].number, 1);
    }
}

gp_radial_front *gp_radial_front_join(gp_radial_front *front, gp_radial_front *other,
                                      const bool *wanted)
{
    if (!front || !other)
        return front ? front : other;
    if (other->count > front->count) {
        gp_radial_front *larger = other;
        other = front;
        front = larger;
    }
    apply_pending(front);
    apply_pending(other);

    int *incoming = GP_NEW(int, lane_count(front) + other->count);
    int *new_place = incoming + lane_count(front);
    take_variables(front, other, wanted, incoming, new_place);
    for (size_t i = 0; i < other->count; i++)
        for (size_t j = 0; new_place[i] != NONE && j < other->count; j++)
            if (new_place[j] != NONE)
                line_of(front, (size_t)new_place[i])[new_place[j]] += line_of(other, i)[j];
    for (size_t lane = 0; lane < lane_count(front); lane++)
        if (incoming[lane] != NONE)
            keep_one_row(front, lane, (size_t)incoming[lane]);
    free(incoming);
    free_front(other);
    return front;
}

void gp_radial_front_end(gp_radial_front *front)
{
    apply_pending(front);
    for (size_t lane = 0; lane < lane_count(front); lane++)
        if (front->kept_at[lane] != NONE)
            eliminate(front, (size_t)front->kept_at[lane]);
    free_front(front);
}
