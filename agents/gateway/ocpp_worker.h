/* Calls to the worker that speaks OCPP. python/gridparley/gateway/service.py answers them. */
#ifndef GP_GATEWAY_OCPP_WORKER_H
#define GP_GATEWAY_OCPP_WORKER_H

#include "agents/worker.h"
#include "common/base/error.h"

/* Starts a worker on one job, for the chargers of a gateway's brief:
 *
 *     "try"     only checks that the packages are there, and that the certificate and key fit
 *     "serve"   listens for the chargers and steers them
 *     "clear"   listens for them and removes our profiles
 *     "mock"    plays the chargers
 *
 * NULL on failure. `post` is kept alive meanwhile, and may be NULL. */
gp_worker *gp_ocpp_start(const Gp__Brief *gateway, const char *job, gp_post *post, gp_error *error);
bool gp_ocpp_try(const Gp__Brief *gateway, gp_error *error);
/* Takes over the request. The caller releases the reply, which is NULL on failure. */
json_t *gp_ocpp_call(gp_worker *worker, json_t *request, gp_post *post, gp_error *error);

#endif
