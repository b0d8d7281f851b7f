/* All the agents of a run. Each gets a *brief*: its configuration, which holds only what its
 * role may know. */
#ifndef GP_LAUNCH_AGENT_SET_H
#define GP_LAUNCH_AGENT_SET_H

#include "agents/algorithm.h"

#define GP_OPERATOR_NAME "operator"

/* Agents are numbered: these four, then any dso, microgrids, aggregators, gateway and sockets. */
enum {
    GP_PLANT_NUMBER,
    GP_RECORDER_NUMBER,
    GP_OPERATOR_NUMBER,
    GP_LAUNCHER_NUMBER,
    GP_FIRST_PARTY
};

typedef struct {
    gp_control control;
    Gp__Brief *briefs; /* by number */
    size_t count;
    gp_names names; /* in the same order */
    gp_arena memory;
} gp_agent_set;

/* Borrows the scenario. Without a launcher, the launcher's brief has no peers and is not to be run.
 */
gp_agent_set *gp_agent_set_new(const gp_scenario *scenario, bool has_launcher);
void gp_agent_set_free(gp_agent_set **agent_set);
/* Whether it listens for spokes. */
bool gp_brief_is_hub(const Gp__Brief *brief);

/* The agents of one process: all of one role. */
typedef struct {
    uint32_t *numbers;
    size_t count;
} gp_process_spec;

/* How many sockets and microgrids a process hosts; 0 leaves it to the size of the run. */
typedef struct {
    size_t sockets, microgrids;
    const int *place; /* per agent, or NULL: agents in different places never share */
} gp_packing;

/* Groups everyone but the operators, and tells the recorder's brief how many processes that makes.
 * An agent that an event kills or freezes gets a process of its own. The agent set owns the result.
 */
gp_process_spec *gp_agent_set_pack(gp_agent_set *agent_set, gp_packing packing, size_t *count);

#endif
