#include "agents/dso/radial_sweep.h"

#include "common/base/numbers.h"

#include <string.h>

enum { MOST_PHASES = 3 };

/* The sweeps are inlined for one and for three phases, so that their inner loops unroll. */
#define FOR_PHASE_COUNT(function, sweep)                                                           \
    ((sweep)->phase_count == 1 ? function(sweep, 1) : function(sweep, MOST_PHASES))

static inline void add_up_flows(const gp_radial_sweep *sweep, size_t k)
{
    for (size_t bus = sweep->bus_count; bus-- > 1;)
        for (size_t p = 0; p < k; p++)
            sweep->flow[(size_t)sweep->parent[bus] * k + p] += sweep->flow[bus * k + p];
}

static inline void find_drops(const gp_radial_sweep *sweep, size_t k)
{
    for (size_t bus = 0; bus < sweep->bus_count; bus++)
        for (size_t q = 0; q < k; q++)
            sweep->drop[bus * k + q] =
                (bus > 0 ? sweep->drop[(size_t)sweep->parent[bus] * k + q] : 0) +
                gp_dot(sweep->weight + (bus * k + q) * k, sweep->flow + bus * k, k);
}

/* The same for the squares of the sensitivities. */
static inline void find_squared_drops(const gp_radial_sweep *sweep, size_t k)
{
    for (size_t bus = 0; bus < sweep->bus_count; bus++) {
        for (size_t q = 0; q < k; q++) {
            double sum = bus > 0 ? sweep->drop[(size_t)sweep->parent[bus] * k + q] : 0;
            for (size_t p = 0, i = (bus * k + q) * k; p < k; p++, i++)
                sum += sweep->weight[i] * (2 * sweep->path_weight[i] - sweep->weight[i]) *
                       sweep->flow[bus * k + p];
            sweep->drop[bus * k + q] = sum;
        }
    }
}

/* Here `flow` holds the multipliers of the voltages at or beyond each bus, and `drop` the prices.
 */
static inline void price_branches(const gp_radial_sweep *sweep, size_t k)
{
    for (size_t bus = 0; bus < sweep->bus_count; bus++)
        for (size_t p = 0; p < k; p++)
            for (size_t q = 0; q < k; q++)
                sweep->drop[bus * k + p] +=
                    sweep->weight[(bus * k + q) * k + p] * sweep->flow[bus * k + q];
}

static inline void add_down_prices(const gp_radial_sweep *sweep, size_t k)
{
    for (size_t bus = 1; bus < sweep->bus_count; bus++)
        for (size_t p = 0; p < k; p++)
            sweep->drop[bus * k + p] += sweep->drop[(size_t)sweep->parent[bus] * k + p];
}

void gp_sweep_find_flows(const gp_radial_sweep *sweep, const double *per_cell)
{
    const size_t k = sweep->phase_count;

    memset(sweep->flow, 0, sweep->bus_count * k * sizeof(double));
    for (size_t cell = 0; cell < sweep->cell_count; cell++) {
        double *flow = sweep->flow + (size_t)sweep->cell_bus[cell] * k;
        if (sweep->cell_phase[cell] != GP_ALL_PHASES)
            flow[sweep->cell_phase[cell]] += per_cell[cell];
        for (size_t p = 0; sweep->cell_phase[cell] == GP_ALL_PHASES && p < k; p++)
            flow[p] += per_cell[cell] / MOST_PHASES;
    }
    FOR_PHASE_COUNT(add_up_flows, sweep);
}

void gp_sweep_find_drops(const gp_radial_sweep *sweep)
{
    FOR_PHASE_COUNT(find_drops, sweep);
}

void gp_sweep_find_squared_drops(const gp_radial_sweep *sweep)
{
    FOR_PHASE_COUNT(find_squared_drops, sweep);
}

void gp_sweep_sum_paths(const gp_radial_sweep *sweep)
{
    const size_t size = sweep->phase_count * sweep->phase_count;

    for (size_t bus = 0; bus < sweep->bus_count; bus++)
        for (size_t i = 0; i < size; i++)
            sweep->path_weight[bus * size + i] =
                sweep->weight[bus * size + i] +
                (bus > 0 ? sweep->path_weight[(size_t)sweep->parent[bus] * size + i] : 0);
}

void gp_sweep_clear(const gp_radial_sweep *sweep)
{
    memset(sweep->flow, 0, sweep->bus_count * sweep->phase_count * sizeof(double));
    memset(sweep->drop, 0, sweep->bus_count * sweep->phase_count * sizeof(double));
}

void gp_sweep_add_multiplier(const gp_radial_sweep *sweep, gp_limit_anchor anchor,
                             double multiplier)
{
    for (size_t i = 0; i < (anchor.is_of_all_phases ? sweep->phase_count : 1); i++)
        (anchor.is_voltage ? sweep->flow : sweep->drop)[anchor.at + i] += anchor.sign * multiplier;
}

void gp_sweep_find_prices(const gp_radial_sweep *sweep, bool has_voltages, double *per_cell)
{
    const size_t k = sweep->phase_count;

    if (has_voltages) {
        FOR_PHASE_COUNT(add_up_flows, sweep);
        FOR_PHASE_COUNT(price_branches, sweep);
    }
    FOR_PHASE_COUNT(add_down_prices, sweep);
    for (size_t cell = 0; cell < sweep->cell_count; cell++) {
        const double *price = sweep->drop + (size_t)sweep->cell_bus[cell] * k;
        per_cell[cell] = sweep->cell_phase[cell] == GP_ALL_PHASES ? gp_sum(price, k) / MOST_PHASES
                                                                  : price[sweep->cell_phase[cell]];
    }
}
