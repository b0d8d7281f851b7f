/* The dso serves the substation's history, and each microgrid fetches it once for its sockets. The
 * two differ only in where they get it. Neither waits: a socket that gets no answer asks again. */
#include "agents/hub.h"
#include "algorithms/aimd/aimd.h"

#include <stdlib.h>

typedef struct {
    gp_hub *hub;
    int dso; /* -1 in the dso */
    Gp__SubstationHistory history;
    bool *is_waiting; /* per peer */
    bool has_asked;
    uint32_t asked_step;
} part;

static void *create(gp_hub *hub, gp_error *error)
{
    part *self = GP_NEW(part, 1);

    (void)error;
    self->hub = hub;
    self->dso = gp_brief_hub(hub->brief, GP__ROLE__ROLE_DSO);
    self->is_waiting = GP_NEW(bool, hub->brief->n_peers);
    gp__substation_history__init(&self->history);
    return self;
}

static void destroy(void *context)
{
    part *self = context;

    free(self->history.source_kva);
    free(self->is_waiting);
    free(self);
}

static void tick(void *context, const Gp__Tick *phase)
{
    (void)phase;
    gp_hub_done(((part *)context)->hub);
}

static void serve(part *self, int peer)
{
    self->is_waiting[peer] = false;
    gp_post_reply(self->hub->post, peer, 0, &self->history.base);
}

static gp_verdict take(part *self, const float *source_kva, size_t count)
{
    if (count == 0)
        return GP_REFUSED;
    free(self->history.source_kva);
    self->history.source_kva = gp_copy(source_kva, count, sizeof *source_kva);
    self->history.n_source_kva = count;
    for (int peer = 0; peer < (int)self->hub->brief->n_peers; peer++)
        if (self->is_waiting[peer])
            serve(self, peer);
    return GP_ACCEPTED;
}

static gp_verdict on_request(part *self, int peer, uint32_t step)
{
    const Gp__HistoryRequest request = GP__HISTORY_REQUEST__INIT;

    if (self->history.n_source_kva > 0) {
        serve(self, peer);
        return GP_ACCEPTED;
    }
    self->is_waiting[peer] = true;
    if (self->dso >= 0 && (!self->has_asked || step != self->asked_step)) {
        self->has_asked = true;
        self->asked_step = step;
        gp_post_send_in_step(self->hub->post, self->dso, step, 0, &request.base);
    }
    return GP_ACCEPTED;
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    part *self = context;
    const Gp__Learned learned = GP__LEARNED__INIT;

    switch (envelope->body_case) {
    case GP__ENVELOPE__BODY_HISTORY_REQUEST:
        return on_request(self, peer, envelope->step);
    case GP__ENVELOPE__BODY_HISTORY:
        gp_post_reply(self->hub->post, peer, 0, &learned.base);
        return take(self, envelope->history->source_kva, envelope->history->n_source_kva);
    case GP__ENVELOPE__BODY_SUBSTATION_HISTORY:
        return take(self, envelope->substation_history->source_kva,
                    envelope->substation_history->n_source_kva);
    default:
        return GP_REFUSED;
    }
}

const gp_hub_part gp_download_part = {
    .create = create, .destroy = destroy, .tick = tick, .receive = receive
};
