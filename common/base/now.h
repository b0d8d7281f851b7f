/* The machine's clocks. Agents never call these: their time comes from their transport. */
#ifndef GP_BASE_NOW_H
#define GP_BASE_NOW_H

#include <time.h>

static inline double gp_read_clock_s(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline double gp_monotonic_s(void)
{
    return gp_read_clock_s(CLOCK_MONOTONIC);
}

static inline double gp_unix_s(void)
{
    return gp_read_clock_s(CLOCK_REALTIME);
}

#endif
