/* A growing run of bytes or text, always followed by a NUL. Zero-initialise to start. */
#ifndef GP_BASE_BUFFER_H
#define GP_BASE_BUFFER_H

#include "common/base/memory.h"

typedef struct {
    char *data; /* NULL until something is added */
    size_t length, capacity;
} gp_buffer;

/* Lengthens the buffer by `length` bytes, for the caller to fill. */
void *gp_buffer_extend(gp_buffer *buffer, size_t length) GP_NONNULL_RESULT;
void gp_buffer_add(gp_buffer *buffer, const void *bytes, size_t length);
void gp_buffer_add_text(gp_buffer *buffer, const char *text);
void gp_buffer_printf(gp_buffer *buffer, const char *format, ...) GP_PRINTF(2, 3);
/* The contents as text; never NULL. */
const char *gp_buffer_text(const gp_buffer *buffer) GP_NONNULL_RESULT;
void gp_buffer_clear(gp_buffer *buffer);
void gp_buffer_free(gp_buffer *buffer);

#endif
