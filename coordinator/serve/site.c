#include "coordinator/serve/site.h"

#include "common/base/file.h"
#include "common/store/database.h"
#include "coordinator/serve/queries.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* Makes a file's text an array with a NUL at its end. mk/serve.mk rebuilds this when one changes.
 */
#define EMBED(name, file)                                                                          \
    __asm__(".pushsection .rodata\n.global " #name "\n.hidden " #name "\n" #name                   \
            ":\n.incbin \"coordinator/serve/web/" file "\"\n.byte 0\n.popsection");                \
    extern const char(name)[]

EMBED(gp_web_index, "index.html");
EMBED(gp_web_style, "page.css");
EMBED(gp_web_page, "page.js");
EMBED(gp_web_feeder, "feeder.js");
EMBED(gp_web_plots, "plots.js");

static const char SCRIPT[] = "text/javascript; charset=utf-8", STYLE[] = "text/css; charset=utf-8";

static bool read_chart_file(const char *name, gp_buffer *bytes, gp_error *error)
{
    const char *chosen = getenv("GRIDPARLEY_DYGRAPHS");
    char *path =
        gp_format("%s/%s", chosen && *chosen ? chosen : "/usr/share/javascript/dygraphs", name);
    const bool ok = gp_file_read(path, GP_LARGEST_FILE_BYTES, bytes, error) ||
                    gp_fail(error, (gp_place){ path, 0 },
                            "the chart library cannot be read; install libjs-dygraphs, or set "
                            "GRIDPARLEY_DYGRAPHS to the folder of dygraphs 2");
    free(path);
    return ok;
}

bool gp_site_open(gp_web_site *site, const char *path, gp_error *error)
{
    struct stat status;

    *site = (gp_web_site){ .path = path,
                           .is_folder = stat(path, &status) == 0 && S_ISDIR(status.st_mode) };
    sqlite3 *database = site->is_folder ? NULL : gp_database_read(path, error);
    const bool is_readable = site->is_folder || database;

    sqlite3_close(database);
    return is_readable && read_chart_file("dygraph.min.js", &site->chart_script, error) &&
           read_chart_file("dygraph.css", &site->chart_style, error);
}

void gp_site_close(gp_web_site *site)
{
    gp_buffer_free(&site->chart_script);
    gp_buffer_free(&site->chart_style);
}

static gp_site_answer answer_with(unsigned status, const char *type, const char *text)
{
    gp_site_answer answer = { .status = status, .type = type };
    gp_buffer_add_text(&answer.body, text);
    return answer;
}

gp_site_answer gp_site_refusal(unsigned status, const char *why)
{
    return answer_with(status, "text/plain; charset=utf-8", why);
}

static gp_site_answer answer_with_json(json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT | JSON_REAL_PRECISION(14));
    const gp_site_answer answer = answer_with(200, "application/json", text ? text : "null");

    free(text);
    json_decref(value);
    return answer;
}

static gp_site_answer answer_query(const gp_web_site *site, gp_run_query *query, const char *run,
                                   int64_t number)
{
    const char *ending = run ? strrchr(run, '.') : NULL;
    if (site->is_folder && (!ending || strcmp(ending, ".db") != 0 || strchr(run, '/')))
        return gp_site_refusal(404, "There is no such run in this folder.");

    char *path = site->is_folder ? gp_format("%s/%s", site->path, run) : gp_strdup(site->path);
    gp_error error = { "The database cannot be read." };
    json_t *value = query(path, number, &error);

    free(path);
    return value ? answer_with_json(value) : gp_site_refusal(404, error.message);
}

gp_site_answer gp_site_get(const gp_web_site *site, const char *url, const char *run,
                           const char *number)
{
    const struct {
        const char *url, *type, *text;
    } files[] = {
        { "/", "text/html; charset=utf-8", gp_web_index },
        { "/page.css", STYLE, gp_web_style },
        { "/page.js", SCRIPT, gp_web_page },
        { "/feeder.js", SCRIPT, gp_web_feeder },
        { "/plots.js", SCRIPT, gp_web_plots },
        { "/dygraph.js", SCRIPT, gp_buffer_text(&site->chart_script) },
        { "/dygraph.css", STYLE, gp_buffer_text(&site->chart_style) },
    };
    static const struct {
        const char *url;
        gp_run_query *query;
    } queries[] = { { "/api/feeder", gp_query_feeder },
                    { "/api/progress", gp_query_progress },
                    { "/api/step", gp_query_step },
                    { "/api/traffic", gp_query_traffic },
                    { "/api/chargers", gp_query_chargers } };
    const int64_t value = number ? strtoll(number, NULL, 10) : 0;

    if (value < 0)
        return gp_site_refusal(400, "The number must not be negative.");
    for (size_t i = 0; i < GP_COUNT(files); i++)
        if (strcmp(url, files[i].url) == 0)
            return answer_with(200, files[i].type, files[i].text);
    for (size_t i = 0; i < GP_COUNT(queries); i++)
        if (strcmp(url, queries[i].url) == 0)
            return answer_query(site, queries[i].query, run, value);
    if (strcmp(url, "/api/folder") == 0)
        return answer_with_json(site->is_folder ? gp_query_folder(site->path, (size_t)value)
                                                : NULL);
    return gp_site_refusal(404, "There is no such page.");
}
