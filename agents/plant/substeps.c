#include "agents/plant/substeps.h"

#include "agents/plant/frequency.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"

#include <math.h>
#include <stdlib.h>

/* A reading is due when the frequency has moved by this much, or by this share of its deviation. */
static const double RESOLUTION_HZ = 0.005, RESOLUTION_SHARE = 0.01;
static const double LEAST_TURN_HZ = 1e-5;
enum { TICKS_PER_SIGN_OF_LIFE = 1 << 16 };

struct gp_substeps {
    gp_agent *plant;
    gp_world *world;
    gp_wait *answers;
    int first_socket; /* a peer */
    bool sockets_shed;
    gp_frequency frequency;
    double slope_hz; /* over the latest tick */
    double read_hz, logged_hz;
    double wake_s;        /* the earliest that a socket asked for */
    uint32_t step, round; /* rounds count the step's readings from 1 */
    bool *is_silent;      /* per socket: it has missed an answer in this step */
};

gp_substeps *gp_substeps_new(gp_agent *plant, gp_world *world, gp_wait *answers)
{
    const Gp__Brief *brief = plant->brief;
    gp_substeps *substeps = GP_NEW(gp_substeps, 1);

    substeps->plant = plant;
    substeps->world = world;
    substeps->answers = answers;
    substeps->first_socket = (int)(brief->n_peers - brief->n_sockets);
    substeps->sockets_shed = gp_setting_on(brief->settings, "frequency.shedding");
    substeps->frequency = gp_frequency_new(brief->settings);
    substeps->is_silent = GP_NEW(bool, brief->n_sockets);
    return substeps;
}

void gp_substeps_free(gp_substeps **substeps)
{
    if (!*substeps)
        return;
    free((*substeps)->is_silent);
    free(*substeps);
    *substeps = NULL;
}

/* The generation that is lost now. Brings `until_s` forward to when that next changes. */
static double loss_kw(const gp_world *world, double *until_s)
{
    double sum_kw = 0;

    for (size_t e = 0; e < world->brief->n_events; e++) {
        const Gp__Event *event = world->brief->events[e];
        if (event->kind != GP__EVENT__KIND__GENERATION_LOSS || event->until_s <= world->time_s)
            continue;
        const bool has_begun = event->at_s <= world->time_s;
        sum_kw += has_begun ? event->loss_kw : 0;
        *until_s = gp_min(*until_s, has_begun ? event->until_s : event->at_s);
    }
    return sum_kw;
}

static double shed_kw(const gp_world *world)
{
    double sum_kw = 0;
    for (size_t i = 0; i < world->occupied_count; i++)
        sum_kw += world->outlets[world->occupied[i]].shed_kw;
    return sum_kw;
}

static bool is_any_shed(const gp_world *world)
{
    for (size_t i = 0; i < world->occupied_count; i++)
        if (world->outlets[world->occupied[i]].is_shed)
            return true;
    return false;
}

bool gp_substeps_are_due(const gp_substeps *substeps)
{
    const gp_world *world = substeps->world;
    double until_s = world->step_end_s;

    return world->time_s < world->step_end_s &&
           (loss_kw(world, &until_s) > 0 || until_s < world->step_end_s ||
            !gp_frequency_is_calm(&substeps->frequency) || is_any_shed(world));
}

static void log_frequency(gp_substeps *self, double time_s, double hz)
{
    double until_s = INFINITY;
    Gp__FrequencyRow row = GP__FREQUENCY_ROW__INIT;

    row.time_s = time_s;
    row.hz = self->logged_hz = hz;
    row.loss_kw = loss_kw(self->world, &until_s);
    row.shed_kw = shed_kw(self->world);
    gp_journal_add(self->plant->journal, &row.base);
}

/* Returns the time reached. Peaks and troughs on the way are logged, so the trace has its nadir. */
static double integrate(gp_substeps *self, double deficit_kw, double until_s)
{
    gp_frequency *frequency = &self->frequency;
    const double resolution_hz =
        gp_max(RESOLUTION_HZ, RESOLUTION_SHARE * fabs(self->read_hz - frequency->nominal_hz));
    double time_s = self->world->time_s, hz = gp_frequency_hz(frequency);

    if (deficit_kw == 0 && gp_frequency_is_calm(frequency)) {
        frequency->deviation_pu = frequency->reheated_pu = 0;
        return until_s;
    }
    for (uint64_t tick = 1; time_s < until_s && fabs(hz - self->read_hz) < resolution_hz; tick++) {
        const double next_s = gp_min(time_s + GP_FREQUENCY_TICK_S, until_s);
        gp_frequency_advance(frequency, deficit_kw, next_s - time_s);

        const double slope_hz = gp_frequency_hz(frequency) - hz;
        if (slope_hz * self->slope_hz < 0 && fabs(hz - self->logged_hz) > LEAST_TURN_HZ)
            log_frequency(self, time_s, hz);
        self->slope_hz = slope_hz;
        hz = gp_frequency_hz(frequency);
        time_s = next_s;
        if (tick % TICKS_PER_SIGN_OF_LIFE == 0)
            gp_post_keep_alive(self->plant->post);
    }
    return time_s;
}

/* The hardware holds a load off only for a socket that is there to bring it back. */
static void drop_silent_sockets(gp_substeps *self)
{
    gp_world *world = self->world;

    for (size_t i = 0; i < world->occupied_count; i++) {
        const uint32_t socket = world->occupied[i];
        self->is_silent[socket] = (self->round > 0 && self->is_silent[socket]) ||
                                  gp_wait_missed(self->answers, self->first_socket + (int)socket);
        if (self->is_silent[socket])
            gp_world_shed(world, socket, false);
    }
}

static void send_readings(gp_substeps *self)
{
    const gp_world *world = self->world;
    Gp__FrequencyReading reading = GP__FREQUENCY_READING__INIT;

    reading.time_s = world->time_s;
    reading.hz = self->read_hz = gp_frequency_hz(&self->frequency);
    self->round++;
    self->wake_s = INFINITY;
    gp_wait_begin(self->answers, GP_WHILE_ALIVE);
    for (size_t i = 0; i < world->occupied_count && self->sockets_shed; i++) {
        const uint32_t socket = world->occupied[i];
        const gp_outlet *outlet = &world->outlets[socket];
        const Gp__Device__Kind kind = world->devices[outlet->device].spec->kind;
        if (self->is_silent[socket] || outlet->real || gp_generates(kind) ||
            gp_is_uninterruptible(kind))
            continue;
        reading.is_shed = outlet->is_shed;
        gp_post_send(self->plant->post, self->first_socket + (int)socket, self->round,
                     &reading.base);
        gp_wait_for(self->answers, self->first_socket + (int)socket);
    }
}

bool gp_substeps_take(gp_substeps *substeps, gp_error *error)
{
    gp_world *world = substeps->world;

    if (substeps->step != world->step)
        substeps->round = 0;
    substeps->step = world->step;
    drop_silent_sockets(substeps);
    if (!gp_world_solve(world, error))
        return false;
    if (substeps->round > 0) {
        double until_s = gp_min(substeps->wake_s, world->step_end_s);
        const double deficit_kw = loss_kw(world, &until_s) - shed_kw(world);

        log_frequency(substeps, world->time_s, substeps->read_hz);
        if (!gp_world_advance(world, integrate(substeps, deficit_kw, until_s), error))
            return false;
    }
    if (world->time_s < world->step_end_s)
        send_readings(substeps);
    else
        log_frequency(substeps, world->time_s, gp_frequency_hz(&substeps->frequency));
    return true;
}

gp_verdict gp_substeps_receive(gp_substeps *substeps, int peer, const Gp__Envelope *envelope)
{
    const Gp__Shedding *shedding = envelope->shedding;
    gp_world *world = substeps->world;

    if (envelope->step != world->step || envelope->round != substeps->round ||
        !gp_wait_heard(substeps->answers, peer))
        return GP_STALE;
    gp_world_shed(world, (size_t)(peer - substeps->first_socket), shedding->sheds);
    if (shedding->wake_s > world->time_s)
        substeps->wake_s =
            gp_min(substeps->wake_s, gp_max(shedding->wake_s, world->time_s + GP_FREQUENCY_TICK_S));
    return GP_ACCEPTED;
}
