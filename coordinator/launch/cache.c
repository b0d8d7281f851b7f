#include "coordinator/launch/cache.h"

#include "common/base/file.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { LARGEST_ENTRY_BYTES = 1 << 20, MOST_OLDER_ENTRIES = 20000 };

typedef struct {
    gp_shelf shelf; /* first, so that its pointer leads back here */
    char *directory;
} cache;

static bool fetch(const gp_shelf *shelf, const char *key, gp_buffer *bytes)
{
    char *path = gp_format("%s/%s", ((const cache *)shelf)->directory, key);
    gp_error error;

    const bool found = gp_file_read(path, LARGEST_ENTRY_BYTES, bytes, &error);
    free(path);
    return found;
}

/* Written in place and not synced: readers check what they fetch, and thousands are written. */
static void keep(const gp_shelf *shelf, const char *key, const void *bytes, size_t length)
{
    const char *directory = ((const cache *)shelf)->directory;
    char *path = gp_format("%s/%s", directory, key);
    FILE *file = fopen(path, "wbe");
    gp_error error;

    if (!file && gp_directory_make(directory, 0700, &error))
        file = fopen(path, "wbe");
    if (file) {
        fwrite(bytes, 1, length, file);
        fclose(file);
    }
    free(path);
}

static char *find_directory(const char *state_directory)
{
    const char *cache_home = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");

    if (state_directory)
        return gp_format("%s/models", state_directory);
    if (cache_home && cache_home[0] == '/')
        return gp_format("%s/gridparley/models", cache_home);
    return home && home[0] == '/' ? gp_format("%s/.cache/gridparley/models", home) : NULL;
}

gp_shelf *gp_cache_open(const char *state_directory)
{
    char *directory = find_directory(state_directory);
    if (!directory)
        return NULL;

    cache *self = GP_NEW(cache, 1);
    *self = (cache){ { fetch, keep }, directory };
    return &self->shelf;
}

void gp_cache_close(gp_shelf **shelf)
{
    if (*shelf)
        free(((cache *)*shelf)->directory);
    free(*shelf);
    *shelf = NULL;
}

typedef struct {
    time_t written;
    const char *key;
} dated_key;

static int compare_newest_first(const void *a, const void *b)
{
    const dated_key *first = a, *second = b;
    return (first->written < second->written) - (first->written > second->written);
}

void gp_cache_prune(const gp_shelf *shelf, size_t socket_count)
{
    DIR *directory = shelf ? opendir(((const cache *)shelf)->directory) : NULL;
    const size_t most = MOST_OLDER_ENTRIES + socket_count;
    gp_arena names = { 0 };
    dated_key *entries = NULL;
    size_t count = 0;
    struct stat status;

    if (!directory)
        return;
    for (const struct dirent *file; (file = readdir(directory));)
        if (!file->d_name[strspn(file->d_name, "0123456789abcdef")])
            GP_APPEND(entries, count)->key = gp_arena_strdup(&names, file->d_name);
    if (count > most) {
        for (size_t i = 0; i < count; i++)
            if (fstatat(dirfd(directory), entries[i].key, &status, 0) == 0)
                entries[i].written = status.st_mtime;
        qsort(entries, count, sizeof *entries, compare_newest_first);
        for (size_t i = most; i < count; i++)
            unlinkat(dirfd(directory), entries[i].key, 0);
    }
    closedir(directory);
    free(entries);
    gp_arena_free(&names);
}
