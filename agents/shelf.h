/* Where an agent keeps what it would otherwise compute again in a later run. The host provides it.
 * Anything on it may vanish or be damaged, and keeping may silently fail. */
#ifndef GP_AGENTS_SHELF_H
#define GP_AGENTS_SHELF_H

#include "common/base/buffer.h"

#include <stdbool.h>

/* A key is fit to be a file's name. */
typedef struct gp_shelf gp_shelf;
struct gp_shelf {
    /* Appends what is kept under the key. False if there is nothing. */
    bool (*fetch)(const gp_shelf *shelf, const char *key, gp_buffer *bytes);
    void (*keep)(const gp_shelf *shelf, const char *key, const void *bytes, size_t length);
};

#endif
