/* The encoded feeder model, which the dso sends to a schedule builder. */
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    gp_error error;
    gp_fuzz_feeder(gp_feeder_decode(data, size, &error));
    return 0;
}
