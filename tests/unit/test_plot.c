#include "common/base/random.h"
#include "coordinator/report/plot/scale.h"
#include "tests/support/check.h"

#include <math.h>

enum { TRIALS = 300, MOST_SAMPLES = 2000 };

static gp_sample extremes(const gp_sample *samples, size_t count, double *most_y)
{
    gp_sample found = samples[0];

    *most_y = found.y;
    for (size_t i = 1; i < count; i++) {
        found.y = fmin(found.y, samples[i].y);
        found.low = fmin(found.low, samples[i].low);
        found.high = fmax(found.high, samples[i].high);
        *most_y = fmax(*most_y, samples[i].y);
    }
    return found;
}

GP_TEST(thinning_keeps_order_ends_and_extremes)
{
    gp_sample samples[MOST_SAMPLES] = { 0 }, kept[MOST_SAMPLES];
    gp_random random = gp_random_new(1, "thinning");

    for (size_t trial = 0; trial < TRIALS; trial++) {
        const size_t count = 1 + trial * 37 % MOST_SAMPLES, runs = 1 + trial % 50;
        double most, most_kept;
        for (size_t i = 0; i < count; i++)
            samples[i] =
                (gp_sample){ (double)i, gp_random_uniform(&random, 0, 1),
                             gp_random_uniform(&random, 0, 1), gp_random_uniform(&random, 0, 1) };
        const size_t kept_count = gp_thin(samples, count, runs, kept);
        const gp_sample all = extremes(samples, count, &most);
        const gp_sample thin = extremes(kept, kept_count, &most_kept);

        GP_CHECK(kept_count <= 4 * runs + 2);
        GP_CHECK(all.y == thin.y && all.low == thin.low && all.high == thin.high);
        GP_CHECK(most == most_kept);
        GP_CHECK(kept[0].x == 0 && kept[kept_count - 1].x == samples[count - 1].x);
        for (size_t i = 1; i < kept_count; i++)
            GP_CHECK(kept[i].x > kept[i - 1].x);
    }
}

GP_TEST(any_range_has_distinct_labels_inside_it)
{
    gp_random random = gp_random_new(1, "ticks");
    gp_ticks ticks;

    for (size_t trial = 0; trial < TRIALS; trial++) {
        const double least = pow(10, 24 * gp_random_uniform(&random, 0, 1) - 12);
        const double share = trial % 5 ? pow(10, 8 * gp_random_uniform(&random, 0, 1) - 4) : 0;
        gp_scale scale = { { .is_log = trial % 2 }, least, least * (1 + share), 0, 220 };

        gp_scale_pad(&scale, 0.06);
        gp_scale_ticks(&scale, 30, &ticks);
        GP_CHECK(ticks.count >= 2);
        for (size_t i = 0; i < ticks.count; i++) {
            GP_CHECK(fabs(gp_scale_place(&scale, ticks.at[i].value) - 110) < 110.01);
            if (i > 0)
                assert_string_not_equal(ticks.at[i].label, ticks.at[i - 1].label);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(thinning_keeps_order_ends_and_extremes),
        cmocka_unit_test(any_range_has_distinct_labels_inside_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
