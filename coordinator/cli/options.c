#include "coordinator/cli/options.h"

#include "common/base/names.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/terminal.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_OPTIONS = 16, FIRST_CODE = 256, HELP_COLUMN = 24 };

/* Nothing needs tidying yet, and leak checkers need not hear of what was parsed so far. */
static _Noreturn void leave(int status)
{
    fflush(NULL);
    _exit(status);
}

_Noreturn void gp_usage_error(const char *command, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = gp_vformat(format, arguments);
    va_end(arguments);
    gp_say("gridparley %s: %s; see `gridparley %s --help`", command, message, command);
    free(message);
    leave(GP_EXIT_BAD_INPUT);
}

static _Noreturn void print_help(const char *command, const gp_usage *usage)
{
    printf("Usage: gridparley %s %s [OPTION]...\n\n%s\n\nOptions:\n", command, usage->operands,
           usage->about);
    for (const gp_option *option = usage->options; option->name; option++) {
        if (!option->help)
            continue;
        const int width =
            printf("  --%s %s", option->name, option->value_name ? option->value_name : "");
        printf("%*s %s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", option->help);
    }
    printf("  %-*s %s\n", HELP_COLUMN - 2, "--help", "show this help");
    leave(GP_EXIT_DONE);
}

static void take(const char *command, const gp_option *option, const char *value)
{
    if (option->flag) {
        *option->flag = true;
    } else if (!*value) { /* as from a shell variable that is not set */
        gp_usage_error(command, "--%s needs a value, and this one is empty", option->name);
    } else if (option->text) {
        *option->text = value;
    } else if (option->list) {
        *GP_APPEND(option->list->words, option->list->count) = value;
    } else {
        char *end = NULL;
        const long count = strtol(value, &end, 10);
        if (*end || count < 1 || count > 1000000000)
            gp_usage_error(command, "--%s takes a whole number from 1, not \"%s\"", option->name,
                           value);
        *option->count = (size_t)count;
    }
}

static _Noreturn void reject(const char *command, const char *word, const char *const *names,
                             size_t count)
{
    char *name = gp_format("%.*s", (int)strcspn(word, "="), word);
    const char *nearest = gp_nearest_name(name + strspn(name, "-"), names, count);

    if (nearest)
        gp_usage_error(command, "cannot take %s (did you mean --%s?)", word, nearest);
    gp_usage_error(command, "there is no option %s", name);
}

char **gp_parse_options(int argc, char **argv, const gp_usage *usage, size_t *operand_count)
{
    struct option known[MOST_OPTIONS + 2] = { { "help", no_argument, NULL, 'h' } };
    const char *names[MOST_OPTIONS] = { 0 };
    size_t count = 0;

    for (const gp_option *option = usage->options; option->name && count < MOST_OPTIONS; option++) {
        known[count + 1] =
            (struct option){ option->name, option->flag ? no_argument : required_argument, NULL,
                             FIRST_CODE + (int)count };
        names[count++] = option->name;
    }
    for (int code; (code = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        if (code == 'h')
            print_help(argv[0], usage);
        if (code == ':')
            gp_usage_error(argv[0], "%s needs a value", argv[optind - 1]);
        if (code < FIRST_CODE)
            reject(argv[0], argv[optind - 1], names, count);
        take(argv[0], &usage->options[code - FIRST_CODE], optarg);
    }

    const size_t operands = (size_t)(argc - optind);
    if (operands < usage->least_operands)
        gp_usage_error(argv[0], "it needs %s", usage->operands);
    if (operands > usage->most_operands)
        gp_usage_error(argv[0], "\"%s\" is one word too many",
                       argv[optind + (int)usage->most_operands]);
    if (operand_count)
        *operand_count = operands;
    return argv + optind;
}
