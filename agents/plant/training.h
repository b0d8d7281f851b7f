/* The days before the run, as the meters logged them.
 *
 * Each is a variation on one of the run's days, with no control. Every load borrows the profile of
 * a random load, and every session the arrival, energy and rate of a random one of its kind. Each
 * loan is scaled by 0.8 to 1.2 and moved by up to an hour, so the run's own day is never among
 * them. */
#ifndef GP_PLANT_TRAINING_H
#define GP_PLANT_TRAINING_H

#include "agents/algorithm.h"

typedef struct gp_training gp_training;

/* Borrows the plant's brief and feeder. */
gp_training *gp_training_new(const Gp__Brief *brief, const gp_feeder *feeder,
                             gp_history_needs needs);
void gp_training_free(gp_training **training);

size_t gp_training_day_count(const gp_training *training);
/* Days go in order, from 0. A moment whose load the feeder cannot carry leaves no sample. */
void gp_training_simulate(gp_training *training, size_t day, gp_post *post);
size_t gp_training_sample_count(const gp_training *training);

/* These borrow the training's arrays. */
Gp__History gp_training_of_socket(const gp_training *training, size_t socket);
Gp__History gp_training_of_source(const gp_training *training);

#endif
