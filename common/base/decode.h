/* Users' text files, whatever encoding and line ends they were saved with. */
#ifndef GP_BASE_DECODE_H
#define GP_BASE_DECODE_H

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Appends `bytes` to `text` as UTF-8 with LF line ends and no byte-order mark. Takes UTF-8, UTF-16
 * and UTF-32, and reads what is none of those as Windows-1252. `file` is for the message. */
bool gp_decode_text(const char *file, const void *bytes, size_t length, gp_buffer *text,
                    gp_error *error);
/* Reads and decodes a file of at most `most_bytes`. */
bool gp_read_text(const char *path, size_t most_bytes, gp_buffer *text, gp_error *error);
/* The first line that makes gp_decode_text assume Windows-1252; 0 if it assumes nothing. */
int gp_first_legacy_line(const void *bytes, size_t length);
bool gp_is_utf8(const char *text, size_t length);

#endif
