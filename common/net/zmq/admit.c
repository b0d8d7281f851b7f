/* Whom a hub admits: the spokes whose public keys it lists, for as long as it lists them. */
#include "common/net/zmq/internal.h"

#include "common/base/now.h"
#include "common/base/words.h"

#include <stdlib.h>
#include <string.h>

enum {
    ZAP_VERSION,
    ZAP_REQUEST,
    ZAP_DOMAIN,
    ZAP_ADDRESS,
    ZAP_IDENTITY,
    ZAP_MECHANISM,
    ZAP_KEY,
    ZAP_FRAMES
};
static const double REFUSAL_REPORT_INTERVAL_S = 10;

bool gp_zap_open(gp_zmq_transport *transport)
{
    return transport->zap.socket ||
           (gp_port_open(transport, &transport->zap, ZMQ_REP) &&
            zmq_bind(transport->zap.socket, "inproc://zeromq.zap.01") == 0);
}

static void tell_refusal(gp_zmq_agent *agent, const char *address, const char *key)
{
    const double now_s = gp_monotonic_s();
    if (!agent->transport->setup.warn_of_strangers ||
        now_s < agent->warned_refusal_s + REFUSAL_REPORT_INTERVAL_S)
        return;

    char *detail =
        gp_format("%s, from %s; if it belongs here, list it in public.keys", key, address);
    agent->warned_refusal_s = now_s;
    agent->transport->setup.warn_of_strangers(agent->brief->name, "refused the unknown key",
                                              detail);
    free(detail);
}

void gp_zmq_agent_report_excess(gp_zmq_agent *agent, double now_s)
{
    if (!agent->guard || !agent->transport->setup.warn_of_strangers ||
        now_s < agent->warned_excess_s + REFUSAL_REPORT_INTERVAL_S)
        return;

    const gp_guard_report report = gp_guard_take_report(agent->guard);
    if (report.count == 0)
        return;
    char *detail = gp_format("%s that sent too much before showing a key, the latest from %s",
                             GP_COUNTED(report.count, "connection"), report.address);
    agent->warned_excess_s = now_s;
    agent->transport->setup.warn_of_strangers(agent->brief->name, "closed", detail);
    free(detail);
}

bool gp_zap_answer(gp_zmq_transport *transport)
{
    char frames[ZAP_FRAMES][64] = { 0 };
    size_t lengths[ZAP_FRAMES] = { 0 }, count = 0;
    zmq_msg_t frame;

    zmq_msg_init(&frame);
    for (bool more = true; more && gp_frame_receive(transport->zap.socket, &frame) >= 0; count++) {
        more = zmq_msg_more(&frame);
        if (count < ZAP_FRAMES && zmq_msg_size(&frame) < sizeof frames[0]) {
            lengths[count] = zmq_msg_size(&frame);
            memcpy(frames[count], zmq_msg_data(&frame), lengths[count]);
        }
    }
    zmq_msg_close(&frame);
    if (count == 0)
        return false;

    const size_t number = strtoul(frames[ZAP_DOMAIN], NULL, 10);
    const gp_key_text key = gp_key_format((const uint8_t *)frames[ZAP_KEY]);
    bool admitted = false;
    if (number < transport->agent_count && strcmp(frames[ZAP_MECHANISM], "CURVE") == 0 &&
        lengths[ZAP_KEY] == GP_KEY_BYTES) {
        admitted = gp_names_find(&transport->agents[number]->admitted, key.text) >= 0;
        if (!admitted)
            tell_refusal(transport->agents[number], frames[ZAP_ADDRESS], key.text);
    }
    gp_frame_send(transport->zap.socket, "1.0", 3, ZMQ_SNDMORE);
    gp_frame_send(transport->zap.socket, frames[ZAP_REQUEST], lengths[ZAP_REQUEST], ZMQ_SNDMORE);
    gp_frame_send(transport->zap.socket, admitted ? "200" : "400", 3, ZMQ_SNDMORE);
    gp_frame_send(transport->zap.socket, "", 0, ZMQ_SNDMORE);
    gp_frame_send(transport->zap.socket, key.text, admitted ? strlen(key.text) : 0, ZMQ_SNDMORE);
    gp_frame_send(transport->zap.socket, "", 0, 0);
    return true;
}

void gp_route_set(gp_route *route, bool is_known, uint32_t id, gp_outbox *outbox)
{
    if (route->outbox)
        route->outbox->route_count--;
    if (outbox)
        outbox->route_count++;
    route->is_known = is_known;
    route->id = id;
    route->outbox = outbox;
}

void gp_zmq_agent_admit(gp_zmq_agent *agent)
{
    const Gp__Brief *brief = agent->brief;
    bool *is_admitted = GP_NEW(bool, brief->n_peers);
    gp_names before = agent->admitted;
    int *peer_before = agent->admitted_peer;

    agent->admitted = (gp_names){ 0 };
    agent->admitted_peer = GP_NEW(int, brief->n_peers);
    for (size_t peer = agent->hub_count; peer < brief->n_peers; peer++) {
        const char *key =
            gp_agent_list_find(agent->transport->setup.public_keys, brief->peers[peer]->name);
        if (!key)
            continue;
        const int was = gp_names_find(&before, key);
        agent->admitted_peer[gp_names_add(&agent->admitted, key)] = (int)peer;
        is_admitted[peer] = was >= 0 && peer_before[was] == (int)peer;
    }
    /* Nothing more goes to a connection whose key has been withdrawn. */
    for (size_t peer = 0; peer < brief->n_peers; peer++)
        if (!is_admitted[peer])
            gp_route_set(&agent->routes[peer], false, 0, NULL);
    gp_names_free(&before);
    free(peer_before);
    free(is_admitted);
}
