/* The drops along the feeder's tree, by supply phase (agents/dso/radial.h). */
#include "algorithms/sph/drop_map.h"

#include <stdlib.h>

enum { PHASES = 3 };

/* A bus, by its position in the radial model. The rows are per supply phase. */
typedef struct {
    int flow_row[PHASES], drop_row[PHASES];
    bool owns_flow_row[PHASES]; /* else it is that of the only point or branch that it feeds */
    bool has_peak_beyond[PHASES];
    bool is_junction; /* it has a point or a peak, or several branches that lead to one */
    bool is_needed;
    double pu_per_kw[PHASES][PHASES]; /* from the junction above it */
} tree_bus;

static void add_flow(gp_drop_map *map, tree_bus *bus, int phase, int row, double share)
{
    if (row == GP_ROWLESS)
        return;
    if (bus->flow_row[phase] == GP_ROWLESS && share == 1) {
        bus->flow_row[phase] = row;
        return;
    }
    if (!bus->owns_flow_row[phase]) {
        const int sum = gp_term_list_add_row(&map->terms);
        gp_term_list_add(&map->terms, sum, bus->flow_row[phase], 1);
        bus->flow_row[phase] = sum;
        bus->owns_flow_row[phase] = true;
    }
    gp_term_list_add(&map->terms, bus->flow_row[phase], row, share);
}

static void attach_point(gp_drop_map *map, tree_bus *buses, size_t point)
{
    const int number = (int)map->drops->problem->points[point]->bus;
    tree_bus *bus = &buses[map->radial->position[number]];
    int phases[PHASES] = { map->radial->point_phase[point] }, count = phases[0] != GP_ALL_PHASES;

    for (int phase = 1; phase <= PHASES && map->radial->point_phase[point] == GP_ALL_PHASES;
         phase++)
        if (gp_feeder_find_node(map->feeder, number, phase) >= 0)
            phases[count++] =
                map->radial->node_phase[gp_feeder_find_node(map->feeder, number, phase)];
    for (int i = 0; i < count; i++)
        add_flow(map, bus, phases[i], map->point_row[point], 1.0 / count);
    bus->is_junction = bus->is_needed = true;
}

static tree_bus *bus_of_node(const gp_drop_map *map, tree_bus *buses, size_t node)
{
    return &buses[map->radial->position[gp_feeder_node(map->feeder, (int)node).bus]];
}

static void add_flows(gp_drop_map *map, tree_bus *buses)
{
    const gp_radial *radial = map->radial;

    for (size_t point = 0; point < map->point_count; point++)
        if (map->point_row[point] != GP_ROWLESS)
            attach_point(map, buses, point);
    for (size_t at = radial->bus_count; at-- > 1;) {
        tree_bus *parent = &buses[radial->parent[at]];
        if (!buses[at].is_needed)
            continue;
        parent->is_junction |= parent->is_needed;
        parent->is_needed = true;
        for (int phase = 0; phase < PHASES; phase++) {
            add_flow(map, parent, phase, buses[at].flow_row[phase], 1);
            parent->has_peak_beyond[phase] |= buses[at].has_peak_beyond[phase];
        }
    }
}

/* The branches between two junctions carry the same flows, so they share one set of terms. */
static void add_drops(gp_drop_map *map, tree_bus *bus, const tree_bus *parent, size_t at)
{
    const gp_radial *radial = map->radial;
    const size_t phases = radial->phase_count;
    const double kvar_per_kw = map->drops->problem->kvar_per_kw[0];

    for (size_t q = 0; q < phases; q++) {
        bus->drop_row[q] = parent->drop_row[q];
        for (size_t p = 0; p < phases && bus->has_peak_beyond[q]; p++) {
            const size_t entry = (at * phases + q) * phases + p;
            bus->pu_per_kw[q][p] = (parent->is_junction ? 0 : parent->pu_per_kw[q][p]) +
                                   radial->pu_per_kw[entry] +
                                   kvar_per_kw * radial->pu_per_kvar[entry];
            if (!bus->is_junction || bus->flow_row[p] == GP_ROWLESS)
                continue;
            if (bus->drop_row[q] == parent->drop_row[q]) {
                bus->drop_row[q] = gp_term_list_add_row(&map->terms);
                gp_term_list_add(&map->terms, bus->drop_row[q], parent->drop_row[q], 1);
            }
            gp_term_list_add(&map->terms, bus->drop_row[q], bus->flow_row[p], bus->pu_per_kw[q][p]);
        }
    }
}

void gp_drop_map_add_tree(gp_drop_map *map)
{
    const gp_radial *radial = map->radial;
    tree_bus *buses = GP_NEW(tree_bus, radial->bus_count);
    const int unmoved_row = gp_term_list_add_row(&map->terms);

    for (size_t at = 0; at < radial->bus_count; at++) {
        for (int phase = 0; phase < PHASES; phase++) {
            buses[at].flow_row[phase] = GP_ROWLESS;
            buses[at].drop_row[phase] = unmoved_row;
        }
    }
    for (size_t node = 0; node < map->node_count; node++) {
        if (!map->drops->is_peak[node])
            continue;
        tree_bus *bus = bus_of_node(map, buses, node);
        bus->is_junction = bus->is_needed = bus->has_peak_beyond[radial->node_phase[node]] = true;
    }
    add_flows(map, buses);
    for (size_t at = 1; at < radial->bus_count; at++)
        if (buses[at].is_needed)
            add_drops(map, &buses[at], &buses[radial->parent[at]], at);
    for (size_t node = 0; node < map->node_count; node++)
        if (map->drops->is_peak[node])
            map->node_row[node] = bus_of_node(map, buses, node)->drop_row[radial->node_phase[node]];
    free(buses);
}
