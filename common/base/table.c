#include "common/base/table.h"

#include "common/base/decode.h"
#include "common/base/words.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_ROWS_ABOVE_HEADER = 50 };

typedef struct {
    const char *at;
    int line;
    char delimiter;
} cursor;

typedef enum { ROW_READ, ROW_OPEN_QUOTE, ROW_TOO_WIDE } row_status;

static gp_table_row *newest_row(gp_table *table)
{
    return table->row_count ? &table->rows[table->row_count - 1] : &table->header;
}

void gp_table_begin_row(gp_table *table, int line)
{
    gp_table_row *row =
        table->header.line ? GP_APPEND(table->rows, table->row_count) : &table->header;
    *row = (gp_table_row){ .first_cell = table->cell_count, .line = line };
}

void gp_table_add_cell(gp_table *table, const char *text)
{
    const char *kept = *text ? gp_trim(gp_arena_strdup(&table->text, text)) : "";
    *GP_APPEND(table->cells, table->cell_count) = kept;
    newest_row(table)->cell_count++;
}

/* From after an opening quote to after the closing one. */
static bool read_quoted(cursor *in, gp_buffer *cell)
{
    for (; *in->at; in->at++) {
        if (*in->at == '"' && *++in->at != '"')
            return true;
        in->line += *in->at == '\n';
        gp_buffer_add(cell, in->at, 1);
    }
    return false;
}

static row_status read_row(cursor *in, gp_table *table, gp_buffer *cell)
{
    const char ends[] = { in->delimiter, '\n', '\0' };

    gp_table_begin_row(table, in->line);
    for (size_t count = 0; count < GP_MOST_COLUMNS; count++) {
        gp_buffer_clear(cell);
        in->at += strspn(in->at, " ");
        if (*in->at == '"') {
            in->at++;
            if (!read_quoted(in, cell))
                return ROW_OPEN_QUOTE;
        }
        const size_t length = strcspn(in->at, ends);
        gp_buffer_add(cell, in->at, length);
        gp_table_add_cell(table, gp_buffer_text(cell));
        in->at += length;

        const char end = *in->at;
        in->at += end != '\0';
        in->line += end == '\n';
        if (end != in->delimiter)
            return ROW_READ;
    }
    return ROW_TOO_WIDE;
}

static size_t filled_cells(const gp_table *table, const gp_table_row *row)
{
    size_t count = 0;
    for (size_t i = 0; i < row->cell_count; i++)
        count += *table->cells[row->first_cell + i] != '\0';
    return count;
}

/* Expected names count most; among equals the widest row wins, since a title is narrow. */
static size_t header_score(cursor in, const char *const *expected, size_t expected_count)
{
    gp_table trial = { 0 };
    gp_buffer cell = { 0 };
    size_t score = 0;

    if (read_row(&in, &trial, &cell) == ROW_READ) {
        score = filled_cells(&trial, &trial.header);
        for (size_t i = 0; i < expected_count; i++)
            if (gp_table_find_column(&trial, expected[i]) != GP_NO_COLUMN)
                score += GP_MOST_COLUMNS;
    }
    gp_buffer_free(&cell);
    gp_table_free(&trial);
    return score;
}

static cursor find_header(const char *text, const char *const *expected, size_t expected_count)
{
    cursor best = { 0 };
    size_t best_score = 0;

    for (int line = 1; line <= MOST_ROWS_ABOVE_HEADER + 1 && *text; line++) {
        for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
            const cursor candidate = { text, line, *delimiter };
            const size_t score = header_score(candidate, expected, expected_count);
            /* Rows of data can be wider than their header, so width alone cannot displace one. */
            const bool comparable = best.line == line || best_score < 2 ||
                                    score / GP_MOST_COLUMNS > best_score / GP_MOST_COLUMNS;
            if (score > best_score && comparable) {
                best = candidate;
                best_score = score;
            }
        }
        text += strcspn(text, "\n");
        text += *text == '\n';
    }
    return best;
}

/* An empty row, a comment, or the header again where two exports were joined. */
static bool holds_no_data(const gp_table *table, size_t row)
{
    if (filled_cells(table, &table->rows[row]) == 0 ||
        strncmp(gp_table_cell(table, row, 0), "# ", 2) == 0)
        return true;
    for (size_t column = 0; column < table->header.cell_count; column++)
        if (strcmp(gp_table_cell(table, row, column), gp_table_heading(table, column)) != 0)
            return false;
    return true;
}

static bool read_rows(gp_table *table, const char *file, cursor in, gp_error *error)
{
    gp_buffer cell = { 0 };
    row_status status = ROW_READ;
    gp_place place = { file, 0 };

    table->delimiter = in.delimiter;
    while (*in.at && status == ROW_READ && table->cell_count <= GP_MOST_CELLS) {
        place.line = in.line;
        status = read_row(&in, table, &cell);
        if (table->row_count && holds_no_data(table, table->row_count - 1))
            table->row_count--;
    }
    gp_buffer_free(&cell);

    if (status == ROW_OPEN_QUOTE)
        return gp_fail(error, place, "a quote opens in this row and never closes; close it");
    if (status == ROW_TOO_WIDE)
        return gp_fail(error, place, "this row has over %d columns; keep those the run needs",
                       GP_MOST_COLUMNS);
    if (table->cell_count > GP_MOST_CELLS)
        return gp_fail(error, place, "the file has over %d cells; cut it to what the run needs",
                       GP_MOST_CELLS);
    return true;
}

bool gp_table_parse(gp_table *table, const char *file, const void *bytes, size_t length,
                    const char *const *expected, size_t expected_count, gp_error *error)
{
    gp_buffer text = { 0 };
    bool ok = gp_decode_text(file, bytes, length, &text, error);

    if (ok) {
        const cursor header = find_header(gp_buffer_text(&text), expected, expected_count);
        ok = header.at ? read_rows(table, file, header, error)
                       : gp_fail(error, (gp_place){ file, 1 },
                                 "there is no header row; begin with the columns' names");
    }
    gp_buffer_free(&text);
    return ok;
}

void gp_table_free(gp_table *table)
{
    free(table->rows);
    free(table->cells);
    gp_arena_free(&table->text);
    *table = (gp_table){ 0 };
}

const char *gp_table_cell(const gp_table *table, size_t row, size_t column)
{
    const gp_table_row *at = &table->rows[row];
    return column < at->cell_count ? table->cells[at->first_cell + column] : "";
}

const char *gp_table_heading(const gp_table *table, size_t column)
{
    return column < table->header.cell_count ? table->cells[column] : "";
}

int gp_table_find_column(const gp_table *table, const char *name)
{
    int exact = GP_NO_COLUMN, alike = GP_NO_COLUMN;

    for (size_t column = 0; column < table->header.cell_count; column++) {
        const char *heading = gp_table_heading(table, column);
        if (strcmp(heading, name) == 0)
            exact = exact == GP_NO_COLUMN ? (int)column : GP_SEVERAL_COLUMNS;
        else if (gp_same_words(heading, name))
            alike = alike == GP_NO_COLUMN ? (int)column : GP_SEVERAL_COLUMNS;
    }
    return exact != GP_NO_COLUMN ? exact : alike;
}
