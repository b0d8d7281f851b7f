/* One slot's part of J under the linear model. With the worst of the drops D smoothed into their
 * M-norm, it costs
 *
 *     f = (sum of D^M)^(6/M).
 *
 * A kW more from one car raises each D by r. With S1 and S2 the means of r/D and of its square,
 * weighted by D^M, the slope and curvature of f are
 *
 *     G = 6 f S1,     C = 6 f ((M - 1) S2 - (M - 6) S1^2).
 *
 * M is a power of two plus one, so that D^(M-1) takes only squarings. */
#ifndef GP_SPH_NORM_H
#define GP_SPH_NORM_H

#include <stddef.h>

/* Rows come in whole blocks, which compilers turn into vector instructions, and in single
 * precision, which fits twice as many in each and is far finer than the model is true. */
enum { GP_ROW_BLOCK = 16 };

typedef struct {
    size_t row_count;
    int squarings;
    double exponent;   /* M */
    float least_share; /* of the worst drop: any less weighs nothing */
} gp_smoothing;

typedef struct {
    double steps;   /* the slot's weight in J */
    float *drop_pu; /* per row */
    float *lean;    /* per row: (D / worst)^(M-1) */
    double worst_pu, weight_sum, cost;
} gp_slot_cost;

gp_smoothing gp_smoothing_new(int squarings, size_t row_count);
/* Fills `to` for these drops after `kw` more at a point with these sensitivities. */
void gp_slot_cost_shift(const gp_smoothing *smoothing, const float *drop_pu, const float *pu_per_kw,
                        double kw, gp_slot_cost *to);
void gp_slot_cost_slopes(const gp_smoothing *smoothing, const gp_slot_cost *slot,
                         const float *pu_per_kw, double *slope, double *curvature);

#endif
