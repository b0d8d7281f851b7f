/* Makes the linear network (see network.h), and keeps it up to date with the taps. */
#include "common/grid/network.h"

#include "common/base/numbers.h"

#include <stdlib.h>
#include <string.h>

enum { MILLI = 1000, TRIAL_SWEEPS = 4 };
/* The tails take in capacitors and other shunts if a sweep shrinks their error at least this much.
 */
static const double SLOWEST_SHUNT_CONVERGENCE = 0.3;

typedef struct {
    gp_sparse_entry *entries;
    size_t count;
} entry_list;

static void stamp(entry_list *list, int row, int column, gp_phasor value)
{
    if (row && column && value != 0)
        *GP_APPEND(list->entries, list->count) = (gp_sparse_entry){ row, column, value };
}

static bool is_in_tails(const gp_linear_network *network, const Gp__Feeder__Shunt *shunt)
{
    return network->state_index_of[shunt->from] >= network->first_tail_index;
}

static void stamp_shunt(const gp_linear_network *network, const Gp__Feeder__Shunt *shunt,
                        entry_list *list)
{
    const int from = network->state_index_of[shunt->from], to = network->state_index_of[shunt->to];
    const gp_phasor admittance = gp_network_shunt(network, shunt);

    stamp(list, from, from, admittance);
    stamp(list, to, to, admittance);
    stamp(list, from, to, -admittance);
    stamp(list, to, from, -admittance);
}

static void sort_shunts(gp_linear_network *network)
{
    const Gp__Feeder *circuit = network->feeder->circuit;
    entry_list fixed = { 0 };

    for (size_t i = 0; i < circuit->n_shunts; i++) {
        const Gp__Feeder__Shunt *shunt = circuit->shunts[i];
        if (!is_in_tails(network, shunt))
            *GP_APPEND(network->core_shunts, network->core_shunt_count) = shunt;
        else if (shunt->capacitor)
            *GP_APPEND(network->switched, network->switched_count) = shunt;
        else
            stamp_shunt(network, shunt, &fixed);
    }
    network->fixed_shunt_count = gp_sparse_merge(fixed.entries, fixed.count);
    network->tail_shunts =
        gp_resize(fixed.entries, network->fixed_shunt_count + 4 * network->switched_count,
                  sizeof(gp_sparse_entry));
}

static void switch_tail_shunts(gp_linear_network *network)
{
    entry_list closed = { 0 };

    for (size_t i = 0; i < network->switched_count; i++)
        stamp_shunt(network, network->switched[i], &closed);
    network->tail_shunt_count = network->fixed_shunt_count;
    for (size_t i = 0; i < closed.count; i++)
        network->tail_shunts[network->tail_shunt_count++] = closed.entries[i];
    free(closed.entries);
}

static void stamp_element(const gp_linear_network *network, int index, entry_list *list)
{
    const gp_element *element = network->feeder->circuit->elements[index];
    const int first = gp_network_row(network, index, 0).state_index;

    for (size_t i = 0; i < element->n_coils; i++) {
        const gp_coil *coil = element->coils[i];
        const gp_phasor ratio = gp_network_ratio(network, coil);
        const int row = first + (int)coil->row;
        const int from = network->state_index_of[coil->from],
                  to = network->state_index_of[coil->to];
        stamp(list, row, from, ratio);
        stamp(list, row, to, -ratio);
        stamp(list, from, row, conj(ratio));
        stamp(list, to, row, -conj(ratio));
    }
    for (int row = 0; row < (int)element->row_count; row++)
        for (int column = 0; column < (int)element->row_count; column++)
            stamp(list, first + row, first + column, -gp_element_ohm(element, row, column) / MILLI);
}

bool gp_network_factor(gp_linear_network *network)
{
    entry_list list = { 0 };

    if (network->core)
        return true;
    gp_tails_follow_taps(network);
    switch_tail_shunts(network);
    for (size_t i = 0; i < network->core_shunt_count; i++)
        stamp_shunt(network, network->core_shunts[i], &list);
    for (int i = 0; i < (int)network->feeder->circuit->n_elements; i++)
        if (gp_network_row(network, i, 0).ratio == 0)
            stamp_element(network, i, &list);
    for (size_t i = 0; i < list.count; i++) { /* the ground is no unknown */
        list.entries[i].row--;
        list.entries[i].column--;
    }
    list.count = gp_sparse_merge(list.entries, list.count);
    network->core = gp_sparse_factor(network->first_tail_index - 1, list.entries, list.count);
    free(list.entries);
    return network->core;
}

static void allocate(gp_linear_network *network)
{
    const gp_feeder *feeder = network->feeder;
    const Gp__Feeder *circuit = feeder->circuit;
    gp_arena *arena = &network->arena;
    size_t rows = 0, entries = 0, states = 0, winding_rows = 0, tapped = 0;

    network->first_row = GP_ARENA_NEW(arena, int, circuit->n_elements);
    for (size_t i = 0; i < circuit->n_elements; i++) {
        const size_t row_count = circuit->elements[i]->row_count;
        network->first_row[i] = (int)rows;
        rows += row_count;
        entries += row_count * row_count;
        if (!gp_element_is_line(circuit->elements[i])) {
            winding_rows += row_count;
            tapped++;
        }
    }
    for (size_t terminal = 0; terminal < gp_terminal_count(circuit); terminal++)
        states += feeder->is_wired[terminal];
    network->state_index_of = GP_ARENA_NEW(arena, int, gp_terminal_count(circuit));
    network->rows = GP_ARENA_NEW(arena, gp_row, rows);
    network->parent = GP_ARENA_NEW(arena, int, states + rows);
    network->weight = GP_ARENA_NEW(arena, double, states + rows);
    network->tails = GP_ARENA_NEW(arena, gp_tail, circuit->n_elements);
    network->windings = GP_ARENA_NEW(arena, gp_winding, winding_rows);
    network->tapped = GP_ARENA_NEW(arena, gp_tapped_tail, tapped);
    network->tail_kohm = GP_ARENA_NEW(arena, gp_phasor, entries);
    network->taps = GP_ARENA_NEW(arena, int32_t, circuit->n_regulators + circuit->n_capacitors);
}

static gp_linear_network *lay_out(const gp_feeder *feeder, bool takes_shunts)
{
    gp_linear_network *network = GP_NEW(gp_linear_network, 1);

    network->feeder = feeder;
    allocate(network);
    gp_network_lay_out(network, takes_shunts);
    network->core_vector = GP_ARENA_NEW(&network->arena, gp_phasor, network->first_tail_index);
    sort_shunts(network);
    return network;
}

static bool has_shunts_in_tails(const gp_linear_network *network)
{
    const Gp__Feeder *circuit = network->feeder->circuit;

    for (size_t i = 0; i < circuit->n_shunts; i++)
        if (!circuit->shunts[i]->is_charging && is_in_tails(network, circuit->shunts[i]))
            return true;
    return false;
}

/* With every capacitor on and no source, whatever voltage is left after a sweep is its error. The
 * start is uneven, so that it excites every mode. */
static bool do_shunts_converge(gp_linear_network *network)
{
    const Gp__Feeder *circuit = network->feeder->circuit;
    const size_t count = (size_t)network->state_count;
    gp_phasor *vectors = GP_NEW(gp_phasor, 2 * count);
    gp_state state = { vectors, vectors + count, NULL };
    double change = 0, earlier = 0;

    for (size_t i = 0; i < circuit->n_capacitors; i++)
        gp_network_set_tap(network, circuit->n_regulators + i, INT32_MAX);
    for (size_t i = (size_t)network->first_tail_index; i < count; i++)
        state.found[i] = (double)(1 + i % 7) / sqrt(network->weight[i]);

    const bool is_regular = gp_network_factor(network);
    for (int sweep = 0; is_regular && sweep < TRIAL_SWEEPS; sweep++) {
        memset(state.given, 0, count * sizeof(gp_phasor));
        earlier = change;
        change = gp_network_solve(network, false, &state);
    }
    free(vectors);
    return is_regular && change <= SLOWEST_SHUNT_CONVERGENCE * SLOWEST_SHUNT_CONVERGENCE * earlier;
}

gp_linear_network *gp_network_new(const gp_feeder *feeder)
{
    const Gp__Feeder *circuit = feeder->circuit;
    gp_linear_network *network = lay_out(feeder, true);

    if (has_shunts_in_tails(network) && !do_shunts_converge(network)) {
        gp_network_free(&network);
        network = lay_out(feeder, false);
    }
    gp_sparse_free(&network->core);
    for (size_t i = 0; i < circuit->n_regulators; i++)
        network->taps[i] = circuit->regulators[i]->position;
    for (size_t i = 0; i < circuit->n_capacitors; i++)
        network->taps[circuit->n_regulators + i] = (int32_t)circuit->capacitors[i]->position;
    return network;
}

void gp_network_free(gp_linear_network **network)
{
    if (!*network)
        return;
    gp_sparse_free(&(*network)->core);
    free((*network)->tail_shunts);
    free((*network)->switched);
    free((*network)->core_shunts);
    gp_arena_free(&(*network)->arena);
    free(*network);
    *network = NULL;
}

void gp_network_set_tap(gp_linear_network *network, size_t tap, int32_t position)
{
    const Gp__Feeder *circuit = network->feeder->circuit;
    const int32_t clipped =
        (int32_t)(tap < circuit->n_regulators
                      ? gp_clip(position, circuit->regulators[tap]->lowest,
                                circuit->regulators[tap]->highest)
                      : gp_clip(position, 0,
                                circuit->capacitors[tap - circuit->n_regulators]->step_count));

    if (clipped != network->taps[tap])
        gp_sparse_free(&network->core);
    network->taps[tap] = clipped;
}
