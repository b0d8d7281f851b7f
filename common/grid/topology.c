/* Derives a feeder's nodes, branches and ratings from its circuit, and a breadth-first spanning
 * tree that gives each bus its path to the source. */
#include "common/grid/model.h"
#include "common/grid/sets.h"

#include <stdlib.h>

bool gp_element_is_line(const gp_element *element)
{
    const int from_bus = gp_terminal_bus(element->coils[0]->from);
    const int to_bus = gp_terminal_bus(element->coils[0]->to);

    if (element->n_coils != element->row_count || to_bus < 0 || to_bus == from_bus)
        return false;
    for (size_t i = 0; i < element->n_coils; i++) {
        const gp_coil *coil = element->coils[i];
        if (coil->row != i || coil->ratio_re != 1 || coil->ratio_im != 0 || coil->regulator ||
            gp_terminal_bus(coil->from) != from_bus || gp_terminal_bus(coil->to) != to_bus)
            return false;
    }
    return true;
}

bool gp_element_has_tap_changer(const gp_element *element)
{
    for (size_t i = 0; i < element->n_coils; i++)
        if (element->coils[i]->regulator)
            return true;
    return false;
}

unsigned *gp_galvanic_sets(const Gp__Feeder *circuit)
{
    unsigned *sets = gp_sets_new(gp_terminal_count(circuit));
    for (size_t i = 0; i < circuit->n_elements; i++) {
        const gp_element *element = circuit->elements[i];
        for (size_t k = 0; k < element->n_coils; k++)
            gp_sets_join(sets, element->coils[k]->from, element->coils[k]->to);
    }
    return sets;
}

static void index_terminals(gp_feeder *feeder)
{
    const Gp__Feeder *circuit = feeder->circuit;
    const size_t count = gp_terminal_count(circuit);
    unsigned *sets = gp_galvanic_sets(circuit);

    feeder->is_wired = GP_ARENA_NEW(&feeder->arena, bool, count);
    feeder->is_grounded = GP_ARENA_NEW(&feeder->arena, bool, count);
    feeder->is_on_line = GP_ARENA_NEW(&feeder->arena, bool, count);
    for (unsigned terminal = 0; terminal < count; terminal++)
        feeder->is_grounded[terminal] = gp_sets_find(sets, terminal) == GP_GROUND;
    free(sets);

    for (size_t i = 0; i < circuit->n_elements; i++) {
        const bool is_line = gp_element_is_line(circuit->elements[i]);
        for (size_t k = 0; k < circuit->elements[i]->n_coils; k++) {
            const gp_coil *coil = circuit->elements[i]->coils[k];
            feeder->is_wired[coil->from] = feeder->is_wired[coil->to] = true;
            feeder->is_on_line[coil->from] |= is_line;
            feeder->is_on_line[coil->to] |= is_line;
        }
    }
    for (size_t i = 0; i < circuit->n_shunts; i++)
        feeder->is_wired[circuit->shunts[i]->from] = feeder->is_wired[circuit->shunts[i]->to] =
            true;
    feeder->is_wired[GP_GROUND] = true;
}

static gp_node_wiring wire_node(const gp_feeder *feeder, int bus, int phase)
{
    gp_node_wiring node = { { bus, phase }, GP_GROUND, feeder->circuit->buses[bus]->base_kv };
    const unsigned neutral = gp_terminal(bus, GP_NEUTRAL);

    if (feeder->is_grounded[gp_terminal(bus, phase)]) {
        /* A star point that no line carries on is not there for customers to use. */
        if (feeder->is_grounded[neutral] && feeder->is_on_line[neutral])
            node.reference = neutral;
        return node;
    }
    for (int ahead = 0; ahead < GP_PHASES - 1; ahead++) {
        const unsigned other = gp_terminal(bus, (phase + ahead) % GP_PHASES + 1);
        if (feeder->is_wired[other]) {
            node.reference = other;
            node.base_kv *= GP_SQRT3;
            break;
        }
    }
    return node;
}

static void index_nodes(gp_feeder *feeder)
{
    const int bus_count = (int)feeder->circuit->n_buses;
    const int phases = feeder->circuit->balanced ? 1 : GP_PHASES;

    feeder->first_node = GP_ARENA_NEW(&feeder->arena, int, bus_count + 1);
    feeder->nodes = GP_ARENA_NEW(&feeder->arena, gp_node_wiring, (size_t)bus_count * phases);
    for (int bus = 0; bus < bus_count; bus++) {
        for (int phase = 1; phase <= phases; phase++)
            if (feeder->is_wired[gp_terminal(bus, phase)])
                feeder->nodes[feeder->node_count++] = wire_node(feeder, bus, phase);
        feeder->first_node[bus + 1] = (int)feeder->node_count;
    }
}

/* Each bus's branches as a linked list. End 2 * b is branch b's from_bus, 2 * b + 1 its to_bus. */
typedef struct {
    int *first_end, *next_end;
    size_t member_count;
} adjacency;

static int far_bus(const gp_feeder *feeder, int end)
{
    return end % 2 ? feeder->branches[end / 2].from_bus : feeder->branches[end / 2].to_bus;
}

static int branch_between(gp_feeder *feeder, adjacency *graph, int from_bus, int to_bus)
{
    /* Walking both lists together stops with the shorter, so a hub costs nothing extra. */
    for (int here = graph->first_end[from_bus], there = graph->first_end[to_bus];
         here >= 0 && there >= 0; here = graph->next_end[here], there = graph->next_end[there]) {
        if (far_bus(feeder, here) == to_bus)
            return here / 2;
        if (far_bus(feeder, there) == from_bus)
            return there / 2;
    }
    const int branch = (int)feeder->branch_count++, buses[] = { from_bus, to_bus };
    feeder->branches[branch] = (gp_branch){ .from_bus = from_bus, .to_bus = to_bus };
    feeder->first_member[branch] = -1;
    for (int side = 0; side < 2; side++) {
        graph->next_end[2 * branch + side] = graph->first_end[buses[side]];
        graph->first_end[buses[side]] = 2 * branch + side;
    }
    return branch;
}

static void add_to_branches(gp_feeder *feeder, adjacency *graph, int index)
{
    const gp_element *element = feeder->circuit->elements[index];
    const int from_bus = gp_terminal_bus(element->coils[0]->from);

    for (size_t i = 0; i < 2 * element->n_coils; i++) {
        const gp_coil *coil = element->coils[i / 2];
        const int to_bus = gp_terminal_bus(i % 2 ? coil->to : coil->from);
        if (to_bus < 0 || to_bus == from_bus)
            continue;
        const int branch = branch_between(feeder, graph, from_bus, to_bus);
        const int newest = feeder->first_member[branch];
        if (newest >= 0 && feeder->members[newest].element == index)
            continue;
        feeder->members[graph->member_count] = (gp_branch_member){ index, newest };
        feeder->first_member[branch] = (int)graph->member_count++;
        feeder->branches[branch].limit_kw += element->limit_kw;
        feeder->branches[branch].is_limit_nominal |= element->is_limit_nominal;
        feeder->branches[branch].has_rating |= element->n_ratings > 0;
    }
}

/* The drop in pu for each kVA spread evenly over the element's rows. */
static gp_phasor balanced_drop(const gp_feeder *feeder, const gp_element *element)
{
    const size_t rows = element->row_count;
    const int bus = gp_terminal_bus(element->coils[0]->from);
    const double kv =
        element->rated_kv != 0 ? element->rated_kv : feeder->circuit->buses[bus]->base_kv;
    gp_phasor sum = 0;

    /* Phases are 120 degrees apart, so each mutual term counts with a cosine of -1/2, twice. */
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column <= row; column++)
            sum += gp_element_ohm(element, row, column) * (row == column ? 1 : -1);
    return sum / (1000 * kv * kv * (double)(rows * rows));
}

static gp_uplink uplink_through(const gp_feeder *feeder, int branch)
{
    const gp_branch_member *member = &feeder->members[feeder->first_member[branch]];
    gp_phasor drop = balanced_drop(feeder, feeder->circuit->elements[member->element]);

    while (member->next >= 0) {
        member = &feeder->members[member->next];
        const gp_phasor beside = balanced_drop(feeder, feeder->circuit->elements[member->element]);
        drop = drop + beside == 0 ? 0 : drop * beside / (drop + beside);
    }
    return (gp_uplink){ feeder->branches[branch].from_bus, branch, creal(drop), cimag(drop) };
}

/* Breadth first from the source, turning each branch to point away from it. */
static size_t grow_tree(gp_feeder *feeder, const adjacency *graph)
{
    bool *is_reached = GP_NEW(bool, feeder->circuit->n_buses);
    bool *is_turned = GP_NEW(bool, feeder->branch_count);
    int *far_buses = GP_NEW(int, 2 * feeder->branch_count);
    const int source = gp_feeder_source_bus(feeder);
    size_t count = 0;

    for (size_t end = 0; end < 2 * feeder->branch_count; end++)
        far_buses[end] = far_bus(feeder, (int)end);
    feeder->bus_order[count++] = source;
    feeder->uplinks[source] = (gp_uplink){ -1, -1, 0, 0 };
    is_reached[source] = true;
    for (size_t i = 0; i < count; i++) {
        const int bus = feeder->bus_order[i];
        for (int end = graph->first_end[bus]; end >= 0; end = graph->next_end[end]) {
            const int branch = end / 2, other = far_buses[end];
            if (is_turned[branch])
                continue;
            is_turned[branch] = true;
            feeder->branches[branch].from_bus = bus;
            feeder->branches[branch].to_bus = other;
            if (!is_reached[other]) {
                is_reached[other] = true;
                feeder->uplinks[other] = uplink_through(feeder, branch);
                feeder->bus_order[count++] = other;
            }
        }
    }
    free(is_reached);
    free(is_turned);
    free(far_buses);
    return count;
}

/* False if some bus is cut off. */
static bool index_branches(gp_feeder *feeder)
{
    const Gp__Feeder *circuit = feeder->circuit;
    size_t most = 0;

    for (size_t i = 0; i < circuit->n_elements; i++)
        most += gp_element_is_line(circuit->elements[i]) ? 1 : 2 * circuit->elements[i]->n_coils;
    feeder->branches = GP_ARENA_NEW(&feeder->arena, gp_branch, most);
    feeder->first_member = GP_ARENA_NEW(&feeder->arena, int, most);
    feeder->members = GP_ARENA_NEW(&feeder->arena, gp_branch_member, most);
    feeder->uplinks = GP_ARENA_NEW(&feeder->arena, gp_uplink, circuit->n_buses);
    feeder->bus_order = GP_ARENA_NEW(&feeder->arena, int, circuit->n_buses);

    adjacency graph = { GP_NEW(int, circuit->n_buses), GP_NEW(int, 2 * most), 0 };
    for (size_t bus = 0; bus < circuit->n_buses; bus++)
        graph.first_end[bus] = -1;
    for (size_t i = 0; i < circuit->n_elements; i++)
        add_to_branches(feeder, &graph, (int)i);
    const size_t reached = grow_tree(feeder, &graph);
    free(graph.first_end);
    free(graph.next_end);
    return reached == circuit->n_buses;
}

static void find_rated_coils(gp_feeder *feeder, gp_rating_wiring *rating)
{
    const gp_element *element = feeder->circuit->elements[rating->element];
    const unsigned from = rating->spec->from, to = rating->spec->to;
    gp_signed_coil found[2 * GP_MOST_ROWS];

    for (size_t i = 0; i < element->n_coils; i++) {
        const gp_coil *coil = element->coils[i];
        const int sign = (coil->from == from) - (coil->to == from);
        const unsigned other = sign > 0 ? coil->to : coil->from;
        const bool leaves_bus =
            other != GP_GROUND && gp_terminal_bus(other) != gp_terminal_bus(from);
        if (sign && (other == to || leaves_bus))
            found[rating->coil_count++] = (gp_signed_coil){ coil, sign };
    }
    rating->coils = gp_arena_copy(&feeder->arena, found, rating->coil_count, sizeof *found);
}

/* A rating belongs to the first of its element's branches that ends at its bus. */
static void index_ratings(gp_feeder *feeder)
{
    const Gp__Feeder *circuit = feeder->circuit;
    size_t *first = GP_NEW(size_t, circuit->n_elements + 1);

    for (size_t i = 0; i < circuit->n_elements; i++)
        first[i + 1] = first[i] + circuit->elements[i]->n_ratings;
    bool *is_indexed = GP_NEW(bool, first[circuit->n_elements]);
    feeder->ratings = GP_ARENA_NEW(&feeder->arena, gp_rating_wiring, first[circuit->n_elements]);

    for (int branch = 0; branch < (int)feeder->branch_count; branch++) {
        const gp_branch ends = feeder->branches[branch];
        for (int at = feeder->first_member[branch]; at >= 0; at = feeder->members[at].next) {
            const int index = feeder->members[at].element;
            for (size_t k = 0; k < circuit->elements[index]->n_ratings; k++) {
                const Gp__Feeder__Rating *spec = circuit->elements[index]->ratings[k];
                const int bus = gp_terminal_bus(spec->from);
                if (is_indexed[first[index] + k] || (bus != ends.from_bus && bus != ends.to_bus))
                    continue;
                is_indexed[first[index] + k] = true;
                gp_rating_wiring *rating = &feeder->ratings[feeder->rating_count++];
                *rating = (gp_rating_wiring){ .spec = spec,
                                              .element = index,
                                              .branch = branch,
                                              .is_at_far_end = bus == ends.to_bus };
                find_rated_coils(feeder, rating);
            }
        }
    }
    free(is_indexed);
    free(first);
}

static bool is_plain_tree(const Gp__Feeder *circuit)
{
    bool is_plain = circuit->balanced && circuit->n_elements == circuit->n_buses &&
                    !circuit->n_shunts && !circuit->n_held_buses &&
                    gp_element_ohm(circuit->elements[0], 0, 0) == 0;

    for (size_t i = 1; is_plain && i < circuit->n_elements; i++)
        is_plain = gp_element_is_line(circuit->elements[i]);
    for (size_t i = 0; is_plain && i < circuit->n_loads; i++)
        is_plain =
            !circuit->loads[i]->law && circuit->loads[i]->kind != GP__FEEDER__LOAD__KIND__SIGNAL;
    return is_plain;
}

static bool is_all_wired(const gp_feeder *feeder)
{
    const Gp__Feeder *circuit = feeder->circuit;
    bool is_wired = true;

    for (size_t bus = 0; bus < circuit->n_buses; bus++)
        is_wired &= feeder->first_node[bus] < feeder->first_node[bus + 1];
    for (size_t i = 0; i < circuit->n_loads; i++) {
        const Gp__Feeder__Load *load = circuit->loads[i];
        is_wired &= feeder->is_wired[gp_terminal((int)load->bus, (int)load->phase)];
        for (size_t k = 0; k < load->n_legs; k++)
            is_wired &= feeder->is_wired[load->legs[k]];
    }
    for (size_t i = 0; i < circuit->n_regulators; i++)
        is_wired &= feeder->is_wired[circuit->regulators[i]->from] &&
                    feeder->is_wired[circuit->regulators[i]->to];
    return is_wired;
}

bool gp_feeder_index(gp_feeder *feeder, gp_error *error)
{
    const Gp__Feeder *circuit = feeder->circuit;

    for (size_t bus = 0; bus < circuit->n_buses; bus++)
        if (gp_names_add(&feeder->bus_names, circuit->buses[bus]->name) != (int)bus)
            return gp_fail(error, GP_NOWHERE, "the feeder model has two buses of one name");
    index_terminals(feeder);
    index_nodes(feeder);
    if (!index_branches(feeder) || !is_all_wired(feeder))
        return gp_fail(
            error, GP_NOWHERE,
            "the feeder model has a bus or a load that no phase from the source reaches");
    index_ratings(feeder);
    feeder->is_plain_tree = is_plain_tree(circuit);
    return true;
}
