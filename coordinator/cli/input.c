#include "coordinator/cli/input.h"

#include "algorithms/registry.h"
#include "common/base/file.h"
#include "coordinator/cli/terminal.h"
#include "coordinator/launch/installation.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static char *scenario_in(const char *directory, const char *name)
{
    char *path = gp_format("%s%s%s/scenario.yaml", directory, *directory ? "/" : "", name);
    if (access(path, F_OK) == 0)
        return path;
    free(path);
    return NULL;
}

void gp_list_examples(gp_buffer *names)
{
    char *directory = gp_shipped_path("scenarios");
    struct dirent **entries = NULL;
    const int count = directory ? scandir(directory, &entries, NULL, alphasort) : 0;

    for (int i = 0; i < count; i++) {
        char *path = scenario_in(directory, entries[i]->d_name);
        if (path)
            gp_buffer_printf(names, "%s%s", names->length ? ", " : "", entries[i]->d_name);
        free(path);
        free(entries[i]);
    }
    free(entries);
    free(directory);
}

char *gp_find_scenario(const char *name)
{
    struct stat status;
    if (stat(name, &status) == 0 && !S_ISDIR(status.st_mode))
        return gp_strdup(name);

    char *path = scenario_in("", name), *examples = gp_shipped_path("scenarios");
    if (!path && examples && !strchr(name, '/'))
        path = scenario_in(examples, name);
    if (!path) {
        gp_buffer names = { 0 };
        gp_list_examples(&names);
        gp_say("%s: there is no such scenario file or example; the examples are %s", name,
               names.length ? names.data : "not installed");
        gp_buffer_free(&names);
    }
    free(examples);
    return path;
}

gp_scenario *gp_open_scenario(const char *name, gp_words overrides)
{
    char *path = gp_find_scenario(name);
    gp_faults faults = { 0 };
    gp_scenario *scenario =
        path ? gp_load_with_algorithms(path, overrides.words, overrides.count, &faults) : NULL;

    gp_say_faults(&faults);
    gp_faults_free(&faults);
    free(path);
    return scenario;
}
