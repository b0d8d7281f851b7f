#include "coordinator/launch/installation.h"

#include "common/base/file.h"

#include <stdlib.h>

char *gp_program_path(void)
{
    return realpath("/proc/self/exe", NULL);
}

char *gp_shipped_path(const char *name)
{
    /* Relative to the program: in a build directory, and as installed. */
    static const char *const places[] = { "share", "../share/gridparley" };
    char *program = gp_program_path(), *found = NULL;

    for (size_t i = 0; program && !found && i < GP_COUNT(places); i++) {
        char *relative = gp_format("%s/%s", places[i], name),
             *path = gp_path_beside(program, relative);
        found = realpath(path, NULL);
        free(relative);
        free(path);
    }
    free(program);
    return found;
}
