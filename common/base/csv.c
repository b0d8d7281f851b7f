#include "common/base/csv.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

static void begin_cell(gp_csv *csv)
{
    if (csv->cells_in_row++ > 0)
        gp_buffer_add_text(&csv->text, ",");
}

void gp_csv_text(gp_csv *csv, const char *text)
{
    /* Some spreadsheets split at semicolons and tabs too, and skip white space before a formula. */
    const char *quote = strpbrk(text, ",;\"\t\r\n") ? "\"" : "";
    const char first = text[strspn(text, " \t\r\n")];

    begin_cell(csv);
    gp_buffer_add_text(&csv->text, quote);
    if (first && strchr("=+-@", first))
        gp_buffer_add_text(&csv->text, "'");
    for (; *text; text++)
        gp_buffer_add(&csv->text, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
    gp_buffer_add_text(&csv->text, quote);
}

void gp_csv_number(gp_csv *csv, double number, int digits)
{
    begin_cell(csv);
    if (isfinite(number))
        gp_buffer_printf(&csv->text, "%.*g", digits, number);
}

void gp_csv_fixed(gp_csv *csv, double number, int decimals)
{
    begin_cell(csv);
    if (isfinite(number))
        gp_buffer_printf(&csv->text, "%.*f", decimals, number);
}

void gp_csv_end_row(gp_csv *csv)
{
    gp_buffer_add_text(&csv->text, "\n");
    csv->cells_in_row = 0;
}

void gp_csv_row(gp_csv *csv, const char *const *texts)
{
    for (; *texts; texts++)
        gp_csv_text(csv, *texts);
    gp_csv_end_row(csv);
}
