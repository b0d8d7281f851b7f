#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    return gp_fuzz_model(gp_draft_read_opendss, data, size);
}
