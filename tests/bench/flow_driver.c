/* Times a run of power flows, for flow.py.
 *
 *     flow_driver MODEL STEPS VOLTAGES [SCALES]
 *
 * SCALES holds a double for each step and load; without it the loads follow the model's own shapes,
 * over a day. Controls act. VOLTAGES gets a double for each step and node. Prints the seconds
 * taken, then the nodes' names. The time covers all but reading the model and writing the results.
 */
#include "common/base/file.h"
#include "common/grid/build.h"
#include "common/grid/flow.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static gp_feeder *read_feeder(const char *path)
{
    gp_faults faults = { 0 };
    gp_feeder_draft *draft = strstr(path, ".dss") ? gp_draft_read_opendss(path, &faults)
                                                  : gp_draft_read_matpower(path, &faults);
    gp_feeder *feeder = gp_draft_finish(&draft, &faults);

    for (size_t i = 0; !feeder && i < faults.line_count; i++)
        fprintf(stderr, "%s\n", faults.lines[i]);
    gp_faults_free(&faults);
    return feeder;
}

static bool run(const gp_feeder *feeder, size_t steps, const double *scales, double *vm_pu,
                gp_error *error)
{
    const size_t loads = gp_feeder_load_count(feeder), nodes = gp_feeder_node_count(feeder);
    gp_flow *flow = gp_flow_new(feeder, NULL, 0);
    double *shaped = GP_NEW(double, loads);
    bool is_solved = true;

    for (size_t step = 0; is_solved && step < steps; step++) {
        if (!scales)
            gp_feeder_loads_at(feeder, 86400.0 * (double)step / (double)steps, shaped);
        gp_flow_set_loads(flow, scales ? &scales[step * loads] : shaped);
        is_solved = gp_flow_regulate(flow, NULL, NULL, error);
        if (is_solved)
            memcpy(&vm_pu[step * nodes], gp_flow_vm_pu(flow), nodes * sizeof *vm_pu);
    }
    free(shaped);
    gp_flow_free(&flow);
    return is_solved;
}

int main(int argc, char **argv)
{
    gp_feeder *feeder = argc >= 4 ? read_feeder(argv[1]) : NULL;
    if (!feeder)
        return 2;

    const size_t steps = strtoul(argv[2], NULL, 10), nodes = gp_feeder_node_count(feeder);
    double *vm_pu = GP_NEW(double, (steps * nodes));
    gp_buffer scales = { 0 };
    gp_error error;
    bool ok = argc == 4 || gp_file_read(argv[4], GP_LARGEST_FILE_BYTES, &scales, &error);
    const double start_s = now_s();
    ok = ok && run(feeder, steps, (const double *)scales.data, vm_pu, &error);
    printf("%.6f\n", now_s() - start_s);

    for (int i = 0; i < (int)nodes; i++) {
        const gp_node node = gp_feeder_node(feeder, i);
        printf("%s.%d\n", gp_feeder_bus_name(feeder, node.bus), node.phase);
    }
    ok = ok && gp_file_write(argv[3], vm_pu, steps * nodes * sizeof *vm_pu, 0644, &error);
    if (!ok)
        fprintf(stderr, "%s\n", error.message);
    free(vm_pu);
    gp_buffer_free(&scales);
    gp_feeder_free(&feeder);
    return ok ? 0 : 1;
}
