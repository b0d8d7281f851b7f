/* What the libFuzzer targets share. `make fuzz` builds and runs them. */
#ifndef GP_FUZZ_H
#define GP_FUZZ_H

#include "common/base/file.h"
#include "common/grid/build.h"
#include "common/grid/flow.h"

#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Whatever feeder gets past its reader must be safe to solve. Frees it. */
static inline void gp_fuzz_feeder(gp_feeder *feeder)
{
    gp_error error;
    gp_flow *flow = feeder ? gp_flow_new(feeder, NULL, 0) : NULL;

    if (flow && gp_flow_regulate(flow, NULL, NULL, &error))
        gp_flow_vm_pu(flow);
    gp_flow_free(&flow);
    gp_feeder_free(&feeder);
}

/* For the readers that take a path. The fuzzer runs in a directory of its own. */
static inline int gp_fuzz_model(gp_feeder_draft *(*read)(const char *, gp_faults *),
                                const uint8_t *data, size_t size)
{
    gp_faults faults = { 0 };
    gp_error error;

    if (!gp_file_write("model", data, size, 0600, &error))
        abort();
    gp_feeder_draft *draft = read("model", &faults);
    gp_fuzz_feeder(gp_draft_finish(&draft, &faults));
    gp_faults_free(&faults);
    return 0;
}

#endif
