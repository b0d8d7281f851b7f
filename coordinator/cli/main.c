/* The program's entry: it chooses the command. */
#include "common/base/names.h"
#include "coordinator/cli/commands.h"
#include "coordinator/cli/input.h"
#include "coordinator/cli/terminal.h"

#include <sqlite3.h>
#include <string.h>

static const struct {
    const char *name, *about;
    int (*run)(int argc, char **argv);
} COMMANDS[] = {
    { "run", "run a scenario, and log it to a database", gp_command_run },
    { "check", "list every fault in a scenario", gp_command_check },
    { "flow", "solve one power flow of a feeder's base load", gp_command_flow },
    { "report", "write a run's verdict and plots as one HTML page", gp_command_report },
    { "compare", "put runs side by side, and say how they differ", gp_command_compare },
    { "sweep", "run every combination of some settings and seeds", gp_command_sweep },
    { "serve", "show a live or finished run, or a sweep, in the browser", gp_command_serve },
    { "messages", "print the logged messages of a run, decoded", gp_command_messages },
    { "gamma", "set the gamma model of voltage against demand beside a run", gp_command_gamma },
    { "deploy", "write bundles, and the files that start them with Docker or systemd",
      gp_command_deploy },
    { "key", "make a party's own key, and print its public half", gp_command_key },
    { "status", "show who is connected to a run, and how far it is", gp_command_status },
    { "ocpp", "clear the profiles that a crashed run left in real chargers", gp_command_ocpp },
    { "agent", "run one bundle, as systemd or a container does", gp_command_agent },
    { "delegate", "act for `run --hosts` on one of its machines", gp_command_delegate },
};

static void print_help(FILE *stream)
{
    gp_buffer examples = { 0 };

    fputs("Usage: gridparley COMMAND [ARGUMENT]...\n\n"
          "Runs schemes for coordinating EV charging on a feeder as separate, authenticated\n"
          "processes, and logs every exchange.\n\nCommands:\n",
          stream);
    for (size_t i = 0; i < GP_COUNT(COMMANDS); i++)
        fprintf(stream, "  %-10s %s\n", COMMANDS[i].name, COMMANDS[i].about);
    gp_list_examples(&examples);
    fputs("\nEach has its own --help. To begin: gridparley run ieee37-branch\n", stream);
    gp_print_line(stream, "Examples: %s", examples.length ? examples.data : "not installed");
    gp_buffer_free(&examples);
}

static int dispatch(int argc, char **argv)
{
    const char *names[GP_COUNT(COMMANDS)];

    if (argc == 2 && !strcmp(argv[0], "help")) { /* `help run` is `run --help` */
        argv[0] = argv[1];
        argv[1] = "--help";
    }
    if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help")) {
        print_help(stdout);
        return GP_EXIT_DONE;
    }
    if (!strcmp(argv[0], "--version")) {
        puts("gridparley " GP_VERSION);
        return GP_EXIT_DONE;
    }
    for (size_t i = 0; i < GP_COUNT(COMMANDS); i++) {
        if (!strcmp(argv[0], COMMANDS[i].name))
            return COMMANDS[i].run(argc, argv);
        names[i] = COMMANDS[i].name;
    }
    const char *nearest = gp_nearest_name(argv[0], names, GP_COUNT(names));
    gp_say("gridparley: there is no command \"%s\"; try `gridparley %s`", argv[0],
           nearest ? nearest : "--help");
    return GP_EXIT_BAD_INPUT;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_help(stderr);
        return GP_EXIT_BAD_INPUT;
    }
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0); /* else each allocation takes a lock */

    const int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    gp_say("gridparley: cannot write to standard output");
    return GP_EXIT_FAILED;
}
