/* A command's options and its --help, from one table. */
#ifndef GP_CLI_OPTIONS_H
#define GP_CLI_OPTIONS_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    const char **words; /* into argv; the caller frees the array */
    size_t count;
} gp_words;

/* Exactly one of the targets is set. A table ends with a zeroed entry. */
typedef struct {
    const char *name, *value_name; /* "db" and "FILE" */
    const char *help;              /* NULL hides the option */
    bool *flag;
    const char **text;
    size_t *count;  /* a whole number from 1 */
    gp_words *list; /* it may be repeated */
} gp_option;

typedef struct {
    const char *operands; /* as in the usage line: "SCENARIO" */
    size_t least_operands, most_operands;
    const char *about;
    const gp_option *options;
} gp_usage;

/* Returns the operands, which stay in argv. Ends the process after --help or a usage error. */
char **gp_parse_options(int argc, char **argv, const gp_usage *usage, size_t *operand_count);
/* Prints a usage error that points to the command's --help, and ends the process. */
_Noreturn void gp_usage_error(const char *command, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#define GP_SET_OPTION(overrides)                                                                   \
    {                                                                                              \
        "set", "KEY=VALUE", "change a setting: a dotted key and a YAML value", .list = (overrides) \
    }

#endif
