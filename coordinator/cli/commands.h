/* The commands. Each takes its own name as argv[0], and returns the exit status. */
#ifndef GP_CLI_COMMANDS_H
#define GP_CLI_COMMANDS_H

enum { GP_EXIT_DONE, GP_EXIT_FAILED, GP_EXIT_BAD_INPUT };

int gp_command_run(int argc, char **argv);
int gp_command_check(int argc, char **argv);
int gp_command_flow(int argc, char **argv);
int gp_command_report(int argc, char **argv);
int gp_command_compare(int argc, char **argv);
int gp_command_sweep(int argc, char **argv);
int gp_command_messages(int argc, char **argv);
int gp_command_gamma(int argc, char **argv);
int gp_command_agent(int argc, char **argv);
int gp_command_delegate(int argc, char **argv);
int gp_command_deploy(int argc, char **argv);
int gp_command_key(int argc, char **argv);
int gp_command_ocpp(int argc, char **argv);
int gp_command_serve(int argc, char **argv);
int gp_command_status(int argc, char **argv);

#endif
