#include "coordinator/cli/terminal.h"

#include "common/base/buffer.h"
#include "common/base/now.h"

#include <stdlib.h>
#include <unistd.h>

enum { BAR_WIDTH = 30 };
static const double REDRAW_S = 0.1;

GP_PRINTF(2, 0) static void print_line(FILE *stream, const char *format, va_list arguments)
{
    char *text = gp_vformat(format, arguments);
    gp_buffer line = { 0 };

    for (const unsigned char *at = (unsigned char *)text; *at; at++) {
        const bool is_c1 = at[0] == 0xc2 && at[1] >= 0x80 && at[1] < 0xa0;
        at += is_c1;
        if (is_c1 || *at < 0x20 || *at == 0x7f)
            gp_buffer_printf(&line, "\\x%02x", *at);
        else
            gp_buffer_add(&line, at, 1);
    }
    gp_buffer_add_text(&line, "\n");
    fputs(line.data, stream); /* in one piece, as many processes may share the stream */
    gp_buffer_free(&line);
    free(text);
}

void gp_print_line(FILE *stream, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(stream, format, arguments);
    va_end(arguments);
}

void gp_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(stderr, format, arguments);
    va_end(arguments);
}

void gp_say_for(const char *agent, const char *what, const char *detail)
{
    gp_say("%s %s %s", agent, what, detail);
}

void gp_say_faults(const gp_faults *faults)
{
    for (size_t i = 0; i < faults->line_count; i++)
        gp_say("%s", faults->lines[i]);
    if (faults->error_count + faults->warning_count > faults->line_count)
        gp_say("... and %zu more",
               faults->error_count + faults->warning_count - faults->line_count);
}

void gp_progress_show(gp_progress_bar *bar, const char *activity, size_t done, size_t total)
{
    const double now_s = gp_monotonic_s();
    if (now_s - bar->drawn_s < REDRAW_S || !isatty(STDERR_FILENO))
        return;

    const int filled = total && done <= total ? (int)(BAR_WIDTH * done / total) : 0;
    fprintf(stderr, "\r[%.*s%*s] %s %zu of %zu\033[K", filled, "##############################",
            BAR_WIDTH - filled, "", activity, done, total);
    *bar = (gp_progress_bar){ now_s, true };
}

void gp_progress_clear(gp_progress_bar *bar)
{
    if (bar->is_shown)
        fputs("\r\033[K", stderr);
    *bar = (gp_progress_bar){ 0 };
}
