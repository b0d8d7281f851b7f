/* Four neighbouring slots in one vector. Single precision is far finer than the linear model is
 * true, and every operation here gives the same bits on every processor. */
#ifndef GP_SPH_LANES_H
#define GP_SPH_LANES_H

#include <stddef.h>
#include <stdint.h>

enum { GP_LANES = 4 };
typedef float gp_lanes __attribute__((vector_size(GP_LANES * sizeof(float)), aligned(4)));
typedef int32_t gp_lane_bits __attribute__((vector_size(GP_LANES * sizeof(int32_t))));

/* The vectors that hold this many slots. */
static inline size_t gp_lanes_for(size_t slot_count)
{
    return (slot_count + GP_LANES - 1) / GP_LANES;
}

static inline gp_lanes gp_lanes_of(float value)
{
    return (gp_lanes){ value, value, value, value };
}

static inline gp_lanes gp_lanes_where(gp_lane_bits is_kept, gp_lanes values)
{
    return (gp_lanes)(is_kept & (gp_lane_bits)values);
}

static inline gp_lanes gp_lanes_choose(gp_lane_bits is_first, gp_lanes first, gp_lanes second)
{
    return (gp_lanes)((is_first & (gp_lane_bits)first) | (~is_first & (gp_lane_bits)second));
}

static inline gp_lanes gp_lanes_max(gp_lanes a, gp_lanes b)
{
    return gp_lanes_choose(a > b, a, b);
}

static inline gp_lanes gp_lanes_min(gp_lanes a, gp_lanes b)
{
    return gp_lanes_choose(a < b, a, b);
}

static inline float gp_lanes_sum(gp_lanes values)
{
    return (values[0] + values[1]) + (values[2] + values[3]);
}

/* 2^x to 0.3 %, for x from -100 to 0: the whole part goes into the exponent's bits. */
static inline gp_lanes gp_lanes_exp2(gp_lanes x)
{
    const gp_lanes biased = x + 127;
    const gp_lane_bits whole = __builtin_convertvector(biased, gp_lane_bits);
    const gp_lanes rest = biased - __builtin_convertvector(whole, gp_lanes);

    return (gp_lanes)(whole << 23) * (1 + rest * (2.0F / 3 + rest * (1.0F / 3)));
}

#endif
