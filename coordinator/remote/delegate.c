#include "coordinator/remote/delegate.h"

#include "agents/gateway/ocpp_worker.h"
#include "algorithms/registry.h"
#include "common/base/file.h"
#include "common/base/now.h"
#include "common/store/database.h"
#include "coordinator/launch/children.h"
#include "coordinator/launch/daemon.h"
#include "coordinator/launch/probe.h"
#include "coordinator/launch/signals.h"
#include "coordinator/remote/channel.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TURN_MS = 200, LAST_PORT = 65535, DATA_BYTES = 256 << 10, ROUND_TRIP_SAMPLES = 3 };
static const double PROBE_S = 5, GRACE_S = 8;

typedef struct {
    gp_channel channel;
    double patience_s;
    gp_workspace workspace;
    gp_children *children; /* NULL before BEGIN, and once the processes are ended */
    size_t process_count;
    /* The database is kept apart from the workspace, since it must outlive a lost launcher. */
    char *results, *database;
    int fetching; /* its descriptor while it is being sent; else -1 */
    gp_host host;
    gp_bundle *launchers_bundle;
    gp_daemon *launcher;
    bool is_finished, discards_database;
    gp_arena scratch;
} delegate;

static bool make_results_folder(delegate *self, gp_error *error)
{
    const char *temporary = getenv("TMPDIR");
    char *folder =
        gp_format("%s/gridparley-results-XXXXXX", temporary && *temporary ? temporary : "/tmp");

    if (!mkdtemp(folder)) {
        gp_fail(error, (gp_place){ folder, 0 }, "cannot make it: %s", strerror(errno));
        free(folder);
        return false;
    }
    self->results = folder;
    self->database = gp_format("%s/run.db", folder);
    return true;
}

static bool begin(delegate *self, const Gp__Remote *order, Gp__Remote *answer, gp_error *error)
{
    const size_t allowed = gp_raise_file_limit();
    char *connection =
        gp_arena_strdup(&self->scratch, getenv("SSH_CONNECTION") ? getenv("SSH_CONNECTION") : "");

    if (strcmp(order->text, GP_VERSION) != 0)
        return gp_fail(error, GP_NOWHERE, "it has gridparley " GP_VERSION "; install %s",
                       order->text);
    if (order->descriptors > allowed)
        return gp_fail(error, GP_NOWHERE,
                       "a process needs %u open files, and the hard limit there is %zu; raise it "
                       "in limits.conf, or lower sockets_per_process",
                       order->descriptors, allowed);
    if ((order->is_set && !make_results_folder(self, error)) ||
        !gp_workspace_open(&self->workspace, self->database, error))
        return false;
    self->host.database = self->database ? self->database : "elsewhere";
    self->process_count = order->count;
    self->children = gp_children_new(&self->workspace, self->host.database, order->count, error);
    if (!self->children)
        gp_workspace_close(&self->workspace);

    /* SSH_CONNECTION holds the client's address and port, and then the server's. */
    strsep(&connection, " ");
    strsep(&connection, " ");
    answer->hosts = GP_ARENA_NEW(&self->scratch, char *, 1);
    answer->hosts[0] = strsep(&connection, " ");
    answer->n_hosts = answer->hosts[0] != NULL;
    answer->text = (char *)self->host.database;
    return self->children;
}

static bool listen_for_hubs(delegate *self, const Gp__Remote *order, Gp__Remote *answer,
                            gp_error *error)
{
    answer->ports = GP_ARENA_NEW(&self->scratch, uint32_t, order->count);
    answer->listeners = GP_ARENA_NEW(&self->scratch, uint32_t, order->count);
    for (unsigned port = order->ports[0]; answer->n_ports < order->count; port++) {
        if (port > LAST_PORT)
            return gp_fail(error, GP_NOWHERE,
                           "the hubs need ports past %d; lower first_port in the hosts file",
                           LAST_PORT);
        const int fd = gp_open_listener(&port);
        if (fd < 0 && errno != EADDRINUSE)
            return gp_fail(error, GP_NOWHERE, "cannot listen on port %u: %s", port,
                           strerror(errno));
        if (fd >= 0) {
            answer->ports[answer->n_ports++] = port;
            answer->listeners[answer->n_listeners++] = (uint32_t)fd;
        }
    }
    return true;
}

/* The round trip is the least of several, since the first also waits for ARP. */
static gp_probe probe_ports(const char *host, const Gp__Remote *order)
{
    gp_probe best = gp_probe_port(host, order->ports[0], PROBE_S);

    for (size_t i = 1; best.state == GP_PORT_OPEN && i < ROUND_TRIP_SAMPLES; i++) {
        const gp_probe next = gp_probe_port(best.host, order->ports[i % order->n_ports], PROBE_S);
        if (next.state != GP_PORT_OPEN || next.rtt_ms < best.rtt_ms)
            best = next;
    }
    return best;
}

static bool probe(delegate *self, const Gp__Remote *order, Gp__Remote *answer, gp_error *error)
{
    const char *causes = "";

    for (size_t i = 0; i < order->n_hosts; i++) {
        const gp_probe found = probe_ports(order->hosts[i], order);
        if (found.state == GP_PORT_OPEN) {
            answer->text = gp_arena_strdup(&self->scratch, found.host);
            answer->seconds = found.rtt_ms / 1e3;
            return true;
        }
        causes = i == 0 ? found.cause
                        : gp_arena_format(&self->scratch, "%s; at %s: %s", causes, order->hosts[i],
                                          found.cause);
    }
    return gp_fail(error, GP_NOWHERE,
                   "it cannot reach TCP ports %u to %u of %s (%s); open them, or set first_port",
                   order->ports[0], order->ports[order->n_ports - 1],
                   order->n_hosts ? order->hosts[0] : "", causes);
}

static const char *in_workspace(delegate *self, const char *name)
{
    return gp_arena_format(&self->scratch, "%s/%s", self->workspace.directory, name);
}

static bool write_file(delegate *self, const Gp__Remote *order, gp_error *error)
{
    const char *path = in_workspace(self, order->text);
    char *folder = gp_path_beside(path, ".");
    const bool ok = gp_directory_make(folder, 0700, error) &&
                    gp_file_write(path, order->data.data, order->data.len, 0600, error);
    free(folder);
    return ok;
}

static bool try_scripts(delegate *self, const Gp__Remote *order, gp_error *error)
{
    gp_bundle *bundle = gp_bundle_read(in_workspace(self, order->text), NULL, error);
    const Gp__Brief *brief = bundle ? bundle->contents->agents[0] : NULL;
    const bool ok =
        brief && (brief->gateway ? gp_ocpp_try(brief, error) : gp_scripts_can_run(brief, error));

    gp_bundle_free(&bundle);
    return ok;
}

static void relay_disturbance(void *context, const Gp__Disturb *orders)
{
    Gp__Remote message = gp_remote(GP__REMOTE__KIND__DISTURB);
    message.disturb = (Gp__Disturb *)orders;
    gp_channel_send(&((delegate *)context)->channel, &message);
}

static void relay_progress(void *context, const Gp__Progress *progress)
{
    Gp__Remote message = gp_remote(GP__REMOTE__KIND__PROGRESS);
    message.progress = (Gp__Progress *)progress;
    gp_channel_send(&((delegate *)context)->channel, &message);
}

/* The launcher's agent runs beside the plant, so the launcher's machine needs nothing but SSH. */
static bool watch_plant(delegate *self, const Gp__Remote *order, gp_error *error)
{
    self->launchers_bundle = gp_bundle_read(in_workspace(self, order->text), NULL, error);
    if (self->launchers_bundle)
        self->launcher =
            gp_daemon_new(self->launchers_bundle, (gp_daemon_setup){ .host = self->host }, error);
    if (self->launcher) /* if this fails, orders only wait for the end of a turn */
        gp_daemon_wake_on(self->launcher, self->channel.in);
    return self->launcher;
}

static void report_exits(delegate *self)
{
    Gp__Remote message = gp_remote(GP__REMOTE__KIND__EXITED);
    size_t process;

    while (self->children && gp_children_reap(self->children, &process, &message.value)) {
        message.process = (uint32_t)process;
        gp_channel_send(&self->channel, &message);
    }
}

static void end_processes(delegate *self, double grace_s)
{
    const double give_up_s = gp_monotonic_s() + grace_s;

    gp_daemon_free(&self->launcher);
    gp_bundle_free(&self->launchers_bundle);
    if (!self->children)
        return;
    for (size_t process = 0; process < self->process_count; process++) {
        gp_children_signal(self->children, process, SIGTERM);
        gp_children_signal(self->children, process, SIGCONT);
    }
    while (gp_children_running(self->children) > 0 && gp_monotonic_s() < give_up_s) {
        poll(NULL, 0, TURN_MS); /* a child's end cuts this short */
        report_exits(self);
    }
    gp_children_free(&self->children);
    gp_workspace_close(&self->workspace);
}

static bool begin_fetch(delegate *self, const Gp__Remote *order, gp_error *error)
{
    end_processes(self, 0);
    gp_database_abandon(self->database, order->text, order->is_set);
    if (access(gp_arena_format(&self->scratch, "%s-wal", self->database), F_OK) == 0)
        return gp_fail(error, GP_NOWHERE, "the database cannot be closed; is the disk full?");
    self->fetching = open(self->database, O_RDONLY | O_CLOEXEC);
    return self->fetching >= 0 ||
           gp_fail(error, GP_NOWHERE, "the recorder left no database: %s", strerror(errno));
}

static void send_failure(delegate *self, const char *text)
{
    Gp__Remote message = gp_remote(GP__REMOTE__KIND__FAILURE);
    message.text = (char *)text;
    gp_channel_send(&self->channel, &message);
}

static void continue_fetch(delegate *self)
{
    while (self->fetching >= 0 && self->channel.unsent.length == 0 && !self->channel.is_closed) {
        uint8_t *bytes = gp_alloc(1, DATA_BYTES);
        const ssize_t count = read(self->fetching, bytes, DATA_BYTES);
        Gp__Remote message =
            gp_remote(count > 0 ? GP__REMOTE__KIND__DATA : GP__REMOTE__KIND__ANSWER);

        message.data = (ProtobufCBinaryData){ count > 0 ? (size_t)count : 0, bytes };
        if (count < 0)
            send_failure(self, "the database cannot be read");
        else
            gp_channel_send(&self->channel, &message);
        if (count <= 0) {
            close(self->fetching);
            self->fetching = -1;
        }
        free(bytes);
    }
}

static bool carry_out(delegate *self, const Gp__Remote *order, Gp__Remote *answer, gp_error *error)
{
    if (order->kind == GP__REMOTE__KIND__BEGIN)
        return begin(self, order, answer, error);
    if (!self->children)
        return gp_fail(error, GP_NOWHERE, "no run is going there");

    switch (order->kind) {
    case GP__REMOTE__KIND__LISTEN:
        return listen_for_hubs(self, order, answer, error);
    case GP__REMOTE__KIND__PROBE:
        return probe(self, order, answer, error);
    case GP__REMOTE__KIND__WATCH:
        return watch_plant(self, order, error);
    case GP__REMOTE__KIND__TRY:
        return try_scripts(self, order, error);
    case GP__REMOTE__KIND__FETCH:
        return begin_fetch(self, order, error);
    case GP__REMOTE__KIND__FILE:
        return write_file(self, order, error);
    case GP__REMOTE__KIND__START:
        return gp_children_start(self->children, order->process, order->text, order->listeners,
                                 order->n_listeners, error);
    case GP__REMOTE__KIND__SIGNAL:
        gp_children_signal(self->children, order->process, order->value);
        return true;
    case GP__REMOTE__KIND__DISTURBED:
        gp_daemon_confirm_disturbance(self->launcher);
        return true;
    default:
        report_exits(self);
        return true;
    }
}

static void take_orders(delegate *self)
{
    for (const Gp__Remote *order; (order = gp_channel_take(&self->channel, &self->scratch));) {
        Gp__Remote answer = gp_remote(GP__REMOTE__KIND__ANSWER);
        gp_error error;

        if (order->kind == GP__REMOTE__KIND__ALIVE) {
            self->patience_s = order->seconds;
        } else if (order->kind == GP__REMOTE__KIND__FINISH) {
            self->is_finished = true;
            self->discards_database = order->is_set;
        } else if (!carry_out(self, order, &answer, &error)) {
            send_failure(self, error.message);
        } else if (order->kind <= GP__REMOTE__KIND__SYNC) {
            gp_channel_send(&self->channel, &answer);
        }
        gp_channel_beat(&self->channel, 0);
        gp_arena_reset(&self->scratch);
    }
}

/* False once the launcher is gone. */
static bool turn(delegate *self)
{
    struct pollfd watched[2];

    gp_channel_watch(&self->channel, watched);
    if (self->launcher)
        gp_daemon_turn(self->launcher);
    else
        poll(watched, GP_COUNT(watched), TURN_MS);
    gp_channel_exchange(&self->channel);

    const bool is_silent = gp_monotonic_s() - self->channel.heard_s > self->patience_s;
    take_orders(self);
    report_exits(self);
    continue_fetch(self);
    gp_channel_beat(&self->channel, 0);
    return !is_silent && !self->channel.is_closed;
}

bool gp_delegate(void (*warn)(const char *agent, const char *what, const char *detail))
{
    delegate self = { .patience_s = GP_SETUP_PATIENCE_S, .fetching = -1 };
    const gp_supervisor supervisor = { relay_disturbance, relay_progress, &self, true };

    self.host = (gp_host){ .supervisor = &supervisor, .warn = warn };
    gp_channel_open(&self.channel, STDIN_FILENO, STDOUT_FILENO);
    while (turn(&self) && !self.is_finished && !gp_stop_requests())
        ;
    end_processes(&self, self.is_finished ? 0 : GRACE_S);
    if (self.results && (self.discards_database || access(self.database, F_OK) != 0))
        gp_directory_remove(self.results);
    else if (self.results)
        gp_database_abandon(self.database, "the launcher was lost", !self.is_finished);
    if (self.fetching >= 0)
        close(self.fetching);
    gp_channel_free(&self.channel);
    gp_arena_free(&self.scratch);
    free(self.results);
    free(self.database);
    return self.is_finished;
}
