/* Where this program and the files that ship with it are. */
#ifndef GP_LAUNCH_INSTALLATION_H
#define GP_LAUNCH_INSTALLATION_H

/* The caller frees both. NULL if it cannot be found. */
char *gp_program_path(void);
/* `name` is a path under the repository's deploy/, such as "scenarios". */
char *gp_shipped_path(const char *name);

#endif
