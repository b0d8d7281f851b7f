/* The interface of a charging scheme. A scheme has a *part* for each role that it gives work to.
 * Parts are state machines without I/O: they get messages and timer events, and act only through
 * their agent's post (messages) and journal (the log). docs/algorithms.md shows how to add a
 * scheme. */
#ifndef GP_AGENTS_ALGORITHM_H
#define GP_AGENTS_ALGORITHM_H

#include "common/net/wait.h"
#include "common/scenario/scenario.h"

typedef struct gp_hub gp_hub;       /* agents/hub.h */
typedef struct gp_socket gp_socket; /* agents/socket/socket.h */

/* A scheme's part for the dso, a microgrid or an aggregator. `joined` may be NULL. */
typedef struct {
    /* NULL on failure. */
    void *(*create)(gp_hub *hub, gp_error *error);
    void (*destroy)(void *part);
    /* A plan's part gets the PLAN ticks, a regulator's the ACT ticks. It must call gp_hub_done
     * once for each, now or later, unless the next tick comes first. */
    void (*tick)(void *part, const Gp__Tick *tick);
    /* Gets every control message that no other part took. A spoke's may come before the tick of
     * its step. */
    gp_verdict (*receive)(void *part, int peer, const Gp__Envelope *envelope);
    void (*joined)(void *part, int peer, bool restarted);
} gp_hub_part;

/* A scheme's part for a socket. All but the first three may be NULL. */
typedef struct {
    void *(*create)(gp_socket *socket);
    void (*destroy)(void *part);
    /* A plan's part must call gp_socket_plan before it returns. A regulator's calls
     * gp_socket_limit or gp_socket_fall_back, now or later. */
    void (*read)(void *part, const Gp__Reading *reading);
    gp_verdict (*receive)(void *part, int peer, const Gp__Envelope *envelope);
    void (*joined)(void *part, int peer, bool restarted);
} gp_socket_part;

/* What sockets want of the training days that the plant simulates before step 0. */
typedef struct {
    bool voltage; /* without it, there are no training days */
    bool angle;   /* in Readings too */
    bool own_power, hour;
    bool substation;         /* the dso gets the source's kVA */
    bool ramps_up;           /* more vehicles take part each day, to show every loading */
    double source_spread_pu; /* the source's voltage wanders by up to this, either way */
    bool minute;             /* of the day, for each sample */
} gp_history_needs;

typedef struct gp_algorithm {
    const char *name; /* the value of control.plan or control.regulate */
    enum { GP_PLAN, GP_REGULATOR } layer;
    const gp_setting_spec *settings;
    /* A role runs only if some chosen algorithm has a part for it. */
    const gp_hub_part *dso, *microgrid, *aggregator;
    const gp_socket_part *socket;

    bool reads_idle_sockets; /* its sockets want a Reading even with nothing to charge */
    bool has_one_aggregator; /* the dso's own, which serves all sockets */
    bool is_local;           /* it limits at once from the meter, so it can be a fallback */
    /* Whether the plan is told of devices before they arrive. May be NULL. */
    bool (*looks_ahead)(const Gp__Settings *settings);
    /* For a regulator that learns. May be NULL. */
    gp_history_needs (*history)(const Gp__Settings *settings);
    /* Reports why it cannot run on the scenario. May be NULL. */
    void (*check)(const gp_scenario *scenario, gp_faults *faults);
    /* Sets those of its defaults that depend on the scenario, before `check`. May be NULL. */
    void (*adapt_defaults)(gp_scenario *scenario);
    /* Frees a scheme that was made for one run, as a script's is. May be NULL. */
    void (*release)(const struct gp_algorithm *algorithm);
} gp_algorithm;

/* The layers of one run; NULL where there is none. */
enum { GP_PLAN_LAYER, GP_REGULATOR_LAYER, GP_FALLBACK_LAYER, GP_LAYER_COUNT };
typedef struct {
    const gp_algorithm *layers[GP_LAYER_COUNT];
} gp_control;

#endif
