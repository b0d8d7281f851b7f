/* The model for a plain tree, where a kW lowers a bus's voltage by the weight of the path that the
 * two share. The worst drop is found as in a knock-out tournament between the peaks, whose matches
 * are the forks of the feeder. A car's power then changes only the matches on its way to the
 * source, however many nodes compete.
 *
 * The level of a fork is what has been added to all the drops beyond it, plus the smooth maximum of
 * its two sides' levels a and b. For a width w, that is
 *
 *     max(a, b) + w t^4 / 8,     t = max(1 - |a - b| / w, 0),
 *
 * which is close to s log(e^(a/s) + e^(b/s)) with w = 8 s log 2. So the order of the matches hardly
 * counts, and it takes no exponential. A slot costs the sixth power of the last level. */
#include "algorithms/sph/cost.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Slots are taken in whole blocks, which compilers turn into vector instructions. Every array per
 * slot has a block to spare. */
enum { BLOCK = 4, NONE = -1 };
#define UNROLLED _Pragma("GCC unroll 2")

/* A slot that is all but idle is smoothed as if it had this share of the worst slot's drop. */
static const double LEAST_WIDTH_SHARE = 0.25, LEAST_WIDTH_PU = 1e-12;
static const double LOWEST_PU = 0.5; /* of a voltage that weights are taken at */

/* A peak, which has no sides, or a match. Each comes before the one above it. */
typedef struct {
    int above, rival, side;
    double pu_per_kw;            /* of its path from the source */
    double *added_pu, *level_pu; /* per slot; a peak's are one and the same */
} tree_fork;

/* Where a bus's power enters the tournament. */
typedef struct {
    int fork;
    double pu_per_kw;
} entrance;

typedef struct {
    gp_drops *drops;
    const gp_feeder *feeder;
    bool *is_peak;       /* per node: in any slot, since the plan began */
    entrance *entrances; /* per bus */
    tree_fork *forks;
    int fork_count;
    double *steps, *width_pu, *per_width, *change_kw, *first, *second; /* per slot */
    gp_arena memory, levels;
} tree;

static double *new_slots(const tree *self, gp_arena *memory)
{
    return GP_ARENA_NEW(memory, double, self->drops->slot_count + BLOCK);
}

static void *create(gp_drops *drops)
{
    tree *self = GP_NEW(tree, 1);
    gp_arena *memory = &self->memory;

    self->drops = drops;
    self->feeder = gp_flow_feeder(drops->problem->flow);
    self->is_peak = GP_ARENA_NEW(memory, bool, gp_feeder_node_count(self->feeder));
    self->entrances = GP_ARENA_NEW(memory, entrance, gp_feeder_bus_count(self->feeder));
    self->forks = GP_ARENA_NEW(memory, tree_fork, 2 * gp_feeder_bus_count(self->feeder));
    self->steps = new_slots(self, memory);
    self->width_pu = new_slots(self, memory);
    self->per_width = new_slots(self, memory);
    self->change_kw = new_slots(self, memory);
    self->first = new_slots(self, memory);
    self->second = new_slots(self, memory);
    for (size_t slot = 0; slot < drops->slot_count; slot++)
        self->steps[slot] = gp_problem_slot_length(drops->problem, slot);
    return self;
}

static void destroy(void *cost)
{
    tree *self = cost;

    gp_arena_free(&self->memory);
    gp_arena_free(&self->levels);
    free(self);
}

/* Weights vary little, and matter most in the worst slot, so that one's serve for all. */
static void weigh_paths(tree *self)
{
    const gp_feeder *feeder = self->feeder;
    const float *drop_pu = self->drops->slots[self->drops->worst_slot].drop_pu;
    const double kvar_per_kw = self->drops->problem->kvar_per_kw[0];

    for (size_t i = 1; i < gp_feeder_bus_count(feeder); i++) {
        const int bus = gp_feeder_bus_order(feeder)[i];
        const gp_uplink uplink = gp_feeder_uplink(feeder, bus);
        const double pu = gp_max(
            gp_feeder_source_pu(feeder) - drop_pu[gp_feeder_find_node(feeder, bus, 1)], LOWEST_PU);
        /* Twice by the voltage: for the current that a kW takes, and for the losses it adds. */
        self->entrances[bus].pu_per_kw =
            self->entrances[uplink.parent_bus].pu_per_kw +
            (uplink.r_pu_per_kw + uplink.x_pu_per_kvar * kvar_per_kw) / (pu * pu);
    }
}

static int add_fork(tree *self, int bus)
{
    double *level_pu = new_slots(self, &self->levels);

    self->forks[self->fork_count] =
        (tree_fork){ NONE, NONE, NONE, self->entrances[bus].pu_per_kw, level_pu, level_pu };
    return self->fork_count++;
}

static int add_peak(tree *self, int bus, int node)
{
    const int peak = add_fork(self, bus);

    for (size_t slot = 0; slot < self->drops->slot_count; slot++)
        self->forks[peak].level_pu[slot] = self->drops->slots[slot].drop_pu[node];
    return peak;
}

static int add_match(tree *self, int bus, int a, int b)
{
    const int match = add_fork(self, bus);

    self->forks[match].added_pu = new_slots(self, &self->levels);
    self->forks[match].side = a;
    self->forks[a].above = self->forks[b].above = match;
    self->forks[a].rival = b;
    self->forks[b].rival = a;
    return match;
}

/* From the ends inwards. The forks that meet at a bus play in rounds, so that a busbar with many
 * feeders adds few matches to anyone's way. */
static void draw_matches(tree *self)
{
    const size_t buses = gp_feeder_bus_count(self->feeder);
    int *first_child = GP_NEW(int, 4 * buses + 2), *next_child = first_child + buses;
    int *queue = next_child + buses;

    for (size_t bus = 0; bus < buses; bus++)
        first_child[bus] = NONE;
    for (size_t i = buses; i-- > 0;) {
        const int bus = gp_feeder_bus_order(self->feeder)[i];
        const int node = gp_feeder_find_node(self->feeder, bus, 1);
        const int parent = gp_feeder_uplink(self->feeder, bus).parent_bus;
        size_t head = 0, end = 0;

        if (self->is_peak[node])
            queue[end++] = add_peak(self, bus, node);
        for (int child = first_child[bus]; child != NONE; child = next_child[child])
            queue[end++] = self->entrances[child].fork;
        for (; head + 1 < end; head += 2)
            queue[end++] = add_match(self, bus, queue[head], queue[head + 1]);
        self->entrances[bus].fork = end > 0 ? queue[head] : NONE;
        if (end > 0 && parent >= 0) {
            next_child[bus] = first_child[parent];
            first_child[parent] = bus;
        }
    }
    free(first_child);
}

/* The worst node of a slot is a peak, so the source always has a fork. */
static void linearise(void *cost)
{
    tree *self = cost;
    const gp_drops *drops = self->drops;

    for (const gp_slot_drops *slot = drops->slots; slot < drops->slots + drops->slot_count; slot++)
        for (size_t peak = 0; peak < slot->peak_count; peak++)
            self->is_peak[slot->peaks[peak]] = true;
    gp_arena_reset(&self->levels);
    self->fork_count = 0;
    weigh_paths(self);
    draw_matches(self);
    for (size_t i = 1; i < gp_feeder_bus_count(self->feeder); i++) {
        const int bus = gp_feeder_bus_order(self->feeder)[i];
        if (self->entrances[bus].fork == NONE)
            self->entrances[bus] = self->entrances[gp_feeder_uplink(self->feeder, bus).parent_bus];
    }
}

/* Without a comparison, which would keep compilers from using vectors. */
static inline double positive_part(double value)
{
    return (value + fabs(value)) / 2;
}

static inline double smooth_max(double a, double b, double width, double per_width)
{
    const double gap = fabs(a - b), t = positive_part(1 - gap * per_width);
    return (a + b + gap) / 2 + width / 8 * (t * t) * (t * t);
}

static void smooth(void *cost, int squarings)
{
    tree *self = cost;
    const gp_drops *drops = self->drops;
    const double least_pu =
        gp_max(LEAST_WIDTH_SHARE * drops->slots[drops->worst_slot].worst_pu, LEAST_WIDTH_PU);

    for (size_t slot = 0; slot < drops->slot_count; slot++) {
        self->width_pu[slot] =
            8 * M_LN2 * gp_max(drops->slots[slot].worst_pu, least_pu) / (1 << squarings);
        self->per_width[slot] = 1 / self->width_pu[slot];
    }
    for (const tree_fork *match = self->forks; match < self->forks + self->fork_count; match++) {
        if (match->side == NONE)
            continue;
        const tree_fork *a = &self->forks[match->side], *b = &self->forks[a->rival];
        for (size_t slot = 0; slot < drops->slot_count; slot++)
            match->level_pu[slot] =
                match->added_pu[slot] + smooth_max(a->level_pu[slot], b->level_pu[slot],
                                                   self->width_pu[slot], self->per_width[slot]);
    }
}

static entrance entrance_of(const tree *self, gp_reach reach)
{
    return self->entrances[self->drops->problem->points[reach.point]->bus];
}

/* The part of a path that lies beyond the match above this fork. */
static double own_pu_per_kw(const tree *self, const tree_fork *fork, double path_pu_per_kw)
{
    return path_pu_per_kw - (fork->above == NONE ? 0 : self->forks[fork->above].pu_per_kw);
}

/* Carries the first and second derivatives of a level through the match above it. */
static void carry_slopes(size_t count, const double *restrict own_pu,
                         const double *restrict rival_pu, const double *restrict per_width,
                         double pu_per_kw, double *restrict first, double *restrict second)
{
    for (size_t block = 0; block < count; block += BLOCK) {
        UNROLLED
        for (size_t lane = 0; lane < BLOCK; lane++) {
            const size_t i = block + lane;
            const double lead = own_pu[i] - rival_pu[i];
            const double t = positive_part(1 - fabs(lead) * per_width[i]);
            const double share = 0.5 + copysign(0.5 - 0.5 * t * t * t, lead);
            second[i] = share * second[i] + 1.5 * per_width[i] * (t * first[i]) * (t * first[i]);
            first[i] = share * first[i] + pu_per_kw;
        }
    }
}

static void slopes(void *cost, gp_reach reach, double *slope, double *curvature)
{
    const tree *self = cost;
    const size_t at = reach.first_slot;
    const entrance start = entrance_of(self, reach);
    const tree_fork *fork = &self->forks[start.fork];
    const double pu_per_kw = own_pu_per_kw(self, fork, start.pu_per_kw);

    for (size_t i = 0; i < reach.slot_count + BLOCK; i++) {
        self->first[i] = pu_per_kw;
        self->second[i] = 0;
    }
    for (; fork->above != NONE; fork = &self->forks[fork->above]) {
        const tree_fork *match = &self->forks[fork->above];
        carry_slopes(reach.slot_count, fork->level_pu + at, self->forks[fork->rival].level_pu + at,
                     self->per_width + at, own_pu_per_kw(self, match, match->pu_per_kw),
                     self->first, self->second);
    }
    for (size_t i = 0; i < reach.slot_count; i++) {
        const double pu = positive_part(fork->level_pu[at + i]), first = self->first[i];
        const double factor = 6 * self->steps[at + i] * (pu * pu) * (pu * pu);
        slope[i] = factor * pu * first;
        curvature[i] = factor * (5 * first * first + pu * self->second[i]);
    }
}

/* Turns one side's level into that of its match, with more power through both. */
static void play(size_t count, const double *restrict rival_pu, const double *restrict added_pu,
                 const double *restrict width_pu, const double *restrict per_width,
                 const double *restrict change_kw, double pu_per_kw, double *restrict level_pu)
{
    for (size_t block = 0; block < count; block += BLOCK) {
        UNROLLED
        for (size_t lane = 0; lane < BLOCK; lane++) {
            const size_t i = block + lane;
            level_pu[i] = (added_pu[i] + pu_per_kw * change_kw[i]) +
                          smooth_max(level_pu[i], rival_pu[i], width_pu[i], per_width[i]);
        }
    }
}

static void keep(tree_fork *fork, gp_reach reach, const double *change_kw, double pu_per_kw,
                 const double *level_pu)
{
    for (size_t i = 0; i < reach.slot_count; i++)
        fork->added_pu[reach.first_slot + i] += pu_per_kw * change_kw[i];
    memcpy(fork->level_pu + reach.first_slot, level_pu, reach.slot_count * sizeof(double));
}

/* Plays the matches on the way to the source again, and returns the last level of each slot. */
static const double *replay(tree *self, gp_reach reach, const double *change_kw, bool keeps)
{
    const size_t at = reach.first_slot;
    const entrance start = entrance_of(self, reach);
    tree_fork *fork = &self->forks[start.fork];
    double pu_per_kw = own_pu_per_kw(self, fork, start.pu_per_kw), *level_pu = self->first;

    memcpy(self->change_kw, change_kw, reach.slot_count * sizeof(double));
    for (size_t i = 0; i < reach.slot_count; i++)
        level_pu[i] = fork->level_pu[at + i] + pu_per_kw * change_kw[i];
    for (;;) {
        if (keeps)
            keep(fork, reach, change_kw, pu_per_kw, level_pu);
        if (fork->above == NONE)
            return level_pu;
        const double *rival_pu = self->forks[fork->rival].level_pu;
        fork = &self->forks[fork->above];
        pu_per_kw = own_pu_per_kw(self, fork, fork->pu_per_kw);
        play(reach.slot_count, rival_pu + at, fork->added_pu + at, self->width_pu + at,
             self->per_width + at, self->change_kw, pu_per_kw, level_pu);
    }
}

static double sixth_power(double level_pu)
{
    const double pu = positive_part(level_pu), cube = pu * pu * pu;
    return cube * cube;
}

static double propose(void *cost, gp_reach reach, const double *change_kw)
{
    tree *self = cost;
    const double *before_pu = self->forks[self->fork_count - 1].level_pu + reach.first_slot;
    const double *after_pu = replay(self, reach, change_kw, false);
    double rise = 0;

    for (size_t i = 0; i < reach.slot_count; i++)
        rise += self->steps[reach.first_slot + i] *
                (sixth_power(after_pu[i]) - sixth_power(before_pu[i]));
    return rise;
}

static void accept(void *cost, gp_reach reach, const double *change_kw)
{
    replay(cost, reach, change_kw, true);
}

const gp_cost_kind gp_tree_cost = { create, destroy, linearise, smooth, slopes, propose, accept };
