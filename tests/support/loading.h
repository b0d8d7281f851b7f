/* Scenarios written out in a test and loaded from memory. */
#ifndef GP_TESTS_LOADING_H
#define GP_TESTS_LOADING_H

#include "common/scenario/scenario.h"
#include "tests/support/check.h"

/* A file with text is part of the scenario, as KEY.csv. By default the feeder is a, b, c in line.
 */
typedef struct {
    const char *yaml; /* added to the scenario file, from line GP_FIRST_OWN_LINE on */
    const char *lines, *loads, *profiles, *prices, *sessions, *fleets, *generators, *appliances;
    const char *set[6];
} gp_test_case;

enum { GP_FIRST_OWN_LINE = 10 };

typedef struct {
    gp_scenario *scenario;
    char *report; /* the faults, one on each line */
    size_t error_count, warning_count;
} gp_loaded;

gp_loaded gp_test_load(gp_test_case files);
/* The same, but any error fails the test. */
gp_loaded gp_test_load_sound(gp_test_case files);
void gp_loaded_free(gp_loaded *loaded);
/* Checks that loading fails with exactly one error, and that the report holds `message`. */
void gp_test_refuses(gp_test_case files, const char *message);

#define GP_LOAD(...) gp_test_load((gp_test_case){ __VA_ARGS__ })
#define GP_LOAD_SOUND(...) gp_test_load_sound((gp_test_case){ __VA_ARGS__ })
#define GP_CHECK_REFUSED(message, ...) gp_test_refuses((gp_test_case){ __VA_ARGS__ }, (message))

#endif
