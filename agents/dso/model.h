/* The dso's model of its feeder: a power flow, a forecast of the base load, and the limits to hold.
 * Telemetry corrects the model, so that it shows what the meters do. */
#ifndef GP_DSO_MODEL_H
#define GP_DSO_MODEL_H

#include "common/grid/limits.h"
#include "common/net/post.h"
#include "proto/bundle.pb-c.h"
#include "proto/plant.pb-c.h"

typedef struct {
    const Gp__Brief *brief;
    gp_feeder *feeder; /* this and the flow are replaced when the model is corrected */
    gp_flow *flow;
    gp_limit *limits;
    size_t limit_count;
    double *room; /* per limit, after a solve: how far inside it the feeder would be */

    double *reserve; /* per limit: the room to leave for the errors of an estimate */

    double *kvar_per_kw; /* per point: the chargers' */
    double *point_kw, *point_kvar;
    double *unsteered_kw;        /* per point, as in Telemetry; NULL until some is reported */
    double *error_pu, error_kva; /* what the meters showed less what the model did */
    gp_feeder *given_feeder;
    double impedance_factor;
    uint32_t line_revision; /* of the estimate whose lines it has */
    uint32_t revision;      /* counts the corrections that replaced the feeder and the flow */

    /* Per load, in this step and in the next. They hold once `knows_loads` is set. */
    double *load_scale, *next_load_scale;
    bool knows_loads;
    /* Per load: the share by which the latest estimate exceeded the forecast. NULL with none. */
    double *load_error, estimated_s, now_s;
    gp_flow *trial_flow; /* for predicting taps; NULL until then */
    double *trial_kw, *trial_kvar;
    struct gp_radial *radial; /* see gp_model_radial */
    gp_post *post;            /* if set, it is kept alive during long computations */
} gp_model;

/* Borrows the dso's brief. NULL on failure. */
gp_model *gp_model_new(const Gp__Brief *brief, gp_error *error);
void gp_model_free(gp_model **model);

/* The forecast multiplier of each base load at a time. The nearer that is, the more of the latest
 * estimate's correction it has. */
void gp_model_loads_at(const gp_model *model, double time_s, double *load_scale);
/* Per point: the mean power that the generators are forecast to have available. */
void gp_model_generation(const gp_model *model, double from_s, double to_s, double *generated_kw);
/* Whether any of the feeder's own loads may generate. */
bool gp_model_has_base_generation(const gp_model *model);
/* Begins a step with the forecast base load. gp_model_observe may then correct it. */
void gp_model_forecast(gp_model *model, uint32_t step);
/* In place of telemetry: moves the taps as the step's opening state will, with this power. */
void gp_model_follow_taps(gp_model *model, const double *drawn_kw, const double *generated_kw);

/* Takes the base load and taps, and corrects the model until it shows what the meters do: first by
 * one factor on all impedances, then by an offset for what is left. False if the sizes are wrong.
 */
bool gp_model_observe(gp_model *model, const Gp__Telemetry *telemetry);
/* Adopts what an estimate has learnt of the lines, if that is new. */
void gp_model_take_lines(gp_model *model, const Gp__Estimate *estimate);
/* Solves for this power at each point and fills `room`. False if the flow does not converge. */
bool gp_model_solve(gp_model *model, const double *drawn_kw, const double *generated_kw);
/* How exactly a coarse model solves: finely, for a result that is to hold, or for a forecast. */
typedef enum { GP_FINELY, GP_ROUGHLY, GP_VERY_ROUGHLY } gp_exactness;

/* Whoever lowers it puts it back to GP_FINELY. */
void gp_model_set_exactness(gp_model *model, gp_exactness exactness);
/* gp_limit_usage at the present solution; in a coarse model only to about 1 %. */
void gp_model_usage(gp_model *model, const gp_limit *limit, const double *kvar_per_kw,
                    double *per_kw);
/* Fills `room`, one per limit, from any flow of the model's feeder. */
void gp_model_find_room(const gp_model *model, gp_flow *flow, double *room);
/* Solves a second flow at the present taps, with these loads, and with `factor` times what the
 * points drew in the last gp_model_solve. NULL if it does not converge. */
gp_flow *gp_model_trial(gp_model *model, const double *load_scale, double factor);
/* Lets that flow's taps move. */
bool gp_model_settle_trial(gp_model *model);
/* Fills `room` from that flow, which must be solved. */
void gp_model_find_trial_room(gp_model *model, double *room);

/* Whether the feeder is large and nearly radial, but has phases or transformers. Exact gradients
 * then cost too much, and schemes take their constraints from the radial model. */
bool gp_model_is_coarse(const gp_model *model);
/* Made at the first call. The model owns it, and replaces it along with the feeder. */
const struct gp_radial *gp_model_radial(gp_model *model);

static inline void gp_model_keep_alive(const gp_model *model)
{
    if (model->post)
        gp_post_keep_alive(model->post);
}

#endif
