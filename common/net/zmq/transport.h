/* The transport between processes: ZeroMQ, encrypted with CURVE and authenticated with ZAP
 * (ZeroMQ's authentication protocol). A process has one gp_zmq_transport. Each of its agents has
 * a gp_zmq_agent in it, and each hub a ROUTER socket. The spokes share one DEALER socket for each
 * process in which they have hubs. */
#ifndef GP_ZMQ_TRANSPORT_H
#define GP_ZMQ_TRANSPORT_H

#include "common/net/post.h"
#include "common/net/zmq/keys.h"

typedef struct gp_zmq_transport gp_zmq_transport;
typedef struct gp_zmq_agent gp_zmq_agent;

typedef struct {
    /* An agent's own address is where it listens: HOST:PORT, or fd:N for a socket that it was
     * handed. The transport borrows all three. */
    const gp_agent_list *secret_keys, *public_keys, *addresses;
    size_t agent_count;
    /* Says why a link does not come up. May be NULL. */
    void (*warn)(const char *agent, const char *what, const char *detail);
    /* Says that a hub has turned a peer away. May be NULL. */
    void (*warn_of_strangers)(const char *agent, const char *what, const char *detail);
    void (*pulse)(void *context); /* see gp_transport; may be NULL */
    /* An agent may have had messages. Agents count from 0 as they are attached. May be NULL. */
    void (*on_activity)(void *context, size_t agent);
    void *context;
} gp_zmq_setup;

/* Its context is an agent. */
extern const gp_transport gp_zmq_callbacks;

gp_zmq_transport *gp_zmq_new(const gp_zmq_setup *setup, gp_error *error);
/* Gives messages that are still queued a moment to leave. */
void gp_zmq_free(gp_zmq_transport **transport);

/* Listens and dials for one agent. Attach all before the first poll, in rising order of number. The
 * transport owns the result; NULL on failure. */
gp_zmq_agent *gp_zmq_attach(gp_zmq_transport *transport, const Gp__Brief *brief, gp_error *error);
/* Where the agent's messages go; NULL discards them. */
void gp_zmq_agent_serve(gp_zmq_agent *agent, gp_post *post);

/* Sends what has been batched and delivers what has come, waiting until `until_s` on the monotonic
 * clock if nothing has. A signal ends the wait. */
void gp_zmq_poll(gp_zmq_transport *transport, double until_s);
/* From now on the wait also ends while `fd` can be read. */
bool gp_zmq_wake_on(gp_zmq_transport *transport, int fd);
/* Call about once a second: dials again where a link has not come up, and says why. */
void gp_zmq_maintain(gp_zmq_transport *transport);
/* The list of public keys has changed. A key that is gone stops counting at once. */
void gp_zmq_rekey(gp_zmq_transport *transport);

#endif
