#include "algorithms/sph/drops.h"

#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_HALVINGS = 30 };
/* A node's score is its part in J, counted by a high power of its drop. Old scores fade rather
 * than vanish, or a node would be forgotten as soon as it had been relieved. */
static const double SCORE_MEMORY = 0.5, LEAST_SCORING_SHARE = 0.5;
/* Sensitivities go roughly with the voltage, so they are kept until that has moved this far. */
static const double STALE_PU = 0.005;
enum { SCORE_SQUARINGS = 6 };

static size_t whole_blocks(size_t rows)
{
    return (rows + GP_ROW_BLOCK - 1) / GP_ROW_BLOCK * GP_ROW_BLOCK;
}

gp_drops *gp_drops_new(const gp_problem *problem)
{
    const size_t nodes = gp_feeder_node_count(gp_flow_feeder(problem->flow));
    const size_t points = gp_flow_point_count(problem->flow);
    gp_drops *drops = GP_NEW(gp_drops, 1);
    gp_arena *memory = &drops->memory;

    drops->problem = problem;
    drops->most_rows = whole_blocks(nodes < GP_MOST_ROWS ? nodes : GP_MOST_ROWS);
    drops->drop_pu = gp_arena_alloc(memory, problem->slot_count, drops->most_rows * sizeof(float));
    drops->pu_per_kw = gp_arena_alloc(memory, points, drops->most_rows * sizeof(float));
    drops->node_drop_pu = gp_arena_alloc(memory, problem->slot_count, nodes * sizeof(double));
    drops->point_kw = gp_arena_alloc(memory, problem->slot_count, points * sizeof(double));
    drops->node_pu_per_kw = GP_ARENA_NEW(memory, float *, nodes);
    drops->node_score = GP_ARENA_NEW(memory, double, nodes);
    drops->first_taps = gp_arena_copy(memory, gp_flow_taps(problem->flow),
                                      gp_flow_tap_count(problem->flow), sizeof(int32_t));
    return drops;
}

static void reset_taps(const gp_drops *drops)
{
    if (gp_flow_tap_count(drops->problem->flow) > 0)
        gp_flow_set_taps(drops->problem->flow, drops->first_taps);
}

void gp_drops_free(gp_drops **drops)
{
    if (!*drops)
        return;
    reset_taps(*drops);
    gp_arena_free(&(*drops)->gradients);
    gp_arena_free(&(*drops)->memory);
    free(*drops);
    *drops = NULL;
}

static void add_up_points(gp_drops *drops)
{
    const gp_problem *problem = drops->problem;
    const size_t points = gp_flow_point_count(problem->flow);

    memset(drops->point_kw, 0, problem->slot_count * points * sizeof(double));
    for (const gp_car *car = problem->cars; car < problem->cars + problem->car_count; car++)
        for (size_t i = 0; i < car->slot_count; i++)
            drops->point_kw[(car->first_slot + i) * points + car->point] += car->kw[i];
}

/* Returns the share of the cars' power for which the flow is left solved: less than 1 where the
 * feeder would collapse under all of it, and 0 if it is not solved at all. */
static double solve_slot(const gp_drops *drops, size_t slot)
{
    const gp_problem *problem = drops->problem;
    const size_t points = gp_flow_point_count(problem->flow);
    double *load_scale = GP_NEW(double, gp_feeder_load_count(gp_flow_feeder(problem->flow)));
    double *kw = GP_NEW(double, 2 * points), *kvar = kw + points;
    double share = 1;
    gp_error error;

    gp_problem_loads(problem, slot, load_scale);
    gp_flow_set_loads(problem->flow, load_scale);
    for (int halvings = 0; share > 0; halvings++) {
        for (size_t point = 0; point < points; point++) {
            kw[point] = share * drops->point_kw[slot * points + point];
            kvar[point] = kw[point] * problem->kvar_per_kw[point];
        }
        if (gp_flow_regulate(problem->flow, kw, kvar, &error))
            break;
        share = halvings < MOST_HALVINGS ? share / 2 : 0;
    }
    free(load_scale);
    free(kw);
    gp_post_keep_alive(problem->post);
    return share;
}

static double worst_drop_pu(const double *drop_pu, size_t count)
{
    double worst_pu = 0;
    for (size_t node = 0; node < count; node++)
        worst_pu = gp_max(worst_pu, drop_pu[node]);
    return worst_pu;
}

static double slot_j(const gp_problem *problem, size_t slot, double worst_pu)
{
    return pow(10 * worst_pu, 6) *
           (gp_problem_slot_step(problem, slot + 1) - gp_problem_slot_step(problem, slot));
}

double gp_drops_measure(gp_drops *drops)
{
    const gp_problem *problem = drops->problem;
    const gp_feeder *feeder = gp_flow_feeder(problem->flow);
    const size_t nodes = gp_feeder_node_count(feeder);
    const double source_pu = gp_feeder_source_pu(feeder);

    add_up_points(drops);
    reset_taps(drops);
    drops->j = drops->worst_pu = 0;
    for (size_t slot = 0; slot < problem->slot_count; slot++) {
        const double share = solve_slot(drops, slot);
        const double *vm_pu = share > 0 ? gp_flow_vm_pu(problem->flow) : NULL;
        double *drop_pu = drops->node_drop_pu + slot * nodes;

        /* A collapse counts as more than any drop that a solution can have. */
        const double stretch = share < 1 && share > 0 ? 2 / share : 1;
        for (size_t node = 0; node < nodes; node++)
            drop_pu[node] = vm_pu ? stretch * (source_pu - vm_pu[node]) : 0;
        const double worst_pu = worst_drop_pu(drop_pu, nodes);
        drops->j += slot_j(problem, slot, worst_pu);
        if (worst_pu > drops->worst_pu) {
            drops->worst_pu = worst_pu;
            drops->worst_slot = slot;
        }
    }
    return drops->j;
}

/* Per node: the one upstream on the same phase, or -1. The caller frees. */
static int *find_parents(const gp_feeder *feeder)
{
    int *parent = GP_NEW(int, gp_feeder_node_count(feeder));

    for (int i = 0; i < (int)gp_feeder_node_count(feeder); i++) {
        const gp_node node = gp_feeder_node(feeder, i);
        const int bus = gp_feeder_uplink(feeder, node.bus).parent_bus;
        parent[i] = bus < 0 ? -1 : gp_feeder_find_node(feeder, bus, node.phase);
    }
    return parent;
}

static void score_nodes(gp_drops *drops)
{
    const gp_feeder *feeder = gp_flow_feeder(drops->problem->flow);
    const size_t nodes = gp_feeder_node_count(feeder);
    int *parent = find_parents(feeder);
    bool *is_outdone = GP_NEW(bool, nodes);

    for (size_t node = 0; node < nodes; node++)
        drops->node_score[node] *= SCORE_MEMORY;
    for (size_t slot = 0; slot < drops->problem->slot_count && drops->j > 0; slot++) {
        const double *drop_pu = drops->node_drop_pu + slot * nodes;
        const double worst_pu = worst_drop_pu(drop_pu, nodes);
        const double weight = slot_j(drops->problem, slot, worst_pu) / drops->j;

        memset(is_outdone, 0, nodes * sizeof(bool));
        for (size_t node = 0; node < nodes; node++)
            if (parent[node] >= 0 && drop_pu[node] >= drop_pu[parent[node]])
                is_outdone[parent[node]] = true;
        for (size_t node = 0; node < nodes; node++) {
            if (is_outdone[node] || drop_pu[node] <= 0)
                continue;
            double part = gp_max(drop_pu[node] / worst_pu, LEAST_SCORING_SHARE);
            for (int i = 0; i < SCORE_SQUARINGS; i++)
                part *= part;
            drops->node_score[node] += weight * part;
        }
    }
    free(parent);
    free(is_outdone);
}

static int compare_scores(const void *a, const void *b, void *scores)
{
    const int first = *(const int *)a, second = *(const int *)b;
    const double *score = scores;

    if (score[first] != score[second])
        return score[first] > score[second] ? -1 : 1;
    return first < second ? -1 : 1;
}

/* At the flow's present solution, unless they are known already. */
static const float *sensitivities_of(gp_drops *drops, int node)
{
    const gp_problem *problem = drops->problem;
    const size_t points = gp_flow_point_count(problem->flow);

    if (drops->node_pu_per_kw[node])
        return drops->node_pu_per_kw[node];
    double *rise_per_kw = GP_NEW(double, points);
    float *pu_per_kw = GP_ARENA_NEW(&drops->gradients, float, points);
    gp_flow_gradient(problem->flow, (gp_quantity){ GP_VOLTAGE_PU, node }, problem->kvar_per_kw,
                     rise_per_kw);
    for (size_t point = 0; point < points; point++)
        pu_per_kw[point] = (float)-rise_per_kw[point];
    free(rise_per_kw);
    gp_post_keep_alive(problem->post);
    return drops->node_pu_per_kw[node] = pu_per_kw;
}

void gp_drops_linearise(gp_drops *drops)
{
    const gp_problem *problem = drops->problem;
    const size_t nodes = gp_feeder_node_count(gp_flow_feeder(problem->flow));
    const size_t points = gp_flow_point_count(problem->flow);
    int *watched = GP_NEW(int, nodes);
    size_t count = 0;

    score_nodes(drops);
    if (fabs(drops->worst_pu - drops->linearised_at_pu) > STALE_PU) {
        memset(drops->node_pu_per_kw, 0, nodes * sizeof(float *));
        gp_arena_reset(&drops->gradients);
        drops->linearised_at_pu = drops->worst_pu;
    }
    /* Sensitivities vary little, and matter most in the worst slot, so that one's serve for all. */
    const bool is_solved = solve_slot(drops, drops->worst_slot) > 0;
    for (size_t node = 0; node < nodes && is_solved; node++)
        if (drops->node_score[node] > 0)
            watched[count++] = (int)node;
    qsort_r(watched, count, sizeof(int), compare_scores, drops->node_score);
    count = count < GP_MOST_ROWS ? count : GP_MOST_ROWS;

    const size_t rows = drops->row_count = whole_blocks(count);
    memset(drops->drop_pu, 0, problem->slot_count * rows * sizeof(float));
    memset(drops->pu_per_kw, 0, points * rows * sizeof(float));
    for (size_t row = 0; row < count; row++) {
        const float *pu_per_kw = sensitivities_of(drops, watched[row]);
        for (size_t point = 0; point < points; point++)
            drops->pu_per_kw[point * rows + row] = pu_per_kw[point];
        for (size_t slot = 0; slot < problem->slot_count; slot++)
            drops->drop_pu[slot * rows + row] =
                (float)drops->node_drop_pu[slot * nodes + watched[row]];
    }
    free(watched);
}
