#include "coordinator/deploy/hosts.h"

#include "common/base/file.h"
#include "common/base/words.h"
#include "common/protocol/catalogue.h"
#include "common/scenario/yaml_tree.h"

#include <ctype.h>
#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { HOSTS_VERSION = 1, LONGEST_HOST = 253, ROLE_COUNT = GP__ROLE__ROLE_GATEWAY + 1 };
enum { LARGEST_HOSTS_BYTES = 1 << 20, LEAST_PATIENCE_S = 3 };

typedef struct {
    gp_hosts *hosts;
    const gp_agent_set *agent_set;
    gp_faults *faults;
    int *sharers[ROLE_COUNT]; /* the machines that take a whole role between them */
    size_t sharer_count[ROLE_COUNT];
} placing;

static double whole_number(const gp_yaml *node, double least, double most, gp_faults *faults)
{
    double number = 0;
    if (gp_parse_number(node->text, &number) && number == floor(number) && number >= least &&
        number <= most)
        return number;
    gp_fault(faults, node->place, "%s is \"%s\"; give a whole number from %.0f to %.0f", node->key,
             GP_SHOW(node->text), least, most);
    return least;
}

static void read_patience(const gp_yaml *node, double *seconds, gp_faults *faults)
{
    if (!gp_parse_duration(node->text, seconds) || *seconds < LEAST_PATIENCE_S)
        gp_fault(faults, node->place,
                 "%s is \"%s\"; give a duration of at least %d s, such as 2min", node->key,
                 GP_SHOW(node->text), LEAST_PATIENCE_S);
}

/* It goes into file names and generated files, so nothing else is let through. */
static bool is_host(const char *text)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:";
    return (isalnum((unsigned char)text[0]) || !strncmp(text, "::", 2)) &&
           strlen(text) <= LONGEST_HOST && text[strspn(text, allowed)] == '\0';
}

/* "gateway" may also be a socket's name, in a run that has no real charger. */
static bool add_role(placing *p, int machine, const char *word)
{
    for (int role = GP__ROLE__ROLE_PLANT; role < ROLE_COUNT; role++) {
        if (role == GP__ROLE__ROLE_OPERATOR ||
            (role == GP__ROLE__ROLE_GATEWAY && gp_names_find(&p->agent_set->names, word) >= 0))
            continue;
        const char *name = gp_role_name(role);
        const size_t length = strlen(name);
        if (strncmp(word, name, length) == 0 &&
            (word[length] == '\0' || strcmp(word + length, "s") == 0)) {
            *GP_APPEND(p->sharers[role], p->sharer_count[role]) = machine;
            return true;
        }
    }
    return false;
}

static void add_agents(placing *p, int machine, const gp_yaml *item)
{
    const int exact = gp_names_find(&p->agent_set->names, item->text);
    size_t matches = 0;

    for (size_t number = GP_FIRST_PARTY; number < p->agent_set->count; number++) {
        const char *name = p->agent_set->briefs[number].name;
        int *place = &p->hosts->machine_of[number];
        if (exact >= 0 ? (size_t)exact != number : fnmatch(item->text, name, 0) != 0)
            continue;
        if (*place >= 0 && *place != machine) {
            gp_fault(p->faults, item->place,
                     "%s is already placed on %s; name it under one host only", name,
                     p->hosts->machines.names[*place]);
            return;
        }
        *place = machine;
        matches++;
    }
    if (matches == 0)
        gp_fault(p->faults, item->place,
                 "\"%s\" is no agent of this run; give a name, a pattern such as \"mg-7*\", or one "
                 "of the roles plant, recorder, dso, microgrid, aggregator, gateway and socket",
                 GP_SHOW(item->text));
}

/* Those not placed by name go to their role's machines, in equal runs. */
static void share_role(placing *p, Gp__Role role, gp_place place)
{
    size_t count = 0, done = 0;

    for (size_t number = 0; number < p->agent_set->count; number++)
        count += p->agent_set->briefs[number].role == role && p->hosts->machine_of[number] < 0;
    for (size_t number = 0; done < count; number++) {
        if (p->agent_set->briefs[number].role != role || p->hosts->machine_of[number] >= 0)
            continue;
        if (p->sharer_count[role] == 0) {
            gp_fault(p->faults, place, "%s has no host; list \"%s\" under one",
                     p->agent_set->briefs[number].name, gp_role_name(role));
            return;
        }
        p->hosts->machine_of[number] = p->sharers[role][done++ * p->sharer_count[role] / count];
    }
}

static void place_agents(gp_hosts *hosts, const gp_yaml *map, const gp_agent_set *agent_set,
                         gp_faults *faults)
{
    placing p = { .hosts = hosts, .agent_set = agent_set, .faults = faults };

    if (map->kind != GP_YAML_MAP || hosts->machine_of) {
        gp_fault(faults, map->place,
                 "hosts must be one map, with lines such as `control.example.org: [plant, dso]`");
        return;
    }
    hosts->machine_of = GP_NEW(int, agent_set->count);
    memset(hosts->machine_of, -1, agent_set->count * sizeof(int));
    for (const gp_yaml *host = map->first; host; host = host->next) {
        if (!is_host(host->key))
            gp_fault(faults, host->place,
                     "\"%s\" is no host name or address; use letters, digits, dots and hyphens",
                     GP_SHOW(host->key));
        else if (strcmp(host->key, GP_OPERATOR_NAME) == 0)
            gp_fault(faults, host->place,
                     "this host would share a folder with the operator's secret key; give its "
                     "full name or its address");
        const int machine = gp_names_add(&hosts->machines, host->key);
        GP_YAML_EACH (item, host)
            if (!add_role(&p, machine, item->text))
                add_agents(&p, machine, item);
    }
    for (int role = GP__ROLE__ROLE_PLANT; role < ROLE_COUNT; role++) {
        if (role != GP__ROLE__ROLE_OPERATOR)
            share_role(&p, role, map->place);
        free(p.sharers[role]);
    }
}

bool gp_hosts_parse(gp_hosts *hosts, const char *file, const void *bytes, size_t length,
                    const gp_agent_set *agent_set, gp_faults *faults)
{
    static const char *const keys[] = { "version", "hosts", "sockets_per_process", "first_port",
                                        "lost_after" };
    const size_t errors_before = faults->error_count;
    gp_arena memory = { 0 };
    gp_error error;
    const gp_yaml *root = gp_yaml_parse(file, true, bytes, length, &memory, &error);

    if (!root)
        gp_fault(faults, GP_NOWHERE, "%s", error.message);
    else if (root->kind != GP_YAML_MAP)
        gp_fault(faults, (gp_place){ file, 1 },
                 "expected keys such as `hosts:` and `sockets_per_process:`");
    for (const gp_yaml *node = root && root->kind == GP_YAML_MAP ? root->first : NULL; node;
         node = node->next) {
        const char *nearest = gp_nearest_name(node->key, keys, GP_COUNT(keys));
        if (!strcmp(node->key, "hosts"))
            place_agents(hosts, node, agent_set, faults);
        else if (!strcmp(node->key, "sockets_per_process"))
            hosts->sockets_per_process = (size_t)whole_number(node, 1, 10000, faults);
        else if (!strcmp(node->key, "first_port"))
            hosts->first_port = (unsigned)whole_number(node, 1024, 65535, faults);
        else if (!strcmp(node->key, "lost_after"))
            read_patience(node, &hosts->lost_after_s, faults);
        else if (strcmp(node->key, "version") != 0)
            gp_fault(faults, node->place, "unknown key \"%s\"; did you mean %s?",
                     GP_SHOW(node->key), nearest ? nearest : "hosts");
        else if (whole_number(node, 1, 1e9, faults) > HOSTS_VERSION)
            gp_fault(faults, node->place, "this file is for a newer gridparley; upgrade this one");
    }
    gp_arena_free(&memory);
    return faults->error_count == errors_before;
}

bool gp_hosts_read(gp_hosts *hosts, const char *path, const gp_agent_set *agent_set,
                   gp_faults *faults)
{
    gp_buffer bytes = { 0 };
    gp_error error;
    const bool ok = gp_file_read(path, LARGEST_HOSTS_BYTES, &bytes, &error)
                        ? gp_hosts_parse(hosts, path, bytes.data, bytes.length, agent_set, faults)
                        : gp_fault(faults, GP_NOWHERE, "%s", error.message);

    gp_buffer_free(&bytes);
    return ok;
}

void gp_hosts_tell_recorder(const gp_hosts *hosts, gp_agent_set *agent_set)
{
    Gp__Brief *recorder = &agent_set->briefs[GP_RECORDER_NUMBER];

    /* Other briefs share these entries, and have no need to know. */
    for (size_t number = 0; hosts->machine_of && number < recorder->n_agents; number++) {
        Gp__Peer *own = gp_arena_copy(&agent_set->memory, recorder->agents[number], 1, sizeof *own);
        if (hosts->machine_of[number] >= 0)
            own->host = gp_arena_strdup(&agent_set->memory,
                                        hosts->machines.names[hosts->machine_of[number]]);
        recorder->agents[number] = own;
    }
}

void gp_hosts_free(gp_hosts *hosts)
{
    gp_names_free(&hosts->machines);
    free(hosts->machine_of);
    hosts->machine_of = NULL;
}
