/* A run's database, opened for reading, with the queries that the report's sections share. */
#ifndef GP_REPORT_RECORD_H
#define GP_REPORT_RECORD_H

#include "common/store/summary.h"
#include "coordinator/report/page.h"
#include "proto/bundle.pb-c.h"

typedef struct {
    const char *path; /* borrowed */
    sqlite3 *database;
    const Gp__Brief *scenario;
    const Gp__Clock *clock;
    const Gp__Settings *settings;
    json_t *summary;
    gp_arena memory; /* also holds all that the functions below return */
} gp_record;

/* On failure there is nothing to close. */
bool gp_record_open(gp_record *record, const char *path, gp_error *error);
void gp_record_close(gp_record *record);
/* Reads the whole file. A query that meets a damaged page would otherwise just end early. */
bool gp_record_verify(const gp_record *record, gp_error *error);

/* The rows of a query for x and y, and perhaps low and high; those with a NULL are left out. */
gp_trace gp_record_trace(gp_record *record, const char *name, const char *sql);
/* A column of the view `steps`, over time. */
gp_trace gp_record_steps(gp_record *record, const char *name, const char *column);
/* The power that all devices but generators draw, over time. */
gp_trace gp_record_charging(gp_record *record, const char *name);
/* A plot over the run's time, with its faults marked. */
gp_lines gp_record_timeline(gp_record *record, const char *label, const char *column);
/* The first column of each row. */
const char **gp_record_texts(gp_record *record, const char *sql, size_t *count);
/* Adds a table of the query's first `columns` columns to the page. */
void gp_record_table(gp_record *record, gp_page *page, const char *const *head, size_t columns,
                     const char *sql);

#endif
