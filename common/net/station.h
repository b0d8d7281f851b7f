/* The inside of the wire, shared by the files that make it up. Nothing else includes this. */
#ifndef GP_NET_STATION_H
#define GP_NET_STATION_H

#include "common/net/resolver.h"
#include "common/net/wire.h"

/* A ZeroMQ socket that the wire watches. */
typedef struct gp_port {
    void *socket;
    gp_station *station; /* NULL for the ZAP handler */
    int peer;            /* -1 for a ROUTER */
    bool is_listed;      /* it is on the wire's list of ports to read */
    struct gp_port *next_listed;
} gp_port;

typedef struct {
    gp_port port;
    const char *named_address; /* NULL if the hub's address is numeric */
    gp_endpoint endpoint;      /* what that name stood for when it was dialled */
    void *monitor;             /* only while finding out why the link does not come up */
    double retry_s, patience_s;
    const char *told;
} gp_dialler;

typedef struct {
    uint32_t id; /* ZeroMQ's own, which rises with each connection */
    bool is_known;
} gp_route;

struct gp_station {
    gp_wire *wire;
    size_t number;
    const Gp__Brief *brief;
    gp_post *post;
    uint8_t secret_key[GP_KEY_BYTES], public_key[GP_KEY_BYTES];

    gp_dialler *diallers; /* per hub; hubs are the first peers */
    size_t hub_count;
    gp_port router;
    gp_route *routes;  /* per peer */
    gp_names admitted; /* the spokes' public keys */
    int *admitted_peer;
    double told_refusal_s;
};

struct gp_wire {
    gp_wire_setup setup;
    void *context;
    int epoll;
    gp_port zap;
    gp_resolver *resolver; /* NULL until a name is dialled */
    gp_port *first_listed, *last_listed;
    gp_station **stations;
    size_t station_count;
    unsigned monitor_count;
};

/* wire.c */
bool gp_port_open(gp_wire *wire, gp_port *port, int type);
void gp_port_close(gp_wire *wire, gp_port *port);
void gp_port_set(const gp_port *port, int option, int value);
/* ZeroMQ signals edges only, and any use of a socket may swallow one: so after each, read it. */
void gp_port_list(gp_wire *wire, gp_port *port);
bool gp_wire_open_resolver(gp_wire *wire);

/* listen.c */
bool gp_zap_open(gp_wire *wire);
bool gp_zap_answer(gp_wire *wire);
bool gp_station_listen(gp_station *station, gp_error *error);
void gp_station_admit(gp_station *station);
bool gp_router_read(gp_station *station);
bool gp_router_send(gp_station *station, int peer, const void *bytes, size_t length);

/* dial.c */
bool gp_station_dial(gp_station *station, int peer, gp_error *error);
void gp_station_hang_up(gp_station *station, int peer);
void gp_station_tend(gp_station *station, double now_s);
bool gp_dealer_read(gp_port *port);

#endif
