/* One HTML file that needs nothing else. All text given here is plain, and stays so. */
#ifndef GP_REPORT_PAGE_H
#define GP_REPORT_PAGE_H

#include "common/base/error.h"
#include "common/base/memory.h"
#include "coordinator/report/plot/plot.h"

typedef struct gp_page gp_page;

gp_page *gp_page_new(const char *title);
void gp_page_free(gp_page **page);

/* The heading appears only if something follows it. It is borrowed until then. */
void gp_page_section(gp_page *page, const char *heading);
void gp_page_paragraph(gp_page *page, const char *format, ...) GP_PRINTF(2, 3);

typedef enum { GP_PLAIN, GP_GOOD, GP_BAD } gp_tone;

/* A line of the verdict, led by its topic. */
void gp_page_finding(gp_page *page, gp_tone tone, const char *topic, const char *format, ...)
    GP_PRINTF(4, 5);

/* Cells of text, row after row; the first row is the head. Zero-initialise but for `columns`. */
typedef struct {
    size_t columns, count;
    const char **cells;
    gp_arena text;
} gp_text_table;

void gp_text_table_add(gp_text_table *cells, const char *text);
void gp_text_table_free(gp_text_table *cells);
/* Leaves out a table that has only its head. */
void gp_page_table(gp_page *page, const gp_text_table *cells);

/* Takes over the drawing, and leaves it out if it is empty. `name` is borrowed, and is fit for a
 * file; `note` may be NULL. */
void gp_page_plot(gp_page *page, const char *name, const char *title, const char *note,
                  gp_drawing drawing);

bool gp_page_save(const gp_page *page, const char *path, gp_error *error);
/* Each plot as NAME.svg and NAME.csv. */
bool gp_page_save_plots(const gp_page *page, const char *directory, gp_error *error);
/* Writes any result. It replaces an earlier one, but never a database or a part of one. */
bool gp_save_result(const char *path, const gp_buffer *contents, gp_error *error);

#endif
