/* The linear part of a feeder: given the currents injected at its terminals, finds their voltages.
 * The method is modified nodal analysis:
 *
 *     Y V + A^H I = injected currents       Kirchhoff's current law at each terminal
 *     A V -  Z  I = EMF                     the voltage drop along each row of an element
 *
 * V holds the terminals' voltages in kV, and I the rows' currents in A, so their product is in kVA.
 * Y is the shunts' admittance, Z the rows' impedance, A the coils' ratios and A^H its conjugate
 * transpose. The EMF is zero except in the source. As I is an unknown of its own, Z may be zero.
 *
 * The radial runs of lines, regulators and transformers with a grounded secondary, the *tails*, are
 * solved by a backward and a forward sweep. What remains, the *core*, holds the source, loops and
 * other transformers with the paths to them, and is solved by sparse LU factorisation.
 *
 * The *state* is one vector of V and I, and a *state index* is a position in it. Index 0 is the
 * ground. Then come the core's terminals, the core's rows, and the tails' terminals, each after the
 * one that feeds it. */
#ifndef GP_GRID_NETWORK_H
#define GP_GRID_NETWORK_H

#include "common/grid/model.h"
#include "common/grid/sparse.h"

typedef struct {
    int state_index; /* its own in the core; in a tail, that of the terminal it feeds */
    double ratio;    /* 0 in the core; else its current for each A that it brings that terminal */
} gp_row;

/* An element of the tails. Its impedance is a square matrix, unless it is transposed: three phases
 * with one self and one mutual impedance, kept as self less mutual, then mutual. */
typedef struct {
    unsigned char width; /* how many states it feeds */
    bool is_transposed, is_transformer;
} gp_tail;

/* How a transformer in the tails feeds a state: with `gain` times the voltage from the state's
 * parent to `return_index`. */
typedef struct {
    int state_index, return_index;
    double gain;
} gp_winding;

/* A transformer in the tails that has a tap changer. */
typedef struct {
    int element, bus;
    gp_phasor *kohm;
    gp_winding *windings;
} gp_tapped_tail;

typedef struct {
    const gp_feeder *feeder;
    gp_arena arena;
    int first_row_index, first_tail_index, state_count;
    int *state_index_of; /* per terminal */
    int *first_row;      /* per element */
    gp_row *rows;
    int *parent;    /* per state: what feeds it in a tail, its meter's return in the core */
    double *weight; /* per state: 1 / base_kv^2 */
    gp_tail *tails;
    size_t tail_count;
    gp_phasor *tail_kohm; /* their impedances, one after another, as seen from the far end */
    gp_winding *windings; /* in the order of their states */
    size_t winding_count;
    gp_tapped_tail *tapped;
    size_t tapped_count;
    /* Y in the tails, in A per kV, which is iterated like a load. Switched capacitors come last. */
    gp_sparse_entry *tail_shunts;
    size_t tail_shunt_count, fixed_shunt_count;
    const Gp__Feeder__Shunt **switched, **core_shunts;
    size_t switched_count, core_shunt_count;
    int32_t *taps;   /* the regulators' positions, then the capacitors' */
    gp_sparse *core; /* NULL until factored for the present taps */
    gp_phasor *core_vector;
} gp_linear_network;

typedef struct {
    /* In: injected currents, and the EMFs at the core's rows. Out: in the tails, the sum of the
     * currents injected at and beyond each state_index. */
    gp_phasor *given;
    /* Voltages, and the currents at the core's rows. */
    gp_phasor *found;
    /* NULL, or a rise in voltage along the line into each state of the tails. */
    gp_phasor *tail_emf;
} gp_state;

/* Borrows the feeder. The caller frees. */
gp_linear_network *gp_network_new(const gp_feeder *feeder);
void gp_network_free(gp_linear_network **network);
/* `tap` counts the regulators and then the capacitors. Clips the position to its range. */
void gp_network_set_tap(gp_linear_network *network, size_t tap, int32_t position);
/* Needed before solving, and after a tap has moved. False if the equations are singular. */
bool gp_network_factor(gp_linear_network *network);

/* Takes the currents of the tails' shunts at the voltages last found. Returns the square of the
 * largest change in a voltage, in pu; NaN if the numbers have overflowed. */
double gp_network_solve(gp_linear_network *network, bool transposed, gp_state *state);

/* tails.c */

/* Gives every terminal and row its state. Unless it `takes_shunts`, a bus with a shunt other than a
 * line's charging stays in the core. */
void gp_network_lay_out(gp_linear_network *network, bool takes_shunts);
/* Brings the tails' transformers up to date with the taps. */
void gp_tails_follow_taps(gp_linear_network *network);

static inline gp_phasor gp_network_ratio(const gp_linear_network *network, const gp_coil *coil)
{
    const gp_phasor ratio = gp_complex(coil->ratio_re, coil->ratio_im);
    if (!coil->regulator)
        return ratio;
    const size_t index = coil->regulator - 1;
    return ratio / (1 + network->taps[index] * network->feeder->circuit->regulators[index]->step);
}

/* In A per kV; 0 while its switch is open. */
static inline gp_phasor gp_network_shunt(const gp_linear_network *network,
                                         const Gp__Feeder__Shunt *shunt)
{
    const int32_t *positions = network->taps + network->feeder->circuit->n_regulators;
    const bool is_open =
        shunt->capacitor && (uint32_t)positions[shunt->capacitor - 1] < shunt->step;
    return is_open ? 0 : 1000 * gp_complex(shunt->g_siemens, shunt->b_siemens);
}

static inline gp_row gp_network_row(const gp_linear_network *network, int element, size_t row)
{
    return network->rows[network->first_row[element] + (int)row];
}

static inline gp_phasor gp_row_current(const gp_state *state, gp_row row)
{
    return row.ratio != 0 ? -row.ratio * state->given[row.state_index]
                          : state->found[row.state_index];
}

#endif
