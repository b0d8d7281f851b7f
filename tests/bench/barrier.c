/* The floor for a lock-step exchange: bare ZeroMQ, with no encryption, encoding or log.
 * Usage: barrier PROCESSES STEPS. Prints steps per second. */
#include "common/base/now.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>
#include <zmq.h>

enum { MESSAGE_BYTES = 56, ID_BYTES = 5, MOST_PROCESSES = 1000, WARM_UP_STEPS = 5 };

static int be_spoke(const char *endpoint)
{
    void *context = zmq_ctx_new(), *dealer = zmq_socket(context, ZMQ_DEALER);
    char message[MESSAGE_BYTES] = { 0 };

    zmq_connect(dealer, endpoint);
    do
        zmq_send(dealer, message, sizeof message, 0);
    while (zmq_recv(dealer, message, sizeof message, 0) != 0);
    zmq_close(dealer);
    return zmq_ctx_term(context);
}

static void gather(void *router, char ids[][ID_BYTES], long count)
{
    char message[MESSAGE_BYTES];
    for (long i = 0; i < count; i++) {
        zmq_recv(router, ids[i], ID_BYTES, 0);
        zmq_recv(router, message, sizeof message, 0);
    }
}

static void scatter(void *router, char ids[][ID_BYTES], long count, size_t bytes)
{
    const char message[MESSAGE_BYTES] = { 0 };
    for (long i = 0; i < count; i++) {
        zmq_send(router, ids[i], ID_BYTES, ZMQ_SNDMORE);
        zmq_send(router, message, bytes, 0);
    }
}

int main(int argc, char **argv)
{
    if (argc == 2)
        return be_spoke(argv[1]);
    const long count = argc == 3 ? strtol(argv[1], NULL, 10) : 0;
    if (count < 1 || count > MOST_PROCESSES)
        return 2;

    const long steps = strtol(argv[2], NULL, 10);
    void *context = zmq_ctx_new(), *router = zmq_socket(context, ZMQ_ROUTER);
    char endpoint[64], ids[MOST_PROCESSES][ID_BYTES];
    size_t size = sizeof endpoint;
    double began_s = 0;

    zmq_bind(router, "tcp://127.0.0.1:0");
    zmq_getsockopt(router, ZMQ_LAST_ENDPOINT, endpoint, &size);
    for (long i = 0; i < count; i++)
        if (fork() == 0)
            _exit(execl(argv[0], argv[0], endpoint, (char *)NULL));
    gather(router, ids, count);
    for (long step = -WARM_UP_STEPS; step < steps; step++) {
        if (step == 0)
            began_s = gp_monotonic_s();
        scatter(router, ids, count, MESSAGE_BYTES);
        gather(router, ids, count);
    }
    printf("%f\n", (double)steps / (gp_monotonic_s() - began_s));
    scatter(router, ids, count, 0);
    while (wait(NULL) > 0)
        ;
    zmq_close(router);
    return zmq_ctx_term(context);
}
