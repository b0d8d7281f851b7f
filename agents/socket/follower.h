/* The socket's part in every plan (proto/plan.proto): it reports what is to be planned, and
 * executes the latest schedule that it was sent, whether or not the aggregator is still there. */
#ifndef GP_SOCKET_FOLLOWER_H
#define GP_SOCKET_FOLLOWER_H

#include "agents/algorithm.h"

extern const gp_socket_part gp_follower;

#endif
