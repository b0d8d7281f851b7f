#include "common/base/decimal.h"

#include "common/base/words.h"

#include <string.h>

#define DIGITS "0123456789"
#define MINUS_SIGN "\xe2\x88\x92"

enum { LONGEST_NUMBER = 80 };

static size_t separator_length(const char *text, char mark)
{
    if (*text == (mark == '.' ? ',' : '.') || *text == ' ' || *text == '\'')
        return 1;
    if (strncmp(text, "\xc2\xa0", 2) == 0)
        return 2;
    return strncmp(text, "\xe2\x80\xaf", 3) == 0 || strncmp(text, "\xe2\x80\x99", 3) == 0 ? 3 : 0;
}

bool gp_parse_decimal(const char *text, char mark, double *number)
{
    char plain[LONGEST_NUMBER + 1], *out = plain;

    if (strnlen(text, sizeof plain) > LONGEST_NUMBER)
        return false;
    if (strncmp(text, MINUS_SIGN, 3) == 0) {
        *out++ = '-';
        text += 3;
    } else if (*text == '-' || *text == '+') {
        *out++ = *text++;
    }

    const size_t leading = strspn(text, DIGITS);
    const bool may_group = leading >= 1 && leading <= 3 && *text != '0';
    out = mempcpy(out, text, leading);
    text += leading;
    for (size_t gap = 0; (gap = separator_length(text, mark)); text += gap + 3) {
        if (!may_group || strspn(text + gap, DIGITS) != 3)
            return false;
        out = mempcpy(out, text + gap, 3);
    }

    memcpy(out, text, strlen(text) + 1);
    if (*out == mark)
        *out = '.';
    return gp_parse_number(plain, number);
}

unsigned gp_decimal_evidence(const char *text)
{
    if (!strpbrk(text, ".,"))
        return 0;
    double number = 0;
    const bool point = gp_parse_decimal(text, '.', &number);
    const bool comma = gp_parse_decimal(text, ',', &number);
    if (point == comma)
        return 0;
    return point ? GP_DECIMAL_POINT : GP_DECIMAL_COMMA;
}
