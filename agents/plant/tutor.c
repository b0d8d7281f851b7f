#include "agents/plant/tutor.h"

#include "agents/plant/training.h"

#include <stdlib.h>

/* Sockets learn a few at a time. That bounds the histories in transit, and keeps a machine that
 * hosts hundreds of sockets from starving them all of their heartbeats. */
enum { CLASS_SIZE = 32 };

typedef enum { UNTAUGHT, TAUGHT, ANSWERED } standing;

struct gp_tutor {
    gp_agent *plant;
    gp_wait *answers;
    gp_training *training;
    int dso; /* a peer; -1 if it needs no history */
    size_t first_socket;
    size_t days_done, sockets_done;
    standing *standings; /* per peer */
    size_t kept_count, undownloaded_count;
};

gp_tutor *gp_tutor_new(gp_agent *plant, const gp_feeder *feeder, gp_wait *answers)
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

    gp_tutor *tutor = GP_NEW(gp_tutor, 1);
    tutor->plant = plant;
    tutor->answers = answers;
    tutor->training = gp_training_new(brief, feeder, needs);
    tutor->first_socket = brief->n_peers - brief->n_sockets;
    tutor->standings = GP_NEW(standing, brief->n_peers);
    tutor->dso = -1;
    for (size_t peer = 0; needs.substation && peer < tutor->first_socket; peer++)
        if (brief->peers[peer]->role == GP__ROLE__ROLE_DSO)
            tutor->dso = (int)peer;
    return tutor;
}

void gp_tutor_free(gp_tutor **tutor)
{
    if (!*tutor)
        return;
    gp_training_free(&(*tutor)->training);
    free((*tutor)->standings);
    free(*tutor);
    *tutor = NULL;
}

static void send_history(gp_tutor *tutor, int peer)
{
    const Gp__History history =
        peer == tutor->dso ? gp_training_of_source(tutor->training)
                           : gp_training_of_socket(tutor->training, peer - tutor->first_socket);

    tutor->standings[peer] = TAUGHT;
    gp_post_send(tutor->plant->post, peer, 0, &history.base);
}

static void teach(gp_tutor *tutor, int peer)
{
    send_history(tutor, peer);
    gp_wait_for(tutor->answers, peer);
}

static void log_outcome(const gp_tutor *tutor)
{
    const gp_agent *plant = tutor->plant;

    gp_journal_event(plant->journal, plant->brief->name, "note",
                     "%zu training days gave %zu samples; %zu of %zu sockets used a kept model",
                     tutor->days_done, gp_training_sample_count(tutor->training), tutor->kept_count,
                     tutor->sockets_done);
    if (tutor->undownloaded_count > 0)
        gp_journal_event(plant->journal, plant->brief->name, "untrained",
                         "%zu sockets could not download the substation's history, and keep to "
                         "their fallback until they can",
                         tutor->undownloaded_count);
}

bool gp_tutor_continue(gp_tutor *tutor, Gp__Progress *progress)
{
    const gp_agent *plant = tutor->plant;
    const size_t day_count = gp_training_day_count(tutor->training);
    const size_t socket_count = plant->brief->n_sockets;

    if (tutor->sockets_done == socket_count) {
        log_outcome(tutor);
        return false;
    }
    if (tutor->days_done == day_count && gp_training_sample_count(tutor->training) == 0) {
        gp_journal_event(plant->journal, plant->brief->name, "untrained",
                         "the feeder could not carry the load at any moment of the training days, "
                         "so sockets keep to their fallback");
        return false;
    }
    if (tutor->days_done < day_count) {
        gp_training_simulate(tutor->training, tutor->days_done++, plant->post);
        gp_wait_begin(tutor->answers, GP_WHILE_ALIVE); /* for nobody: it only lets messages in */
        progress->activity = "training: day";
        progress->done = (uint32_t)tutor->days_done;
        progress->total = (uint32_t)day_count;
        return true;
    }

    progress->activity = "training: socket";
    progress->done = (uint32_t)tutor->sockets_done;
    progress->total = (uint32_t)socket_count;
    gp_wait_begin(tutor->answers, GP_WHILE_ALIVE);
    if (tutor->dso >= 0 && tutor->standings[tutor->dso] == UNTAUGHT)
        teach(tutor, tutor->dso);
    else
        for (int i = 0; i < CLASS_SIZE && tutor->sockets_done < socket_count; i++)
            teach(tutor, (int)(tutor->first_socket + tutor->sockets_done++));
    return true;
}

void gp_tutor_hear(gp_tutor *tutor, int peer, const Gp__Learned *learned)
{
    if (tutor->standings[peer] != TAUGHT)
        return;
    tutor->standings[peer] = ANSWERED;
    tutor->kept_count += learned->outcome == GP__LEARNED__OUTCOME__KEPT;
    tutor->undownloaded_count += learned->outcome == GP__LEARNED__OUTCOME__NO_DOWNLOAD;
}

void gp_tutor_welcome(gp_tutor *tutor, int peer, bool restarted)
{
    if (tutor->standings[peer] == TAUGHT || (tutor->standings[peer] == ANSWERED && restarted))
        send_history(tutor, peer);
}
