/* Ports: the ZeroMQ sockets that the transport watches with epoll, and the frames on them. */
#include "common/net/zmq/internal.h"

#include <arpa/inet.h>
#include <errno.h>
#include <string.h>
#include <sys/epoll.h>

enum { ROUTE_BYTES = 5 };
enum { LINGER_MS = 3000 }; /* only ever spent on a peer that is connected but does not read */

void gp_port_set(const gp_port *port, int option, int value)
{
    zmq_setsockopt(port->socket, option, &value, sizeof value);
}

static int descriptor_of(const gp_port *port)
{
    int fd = -1;
    size_t size = sizeof fd;
    zmq_getsockopt(port->socket, ZMQ_FD, &fd, &size);
    return fd;
}

void gp_port_list(gp_zmq_transport *transport, gp_port *port)
{
    if (port->is_listed)
        return;
    port->is_listed = true;
    port->next_listed = NULL;
    *(transport->first_listed ? &transport->last_listed->next_listed : &transport->first_listed) =
        port;
    transport->last_listed = port;
}

bool gp_port_open(gp_zmq_transport *transport, gp_port *port, int type)
{
    port->socket = zmq_socket(transport->context, type);
    if (!port->socket)
        return false;
    gp_port_set(port, ZMQ_LINGER, LINGER_MS);
    gp_port_list(transport, port);

    struct epoll_event event = { .events = EPOLLIN, .data.ptr = port };
    return epoll_ctl(transport->epoll, EPOLL_CTL_ADD, descriptor_of(port), &event) == 0;
}

void gp_port_close(gp_zmq_transport *transport, gp_port *port)
{
    if (!port->socket)
        return;
    epoll_ctl(transport->epoll, EPOLL_CTL_DEL, descriptor_of(port), NULL);
    zmq_close(port->socket);
    port->socket = NULL;
}

bool gp_zmq_open_resolver(gp_zmq_transport *transport)
{
    struct epoll_event event = { .events = EPOLLIN, .data.ptr = NULL };

    if (transport->resolver)
        return true;
    transport->resolver = gp_resolver_new();
    return transport->resolver &&
           epoll_ctl(transport->epoll, EPOLL_CTL_ADD, gp_resolver_descriptor(transport->resolver),
                     &event) == 0;
}

int gp_frame_receive(void *socket, zmq_msg_t *frame)
{
    int length;
    while ((length = zmq_msg_recv(frame, socket, ZMQ_DONTWAIT)) < 0 && errno == EINTR)
        ;
    return length;
}

bool gp_frame_send(void *socket, const void *bytes, size_t length, int flags)
{
    int sent;
    while ((sent = zmq_send(socket, bytes, length, flags | ZMQ_DONTWAIT)) < 0 && errno == EINTR)
        ;
    return sent >= 0;
}

bool gp_port_send(gp_zmq_transport *transport, gp_port *port, uint32_t route_id, const void *bytes,
                  size_t length)
{
    const uint32_t id = htonl(route_id);
    uint8_t id_frame[ROUTE_BYTES] = { 0 };

    if (!port->socket)
        return false;
    memcpy(id_frame + 1, &id, sizeof id);
    gp_port_list(transport, port);
    return (!port->hub || gp_frame_send(port->socket, id_frame, sizeof id_frame, ZMQ_SNDMORE)) &&
           gp_frame_send(port->socket, bytes, length, 0);
}

bool gp_route_id_parse(zmq_msg_t *frame, uint32_t *id)
{
    const uint8_t *bytes = zmq_msg_data(frame);

    if (zmq_msg_size(frame) != ROUTE_BYTES || bytes[0] != 0)
        return false;
    memcpy(id, bytes + 1, sizeof *id);
    *id = ntohl(*id);
    return true;
}

gp_zmq_agent *gp_zmq_find_agent(const gp_zmq_transport *transport, uint32_t number)
{
    size_t low = 0, high = transport->agent_count;

    while (low < high) {
        const size_t middle = (low + high) / 2;
        const uint32_t found = transport->agents[middle]->brief->number;
        if (found == number)
            return transport->agents[middle];
        if (found < number)
            low = middle + 1;
        else
            high = middle;
    }
    return NULL;
}

void gp_zmq_deliver(gp_zmq_agent *agent, int peer, const void *bytes, size_t length)
{
    gp_zmq_transport *transport = agent->transport;

    if (!agent->post)
        return;
    transport->delivered++;
    gp_post_deliver(agent->post, peer, bytes, length);
    if (transport->setup.on_activity)
        transport->setup.on_activity(transport->setup.context, agent->number);
}
