/* A feeder as a one-line diagram. A bus's column is its count of branches from the source, and
 * each end of the feeder has a row of its own. */
#include "common/base/numbers.h"
#include "coordinator/report/plot/canvas.h"

#include <math.h>
#include <stdlib.h>

enum { MOST_HEIGHT = 620, TALLEST_ROW = 34, MOST_DOTS = 1500 };

typedef struct {
    size_t first_child, next_sibling; /* plus one, or 0 */
    double column, row;
    bool is_reached;
} spot;

typedef struct {
    const gp_tree_bus *buses;
    spot *spots;
    size_t count, lowest;
    double columns, rows, limit_pu;
    gp_ramp ramp;
} tree_plot;

/* Depth first, and without recursion, as a feeder may be one long chain. */
static void lay_out_from(tree_plot *plot, size_t root)
{
    spot *spots = plot->spots;
    double column = 0;

    for (size_t at = root;;) {
        spots[at].column = column;
        spots[at].row = plot->rows;
        spots[at].is_reached = true;
        plot->columns = gp_max(plot->columns, column + 1);
        if (spots[at].first_child) {
            at = spots[at].first_child - 1;
            column++;
            continue;
        }
        plot->rows++;
        while (at != root && !spots[at].next_sibling)
            at = (size_t)plot->buses[at].parent;
        if (at == root)
            return;
        column = spots[at].column;
        at = spots[at].next_sibling - 1;
    }
}

static void lay_out(tree_plot *plot)
{
    for (size_t i = plot->count; i-- > 0;) {
        const int parent = plot->buses[i].parent;
        if (parent >= 0 && (size_t)parent < plot->count) {
            plot->spots[i].next_sibling = plot->spots[parent].first_child;
            plot->spots[parent].first_child = i + 1;
        }
    }
    for (size_t i = 0; i < plot->count; i++)
        if (plot->buses[i].parent < 0)
            lay_out_from(plot, i);
}

typedef struct {
    double left, top, column_width, row_height;
} grid;

static double across(grid cells, spot at)
{
    return cells.left + cells.column_width * (at.column + 0.5);
}

static double down(grid cells, spot at)
{
    return cells.top + cells.row_height * (at.row + 0.5);
}

static gp_colour colour_of(const tree_plot *plot, size_t bus)
{
    const double pu = plot->buses[bus].v_min_pu;
    return isnan(pu) ? (gp_colour){ GP_GREY }
                     : gp_ramp_colour(plot->ramp, gp_ramp_shade(plot->ramp, pu));
}

static void draw_bus(gp_canvas *canvas, const tree_plot *plot, grid cells, size_t number)
{
    const gp_tree_bus *bus = &plot->buses[number];
    const double x = across(cells, plot->spots[number]), y = down(cells, plot->spots[number]);
    const double radius = gp_clip(gp_min(cells.column_width, cells.row_height) / 2.5, 1.5, 5);

    if (plot->count <= MOST_DOTS) {
        gp_buffer_printf(&canvas->body,
                         "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%.1f\" fill=\"%s\"%s><title>", x, y,
                         radius, colour_of(plot, number).text,
                         bus->v_min_pu < plot->limit_pu ? " stroke=\"" GP_ALARM "\"" : "");
        gp_add_markup_text(&canvas->body, bus->name);
        gp_buffer_printf(&canvas->body, ": %.4f pu</title></circle>\n", bus->v_min_pu);
    }
    if (cells.row_height >= 26 && gp_text_width(bus->name) + 2 <= cells.column_width)
        gp_canvas_text(canvas, x, y - 14, GP_CENTRED, cells.column_width, bus->name);
    if (number == plot->lowest)
        gp_buffer_printf(&canvas->body,
                         "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"8\" fill=\"none\" stroke=\"" GP_INK
                         "\"/>\n",
                         x, y);
}

static void paint(gp_canvas *canvas, const void *context)
{
    const tree_plot *plot = context;
    const grid cells = { GP_MARGIN, canvas->bottom + 8,
                         (canvas->width - 2 * GP_MARGIN) / plot->columns,
                         gp_min(TALLEST_ROW, MOST_HEIGHT / plot->rows) };

    gp_buffer_printf(&canvas->body, "<g class=\"data\" stroke-width=\"%.1f\">\n",
                     gp_clip(cells.row_height / 3, 1, 2));
    for (size_t i = 0; i < plot->count; i++) {
        if (plot->buses[i].parent < 0 || !plot->spots[i].is_reached)
            continue;
        const spot from = plot->spots[plot->buses[i].parent], to = plot->spots[i];
        gp_buffer_printf(&canvas->body,
                         "<path d=\"M%.1f %.1fV%.1fH%.1f\" fill=\"none\" stroke=\"%s\"/>\n",
                         across(cells, from), down(cells, from), down(cells, to), across(cells, to),
                         colour_of(plot, i).text);
    }
    for (size_t i = 0; i < plot->count; i++)
        if (plot->spots[i].is_reached)
            draw_bus(canvas, plot, cells, i);
    gp_buffer_add_text(&canvas->body, "</g>\n");
    canvas->bottom = cells.top + cells.row_height * plot->rows + 6;
    gp_canvas_ramp(canvas, plot->ramp, "Lowest voltage (pu)");
}

gp_drawing gp_draw_tree(const gp_tree_bus *buses, size_t count, double limit_pu)
{
    tree_plot plot = { .buses = buses,
                       .spots = GP_NEW(spot, count),
                       .count = count,
                       .limit_pu = limit_pu,
                       .ramp = { GP_ORDERED_RAMP, INFINITY, -INFINITY } };
    gp_drawing drawing = { 0 };

    for (size_t i = 0; i < count; i++) {
        plot.lowest = buses[i].v_min_pu < plot.ramp.least ? i : plot.lowest;
        plot.ramp.least = fmin(plot.ramp.least, buses[i].v_min_pu);
        plot.ramp.most = fmax(plot.ramp.most, buses[i].v_min_pu);
    }
    lay_out(&plot);
    if (plot.rows > 0 && plot.ramp.least <= plot.ramp.most) {
        drawing = gp_paint(paint, &plot);
        gp_csv_row(&drawing.data, (const char *[]){ "bus", "parent", "v_min_pu", NULL });
        for (size_t i = 0; i < count; i++) {
            const bool has_parent = plot.spots[i].is_reached && buses[i].parent >= 0;
            gp_csv_text(&drawing.data, buses[i].name);
            gp_csv_text(&drawing.data, has_parent ? buses[buses[i].parent].name : "");
            gp_csv_number(&drawing.data, buses[i].v_min_pu, 10);
            gp_csv_end_row(&drawing.data);
        }
    }
    free(plot.spots);
    return drawing;
}
