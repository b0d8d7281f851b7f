/* The socket tells its microgrid what it needs, and waits for its limit. */
#include "agents/socket/socket.h"
#include "algorithms/admm/admm.h"
#include "common/base/numbers.h"
#include "common/device/kinds.h"

#include <stdlib.h>

typedef struct {
    gp_socket *socket;
    int microgrid;
    gp_wait *wait;
} part;

static void on_wait_over(void *context)
{
    part *self = context;
    if (gp_wait_missed(self->wait, self->microgrid))
        gp_socket_fall_back(self->socket);
}

static void *create(gp_socket *socket)
{
    part *self = GP_NEW(part, 1);
    self->socket = socket;
    self->microgrid = gp_brief_hub(socket->brief, GP__ROLE__ROLE_MICROGRID);
    self->wait = gp_wait_new(socket->post, on_wait_over, self);
    return self;
}

static void describe_need(const gp_socket *socket, const Gp__Plugged *plugged, Gp__Need *need)
{
    const double step_s = socket->brief->clock->step_s;
    const double most_kw = gp_min(plugged->accepts_kw, socket->planned_kw);

    if (gp_generates(plugged->kind)) {
        need->fixed_kw = -most_kw;
    } else if (plugged->running) {
        need->fixed_kw = plugged->accepts_kw;
    } else if (most_kw > 0) {
        const double left_s = plugged->departure_s - gp_post_step(socket->post) * step_s;
        need->state =
            plugged->tapering ? GP__EVSE_STATE__EVSE_TAPERING : GP__EVSE_STATE__EVSE_CHARGING;
        need->most_kw = most_kw;
        need->least_kw =
            gp_is_uninterruptible(plugged->kind) ? most_kw : gp_min(socket->min_kw, most_kw);
        need->is_car = gp_is_car(plugged->kind);
        need->min_kw = plugged->min_kw;
        need->never_pauses = plugged->never_pauses;
        need->needed_kwh = plugged->needed_kwh;
        need->hours_left = gp_max(left_s, step_s) / GP_SECONDS_PER_HOUR;
    }
}

static void read_meter(void *context, const Gp__Reading *reading)
{
    part *self = context;
    Gp__Need need = GP__NEED__INIT;

    need.drawn_kw = reading->drawn_kw;
    if (reading->plugged)
        describe_need(self->socket, reading->plugged, &need);
    gp_post_send(self->socket->post, self->microgrid, 0, &need.base);
    gp_wait_begin(self->wait, GP_WHILE_ALIVE);
    gp_wait_for(self->wait, self->microgrid);
}

static gp_verdict receive(void *context, int peer, const Gp__Envelope *envelope)
{
    part *self = context;

    if (envelope->body_case != GP__ENVELOPE__BODY_LIMIT || envelope->limit->limit_kw < 0)
        return GP_REFUSED;
    if (envelope->step != gp_post_step(self->socket->post) || !gp_wait_heard(self->wait, peer))
        return GP_STALE;
    if (envelope->limit->fall_back)
        gp_socket_fall_back(self->socket);
    else if (envelope->limit->curtails)
        gp_socket_curtail(self->socket, envelope->limit->limit_kw);
    else
        gp_socket_limit(self->socket, envelope->limit->limit_kw);
    return GP_ACCEPTED;
}

const gp_socket_part gp_admm_socket = {
    .create = create, .destroy = free, .read = read_meter, .receive = receive
};
