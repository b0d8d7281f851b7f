#include "common/base/decode.h"

#include "common/base/file.h"

#include <iconv.h>
#include <stdint.h>
#include <string.h>

bool gp_is_utf8(const char *text, size_t length)
{
    static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
    const unsigned char *at = (const unsigned char *)text, *end = at + length;

    while (at < end) {
        const unsigned lead = *at++;
        if (lead < 0x80)
            continue;
        const int following = lead >= 0xf0 ? 3 : lead >= 0xe0 ? 2 : 1;
        if (lead < 0xc0 || lead > 0xf4 || end - at < following)
            return false;
        uint32_t point = lead & (0x3fU >> following);
        for (int i = 0; i < following; i++, at++) {
            if ((*at & 0xc0) != 0x80)
                return false;
            point = point << 6 | (*at & 0x3fU);
        }
        if (point < least[following] || point > 0x10ffff || (point >> 11) == (0xd800 >> 11))
            return false;
    }
    return true;
}

static const char *encoding_of(const char *bytes, size_t length)
{
    if (length >= 4 && (!memcmp(bytes, "\xff\xfe\0\0", 4) || !memcmp(bytes, "\0\0\xfe\xff", 4)))
        return "UTF-32";
    if (length >= 2 && (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2)))
        return "UTF-16";
    if (length >= 4 && bytes[0] && !bytes[1] && bytes[2] && !bytes[3])
        return "UTF-16LE";
    if (length >= 4 && !bytes[0] && bytes[1] && !bytes[2] && bytes[3])
        return "UTF-16BE";
    return gp_is_utf8(bytes, length) ? NULL : "WINDOWS-1252";
}

int gp_first_legacy_line(const void *bytes, size_t length)
{
    const char *encoding = encoding_of(bytes, length), *text = bytes;
    if (!encoding || strncmp(encoding, "UTF", 3) == 0)
        return 0;

    int line = 1;
    for (size_t start = 0, at = 0; at < length; at++) {
        if (text[at] != '\n')
            continue;
        if (!gp_is_utf8(text + start, at - start))
            break;
        start = at;
        line++;
    }
    return line;
}

static bool convert(const char *encoding, const char *bytes, size_t length, gp_buffer *utf8)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;

    char *in = (char *)bytes;
    size_t room = 3 * length;
    char *out = gp_buffer_extend(utf8, room);
    const bool ok = iconv(converter, &in, &length, &out, &room) != (size_t)-1;
    utf8->length -= room;
    iconv_close(converter);
    return ok;
}

/* Returns the number of the line on which it stopped, and whether that was at a NUL. */
static int add_lines(gp_buffer *text, const char *at, const char *end, bool *binary)
{
    int line = 1;
    while (end - at >= 3 && !memcmp(at, "\xef\xbb\xbf", 3))
        at += 3;

    char *const start = gp_buffer_extend(text, (size_t)(end - at)), *out = start;
    for (; at < end && *at; at++) {
        if (*at == '\r' && at + 1 < end && at[1] == '\n')
            continue;
        *out = *at;
        if (*out == '\r')
            *out = '\n';
        line += *out++ == '\n';
    }
    *out = '\0';
    text->length = (size_t)(out - text->data);
    *binary = at < end;
    return line;
}

bool gp_decode_text(const char *file, const void *bytes, size_t length, gp_buffer *text,
                    gp_error *error)
{
    const char *encoding = encoding_of(bytes, length), *start = bytes;
    gp_buffer converted = { 0 };
    bool whole = true, binary = false;

    if (encoding) {
        whole = convert(encoding, bytes, length, &converted);
        start = gp_buffer_text(&converted);
        length = converted.length;
    }
    const int line = add_lines(text, start, start + length, &binary);
    gp_buffer_free(&converted);
    if (whole && !binary)
        return true;
    return gp_fail(error, (gp_place){ file, line },
                   "this is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 text (from "
                   "a spreadsheet, as CSV)");
}

bool gp_read_text(const char *path, size_t most_bytes, gp_buffer *text, gp_error *error)
{
    gp_buffer bytes = { 0 };
    const bool ok = gp_file_read(path, most_bytes, &bytes, error) &&
                    gp_decode_text(path, bytes.data, bytes.length, text, error);
    gp_buffer_free(&bytes);
    return ok;
}
