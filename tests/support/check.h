/* cmocka, with the headers it needs first and the checks it lacks. */
#ifndef GP_TESTS_CHECK_H
#define GP_TESTS_CHECK_H

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define GP_TEST(name) static void name(void **state __attribute__((unused)))

/* A failure jumps out of the test; the abort, never reached, tells the static analyser so. */
#define GP_CHECK_THAT(condition, ...)                                                              \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            print_error(__VA_ARGS__);                                                              \
            print_error("\n");                                                                     \
            fail();                                                                                \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

#define GP_CHECK(condition) GP_CHECK_THAT(condition, "%s is false", #condition)

#define GP_CHECK_NEAR(actual, expected, tolerance)                                                 \
    do {                                                                                           \
        const double got_ = (actual), wanted_ = (expected);                                        \
        GP_CHECK_THAT(fabs(got_ - wanted_) <= (tolerance), "%s is %.10g, not %.10g", #actual,      \
                      got_, wanted_);                                                              \
    } while (0)

#define GP_CHECK_CONTAINS(text, part)                                                              \
    GP_CHECK_THAT(strstr((text), (part)), "\"%s\" lacks \"%s\"", (text), (part))

#endif
