#include "agents/plant/ledger.h"

#include "common/base/numbers.h"
#include "common/base/series.h"
#include "common/scenario/settings.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const double VIOLATION_TOLERANCE_PU = 1e-4;

struct gp_ledger {
    gp_world *world;
    double v_min_pu, v_max_pu, beta_eur_per_mwh2;
    Gp__StepRow row; /* the step so far */
    uint32_t *rated_branches, *devices;
    size_t rated_count;
    double *branch_kw, *device_kw;
};

gp_ledger *gp_ledger_new(gp_world *world)
{
    const Gp__Settings *settings = world->brief->settings;
    gp_ledger *ledger = GP_NEW(gp_ledger, 1);

    ledger->world = world;
    ledger->v_min_pu = gp_setting_number(settings, "limits.v_min_pu");
    ledger->v_max_pu = gp_setting_number(settings, "limits.v_max_pu");
    ledger->beta_eur_per_mwh2 =
        gp_setting_number_or(settings, "control.idlmp.beta_eur_per_mwh2", 0);
    for (uint32_t branch = 0; branch < gp_feeder_branch_count(world->feeder); branch++)
        if (isfinite(gp_feeder_branch(world->feeder, (int)branch).limit_kw))
            *GP_APPEND(ledger->rated_branches, ledger->rated_count) = branch;
    ledger->branch_kw = GP_NEW(double, ledger->rated_count);
    ledger->devices = GP_NEW(uint32_t, world->brief->n_sockets);
    ledger->device_kw = GP_NEW(double, world->brief->n_sockets);
    gp__step_row__init(&ledger->row);
    return ledger;
}

void gp_ledger_free(gp_ledger **ledger)
{
    if (!*ledger)
        return;
    free((*ledger)->rated_branches);
    free((*ledger)->branch_kw);
    free((*ledger)->devices);
    free((*ledger)->device_kw);
    free(*ledger);
    *ledger = NULL;
}

void gp_ledger_accrue(gp_ledger *ledger, double duration_s)
{
    gp_flow *flow = ledger->world->flow;
    const double share = duration_s / ledger->world->brief->clock->step_s;
    const double *vm_pu = gp_flow_vm_pu(flow);
    const size_t node_count = gp_feeder_node_count(ledger->world->feeder);
    Gp__StepRow *row = &ledger->row;

    row->v_min_pu = row->v_max_pu = vm_pu[0];
    row->v_min_node = 0;
    for (uint32_t node = 1; node < node_count; node++) {
        row->v_max_pu = gp_max(row->v_max_pu, vm_pu[node]);
        if (vm_pu[node] < row->v_min_pu) {
            row->v_min_pu = vm_pu[node];
            row->v_min_node = node;
        }
    }
    row->in_violation = row->v_min_pu < ledger->v_min_pu - VIOLATION_TOLERANCE_PU ||
                        row->v_max_pu > ledger->v_max_pu + VIOLATION_TOLERANCE_PU;
    row->violation_s += row->in_violation ? duration_s : 0;
    row->source_kw += share * gp_flow_source_kw(flow);
    row->source_kva += share * hypot(gp_flow_source_kw(flow), gp_flow_source_kvar(flow));
    for (size_t i = 0; i < ledger->rated_count; i++)
        ledger->branch_kw[i] += share * gp_flow_branch_kw(flow, (int)ledger->rated_branches[i]);
}

/* Each device pays price x + beta x^2 / 2 an hour, x being its charging or its curtailment in MW.
 */
static void add_devices(gp_ledger *ledger)
{
    const gp_world *world = ledger->world;
    const Gp__Series *prices = world->brief->prices_eur_per_mwh;
    const double step_s = world->brief->clock->step_s, from_s = world->step * step_s;
    const double hours = step_s / GP_SECONDS_PER_HOUR;
    const double eur_per_mwh = prices ? gp_series_mean(prices, from_s, world->step_end_s) : 0;

    for (size_t i = 0; i < world->occupied_count; i++) {
        const gp_outlet *outlet = &world->outlets[world->occupied[i]];
        const gp_device *device = &world->devices[outlet->device];
        double paid_kw = outlet->energy_kwh / hours;

        ledger->devices[i] = (uint32_t)outlet->device;
        ledger->device_kw[i] = paid_kw;
        if (device->spec->kind == GP__DEVICE__KIND__GENERATOR)
            paid_kw += gp_device_describe(device, from_s, world->step_end_s).max_kw;
        else
            ledger->row.delivered_kwh += outlet->energy_kwh;
        const double paid_mw = paid_kw / 1e3;
        ledger->row.cost_eur +=
            hours * paid_mw * (eur_per_mwh + ledger->beta_eur_per_mwh2 * paid_mw / 2);
    }
}

void gp_ledger_close_step(gp_ledger *ledger)
{
    const gp_world *world = ledger->world;
    Gp__StepRow *row = &ledger->row;

    row->step = world->step;
    row->j = pow(10 * gp_max(0, gp_feeder_source_pu(world->feeder) - row->v_min_pu), 6);
    add_devices(ledger);
    for (size_t i = 0; i < ledger->rated_count; i++) {
        const double limit_kw =
            gp_feeder_branch(world->feeder, (int)ledger->rated_branches[i]).limit_kw;
        row->line_loading_pct = gp_max(row->line_loading_pct,
                                       100 * fabs(ledger->branch_kw[i]) / gp_max(limit_kw, 1e-9));
    }
    if (gp_journal_is_detailed(world->journal)) {
        row->vm_pu = (double *)gp_flow_vm_pu(world->flow);
        row->n_vm_pu = gp_feeder_node_count(world->feeder);
        row->device = ledger->devices;
        row->device_kw = ledger->device_kw;
        row->n_device = row->n_device_kw = world->occupied_count;
        row->branch = ledger->rated_branches;
        row->branch_kw = ledger->branch_kw;
        row->n_branch = row->n_branch_kw = ledger->rated_count;
    }
    gp_journal_add(world->journal, &row->base);
    gp__step_row__init(row);
    memset(ledger->branch_kw, 0, ledger->rated_count * sizeof(double));
}
