#include "coordinator/launch/signals.h"

#include <signal.h>
#include <sys/resource.h>
#include <unistd.h>

enum { GRACE_S = 20, IMPATIENT_GRACE_S = 5 };

static volatile sig_atomic_t stop_requests;

static void on_signal(int number)
{
    if (number == SIGCHLD)
        return;
    stop_requests = stop_requests + 1;
    alarm(stop_requests == 1 ? GRACE_S : IMPATIENT_GRACE_S);
}

void gp_catch_signals(void)
{
    const struct sigaction action = { .sa_handler = on_signal, .sa_flags = SA_RESTART };
    struct sigaction hangup;

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGCHLD, &action, NULL);
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN) /* as under nohup */
        sigaction(SIGHUP, &action, NULL);
    /* A closed pipe or a full disk is an error to handle, not a reason to die. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

int gp_stop_requests(void)
{
    return stop_requests;
}

size_t gp_raise_file_limit(void)
{
    struct rlimit limit = { 0 };

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    getrlimit(RLIMIT_NOFILE, &limit);
    return limit.rlim_cur;
}
