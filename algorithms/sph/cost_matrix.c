/* The model for any feeder: a row of exact sensitivities for each node that is watched. It watches
 * only those whose drops come nearest to being the worst, so a car's step takes a bounded time. */
#include "algorithms/sph/cost.h"
#include "algorithms/sph/norm.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_ROWS = 1024, SCORE_SQUARINGS = 6 };
/* A node's score is its part in J, counted by a high power of its drop. Old scores fade rather
 * than vanish, or a node would be forgotten as soon as it had been relieved. */
static const double SCORE_MEMORY = 0.5, LEAST_SCORING_SHARE = 0.5;
/* Sensitivities go roughly with the voltage, so they are kept until that has moved this far. */
static const double STALE_PU = 0.005;

typedef struct {
    gp_drops *drops;
    size_t node_count, point_count;
    double *score;           /* per node */
    float **node_pu_per_kw;  /* per node, then per point; NULL until a row needs it */
    double linearised_at_pu; /* the worst drop when those were found */
    gp_arena gradients;

    size_t row_count; /* a multiple of GP_ROW_BLOCK; spare rows are all 0 */
    float *pu_per_kw; /* per point, then per row */
    gp_smoothing smoothing;
    gp_slot_cost *now, *trial; /* per slot */
    gp_arena rows;
} matrix;

static void *create(gp_drops *drops)
{
    matrix *self = GP_NEW(matrix, 1);

    self->drops = drops;
    self->node_count = gp_feeder_node_count(gp_flow_feeder(drops->problem->flow));
    self->point_count = gp_flow_point_count(drops->problem->flow);
    self->score = GP_NEW(double, self->node_count);
    self->node_pu_per_kw = GP_NEW(float *, self->node_count);
    return self;
}

static void destroy(void *cost)
{
    matrix *self = cost;

    gp_arena_free(&self->gradients);
    gp_arena_free(&self->rows);
    free(self->score);
    free(self->node_pu_per_kw);
    free(self);
}

static void score_nodes(matrix *self)
{
    const gp_drops *drops = self->drops;

    for (size_t node = 0; node < self->node_count; node++)
        self->score[node] *= SCORE_MEMORY;
    for (size_t number = 0; number < drops->slot_count && drops->j > 0; number++) {
        const gp_slot_drops *slot = &drops->slots[number];
        const double weight = gp_drops_slot_j(drops, number) / drops->j;

        for (size_t peak = 0; peak < slot->peak_count && weight > 0; peak++) {
            const int node = slot->peaks[peak];
            double part = gp_max(slot->drop_pu[node] / slot->worst_pu, LEAST_SCORING_SHARE);
            for (int i = 0; i < SCORE_SQUARINGS; i++)
                part *= part;
            self->score[node] += weight * part;
        }
    }
}

static int compare_scores(const void *a, const void *b, void *scores)
{
    const int first = *(const int *)a, second = *(const int *)b;
    const double *score = scores;

    if (score[first] != score[second])
        return score[first] > score[second] ? -1 : 1;
    return first < second ? -1 : 1;
}

static size_t choose_nodes(matrix *self, int *watched)
{
    size_t count = 0;

    score_nodes(self);
    for (size_t node = 0; node < self->node_count; node++)
        if (self->score[node] > 0)
            watched[count++] = (int)node;
    qsort_r(watched, count, sizeof(int), compare_scores, self->score);
    return count < MOST_ROWS ? count : MOST_ROWS;
}

/* At the flow's present solution, unless they are known already. */
static const float *sensitivities_of(matrix *self, int node)
{
    const gp_problem *problem = self->drops->problem;

    if (self->node_pu_per_kw[node])
        return self->node_pu_per_kw[node];
    double *rise_per_kw = GP_NEW(double, self->point_count);
    float *pu_per_kw = GP_ARENA_NEW(&self->gradients, float, self->point_count);
    gp_flow_gradient(problem->flow, (gp_quantity){ GP_VOLTAGE_PU, node }, problem->kvar_per_kw,
                     rise_per_kw);
    for (size_t point = 0; point < self->point_count; point++)
        pu_per_kw[point] = (float)-rise_per_kw[point];
    free(rise_per_kw);
    gp_post_keep_alive(problem->post);
    return self->node_pu_per_kw[node] = pu_per_kw;
}

static gp_slot_cost *new_slots(matrix *self)
{
    gp_slot_cost *slots = GP_ARENA_NEW(&self->rows, gp_slot_cost, self->drops->slot_count);

    for (size_t slot = 0; slot < self->drops->slot_count; slot++)
        slots[slot] = (gp_slot_cost){ .steps = gp_problem_slot_length(self->drops->problem, slot),
                                      .drop_pu = GP_ARENA_NEW(&self->rows, float, self->row_count),
                                      .lean = GP_ARENA_NEW(&self->rows, float, self->row_count) };
    return slots;
}

static void linearise(void *cost)
{
    matrix *self = cost;
    gp_drops *drops = self->drops;
    const double worst_pu = drops->slots[drops->worst_slot].worst_pu;
    int *watched = GP_NEW(int, self->node_count);

    if (fabs(worst_pu - self->linearised_at_pu) > STALE_PU) {
        memset(self->node_pu_per_kw, 0, self->node_count * sizeof(float *));
        gp_arena_reset(&self->gradients);
        self->linearised_at_pu = worst_pu;
    }
    /* Sensitivities vary little, and matter most in the worst slot, so that one's serve for all. */
    const size_t count =
        gp_drops_revisit(drops, drops->worst_slot) ? choose_nodes(self, watched) : 0;

    gp_arena_reset(&self->rows);
    self->row_count = (count + GP_ROW_BLOCK - 1) / GP_ROW_BLOCK * GP_ROW_BLOCK;
    self->pu_per_kw = GP_ARENA_NEW(&self->rows, float, self->point_count * self->row_count);
    self->now = new_slots(self);
    self->trial = new_slots(self);
    for (size_t row = 0; row < count; row++) {
        const float *pu_per_kw = sensitivities_of(self, watched[row]);
        for (size_t point = 0; point < self->point_count; point++)
            self->pu_per_kw[point * self->row_count + row] = pu_per_kw[point];
    }
    for (size_t slot = 0; slot < drops->slot_count; slot++)
        for (size_t row = 0; row < count; row++)
            self->now[slot].drop_pu[row] = drops->slots[slot].drop_pu[watched[row]];
    free(watched);
}

static void take_trial(matrix *self, size_t slot)
{
    const gp_slot_cost spare = self->now[slot];

    self->now[slot] = self->trial[slot];
    self->trial[slot] = spare;
}

static void smooth(void *cost, int squarings)
{
    matrix *self = cost;

    self->smoothing = gp_smoothing_new(squarings, self->row_count);
    for (size_t slot = 0; slot < self->drops->slot_count; slot++) {
        gp_slot_cost_shift(&self->smoothing, self->now[slot].drop_pu, self->pu_per_kw, 0,
                           &self->trial[slot]);
        take_trial(self, slot);
    }
}

static const float *column(const matrix *self, gp_reach reach)
{
    return self->pu_per_kw + reach.point * self->row_count;
}

static void slopes(void *cost, gp_reach reach, double *slope, double *curvature)
{
    const matrix *self = cost;

    for (size_t i = 0; i < reach.slot_count; i++)
        gp_slot_cost_slopes(&self->smoothing, &self->now[reach.first_slot + i], column(self, reach),
                            &slope[i], &curvature[i]);
}

static double propose(void *cost, gp_reach reach, const double *change_kw)
{
    matrix *self = cost;
    double rise = 0;

    for (size_t i = 0; i < reach.slot_count; i++) {
        const size_t slot = reach.first_slot + i;
        if (change_kw[i] == 0)
            continue;
        gp_slot_cost_shift(&self->smoothing, self->now[slot].drop_pu, column(self, reach),
                           change_kw[i], &self->trial[slot]);
        rise += self->trial[slot].cost - self->now[slot].cost;
    }
    return rise;
}

static void accept(void *cost, gp_reach reach, const double *change_kw)
{
    for (size_t i = 0; i < reach.slot_count; i++)
        if (change_kw[i] != 0)
            take_trial(cost, reach.first_slot + i);
}

const gp_cost_kind gp_matrix_cost = { create, destroy, linearise, smooth, slopes, propose, accept };
