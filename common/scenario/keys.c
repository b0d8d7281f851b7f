#include "common/scenario/keys.h"

#include "common/base/names.h"
#include "common/base/words.h"

#include <stdlib.h>
#include <string.h>

#define DAY_S 86400.0
#define LARGEST_SEED 9007199254740991.0 /* beyond it, doubles skip integers */

/* clang-format off */
#define TEXT(key, preset, audience) { key, GP_TEXT, preset, 0, 0, NULL, audience }
#define PATH(key) { key, GP_PATH, NULL, 0, 0, NULL, 0 }
#define CHOICE(key, preset, choices) { key, GP_CHOICE, preset, 0, 0, choices, 0 }
#define NUMBER(key, preset, least, most) { key, GP_NUMBER, preset, least, most, NULL, 0 }

#define NUMBER_KEYS(table) \
    CHOICE(table ".decimal", NULL, "point|comma")
#define TIME_KEYS(table) \
    TEXT(table ".timezone", NULL, 0), \
    TEXT(table ".day", NULL, 0), \
    CHOICE(table ".date_order", NULL, "dmy|mdy")
#define SERIES_KEYS(table) \
    NUMBER_KEYS(table), \
    TIME_KEYS(table), \
    { table ".interval", GP_DURATION, NULL, 0.001, DAY_S, NULL, 0 }
#define TABLE_KEYS(table) \
    PATH(table ".file"), \
    NUMBER_KEYS(table)
#define COLUMN_KEYS(table) \
    TEXT(table ".columns.*", NULL, 0), \
    TEXT(table ".units.*", NULL, 0), \
    TEXT(table ".where.*", NULL, 0)

static const gp_setting_spec common_keys[] = {
    { "version", GP_INTEGER, NULL, 1, 1e9, NULL, GP_FOR_ALL },
    TEXT("name", NULL, GP_FOR_ALL),
    { "seed", GP_INTEGER, "1", 0, LARGEST_SEED, NULL, GP_FOR_ALL },
    { "log", GP_CHOICE, "all", 0, 0, "all|control|totals", GP_FOR_ALL },
    TEXT("events", NULL, 0),

    TEXT("time.start", "00:00", GP_FOR_ALL),
    { "time.duration", GP_DURATION, "24h", 0.001, 366 * DAY_S, NULL, GP_FOR_ALL },
    { "time.step", GP_DURATION, "5min", 0.001, DAY_S, NULL, GP_FOR_ALL },
    { "time.pace", GP_NUMBER, "max", 1e-3, 1e9, "max", GP_FOR_ALL },
    TEXT("time.timezone", "UTC", GP_FOR_ALL),

    { "limits.v_min_pu", GP_NUMBER, "0.95", 0, 2, NULL, GP_FOR_ALL },
    { "limits.v_max_pu", GP_NUMBER, "1.05", 0, 2, NULL, GP_FOR_ALL },
    { "limits.buses.*.v_min_pu", GP_NUMBER, NULL, 0, 2, NULL, GP_FOR_ALL },
    { "limits.buses.*.v_max_pu", GP_NUMBER, NULL, 0, 2, NULL, GP_FOR_ALL },
    { "limits.ratings", GP_CHOICE, "hold", 0, 0, "hold|report", GP_FOR_ALL },
    { "limits.loading_pct", GP_NUMBER, "100", 1, 1000, NULL, GP_FOR_ALL },
    { "limits.allowance_pu", GP_NUMBER, "0.005", 0, 1, NULL, GP_FOR_ALL },
    { "limits.allowance_pct", GP_NUMBER, "10", 0, 1000, NULL, GP_FOR_ALL },
    { "chargers.guaranteed_kw", GP_NUMBER, "0", 0, 1e4, NULL, GP_FOR_ALL },
    { "chargers.min_kw", GP_NUMBER, "1.44", 0, 1e4, NULL, GP_FOR_ALL },
    { "chargers.power_factor", GP_NUMBER, "1", 0.1, 1, NULL, GP_FOR_ALL },
    { "chargers.cv_soc", GP_NUMBER, "0.8", 0, 1, NULL, GP_FOR(PLANT) | GP_FOR(AGGREGATOR) },
    { "microgrids.*.weight", GP_NUMBER, NULL, 1e-3, 1e3, NULL, GP_FOR(MICROGRID) },

    { "uncertainty.preset", GP_CHOICE, NULL, 0, 0, "none|typical", GP_FOR_ALL },
    { "uncertainty.load_forecast_pct", GP_NUMBER, NULL, 0, 100, NULL, GP_FOR_ALL },
    { "uncertainty.generation_forecast_pct", GP_NUMBER, NULL, 0, 100, NULL, GP_FOR_ALL },
    { "uncertainty.forecast", GP_PATH, NULL, 0, 0, NULL, GP_FOR(PLANT) | GP_FOR(DSO) },
    { "uncertainty.line_error_pct", GP_NUMBER, NULL, 0, 50, NULL, GP_FOR_ALL },
    { "uncertainty.arrivals", GP_CHOICE, NULL, 0, 0, "known|unknown", GP_FOR_ALL },
    { "uncertainty.risk_pct", GP_NUMBER, NULL, 1e-6, 50, NULL, GP_FOR(DSO) },
    { "uncertainty.meters.share", GP_NUMBER, NULL, 0, 1, NULL, GP_FOR_ALL },
    { "uncertainty.meters.faulty_share", GP_NUMBER, NULL, 0, 1, NULL, GP_FOR(PLANT) },
    { "uncertainty.meters.noise_pu", GP_NUMBER, NULL, 0, 0.1, NULL, GP_FOR_ALL },
    { "uncertainty.meters.noise_pct", GP_NUMBER, NULL, 0, 50, NULL, GP_FOR_ALL },
    { "uncertainty.meters.delay", GP_DURATION, NULL, 0, 7 * DAY_S, NULL, GP_FOR_ALL },
    { "uncertainty.meters.angles", GP_SWITCH, NULL, 0, 0, NULL, GP_FOR_ALL },

    { "control.training.days", GP_INTEGER, "30", 2, 366, NULL, GP_FOR(PLANT) },
    { "control.training.interval", GP_DURATION, "15min", 60, 3600, NULL, GP_FOR(PLANT) },
    { "control.training.source_pu", GP_NUMBER, NULL, 0.5, 1.5, NULL, GP_FOR(PLANT) },
    { "control.training.keep_models", GP_SWITCH, "true", 0, 0, NULL, GP_FOR(SOCKET) },

    { "frequency.nominal_hz", GP_NUMBER, "50", 1, 1000, NULL, GP_FOR(PLANT) | GP_FOR(SOCKET) },
    { "frequency.base_kva", GP_NUMBER, "1000", 1, 1e10, NULL, GP_FOR(PLANT) },
    { "frequency.inertia", GP_DURATION, "3.5s", 0.1, 1000, NULL, GP_FOR(PLANT) },
    { "frequency.damping", GP_NUMBER, "1", 0, 100, NULL, GP_FOR(PLANT) },
    { "frequency.droop", GP_NUMBER, "0.05", 0.005, 100, NULL, GP_FOR(PLANT) },
    { "frequency.high_pressure_share", GP_NUMBER, "0.3", 0, 1, NULL, GP_FOR(PLANT) },
    { "frequency.reheat_time", GP_DURATION, "8s", 0.1, 1000, NULL, GP_FOR(PLANT) },
    { "frequency.shedding", GP_SWITCH, "true", 0, 0, NULL, GP_FOR(PLANT) },
    { "frequency.shed_dip_hz", GP_NUMBER, "0.1", 0.01, 100, NULL, GP_FOR(SOCKET) },
    { "frequency.shed_delay", GP_DURATION, "50ms", 0, DAY_S, NULL, GP_FOR(SOCKET) },
    { "frequency.resume_dip_hz", GP_NUMBER, "0.05", 0.01, 100, NULL, GP_FOR(SOCKET) },
    { "frequency.resume_delay", GP_DURATION, "5s", 0, DAY_S, NULL, GP_FOR(SOCKET) },
    { "frequency.resume_spread", GP_DURATION, "1min", 0, DAY_S, NULL, GP_FOR(SOCKET) },

    { "network.delay", GP_DURATION, "0ms", 0, 3600, NULL, GP_FOR_ALL },
    { "network.jitter", GP_DURATION, "0ms", 0, 3600, NULL, GP_FOR_ALL },
    { "network.loss", GP_NUMBER, "0", 0, 1, NULL, GP_FOR_ALL },
    { "network.duplicate", GP_NUMBER, "0", 0, 1, NULL, GP_FOR_ALL },
    { "network.links.*.delay", GP_DURATION, NULL, 0, 3600, NULL, GP_FOR_ALL },
    { "network.links.*.jitter", GP_DURATION, NULL, 0, 3600, NULL, GP_FOR_ALL },
    { "network.links.*.loss", GP_NUMBER, NULL, 0, 1, NULL, GP_FOR_ALL },
    { "network.deadline", GP_DURATION, "3s", 0.001, DAY_S, NULL, GP_FOR_ALL },
    { "network.step_deadline", GP_DURATION, "5min", 0.001, DAY_S, NULL, GP_FOR_ALL },
    { "network.join_deadline", GP_DURATION, "10min", 0.001, 366 * DAY_S, NULL, GP_FOR_ALL },

    TEXT("ocpp.listen", NULL, 0),
    CHOICE("ocpp.security", NULL, "1|2"),
    PATH("ocpp.passwords"),
    PATH("ocpp.certificate"),
    PATH("ocpp.key"),
    { "ocpp.meter_interval", GP_DURATION, NULL, 1, 3600, NULL, 0 },
    { "ocpp.wait", GP_DURATION, NULL, 0, DAY_S, NULL, 0 },
    CHOICE("ocpp.on_end", NULL, "clear|keep"),
    TEXT("ocpp.chargers.*.identity", NULL, 0),
    { "ocpp.chargers.*.connector", GP_INTEGER, NULL, 1, 1000, NULL, 0 },
    NUMBER("ocpp.chargers.*.max_a", NULL, 6, 1000),
    TEXT("ocpp.chargers.*.bus", NULL, 0),
    { "ocpp.chargers.*.phase", GP_INTEGER, NULL, 1, 3, NULL, 0 },
    { "ocpp.chargers.*.phases", GP_INTEGER, NULL, 1, 3, NULL, 0 },
    NUMBER("ocpp.chargers.*.volts", NULL, 90, 350),
    CHOICE("ocpp.chargers.*.unit", NULL, "auto|A|W"),
    CHOICE("ocpp.chargers.*.pause", NULL, "zero|min"),
    NUMBER("ocpp.chargers.*.energy_kwh", NULL, 0.01, 1e4),
    { "ocpp.chargers.*.stay", GP_DURATION, NULL, 1, 366 * DAY_S, NULL, 0 },

    TABLE_KEYS("feeder.lines"),
    TABLE_KEYS("feeder.loads"),
    PATH("feeder.matpower"),
    PATH("feeder.opendss"),
    PATH("feeder.pandapower"),
    NUMBER("feeder.nominal_kv", NULL, 0.01, 1000),
    TEXT("feeder.default_profile", NULL, 0),
    { "feeder.model_error_pct", GP_NUMBER, "0", -90, 900, NULL, GP_FOR(PLANT) },
    TEXT("feeder.source.bus", NULL, 0),
    NUMBER("feeder.source.voltage_pu", NULL, 0.5, 1.5),
    { "feeder.source.capacity_kva", GP_NUMBER, NULL, 1e-3, 1e9, NULL,
      GP_FOR(PLANT) | GP_FOR(DSO) | GP_FOR(AGGREGATOR) | GP_FOR(SOCKET) },

    SERIES_KEYS("profiles"),
    { "profiles.scale", GP_NUMBER, NULL, 1e-12, 1e12, "peak", 0 },
    PATH("prices.file"),
    SERIES_KEYS("prices"),
    NUMBER("prices.scale", NULL, 1e-12, 1e12),
    TABLE_KEYS("fleets"),
    TABLE_KEYS("generators"),
    TABLE_KEYS("appliances"),
    TIME_KEYS("appliances"),

    TABLE_KEYS("sessions"),
    TIME_KEYS("sessions"),
    TEXT("sessions.from", NULL, 0),
    TEXT("sessions.to", NULL, 0),
    NUMBER("sessions.max_kw", NULL, 0.01, 1e4),
    CHOICE("sessions.unusable", NULL, "refuse|skip"),
    CHOICE("sessions.place.phases", NULL, "load|single|all"),
    NUMBER("sessions.synthetic.share", NULL, 0, 3),
    NUMBER("sessions.synthetic.kw_per_home", NULL, 0.01, 1e6),
    TEXT("sessions.synthetic.arrival", NULL, 0),
    TEXT("sessions.synthetic.departure", NULL, 0),
    { "sessions.synthetic.spread", GP_DURATION, NULL, 0, 6 * 3600, NULL, 0 },
    NUMBER("sessions.synthetic.energy_kwh", NULL, 0.01, 1e4),
    { 0 },
};

static const gp_setting_spec list_keys[] = {
    COLUMN_KEYS("feeder.lines"),
    COLUMN_KEYS("feeder.loads"),
    COLUMN_KEYS("profiles"),
    COLUMN_KEYS("prices"),
    COLUMN_KEYS("fleets"),
    COLUMN_KEYS("generators"),
    COLUMN_KEYS("appliances"),
    COLUMN_KEYS("sessions"),
    TEXT("sessions.place.buses", NULL, 0),
    PATH("profiles.file"),
    { 0 },
};
/* clang-format on */

static void add_table(gp_keys *keys, const gp_setting_spec *table)
{
    for (; table && table->key; table++)
        *GP_APPEND(keys->specs, keys->count) = table;
}

gp_keys gp_keys_new(const gp_setting_spec *const *tables, size_t table_count)
{
    gp_keys keys = { 0 };
    add_table(&keys, common_keys);
    add_table(&keys, list_keys);
    for (size_t i = 0; i < table_count; i++)
        add_table(&keys, tables[i]);
    return keys;
}

void gp_keys_free(gp_keys *keys)
{
    free(keys->specs);
    *keys = (gp_keys){ 0 };
}

bool gp_key_takes_list(const gp_setting_spec *spec)
{
    for (const gp_setting_spec *listed = list_keys; listed->key; listed++)
        if (listed == spec)
            return true;
    return false;
}

/* Whether `key` begins as `pattern` does before its `*`, and goes on. */
static bool reaches_wildcard(const char *pattern, const char *key)
{
    const size_t head = strcspn(pattern, "*");
    return pattern[head] && strncmp(pattern, key, head) == 0 && key[head];
}

static bool matches(const char *pattern, const char *key)
{
    if (!reaches_wildcard(pattern, key))
        return strcmp(pattern, key) == 0;
    const char *tail = strchr(pattern, '*') + 1;
    const size_t length = strlen(key);
    return length >= strlen(pattern) && strcmp(key + length - strlen(tail), tail) == 0;
}

const gp_setting_spec *gp_keys_find(const gp_keys *keys, const char *key)
{
    for (size_t i = 0; i < keys->count; i++)
        if (matches(keys->specs[i]->key, key))
            return keys->specs[i];
    return NULL;
}

bool gp_keys_has_group(const gp_keys *keys, const char *key)
{
    const size_t length = strlen(key);
    for (size_t i = 0; i < keys->count; i++) {
        const char *pattern = keys->specs[i]->key;
        if ((strncmp(pattern, key, length) == 0 && pattern[length] == '.') ||
            reaches_wildcard(pattern, key))
            return true;
    }
    return false;
}

bool gp_key_is_under(const char *key, const char *group)
{
    const size_t length = strlen(group);
    return strncmp(key, group, length) == 0 && (key[length] == '.' || key[length] == '\0');
}

char *gp_key_wildcard(const gp_setting_spec *spec, const char *key)
{
    const size_t head = strcspn(spec->key, "*");
    if (!spec->key[head])
        return NULL;
    return gp_format("%.*s", (int)(strlen(key) - strlen(spec->key) + 1), key + head);
}

static const char *last_part(const char *key)
{
    const char *dot = strrchr(key, '.');
    return dot ? dot + 1 : key;
}

/* Every key and group, and the last parts of those that are beside `key`. */
static void list_candidates(const gp_keys *keys, const char *key, gp_names *all, gp_names *siblings)
{
    const size_t parent = (size_t)(last_part(key) - key);

    for (size_t i = 0; i < keys->count; i++) {
        const char *pattern = keys->specs[i]->key;
        const size_t head = strcspn(pattern, "*");
        char *name = reaches_wildcard(pattern, key) && parent > head
                         ? gp_format("%.*s%s", (int)parent - 1, key, pattern + head + 1)
                         : gp_strdup(pattern);
        for (char *end = name + strlen(name); end; end = strrchr(name, '.')) {
            *end = '\0';
            if (!strchr(name, '*'))
                gp_names_add(all, name);
            if (last_part(name) == name + parent && strncmp(name, key, parent) == 0)
                gp_names_add(siblings, name + parent);
        }
        free(name);
    }
}

static const char *with_last_part(const gp_names *all, const char *part)
{
    for (size_t i = 0; i < all->count; i++)
        if (strcmp(last_part(all->names[i]), part) == 0)
            return all->names[i];
    return NULL;
}

void gp_keys_suggest(const gp_keys *keys, const char *key, gp_buffer *remedy)
{
    gp_names all = { 0 }, siblings = { 0 };
    list_candidates(keys, key, &all, &siblings);

    const char *part = last_part(key), *nearest = NULL;
    if (siblings.count == 0)
        nearest = gp_nearest_name(key, all.names, all.count);
    else
        nearest = with_last_part(&all, part); /* the right name in the wrong place */
    const char *sibling = gp_nearest_name(part, siblings.names, siblings.count);
    const bool alike = sibling && (!nearest || sibling[0] == part[0]);

    if (alike || nearest) {
        char *whole = alike ? gp_format("%.*s%s", (int)(part - key), key, sibling) : NULL;
        gp_buffer_printf(remedy, "did you mean %s?", GP_SHOW(alike ? whole : nearest));
        free(whole);
    } else {
        gp_buffer_add_text(remedy, siblings.count ? "the keys here are" : "remove it");
        for (size_t i = 0; i < siblings.count; i++)
            gp_buffer_printf(remedy, "%s %s", i ? "," : "", siblings.names[i]);
    }
    gp_names_free(&all);
    gp_names_free(&siblings);
}
