/* Answers what a script asks of the feeder model (python/gridparley/model.py). */
#ifndef GP_PYTHON_MODEL_QUERIES_H
#define GP_PYTHON_MODEL_QUERIES_H

#include "agents/dso/model.h"
#include "agents/worker.h"

typedef struct {
    gp_post *post;
    gp_model *model; /* the dso's; borrowed, and NULL in a role that has none */
    bool is_current; /* it has observed or forecast the present step */
    gp_model *truth; /* the plant's own feeder, for a plan with hindsight; else NULL */
} gp_model_access;

/* A gp_call's `answer`; the context is a gp_model_access. */
void gp_answer_model_query(void *context, gp_frame *frame);

#endif
