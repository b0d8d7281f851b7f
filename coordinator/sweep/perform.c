/* A sweep's runs, each a `gridparley run` of its own. The databases are the only record of what is
 * done, so the sweep may end at any moment. */
#include "common/store/database.h"
#include "coordinator/launch/installation.h"
#include "coordinator/launch/signals.h"
#include "coordinator/sweep/sweep.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LONGEST_WAIT_MS = 100, CANNOT_START = 127 };

typedef struct {
    pid_t pid;
    size_t run;
} child;

static bool is_complete(const gp_sweep *sweep, size_t run)
{
    char *path = gp_sweep_file(sweep, run, ".db");
    gp_error error;
    sqlite3 *database = gp_database_read(path, &error);
    const bool complete =
        database && gp_sql_scalar(database, "SELECT status = 'complete' FROM run") == 1;

    sqlite3_close(database);
    free(path);
    return complete;
}

static void remove_attempt(const gp_sweep *sweep, size_t run)
{
    static const char *const endings[] = { ".db", ".db-wal", ".db-shm", ".db-journal", ".log" };

    for (size_t i = 0; i < GP_COUNT(endings); i++) {
        char *path = gp_sweep_file(sweep, run, endings[i]);
        unlink(path);
        free(path);
    }
}

static char **command_for(const gp_sweep *sweep, size_t run, const char *database, gp_arena *arena)
{
    size_t count, at = 0;
    const char **overrides = gp_sweep_overrides(sweep, run, arena, &count);
    const char **words = GP_ARENA_NEW(arena, const char *, 2 * count + 7);
    const char *scenario = sweep->scenario_path;

    words[at++] = "gridparley";
    words[at++] = "run";
    words[at++] = scenario[0] == '-' ? gp_arena_format(arena, "./%s", scenario) : scenario;
    words[at++] = "--db";
    words[at++] = database;
    if (!sweep->as_processes)
        words[at++] = "--in-process";
    for (size_t i = 0; i < count; i++) {
        words[at++] = "--set";
        words[at++] = overrides[i];
    }
    return (char **)words;
}

/* In a group of its own, it hears of an interruption once: from the sweep, or by its end. */
static _Noreturn void become_run(const char *program, char **command, const char *log, pid_t parent)
{
    const int fd = open(log, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);

    setpgid(0, 0);
    signal(SIGTERM, SIG_DFL);
    if (fd >= 0 && dup2(fd, STDOUT_FILENO) >= 0 && dup2(fd, STDERR_FILENO) >= 0 &&
        prctl(PR_SET_PDEATHSIG, SIGTERM) == 0 && getppid() == parent)
        execv(program, command);
    _exit(CANNOT_START);
}

static pid_t start(const gp_sweep *sweep, size_t run, const char *program)
{
    char *database = gp_sweep_file(sweep, run, ".db"), *log = gp_sweep_file(sweep, run, ".log");
    gp_arena arena = { 0 };
    char **command = command_for(sweep, run, database, &arena);
    const pid_t parent = getpid();

    remove_attempt(sweep, run);
    const pid_t pid = fork();
    if (pid == 0)
        become_run(program, command, log, parent);
    gp_arena_free(&arena);
    free(database);
    free(log);
    return pid;
}

/* Removes from the list those that have ended, and returns how many are left. */
static size_t reap(const gp_sweep *sweep, child *children, size_t count, gp_sweep_tally *tally)
{
    for (size_t i = count; i-- > 0;) {
        if (waitpid(children[i].pid, NULL, WNOHANG) == 0)
            continue;
        tally->done++;
        tally->failed += !is_complete(sweep, children[i].run);
        children[i] = children[--count];
    }
    return count;
}

bool gp_sweep_perform(const gp_sweep *sweep, size_t jobs,
                      void (*progress)(void *context, gp_sweep_tally tally), void *context,
                      gp_sweep_tally *tally, gp_error *error)
{
    const size_t total = gp_sweep_run_count(sweep);
    char *program = gp_program_path();
    if (!program)
        return gp_fail(error, GP_NOWHERE, "cannot find this program's own file; is /proc mounted?");

    child *children = GP_NEW(child, jobs < total ? jobs : total);
    size_t next = 0, running = 0;
    int stops_passed_on = 0;
    bool ok = true;

    gp_catch_signals();
    while (running > 0 || (ok && next < total && !gp_stop_requests())) {
        for (; ok && next < total && running < jobs && !gp_stop_requests(); next++) {
            if (is_complete(sweep, next)) {
                tally->kept++;
                tally->done++;
                continue;
            }
            children[running] = (child){ start(sweep, next, program), next };
            ok = children[running].pid > 0 ||
                 gp_fail(error, GP_NOWHERE, "cannot start a run: %s", strerror(errno));
            running += ok;
        }
        for (; stops_passed_on < gp_stop_requests(); stops_passed_on++)
            for (size_t i = 0; i < running; i++)
                kill(children[i].pid, SIGTERM);
        const size_t before = running;
        running = reap(sweep, children, running, tally);
        progress(context, *tally);
        if (running > 0 && running == before)
            poll(NULL, 0, LONGEST_WAIT_MS); /* a child's end cuts this short */
    }
    free(children);
    free(program);
    return ok && (!gp_stop_requests() ||
                  gp_fail(error, GP_NOWHERE,
                          "interrupted with %zu of %zu runs complete; the same command resumes it",
                          tally->done - tally->failed, total));
}
