#include "agents/worker.h"

#include "common/base/file.h"
#include "common/base/now.h"
#include "common/base/numbers.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { WORKER_FD = 3, CANNOT_START = 127, SLICE_MS = 20, EXIT_SLICES = 400, EXIT_SLICE_MS = 5 };
enum { READ_BYTES = 1 << 16, LARGEST_PART_BYTES = 1 << 30 };
static const double GRACE_S = 3; /* for a stuck part to say where it is */

struct gp_worker {
    int fd;
    pid_t pid; /* 0 if it is no child of this process, or has been reaped */
    char *python, *failure;
    gp_buffer input, output;
    double spent_s, counted_s; /* of the present call */
    bool is_interrupted;
};

void gp_frame_add(gp_frame *frame, const double *values, size_t count)
{
    if (count > 0)
        gp_buffer_add(&frame->bytes, values, count * sizeof(double));
}

void gp_frame_free(gp_frame *frame)
{
    json_decref(frame->head);
    frame->head = NULL;
    gp_buffer_free(&frame->bytes);
}

/* The first of these paths, relative to the program, that exists. The caller frees. */
static char *find_beside_program(const char *const *places, size_t count)
{
    char *program = realpath("/proc/self/exe", NULL), *found = NULL;

    for (size_t i = 0; program && !found && i < count; i++) {
        found = gp_path_beside(program, places[i]);
        if (access(found, R_OK) != 0) {
            free(found);
            found = NULL;
        }
    }
    free(program);
    return found;
}

static char *find_python(void)
{
    static const char *const of_the_package[] = { "../../../../../bin/python3" };
    const char *chosen = getenv("GRIDPARLEY_PYTHON");

    if (chosen && *chosen)
        return gp_strdup(chosen);
    char *program = realpath("/proc/self/exe", NULL);
    const bool is_in_package = program && strstr(program, "/site-packages/gridparley/bin/");
    char *found = is_in_package ? find_beside_program(of_the_package, 1) : NULL;
    free(program);
    return found ? found : gp_strdup("python3");
}

/* Other threads may hold locks, so this calls only what is safe after a fork. */
static _Noreturn void become_worker(int fd, char **command, char **environment, pid_t parent)
{
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent || dup2(fd, WORKER_FD) < 0 ||
        fcntl(WORKER_FD, F_SETFD, 0) != 0)
        _exit(CANNOT_START);
    dup2(STDERR_FILENO, STDOUT_FILENO); /* what a script prints must not spoil `--json` */
#ifdef SYS_close_range
    syscall(SYS_close_range, WORKER_FD + 1, ~0U, 0);
#endif
    execvpe(command[0], command, environment);
    _exit(CANNOT_START);
}

static void spawn(gp_worker *worker, gp_work work)
{
    /* In the Python package, in a build directory, and as installed by make. */
    static const char *const places[] = { "../worker.py", "share/../python/gridparley/worker.py",
                                          "../share/gridparley/python/gridparley/worker.py" };
    char *entry = find_beside_program(places, GP_COUNT(places));
    char *command[] = { worker->python, "-u", entry, work == GP_OCPP_WORK ? "ocpp" : NULL, NULL };
    char **environment = NULL;
    const pid_t parent = getpid();
    size_t count = 0;
    int pair[2];

    /* Sets of strings must be in the same order in every process. */
    *GP_APPEND(environment, count) = "PYTHONHASHSEED=0";
    for (char **variable = environ; *variable; variable++)
        *GP_APPEND(environment, count) = *variable;
    *GP_APPEND(environment, count) = NULL;

    if (entry && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0) {
        worker->fd = pair[0];
        worker->pid = fork();
        if (worker->pid == 0)
            become_worker(pair[1], command, environment, parent);
        close(pair[1]);
    }
    if (worker->pid <= 0) {
        worker->pid = 0;
        worker->failure = gp_format("cannot start Python: %s",
                                    entry ? strerror(errno)
                                          : "this gridparley lacks its Python files; install it "
                                            "with `pip install` or `make install`");
    }
    free(environment);
    free(entry);
}

gp_worker *gp_worker_start(gp_work work)
{
    const char *given_fd = work == GP_PLAN_WORK   ? getenv("GRIDPARLEY_WORKER_FD")
                           : work == GP_OCPP_WORK ? getenv("GRIDPARLEY_OCPP_FD")
                                                  : NULL;
    gp_worker *worker = GP_NEW(gp_worker, 1);

    worker->python = find_python();
    worker->fd = given_fd ? fcntl((int)strtol(given_fd, NULL, 10), F_DUPFD_CLOEXEC, 0) : -1;
    if (worker->fd < 0)
        spawn(worker, work);
    return worker;
}

/* A worker ends when its connection does. Returns its wait status. */
static int stop(gp_worker *worker)
{
    int status = 0;

    if (worker->fd >= 0)
        close(worker->fd);
    worker->fd = -1;
    for (int slice = 0; worker->pid && waitpid(worker->pid, &status, WNOHANG) == 0; slice++) {
        if (slice == EXIT_SLICES)
            kill(worker->pid, SIGKILL);
        poll(NULL, 0, EXIT_SLICE_MS);
    }
    worker->pid = 0;
    return status;
}

void gp_worker_free(gp_worker **worker)
{
    gp_worker *self = *worker;
    if (!self)
        return;
    stop(self);
    gp_buffer_free(&self->input);
    gp_buffer_free(&self->output);
    free(self->python);
    free(self->failure);
    free(self);
    *worker = NULL;
}

static bool note_end(gp_worker *worker)
{
    const int status = stop(worker);

    if (WIFSIGNALED(status))
        worker->failure = gp_format("its Python process ended: %s", strsignal(WTERMSIG(status)));
    else if (WEXITSTATUS(status) == CANNOT_START)
        worker->failure = gp_format("cannot run %s; install Python 3.10 or later, or name one in "
                                    "$GRIDPARLEY_PYTHON",
                                    worker->python);
    else
        worker->failure = gp_format("its Python process ended with status %d", WEXITSTATUS(status));
    return false;
}

/* Keeps the agent alive, and the call within its time. A gap of over a second is one in which this
 * process was frozen, and does not count. False if the worker had to be killed. */
static bool keep_watch(gp_worker *worker, const gp_call *call)
{
    const double now_s = gp_monotonic_s();

    worker->spent_s += gp_min(now_s - worker->counted_s, 1);
    worker->counted_s = now_s;
    if (call->post)
        gp_post_keep_alive(call->post);
    if (!worker->pid || worker->spent_s < call->timeout_s)
        return true;
    if (!worker->is_interrupted)
        kill(worker->pid, SIGUSR1);
    worker->is_interrupted = true;
    if (worker->spent_s < call->timeout_s + GRACE_S)
        return true;
    kill(worker->pid, SIGKILL);
    stop(worker);
    worker->failure = gp_format("it gave no answer in %g s, so its Python process was killed; if "
                                "it needs longer, raise its setting `timeout`",
                                call->timeout_s);
    return false;
}

static bool is_ready(const gp_worker *worker, short events)
{
    return poll(&(struct pollfd){ worker->fd, events, 0 }, 1, SLICE_MS) > 0;
}

static bool send_frame(gp_worker *worker, const gp_frame *frame, const gp_call *call)
{
    char *head = json_dumps(frame->head, JSON_COMPACT);
    const uint32_t lengths[] = { head ? (uint32_t)strlen(head) : 0, (uint32_t)frame->bytes.length };
    gp_buffer *output = &worker->output;

    gp_buffer_clear(output);
    gp_buffer_add(output, lengths, sizeof lengths);
    gp_buffer_add_text(output, head ? head : "");
    gp_buffer_add(output, gp_buffer_text(&frame->bytes), frame->bytes.length);
    free(head);
    for (size_t at = 0; at < output->length;) {
        const ssize_t sent =
            send(worker->fd, output->data + at, output->length - at, MSG_NOSIGNAL | MSG_DONTWAIT);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            return note_end(worker);
        if (sent < 0 && !is_ready(worker, POLLOUT) && !keep_watch(worker, call))
            return false;
        at += sent > 0 ? (size_t)sent : 0;
    }
    return true;
}

/* Reads until the input has that many bytes. */
static bool read_input(gp_worker *worker, size_t length, const gp_call *call)
{
    char chunk[READ_BYTES];

    while (worker->input.length < length) {
        if (!keep_watch(worker, call))
            return false;
        if (!is_ready(worker, POLLIN))
            continue;
        const ssize_t got = recv(worker->fd, chunk, sizeof chunk, MSG_DONTWAIT);
        if (got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR))
            return note_end(worker);
        gp_buffer_add(&worker->input, chunk, got > 0 ? (size_t)got : 0);
    }
    return true;
}

/* A worker may send its reply right behind a question, so what follows the frame is kept. */
static bool receive_frame(gp_worker *worker, gp_frame *frame, const gp_call *call)
{
    gp_buffer *input = &worker->input;
    uint32_t lengths[2];

    gp_frame_free(frame);
    if (!read_input(worker, sizeof lengths, call))
        return false;
    memcpy(lengths, input->data, sizeof lengths);
    if (lengths[0] > LARGEST_PART_BYTES || lengths[1] > LARGEST_PART_BYTES)
        return note_end(worker);

    const size_t length = sizeof lengths + lengths[0] + lengths[1];
    if (!read_input(worker, length, call))
        return false;
    frame->head = json_loadb(input->data + sizeof lengths, lengths[0], JSON_ALLOW_NUL, NULL);
    gp_buffer_add(&frame->bytes, input->data + sizeof lengths + lengths[0], lengths[1]);
    input->length -= length;
    memmove(input->data, input->data + length, input->length + 1);
    return json_is_object(frame->head) || note_end(worker);
}

void gp_worker_call(gp_worker *worker, gp_frame *frame, gp_call call)
{
    worker->spent_s = 0;
    worker->counted_s = gp_monotonic_s();
    worker->is_interrupted = false;
    while (!worker->failure && send_frame(worker, frame, &call) &&
           receive_frame(worker, frame, &call)) {
        if (!call.answer || !json_object_get(frame->head, "ask"))
            return;
        call.answer(call.context, frame);
    }
    gp_frame_free(frame);
    frame->head = json_pack("{ss}", "error", worker->failure);
}
