/* Products with the radial model's sensitivities (radial.h), each in a pass or two over a tree. A
 * kW at a cell flows through every branch above it, and lowers a bus's voltage by the weights of
 * the branches that their two paths share. */
#ifndef GP_DSO_RADIAL_SWEEP_H
#define GP_DSO_RADIAL_SWEEP_H

#include "agents/dso/radial.h"

/* The caller owns the arrays. Each bus comes after its parent. */
typedef struct {
    size_t bus_count, phase_count, cell_count;
    int *parent, *cell_bus, *cell_phase;
    double *weight, *path_weight; /* as in gp_radial: of the bus's branch, and of its path */
    double *flow, *drop;          /* the results, by bus and phase */
} gp_radial_sweep;

/* Fills `path_weight` from `weight`. */
void gp_sweep_sum_paths(const gp_radial_sweep *sweep);
void gp_sweep_find_flows(const gp_radial_sweep *sweep, const double *per_cell);
/* These two follow that. The second takes the square of each sensitivity. */
void gp_sweep_find_drops(const gp_radial_sweep *sweep);
void gp_sweep_find_squared_drops(const gp_radial_sweep *sweep);

/* The transposed product: clear, add each limit's multiplier, and find what each cell pays. */
void gp_sweep_clear(const gp_radial_sweep *sweep);
void gp_sweep_add_multiplier(const gp_radial_sweep *sweep, gp_limit_anchor anchor,
                             double multiplier);
void gp_sweep_find_prices(const gp_radial_sweep *sweep, bool has_voltages, double *per_cell);

/* The room that these flows and drops use up. */
static inline double gp_anchor_value(gp_limit_anchor anchor, size_t phase_count, const double *flow,
                                     const double *drop)
{
    double sum = anchor.is_voltage ? drop[anchor.at] : flow[anchor.at];

    for (size_t p = 1; anchor.is_of_all_phases && p < phase_count; p++)
        sum += flow[anchor.at + p];
    return anchor.sign * sum;
}

#endif
