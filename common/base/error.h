/* Errors are text for the user: where, what value, and the remedy. Only the command line prints. */
#ifndef GP_BASE_ERROR_H
#define GP_BASE_ERROR_H

#include "common/base/memory.h"

#include <stdbool.h>

typedef struct {
    const char *file; /* borrowed; NULL when the fault is in no file */
    int line;         /* from 1; 0 when it concerns the whole file */
} gp_place;

#define GP_NOWHERE ((gp_place){ NULL, 0 })

/* One failure of an operation. */
typedef struct {
    char message[1024];
} gp_error;

/* Fills `error` and returns false. */
bool gp_fail(gp_error *error, gp_place place, const char *format, ...) GP_PRINTF(3, 4);

/* Everything wrong with an input, so that one pass reports it all. Zero-initialise to start. */
typedef struct {
    char **lines; /* "file:line: message" or "file:line: warning: message", in order found */
    size_t line_count;
    size_t error_count, warning_count; /* these go on counting after `lines` is full */
} gp_faults;

/* Records an error and returns false. */
bool gp_fault(gp_faults *faults, gp_place place, const char *format, ...) GP_PRINTF(3, 4);
void gp_warn(gp_faults *faults, gp_place place, const char *format, ...) GP_PRINTF(3, 4);
/* Adds the warnings that `faults` lacks, and frees `other`. If that has errors, it replaces all. */
void gp_faults_merge(gp_faults *faults, gp_faults *other);
void gp_faults_free(gp_faults *faults);

#endif
