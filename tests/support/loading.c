#include "tests/support/loading.h"

static const gp_setting_spec control_keys[] = {
    { "control.plan", GP_CHOICE, "none", 0, 0, "none|idlmp|sph", GP_FOR_ALL },
    { "control.sph.online", GP_SWITCH, "true", 0, 0, NULL, GP_FOR(AGGREGATOR) },
    { 0 },
};

gp_loaded gp_test_load(gp_test_case files)
{
    const struct {
        const char *key, *path, *text;
    } tables[] = {
        { "feeder.lines", "lines.csv",
          files.lines ? files.lines : "from,to,r_ohm,x_ohm\na,b,0.1,0.1\nb,c,0.1,0.1\n" },
        { "feeder.loads", "loads.csv", files.loads },
        { "profiles", "profiles.csv", files.profiles },
        { "prices", "prices.csv", files.prices },
        { "sessions", "sessions.csv", files.sessions },
        { "fleets", "fleets.csv", files.fleets },
        { "generators", "generators.csv", files.generators },
        { "appliances", "appliances.csv", files.appliances },
    };
    gp_memory_file contents[GP_COUNT(tables) + 1];
    const gp_setting_spec *const keys[] = { control_keys };
    gp_scenario_options options = {
        .overrides = files.set, .tables = keys, .table_count = 1, .files = contents
    };
    gp_buffer yaml = { 0 }, report = { 0 };
    gp_faults faults = { 0 };

    gp_buffer_add_text(&yaml, "version: 1\n");
    for (size_t i = 0; i < GP_COUNT(tables); i++) {
        if (tables[i].text) {
            gp_buffer_printf(&yaml, "%s.file: %s", tables[i].key, tables[i].path);
            contents[options.file_count++] =
                (gp_memory_file){ tables[i].path, tables[i].text, strlen(tables[i].text) };
        }
        gp_buffer_add_text(&yaml, "\n");
    }
    gp_buffer_printf(&yaml, "%s\nfeeder.nominal_kv: 0.4\nfeeder.source.bus: a\n",
                     files.yaml ? files.yaml : "");
    contents[options.file_count++] = (gp_memory_file){ "s.yaml", yaml.data, yaml.length };
    while (options.override_count < GP_COUNT(files.set) && files.set[options.override_count])
        options.override_count++;

    gp_loaded loaded = { .scenario = gp_scenario_load("s.yaml", &options, &faults) };
    for (size_t i = 0; i < faults.line_count; i++)
        gp_buffer_printf(&report, "%s\n", faults.lines[i]);
    loaded.report = gp_strdup(gp_buffer_text(&report));
    loaded.error_count = faults.error_count;
    loaded.warning_count = faults.warning_count;
    gp_faults_free(&faults);
    gp_buffer_free(&report);
    gp_buffer_free(&yaml);
    return loaded;
}

gp_loaded gp_test_load_sound(gp_test_case files)
{
    const gp_loaded loaded = gp_test_load(files);
    GP_CHECK_THAT(loaded.scenario, "%s", loaded.report);
    return loaded;
}

void gp_loaded_free(gp_loaded *loaded)
{
    gp_scenario_free(&loaded->scenario);
    free(loaded->report);
    *loaded = (gp_loaded){ 0 };
}

void gp_test_refuses(gp_test_case files, const char *message)
{
    gp_loaded loaded = gp_test_load(files);
    GP_CHECK_CONTAINS(loaded.report, message);
    GP_CHECK_THAT(!loaded.scenario && loaded.error_count == 1, "not one error: %s", loaded.report);
    gp_loaded_free(&loaded);
}
