/* Telling a service manager that the process is well. */
#ifndef GP_LAUNCH_SERVICE_H
#define GP_LAUNCH_SERVICE_H

#include <stdbool.h>

/* One line of systemd's notification protocol; nothing happens outside systemd. */
void gp_service_notify(const char *state);
/* Feeds systemd's watchdog, and touches the file that $GRIDPARLEY_HEALTH_FILE names, if any. */
void gp_service_pulse(void);
/* Whether that file has been touched lately. */
bool gp_service_is_healthy(void);

#endif
