#include "coordinator/launch/survey.h"

#include "common/base/now.h"
#include "common/base/numbers.h"
#include "common/base/protobuf.h"
#include "common/net/wire.h"
#include "coordinator/launch/signals.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

static const double TEND_S = 0.2;

struct gp_survey {
    const Gp__Brief *brief;
    gp_wire *wire;
    gp_post *post;
    const Gp__Status **answers;
    size_t answer_count;
    gp_arena scratch, kept;
};

static void ask(void *context, int peer, bool restarted)
{
    const gp_survey *survey = context;
    const Gp__Query query = GP__QUERY__INIT;
    (void)restarted;
    gp_post_send(survey->post, peer, 0, &query.base);
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    gp_survey *survey = context;
    gp_buffer bytes = { 0 };

    if (envelope->body_case != GP__ENVELOPE__BODY_STATUS || survey->answers[peer])
        return GP_STALE;
    gp_pack(&envelope->status->base, &bytes);
    survey->answers[peer] =
        gp_unpack(&gp__status__descriptor, bytes.data, bytes.length, &survey->kept);
    survey->answer_count += survey->answers[peer] != NULL;
    gp_buffer_free(&bytes);
    return GP_ACCEPTED;
}

static void settle(void *context)
{
    (void)context;
}

gp_survey *gp_survey_new(const gp_bundle *bundle,
                         void (*tell)(const char *agent, const char *what, const char *detail),
                         gp_error *error)
{
    static const gp_recipient recipient = { receive, ask, settle };
    const Gp__Brief *brief = bundle->contents->agents[0];
    if (brief->role != GP__ROLE__ROLE_OPERATOR) {
        gp_fail(error, (gp_place){ bundle->directory, 0 },
                "this is the bundle of %s; give the operator's", brief->name);
        return NULL;
    }

    gp_survey *survey = GP_NEW(gp_survey, 1);
    const gp_wire_setup wire_setup = { .secret_keys = &bundle->secret_keys,
                                       .public_keys = &bundle->public_keys,
                                       .addresses = &bundle->addresses,
                                       .agent_count = 1 + brief->n_peers / 4,
                                       .tell = tell };
    gp_raise_file_limit();
    survey->brief = brief;
    survey->answers = GP_NEW(const Gp__Status *, brief->n_peers);
    survey->wire = sodium_init() >= 0 ? gp_wire_new(&wire_setup, error) : NULL;

    gp_station *station = survey->wire ? gp_wire_attach(survey->wire, brief, error) : NULL;
    if (!station) {
        gp_survey_free(&survey);
        return NULL;
    }
    survey->post = gp_post_new(&(gp_post_setup){ .brief = brief,
                                                 .transport = &gp_wire_transport,
                                                 .transport_context = station,
                                                 .recipient = &recipient,
                                                 .agent = survey,
                                                 .scratch = &survey->scratch,
                                                 .boot = 1 + randombytes_uniform(UINT32_MAX) });
    gp_station_serve(station, survey->post);
    return survey;
}

void gp_survey_free(gp_survey **survey)
{
    gp_survey *self = *survey;
    if (!self)
        return;
    gp_wire_free(&self->wire);
    gp_post_free(&self->post);
    gp_arena_free(&self->scratch);
    gp_arena_free(&self->kept);
    free(self->answers);
    free(self);
    *survey = NULL;
}

bool gp_survey_ask(gp_survey *survey, double patience_s, bool returns_early)
{
    const size_t hub_count = survey->brief->n_peers;
    const double until_s = gp_monotonic_s() + patience_s;

    gp_arena_reset(&survey->kept);
    memset(survey->answers, 0, hub_count * sizeof *survey->answers);
    survey->answer_count = 0;
    for (int peer = 0; peer < (int)hub_count; peer++)
        if (gp_post_is_joined(survey->post, peer))
            ask(survey, peer, false);
    while (gp_monotonic_s() < until_s && !gp_stop_requests() &&
           !(returns_early && survey->answer_count == hub_count)) {
        gp_wire_poll(survey->wire, gp_min(until_s, gp_monotonic_s() + TEND_S));
        gp_post_wake(survey->post);
        gp_wire_tend(survey->wire);
    }
    return survey->answer_count == hub_count;
}

const Gp__Status *gp_survey_answer(const gp_survey *survey, size_t peer)
{
    return survey->answers[peer];
}
