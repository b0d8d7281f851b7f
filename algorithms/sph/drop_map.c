#include "algorithms/sph/drop_map.h"

#include <stdlib.h>

static void rank_buses(gp_drop_map *map)
{
    const int *parent = map->radial->parent;
    const size_t count = map->radial->bus_count;
    size_t *beyond = GP_NEW(size_t, 2 * count), *taken = beyond + count;

    for (size_t at = count; at-- > 1;)
        beyond[parent[at]] += beyond[at] + 1;
    for (size_t at = 1; at < count; at++) {
        map->bus_rank[at] = map->bus_rank[parent[at]] + 1 + taken[parent[at]];
        taken[parent[at]] += beyond[at] + 1;
    }
    free(beyond);
}

gp_drop_map *gp_drop_map_new(gp_drops *drops)
{
    gp_drop_map *map = GP_NEW(gp_drop_map, 1);

    map->drops = drops;
    map->feeder = gp_flow_feeder(drops->problem->flow);
    map->node_count = gp_feeder_node_count(map->feeder);
    map->point_count = gp_flow_point_count(drops->problem->flow);
    map->radial = gp_radial_new(map->feeder, drops->problem->points, map->point_count);
    map->bus_rank = GP_ARENA_NEW(&map->memory, size_t, map->radial->bus_count);
    map->point_row = GP_ARENA_NEW(&map->memory, int, map->point_count);
    map->node_row = GP_ARENA_NEW(&map->memory, int, map->node_count);
    map->exact_pu_per_kw = GP_ARENA_NEW(&map->memory, float *, map->node_count);
    rank_buses(map);
    return map;
}

void gp_drop_map_free(gp_drop_map **map)
{
    if (!*map)
        return;
    gp_radial_free(&(*map)->radial);
    gp_term_list_clear(&(*map)->terms);
    gp_arena_free(&(*map)->exact_memory);
    gp_arena_free(&(*map)->memory);
    free(*map);
    *map = NULL;
}

/* A point is in use if it has a car, or had power when a slot was last solved. */
static void add_inputs(gp_drop_map *map)
{
    const gp_drops *drops = map->drops;
    bool *is_used = GP_NEW(bool, map->point_count);

    for (size_t car = 0; car < drops->problem->car_count; car++)
        is_used[drops->problem->cars[car].point] = true;
    for (size_t slot = 0; slot < drops->slot_count; slot++)
        for (size_t point = 0; point < map->point_count; point++)
            is_used[point] |= drops->slots[slot].point_kw[point] != 0;
    for (size_t point = 0; point < map->point_count; point++)
        map->point_row[point] = is_used[point] ? gp_term_list_add_row(&map->terms) : GP_ROWLESS;
    map->input_count = map->terms.row_count;
    free(is_used);
}

void gp_drop_map_update(gp_drop_map *map)
{
    gp_term_list_clear(&map->terms);
    for (size_t node = 0; node < map->node_count; node++)
        map->node_row[node] = GP_ROWLESS;
    add_inputs(map);
    gp_drop_map_add_tree(map);
    gp_drop_map_add_residual(map);
}
