#include "common/base/random.h"

#include <math.h>

static const uint64_t GOLDEN_GAMMA = 0x9e3779b97f4a7c15U;

static uint64_t scramble(uint64_t bits)
{
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
    return bits ^ (bits >> 31);
}

uint64_t gp_hash_mix(uint64_t hash, uint64_t value)
{
    return scramble(scramble(hash + GOLDEN_GAMMA) + value);
}

uint64_t gp_hash_text(uint64_t hash, const char *text)
{
    uint64_t letters = 0xcbf29ce484222325U; /* FNV-1a */
    for (; *text; text++)
        letters = (letters ^ (unsigned char)*text) * 0x100000001b3U;
    return gp_hash_mix(hash, letters);
}

gp_random gp_random_new(uint64_t seed, const char *purpose)
{
    return (gp_random){ gp_hash_text(seed, purpose) };
}

uint64_t gp_random_bits(gp_random *random)
{
    random->state += GOLDEN_GAMMA;
    return scramble(random->state);
}

double gp_random_uniform(gp_random *random, double low, double high)
{
    return low + (high - low) * (double)(gp_random_bits(random) >> 11) * 0x1p-53;
}

size_t gp_random_index(gp_random *random, size_t count)
{
    return (size_t)(gp_random_bits(random) % count);
}

double gp_random_normal(gp_random *random, double mean, double deviation)
{
    const double radius = sqrt(-2 * log(1 - gp_random_uniform(random, 0, 1)));
    return mean + deviation * radius * cos(gp_random_uniform(random, 0, 2 * M_PI));
}
