#include "agents/plant/history_sender.h"

#include "agents/plant/training.h"

#include <stdlib.h>

/* Sockets learn a few at a time. That bounds the histories in transit, and keeps a machine that
 * hosts hundreds of sockets from starving them all of their heartbeats. */
enum { CLASS_SIZE = 32 };

typedef enum { UNTAUGHT, TAUGHT, ANSWERED } standing;

struct gp_history_sender {
    gp_agent *plant;
    gp_wait *answers;
    gp_training *training;
    int dso; /* a peer; -1 if it needs no history */
    size_t first_socket;
    size_t days_done, sockets_done;
    standing *standings; /* per peer */
    size_t kept_count, undownloaded_count;
};

gp_history_sender *gp_history_sender_new(gp_agent *plant, const gp_feeder *feeder, gp_wait *answers)
{
    const Gp__Brief *brief = plant->brief;
    gp_history_needs needs = { 0 };

    /* At most one layer learns, since a local regulator has no fallback. */
    for (int layer = 0; layer < GP_LAYER_COUNT; layer++) {
        const gp_algorithm *algorithm = plant->host->control.layers[layer];
        if (algorithm && algorithm->history)
            needs = algorithm->history(brief->settings);
    }
    if (!needs.voltage || brief->n_sockets == 0)
        return NULL;

    gp_history_sender *history_sender = GP_NEW(gp_history_sender, 1);
    history_sender->plant = plant;
    history_sender->answers = answers;
    history_sender->training = gp_training_new(brief, feeder, needs);
    history_sender->first_socket = brief->n_peers - brief->n_sockets;
    history_sender->standings = GP_NEW(standing, brief->n_peers);
    history_sender->dso = -1;
    for (size_t peer = 0; needs.substation && peer < history_sender->first_socket; peer++)
        if (brief->peers[peer]->role == GP__ROLE__ROLE_DSO)
            history_sender->dso = (int)peer;
    return history_sender;
}

void gp_history_sender_free(gp_history_sender **history_sender)
{
    if (!*history_sender)
        return;
    gp_training_free(&(*history_sender)->training);
    free((*history_sender)->standings);
    free(*history_sender);
    *history_sender = NULL;
}

static void send_history(gp_history_sender *history_sender, int peer)
{
    const Gp__History history =
        peer == history_sender->dso
            ? gp_training_of_source(history_sender->training)
            : gp_training_of_socket(history_sender->training, peer - history_sender->first_socket);

    history_sender->standings[peer] = TAUGHT;
    gp_post_send(history_sender->plant->post, peer, 0, &history.base);
}

static void teach(gp_history_sender *history_sender, int peer)
{
    send_history(history_sender, peer);
    gp_wait_for(history_sender->answers, peer);
}

static void log_outcome(const gp_history_sender *history_sender)
{
    const gp_agent *plant = history_sender->plant;

    gp_journal_event(plant->journal, plant->brief->name, "note",
                     "%zu training days gave %zu samples; %zu of %zu sockets used a kept model",
                     history_sender->days_done, gp_training_sample_count(history_sender->training),
                     history_sender->kept_count, history_sender->sockets_done);
    if (history_sender->undownloaded_count > 0)
        gp_journal_event(plant->journal, plant->brief->name, "untrained",
                         "%zu sockets could not download the substation's history, and keep to "
                         "their fallback until they can",
                         history_sender->undownloaded_count);
}

bool gp_history_sender_continue(gp_history_sender *history_sender, Gp__Progress *progress)
{
    const gp_agent *plant = history_sender->plant;
    const size_t day_count = gp_training_day_count(history_sender->training);
    const size_t socket_count = plant->brief->n_sockets;

    if (history_sender->sockets_done == socket_count) {
        log_outcome(history_sender);
        return false;
    }
    if (history_sender->days_done == day_count &&
        gp_training_sample_count(history_sender->training) == 0) {
        gp_journal_event(plant->journal, plant->brief->name, "untrained",
                         "the feeder could not carry the load at any moment of the training days, "
                         "so sockets keep to their fallback");
        return false;
    }
    if (history_sender->days_done < day_count) {
        gp_training_simulate(history_sender->training, history_sender->days_done++, plant->post);
        gp_wait_begin(history_sender->answers,
                      GP_WHILE_ALIVE); /* for nobody: it only lets messages in */
        progress->activity = "training: day";
        progress->done = (uint32_t)history_sender->days_done;
        progress->total = (uint32_t)day_count;
        return true;
    }

    progress->activity = "training: socket";
    progress->done = (uint32_t)history_sender->sockets_done;
    progress->total = (uint32_t)socket_count;
    gp_wait_begin(history_sender->answers, GP_WHILE_ALIVE);
    if (history_sender->dso >= 0 && history_sender->standings[history_sender->dso] == UNTAUGHT)
        teach(history_sender, history_sender->dso);
    else
        for (int i = 0; i < CLASS_SIZE && history_sender->sockets_done < socket_count; i++)
            teach(history_sender,
                  (int)(history_sender->first_socket + history_sender->sockets_done++));
    return true;
}

void gp_history_sender_hear(gp_history_sender *history_sender, int peer, const Gp__Learned *learned)
{
    if (history_sender->standings[peer] != TAUGHT)
        return;
    history_sender->standings[peer] = ANSWERED;
    /* Copies of the histories would be most of the plant's memory, and one can be made again. */
    gp_post_forget_last(history_sender->plant->post, peer);
    history_sender->kept_count += learned->outcome == GP__LEARNED__OUTCOME__KEPT;
    history_sender->undownloaded_count += learned->outcome == GP__LEARNED__OUTCOME__NO_DOWNLOAD;
}

void gp_history_sender_welcome(gp_history_sender *history_sender, int peer, bool restarted)
{
    if (history_sender->standings[peer] == TAUGHT ||
        (history_sender->standings[peer] == ANSWERED && restarted))
        send_history(history_sender, peer);
}
