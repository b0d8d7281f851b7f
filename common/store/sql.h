/* A thin layer over SQLite's statements. Values are always bound, never written into SQL. */
#ifndef GP_STORE_SQL_H
#define GP_STORE_SQL_H

#include <sqlite3.h>
#include <stdbool.h>

/* `types` has a letter for each value that follows: i for an int64_t (see GP_I64), r for a double
 * (NAN and infinities are NULL), t for text (NULL is NULL), and b for a pointer and a size_t. */
#define GP_I64(value) ((sqlite3_int64)(value))

/* Binds the values and runs a prepared statement that returns no rows. */
bool gp_sql_run(sqlite3_stmt *statement, const char *types, ...);
/* Prepares, binds and runs a statement once. */
bool gp_sql_once(sqlite3 *database, const char *sql, const char *types, ...);
/* Prepares and binds a query. NULL on failure, which SQLite's functions take as having no rows.
 * Texts and blobs must outlive it, and the caller finalises it. */
sqlite3_stmt *gp_sql_query(sqlite3 *database, const char *sql, const char *types, ...);
bool gp_sql_next(sqlite3_stmt *query);

/* A column of the present row; NAN and "" for NULL. */
double gp_sql_number(sqlite3_stmt *query, int column);
const char *gp_sql_text(sqlite3_stmt *query, int column);
/* The first column of a query's first row; NAN if there is none. */
double gp_sql_scalar(sqlite3 *database, const char *sql);

#endif
