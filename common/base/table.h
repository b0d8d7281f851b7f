/* A table of text, from a CSV file as people save it. */
#ifndef GP_BASE_TABLE_H
#define GP_BASE_TABLE_H

#include "common/base/buffer.h"
#include "common/base/error.h"

enum { GP_MOST_COLUMNS = 20000, GP_MOST_CELLS = 32000000 };

typedef struct {
    size_t first_cell, cell_count;
    int line; /* on which it begins */
} gp_table_row;

/* Zero-initialise to start. Cells are trimmed UTF-8. */
typedef struct {
    gp_table_row header;
    gp_table_row *rows; /* those below the header that are not empty */
    size_t row_count;
    char delimiter;

    const char **cells;
    size_t cell_count;
    gp_arena text;
} gp_table;

/* Finds the encoding, the delimiter and the header, which is the row near the top that has the most
 * of the `expected` names. `file` is for messages. The caller frees the table, even on failure. */
bool gp_table_parse(gp_table *table, const char *file, const void *bytes, size_t length,
                    const char *const *expected, size_t expected_count, gp_error *error);
void gp_table_free(gp_table *table);

/* For readers of other formats: the first row that is begun is the header. Text is copied. */
void gp_table_begin_row(gp_table *table, int line);
void gp_table_add_cell(gp_table *table, const char *text);

/* "" beyond the end of a short row. */
const char *gp_table_cell(const gp_table *table, size_t row, size_t column);
const char *gp_table_heading(const gp_table *table, size_t column);

enum { GP_NO_COLUMN = -1, GP_SEVERAL_COLUMNS = -2 };
/* The column with exactly this heading, or else with the same words. */
int gp_table_find_column(const gp_table *table, const char *name);

#endif
