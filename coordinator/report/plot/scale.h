/* An axis laid on the canvas: where a value falls, and which values are labelled. */
#ifndef GP_PLOT_SCALE_H
#define GP_PLOT_SCALE_H

#include "coordinator/report/plot/canvas.h"

typedef struct {
    gp_axis axis;
    double least, most; /* the values at its ends; `least` must be below `most` */
    double from, to;    /* and their places */
} gp_scale;

enum { GP_MOST_TICKS = 48 };

typedef struct {
    struct gp_tick {
        double value;
        char label[104];
    } at[GP_MOST_TICKS];
    size_t count;
    double widest;
} gp_ticks;

/* Widens the range of the data by `share` at each end, and so that it is not empty. */
void gp_scale_pad(gp_scale *scale, double share);
double gp_scale_place(const gp_scale *scale, double value);
/* Round values, at least about `spacing` apart on the canvas. */
void gp_scale_ticks(const gp_scale *scale, double spacing, gp_ticks *ticks);
/* Draws a level scale with its label, below all else, and grid lines from there up to `top`. */
void gp_scale_draw_below(const gp_scale *scale, gp_canvas *canvas, double top);

#endif
