/* Text for people. Names and values come from users' files, so whatever could steer a terminal is
 * written as an escape. */
#ifndef GP_CLI_TERMINAL_H
#define GP_CLI_TERMINAL_H

#include "common/base/error.h"

#include <stdio.h>

/* A line on `stream`, and a line on standard error. The newline is added. */
void gp_print_line(FILE *stream, const char *format, ...) GP_PRINTF(2, 3);
void gp_say(const char *format, ...) GP_PRINTF(1, 2);
/* As gp_host.tell. */
void gp_say_for(const char *agent, const char *what, const char *detail);
void gp_say_faults(const gp_faults *faults);

/* A bar on standard error, if that is a terminal. Zero-initialise to start. */
typedef struct {
    double drawn_s;
    bool is_shown;
} gp_progress_bar;

void gp_progress_show(gp_progress_bar *bar, const char *activity, size_t done, size_t total);
void gp_progress_clear(gp_progress_bar *bar);

#endif
