#include "common/protocol/catalogue.h"

#include "common/base/memory.h"
#include "common/protocol/settings.h"

#include <stdlib.h>
#include <string.h>

#define PLANT GP_FOR(PLANT)
#define DSO GP_FOR(DSO)
#define MICROGRID GP_FOR(MICROGRID)
#define AGGREGATOR GP_FOR(AGGREGATOR)
#define SOCKET GP_FOR(SOCKET)
#define RECORDER GP_FOR(RECORDER)
#define OPERATOR GP_FOR(OPERATOR)
#define GATEWAY GP_FOR(GATEWAY)
#define CONTROLLERS (DSO | MICROGRID | AGGREGATOR)
#define ANYONE GP_FOR_ALL

#define KIND(TYPE, body, plane, senders, receivers)                                                \
    [GP__ENVELOPE__BODY_##TYPE] = { &gp__##body##__descriptor, plane, senders, receivers }

static const gp_message_kind KINDS[GP_TYPE_LIMIT] = {
    KIND(READING, reading, GP_PLANT_PLANE, PLANT, SOCKET),
    KIND(ACTUATION, actuation, GP_PLANT_PLANE, SOCKET, PLANT),
    KIND(TICK, tick, GP_PLANT_PLANE, PLANT, CONTROLLERS),
    KIND(DONE, done, GP_PLANT_PLANE, CONTROLLERS, PLANT),
    KIND(NOTICE, notice, GP_PLANT_PLANE, PLANT, SOCKET),
    KIND(FREQUENCY_READING, frequency_reading, GP_PLANT_PLANE, PLANT, SOCKET),
    KIND(SHEDDING, shedding, GP_PLANT_PLANE, SOCKET, PLANT),
    KIND(METERED, metered, GP_PLANT_PLANE, GATEWAY, PLANT),
    KIND(DRIVE, drive, GP_PLANT_PLANE, PLANT, GATEWAY),

    KIND(NEED, need, GP_CONTROL_PLANE, SOCKET, MICROGRID),
    KIND(LIMIT, limit, GP_CONTROL_PLANE, MICROGRID, SOCKET),
    KIND(DEMAND, demand, GP_CONTROL_PLANE, MICROGRID, DSO),
    KIND(OFFER, offer, GP_CONTROL_PLANE, DSO, MICROGRID),
    KIND(PAPER_OFFER, paper_offer, GP_CONTROL_PLANE, DSO, MICROGRID),
    KIND(COUNTER, counter, GP_CONTROL_PLANE, MICROGRID, DSO),
    KIND(GRANT, grant, GP_CONTROL_PLANE, DSO, MICROGRID),

    KIND(REPORT, report, GP_CONTROL_PLANE, SOCKET, AGGREGATOR),
    KIND(RECALL, recall, GP_CONTROL_PLANE, AGGREGATOR, SOCKET),
    KIND(SCHEDULE, schedule, GP_CONTROL_PLANE, AGGREGATOR, SOCKET),
    KIND(SCHEDULE_ACK, schedule_ack, GP_CONTROL_PLANE, SOCKET, AGGREGATOR),
    KIND(MODEL_REQUEST, model_request, GP_CONTROL_PLANE, AGGREGATOR, DSO),
    KIND(FEEDER_MODEL, feeder_model, GP_CONTROL_PLANE, DSO, AGGREGATOR),
    KIND(FEEDER_STATE, feeder_state, GP_CONTROL_PLANE, DSO, AGGREGATOR),

    KIND(PRICES, prices, GP_CONTROL_PLANE, DSO, AGGREGATOR),
    KIND(BID, bid, GP_CONTROL_PLANE, AGGREGATOR, DSO),
    KIND(CLOSE, close, GP_CONTROL_PLANE, DSO, AGGREGATOR),
    KIND(CLOSED, closed, GP_CONTROL_PLANE, AGGREGATOR, DSO),
    KIND(MARKET_CALL, market_call, GP_CONTROL_PLANE, AGGREGATOR, DSO),
    KIND(FLEXIBILITY_REQUEST, flexibility_request, GP_CONTROL_PLANE, DSO, AGGREGATOR),
    KIND(FLEXIBILITY, flexibility, GP_CONTROL_PLANE, AGGREGATOR, DSO),
    KIND(REDISPATCH, redispatch, GP_CONTROL_PLANE, DSO, AGGREGATOR),
    KIND(REDISPATCHED, redispatched, GP_CONTROL_PLANE, AGGREGATOR, DSO),

    KIND(HISTORY, history, GP_PLANT_PLANE, PLANT, DSO | SOCKET),
    KIND(LEARNED, learned, GP_PLANT_PLANE, DSO | SOCKET, PLANT),
    KIND(HISTORY_REQUEST, history_request, GP_CONTROL_PLANE, SOCKET | MICROGRID, MICROGRID | DSO),
    KIND(SUBSTATION_HISTORY, substation_history, GP_CONTROL_PLANE, DSO | MICROGRID,
         MICROGRID | SOCKET),
    KIND(LISTEN, listen, GP_CONTROL_PLANE, SOCKET, MICROGRID),
    KIND(CONGESTION, congestion, GP_CONTROL_PLANE, DSO | MICROGRID, MICROGRID | SOCKET),

    KIND(CUSTOM, custom, GP_CONTROL_PLANE, CONTROLLERS | SOCKET, CONTROLLERS | SOCKET),
    KIND(FINISHED, finished, GP_LINK_PLANE, CONTROLLERS | SOCKET, CONTROLLERS | SOCKET),
    KIND(INCIDENT, incident, GP_LINK_PLANE, SOCKET, PLANT),

    KIND(REFUSAL, refusal, GP_LINK_PLANE, ANYONE, ANYONE),
    KIND(WELCOME, welcome, GP_LINK_PLANE, PLANT | CONTROLLERS | RECORDER, ANYONE),
    KIND(HELLO, hello, GP_LINK_PLANE, ANYONE, PLANT | CONTROLLERS | RECORDER),
    KIND(PING, ping, GP_LINK_PLANE, ANYONE, ANYONE),
    KIND(PONG, pong, GP_LINK_PLANE, ANYONE, ANYONE),
    KIND(RECEIPT, receipt, GP_LINK_PLANE, CONTROLLERS | SOCKET, CONTROLLERS | SOCKET),
    KIND(READY, ready, GP_LINK_PLANE, ANYONE, PLANT),
    KIND(STOP, stop, GP_LINK_PLANE, PLANT, ANYONE),
    KIND(BYE, bye, GP_LINK_PLANE, ANYONE, PLANT | RECORDER),
    KIND(QUERY, query, GP_UNLOGGED, OPERATOR, PLANT | CONTROLLERS),
    KIND(STATUS, status, GP_UNLOGGED, PLANT | CONTROLLERS, OPERATOR),
    KIND(PROGRESS, progress, GP_UNLOGGED, PLANT, OPERATOR),
    KIND(DISTURB, disturb, GP_UNLOGGED, PLANT, OPERATOR),
    KIND(DISTURBED, disturbed, GP_UNLOGGED, OPERATOR, PLANT),
    KIND(BATCH, batch, GP_UNLOGGED, PLANT | CONTROLLERS | GATEWAY, RECORDER),
    KIND(STORED, stored, GP_UNLOGGED, RECORDER, PLANT | CONTROLLERS | GATEWAY),
};

const gp_message_kind *gp_message_kind_of(uint32_t type)
{
    return type < GP_TYPE_LIMIT && KINDS[type].body ? &KINDS[type] : NULL;
}

uint32_t gp_message_type_of(const ProtobufCMessage *body)
{
    for (uint32_t type = GP__ENVELOPE__BODY_READING; type < GP_TYPE_LIMIT; type++)
        if (KINDS[type].body == body->descriptor)
            return type;
    abort(); /* a body that is missing from KINDS */
}

static bool is_plane(uint32_t type)
{
    return type >= GP_CONTROL_PLANE && type <= GP_LINK_PLANE;
}

const char *gp_message_type_name(uint32_t type)
{
    if (gp_message_kind_of(type))
        return protobuf_c_message_descriptor_get_field(&gp__envelope__descriptor, type)->name;
    return is_plane(type) ? "unknown" : NULL;
}

gp_plane gp_message_plane(uint32_t type)
{
    if (is_plane(type))
        return (gp_plane)type;
    if (type >= GP_FIRST_CUSTOM_TYPE)
        return GP_CONTROL_PLANE;
    return type < GP_TYPE_LIMIT ? KINDS[type].plane : GP_UNLOGGED;
}

uint32_t gp_custom_type_of(const Gp__Settings *settings, const Gp__Custom *custom)
{
    uint32_t type = GP_FIRST_CUSTOM_TYPE;

    for (size_t s = 0; s < settings->n_scripts; s++) {
        const Gp__Script *script = settings->scripts[s];
        for (size_t m = 0; m < script->n_messages; m++, type++)
            if (script->layer == custom->layer && strcmp(script->messages[m], custom->name) == 0)
                return type < GP_FIRST_CUSTOM_TYPE + GP_MOST_CUSTOM_TYPES ? type : 0;
    }
    return 0;
}

const char *gp_custom_type_name(const Gp__Settings *settings, uint32_t type)
{
    size_t rest = (size_t)type - GP_FIRST_CUSTOM_TYPE;

    for (size_t s = 0; type >= GP_FIRST_CUSTOM_TYPE && s < settings->n_scripts; s++) {
        if (rest < settings->scripts[s]->n_messages)
            return settings->scripts[s]->messages[rest];
        rest -= settings->scripts[s]->n_messages;
    }
    return NULL;
}

const char *gp_plane_name(gp_plane plane)
{
    static const char *const names[] = { "none", "control", "plant", "link" };
    return names[plane];
}

const char *gp_role_name(Gp__Role role)
{
    static const char *const names[] = { "none",      "plant",      "dso",
                                         "microgrid", "aggregator", "socket",
                                         "recorder",  "operator",   "gateway" };
    return (size_t)role < GP_COUNT(names) ? names[role] : names[0];
}
