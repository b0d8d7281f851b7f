/* The transport between processes: ZeroMQ with CURVE and ZAP. A process has one wire, and each of
 * its agents a station on it, with a ROUTER for its spokes and a DEALER for each hub. */
#ifndef GP_NET_WIRE_H
#define GP_NET_WIRE_H

#include "common/net/keys.h"
#include "common/net/post.h"

typedef struct gp_wire gp_wire;
typedef struct gp_station gp_station;

typedef struct {
    /* An agent's own address is where it listens: HOST:PORT, or fd:N for a socket that it was
     * handed. The wire borrows all three. */
    const gp_agent_list *secret_keys, *public_keys, *addresses;
    size_t agent_count;
    /* Says why a link does not come up. May be NULL. */
    void (*tell)(const char *agent, const char *what, const char *detail);
    void (*pulse)(void *context); /* see gp_transport; may be NULL */
    /* A station may have had messages. Stations count from 0 as they are attached. May be NULL. */
    void (*stirred)(void *context, size_t station);
    void *context;
} gp_wire_setup;

/* Its context is a station. */
extern const gp_transport gp_wire_transport;

gp_wire *gp_wire_new(const gp_wire_setup *setup, gp_error *error);
/* Gives messages that are still queued a moment to leave. */
void gp_wire_free(gp_wire **wire);

/* Listens and dials for one agent. The wire owns the result; NULL on failure. */
gp_station *gp_wire_attach(gp_wire *wire, const Gp__Brief *brief, gp_error *error);
/* Where the station's messages go; NULL discards them. */
void gp_station_serve(gp_station *station, gp_post *post);

/* Delivers what has come, waiting until `until_s` on the monotonic clock if nothing has. A signal
 * ends the wait. */
void gp_wire_poll(gp_wire *wire, double until_s);
/* Call about once a second: dials again where a link has not come up, and says why. */
void gp_wire_tend(gp_wire *wire);
/* The list of public keys has changed. A key that is gone stops counting at once. */
void gp_wire_rekey(gp_wire *wire);

#endif
