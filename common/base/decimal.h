/* Numbers as spreadsheets write them: 1234.5, 1234,5, 1,234.5, 1.234,5 or 1 234,5. */
#ifndef GP_BASE_DECIMAL_H
#define GP_BASE_DECIMAL_H

#include <stdbool.h>

/* What a text shows its decimal mark to be. Those of several texts combine with `|`. */
enum { GP_DECIMAL_POINT = 1, GP_DECIMAL_COMMA = 2 };

/* Reads a number whose decimal mark is `mark`, '.' or ','. The other one may group thousands. */
bool gp_parse_decimal(const char *text, char mark, double *number);
/* 0 unless the text is a number with one mark only: "1,234" and "12" show nothing. */
unsigned gp_decimal_evidence(const char *text);

#endif
