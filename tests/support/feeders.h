/* Feeders for tests, and checks that hold on any of them. */
#ifndef GP_TESTS_FEEDERS_H
#define GP_TESTS_FEEDERS_H

#include "common/grid/build.h"
#include "common/grid/flow.h"

/* A random radial feeder at 10 kV, with some lines drawn towards the source. The caller frees. */
gp_feeder *gp_test_random_tree(uint64_t seed, int bus_count);
/* A flow with a point on each node, then one on all the phases of each bus. The caller frees. */
gp_flow *gp_test_flow_everywhere(const gp_feeder *feeder);
/* Compares the gradients of every quantity by every point with central differences. */
void gp_check_gradients(const gp_feeder *feeder);
/* Flips bits in its message: each result is refused, or can be solved without a crash. */
void gp_check_damaged_messages(const gp_feeder *feeder);

#endif
