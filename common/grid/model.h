/* The inside of a feeder, for common/grid alone: its circuit, and the indices derived from it.
 *
 * A *terminal* is one conductor at one bus. An *element* is a line, a transformer or the source.
 * Each of its *rows* carries one current, and each *coil* ties a row to the voltage between two
 * terminals. proto/feeder.proto defines these in full. */
#ifndef GP_GRID_MODEL_H
#define GP_GRID_MODEL_H

#include "common/base/names.h"
#include "common/grid/feeder.h"
#include "common/grid/phasor.h"
#include "proto/feeder.pb-c.h"

enum {
    GP_GROUND = 0,
    GP_PHASES = 3,
    GP_NEUTRAL = 4,
    GP_TERMINALS_PER_BUS = 8,
    GP_MOST_ROWS = 12,
    GP_ZIP_SHARES = 6,
    GP_MOST_BUSES = 1 << 20,
    GP_MOST_HELD_BUSES = 100,
};

typedef Gp__Feeder__Coil gp_coil;
typedef Gp__Feeder__Element gp_element;

typedef struct {
    gp_node at;
    unsigned reference; /* the terminal that a meter or a socket on this node returns to */
    double base_kv;     /* 1 pu between the two */
} gp_node_wiring;

/* An element's part in a branch. All the elements between two buses make one branch. */
typedef struct {
    int element;
    int next; /* the branch's next member, or -1 */
} gp_branch_member;

typedef struct {
    const gp_coil *coil;
    int sign; /* 1 if the coil's `from` is the rating's, -1 if its `to` is */
} gp_signed_coil;

typedef struct {
    const Gp__Feeder__Rating *spec;
    int element, branch;
    bool is_at_far_end; /* of the branch, as seen from the source */
    gp_signed_coil *coils;
    size_t coil_count;
} gp_rating_wiring;

struct gp_feeder {
    gp_arena arena; /* holds the circuit and every array below */
    Gp__Feeder *circuit;
    gp_names bus_names;
    bool *is_wired, *is_grounded, *is_on_line; /* per terminal */
    int *first_node;                           /* per bus, and one more */
    gp_node_wiring *nodes;
    size_t node_count;
    gp_branch *branches;
    int *first_member; /* per branch */
    gp_branch_member *members;
    size_t branch_count;
    gp_rating_wiring *ratings;
    size_t rating_count;
    gp_uplink *uplinks;
    int *bus_order;
    double *positions; /* see gp_feeder_positions */
    bool is_plain_tree;
};

static inline unsigned gp_terminal(int bus, int conductor)
{
    return conductor ? (unsigned)(bus * GP_TERMINALS_PER_BUS + conductor) : GP_GROUND;
}

/* -1 for the ground. */
static inline int gp_terminal_bus(unsigned terminal)
{
    return terminal == GP_GROUND ? -1 : (int)(terminal / GP_TERMINALS_PER_BUS);
}

static inline int gp_terminal_conductor(unsigned terminal)
{
    return (int)(terminal % GP_TERMINALS_PER_BUS);
}

static inline size_t gp_terminal_count(const Gp__Feeder *circuit)
{
    return circuit->n_buses * GP_TERMINALS_PER_BUS;
}

/* Where a symmetric matrix's entry lies in its lower triangle. */
static inline size_t gp_triangle_at(size_t row, size_t column)
{
    return row >= column ? row * (row + 1) / 2 + column : column * (column + 1) / 2 + row;
}

static inline gp_phasor gp_element_ohm(const gp_element *element, size_t row, size_t column)
{
    const size_t at = gp_triangle_at(row, column);
    return gp_complex(element->r_ohm[at], element->x_ohm[at]);
}

/* OpenDSS ignores letter case, so the buses of its models are kept, and found, in lower case. */
int gp_find_bus_name(const gp_names *names, const char *name, bool is_case_kept);
/* In place, and ASCII only. */
char *gp_lower_case(char *text);

/* Whether each row is just a conductor, and all run between the same two buses. */
bool gp_element_is_line(const gp_element *element);
bool gp_element_has_tap_changer(const gp_element *element);
/* Sets (sets.h) of the terminals that conductors and windings join. The caller frees. */
unsigned *gp_galvanic_sets(const Gp__Feeder *circuit);

/* Whether every index is in range and every number is usable. */
bool gp_circuit_check(const Gp__Feeder *circuit, gp_error *error);
/* Derives the rest of the feeder from its checked circuit. */
bool gp_feeder_index(gp_feeder *feeder, gp_error *error);
/* A feeder with its own copy of the circuit. NULL on failure. */
gp_feeder *gp_feeder_from_circuit(const Gp__Feeder *circuit, gp_error *error);

#endif
