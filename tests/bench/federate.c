/* A lock-step exchange over HELICS: in each step the hub sends every spoke a message and gets one
 * back. Each federate asks for time once a step, and is granted it when its messages have come.
 * Usage: federate CORE-ARGUMENTS NUMBER PROCESSES STEPS. Number 0 is the hub, which prints steps
 * per second and how many answers it got. */
#include "common/base/now.h"

#include <stdio.h>
#include <stdlib.h>

/* HELICS's C interface, declared here because its header comes only with the benchmark's peers. */
void *helicsCreateFederateInfo(void);
void helicsFederateInfoLoadFromString(void *info, const char *arguments, void *error);
void *helicsCreateMessageFederate(const char *name, void *info, void *error);
void *helicsFederateRegisterGlobalEndpoint(void *federate, const char *name, const char *type,
                                           void *error);
void helicsFederateEnterExecutingMode(void *federate, void *error);
double helicsFederateRequestTime(void *federate, double time, void *error);
void helicsEndpointSendBytesTo(void *endpoint, const void *bytes, int length, const char *to,
                               void *error);
void *helicsEndpointGetMessage(void *endpoint);
void helicsMessageFree(void *message);
void helicsFederateFinalize(void *federate, void *error);
void helicsCloseLibrary(void);

enum { MESSAGE_BYTES = 56, WARM_UP_STEPS = 5 };

static void send_to(void *endpoint, long number)
{
    const char bytes[MESSAGE_BYTES] = { 0 };
    char name[24];

    snprintf(name, sizeof name, "f%ld", number);
    helicsEndpointSendBytesTo(endpoint, bytes, sizeof bytes, name, NULL);
}

static long take_messages(void *endpoint)
{
    long count = 0;
    for (void *message; (message = helicsEndpointGetMessage(endpoint)); count++)
        helicsMessageFree(message);
    return count;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    const long number = strtol(argv[2], NULL, 10), count = strtol(argv[3], NULL, 10);
    const long steps = strtol(argv[4], NULL, 10);
    void *info = helicsCreateFederateInfo();
    char name[24];
    double began_s = 0;
    long answers = 0;

    snprintf(name, sizeof name, "f%ld", number);
    helicsFederateInfoLoadFromString(info, argv[1], NULL);
    void *federate = helicsCreateMessageFederate(name, info, NULL);
    void *endpoint = helicsFederateRegisterGlobalEndpoint(federate, name, "", NULL);
    helicsFederateEnterExecutingMode(federate, NULL);
    for (long step = 0; step < WARM_UP_STEPS + steps; step++) {
        if (step == WARM_UP_STEPS) {
            began_s = gp_monotonic_s();
            answers = 0;
        }
        for (long spoke = 1; number == 0 && spoke <= count; spoke++)
            send_to(endpoint, spoke);
        helicsFederateRequestTime(federate, (double)step + (number ? 0.5 : 1), NULL);
        const long taken = take_messages(endpoint);
        answers += taken;
        if (number && taken)
            send_to(endpoint, 0);
    }
    if (number == 0)
        printf("%f %ld\n", (double)steps / (gp_monotonic_s() - began_s), answers);
    helicsFederateFinalize(federate, NULL);
    helicsCloseLibrary();
    return 0;
}
