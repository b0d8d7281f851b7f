/* Reads the keys under `ocpp` that concern the gateway as a whole, and the files of its secrets.
 * No message here quotes the file of passwords, as any word in it may be one. */
#include "common/base/decode.h"
#include "common/base/words.h"
#include "common/scenario/device_registry.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LARGEST_SECRET_BYTES = 1 << 20, LAST_PORT = 65535 };
static const double LEAST_STEP_S = 30, STEP_THAT_SPARES_FLASH_S = 300;
static const double USUAL_INTERVAL_S = 10, USUAL_WAIT_S = 30;
static const char BLANKS[] = " \t";

static void check_time(gp_loader *loader)
{
    const Gp__Settings *settings = loader->scenario->settings;
    const double step_s = gp_setting_number(settings, "time.step");

    if (gp_setting_number_or(settings, "time.pace", 1) != 1)
        GP_KEY_FAULT(loader, "time.pace",
                     "time.pace is %s, and real chargers live in real time; set it to 1",
                     gp_setting_text(settings, "time.pace"));
    if (step_s < LEAST_STEP_S)
        GP_KEY_FAULT(loader, "time.step",
                     "time.step is %s, too short for a real car to follow; give at least %g s",
                     gp_duration_label(step_s).text, LEAST_STEP_S);
    else if (step_s < STEP_THAT_SPARES_FLASH_S)
        gp_warn(loader->faults, gp_scenario_place(loader->scenario, "time.step"),
                "with steps of %s, a real charger may write its flash memory %.0f times a day; "
                "for a long trial, use steps of 5 min",
                gp_duration_label(step_s).text, 86400 / step_s);
}

static void read_interval(gp_loader *loader, Gp__Gateway *gateway)
{
    const Gp__Settings *settings = loader->scenario->settings;
    const double most_s = fmax(gp_setting_number(settings, "time.step"), LEAST_STEP_S) / 3;
    const double interval_s =
        gp_setting_number_or(settings, "ocpp.meter_interval", USUAL_INTERVAL_S);

    gateway->meter_interval_s = (uint32_t)interval_s;
    if (interval_s > most_s || interval_s != floor(interval_s))
        GP_KEY_FAULT(loader, "ocpp.meter_interval",
                     "ocpp.meter_interval cannot be %s; give whole seconds, and at most a third "
                     "of a step: %.0f s",
                     gp_setting_text(settings, "ocpp.meter_interval"), floor(most_s));
}

static void read_address(gp_loader *loader, Gp__Gateway *gateway)
{
    const char *given = gp_setting_text(loader->scenario->settings, "ocpp.listen");
    char *host = gp_arena_strdup(loader->memory, *given ? given : "127.0.0.1:9000");
    char *colon = strrchr(host, ':');
    const char *allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";
    double port = 0;

    if (colon && gp_parse_number(colon + 1, &port))
        *colon = '\0';
    if (colon && colon > host && host[0] == '[' && colon[-1] == ']') {
        colon[-1] = '\0';
        host++;
        allowed = "0123456789abcdefABCDEF:.";
    }
    if (!*host || host[strspn(host, allowed)] || port < 1 || port > LAST_PORT ||
        port != floor(port)) {
        GP_KEY_FAULT(loader, "ocpp.listen",
                     "ocpp.listen cannot be \"%s\"; give an address and a port, such as "
                     "192.168.1.5:9000, 0.0.0.0:9000 or \"[::]:9000\"",
                     GP_SHOW(given));
        return;
    }
    gateway->host = host;
    gateway->port = (uint32_t)port;
}

/* False if the key is not given, or after a fault. */
static bool read_file(gp_loader *loader, const char *key, const char *remedy, gp_buffer *text)
{
    const char *path = gp_setting_text(loader->scenario->settings, key);
    gp_buffer bytes = { 0 };
    gp_error error;

    if (!gp_loader_node(loader, key))
        return GP_KEY_FAULT(loader, gp_loader_key_under(loader, "ocpp"), "%s is missing; %s", key,
                            remedy);
    const bool ok = *path &&
                    gp_loader_read(loader, path, gp_scenario_place(loader->scenario, key),
                                   LARGEST_SECRET_BYTES, &bytes) &&
                    (gp_decode_text(path, gp_buffer_text(&bytes), bytes.length, text, &error) ||
                     gp_fault(loader->faults, GP_NOWHERE, "%s", error.message));
    gp_buffer_free(&bytes);
    return ok;
}

static ProtobufCBinaryData keep_text(gp_loader *loader, const char *text)
{
    return (ProtobufCBinaryData){ strlen(text), (uint8_t *)gp_arena_strdup(loader->memory, text) };
}

static ProtobufCBinaryData read_pem(gp_loader *loader, const char *key, const char *label)
{
    gp_buffer text = { 0 };

    if (read_file(loader, key,
                  "name a PEM file, or set ocpp.security to 1 on a network that you trust",
                  &text) &&
        !strstr(gp_buffer_text(&text), label))
        GP_KEY_FAULT(loader, key, "%s has no line that ends in %s; name a file in PEM format",
                     gp_setting_text(loader->scenario->settings, key), label);
    const ProtobufCBinaryData kept = keep_text(loader, gp_buffer_text(&text));
    gp_buffer_free(&text);
    return kept;
}

/* Lines of other chargers are passed over, so that one file can serve many scenarios. */
static void read_login(gp_loader *loader, char *line, gp_place place, const gp_names *identities,
                       int *lines, Gp__GatewaySecrets *secrets)
{
    char *password = line + strcspn(line, BLANKS);

    if (*password)
        *password++ = '\0';
    password = gp_trim(password);
    const int number = gp_names_find(identities, line);
    if (!*password)
        gp_fault(loader->faults, place,
                 "this line has one word; write a charger's identity, a space and its password");
    else if (number >= 0 && lines[number])
        gp_fault(loader->faults, place, "%s has a password on line %d too; keep one", line,
                 lines[number]);
    if (number >= 0) {
        lines[number] = place.line;
        secrets->logins[number]->password = keep_text(loader, password);
    }
}

static void read_passwords(gp_loader *loader, Gp__GatewaySecrets *secrets)
{
    const gp_scenario *scenario = loader->scenario;
    gp_place place = { gp_setting_text(scenario->settings, "ocpp.passwords"), 0 };
    int *lines = GP_NEW(int, scenario->charger_count);
    gp_names identities = { 0 };
    gp_buffer text = { 0 };

    secrets->logins =
        GP_ARENA_NEW(loader->memory, Gp__GatewaySecrets__Login *, scenario->charger_count);
    for (size_t i = 0; i < scenario->charger_count; i++) {
        if ((size_t)gp_names_add(&identities, scenario->chargers[i]->identity) < secrets->n_logins)
            continue;
        Gp__GatewaySecrets__Login *login =
            GP_ARENA_NEW(loader->memory, Gp__GatewaySecrets__Login, 1);
        gp__gateway_secrets__login__init(login);
        login->identity = scenario->chargers[i]->identity;
        secrets->logins[secrets->n_logins++] = login;
    }

    const bool is_read =
        read_file(loader, "ocpp.passwords",
                  "name a file with a line `IDENTITY PASSWORD` for each charger", &text);
    for (char *rest = is_read ? text.data : NULL; rest;) {
        char *line = gp_trim(strsep(&rest, "\n"));
        place.line++;
        if (*line && *line != '#')
            read_login(loader, line, place, &identities, lines, secrets);
    }
    for (size_t i = 0; is_read && i < identities.count; i++)
        if (!lines[i])
            gp_fault(loader->faults, (gp_place){ place.file, 0 },
                     "charger %s has no password; add a line `%s PASSWORD`", identities.names[i],
                     identities.names[i]);
    gp_buffer_free(&text);
    gp_names_free(&identities);
    free(lines);
}

static void read_secrets(gp_loader *loader, Gp__Gateway *gateway)
{
    Gp__GatewaySecrets *secrets = GP_ARENA_NEW(loader->memory, Gp__GatewaySecrets, 1);

    gp__gateway_secrets__init(secrets);
    gateway->secrets = secrets;
    read_passwords(loader, secrets);
    if (!gp_setting_is(loader->scenario->settings, "ocpp.security", "1")) {
        secrets->certificate = read_pem(loader, "ocpp.certificate", "CERTIFICATE-----");
        secrets->key = read_pem(loader, "ocpp.key", "PRIVATE KEY-----");
    } else if (gateway->port && !gp_is_loopback(gateway->host)) {
        gp_warn(loader->faults, gp_scenario_place(loader->scenario, "ocpp.security"),
                "with ocpp.security 1, passwords cross the network in clear; use 2 unless you "
                "trust it");
    }
}

bool gp_is_loopback(const char *host)
{
    return strncmp(host, "127.", 4) == 0 || strcmp(host, "::1") == 0 ||
           strcmp(host, "localhost") == 0;
}

void gp_load_gateway(gp_loader *loader)
{
    gp_scenario *scenario = loader->scenario;
    const char *first_key = gp_loader_key_under(loader, "ocpp");

    if (!first_key)
        return;
    if (!gp_loader_key_under(loader, "ocpp.chargers")) {
        GP_KEY_FAULT(loader, first_key,
                     "ocpp names no charger; add one, as in `chargers: {SOCKET: {max_a: 32}}`");
        return;
    }

    Gp__Gateway *gateway = scenario->gateway = GP_ARENA_NEW(loader->memory, Gp__Gateway, 1);
    gp__gateway__init(gateway);
    gp_device_registry_add_gateway(loader, gp_scenario_place(scenario, first_key));
    gateway->wait_s = gp_setting_number_or(scenario->settings, "ocpp.wait", USUAL_WAIT_S);
    gateway->keeps_profiles = gp_setting_is(scenario->settings, "ocpp.on_end", "keep");
    check_time(loader);
    read_interval(loader, gateway);
    read_address(loader, gateway);
    read_secrets(loader, gateway);
}
