#include "common/base/buffer.h"

#include <stdlib.h>
#include <string.h>

void *gp_buffer_extend(gp_buffer *buffer, size_t length)
{
    const size_t needed = buffer->length + length + 1;
    if (!buffer->data || needed > buffer->capacity) {
        buffer->capacity = needed > 2 * buffer->capacity ? needed : 2 * buffer->capacity;
        buffer->data = gp_resize(buffer->data, buffer->capacity, 1);
    }
    buffer->length += length;
    buffer->data[buffer->length] = '\0';
    return buffer->data + buffer->length - length;
}

void gp_buffer_add(gp_buffer *buffer, const void *bytes, size_t length)
{
    void *room = gp_buffer_extend(buffer, length);
    if (length)
        memcpy(room, bytes, length);
}

void gp_buffer_add_text(gp_buffer *buffer, const char *text)
{
    gp_buffer_add(buffer, text, strlen(text));
}

void gp_buffer_printf(gp_buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = gp_vformat(format, arguments);
    va_end(arguments);
    gp_buffer_add_text(buffer, text);
    free(text);
}

const char *gp_buffer_text(const gp_buffer *buffer)
{
    return buffer->data ? buffer->data : "";
}

void gp_buffer_clear(gp_buffer *buffer)
{
    buffer->length = 0;
    if (buffer->data)
        buffer->data[0] = '\0';
}

void gp_buffer_free(gp_buffer *buffer)
{
    free(buffer->data);
    *buffer = (gp_buffer){ 0 };
}
