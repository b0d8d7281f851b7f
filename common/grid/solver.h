/* The inside of a power flow, for common/grid alone.
 *
 * network.h solves the linear part. All that is not linear is a *leg*: a power drawn between two
 * terminals, such as one phase of a load. iterate.c alternates between the two until they agree. */
#ifndef GP_GRID_SOLVER_H
#define GP_GRID_SOLVER_H

#include "common/grid/flow.h"
#include "common/grid/mixing.h"
#include "common/grid/power_table.h"

#define GP_FLOW_TOLERANCE_PU 1e-9
enum { GP_MOST_POWER_TABLES = 16 };

/* Power drawn between two state indices. */
typedef struct {
    int from, to;
    gp_phasor kva;
} gp_leg;

/* The squares of the voltages, in kV, between which a leg draws constant power or, if it has
 * tables, follows its exponents. */
typedef struct {
    double above, up_to;
    const gp_power_table *p_table, *q_table; /* of the admittance, by the square of the voltage */
    double pu_per_kv_squared;
    double jump_at;            /* where its law is not continuous, at v_min_pu; 0 if it is */
    uint64_t began_below_jump; /* the latest solve that did */
} gp_steady_band;

/* Legs that lie side by side and share some power equally. */
typedef struct {
    int first, count;
} gp_span;

typedef struct {
    gp_span legs;
    gp_phasor leg_kva;  /* at a scale of 1 */
    bool nominal_scale; /* 1 for most loads, or 0 */
    bool scales_source;
} gp_load_wiring;

typedef struct {
    int from, to; /* state indices */
    double pu_per_kv;
} gp_meter;

/* A fixed current between two state indices, which a load's scale multiplies. */
typedef struct {
    int into, out_of;
    gp_phasor amperes;
    size_t load;
} gp_injection;

struct gp_flow {
    const gp_feeder *feeder;
    gp_arena arena;
    gp_linear_network *network;
    gp_state state;
    bool is_warm; /* `state` holds a solution */
    uint64_t solve_count;
    double tolerance_pu;
    gp_mixing *mixing; /* NULL on a small feeder */
    bool has_jumps;    /* some load's law has one */
    double source_pu;
    double emf_scale[GP_MOST_ROWS]; /* per row of the source */
    gp_injection *injections;
    size_t injection_count;
    double *load_scale;
    bool *is_reversed; /* per regulator: it uses its settings for reverse power */

    /* First a constant-power leg for each node of the buses that need one, then the legs of loads
     * that follow a law. */
    gp_leg *legs;
    int constant_count, leg_count;
    int *drawing, drawing_count;      /* the legs whose power is not 0 */
    const Gp__Feeder__LoadLaw **laws; /* per leg */
    gp_steady_band *bands;            /* per leg with a law */
    gp_power_table *power_tables[GP_MOST_POWER_TABLES];
    gp_phasor *base_kva; /* per leg: the loads' part */
    gp_load_wiring *loads;
    gp_span *point_legs, *point_nodes;
    size_t point_count;

    int *held_legs;
    double *held_kvar;            /* drawn */
    gp_phasor **held_sensitivity; /* the adjoint of each held voltage */
    bool are_held_sensitivities_fresh;

    gp_meter *meters; /* per node */
    double *vm_pu;
    struct gp_rating_meter *rating_meters; /* NULL until all loadings are asked for */
    double *loading_pct;
    bool is_vm_fresh, are_loadings_fresh;
    gp_state adjoint;
    gp_phasor *seed, *seed_emf;
};

static inline gp_phasor gp_leg_across(const gp_leg *leg, const gp_phasor *state)
{
    return state[leg->from] - state[leg->to];
}

/* demand.c and load_law.c */

/* A leg draws admittance * V, in A. `slope` is the admittance's derivative by |V|^2. */
typedef struct {
    gp_phasor admittance, slope;
} gp_draw;

void gp_demand_wire(gp_flow *flow, Gp__Point *const *points);
void gp_demand_set_points(gp_flow *flow, const double *point_kw, const double *point_kvar);
gp_draw gp_demand_draw(const gp_flow *flow, int leg, double kv_squared);
/* Takes from state.given what the legs draw at the voltages in state.found. `pass` counts a solve's
 * iterations from 0. False if this pass must not be the last. */
bool gp_demand_inject(gp_flow *flow, int pass);

/* iterate.c */

/* Iterates to the solution with the legs' power as it stands. */
bool gp_flow_iterate(gp_flow *flow);

/* Watches an iteration's changes. Zero-initialise to start. */
typedef struct {
    int iterations, since_best;
    double best;
} gp_convergence;

bool gp_convergence_has_stalled(gp_convergence *progress, double change);

/* results.c */

/* From the node to what its meter returns to, in kV. */
static inline gp_phasor gp_flow_metered(const gp_flow *flow, int node)
{
    const gp_meter *meter = &flow->meters[node];
    return flow->state.found[meter->from] - flow->state.found[meter->to];
}

/* Of all sources together. */
gp_phasor gp_flow_source_kva(const gp_flow *flow);

enum { GP_EVERY_BUS = -2 };

static inline bool gp_is_at_bus(unsigned terminal, int bus)
{
    return bus == GP_EVERY_BUS ? terminal != GP_GROUND : gp_terminal_bus(terminal) == bus;
}

/* sensors.c */

gp_phasor gp_sensed_kv(const gp_flow *flow, unsigned from, unsigned to);
/* Entering the equipment at that terminal. */
gp_phasor gp_sensed_amperes(const gp_flow *flow, const Gp__Feeder__Sensor *sensor,
                            unsigned terminal);
/* Entering the equipment at all the sensor's terminals. */
gp_phasor gp_sensed_kva(const gp_flow *flow, const Gp__Feeder__Sensor *sensor);
/* A magnitude: of the current in A if there is a `sensor`, else of the voltage in kV. Unless
 * `picked` is NULL, it is pointed at the pair of terminals that gave the reading. */
double gp_probe_read(const gp_flow *flow, const Gp__Feeder__Probe *probe,
                     const Gp__Feeder__Sensor *sensor, const uint32_t **picked);

/* regulators.c and capacitors.c */

/* What a control wants to do at the present solution, and how long it would wait to do it. */
typedef struct {
    int steps;
    double delay_s; /* INFINITY if it wants nothing */
} gp_control_move;

#define GP_NO_MOVE ((gp_control_move){ 0, INFINITY })

gp_control_move gp_regulator_move(const gp_flow *flow, size_t regulator);
/* The delay after which it changes between its forward and reverse settings, or INFINITY. */
double gp_regulator_reversal_s(const gp_flow *flow, size_t regulator);
gp_control_move gp_capacitor_move(const gp_flow *flow, size_t capacitor, bool has_just_opened);

/* ratings.c */

/* Adds the derivative of a rating's loading to the adjoint's seed. */
void gp_rating_seed(gp_flow *flow, int index);

/* Adds to the seed the derivative of Re(weight * I), where I is the current in a row. */
static inline void gp_seed_row_current(gp_flow *flow, gp_row row, gp_phasor weight)
{
    if (row.ratio != 0) {
        flow->seed_emf[row.state_index] -= row.ratio * weight;
        flow->adjoint.tail_emf = flow->seed_emf;
    } else {
        flow->seed[row.state_index] += weight;
    }
}

/* adjoint.c */

/* Leaves in adjoint.found the quantity's derivative by the current injected at each state, were the
 * held buses to keep their reactive power. */
void gp_adjoint_solve(gp_flow *flow, gp_quantity quantity);
/* The derivative by `kva` more on a constant-power leg. */
double gp_adjoint_by_leg(const gp_flow *flow, const gp_phasor *adjoint, int leg, gp_phasor kva);

/* voltage_control.c */

/* Iterates, and adjusts the held buses' reactive power until they are at their voltages. */
bool gp_voltage_control_solve(gp_flow *flow);
/* Fills held_sensitivity for the present solution, and overwrites the adjoint to do so. */
void gp_voltage_control_find_sensitivities(gp_flow *flow);
/* Adds to adjoint.found the effect of the held buses' answer to a change. */
void gp_voltage_control_correct_adjoint(gp_flow *flow);

#endif
