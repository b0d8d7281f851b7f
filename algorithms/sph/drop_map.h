/* How far a kW at each point lowers each peak's voltage (drops.h), referred to 1 pu and with the
 * taps at rest. The number of terms grows only with the feeder's size. They come in two parts:
 *
 *     map_tree.c      adds up the flows towards the source, and then the drops away from it
 *     map_residual.c  adds what that misses of the AC power flow's own sensitivities */
#ifndef GP_SPH_DROP_MAP_H
#define GP_SPH_DROP_MAP_H

#include "agents/dso/radial.h"
#include "algorithms/sph/drops.h"
#include "algorithms/sph/terms.h"

typedef struct {
    gp_drops *drops;
    const gp_feeder *feeder;
    size_t node_count, point_count;
    gp_radial *radial;
    size_t *bus_rank; /* per position in the radial model: depth first */

    /* The first rows are the inputs, one for each point in use. */
    gp_term_list terms;
    size_t input_count;
    int *point_row; /* per point, or GP_ROWLESS */
    int *node_row;  /* per node that is a peak, or GP_ROWLESS; nodes that move alike share one */

    float **exact_pu_per_kw; /* per node, then per point; NULL until it is needed */
    double exact_at_pu;      /* the worst drop when those were found */
    gp_arena exact_memory, memory;
} gp_drop_map;

/* Borrows the drops. */
gp_drop_map *gp_drop_map_new(gp_drops *drops);
void gp_drop_map_free(gp_drop_map **map);
/* Makes the terms for the problem's cars and the peaks that the drops have found. */
void gp_drop_map_update(gp_drop_map *map);

/* An order in which the nodes beyond any branch are consecutive on each phase. */
static inline size_t gp_drop_map_rank(const gp_drop_map *map, int node)
{
    const gp_radial *radial = map->radial;

    return (size_t)radial->node_phase[node] * radial->bus_count +
           map->bus_rank[radial->position[gp_feeder_node(map->feeder, node).bus]];
}

/* For drop_map.c alone. */
void gp_drop_map_add_tree(gp_drop_map *map);
void gp_drop_map_add_residual(gp_drop_map *map);

#endif
