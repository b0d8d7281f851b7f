/* Whole files in and out. */
#ifndef GP_BASE_FILE_H
#define GP_BASE_FILE_H

#include "common/base/buffer.h"
#include "common/base/error.h"

#include <sys/types.h>

#define GP_LARGEST_FILE_BYTES ((size_t)256 << 20)

/* Appends the file to `contents`. A file over `most_bytes` is refused. */
bool gp_file_read(const char *path, size_t most_bytes, gp_buffer *contents, gp_error *error);
/* Replaces the file at once, so that no reader sees half of it. */
bool gp_file_write(const char *path, const void *bytes, size_t length, mode_t mode,
                   gp_error *error);
/* Makes the directory and its parents; `mode` is for those that are new. */
bool gp_directory_make(const char *path, mode_t mode, gp_error *error);
/* Removes a directory and all in it, following no link. */
void gp_directory_remove(const char *path);
/* `path` as seen from the directory that holds `file`. The caller frees. */
char *gp_path_beside(const char *file, const char *path);
/* A user's name for something as at most 40 small letters, digits and inner hyphens: safe as the
 * name of a file, a host or a unit. Two names may give the same. The caller frees. */
char *gp_file_name_for(const char *name);

#endif
