/* An agent is one participant in a run: a role (plant, dso, microgrid, aggregator, socket,
 * gateway, recorder or operator) together with its post, which holds its links to other agents. The
 * *host* is the process that it runs in: a daemon over ZeroMQ, or the in-process runner. */
#ifndef GP_AGENTS_AGENT_H
#define GP_AGENTS_AGENT_H

#include "agents/algorithm.h"
#include "agents/shelf.h"
#include "common/net/shipper.h"

#define GP_LAUNCHER_NAME "operator/launcher"

/* Callbacks into the launcher, which carries out kills and freezes and shows progress. */
typedef struct {
    void (*disturb)(void *context, const Gp__Disturb *orders);
    void (*progress)(void *context, const Gp__Progress *progress);
    void *context;
    bool confirms_later; /* `disturb` only begins the work, and the host tells the plant of its end
                          */
} gp_supervisor;

/* What the hosting process provides. */
typedef struct {
    gp_control control;
    const char *state_directory; /* for spools and new databases; may be NULL */
    const char *database;        /* one that the launcher made; NULL to have the recorder make it */
    bool is_repeatable; /* the run depends on its seed alone, so its log can be made anew */
    const gp_supervisor *supervisor;
    const gp_shelf *shelf; /* may be NULL */
    /* Tells whoever runs the process something that cannot go into the log. May be NULL. */
    void (*warn)(const char *agent, const char *what, const char *detail);
} gp_host;

typedef struct gp_agent gp_agent;

/* The hooks after `receive` may be NULL. */
typedef struct {
    void *(*create)(gp_agent *agent, gp_error *error);
    void (*destroy)(void *self);
    gp_verdict (*receive)(void *self, int peer, const Gp__Envelope *envelope);
    void (*joined)(void *self, int peer, bool restarted);
    void (*settle)(void *self);
    /* In place of gp_agent_leave, when the agent is told to stop. */
    void (*stop)(void *self, const char *failure);
    /* In place of Bye and gp_agent_finish, once the log is delivered. */
    void (*left)(void *self);
} gp_role;

struct gp_agent {
    const Gp__Brief *brief;
    const gp_host *host;
    gp_post *post;
    gp_journal *journal; /* NULL, like the shipper, in a role that keeps no log */
    gp_shipper *shipper;
    int plant; /* the peer; -1 in the plant itself */

    enum { GP_RUNNING, GP_LEAVING_RUN, GP_LEFT_RUN, GP_FINISHED } state;
    char *failure;     /* why the run did not complete; NULL if it did, or is going on */
    bool is_dismissed; /* the plant has told it that the run is over */
    const gp_role *role;
    void *self;
    gp_wait *leaving;
};

/* `link` holds the brief, transport, scratch and boot; the rest is filled in here. Borrows them
 * and the host. NULL on failure. */
gp_agent *gp_agent_new(const gp_role *role, gp_post_setup link, const gp_host *host,
                       gp_error *error);
void gp_agent_free(gp_agent **agent);

/* Ends the agent's part in the run in good order, within seconds. */
void gp_agent_stop(gp_agent *agent, const char *failure);
/* Stops the agent if the plant has been silent for too long. */
void gp_agent_watch_plant(gp_agent *agent);

/* For roles: deliver the log, then finish. `failure` is NULL if the run is complete. */
void gp_agent_leave(gp_agent *agent, const char *failure);
void gp_agent_finish(gp_agent *agent, const char *failure);

extern const gp_role gp_plant_role, gp_hub_role, gp_socket_role, gp_recorder_role, gp_launcher_role,
    gp_gateway_role;

#endif
