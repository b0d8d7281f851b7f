/* The radial model's sweeps and elimination on random three-phase trees, against dense matrices. */
#include "agents/dso/radial_sweep.h"
#include "algorithms/idlmp/horizon.h"
#include "algorithms/idlmp/radial_elimination.h"
#include "common/base/numbers.h"
#include "common/base/random.h"
#include "tests/support/check.h"

enum { BUSES = 30, PHASES = 3, COLUMNS = 24, SLOTS = 4, PAIRS = SLOTS * (SLOTS + 1) / 2 };
enum { MOST_ROWS = 70, SEEDS = 100, NODES = BUSES * PHASES };

typedef struct {
    gp_random random;
    int parent[BUSES], bus[COLUMNS], phase[COLUMNS];
    double weights[NODES * PHASES], slope[PAIRS * COLUMNS];
    gp_market_row rows[MOST_ROWS];
    double usage[MOST_ROWS][COLUMNS];
    size_t row_count;
} trial;

static int draw_index(trial *t, size_t count)
{
    return (int)gp_random_index(&t->random, count);
}

static bool feeds(const trial *t, int above, int bus)
{
    while (bus > above)
        bus = t->parent[bus];
    return bus == above;
}

/* From the definition, one branch at a time. */
static double usage_of(const trial *t, gp_limit_anchor anchor, size_t c)
{
    const int bus = (int)anchor.at / PHASES, q = (int)anchor.at % PHASES;
    double sum = 0;

    for (int p = 0; p < PHASES; p++) {
        const double share = t->phase[c] == GP_ALL_PHASES ? 1.0 / PHASES : t->phase[c] == p;
        if (!anchor.is_voltage && feeds(t, bus, t->bus[c]) && (anchor.is_of_all_phases || p == q))
            sum += share;
        for (int shared = 0; anchor.is_voltage && shared < BUSES; shared++)
            if (feeds(t, shared, bus) && feeds(t, shared, t->bus[c]))
                sum += share * t->weights[(shared * PHASES + q) * PHASES + p];
    }
    return anchor.sign * sum;
}

/* Its slopes are v v' plus a diagonal, and so definite. */
static void add_column(trial *t, size_t c)
{
    double v[SLOTS];

    t->bus[c] = draw_index(t, BUSES);
    t->phase[c] = GP_ALL_PHASES + draw_index(t, PHASES + 1);
    for (size_t first = (size_t)draw_index(t, 3), a = first; a < SLOTS; a++) {
        v[a] = gp_random_uniform(&t->random, -3, 3);
        for (size_t b = first; b <= a; b++)
            t->slope[gp_slot_pair(a, b) * COLUMNS + c] = v[a] * v[b] + (a == b);
    }
}

static trial *new_trial(uint64_t seed)
{
    trial *t = GP_NEW(trial, 1);

    t->random = gp_random_new(seed, "radial");
    for (int bus = 1; bus < BUSES; bus++)
        t->parent[bus] = draw_index(t, 2) ? bus - 1 : draw_index(t, (size_t)bus);
    for (int i = 0; i < NODES * PHASES; i++)
        t->weights[i] =
            gp_random_uniform(&t->random, 0, 1) * (i / PHASES % PHASES == i % PHASES ? 1 : -0.4);
    for (size_t c = 0; c < COLUMNS; c++)
        add_column(t, c);
    t->row_count = seed % 2 ? 1 + (size_t)draw_index(t, 6) : MOST_ROWS;
    for (size_t i = 0; i < t->row_count; i++) {
        gp_limit_anchor anchor = { .is_voltage = seed % 3 && draw_index(t, 2),
                                   .sign = gp_random_uniform(&t->random, -1, 2) };
        anchor.is_of_all_phases = !anchor.is_voltage && draw_index(t, 4) == 0;
        anchor.at = (size_t)draw_index(t, BUSES) * PHASES +
                    (anchor.is_of_all_phases ? 0 : (size_t)draw_index(t, PHASES));
        t->rows[i] = (gp_market_row){ .slot = (size_t)draw_index(t, SLOTS), .anchor = anchor };
        for (size_t c = 0; c < COLUMNS; c++)
            t->usage[i][c] = usage_of(t, anchor, c);
    }
    return t;
}

static void check_sweeps(trial *t)
{
    double flow[NODES], drop[NODES], kw[COLUMNS], price[COLUMNS];
    const gp_radial_sweep sweep = { .bus_count = BUSES,
                                    .phase_count = PHASES,
                                    .cell_count = COLUMNS,
                                    .parent = t->parent,
                                    .cell_bus = t->bus,
                                    .cell_phase = t->phase,
                                    .weight = t->weights,
                                    .flow = flow,
                                    .drop = drop };

    for (size_t c = 0; c < COLUMNS; c++)
        kw[c] = gp_random_uniform(&t->random, -1, 1);
    for (size_t i = 0; i < t->row_count; i++) {
        gp_sweep_find_flows(&sweep, kw);
        gp_sweep_find_drops(&sweep);
        GP_CHECK_NEAR(gp_anchor_value(t->rows[i].anchor, PHASES, flow, drop),
                      gp_dot(t->usage[i], kw, COLUMNS), 1e-9);
        gp_sweep_clear(&sweep);
        gp_sweep_add_multiplier(&sweep, t->rows[i].anchor, 2);
        gp_sweep_find_prices(&sweep, t->rows[i].anchor.is_voltage, price);
        for (size_t c = 0; c < COLUMNS; c++)
            GP_CHECK_NEAR(price[c], 2 * t->usage[i][c], 1e-9);
    }
}

static void check_elimination(trial *t)
{
    const gp_radial radial = { .bus_count = BUSES, .phase_count = PHASES, .parent = t->parent };
    const gp_radial_layout layout = { &radial, t->weights, t->bus, t->phase, SLOTS, COLUMNS };
    gp_radial_elimination *elimination =
        gp_radial_elimination_new(layout, t->rows, t->row_count, t->slope);
    double diagonal[MOST_ROWS] = { 0 }, wanted[MOST_ROWS] = { 0 }, found[MOST_ROWS] = { 0 };

    for (size_t i = 0; i < t->row_count; i++) {
        diagonal[i] = pow(10, gp_random_uniform(&t->random, -3, 9));
        found[i] = wanted[i] = gp_random_uniform(&t->random, -1, 1);
    }
    GP_CHECK(gp_radial_elimination_factorise(elimination, diagonal));
    gp_radial_elimination_solve(elimination, found);
    for (size_t i = 0; i < t->row_count; i++) {
        double sum = diagonal[i] * found[i];
        for (size_t j = 0; j < t->row_count; j++)
            for (size_t c = 0; c < COLUMNS; c++)
                sum += t->usage[i][c] * t->usage[j][c] * found[j] *
                       t->slope[gp_slot_pair(t->rows[i].slot, t->rows[j].slot) * COLUMNS + c];
        GP_CHECK_NEAR(sum, wanted[i], 1e-6);
    }

    diagonal[0] = -1e9;
    GP_CHECK(!gp_radial_elimination_factorise(elimination, diagonal));
    gp_radial_elimination_free(&elimination);
}

static void for_each_trial(void (*check)(trial *t))
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        trial *t = new_trial(seed);
        check(t);
        free(t);
    }
}

GP_TEST(sweeps_agree_with_the_dense_matrix)
{
    for_each_trial(check_sweeps);
}

GP_TEST(elimination_solves_the_dense_system)
{
    for_each_trial(check_elimination);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sweeps_agree_with_the_dense_matrix),
        cmocka_unit_test(elimination_solves_the_dense_system),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
