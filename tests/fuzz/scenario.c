/* A scenario and its tables: the input is the files scenario.yaml, a, b, c..., between form feeds.
 */
#include "common/scenario/scenario.h"
#include "tests/fuzz/fuzz.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const names[] = { "scenario.yaml", "a", "b", "c", "d", "e", "f", "g", "h" };
    gp_memory_file files[GP_COUNT(names)];
    gp_scenario_options options = { .files = files };
    gp_faults faults = { 0 };

    for (const uint8_t *end = data + size; data < end && options.file_count < GP_COUNT(names);) {
        const uint8_t *cut = memchr(data, '\f', (size_t)(end - data));
        files[options.file_count] =
            (gp_memory_file){ names[options.file_count], data, (size_t)((cut ? cut : end) - data) };
        options.file_count++;
        data = cut ? cut + 1 : end;
    }
    gp_scenario *scenario = size ? gp_scenario_load(names[0], &options, &faults) : NULL;
    gp_scenario_free(&scenario);
    gp_faults_free(&faults);
    return 0;
}
