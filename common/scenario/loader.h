/* The state that the parts of gp_scenario_load share. It is private to this folder.
 *
 * A "fault" is an error in the user's input. Each part reports its faults and carries on with
 * what it has, so that the user sees them all at once. If a part cannot check something because
 * an earlier part failed, it stays quiet, so that one mistake gives one message. */
#ifndef GP_SCENARIO_LOADER_H
#define GP_SCENARIO_LOADER_H

#include "common/base/stamp.h"
#include "common/base/zone.h"
#include "common/scenario/keys.h"
#include "common/scenario/scenario.h"
#include "common/scenario/yaml_tree.h"

struct gp_scenario_origins {
    gp_keys keys;
    gp_names given;        /* dotted keys */
    const gp_yaml **nodes; /* by the numbers of `given`; NULL once unset */
};

typedef struct {
    gp_scenario *scenario;
    const gp_scenario_options *options;
    gp_faults *faults;
    gp_arena *memory; /* belongs to the scenario, and outlives the loader */

    gp_zone zone;       /* time.timezone */
    gp_zone clock_zone; /* a borrowed copy of `zone`, or UTC if the run has no date */
    double end_s;       /* the length of the run */

    gp_names line_buses; /* for checking buses when the feeder itself has faults */
    bool rows_lost;      /* a row or table was unreadable, so an agent may be missing */
    struct gp_profiles *profiles;
    size_t series_value_count;
    struct gp_device_registry *device_registry;
} gp_loader;

/* Appends the contents of a file that the scenario names at `named_at`. */
bool gp_loader_read(gp_loader *loader, const char *path, gp_place named_at, size_t most_bytes,
                    gp_buffer *bytes);
/* A path that the user gave, as seen from the current directory; in the scenario's memory. */
const char *gp_loader_path(gp_loader *loader, const gp_yaml *node);
/* The value that the user gave a key; NULL if none. */
const gp_yaml *gp_loader_node(const gp_loader *loader, const char *key);
/* The first key that the user gave under `group`; NULL if none. */
const char *gp_loader_key_under(const gp_loader *loader, const char *group);
/* Reports an error at the line of a key, and returns false. */
#define GP_KEY_FAULT(loader, key, ...)                                                             \
    gp_fault((loader)->faults, gp_scenario_place((loader)->scenario, (key)), __VA_ARGS__)

/* The parts of the loader, in the order that they run. gp_load_keys returns false if the file is
 * too broken for the others to run. */
bool gp_load_keys(gp_loader *loader);
void gp_load_settings(gp_loader *loader);
void gp_load_clock(gp_loader *loader); /* leaves scenario->clock NULL on failure */
void gp_load_feeder(gp_loader *loader);
void gp_load_sessions(gp_loader *loader);
void gp_load_synthetic_sessions(gp_loader *loader);
void gp_load_appliances(gp_loader *loader);
void gp_load_fleets(gp_loader *loader);
void gp_load_generators(gp_loader *loader);
void gp_load_chargers(gp_loader *loader);
void gp_load_gateway(gp_loader *loader);
void gp_load_events(gp_loader *loader);

/* Reads `text` as a value of `spec`, durations in seconds. Messages call it `name`. */
bool gp_read_value(const gp_setting_spec *spec, const char *name, const char *text, gp_place place,
                   gp_faults *faults, double *number);

#endif
