/* The state of the ZeroMQ transport. Only the files in this folder include this. */
#ifndef GP_ZMQ_INTERNAL_H
#define GP_ZMQ_INTERNAL_H

#include "common/net/zmq/guard.h"
#include "common/net/zmq/resolver.h"
#include "common/net/zmq/transport.h"
#include "proto/multiplex.pb-c.h"

#include <zmq.h>

enum { GP_PROOF_BYTES = 16 };

typedef struct gp_zmq_connection gp_zmq_connection;

/* A ZeroMQ socket that the transport watches. With neither owner it is the ZAP handler. */
typedef struct gp_port {
    void *socket;
    gp_zmq_agent *hub;             /* for a ROUTER */
    gp_zmq_connection *connection; /* for a DEALER */
    bool is_listed;                /* it is on the transport's list of ports to read */
    struct gp_port *next_listed;
} gp_port;

/* What is waiting to leave as one frame on a shared connection. */
typedef struct gp_outbox {
    gp_port *port;
    uint32_t route_id;  /* on a ROUTER */
    size_t route_count; /* likewise: the routes that lead here */
    uint32_t *spoke, *hub, *envelope_bytes;
    size_t count, capacity;
    gp_buffer envelopes, proofs;
    bool is_listed, is_gone;
    struct gp_outbox *next_listed;
} gp_outbox;

/* The spoke's end of a link. */
typedef struct {
    gp_zmq_agent *agent;
    int peer;
    gp_zmq_connection *connection;
    bool is_multiplexed;               /* its hub has accepted it on that connection */
    uint8_t hub_proof[GP_PROOF_BYTES]; /* that it expects */
    double awaited_until_s;            /* that proof; 0 once it has come */
} gp_spoke_link;

/* The public keys with which a connection's handshake was made. */
typedef struct {
    uint8_t spoke[GP_KEY_BYTES], hub[GP_KEY_BYTES];
} gp_handshake_keys;

/* A connection to a hub's process. It is opened with the keys and address of one of its links. */
struct gp_zmq_connection {
    gp_port port;
    uint32_t process; /* by which further links find it; 0 if none may */
    gp_spoke_link **links, *opener;
    size_t link_count, dial_count;
    gp_handshake_keys keys;
    gp_outbox outbox;
    bool is_multiplexed; /* the hub has offered to share it */

    const char *named_address; /* NULL if the hub's address is numeric */
    gp_endpoint endpoint;      /* what that name stood for when it was dialled */
    void *monitor;             /* only while finding out why it does not come up */
    double retry_s, patience_s;
    const char *told;
};

/* The hub's end of a link. */
typedef struct {
    gp_outbox *outbox; /* NULL unless the link is multiplexed */
    uint32_t id;       /* ZeroMQ's own, which rises with each connection */
    bool is_known;
    uint16_t false_proofs; /* lately, on connections that this spoke's key opened */
} gp_route;

struct gp_zmq_agent {
    gp_zmq_transport *transport;
    size_t number;
    const Gp__Brief *brief;
    gp_post *post;
    uint8_t secret_key[GP_KEY_BYTES];

    gp_spoke_link *links; /* per hub; hubs are the first peers */
    size_t hub_count;
    gp_port router;
    uint8_t public_key[GP_KEY_BYTES]; /* only a hub's is set */
    gp_route *routes;                 /* per peer */
    gp_names admitted;                /* the spokes' public keys */
    int *admitted_peer;
    gp_guard *guard;
    double warned_refusal_s, warned_excess_s, false_proof_s;
};

struct gp_zmq_transport {
    gp_zmq_setup setup;
    void *context;
    int epoll;
    gp_port zap;
    gp_resolver *resolver; /* NULL until a name is dialled */
    gp_port *first_listed, *last_listed;
    gp_zmq_agent **agents;
    size_t agent_count;
    gp_zmq_connection **connections;
    size_t connection_count;
    gp_outbox **hub_outboxes, *listed_outboxes;
    size_t hub_outbox_count;
    gp_arena scratch;
    gp_buffer frame;
    size_t delivered; /* messages from the port that is being read */
    unsigned monitor_count;
};

/* port.c */
bool gp_port_open(gp_zmq_transport *transport, gp_port *port, int type);
void gp_port_close(gp_zmq_transport *transport, gp_port *port);
void gp_port_set(const gp_port *port, int option, int value);
/* ZeroMQ signals edges only, and any use of a socket may swallow one: so after each, read it. */
void gp_port_list(gp_zmq_transport *transport, gp_port *port);
bool gp_zmq_open_resolver(gp_zmq_transport *transport);
int gp_frame_receive(void *socket, zmq_msg_t *frame);
bool gp_frame_send(void *socket, const void *bytes, size_t length, int flags);
/* One message. `route_id` counts only on a ROUTER, where errno tells a peer that is gone. */
bool gp_port_send(gp_zmq_transport *transport, gp_port *port, uint32_t route_id, const void *bytes,
                  size_t length);
/* False if the peer chose its own id. */
bool gp_route_id_parse(zmq_msg_t *frame, uint32_t *id);
/* The agent of this process with that number in the run; NULL if there is none. */
gp_zmq_agent *gp_zmq_find_agent(const gp_zmq_transport *transport, uint32_t number);
void gp_zmq_deliver(gp_zmq_agent *agent, int peer, const void *bytes, size_t length);

/* multiplex.c */
typedef struct {
    uint8_t spoke[GP_PROOF_BYTES], hub[GP_PROOF_BYTES];
} gp_link_proofs;

/* What both ends of a link can compute, and nobody else. False if the peer has no usable key. */
bool gp_link_proofs_make(const gp_zmq_agent *agent, int peer, const gp_handshake_keys *keys,
                         gp_link_proofs *proofs);
bool gp_link_proof_matches(const Gp__LinkProof *shown, const uint8_t expected[GP_PROOF_BYTES]);
/* In the transport's scratch memory; NULL if the frame is no sound Multiplex. */
const Gp__Multiplex *gp_multiplex_unpack(gp_zmq_transport *transport, zmq_msg_t *frame);
void gp_outbox_add(gp_zmq_transport *transport, gp_outbox *outbox, uint32_t spoke, uint32_t hub,
                   const void *bytes, size_t length);
/* `proof` is NULL for a refusal. */
void gp_outbox_add_proof(gp_zmq_transport *transport, gp_outbox *outbox, uint32_t spoke,
                         uint32_t hub, const uint8_t *proof);
void gp_outbox_send(gp_zmq_transport *transport, gp_outbox *outbox);
void gp_outboxes_send(gp_zmq_transport *transport);
void gp_outbox_free(gp_outbox *outbox);

/* admit.c */
bool gp_zap_open(gp_zmq_transport *transport);
bool gp_zap_answer(gp_zmq_transport *transport);
void gp_zmq_agent_admit(gp_zmq_agent *agent);
void gp_zmq_agent_report_excess(gp_zmq_agent *agent, double now_s);
void gp_route_set(gp_route *route, bool is_known, uint32_t id, gp_outbox *outbox);

/* listen.c */
bool gp_zmq_agent_listen(gp_zmq_agent *agent, gp_error *error);
bool gp_router_read(gp_zmq_agent *agent);
bool gp_router_send(gp_zmq_agent *agent, int peer, const void *bytes, size_t length);

/* hub_links.c */
/* A frame that came to `listener` on the connection `id`, which its peer `opener` opened; that
 * is -1 if its key has been withdrawn since. */
void gp_hub_links_receive(gp_zmq_agent *listener, int opener, uint32_t id,
                          const Gp__Multiplex *frame);
/* Frees the outboxes that no route leads to, and forgives false proofs in time. */
void gp_hub_links_maintain(gp_zmq_transport *transport, double now_s);

/* dial.c */
/* A connection for this one link, not yet dialled. */
gp_zmq_connection *gp_connection_new(gp_spoke_link *link);
bool gp_link_is_listed(const gp_spoke_link *link, gp_error *error);
bool gp_connection_dial(gp_zmq_connection *connection, gp_error *error);
void gp_connection_hang_up(gp_zmq_connection *connection);
bool gp_connection_is_up(const gp_zmq_connection *connection);
/* Returns whether the connection is up, and it is time to look at each of its links. */
bool gp_connection_maintain(gp_zmq_connection *connection, double now_s);

/* spoke_links.c */
bool gp_spoke_link_open(gp_spoke_link *link, gp_error *error);
bool gp_spoke_link_send(gp_spoke_link *link, const void *bytes, size_t length);
void gp_spoke_link_redial(gp_spoke_link *link);
void gp_spoke_links_maintain(gp_zmq_transport *transport, double now_s);
bool gp_dealer_read(gp_zmq_connection *connection);

#endif
