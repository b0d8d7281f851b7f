#include "common/store/sql.h"

#include <math.h>
#include <stdarg.h>
#include <stddef.h>

static void bind_all(sqlite3_stmt *statement, const char *types, va_list values)
{
    for (int at = 1; *types; types++, at++) {
        if (*types == 'i') {
            sqlite3_bind_int64(statement, at, va_arg(values, sqlite3_int64));
        } else if (*types == 'r') {
            const double number = va_arg(values, double);
            sqlite3_bind_double(statement, at, isfinite(number) ? number : NAN);
        } else if (*types == 't') {
            sqlite3_bind_text(statement, at, va_arg(values, const char *), -1, SQLITE_STATIC);
        } else {
            const void *bytes = va_arg(values, const void *);
            sqlite3_bind_blob64(statement, at, bytes, va_arg(values, size_t), SQLITE_STATIC);
        }
    }
}

static bool run(sqlite3_stmt *statement, const char *types, va_list values)
{
    if (!statement)
        return false;
    bind_all(statement, types, values);
    const int result = sqlite3_step(statement);
    sqlite3_reset(statement);
    return result == SQLITE_DONE || result == SQLITE_ROW;
}

bool gp_sql_run(sqlite3_stmt *statement, const char *types, ...)
{
    va_list values;
    va_start(values, types);
    const bool ok = run(statement, types, values);
    va_end(values);
    return ok;
}

bool gp_sql_once(sqlite3 *database, const char *sql, const char *types, ...)
{
    sqlite3_stmt *statement = NULL;
    va_list values;

    sqlite3_prepare_v2(database, sql, -1, &statement, NULL);
    va_start(values, types);
    const bool ok = run(statement, types, values);
    va_end(values);
    if (statement)
        sqlite3_finalize(statement);
    return ok;
}

sqlite3_stmt *gp_sql_query(sqlite3 *database, const char *sql, const char *types, ...)
{
    sqlite3_stmt *query = NULL;
    if (sqlite3_prepare_v2(database, sql, -1, &query, NULL) != SQLITE_OK)
        return NULL;

    va_list values;
    va_start(values, types);
    bind_all(query, types, values);
    va_end(values);
    return query;
}

bool gp_sql_next(sqlite3_stmt *query)
{
    return query && sqlite3_step(query) == SQLITE_ROW;
}

double gp_sql_number(sqlite3_stmt *query, int column)
{
    return sqlite3_column_type(query, column) == SQLITE_NULL ? NAN
                                                             : sqlite3_column_double(query, column);
}

const char *gp_sql_text(sqlite3_stmt *query, int column)
{
    const char *text = (const char *)sqlite3_column_text(query, column);
    return text ? text : "";
}

double gp_sql_scalar(sqlite3 *database, const char *sql)
{
    sqlite3_stmt *query = gp_sql_query(database, sql, "");
    const double value = gp_sql_next(query) ? gp_sql_number(query, 0) : NAN;
    sqlite3_finalize(query);
    return value;
}
