/* What the plots share: shapes, text that fits, and colours. Lengths are in CSS pixels. */
#ifndef GP_PLOT_CANVAS_H
#define GP_PLOT_CANVAS_H

#include "coordinator/report/plot/plot.h"

#define GP_INK "#222"
#define GP_FAINT "#e2e2e2"
#define GP_GREY "#777"
#define GP_ALARM "#d55e00"

enum { GP_MARGIN = 8, GP_LINE_HEIGHT = 18, GP_SHADES = 24 };

typedef struct {
    gp_buffer body;
    double width;
    double bottom; /* of what is laid out so far */
} gp_canvas;

/* Calls `paint` for each layout. The drawing's data is the caller's to add. */
gp_drawing gp_paint(void (*paint)(gp_canvas *canvas, const void *plot), const void *plot);

/* Text as HTML and XML take it, in an element or a quoted attribute. */
void gp_add_markup_text(gp_buffer *markup, const char *text);

typedef enum { GP_FROM_LEFT, GP_CENTRED, GP_FROM_RIGHT } gp_anchor;

/* A generous estimate, as the reader's font is not known. */
double gp_text_width(const char *text);
/* `y` is the middle of the line. Text wider than `room` loses its middle to an ellipsis. */
void gp_canvas_text(gp_canvas *canvas, double x, double y, gp_anchor anchor, double room,
                    const char *text);
/* A line of text below all else. */
void gp_canvas_caption(gp_canvas *canvas, gp_anchor anchor, const char *text);
void gp_canvas_line(gp_canvas *canvas, double x1, double y1, double x2, double y2,
                    const char *colour, const char *dashes);
void gp_canvas_box(gp_canvas *canvas, double x, double y, double width, double height,
                   const char *colour);

typedef struct {
    char text[8];
} gp_colour;

/* Both can be read with any common colour blindness. The signed one is pale in its middle. */
typedef enum { GP_ORDERED_RAMP, GP_SIGNED_RAMP } gp_ramp_kind;

typedef struct {
    gp_ramp_kind kind;
    double least, most;
} gp_ramp;

/* From 0 to GP_SHADES, both included. */
int gp_ramp_shade(gp_ramp ramp, double value);
gp_colour gp_ramp_colour(gp_ramp ramp, int shade);
/* The ramp's legend, below all else. */
void gp_canvas_ramp(gp_canvas *canvas, gp_ramp ramp, const char *label);

#endif
