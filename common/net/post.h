/* A *post* holds all of one agent's links, and is the layer between the agent and the network.
 *
 * It numbers, checks, impairs, retries and logs messages, sends heartbeats, and runs deadlines
 * (wait.h). It does no I/O: a transport below it carries the bytes, over ZeroMQ or within the
 * process. The agent above it sees each valid message at most once. A *peer* is the agent at the
 * other end of a link, and is known by its index in the brief's `peers`. On each link the *hub*
 * listens and the *spoke* connects. */
#ifndef GP_NET_POST_H
#define GP_NET_POST_H

#include "common/net/journal.h"
#include "common/protocol/catalogue.h"
#include "proto/bundle.pb-c.h"

typedef struct gp_post gp_post;

/* An agent's verdict on a message, for the log. GP_REFUSED is also the answer to a type that it
 * never expects.
 */
typedef enum { GP_ACCEPTED, GP_STALE, GP_REFUSED } gp_verdict;

typedef struct {
    double (*now_s)(void *context);  /* monotonic, or virtual */
    double (*wall_s)(void *context); /* Unix time, for the log */
    /* False if the peer cannot be reached. Must not call back into any post. */
    bool (*send)(void *context, int peer, const void *bytes, size_t length);
    /* The hub has gone silent: connect to it afresh. */
    void (*redial)(void *context, int peer);
    /* Called during a long computation, to feed a watchdog. May be NULL. */
    void (*pulse)(void *context);
    /* Also called then, to send what has been gathered into a batch. May be NULL. */
    void (*flush)(void *context);
} gp_transport;

typedef struct {
    /* The envelope is valid only during the call. */
    gp_verdict (*receive)(void *agent, int peer, const Gp__Envelope *envelope);
    /* The link is up, or up again. A peer that restarted has forgotten everything. */
    void (*joined)(void *agent, int peer, bool restarted);
    /* Called after each message or timer has been dealt with and logged. */
    void (*settle)(void *agent);
} gp_recipient;

typedef struct {
    const Gp__Brief *brief;
    const gp_transport *transport;
    void *transport_context;
    const gp_recipient *recipient;
    void *agent;
    gp_journal *journal; /* NULL unless it logs its spokes' links */
    gp_arena *scratch;   /* for unpacking; posts that share a thread may share it */
    uint32_t boot;       /* not 0 */
} gp_post_setup;

/* Borrows everything in `setup`. */
gp_post *gp_post_new(const gp_post_setup *setup);
void gp_post_free(gp_post **post);

/* ---- For the transport ---- */

/* An empty message says that a spoke has connected. */
void gp_post_deliver(gp_post *post, int peer, const void *bytes, size_t length);
/* When gp_post_wake is next needed. It may move earlier after any call into the agent. */
double gp_post_wake_s(const gp_post *post);
void gp_post_wake(gp_post *post);
bool gp_post_is_joined(const gp_post *post, int peer);
/* 0 for a peer that has never been heard. */
double gp_post_silence_s(const gp_post *post, int peer);

/* ---- For the agent ---- */

/* Sends a body in the present step; `round` is 0 outside negotiations. */
void gp_post_send(gp_post *post, int peer, uint32_t round, const ProtobufCMessage *body);
/* The same, as the answer to the peer's latest message, so that its hub can time the round trip. */
void gp_post_reply(gp_post *post, int peer, uint32_t round, const ProtobufCMessage *body);
/* For a message that belongs to another step than the agent's own, as a relayed one may. */
void gp_post_send_in_step(gp_post *post, int peer, uint32_t step, uint32_t round,
                          const ProtobufCMessage *body);
/* Sends a body of an unlogged type that is already encoded as a field of Envelope. */
bool gp_post_send_encoded(gp_post *post, int peer, const void *field, size_t length);

/* Frees the copy of the last message, which is then not repeated after a reconnection. */
void gp_post_forget_last(gp_post *post, int peer);

/* For `receive` to return: GP_REFUSED, with a reason for the log and the sender. Borrows the text,
 * which is best a literal. */
gp_verdict gp_post_refuse(gp_post *post, const char *reason);

/* Call every few milliseconds during a long computation, so that nobody gives the agent up. */
void gp_post_keep_alive(gp_post *post);
double gp_post_now_s(const gp_post *post);
uint32_t gp_post_step(const gp_post *post);
void gp_post_set_step(gp_post *post, uint32_t step);
/* 0 until the plant has been heard. */
uint32_t gp_post_run(const gp_post *post);
/* Tells apart runs that started in the same second. 0 until the plant has been heard. */
uint32_t gp_post_plant_boot(const gp_post *post);
/* For the plant, which names the run after the present time. */
void gp_post_start_run(gp_post *post);

/* The agent's hub of that role, or its spoke with that number; -1 if it has none. */
int gp_brief_hub(const Gp__Brief *brief, Gp__Role role);
int gp_brief_spoke(const Gp__Brief *brief, uint32_t number);
bool gp_brief_is_spoke(const Gp__Brief *brief, size_t peer, Gp__Role role);

#endif
