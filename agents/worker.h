/* A *worker* is the Python process (python/gridparley/worker.py) that runs one script's parts for
 * all the agents of this process, or the gateway's side of OCPP. It is driven by calls over a
 * socket pair, so a part is still a state machine: an event goes in, and what it sends and decides
 * comes out.
 *
 * A frame is two 32-bit lengths in the machine's byte order, a JSON object, and raw bytes, which
 * are most often doubles. */
#ifndef GP_AGENTS_WORKER_H
#define GP_AGENTS_WORKER_H

#include "common/net/post.h"

#include <jansson.h>

typedef struct gp_worker gp_worker;

typedef struct {
    json_t *head;
    gp_buffer bytes;
} gp_frame;

void gp_frame_add(gp_frame *frame, const double *values, size_t count);
void gp_frame_free(gp_frame *frame);

typedef struct {
    double timeout_s;
    gp_post *post; /* kept alive during the call; may be NULL */
    /* Replaces a frame with the key "ask" by its answer. May be NULL. */
    void (*answer)(void *context, gp_frame *frame);
    void *context;
} gp_call;

typedef enum { GP_SCRIPT_WORK, GP_PLAN_WORK, GP_OCPP_WORK } gp_work;

/* Never NULL: one that could not start fails its calls. For a plan, $GRIDPARLEY_WORKER_FD may name
 * an open connection to use in place of a child, as the Gymnasium environment does. For OCPP,
 * $GRIDPARLEY_OCPP_FD does, so that tests can put chargers on a virtual clock. */
gp_worker *gp_worker_start(gp_work work);
void gp_worker_free(gp_worker **worker);
/* Replaces the frame by the worker's reply. If the worker has ended or is stuck, that has only the
 * key "error", now and in every later call. */
void gp_worker_call(gp_worker *worker, gp_frame *frame, gp_call call);

#endif
