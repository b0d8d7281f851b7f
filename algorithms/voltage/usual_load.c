#include "algorithms/voltage/usual_load.h"

#include "common/base/numbers.h"

#include <math.h>

static const double PHASE_DEG = 120, RAD_PER_DEG = M_PI / 180, LEAST_VARIANCE = 1e-14;
/* The angle counts for more, since less of it is due to the nearest neighbours. */
static const double ANGLE_WEIGHT = 1.5;

/* A three-phase meter shows its lowest phase, which may be another from moment to moment. */
static double angle_deg(const gp_usual_load *usual, double va_deg)
{
    return usual->has_angles ? remainder(va_deg - usual->reference_deg, PHASE_DEG) : 0;
}

static double sample_deg(const gp_usual_load *usual, const Gp__History *history, size_t i)
{
    return usual->has_angles ? angle_deg(usual, history->va_deg[i]) : 0;
}

gp_usual_load gp_usual_load_of(const Gp__History *history)
{
    const double count = (double)history->n_vm_pu;
    gp_usual_load usual = { .lowest_pu = INFINITY, .has_angles = history->n_va_deg > 0 };
    double pu_pu = LEAST_VARIANCE, deg_deg = LEAST_VARIANCE, pu_deg = 0;

    usual.reference_deg = usual.has_angles ? history->va_deg[0] : 0;
    for (size_t i = 0; i < history->n_vm_pu; i++) {
        usual.lowest_pu = gp_min(usual.lowest_pu, history->vm_pu[i]);
        usual.highest_pu = gp_max(usual.highest_pu, history->vm_pu[i]);
        usual.mean_pu += history->vm_pu[i] / count;
        usual.mean_deg += sample_deg(&usual, history, i) / count;
    }
    for (size_t i = 0; i < history->n_vm_pu; i++) {
        const double pu = history->vm_pu[i] - usual.mean_pu;
        const double deg = sample_deg(&usual, history, i) - usual.mean_deg;
        pu_pu += pu * pu / count;
        deg_deg += deg * deg / count;
        pu_deg += pu * deg / count;
    }

    /* Only as much of the angle's spread counts as goes with the voltage's, and with its sign. */
    const double spread_pu = sqrt(pu_pu), spread_rad = pu_deg / spread_pu * RAD_PER_DEG;
    const double norm = pu_pu + ANGLE_WEIGHT * spread_rad * spread_rad;
    usual.per_pu = spread_pu / norm;
    usual.per_deg = ANGLE_WEIGHT * spread_rad * RAD_PER_DEG / norm;
    usual.pu_per_deg = pu_deg / deg_deg;
    usual.scatter_pu = sqrt(gp_max(pu_pu - pu_deg * usual.pu_per_deg, LEAST_VARIANCE));
    return usual;
}

double gp_usual_load_relief(const gp_usual_load *usual, double vm_pu, double va_deg)
{
    return usual->per_pu * (vm_pu - usual->mean_pu) +
           usual->per_deg * (angle_deg(usual, va_deg) - usual->mean_deg);
}

double gp_usual_load_sag(const gp_usual_load *usual, double vm_pu, double va_deg)
{
    const double expected_pu =
        usual->mean_pu + usual->pu_per_deg * (angle_deg(usual, va_deg) - usual->mean_deg);

    return (expected_pu - vm_pu) / usual->scatter_pu;
}
