#include "common/base/file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool gp_file_read(const char *path, size_t most_bytes, gp_buffer *contents, gp_error *error)
{
    const gp_place place = { path, 0 };
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return gp_fail(error, place, "cannot open it: %s; check the path", strerror(errno));

    struct stat status;
    bool too_large = fstat(fd, &status) == 0 && (size_t)status.st_size > most_bytes;
    size_t total = 0;
    ssize_t got = 0;
    gp_buffer_add(contents, "", 0);
    while (!too_large) {
        char chunk[16384];
        got = read(fd, chunk, sizeof chunk);
        if (got < 0 && errno == EINTR)
            continue;
        if (got <= 0)
            break;
        gp_buffer_add(contents, chunk, (size_t)got);
        total += (size_t)got;
        too_large = total > most_bytes;
    }
    const int cause = errno;
    close(fd);
    if (too_large)
        return gp_fail(error, place,
                       "it is over the limit of %zu KiB; cut it to what the run needs",
                       most_bytes >> 10);
    return got == 0 || gp_fail(error, place, "cannot read it: %s", strerror(cause));
}

static bool write_all(int fd, const char *bytes, size_t length)
{
    while (length > 0) {
        const ssize_t written = write(fd, bytes, length);
        if (written < 0 && errno != EINTR)
            return false;
        if (written > 0) {
            bytes += written;
            length -= (size_t)written;
        }
    }
    return true;
}

bool gp_file_write(const char *path, const void *bytes, size_t length, mode_t mode, gp_error *error)
{
    char *draft = gp_format("%s.XXXXXX", path);
    const int fd = mkostemp(draft, O_CLOEXEC);
    bool ok = fd >= 0 && write_all(fd, bytes, length) && fchmod(fd, mode) == 0;

    if (fd >= 0)
        ok = close(fd) == 0 && ok;
    ok = ok && rename(draft, path) == 0;
    if (!ok) {
        gp_fail(error, (gp_place){ path, 0 }, "cannot write it: %s", strerror(errno));
        if (fd >= 0)
            unlink(draft);
    }
    free(draft);
    return ok;
}

bool gp_directory_make(const char *path, mode_t mode, gp_error *error)
{
    char *partial = gp_format("%s/", path);
    bool ok = true;

    for (char *slash = strchr(partial + 1, '/'); ok && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(partial, mode) != 0 && errno != EEXIST)
            ok = gp_fail(error, (gp_place){ partial, 0 }, "cannot make this directory: %s",
                         strerror(errno));
        *slash = '/';
    }
    if (ok && access(partial, F_OK) != 0 && errno == ENOTDIR)
        ok = gp_fail(error, (gp_place){ path, 0 }, "this is a file; name a folder");
    free(partial);
    return ok;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    remove(path);
    return 0;
}

void gp_directory_remove(const char *path)
{
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

char *gp_path_beside(const char *file, const char *path)
{
    const char *slash = strrchr(file, '/');
    if (path[0] == '/' || !slash)
        return gp_strdup(path);
    return gp_format("%.*s/%s", (int)(slash - file), file, path);
}

char *gp_file_name_for(const char *name)
{
    enum { LONGEST = 40 };
    char *safe = GP_NEW(char, LONGEST + 1);
    size_t length = 0;

    for (; *name && length < LONGEST; name++) {
        if (isalnum((unsigned char)*name))
            safe[length++] = (char)tolower((unsigned char)*name);
        else if (length > 0 && safe[length - 1] != '-')
            safe[length++] = '-';
    }
    if (length == 0)
        safe[0] = 'x';
    else if (safe[length - 1] == '-')
        safe[length - 1] = '\0';
    return safe;
}
