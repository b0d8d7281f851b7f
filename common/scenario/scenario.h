/* Loading a scenario: one YAML file, and the feeder and tables that it names (docs/scenario.md).
 *
 * This is the folder's only public header. gp_scenario_load reads and checks everything, and
 * gives the clock, the feeder and the devices in the form that the agents use. Times are seconds
 * from the start of the run. */
#ifndef GP_SCENARIO_SCENARIO_H
#define GP_SCENARIO_SCENARIO_H

#include "common/base/error.h"
#include "common/base/names.h"
#include "common/grid/feeder.h"
#include "common/protocol/settings.h"
#include "proto/ocpp.pb-c.h"

#define GP_GATEWAY_NAME "gateway"

typedef struct {
    const char *path;
    Gp__Settings *settings; /* defaults included */
    Gp__Clock *clock;
    gp_feeder *feeder;
    gp_feeder *forecast_feeder;     /* with the profiles of uncertainty.forecast; NULL without it */
    Gp__Series *prices_eur_per_mwh; /* NULL if there are none */

    Gp__Point **points; /* each distinct one once */
    size_t point_count;
    Gp__Socket **sockets;
    size_t socket_count;
    Gp__Device **devices; /* sessions, appliances, fleets, generators, each in its file's order */
    size_t device_count;
    Gp__Event **events; /* with agents' names spelt out */
    size_t event_count;
    gp_names microgrids, aggregators; /* those that a socket belongs to */
    Gp__Charger **chargers; /* the real ones. Their sockets' sessions are not among `devices` */
    size_t charger_count;
    Gp__Gateway *gateway; /* NULL if there are none */

    gp_arena memory;
    struct gp_scenario_origins *origins;
} gp_scenario;

/* A file that is already in memory. */
typedef struct {
    const char *path;
    const void *bytes;
    size_t length;
} gp_memory_file;

typedef struct {
    const char *const *overrides; /* KEY=VALUE, as --set takes them */
    size_t override_count;
    const gp_setting_spec *const *tables; /* settings beyond the common ones */
    size_t table_count;
    /* If there are any, the scenario and its tables are read from these and not from disk. */
    const gp_memory_file *files;
    size_t file_count;
} gp_scenario_options;

/* Reports every fault it can find. NULL if any is an error; else the caller frees. */
gp_scenario *gp_scenario_load(const char *path, const gp_scenario_options *options,
                              gp_faults *faults);
void gp_scenario_free(gp_scenario **scenario);
/* The feeder as the controllers know it, with its errors and its forecast of the loads. NULL if
 * that is the true one; else the caller frees. */
gp_feeder *gp_scenario_known_feeder(const gp_scenario *scenario);
/* The dso's forecast of a generator's `available` series. The arena or the scenario owns it. */
Gp__Series *gp_scenario_known_output(const gp_scenario *scenario, size_t device, gp_arena *arena);
/* Where a setting was given; the scenario file as a whole if it was not. */
gp_place gp_scenario_place(const gp_scenario *scenario, const char *key);
/* The declaration that a setting of this scenario matches. */
const gp_setting_spec *gp_scenario_spec(const gp_scenario *scenario, const char *key);
/* Whether only its own machine can reach a gateway that listens on this host. */
bool gp_is_loopback(const char *host);

#endif
