/* Which agents share a process. */
#include "coordinator/launch/agent_set.h"

#include <stdlib.h>

/* Up to these counts, each agent of the role has a process of its own. */
enum { MOST_LONE_SOCKETS = 500, MOST_LONE_MICROGRIDS = 100 };
enum { PACKED_SOCKETS = 500, PACKED_MICROGRIDS = 50 };

/* A process whose sockets run a script has a Python process beside it, of some tens of MB. */
enum { MOST_LONE_SCRIPTED_SOCKETS = 128, SCRIPTED_SOCKET_PROCESSES = 16 };

static bool sockets_run_a_script(const Gp__Settings *settings)
{
    for (size_t i = 0; i < settings->n_scripts; i++)
        if (settings->scripts[i]->roles & GP_FOR(SOCKET))
            return true;
    return false;
}

static bool *find_victims(const gp_agent_set *agent_set)
{
    const Gp__Brief *plant = &agent_set->briefs[GP_PLANT_NUMBER];
    bool *is_victim = GP_NEW(bool, agent_set->count);

    for (size_t e = 0; e < plant->n_events; e++) {
        const Gp__Event *event = plant->events[e];
        for (size_t a = 0; a < event->n_agents; a++) {
            const int number = gp_names_find(&agent_set->names, event->agents[a]);
            if (number >= 0 &&
                (event->kind == GP__EVENT__KIND__KILL || event->kind == GP__EVENT__KIND__FREEZE))
                is_victim[number] = true;
        }
    }
    return is_victim;
}

static size_t count_role(const gp_agent_set *agent_set, Gp__Role role)
{
    size_t count = 0;
    for (size_t number = 0; number < agent_set->count; number++)
        count += agent_set->briefs[number].role == role;
    return count;
}

static int compare_places(const void *a, const void *b, void *context)
{
    const uint32_t first = *(const uint32_t *)a, second = *(const uint32_t *)b;
    const int *place = context;
    if (place[first] != place[second])
        return place[first] - place[second];
    return first < second ? -1 : 1;
}

/* Spokes need one connection for all their hubs in a process. */
static void tell_peers(gp_agent_set *agent_set, const gp_process_spec *specs, size_t count)
{
    uint32_t *process_of = GP_NEW(uint32_t, agent_set->count);

    for (const gp_process_spec *spec = specs; spec < specs + count; spec++)
        for (size_t i = 0; spec->count > 1 && i < spec->count; i++)
            process_of[spec->numbers[i]] = spec->numbers[0];
    for (Gp__Brief *brief = agent_set->briefs; brief < agent_set->briefs + agent_set->count;
         brief++)
        for (size_t peer = 0; peer < brief->n_peers; peer++)
            brief->peers[peer]->process = process_of[brief->peers[peer]->number];
    free(process_of);
}

gp_process_spec *gp_agent_set_pack(gp_agent_set *agent_set, gp_packing packing, size_t *count)
{
    uint32_t *order = GP_ARENA_NEW(&agent_set->memory, uint32_t, agent_set->count);
    gp_process_spec *process_specs =
                        GP_ARENA_NEW(&agent_set->memory, gp_process_spec, agent_set->count),
                    *open = NULL;
    bool *is_victim = find_victims(agent_set);

    const Gp__Brief *plant = &agent_set->briefs[GP_PLANT_NUMBER];
    if (packing.sockets == 0 && plant->n_sockets > MOST_LONE_SCRIPTED_SOCKETS &&
        plant->n_sockets < (size_t)SCRIPTED_SOCKET_PROCESSES * PACKED_SOCKETS &&
        sockets_run_a_script(plant->settings))
        packing.sockets = plant->n_sockets / SCRIPTED_SOCKET_PROCESSES + 1;
    if (packing.sockets == 0)
        packing.sockets =
            count_role(agent_set, GP__ROLE__ROLE_SOCKET) > MOST_LONE_SOCKETS ? PACKED_SOCKETS : 1;
    if (packing.microgrids == 0)
        packing.microgrids = count_role(agent_set, GP__ROLE__ROLE_MICROGRID) > MOST_LONE_MICROGRIDS
                                 ? PACKED_MICROGRIDS
                                 : 1;
    for (uint32_t number = 0; number < agent_set->count; number++)
        order[number] = number;
    if (packing.place)
        qsort_r(order, agent_set->count, sizeof *order, compare_places, (void *)packing.place);

    *count = 0;
    for (uint32_t *next = order; next < order + agent_set->count; next++) {
        const Gp__Role role = agent_set->briefs[*next].role;
        const size_t most = role == GP__ROLE__ROLE_SOCKET      ? packing.sockets
                            : role == GP__ROLE__ROLE_MICROGRID ? packing.microgrids
                                                               : 1;
        const bool joins = open && open->count < most && agent_set->briefs[next[-1]].role == role &&
                           !is_victim[*next] && !is_victim[next[-1]] &&
                           (!packing.place || packing.place[*next] == packing.place[next[-1]]);

        if (role == GP__ROLE__ROLE_OPERATOR)
            continue;
        if (!joins) {
            open = &process_specs[(*count)++];
            open->numbers = next;
        }
        open->count++;
    }
    tell_peers(agent_set, process_specs, *count);
    agent_set->briefs[GP_RECORDER_NUMBER].process_count = (uint32_t)*count;
    free(is_victim);
    return process_specs;
}
