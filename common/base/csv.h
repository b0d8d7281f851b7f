/* Writing CSV, one cell after another. */
#ifndef GP_BASE_CSV_H
#define GP_BASE_CSV_H

#include "common/base/buffer.h"

/* Zero-initialise to start; the caller frees `text`. */
typedef struct {
    gp_buffer text;
    size_t cells_in_row;
} gp_csv;

/* Quoted where CSV needs it. What a spreadsheet would run as a formula gets an apostrophe first. */
void gp_csv_text(gp_csv *csv, const char *text);
/* To `digits` significant digits; an empty cell if it is not finite. */
void gp_csv_number(gp_csv *csv, double number, int digits);
void gp_csv_fixed(gp_csv *csv, double number, int decimals);
void gp_csv_end_row(gp_csv *csv);
/* A whole row of texts, which a NULL ends. */
void gp_csv_row(gp_csv *csv, const char *const *texts);

#endif
