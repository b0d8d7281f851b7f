#include "algorithms/sph/norm.h"

#include "common/base/numbers.h"

#include <math.h>

/* Nearly all of a plan's time is spent in these loops. A block is four vectors of four floats, and
 * unrolled it stays in registers. */
#define UNROLLED _Pragma("GCC unroll 4")

static const double NEGLIGIBLE_LOG_WEIGHT = -25, LEAST_DROP_PU = 1e-12;

gp_smoothing gp_smoothing_new(int squarings, size_t row_count)
{
    const double exponent = (1 << squarings) + 1;
    return (gp_smoothing){ row_count, squarings, exponent,
                           (float)exp(NEGLIGIBLE_LOG_WEIGHT / exponent) };
}

static float larger(float a, float b)
{
    return a > b ? a : b;
}

static double add_lanes(const float *lanes)
{
    double sum = 0;
    for (size_t i = 0; i < GP_ROW_BLOCK; i++)
        sum += lanes[i];
    return sum;
}

/* Returns the worst drop, or 0 if none is positive. */
static float move_drops(size_t rows, const float *restrict from_pu, const float *restrict pu_per_kw,
                        float kw, float *restrict to_pu)
{
    float worst[GP_ROW_BLOCK] = { 0 };

    for (size_t block = 0; block < rows; block += GP_ROW_BLOCK) {
        UNROLLED
        for (size_t i = 0; i < GP_ROW_BLOCK; i++) {
            to_pu[block + i] = from_pu[block + i] + kw * pu_per_kw[block + i];
            worst[i] = larger(worst[i], to_pu[block + i]);
        }
    }
    for (size_t i = 1; i < GP_ROW_BLOCK; i++)
        worst[0] = larger(worst[0], worst[i]);
    return worst[0];
}

/* Returns the sum of the weights (D / worst)^M. */
static double weigh(gp_smoothing smoothing, const float *restrict drop_pu, float per_pu,
                    float *restrict lean)
{
    float sum[GP_ROW_BLOCK] = { 0 };

    for (size_t block = 0; block < smoothing.row_count; block += GP_ROW_BLOCK)
        UNROLLED
    for (size_t i = 0; i < GP_ROW_BLOCK; i++)
        lean[block + i] = larger(drop_pu[block + i] * per_pu, smoothing.least_share);
    for (int done = 0; done + 1 < smoothing.squarings; done += 2)
        for (size_t block = 0; block < smoothing.row_count; block += GP_ROW_BLOCK)
            UNROLLED
    for (size_t i = 0; i < GP_ROW_BLOCK; i++) {
        const float square = lean[block + i] * lean[block + i];
        lean[block + i] = square * square;
    }
    if (smoothing.squarings % 2)
        for (size_t block = 0; block < smoothing.row_count; block += GP_ROW_BLOCK)
            UNROLLED
    for (size_t i = 0; i < GP_ROW_BLOCK; i++)
        lean[block + i] *= lean[block + i];
    for (size_t block = 0; block < smoothing.row_count; block += GP_ROW_BLOCK)
        UNROLLED
    for (size_t i = 0; i < GP_ROW_BLOCK; i++)
        sum[i] += lean[block + i] * drop_pu[block + i];
    return add_lanes(sum) * per_pu;
}

void gp_slot_cost_shift(const gp_smoothing *smoothing, const float *drop_pu, const float *pu_per_kw,
                        double kw, gp_slot_cost *to)
{
    to->worst_pu = move_drops(smoothing->row_count, drop_pu, pu_per_kw, (float)kw, to->drop_pu);
    to->cost = 0;
    if (to->worst_pu < LEAST_DROP_PU)
        return;

    const double cube = to->worst_pu * to->worst_pu * to->worst_pu;
    to->weight_sum = weigh(*smoothing, to->drop_pu, (float)(1 / to->worst_pu), to->lean);
    to->cost = to->steps * cube * cube * pow(gp_max(to->weight_sum, 0.5), 6 / smoothing->exponent);
}

/* In S2 one factor D is taken as the worst, which it nearly is wherever the weight counts. */
void gp_slot_cost_slopes(const gp_smoothing *smoothing, const gp_slot_cost *slot,
                         const float *pu_per_kw, double *slope, double *curvature)
{
    float first[GP_ROW_BLOCK] = { 0 }, second[GP_ROW_BLOCK] = { 0 };

    *slope = *curvature = 0;
    if (slot->cost == 0)
        return;
    for (size_t block = 0; block < smoothing->row_count; block += GP_ROW_BLOCK) {
        UNROLLED
        for (size_t i = 0; i < GP_ROW_BLOCK; i++) {
            const float term = slot->lean[block + i] * pu_per_kw[block + i];
            first[i] += term;
            second[i] += term * pu_per_kw[block + i];
        }
    }
    const double m = smoothing->exponent, scale = 1 / (slot->weight_sum * slot->worst_pu);
    const double s1 = add_lanes(first) * scale;
    const double s2 = gp_max(add_lanes(second) * scale / slot->worst_pu, s1 * s1);
    *slope = 6 * slot->cost * s1;
    *curvature = 6 * slot->cost * ((m - 1) * s2 - (m - 6) * s1 * s1);
}
