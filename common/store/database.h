/* A run's SQLite file: making it, opening it, and marking how the run ended. */
#ifndef GP_STORE_DATABASE_H
#define GP_STORE_DATABASE_H

#include "common/base/error.h"
#include "common/store/sql.h"
#include "proto/bundle.pb-c.h"

/* Makes the file from the recorder's brief. Fails if it exists. */
bool gp_database_create(const char *path, const Gp__Brief *brief, gp_error *error);

/* NULL, with the file unchanged, unless it is a run database of a version that we know. The caller
 * closes it with sqlite3_close. A reader sees one moment of a run that is still going. */
sqlite3 *gp_database_read(const char *path, gp_error *error);
sqlite3 *gp_database_write(const char *path, gp_error *error);

/* Marks a running run as complete, or as cut short by `failure`, and notes any part of the log
 * that is missing. A run that is already marked stays as it is. */
bool gp_database_end_run(sqlite3 *database, const char *failure);
/* The same by path, for whoever outlives the recorder. */
void gp_database_end_run_at(const char *path, const char *failure);

/* The scenario as it was resolved: the recorder's brief. NULL if it cannot be read. */
Gp__Brief *gp_database_scenario(sqlite3 *database, gp_arena *arena);

#endif
