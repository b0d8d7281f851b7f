/* Splits a circuit into its core and its tails (see network.h).
 *
 * A row of a tail feeds one terminal. With a the ratio of its coil there, b that of its coil at the
 * near end, and J the current injected at and beyond the terminal,
 *
 *     I = J / a,        V_far = -(b / a) V_near + Z I / a. */
#include "common/grid/network.h"

#include <stdlib.h>

enum { MILLI = 1000 };

typedef struct {
    unsigned far, near, near_return;     /* terminals */
    const gp_coil *far_coil, *near_coil; /* one coil, on a line */
} row_ends;

/* False unless the row is a conductor to the bus, or two windings with the bus's grounded. */
static bool find_ends(const gp_element *element, size_t row, int bus, row_ends *ends)
{
    *ends = (row_ends){ 0 };
    for (size_t i = 0; i < element->n_coils; i++) {
        const gp_coil *coil = element->coils[i];
        const bool is_from = gp_terminal_bus(coil->from) == bus;
        if (coil->row != row)
            continue;
        if (coil->ratio_im != 0 || coil->ratio_re == 0)
            return false;
        if (!is_from && gp_terminal_bus(coil->to) != bus) {
            if (ends->near_coil)
                return false;
            *ends = (row_ends){ ends->far, coil->from, coil->to, ends->far_coil, coil };
            continue;
        }
        const unsigned other = is_from ? coil->to : coil->from;
        if (ends->far_coil || (other != GP_GROUND && !gp_element_is_line(element)))
            return false;
        ends->far = is_from ? coil->from : coil->to;
        ends->far_coil = coil;
        if (other != GP_GROUND)
            *ends = (row_ends){ ends->far, other, GP_GROUND, coil, coil };
    }
    return ends->far_coil && ends->near_coil;
}

static int first_member(const gp_feeder *feeder, int bus)
{
    return feeder->first_member[feeder->uplinks[bus].branch];
}

static bool is_at(unsigned terminal, int bus)
{
    return terminal == GP_GROUND || gp_terminal_bus(terminal) == bus;
}

/* Whether the bus's uplink brings each of its conductors exactly once, and all have a ground. */
static bool is_fed_simply(const gp_feeder *feeder, int bus)
{
    const int parent = feeder->uplinks[bus].parent_bus;
    int feeds[GP_TERMINALS_PER_BUS] = { 0 };
    row_ends ends;

    for (int at = first_member(feeder, bus); at >= 0; at = feeder->members[at].next) {
        const gp_element *element = feeder->circuit->elements[feeder->members[at].element];
        if (feeder->members[at].element == 0)
            return false;
        for (size_t row = 0; row < element->row_count; row++) {
            if (!find_ends(element, row, bus, &ends) || !is_at(ends.near, parent) ||
                !is_at(ends.near_return, parent))
                return false;
            feeds[gp_terminal_conductor(ends.far)]++;
        }
    }
    for (int conductor = 1; conductor < GP_TERMINALS_PER_BUS; conductor++) {
        const unsigned terminal = gp_terminal(bus, conductor);
        /* Without a ground it is the charging that fixes the voltages, so it must be factored. */
        if (feeder->is_wired[terminal] && (feeds[conductor] != 1 || !feeder->is_grounded[terminal]))
            return false;
    }
    return true;
}

static void count_coil_ends(const gp_element *element, int step, int *coil_ends)
{
    for (size_t k = 0; k < 2 * element->n_coils; k++) {
        const gp_coil *coil = element->coils[k / 2];
        const int bus = gp_terminal_bus(k % 2 ? coil->to : coil->from);
        if (bus >= 0)
            coil_ends[bus] += step;
    }
}

/* Per bus: whether it is in a tail. The caller frees. */
static bool *find_tails(const gp_feeder *feeder, bool takes_shunts)
{
    const Gp__Feeder *circuit = feeder->circuit;
    bool *is_tail = GP_NEW(bool, circuit->n_buses);
    int *coil_ends = GP_NEW(int, circuit->n_buses);

    for (size_t i = 0; i < circuit->n_elements; i++)
        count_coil_ends(circuit->elements[i], 1, coil_ends);
    for (size_t i = 0; i < circuit->n_shunts; i++) {
        const Gp__Feeder__Shunt *shunt = circuit->shunts[i];
        const int bus = gp_terminal_bus(shunt->from);
        coil_ends[bus] += !shunt->is_charging && !takes_shunts;
        if (!is_at(shunt->to, bus)) {
            coil_ends[bus]++;
            coil_ends[gp_terminal_bus(shunt->to)]++;
        }
    }

    /* From the leaves up: a bus joins a tail once nothing but its uplink is left on it. */
    for (size_t i = circuit->n_buses; i-- > 0;) {
        const int bus = feeder->bus_order[i];
        int own_ends = 0;
        if (feeder->uplinks[bus].branch < 0 || !is_fed_simply(feeder, bus))
            continue;
        for (int at = first_member(feeder, bus); at >= 0; at = feeder->members[at].next)
            own_ends += (int)circuit->elements[feeder->members[at].element]->row_count;
        is_tail[bus] = coil_ends[bus] == own_ends;
        for (int at = first_member(feeder, bus); is_tail[bus] && at >= 0;
             at = feeder->members[at].next)
            count_coil_ends(circuit->elements[feeder->members[at].element], -1, coil_ends);
    }
    free(coil_ends);
    return is_tail;
}

static int add_state(gp_linear_network *network, unsigned terminal)
{
    const double base_kv = network->feeder->circuit->buses[gp_terminal_bus(terminal)]->base_kv;
    const int state_index = network->state_count++;

    network->state_index_of[terminal] = state_index;
    network->weight[state_index] = 1 / (base_kv * base_kv);
    return state_index;
}

static void place_core(gp_linear_network *network, const bool *is_tail_bus)
{
    const gp_feeder *feeder = network->feeder;
    const Gp__Feeder *circuit = feeder->circuit;
    bool *is_tail = GP_NEW(bool, circuit->n_elements);

    network->state_count = 1;
    for (int bus = 0; bus < (int)circuit->n_buses; bus++) {
        if (is_tail_bus[bus]) {
            for (int at = first_member(feeder, bus); at >= 0; at = feeder->members[at].next)
                is_tail[feeder->members[at].element] = true;
            continue;
        }
        for (int conductor = 1; conductor < GP_TERMINALS_PER_BUS; conductor++)
            if (feeder->is_wired[gp_terminal(bus, conductor)])
                add_state(network, gp_terminal(bus, conductor));
        for (int node = feeder->first_node[bus]; node < feeder->first_node[bus + 1]; node++) {
            const gp_node_wiring *wiring = &feeder->nodes[node];
            network->parent[network->state_index_of[gp_terminal(bus, wiring->at.phase)]] =
                network->state_index_of[wiring->reference];
        }
    }
    network->first_row_index = network->state_count;
    for (size_t i = 0; i < circuit->n_elements; i++)
        for (size_t row = 0; !is_tail[i] && row < circuit->elements[i]->row_count; row++)
            network->rows[network->first_row[i] + (int)row].state_index = network->state_count++;
    network->first_tail_index = network->state_count;
    free(is_tail);
}

static double far_ratio(const gp_linear_network *network, const row_ends *ends)
{
    const double ratio = creal(gp_network_ratio(network, ends->far_coil));
    return ends->far_coil->from == ends->far ? ratio : -ratio;
}

/* Sets all of an element that depends on its ratios. `windings` is NULL for a line. */
static void refer_to_far_end(gp_linear_network *network, int index, int bus, gp_phasor *kohm,
                             gp_winding *windings)
{
    const gp_element *element = network->feeder->circuit->elements[index];
    gp_row *rows = &network->rows[network->first_row[index]];
    const size_t width = element->row_count;
    row_ends ends;

    for (size_t row = 0; row < width && find_ends(element, row, bus, &ends); row++) {
        rows[row].ratio = -1 / far_ratio(network, &ends);
        if (windings)
            windings[row] =
                (gp_winding){ rows[row].state_index, network->state_index_of[ends.near_return],
                              creal(gp_network_ratio(network, ends.near_coil)) * rows[row].ratio };
    }
    for (size_t i = 0; i < width * width; i++)
        kohm[i] = gp_element_ohm(element, i / width, i % width) / MILLI *
                  (rows[i / width].ratio * rows[i % width].ratio);
}

/* Returns where the next element's impedance goes. */
static gp_phasor *place_tail(gp_linear_network *network, int index, int bus, gp_phasor *kohm)
{
    const gp_element *element = network->feeder->circuit->elements[index];
    const size_t width = element->row_count;
    const bool is_line = gp_element_is_line(element);
    gp_winding *windings = is_line ? NULL : network->windings + network->winding_count;
    gp_tail *tail = &network->tails[network->tail_count++];
    row_ends ends;

    for (size_t row = 0; row < width && find_ends(element, row, bus, &ends); row++) {
        const int state_index = add_state(network, ends.far);
        network->parent[state_index] = network->state_index_of[ends.near];
        network->rows[network->first_row[index] + (int)row].state_index = state_index;
    }
    refer_to_far_end(network, index, bus, kohm, windings);
    network->winding_count += is_line ? 0 : width;
    if (gp_element_has_tap_changer(element))
        network->tapped[network->tapped_count++] = (gp_tapped_tail){ index, bus, kohm, windings };

    *tail = (gp_tail){ (unsigned char)width, is_line && width == GP_PHASES, !is_line };
    for (size_t i = 0; tail->is_transposed && i < width * width; i++)
        tail->is_transposed = kohm[i] == kohm[i / width != i % width];
    if (!tail->is_transposed)
        return kohm + width * width;
    kohm[0] -= kohm[1];
    return kohm + 2;
}

/* Lines of one width, or transformers of one width, are of one kind. */
enum { KINDS = 2 * GP_PHASES };

static int kind_of(const gp_feeder *feeder, int bus)
{
    const gp_element *element =
        feeder->circuit->elements[feeder->members[first_member(feeder, bus)].element];

    return (gp_element_is_line(element) ? 0 : GP_PHASES) +
           (element->row_count < GP_PHASES ? GP_PHASES - (int)element->row_count : 0);
}

static int compare_runs(const void *a, const void *b, void *runs)
{
    const int first = *(const int *)a, second = *(const int *)b, *run = runs;
    return run[first] != run[second] ? run[first] - run[second] : first - second;
}

/* The sweeps are faster over long runs of one kind, whose branches the processor predicts.
 * So each bus joins the first run of its kind that is not before its parent's. Returns the
 * positions in bus_order, run by run; the caller frees. */
static int *order_tails(const gp_feeder *feeder, const bool *is_tail, size_t *count)
{
    const size_t bus_count = feeder->circuit->n_buses;
    int *order = GP_NEW(int, bus_count), *run_of_bus = GP_NEW(int, 2 * bus_count);
    int *run_at = run_of_bus + bus_count;

    *count = 0;
    for (int at = 0; at < (int)bus_count; at++) {
        const int bus = feeder->bus_order[at];
        if (!is_tail[bus])
            continue;
        const int earliest = run_of_bus[feeder->uplinks[bus].parent_bus];
        run_of_bus[bus] = run_at[at] =
            earliest + (kind_of(feeder, bus) - earliest % KINDS + KINDS) % KINDS;
        order[(*count)++] = at;
    }
    qsort_r(order, *count, sizeof *order, compare_runs, run_at);
    free(run_of_bus);
    return order;
}

void gp_network_lay_out(gp_linear_network *network, bool takes_shunts)
{
    const gp_feeder *feeder = network->feeder;
    bool *is_tail = find_tails(feeder, takes_shunts);
    gp_phasor *kohm = network->tail_kohm;
    size_t count;
    int *order = order_tails(feeder, is_tail, &count);

    place_core(network, is_tail);
    for (size_t i = 0; i < count; i++) {
        const int bus = feeder->bus_order[order[i]];
        for (int at = first_member(feeder, bus); at >= 0; at = feeder->members[at].next)
            kohm = place_tail(network, feeder->members[at].element, bus, kohm);
    }
    free(order);
    free(is_tail);
}

void gp_tails_follow_taps(gp_linear_network *network)
{
    for (size_t i = 0; i < network->tapped_count; i++) {
        const gp_tapped_tail *it = &network->tapped[i];
        refer_to_far_end(network, it->element, it->bus, it->kohm, it->windings);
    }
}
