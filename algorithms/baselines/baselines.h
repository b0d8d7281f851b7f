/* Earliest deadline first and least laxity first, within the feeder's limits: docs/baselines.md. */
#ifndef GP_BASELINES_BASELINES_H
#define GP_BASELINES_BASELINES_H

#include "agents/algorithm.h"

extern const gp_algorithm gp_edf, gp_llf;

#endif
