#include "agents/gateway/ocpp_worker.h"

#include "common/protocol/json.h"

static const double TIMEOUT_S = 60;

json_t *gp_ocpp_call(gp_worker *worker, json_t *request, gp_post *post, gp_error *error)
{
    gp_frame frame = { .head = request };

    gp_worker_call(worker, &frame, (gp_call){ .timeout_s = TIMEOUT_S, .post = post });
    const char *failure = json_string_value(json_object_get(frame.head, "error"));
    json_t *reply = failure ? NULL : json_incref(frame.head);
    if (failure)
        gp_fail(error, GP_NOWHERE, "the gateway to real chargers cannot run: %s", failure);
    gp_frame_free(&frame);
    return reply;
}

gp_worker *gp_ocpp_start(const Gp__Brief *gateway, const char *job, gp_post *post, gp_error *error)
{
    gp_worker *worker = gp_worker_start(GP_OCPP_WORK);
    json_t *chargers = json_array();

    for (size_t i = 0; i < gateway->n_chargers; i++)
        json_array_append_new(chargers, gp_message_as_json(&gateway->chargers[i]->base));
    json_t *reply = gp_ocpp_call(worker,
                                 json_pack("{s:s,s:o,s:o,s:f}", "job", job, "gateway",
                                           gp_message_as_json(&gateway->gateway->base), "chargers",
                                           chargers, "step_s", gateway->clock->step_s),
                                 post, error);
    if (!reply)
        gp_worker_free(&worker);
    json_decref(reply);
    return worker;
}

bool gp_ocpp_try(const Gp__Brief *gateway, gp_error *error)
{
    gp_worker *worker = gp_ocpp_start(gateway, "try", NULL, error);
    const bool ok = worker;

    gp_worker_free(&worker);
    return ok;
}
