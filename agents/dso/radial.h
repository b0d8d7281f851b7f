/* A linear, lossless model of a radial feeder, by supply phase (three-phase LinDistFlow).
 *
 * Every node is fed from one of the source's phases, its *supply phase*; a balanced feeder has only
 * one. With F[p] the kW that flows into a bus on supply phase p, its voltage on supply phase q
 * lies the sum over p of weight[q][p] F[p] below its parent's.
 *
 * On an unbalanced feeder the weights are measured, by loading one supply phase at a time in the AC
 * power flow with no base load. That covers every kind of line and transformer alike. */
#ifndef GP_DSO_RADIAL_H
#define GP_DSO_RADIAL_H

#include "common/grid/limits.h"

enum { GP_ALL_PHASES = -1 };

/* Buses are by their position in gp_feeder_bus_order, so each comes after its parent. */
typedef struct gp_radial {
    size_t bus_count, phase_count;
    int *position;                   /* per bus of the feeder */
    int *parent;                     /* 0 at the source */
    int *node_phase, *point_phase;   /* supply phases, from 0; a point may be on GP_ALL_PHASES */
    int *node_at;                    /* by bus and supply phase; -1 for none */
    double *pu_per_kw, *pu_per_kvar; /* the weights: by bus, then q, then p */
    gp_arena memory;
} gp_radial;

/* Whether the feeder has so few loops that the model is of use. */
bool gp_radial_applies(const gp_feeder *feeder);
gp_radial *gp_radial_new(const gp_feeder *feeder, Gp__Point *const *points, size_t point_count);
void gp_radial_free(gp_radial **radial);

/* Where a limit is measured. Arrays by bus and supply phase are indexed by `at`. */
typedef struct {
    size_t at;
    bool is_voltage;
    double sign; /* the room used up per unit of drop, or of flow into the bus */
    bool is_of_all_phases;
} gp_limit_anchor;

/* At the flow's present solution, for powers that bring `kvar_per_kw` with them. */
gp_limit_anchor gp_radial_anchor(const gp_radial *radial, gp_flow *flow, const gp_limit *limit,
                                 double kvar_per_kw);
/* Adds the weights of the branch into a bus, by q and then p, at these voltages of the nodes; NULL
 * stands for 1 pu. */
void gp_radial_add_weights(const gp_radial *radial, size_t position, const double *vm_pu,
                           double kvar_per_kw, double *weights);
/* The model has no losses, and a heavy base load can double a kW's true effect. This is the factor
 * that corrects a limit's row, given the room that some powers take by that row, and under AC. */
double gp_radial_gain(const gp_limit *limit, double by_row, double under_ac);

#endif
