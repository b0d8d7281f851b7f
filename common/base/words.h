/* Small values as users write them, and users' text as messages show it. */
#ifndef GP_BASE_WORDS_H
#define GP_BASE_WORDS_H

#include <stdbool.h>
#include <stddef.h>

/* A finite number with a decimal point, such as -1.5 or 2e-3, and nothing else. */
bool gp_parse_number(const char *text, double *number);
/* Such as "20ms", "1.5 h" or "1h30min". The units are us, ms, s, min, h and d; 0 needs none. */
bool gp_parse_duration(const char *text, double *seconds);

/* Whether UTF-8 text holds a character that a terminal would act on. */
bool gp_has_control_character(const char *text);
enum { GP_LONGEST_NAME = 100 };
/* Whether it can name an agent or a device: 1 to 100 bytes of UTF-8, with no control character. */
bool gp_is_name(const char *text);
/* Equal but for letter case, spaces and punctuation, as "Energy (kWh)" and "energy_kwh" are. */
bool gp_same_words(const char *a, const char *b);
/* Cuts white space, no-break spaces included, from both ends. Returns the new beginning. */
char *gp_trim(char *text);

typedef struct {
    char text[128];
} gp_short_text;

/* The beginning of UTF-8 text, with control characters escaped. */
gp_short_text gp_excerpt(const char *text);
/* For an argument of a message; valid until the end of the statement. */
#define GP_SHOW(users_text) (gp_excerpt(users_text).text)
/* As "90 s", "5 min" or "1.5 h". */
gp_short_text gp_duration_label(double seconds);
/* As "0.04 kB", "722.0 kB" or "31.3 MB". */
gp_short_text gp_size_label(double bytes);
/* As "1 step" or "2 steps", for a noun whose plural only adds an s. */
gp_short_text gp_count_label(double count, const char *noun);
/* Like GP_SHOW, for an argument of a message. */
#define GP_COUNTED(count, noun) (gp_count_label((double)(count), (noun)).text)

#endif
