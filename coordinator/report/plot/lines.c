/* Lines, stairs and dots, with their spread as a band or as whiskers. */
#include "common/base/numbers.h"
#include "coordinator/report/plot/scale.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PLOT_HEIGHT = 220, RIGHT_MARGIN = 22, KEY_LENGTH = 22, CSV_RUNS = 1500, MOST_DOTS = 60 };
#define LIMIT_DASHES "6 4"
#define FAULT_DASHES "2 3"

/* Okabe and Ito's colours, less their yellow. Once they are used up, dashes tell traces apart. */
static const char *const COLOURS[] = { "#0072b2", "#e69f00", "#009e73", "#cc79a7",
                                       "#56b4e9", "#000000", "#d55e00" };
static const char *const DASHES[] = { "none", "7 3", "2 2" };

static const char *colour_of(size_t trace)
{
    return COLOURS[trace % GP_COUNT(COLOURS)];
}

static const char *dashes_of(size_t trace)
{
    return DASHES[trace / GP_COUNT(COLOURS) % GP_COUNT(DASHES)];
}

size_t gp_thin(const gp_sample *samples, size_t count, size_t runs, gp_sample *kept)
{
    size_t kept_count = 0;

    for (size_t run = 0; run < runs; run++) {
        const size_t from = count * run / runs, to = count * (run + 1) / runs;
        size_t least = from, most = from, lowest = from, highest = from;
        for (size_t i = from; i < to; i++) {
            least = samples[i].y < samples[least].y ? i : least;
            most = samples[i].y > samples[most].y ? i : most;
            lowest = samples[i].low < samples[lowest].low ? i : lowest;
            highest = samples[i].high > samples[highest].high ? i : highest;
        }
        for (size_t i = from; i < to; i++)
            if (i == least || i == most || i == lowest || i == highest || i == 0 || i + 1 == count)
                kept[kept_count++] = samples[i];
    }
    return kept_count;
}

/* The caller frees the samples. */
static gp_trace thinned(gp_trace trace, size_t runs)
{
    gp_sample *kept = GP_NEW(gp_sample, trace.count);

    trace.count = gp_thin(trace.samples, trace.count, trace.has_no_line ? trace.count : runs, kept);
    trace.samples = kept;
    return trace;
}

static bool is_set(gp_named_value limit)
{
    return limit.name && isfinite(limit.value);
}

static void cover(gp_scale *scale, double value)
{
    if (isfinite(value) && (value > 0 || !scale->axis.is_log)) {
        scale->least = gp_min(scale->least, value);
        scale->most = gp_max(scale->most, value);
    }
}

/* False if there is nothing to draw. */
static bool find_ranges(const gp_lines *lines, gp_scale *x, gp_scale *y)
{
    *x = (gp_scale){ .axis = lines->x, .least = INFINITY, .most = -INFINITY };
    *y = (gp_scale){ .axis = lines->y, .least = INFINITY, .most = -INFINITY };
    for (const gp_trace *trace = lines->traces; trace < lines->traces + lines->trace_count; trace++)
        for (const gp_sample *at = trace->samples; at && at < trace->samples + trace->count; at++) {
            cover(x, at->x);
            cover(x, at->x + trace->hold);
            cover(y, at->y);
            cover(y, trace->has_spread ? at->low : at->y);
            cover(y, trace->has_spread ? at->high : at->y);
        }
    if (x->least > x->most || y->least > y->most)
        return false;
    for (size_t i = 0; i < GP_COUNT(lines->limits); i++)
        if (is_set(lines->limits[i]))
            cover(y, lines->limits[i].value);
    if (lines->x.clock && lines->x.from_zero)
        cover(x, lines->x.clock->step_s * lines->x.clock->step_count);
    gp_scale_pad(x, lines->x.clock ? 0 : 0.03);
    gp_scale_pad(y, 0.06);
    return true;
}

static void add_key(gp_canvas *canvas, double *left, const char *name, const char *colour,
                    const char *dashes)
{
    const double room = canvas->width - 2 * GP_MARGIN - KEY_LENGTH - 5;
    const double width = KEY_LENGTH + 5 + gp_min(gp_text_width(name), room);

    if (*left + width > canvas->width - GP_MARGIN) {
        *left = GP_MARGIN;
        canvas->bottom += GP_LINE_HEIGHT;
    }
    const double y = canvas->bottom - GP_LINE_HEIGHT / 2.0;
    gp_canvas_line(canvas, *left, y, *left + KEY_LENGTH, y, colour, dashes);
    gp_canvas_text(canvas, *left + KEY_LENGTH + 5, y, GP_FROM_LEFT, room, name);
    *left += width + 12;
}

static void draw_legend(gp_canvas *canvas, const gp_lines *lines)
{
    double left = INFINITY;

    gp_buffer_add_text(&canvas->body, "<g stroke-width=\"2\">\n");
    for (size_t i = 0; i < lines->trace_count; i++)
        if (lines->traces[i].name && lines->traces[i].count > 0)
            add_key(canvas, &left, lines->traces[i].name, colour_of(i), dashes_of(i));
    for (size_t i = 0; i < GP_COUNT(lines->limits); i++)
        if (is_set(lines->limits[i]) && lines->limits[i].name[0])
            add_key(canvas, &left, lines->limits[i].name, GP_ALARM, LIMIT_DASHES);
    if (lines->fault_count > 0)
        add_key(canvas, &left, "fault", GP_INK, FAULT_DASHES);
    gp_buffer_add_text(&canvas->body, "</g>\n");
}

static void draw_band(gp_buffer *svg, const gp_trace *trace, const gp_scale *x, const gp_scale *y)
{
    gp_buffer_add_text(svg, "<path stroke=\"none\" opacity=\".2\" d=\"M");
    for (size_t i = 0; i < 2 * trace->count; i++) {
        const bool is_back = i >= trace->count;
        const gp_sample *at = &trace->samples[is_back ? 2 * trace->count - 1 - i : i];
        gp_buffer_printf(svg, "%.1f %.1f ", gp_scale_place(x, at->x),
                         gp_scale_place(y, is_back ? at->low : at->high));
    }
    gp_buffer_add_text(svg, "Z\"/>\n");
}

static void draw_line(gp_buffer *svg, const gp_trace *trace, const gp_scale *x, const gp_scale *y,
                      const char *dashes)
{
    gp_buffer_printf(svg, "<path fill=\"none\" stroke-dasharray=\"%s\" d=\"", dashes);
    for (size_t i = 0; i < trace->count; i++) {
        const double across = gp_scale_place(x, trace->samples[i].x);
        const double up = gp_scale_place(y, trace->samples[i].y);
        if (i > 0 && trace->hold > 0)
            gp_buffer_printf(svg, "H%.1fV%.1f", across, up);
        else
            gp_buffer_printf(svg, "%c%.1f %.1f", i ? 'L' : 'M', across, up);
    }
    gp_buffer_printf(svg, "H%.1f\"/>\n",
                     gp_scale_place(x, trace->samples[trace->count - 1].x + trace->hold));
}

/* `shift` keeps apart the dots of several traces over one name. */
static void draw_dots(gp_buffer *svg, const gp_trace *trace, const gp_scale *x, const gp_scale *y,
                      double shift)
{
    for (const gp_sample *at = trace->samples; at < trace->samples + trace->count; at++) {
        const double across = gp_scale_place(x, at->x + shift);
        gp_buffer_printf(svg, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"2.5\"/>", across,
                         gp_scale_place(y, at->y));
        if (trace->has_spread)
            gp_buffer_printf(svg, "<path d=\"M%.1f %.1fh8m-4 0V%.1fm-4 0h8\"/>", across - 4,
                             gp_scale_place(y, at->low), gp_scale_place(y, at->high));
    }
}

static void draw_trace(gp_canvas *canvas, const gp_lines *lines, size_t number, const gp_scale *x,
                       const gp_scale *y)
{
    const gp_trace trace = thinned(lines->traces[number], (size_t)(x->to - x->from));
    const double shift = 0.5 * (((double)number + 0.5) / (double)lines->trace_count - 0.5);

    gp_buffer_printf(&canvas->body,
                     "<g class=\"data\" fill=\"%s\" stroke=\"%s\" stroke-width=\"1.6\" "
                     "stroke-linejoin=\"round\">\n",
                     colour_of(number), colour_of(number));
    if (trace.has_spread && !trace.has_no_line)
        draw_band(&canvas->body, &trace, x, y);
    if (!trace.has_no_line)
        draw_line(&canvas->body, &trace, x, y, dashes_of(number));
    if (trace.has_no_line || (trace.has_dots && trace.count <= MOST_DOTS))
        draw_dots(&canvas->body, &trace, x, y, lines->x.names ? shift : 0);
    gp_buffer_add_text(&canvas->body, "</g>\n");
    free(trace.samples);
}

static void draw_faults(gp_canvas *canvas, const gp_lines *lines, const gp_scale *x,
                        const gp_scale *y)
{
    double drawn = -INFINITY;

    for (size_t i = 0; i < lines->fault_count; i++) {
        const double at = gp_scale_place(x, lines->faults[i]);
        if (at >= x->from && at <= x->to && fabs(at - drawn) >= 1) {
            gp_canvas_line(canvas, at, y->from, at, y->to, GP_INK, FAULT_DASHES);
            drawn = at;
        }
    }
}

static void paint(gp_canvas *canvas, const void *plot)
{
    const gp_lines *lines = plot;
    gp_scale x, y;
    gp_ticks ticks;

    find_ranges(lines, &x, &y);
    gp_canvas_caption(canvas, GP_FROM_LEFT, lines->y.label);
    y.to = canvas->bottom + 8;
    y.from = y.to + (lines->y.names ? 26.0 * (double)lines->y.name_count : PLOT_HEIGHT);
    gp_scale_ticks(&y, lines->y.names ? 20 : 30, &ticks);
    const double room = gp_clip(ticks.widest, 36, canvas->width / 3);
    x.from = GP_MARGIN + room + 6;
    x.to = canvas->width - RIGHT_MARGIN;
    for (size_t i = 0; i < ticks.count; i++) {
        const double level = gp_scale_place(&y, ticks.at[i].value);
        gp_canvas_line(canvas, x.from, level, x.to, level, GP_FAINT, NULL);
        gp_canvas_text(canvas, x.from - 6, level, GP_FROM_RIGHT, room, ticks.at[i].label);
    }
    canvas->bottom = y.from;
    gp_scale_draw_below(&x, canvas, y.to);
    draw_faults(canvas, lines, &x, &y);
    for (size_t i = lines->trace_count; i-- > 0;) /* the first lies on top */
        if (lines->traces[i].count > 0)
            draw_trace(canvas, lines, i, &x, &y);
    for (size_t i = 0; i < GP_COUNT(lines->limits); i++) {
        const double level = gp_scale_place(&y, lines->limits[i].value);
        if (is_set(lines->limits[i]))
            gp_canvas_line(canvas, x.from, level, x.to, level, GP_ALARM, LIMIT_DASHES);
    }
    draw_legend(canvas, lines);
}

static void add_value(gp_csv *csv, gp_axis axis, double value)
{
    if (axis.names)
        gp_csv_text(csv, axis.names[(size_t)value]);
    else
        gp_csv_number(csv, value, 10);
}

static void tabulate(const gp_lines *lines, gp_csv *csv)
{
    bool has_spread = false;

    for (size_t i = 0; i < lines->trace_count; i++)
        has_spread |= lines->traces[i].has_spread;
    gp_csv_row(csv, (const char *[]){ "series", lines->x.column, lines->y.column,
                                      has_spread ? "least" : NULL, "most", NULL });
    for (size_t i = 0; i < lines->trace_count; i++) {
        const gp_trace trace = thinned(lines->traces[i], CSV_RUNS);
        for (const gp_sample *at = trace.samples; at < trace.samples + trace.count; at++) {
            gp_csv_text(csv, trace.name ? trace.name : "all");
            add_value(csv, lines->x, at->x);
            add_value(csv, lines->y, at->y);
            if (has_spread) {
                gp_csv_number(csv, trace.has_spread ? at->low : NAN, 10);
                gp_csv_number(csv, trace.has_spread ? at->high : NAN, 10);
            }
            gp_csv_end_row(csv);
        }
        free(trace.samples);
    }
}

gp_drawing gp_draw_lines(const gp_lines *lines)
{
    gp_scale x, y;
    if (lines->trace_count == 0 || !find_ranges(lines, &x, &y))
        return (gp_drawing){ 0 };

    gp_drawing drawing = gp_paint(paint, lines);
    tabulate(lines, &drawing.data);
    return drawing;
}
