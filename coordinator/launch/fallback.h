/* The limits that sockets keep to when they hear from nobody. They are settled before the run, as
 * a connection agreement would be. */
#ifndef GP_LAUNCH_FALLBACK_H
#define GP_LAUNCH_FALLBACK_H

#include "common/scenario/scenario.h"

/* One per socket: the largest common share of their ratings that `feeder` can carry at every step,
 * all at once. Where that share is below a charger's minimum, a matching share of the chargers get
 * the minimum and the rest 0. The caller frees. */
double *gp_fallback_limits_kw(const gp_scenario *scenario, const gp_feeder *feeder);

#endif
