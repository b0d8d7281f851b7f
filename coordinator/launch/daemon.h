/* The event loop of one process: it runs the agents of one bundle over ZeroMQ. */
#ifndef GP_LAUNCH_DAEMON_H
#define GP_LAUNCH_DAEMON_H

#include "agents/agent.h"
#include "coordinator/launch/bundle.h"

typedef struct gp_daemon gp_daemon;

typedef struct {
    gp_host host;        /* but for its control, which the bundle gives */
    bool explains_links; /* through host.warn, when they do not come up */
    void (*pulse)(void); /* called about once a second for as long as it is well; may be NULL */
} gp_daemon_setup;

/* Borrows the bundle. NULL on failure. */
gp_daemon *gp_daemon_new(gp_bundle *bundle, gp_daemon_setup setup, gp_error *error);
void gp_daemon_free(gp_daemon **daemon);

/* Deals with what is due, waiting for it for a second at most. False once all have finished. */
bool gp_daemon_turn(gp_daemon *daemon);
/* Has every agent leave in good order; go on turning. */
void gp_daemon_stop(gp_daemon *daemon, const char *failure);
/* Why the run did not complete; NULL if it did. */
const char *gp_daemon_failure(const gp_daemon *daemon);

/* Whether the plant has told every agent that the run is over. */
bool gp_daemon_is_dismissed(const gp_daemon *daemon);

/* Whether the plant has been heard at all, and whether the agents left because it went silent. */
bool gp_daemon_has_heard_plant(const gp_daemon *daemon);
bool gp_daemon_has_lost_plant(const gp_daemon *daemon);

/* From now on a turn also ends while `fd` can be read. */
bool gp_daemon_wake_on(gp_daemon *daemon, int fd);
/* For the launcher's bundle: tells the plant that its kills and freezes have been carried out. */
void gp_daemon_confirm_disturbance(gp_daemon *daemon);

/* How many descriptors a process needs for these agents. */
size_t gp_descriptors_needed(Gp__Brief *const *briefs, size_t count);

#endif
