/* What the live page reads, as JSON. Each answer opens the database for one short transaction, so
 * the page never holds up a recorder. Tables are arrays of rows; web/page.js names their columns.
 */
#ifndef GP_SERVE_QUERIES_H
#define GP_SERVE_QUERIES_H

#include "common/base/error.h"

#include <jansson.h>
#include <stdint.h>

/* All return NULL on failure, and the caller releases the result. */
typedef json_t *gp_run_query(const char *path, int64_t number, gp_error *error);

/* What never changes: the clock, and the buses and branches. */
gp_run_query gp_query_feeder;
/* The summary, the figures of each step, the events and the machines. */
gp_run_query gp_query_progress;
/* The feeder, the absent agents and the latest negotiation in step `number`. */
gp_run_query gp_query_step;
/* Counts and round trips of some of the messages after row `number`, by step. */
gp_run_query gp_query_traffic;
/* The power asked of real chargers and drawn by them, in some of the rows after row `number`. */
gp_run_query gp_query_chargers;

/* One page of the runs of a sweep, or of the databases in any other folder, from `first`. */
json_t *gp_query_folder(const char *directory, size_t first);

#endif
