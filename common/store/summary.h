/* A run's summary, worked out from its database alone. docs/database.md defines the keys. */
#ifndef GP_STORE_SUMMARY_H
#define GP_STORE_SUMMARY_H

#include "common/store/sql.h"

#include <jansson.h>

/* The caller releases the object with json_decref. */
json_t *gp_summary(sqlite3 *database);
/* NAN and "" where the key is null or absent. */
double gp_summary_number(const json_t *summary, const char *key);
const char *gp_summary_text(const json_t *summary, const char *key);

#endif
