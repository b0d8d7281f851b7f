/* Complex arithmetic for inner loops. C's own `*` and `/` check for infinities through a call. */
#ifndef GP_GRID_PHASOR_H
#define GP_GRID_PHASOR_H

#include <complex.h>
#include <math.h>

#define GP_SQRT3 1.7320508075688772
#define GP_RADIANS_PER_DEGREE (M_PI / 180)

typedef double complex gp_phasor;

static inline gp_phasor gp_complex(double real, double imaginary)
{
    return __builtin_complex(real, imaginary);
}

static inline gp_phasor gp_polar(double magnitude, double angle_deg)
{
    const double angle = angle_deg * GP_RADIANS_PER_DEGREE;
    return gp_complex(magnitude * cos(angle), magnitude * sin(angle));
}

static inline gp_phasor gp_times(gp_phasor a, gp_phasor b)
{
    return a * creal(b) + gp_complex(-cimag(a), creal(a)) * cimag(b);
}

/* The square of the magnitude. */
static inline double gp_norm(gp_phasor a)
{
    return creal(a) * creal(a) + cimag(a) * cimag(a);
}

static inline double gp_magnitude(gp_phasor a)
{
    return sqrt(gp_norm(a));
}

#endif
