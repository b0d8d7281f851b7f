/* Runs the parts of the loader in order, and makes the checks that need more than one of them. */
#include "common/scenario/scenario.h"

#include "common/base/words.h"
#include "common/grid/limits.h"
#include "common/scenario/device_registry.h"
#include "common/scenario/time_series.h"

#include <stdlib.h>
#include <string.h>

static void check_bus_key(gp_loader *loader, const char *key, const char *pattern)
{
    const gp_feeder *feeder = loader->scenario->feeder;
    bool is_used = false;

    for (int bus = 0; feeder && bus < (int)gp_feeder_bus_count(feeder); bus++) {
        if (!gp_bus_matches(feeder, bus, pattern))
            continue;
        const gp_voltage_band band = gp_bus_voltage_band(feeder, bus, loader->scenario->settings);
        is_used = true;
        if (band.v_min_pu >= band.v_max_pu) {
            GP_KEY_FAULT(loader, key,
                         "bus %s would have limits of %g to %g pu; make the first lower",
                         gp_feeder_bus_name(feeder, bus), band.v_min_pu, band.v_max_pu);
            return;
        }
    }
    if (feeder && !is_used)
        GP_KEY_FAULT(loader, key, "no bus of the feeder matches %s; `gridparley flow` lists them",
                     GP_SHOW(pattern));
}

static void check_agent_key(gp_loader *loader, const char *key)
{
    const gp_setting_spec *spec = gp_scenario_spec(loader->scenario, key);
    char *name =
        gp_key_takes_list(spec) || gp_key_is_under(key, "ocpp") ? NULL : gp_key_wildcard(spec, key);
    if (!name)
        return;

    const gp_place place = gp_scenario_place(loader->scenario, key);
    const unsigned role = 1U << gp_device_registry_role(loader, name);
    const unsigned spokes = GP_FOR(SOCKET) | GP_FOR(MICROGRID) | GP_FOR(AGGREGATOR);
    if (strstr(spec->key, "buses.*"))
        check_bus_key(loader, key, name);
    else if (role == GP_FOR(NONE))
        gp_device_registry_refuse_agent(loader, name, place);
    else if (strstr(spec->key, "microgrids.*") && role != GP_FOR(MICROGRID))
        gp_fault(loader->faults, place, "%s is not a microgrid; name one in %s", name, spec->key);
    else if (strstr(spec->key, "links.*") && !(role & spokes))
        gp_fault(loader->faults, place,
                 "no link goes by the name %s; name the socket, microgrid or aggregator at its far "
                 "end",
                 name);
    free(name);
}

static void check_agent_keys(gp_loader *loader)
{
    const Gp__Settings *settings = loader->scenario->settings;
    for (size_t i = 0; i < settings->n_entries; i++)
        check_agent_key(loader, settings->entries[i]->key);
}

static void check_files_named(gp_loader *loader)
{
    static const char *const tables[] = {
        "feeder.lines", "feeder.loads", "profiles",   "prices",
        "sessions",     "fleets",       "generators", "appliances"
    };
    const bool synthetic = gp_loader_key_under(loader, "sessions.synthetic");

    for (size_t i = 0; i < GP_COUNT(tables); i++) {
        const char *given = gp_loader_key_under(loader, tables[i]);
        char *file = gp_format("%s.file", tables[i]);
        if (given && !gp_loader_node(loader, file) &&
            !(synthetic && strcmp(tables[i], "sessions") == 0))
            GP_KEY_FAULT(loader, given, "%s has no file to apply to; give %s", given, file);
        free(file);
    }
}

/* Builds the feeder a second time, with the user's forecast in place of the profiles. */
static void load_forecast(gp_loader *loader)
{
    gp_scenario *scenario = loader->scenario;
    gp_feeder *truth = scenario->feeder;

    if (!gp_loader_node(loader, "profiles.file")) {
        GP_KEY_FAULT(loader, "uncertainty.forecast",
                     "uncertainty.forecast stands in for the table `profiles`, and there is none; "
                     "give it, or use uncertainty.load_forecast_pct");
        return;
    }
    scenario->feeder = NULL;
    gp_profiles_open(loader, "uncertainty.forecast");
    gp_load_feeder(loader);
    gp_profiles_close(loader);
    scenario->forecast_feeder = scenario->feeder;
    scenario->feeder = truth;
}

static void load_parts(gp_loader *loader)
{
    gp_load_settings(loader);
    check_files_named(loader);
    gp_load_clock(loader);
    gp_profiles_open(loader, "profiles.file");
    gp_load_feeder(loader);
    gp_load_prices(loader);

    gp_device_registry_open(loader);
    gp_load_sessions(loader);
    gp_load_synthetic_sessions(loader);
    gp_load_appliances(loader);
    gp_load_fleets(loader);
    gp_load_generators(loader);
    gp_device_registry_finish(loader);
    gp_load_chargers(loader);
    gp_load_gateway(loader);

    check_agent_keys(loader);
    gp_load_events(loader);
    gp_device_registry_close(loader);
    gp_profiles_close(loader);
    if (gp_loader_node(loader, "uncertainty.forecast") && loader->faults->error_count == 0)
        load_forecast(loader);
}

gp_scenario *gp_scenario_load(const char *path, const gp_scenario_options *options,
                              gp_faults *faults)
{
    static const gp_scenario_options none = { 0 };
    const size_t errors_before = faults->error_count;
    gp_scenario *scenario = GP_NEW(gp_scenario, 1);
    gp_loader loader = { .scenario = scenario,
                         .options = options ? options : &none,
                         .faults = faults,
                         .memory = &scenario->memory };

    scenario->path = gp_arena_strdup(&scenario->memory, path);
    scenario->origins = GP_NEW(struct gp_scenario_origins, 1);
    scenario->origins->keys = gp_keys_new(loader.options->tables, loader.options->table_count);
    if (gp_load_keys(&loader))
        load_parts(&loader);

    gp_zone_free(&loader.zone);
    gp_names_free(&loader.line_buses);
    if (faults->error_count > errors_before)
        gp_scenario_free(&scenario);
    return scenario;
}

void gp_scenario_free(gp_scenario **scenario)
{
    gp_scenario *own = *scenario;
    if (!own)
        return;
    gp_feeder_free(&own->feeder);
    gp_feeder_free(&own->forecast_feeder);
    free(own->points);
    free(own->sockets);
    free(own->devices);
    free(own->events);
    free(own->chargers);
    gp_names_free(&own->microgrids);
    gp_names_free(&own->aggregators);
    gp_keys_free(&own->origins->keys);
    gp_names_free(&own->origins->given);
    free(own->origins->nodes);
    free(own->origins);
    gp_arena_free(&own->memory);
    free(own);
    *scenario = NULL;
}
