/* The tree's weights know nothing of loops, losses or the angles of a loaded feeder, and can be
 * several times too small. What they miss varies slowly from place to place. So the peaks are split
 * into groups of neighbours, and each group takes the *residual* of its worst peak: that peak's
 * exact sensitivities less the tree's. Points with like residuals share their terms. */
#include "algorithms/sph/drop_map.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { RADIAL_GROUPS = 12, RADIAL_CLUSTERS = 48, MESHED_GROUPS = 96, MESHED_CLUSTERS = 192 };
/* Residuals are alike if they differ by this share of the mean sensitivity. */
static const double LIKENESS = 0.02;
/* Exact sensitivities are kept until the worst drop has moved by this share. */
static const double STALE_SHARE = 0.05;

typedef struct {
    gp_drop_map *map;
    int *peaks;       /* by rank */
    size_t *group_of; /* per entry of `peaks` */
    int *leaders;     /* per group: its worst peak */
    size_t peak_count, group_count;
    size_t stride;    /* of `residual` */
    float *residual;  /* per input, then per group */
    double tolerance; /* in pu per kW */
    gp_arena memory;
} fit;

static int compare_ranks(const void *a, const void *b, void *map)
{
    const int first = *(const int *)a, second = *(const int *)b;
    const size_t first_rank = gp_drop_map_rank(map, first);
    const size_t second_rank = gp_drop_map_rank(map, second);

    if (first_rank != second_rank)
        return first_rank < second_rank ? -1 : 1;
    return first - second;
}

static void group_peaks(fit *self, size_t wanted_count)
{
    gp_drop_map *map = self->map;
    const float *drop_pu = map->drops->slots[map->drops->worst_slot].drop_pu;
    const int *phase = map->radial->node_phase;
    const size_t most_size = (map->drops->peak_count + wanted_count - 1) / wanted_count;

    self->peaks = GP_ARENA_NEW(&self->memory, int, map->drops->peak_count);
    self->leaders = GP_ARENA_NEW(&self->memory, int, map->drops->peak_count);
    self->group_of = GP_ARENA_NEW(&self->memory, size_t, map->drops->peak_count);
    for (int node = 0; node < (int)map->node_count; node++)
        if (map->drops->is_peak[node])
            self->peaks[self->peak_count++] = node;
    qsort_r(self->peaks, self->peak_count, sizeof(int), compare_ranks, map);
    for (size_t i = 0, size = 0; i < self->peak_count; i++, size++) {
        const int node = self->peaks[i];
        if (i == 0 || size == most_size || phase[node] != phase[self->peaks[i - 1]]) {
            self->leaders[self->group_count++] = node;
            size = 0;
        }
        self->group_of[i] = self->group_count - 1;
        if (drop_pu[node] > drop_pu[self->leaders[self->group_of[i]]])
            self->leaders[self->group_of[i]] = node;
    }
}

/* At the flow's present solution. */
static float *find_exact(gp_drop_map *map, int node)
{
    const gp_problem *problem = map->drops->problem;
    double *rise_per_kw = GP_NEW(double, map->point_count);
    float *pu_per_kw = GP_ARENA_NEW(&map->exact_memory, float, map->point_count);

    gp_flow_gradient(problem->flow, (gp_quantity){ GP_VOLTAGE_PU, node }, problem->kvar_per_kw,
                     rise_per_kw);
    const double *vm_pu = gp_flow_vm_pu(problem->flow);
    for (size_t point = 0; point < map->point_count; point++)
        pu_per_kw[point] =
            (float)(-rise_per_kw[point] * vm_pu[node] * vm_pu[map->drops->point_node[point]]);
    free(rise_per_kw);
    gp_post_keep_alive(problem->post);
    return pu_per_kw;
}

/* Sensitivities matter most in the worst slot, so that one's serve for all. False if it has none.
 */
static bool find_leaders_exact(fit *self)
{
    gp_drop_map *map = self->map;
    const double worst_pu = map->drops->slots[map->drops->worst_slot].worst_pu;
    bool is_solved = false;

    if (fabs(worst_pu - map->exact_at_pu) > STALE_SHARE * worst_pu) {
        memset(map->exact_pu_per_kw, 0, map->node_count * sizeof(float *));
        gp_arena_reset(&map->exact_memory);
        map->exact_at_pu = worst_pu;
    }
    for (const int *node = self->leaders; node < self->leaders + self->group_count; node++) {
        if (map->exact_pu_per_kw[*node])
            continue;
        if (!is_solved && !gp_drops_revisit(map->drops, map->drops->worst_slot))
            return false;
        is_solved = true;
        map->exact_pu_per_kw[*node] = find_exact(map, *node);
    }
    return true;
}

/* The tree's terms are applied with a group in each slot. */
static void find_residuals(fit *self)
{
    const gp_drop_map *map = self->map;
    const size_t width = gp_lanes_for(self->group_count);
    gp_lanes *rows = GP_ARENA_NEW(&self->memory, gp_lanes, map->terms.row_count * width);
    double sum_pu_per_kw = 0;

    self->stride = width * GP_LANES;
    self->residual = (float *)rows;
    for (size_t group = 0; group < self->group_count; group++)
        self->residual[(size_t)map->node_row[self->leaders[group]] * self->stride + group] = -1;
    gp_term_list_apply_transposed(&map->terms, false, width, rows);
    for (size_t group = 0; group < self->group_count; group++) {
        const float *exact = map->exact_pu_per_kw[self->leaders[group]];
        for (size_t point = 0; point < map->point_count; point++) {
            if (map->point_row[point] == GP_ROWLESS)
                continue;
            self->residual[(size_t)map->point_row[point] * self->stride + group] += exact[point];
            sum_pu_per_kw += fabsf(exact[point]);
        }
    }
    self->tolerance = LIKENESS * sum_pu_per_kw / (double)(self->group_count * map->input_count);
}

/* From an input's residuals to another's, or to 0 if `other` is NULL. */
static double distance(const fit *self, size_t input, const float *other)
{
    double largest = 0;

    for (size_t group = 0; group < self->group_count; group++)
        largest = gp_max(largest, fabsf(self->residual[input * self->stride + group] -
                                        (other ? other[group] : 0)));
    return largest;
}

/* Each new cluster forms around the input that is served worst so far. Those in cluster 0 have no
 * residual to speak of. Returns the number of the last cluster. */
static size_t cluster_inputs(const fit *self, size_t most_count, size_t *cluster_of)
{
    const size_t inputs = self->map->input_count;
    double *gap = GP_NEW(double, inputs);
    size_t count = 0;

    for (size_t input = 0; input < inputs; input++)
        gap[input] = distance(self, input, NULL);
    while (count < most_count) {
        size_t farthest = 0;
        for (size_t input = 1; input < inputs; input++)
            farthest = gap[input] > gap[farthest] ? input : farthest;
        if (gap[farthest] <= self->tolerance)
            break;
        count++;
        for (size_t input = 0; input < inputs; input++) {
            const double to_new = distance(self, input, self->residual + farthest * self->stride);
            cluster_of[input] = to_new < gap[input] ? count : cluster_of[input];
            gap[input] = gp_min(gap[input], to_new);
        }
    }
    free(gap);
    return count;
}

static void add_cluster(fit *self, const size_t *cluster_of, size_t cluster, int first_group_row)
{
    gp_term_list *terms = &self->map->terms;
    const int total_row = gp_term_list_add_row(terms);
    double *sum = GP_ARENA_NEW(&self->memory, double, self->group_count), size = 0;

    for (size_t input = 0; input < self->map->input_count; input++) {
        if (cluster_of[input] != cluster)
            continue;
        gp_term_list_add(terms, total_row, (int)input, 1);
        for (size_t group = 0; group < self->group_count; group++)
            sum[group] += self->residual[input * self->stride + group];
        size++;
    }
    for (size_t group = 0; group < self->group_count; group++)
        if (fabs(sum[group]) > size * self->tolerance / 2)
            gp_term_list_add(terms, first_group_row + (int)group, total_row, sum[group] / size);
}

/* Peaks of different groups can no longer share a row, so they get copies first. */
static void add_to_peaks(fit *self, int first_group_row)
{
    gp_drop_map *map = self->map;
    size_t *owner = GP_NEW(size_t, map->terms.row_count + self->peak_count); /* a group, from 1 */

    for (size_t i = 0; i < self->peak_count; i++) {
        int *row = &map->node_row[self->peaks[i]];
        if (owner[*row] != 0 && owner[*row] != self->group_of[i] + 1) {
            const int copy = gp_term_list_add_row(&map->terms);
            gp_term_list_add(&map->terms, copy, *row, 1);
            *row = copy;
        }
        owner[*row] = self->group_of[i] + 1;
    }
    for (size_t row = 0; row < map->terms.row_count; row++)
        if (owner[row] != 0)
            gp_term_list_add(&map->terms, (int)row, first_group_row + (int)owner[row] - 1, 1);
    free(owner);
}

static void add_terms(fit *self, size_t most_clusters)
{
    size_t *cluster_of = GP_ARENA_NEW(&self->memory, size_t, self->map->input_count);
    const size_t count = cluster_inputs(self, most_clusters, cluster_of);
    const int first_group_row = (int)self->map->terms.row_count;

    if (count == 0)
        return;
    self->map->terms.row_count += self->group_count;
    for (size_t cluster = 1; cluster <= count; cluster++)
        add_cluster(self, cluster_of, cluster, first_group_row);
    add_to_peaks(self, first_group_row);
}

void gp_drop_map_add_residual(gp_drop_map *map)
{
    const bool is_radial = gp_radial_applies(map->feeder);
    fit self = { .map = map };

    group_peaks(&self, is_radial ? RADIAL_GROUPS : MESHED_GROUPS);
    if (find_leaders_exact(&self)) {
        find_residuals(&self);
        add_terms(&self, is_radial ? RADIAL_CLUSTERS : MESHED_CLUSTERS);
    }
    gp_arena_free(&self.memory);
}
