/* A socket's estimate of the substation's kVA from its own meter: a regression that it trains on
 * its meter's history and the substation's. */
#ifndef GP_AIMD_ESTIMATOR_H
#define GP_AIMD_ESTIMATOR_H

#include "agents/algorithm.h"
#include "agents/shelf.h"

typedef enum {
    GP_FROM_VOLTAGE, /* least squares on the voltage, the socket's own power and the hour */
    GP_FROM_PHASOR,  /* and on the angle, which hardly moves with the source's voltage */
    GP_BY_NETWORK,   /* the paper's: a neural network on V, V^2, the angle and the hour */
} gp_estimator_kind;

gp_estimator_kind gp_aimd_estimator(const Gp__Settings *settings);
gp_estimator_kind gp_droop_estimator(const Gp__Settings *settings);
gp_history_needs gp_estimator_needs(gp_estimator_kind kind);
/* Whether it has samples, and every column that this kind needs. */
bool gp_estimator_accepts(gp_estimator_kind kind, const Gp__History *history);

typedef struct {
    double vm_pu, va_deg, drawn_kw;
    double hour; /* of the local day, with its fraction */
} gp_observation;

typedef struct {
    gp_estimator_kind kind;
    uint64_t seed;
    const Gp__History *history; /* an accepted one */
    const float *source_kva;    /* one per sample */
} gp_training_set;

typedef struct gp_estimator gp_estimator;

/* Takes the model from the shelf if it is there, and else trains it and puts it there; the two are
 * identical. The shelf and the post, which is kept alive, may be NULL. The caller frees with free.
 */
gp_estimator *gp_estimator_learn(gp_training_set training, const gp_shelf *shelf, gp_post *post,
                                 bool *was_kept);
/* What all the cars together added at the history's peak: to the substation's kVA, and to the drop
 * at this socket. */
double gp_estimator_cars_kva(const gp_estimator *estimator);
double gp_estimator_cars_pu(const gp_estimator *estimator);
/* The deviation of its errors over the history. */
double gp_estimator_error_kva(const gp_estimator *estimator);
double gp_estimator_kva(const gp_estimator *estimator, gp_observation observation);
/* The same drop from a history of the voltage alone, in which the source was steady. */
double gp_history_cars_pu(const Gp__History *history);

#endif
