/* Seeded random numbers that are the same on every machine (the SplitMix64 generator). */
#ifndef GP_BASE_RANDOM_H
#define GP_BASE_RANDOM_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint64_t state;
} gp_random;

/* A stream of its own for each purpose, so that one user's draws never shift another's. */
gp_random gp_random_new(uint64_t seed, const char *purpose);
uint64_t gp_random_bits(gp_random *random);
/* In [low, high). */
double gp_random_uniform(gp_random *random, double low, double high);
/* In [0, count); count is positive. */
size_t gp_random_index(gp_random *random, size_t count);
double gp_random_normal(gp_random *random, double mean, double deviation);

/* Hashes for tables and seeds, not for secrets. */
uint64_t gp_hash_mix(uint64_t hash, uint64_t value);
uint64_t gp_hash_text(uint64_t hash, const char *text);

#endif
