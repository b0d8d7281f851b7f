/* The plots of the control plane's messages: by type, by link, and their round trips. */
#include "common/base/numbers.h"
#include "coordinator/report/report.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_LINKS = 10, BINS_PER_DECADE = 40, BIN_COUNT = 10 * BINS_PER_DECADE };
static const double SHORTEST_TRIP_MS = 1e-3;

typedef struct {
    size_t spoke, hub;
    double messages, bytes;
} link_total;

typedef struct {
    const char *name;
    link_total *links; /* those of which it is the spoke, so there are few */
    size_t link_count;
    bool is_socket, is_dso;
} agent_links;

/* Round trips, in bins of equal ratio. */
typedef struct {
    double count[BIN_COUNT], longest_ms[BIN_COUNT], total, shortest_ms;
} histogram;

typedef struct {
    agent_links *agents;
    size_t agent_count;
    histogram trips[2]; /* on the dso's links, and on the sockets' */
} traffic;

static void plot_types(gp_page *page, gp_record *record)
{
    sqlite3_stmt *query = gp_sql_query(record->database,
                                       "SELECT type, messages, bytes FROM message_totals"
                                       " WHERE plane = 'control' ORDER BY 2 DESC, 1",
                                       "");
    gp_bar *bars = NULL;
    size_t count = 0;

    while (gp_sql_next(query))
        *GP_APPEND(bars, count) = (gp_bar){ gp_arena_strdup(&record->memory, gp_sql_text(query, 0)),
                                            gp_sql_number(query, 1), gp_sql_number(query, 2) };
    sqlite3_finalize(query);
    gp_page_plot(page, "message-types", "Control messages by type",
                 "Every hop and retry; bytes as encoded, without the transport's framing.",
                 gp_draw_bars("type", bars, count));
    free(bars);
}

static void add_trip(histogram *trips, double ms)
{
    const size_t bin =
        (size_t)gp_clip(BINS_PER_DECADE * log10(ms / SHORTEST_TRIP_MS), 0, BIN_COUNT - 1);

    trips->shortest_ms = trips->total > 0 ? gp_min(trips->shortest_ms, ms) : ms;
    trips->longest_ms[bin] = gp_max(trips->longest_ms[bin], ms);
    trips->count[bin]++;
    trips->total++;
}

static void add_message(traffic *all, size_t sender, size_t receiver, double bytes, double rtt_ms)
{
    const bool is_upward = all->agents[sender].is_socket || all->agents[receiver].is_dso;
    const size_t spoke = is_upward ? sender : receiver, hub = is_upward ? receiver : sender;
    agent_links *agent = &all->agents[spoke];
    size_t at = 0;

    while (at < agent->link_count && agent->links[at].hub != hub)
        at++;
    if (at == agent->link_count)
        *GP_APPEND(agent->links, agent->link_count) = (link_total){ .spoke = spoke, .hub = hub };
    agent->links[at].messages++;
    agent->links[at].bytes += bytes;
    if (rtt_ms > 0)
        add_trip(&all->trips[agent->is_socket], rtt_ms);
}

static void read_agents(gp_record *record, traffic *all)
{
    sqlite3_stmt *query =
        gp_sql_query(record->database, "SELECT name, role FROM agents ORDER BY number", "");

    while (gp_sql_next(query))
        *GP_APPEND(all->agents, all->agent_count) =
            (agent_links){ .name = gp_arena_strdup(&record->memory, gp_sql_text(query, 0)),
                           .is_socket = !strcmp(gp_sql_text(query, 1), "socket"),
                           .is_dso = !strcmp(gp_sql_text(query, 1), "dso") };
    sqlite3_finalize(query);
}

/* One pass over what may be millions of rows. */
static void read_traffic(gp_record *record, traffic *all)
{
    sqlite3_stmt *query =
        gp_sql_query(record->database,
                     "SELECT sender, receiver, bytes, rtt_ms FROM message_log WHERE type IN"
                     " (SELECT number FROM message_types WHERE plane = 'control')",
                     "");
    while (gp_sql_next(query)) {
        const size_t sender = (size_t)sqlite3_column_int64(query, 0);
        const size_t receiver = (size_t)sqlite3_column_int64(query, 1);
        if (sender < all->agent_count && receiver < all->agent_count)
            add_message(all, sender, receiver, sqlite3_column_double(query, 2),
                        sqlite3_column_double(query, 3));
    }
    sqlite3_finalize(query);
}

static int busiest_first(const void *a, const void *b)
{
    const gp_bar *one = a, *other = b;
    if (one->messages != other->messages)
        return one->messages > other->messages ? -1 : 1;
    return strcmp(one->name, other->name);
}

static void plot_links(gp_page *page, gp_record *record, const traffic *all)
{
    gp_bar *bars = NULL;
    size_t count = 0;

    for (size_t i = 0; i < all->agent_count; i++) {
        for (size_t k = 0; k < all->agents[i].link_count; k++) {
            const link_total *link = &all->agents[i].links[k];
            *GP_APPEND(bars, count) =
                (gp_bar){ gp_arena_format(&record->memory, "%s – %s", all->agents[link->hub].name,
                                          all->agents[link->spoke].name),
                          link->messages, link->bytes };
        }
    }
    if (!bars)
        return;
    qsort(bars, count, sizeof *bars, busiest_first);
    const size_t shown = count < MOST_LINKS ? count : MOST_LINKS;
    gp_page_plot(page, "links", "Control messages by link",
                 gp_arena_format(&record->memory,
                                 "The busiest %zu of %zu links, both directions together.", shown,
                                 count),
                 gp_draw_bars("link", bars, shown));
    free(bars);
}

static gp_trace distribution(gp_record *record, const char *name, const histogram *trips)
{
    gp_trace trace = { .name = name,
                       .samples = GP_ARENA_NEW(&record->memory, gp_sample, BIN_COUNT + 1),
                       .has_dots = true };
    double so_far = 0;

    if (trips->total > 0)
        trace.samples[trace.count++] = (gp_sample){ .x = trips->shortest_ms };
    for (size_t bin = 0; bin < BIN_COUNT; bin++) {
        so_far += trips->count[bin];
        if (trips->count[bin] > 0)
            trace.samples[trace.count++] =
                (gp_sample){ .x = trips->longest_ms[bin], .y = 100 * so_far / trips->total };
    }
    return trace;
}

void gp_report_traffic(gp_page *page, gp_record *record)
{
    traffic all = { 0 };

    plot_types(page, record);
    read_agents(record, &all);
    read_traffic(record, &all);
    plot_links(page, record, &all);

    const gp_trace traces[] = { distribution(record, "the dso's links", &all.trips[0]),
                                distribution(record, "the sockets' links", &all.trips[1]) };
    const gp_lines lines = { .x = { "Round trip (ms)", "rtt_ms", .is_log = true },
                             .y = { "Answered within that time (%)", "share_pct",
                                    .from_zero = true },
                             .traces = traces,
                             .trace_count = GP_COUNT(traces) };
    gp_page_plot(page, "round-trips", "Round-trip times", NULL, gp_draw_lines(&lines));
    for (size_t i = 0; i < all.agent_count; i++)
        free(all.agents[i].links);
    free(all.agents);
}
