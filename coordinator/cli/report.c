/* `gridparley report`: a run's page, or its summary. */
#include "coordinator/report/report.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/options.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/cli/verdict.h"

#include <stdlib.h>
#include <string.h>

/* The caller frees. */
static char *page_beside(const char *database)
{
    const char *dot = strrchr(database, '.');
    const size_t length = dot && !strcmp(dot, ".db") ? (size_t)(dot - database) : strlen(database);
    return gp_format("%.*s.html", (int)length, database);
}

static bool write_report(gp_record *record, const char *path, const char *plots, gp_error *error)
{
    if (!gp_record_verify(record, error))
        return false;

    gp_page *page = gp_report(record);
    const bool ok = (!path || gp_page_save(page, path, error)) &&
                    (!plots || gp_page_save_plots(page, plots, error));

    gp_page_free(&page);
    return ok;
}

int gp_command_report(int argc, char **argv)
{
    const char *out = NULL, *plots = NULL;
    bool json = false;
    const gp_option options[] = {
        { "out", "FILE", "the page to write; by default the database's name, with .html",
          .text = &out },
        { "json", NULL, "print the run's summary, and write a page only with --out",
          .flag = &json },
        { "plots", "DIR", "also write each plot as SVG, and its data as CSV", .text = &plots },
        { 0 },
    };
    const gp_usage usage = {
        "DB", 1, 1,
        "Writes a run's verdict and plots as one HTML file that needs no network, and prints\n"
        "its path. The run may still be going.",
        options
    };
    const char *database = gp_parse_options(argc, argv, &usage, NULL)[0];
    char *path = out ? gp_strdup(out) : json ? NULL : page_beside(database);
    gp_record record;
    gp_error error;

    const bool ok = gp_record_open(&record, database, &error) &&
                    ((!path && !plots) || write_report(&record, path, plots, &error));
    if (!ok)
        gp_say("%s", error.message);
    else if (json)
        gp_print_summary_json(record.summary);
    else
        gp_print_line(stdout, "%s", path);
    gp_record_close(&record);
    free(path);
    return ok ? GP_EXIT_DONE : GP_EXIT_BAD_INPUT;
}
