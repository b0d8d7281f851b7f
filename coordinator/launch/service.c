#include "coordinator/launch/service.h"

#include "common/base/now.h"

#include <fcntl.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

static const char HEALTH_FILE_VARIABLE[] = "GRIDPARLEY_HEALTH_FILE";
static const double HEALTHY_FOR_S = 30;

void gp_service_notify(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (!path || strlen(path) >= sizeof address.sun_path)
        return;

    memcpy(address.sun_path, path, strlen(path));
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return;
    sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address,
           (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
    close(fd);
}

void gp_service_pulse(void)
{
    const char *path = getenv(HEALTH_FILE_VARIABLE);
    const int fd = path ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600) : -1;

    if (fd >= 0) {
        futimens(fd, NULL);
        close(fd);
    }
    gp_service_notify("WATCHDOG=1");
}

bool gp_service_is_healthy(void)
{
    const char *path = getenv(HEALTH_FILE_VARIABLE);
    struct stat status;
    return path && stat(path, &status) == 0 &&
           gp_unix_s() - (double)status.st_mtime < HEALTHY_FOR_S;
}
