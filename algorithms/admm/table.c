#include "algorithms/admm/table.h"

#include "agents/dso/generation.h"
#include "algorithms/admm/admm.h"
#include "algorithms/admm/solar.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { DEMAND, CRITICAL, LEAST, NEEDED, FIXED, GENERATION, METERED, RESERVE, VECTOR_COUNT };

bool gp_admm_powers_fit(const double *kw, size_t count, size_t expected_count)
{
    for (size_t i = 0; i < count; i++)
        if (kw[i] < 0 || kw[i] > GP_ADMM_LARGEST_KW)
            return false;
    return count == expected_count;
}

static double *vector_of(const gp_party *party, int vector)
{
    return party->demand + vector * party->count;
}

static void set_up_negotiation(gp_demand_table *table, size_t cell_count)
{
    const Gp__Settings *settings = table->brief->settings;
    gp_negotiation *n = &table->negotiation;
    double **const vectors[] = {
        &n->demand_kw, &n->critical_kw, &n->least_kw,    &n->standing_kw,      &n->penalty,
        &n->most_kw,   &n->trimmed_kwh, &n->steady_kw,   &table->available_kw, &table->output_kw,
        &n->anchor_kw, &n->room_kw,     &n->counter_kw,  &n->granted_kw,       &n->agreed_kw,
        &n->dual_kw,   &n->target_kw,   &n->sensitivity, &n->previous_kw
    };
    uint32_t *point = GP_ARENA_NEW(&table->memory, uint32_t, cell_count);

    for (size_t i = 0; i < GP_COUNT(vectors); i++)
        *vectors[i] = GP_ARENA_NEW(&table->memory, double, cell_count);
    n->due_kwh = GP_ARENA_NEW(&table->memory, double, cell_count *GP_HORIZON_COUNT);
    n->first_of_party = GP_ARENA_NEW(&table->memory, size_t, cell_count);
    for (gp_party *party = table->parties; party < table->parties + table->party_count; party++) {
        party->due_kwh = GP_ARENA_NEW(&table->memory, double, party->count *GP_HORIZON_COUNT);
        for (size_t i = 0; i < party->count; i++) {
            point[party->first + i] = table->brief->peers[party->peer]->points[i];
            n->first_of_party[party->first + i] = party->first;
        }
    }
    n->solar = gp_solar_plan_new(n->model);
    n->count = cell_count;
    n->cells = (gp_cells){ cell_count, point, table->fixed_kw, table->generated_kw };
    n->rho = gp_setting_number(settings, "control.admm.rho");
    n->phi = gp_setting_number(settings, "control.admm.phi");
    n->takes_latest_residual = gp_setting_is(settings, "control.admm.residual", "latest");
    n->target_pu = gp_setting_number(settings, "control.admm.target_pu");
}

gp_demand_table *gp_demand_table_new(const Gp__Brief *brief, gp_model *model)
{
    gp_demand_table *table = GP_NEW(gp_demand_table, 1);
    gp_arena *memory = &table->memory;
    size_t cell_count = 0;

    table->brief = brief;
    table->parties = GP_ARENA_NEW(memory, gp_party, brief->n_peers);
    table->party_of = GP_ARENA_NEW(memory, int, brief->n_peers);
    for (size_t peer = 0; peer < brief->n_peers; peer++) {
        if (!gp_brief_is_spoke(brief, peer, GP__ROLE__ROLE_MICROGRID))
            continue;
        const size_t count = brief->peers[peer]->n_points;
        table->party_of[peer] = (int)table->party_count;
        table->parties[table->party_count++] =
            (gp_party){ .peer = (int)peer,
                        .first = cell_count,
                        .count = count,
                        .demand_step = -1,
                        .demand = GP_ARENA_NEW(memory, double, VECTOR_COUNT *count) };
        cell_count += count;
    }
    table->metered_kw = GP_ARENA_NEW(memory, double, brief->n_points);
    table->fixed_kw = GP_ARENA_NEW(memory, double, brief->n_points);
    table->generated_kw = GP_ARENA_NEW(memory, double, brief->n_points);
    table->silent_kw = GP_ARENA_NEW(memory, double, brief->n_points);
    table->negotiation.model = model;
    set_up_negotiation(table, cell_count);
    return table;
}

void gp_demand_table_free(gp_demand_table **table)
{
    if (!*table)
        return;
    gp_region_free(&(*table)->negotiation.region);
    gp_solar_plan_free(&(*table)->negotiation.solar);
    gp_arena_free(&(*table)->memory);
    free(*table);
    *table = NULL;
}

bool gp_demand_is_sound(const gp_party *party, const Gp__Demand *demand)
{
    const size_t n = party->count;
    bool sound = gp_admm_powers_fit(demand->demand_kw, demand->n_demand_kw, n) &&
                 gp_admm_powers_fit(demand->critical_kw, demand->n_critical_kw, n) &&
                 gp_admm_powers_fit(demand->least_kw, demand->n_least_kw, n) &&
                 gp_admm_powers_fit(demand->fixed_kw, demand->n_fixed_kw, n) &&
                 gp_admm_powers_fit(demand->generation_kw, demand->n_generation_kw, n) &&
                 gp_admm_powers_fit(demand->reserve_kw, demand->n_reserve_kw, n) &&
                 demand->n_needed_kw == n && demand->n_metered_kw == n;

    for (size_t i = 0; sound && i < n; i++)
        sound = demand->least_kw[i] <= demand->critical_kw[i] &&
                demand->critical_kw[i] <= demand->demand_kw[i];
    size_t asking_count = 0;
    for (size_t i = 0; sound && i < n; i++)
        asking_count += demand->demand_kw[i] > 0;
    for (size_t i = 0; i < demand->n_due_kwh; i++)
        sound &= demand->due_kwh[i] >= 0 && demand->due_kwh[i] <= 1e3 * GP_ADMM_LARGEST_KW;
    return sound && demand->horizon_count <= GP_HORIZON_COUNT &&
           demand->n_due_kwh == asking_count * demand->horizon_count;
}

/* A microgrid that gives no horizons is taken to need its critical point for ever. */
static void keep_due_energy(gp_party *party, const Gp__Demand *demand, double step_s)
{
    const size_t given = demand->horizon_count;
    const float *sent_kwh = demand->due_kwh;

    memset(party->due_kwh, 0, party->count * GP_HORIZON_COUNT * sizeof(double));
    for (size_t i = 0; i < party->count; i++) {
        double *due_kwh = party->due_kwh + i * GP_HORIZON_COUNT;
        if (demand->demand_kw[i] == 0)
            continue;
        for (size_t k = 0; k < GP_HORIZON_COUNT; k++)
            due_kwh[k] = given > 0 ? sent_kwh[k < given ? k : given - 1]
                                   : demand->critical_kw[i] * gp_horizon_hours(step_s, k);
        sent_kwh = given > 0 ? sent_kwh + given : NULL;
    }
}

void gp_party_keep_demand(gp_party *party, const Gp__Demand *demand, uint32_t step, double step_s)
{
    const double *const vectors[VECTOR_COUNT] = { demand->demand_kw,  demand->critical_kw,
                                                  demand->least_kw,   demand->needed_kw,
                                                  demand->fixed_kw,   demand->generation_kw,
                                                  demand->metered_kw, demand->reserve_kw };
    for (int vector = 0; vector < VECTOR_COUNT; vector++)
        memcpy(vector_of(party, vector), vectors[vector], party->count * sizeof(double));
    keep_due_energy(party, demand, step_s);
    party->demand_step = step;
}

double gp_party_fixed_kw(const gp_party *party)
{
    return gp_sum(vector_of(party, FIXED), party->count);
}

static void enter_party(gp_demand_table *table, const gp_party *party, double *reserve_kw)
{
    gp_negotiation *n = &table->negotiation;
    const double in = party->is_in;

    for (size_t i = 0, cell = party->first; i < party->count; i++, cell++) {
        const uint32_t point = n->cells.point[cell];
        const double uncontrolled_kw = vector_of(party, FIXED)[i] - vector_of(party, GENERATION)[i];

        n->demand_kw[cell] = in * vector_of(party, DEMAND)[i];
        n->critical_kw[cell] = in * vector_of(party, CRITICAL)[i];
        n->least_kw[cell] = in * vector_of(party, LEAST)[i];
        n->standing_kw[cell] =
            gp_clip(vector_of(party, METERED)[i] - uncontrolled_kw, 0, n->demand_kw[cell]);
        n->counter_kw[cell] = 0;
        for (size_t k = 0; k < GP_HORIZON_COUNT; k++)
            n->due_kwh[cell * GP_HORIZON_COUNT + k] = in * party->due_kwh[i * GP_HORIZON_COUNT + k];
        table->available_kw[cell] = in * vector_of(party, GENERATION)[i];
        table->fixed_kw[point] += in * vector_of(party, FIXED)[i];
        table->generated_kw[point] += table->available_kw[cell];
        table->silent_kw[point] -= in * vector_of(party, METERED)[i];
        reserve_kw[point] += party->is_in ? vector_of(party, RESERVE)[i]
                                          : table->brief->peers[party->peer]->fallback_kw[i];
    }
}

void gp_demand_table_lay(gp_demand_table *table, uint32_t step)
{
    const size_t point_count = table->brief->n_points;
    gp_negotiation *n = &table->negotiation;
    double *reserve_kw = GP_NEW(double, point_count);

    memcpy(table->silent_kw, table->metered_kw, point_count * sizeof(double));
    memset(table->fixed_kw, 0, point_count * sizeof(double));
    memset(table->generated_kw, 0, point_count * sizeof(double));
    for (const gp_party *party = table->parties; party < table->parties + table->party_count;
         party++)
        enter_party(table, party, reserve_kw);
    /* The silent draw their fallback at most, unless the meters show that they draw more. */
    for (size_t point = 0; point < point_count; point++)
        table->fixed_kw[point] += gp_max(reserve_kw[point], table->silent_kw[point]);
    free(reserve_kw);

    gp_region_free(&n->region);
    n->region = gp_region_new(n->model, n->cells);
    n->time_s = step * table->brief->clock->step_s;
    n->unheld = (gp_unheld_limits){ 0 };
}

/* The silent cannot be counted on to draw anything, but may go on generating. */
void gp_demand_table_curtail(gp_demand_table *table)
{
    const gp_negotiation *n = &table->negotiation;
    const size_t point_count = table->brief->n_points;
    double *drawn_kw = GP_NEW(double, 2 * point_count), *generated_kw = drawn_kw + point_count;

    for (const gp_party *party = table->parties; party < table->parties + table->party_count;
         party++)
        for (size_t i = 0, cell = party->first; party->is_in && i < party->count; i++, cell++)
            drawn_kw[n->cells.point[cell]] += n->granted_kw[cell] + vector_of(party, FIXED)[i];
    for (size_t point = 0; point < point_count; point++)
        generated_kw[point] = gp_max(0, -table->silent_kw[point]);
    table->is_curtailed = gp_curtail_generation(
        n->model, (gp_cells){ n->count, n->cells.point, drawn_kw, generated_kw },
        table->available_kw, table->output_kw);
    free(drawn_kw);
}
