#include "algorithms/idlmp/layout.h"

#include <stdlib.h>
#include <string.h>

typedef struct {
    int parent, largest_child;
    int size; /* itself and all beyond */
    int next_free_place;
} family;

static void place_buses(const gp_layout *tree)
{
    const int *order = gp_feeder_bus_order(tree->feeder);
    family *families = GP_NEW(family, tree->place_count);

    for (int bus = 0; bus < (int)tree->place_count; bus++)
        families[bus] = (family){ gp_feeder_uplink(tree->feeder, bus).parent_bus, -1, 1, 1 };
    for (size_t i = tree->place_count; i-- > 1;) {
        const family *own = &families[order[i]];
        family *parent = &families[own->parent];
        parent->size += own->size;
        if (parent->largest_child < 0 || own->size > families[parent->largest_child].size)
            parent->largest_child = order[i];
    }
    for (size_t i = 1; i < tree->place_count; i++) {
        family *own = &families[order[i]], *parent = &families[own->parent];
        int place = parent->next_free_place;
        if (parent->largest_child == order[i])
            place = tree->bus_place[own->parent] + parent->size - own->size;
        else
            parent->next_free_place += own->size;
        tree->bus_place[order[i]] = place;
        own->next_free_place = place + 1;
    }
    free(families);
}

gp_layout *gp_layout_new(const gp_feeder *feeder, Gp__Point *const *points, size_t point_count,
                         gp_arena *arena)
{
    const size_t count = gp_feeder_bus_count(feeder), load_count = gp_feeder_load_count(feeder);
    gp_layout *tree = GP_ARENA_NEW(arena, gp_layout, 1);

    *tree = (gp_layout){ .feeder = feeder,
                         .place_count = count,
                         .point_count = point_count,
                         .load_count = load_count,
                         .parent = GP_ARENA_NEW(arena, int, count),
                         .bus = GP_ARENA_NEW(arena, int, count),
                         .impedance = GP_ARENA_NEW(arena, gp_pq, count),
                         .bus_place = GP_ARENA_NEW(arena, int, count),
                         .point_place = GP_ARENA_NEW(arena, int, point_count),
                         .branch_place = GP_ARENA_NEW(arena, int, gp_feeder_branch_count(feeder)),
                         .loads = GP_ARENA_NEW(arena, gp_load, load_count) };
    place_buses(tree);
    for (int bus = 0; bus < (int)count; bus++) {
        const gp_uplink up = gp_feeder_uplink(feeder, bus);
        const int place = tree->bus_place[bus];

        tree->bus[place] = bus;
        if (place == 0)
            continue;
        tree->parent[place] = tree->bus_place[up.parent_bus];
        tree->impedance[place] = (gp_pq){ up.r_pu_per_kw, up.x_pu_per_kvar };
        tree->branch_place[up.branch] = place;
    }
    for (size_t i = 0; i < point_count; i++)
        tree->point_place[i] = tree->bus_place[points[i]->bus];
    for (int load = 0; load < (int)load_count; load++)
        tree->loads[load] = gp_feeder_load(feeder, load);
    return tree;
}

void gp_layout_place_power(const gp_layout *tree, const double *load_scale, const double *point_kw,
                           const double *point_kvar, gp_pq *drawn)
{
    memset(drawn, 0, tree->place_count * sizeof *drawn);
    for (size_t i = 0; i < tree->load_count; i++) {
        const gp_load *load = &tree->loads[i];
        gp_pq *at = &drawn[tree->bus_place[load->bus]];
        *at = gp_pq_add(*at, load_scale[i], (gp_pq){ load->p_kw, load->q_kvar });
    }
    for (size_t i = 0; i < tree->point_count; i++) {
        gp_pq *at = &drawn[tree->point_place[i]];
        *at = gp_pq_add(*at, 1, (gp_pq){ point_kw[i], point_kvar[i] });
    }
}

int gp_layout_place_of(const gp_layout *tree, gp_quantity quantity)
{
    /* On a plain tree a node is also a bus. */
    return quantity.kind == GP_VOLTAGE_PU  ? tree->bus_place[quantity.index]
           : quantity.kind == GP_BRANCH_KW ? tree->branch_place[quantity.index]
                                           : 0;
}
