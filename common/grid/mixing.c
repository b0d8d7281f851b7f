#include "common/grid/mixing.h"

#include "common/base/numbers.h"

#include <string.h>

/* The weights are fitted to a sample of the voltages, since slow errors span the whole feeder. */
enum { DEPTH = 5, KEPT = DEPTH + 1, SAMPLES = 96 };
/* It starts if a sweep leaves a share of the error between these. With less it would not pay. With
 * more the feeder is near collapse, where a leap could land on the unstable solution. */
static const double LEAST_RATE = 0.2, MOST_RATE = 0.8;
/* A residual that is this nearly a combination of newer ones is left out. */
static const double DEPENDENT_SHARE = 1e-10;

struct gp_mixing {
    gp_arena *arena;
    size_t state_count, sample_count;
    int sample[SAMPLES];
    double pu_per_kv[SAMPLES];

    enum { WATCHING, MIXING, GIVEN_UP } phase;
    double least_change;
    size_t count; /* of results so far; result n is at n % KEPT */
    gp_phasor *results[KEPT];
    double input[2 * SAMPLES], residuals[KEPT][2 * SAMPLES];
};

gp_mixing *gp_mixing_new(const gp_linear_network *network, gp_arena *arena)
{
    gp_mixing *mixing = GP_ARENA_NEW(arena, gp_mixing, 1);
    const size_t count = mixing->state_count = (size_t)network->state_count;

    mixing->arena = arena;
    for (size_t i = 1; i < count && mixing->sample_count < SAMPLES; i += 1 + count / SAMPLES) {
        mixing->pu_per_kv[mixing->sample_count] = sqrt(network->weight[i]);
        mixing->sample[mixing->sample_count++] = (int)i;
    }
    return mixing;
}

void gp_mixing_begin(gp_mixing *mixing)
{
    mixing->phase = WATCHING;
    mixing->least_change = INFINITY;
    mixing->count = 0;
}

static void take_sample(const gp_mixing *mixing, const gp_phasor *found, double *pu)
{
    for (size_t i = 0; i < mixing->sample_count; i++) {
        pu[2 * i] = creal(found[mixing->sample[i]]) * mixing->pu_per_kv[i];
        pu[2 * i + 1] = cimag(found[mixing->sample[i]]) * mixing->pu_per_kv[i];
    }
}

static size_t place_of(const gp_mixing *mixing, size_t age)
{
    return (mixing->count - 1 - age) % KEPT;
}

/* Least squares by Gram-Schmidt: the share of the way to go to each older result. Returns how many
 * of those it uses. */
static size_t fit(const gp_mixing *mixing, double *shares)
{
    const size_t n = 2 * mixing->sample_count;
    const double *newest = mixing->residuals[place_of(mixing, 0)];
    double q[DEPTH][2 * SAMPLES], r[DEPTH][DEPTH], squares[DEPTH];
    size_t used = 0;

    for (; used < DEPTH && used + 1 < mixing->count; used++) {
        for (size_t i = 0; i < n; i++)
            q[used][i] = newest[i] - mixing->residuals[place_of(mixing, used + 1)][i];
        const double whole = gp_dot(q[used], q[used], n);
        for (size_t j = 0; j < used; j++) {
            r[j][used] = gp_dot(q[j], q[used], n) / squares[j];
            for (size_t i = 0; i < n; i++)
                q[used][i] -= r[j][used] * q[j][i];
        }
        squares[used] = gp_dot(q[used], q[used], n);
        if (!(squares[used] > DEPENDENT_SHARE * whole))
            break;
        shares[used] = gp_dot(q[used], newest, n) / squares[used];
    }
    for (size_t j = used; j-- > 0;)
        for (size_t later = j + 1; later < used; later++)
            shares[j] -= r[j][later] * shares[later];
    return used;
}

static void mix(gp_mixing *mixing, gp_phasor *restrict found)
{
    const size_t at = mixing->count++ % KEPT;
    double shares[DEPTH] = { 0 };
    const gp_phasor *older[DEPTH];

    take_sample(mixing, found, mixing->residuals[at]);
    for (size_t i = 0; i < 2 * mixing->sample_count; i++)
        mixing->residuals[at][i] -= mixing->input[i];
    if (!mixing->results[at])
        mixing->results[at] = GP_ARENA_NEW(mixing->arena, gp_phasor, mixing->state_count);
    memcpy(mixing->results[at], found, mixing->state_count * sizeof *found);

    const size_t used = fit(mixing, shares);
    const double own_share = 1 - gp_sum(shares, used);
    for (size_t j = 0; j < DEPTH; j++)
        older[j] = mixing->results[j < used ? place_of(mixing, j + 1) : at];
    for (size_t i = 0; used > 0 && i < mixing->state_count; i++) {
        gp_phasor sum = own_share * found[i];
#pragma GCC unroll 5
        for (size_t j = 0; j < DEPTH; j++)
            sum += shares[j] * older[j][i];
        found[i] = sum;
    }
}

void gp_mixing_improve(gp_mixing *mixing, gp_phasor *found, double change)
{
    const double rate = sqrt(change / mixing->least_change);

    if (mixing->phase == WATCHING && rate > LEAST_RATE && rate < MOST_RATE)
        mixing->phase = MIXING;
    else if (mixing->phase == MIXING && !(rate < 2))
        mixing->phase = GIVEN_UP;
    mixing->least_change = mixing->phase == MIXING ? gp_min(change, mixing->least_change) : change;
    if (mixing->phase == MIXING)
        mix(mixing, found);
    take_sample(mixing, found, mixing->input);
}
