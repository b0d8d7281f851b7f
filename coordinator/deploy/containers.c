/* For Docker: a Compose file that mounts the bundles, or a Swarm stack that carries them to their
 * nodes as configs and secrets. */
#include "coordinator/deploy/deployment.h"

#include "common/base/file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    IMAGE_USER = 65532,
    LARGEST_CONFIG_BYTES = 400 << 10, /* Swarm takes 500 KB */
};

typedef struct {
    gp_deployment *deployment;
    gp_buffer services, configs, secrets;
    gp_buffer port; /* for the next service */
    unsigned user, group;
    gp_error *error;
} stack;

/* No container runs as root, so what root wrote is handed to the image's user. */
static bool hand_over(const stack *s, const char *relative)
{
    const char *path =
        gp_arena_format(&s->deployment->memory, "%s/%s", s->deployment->directory, relative);
    return getuid() != 0 || chown(path, IMAGE_USER, IMAGE_USER) == 0 ||
           gp_fail(s->error, (gp_place){ path, 0 }, "cannot give it to user %d: %s", IMAGE_USER,
                   strerror(errno));
}

static void begin_service(stack *s, const char *name, const char *command)
{
    gp_buffer_printf(&s->services,
                     "  \"%s\":\n    image: \"%s\"\n    command: [%s]\n    user: \"%u:%u\"\n"
                     "    read_only: true\n    cap_drop: [ALL]\n",
                     name, s->deployment->image, command, s->user, s->group);
    gp_buffer_add_text(&s->services, gp_buffer_text(&s->port));
    gp_buffer_clear(&s->port);
}

/* A swarm's configs and secrets cannot change, so each deployment needs names of its own. A name
 * may have 64 characters, so it has the service's number and not its name. */
static void declare(const stack *s, gp_buffer *list, const gp_service *service, const char *file)
{
    gp_buffer_printf(list,
                     "  \"%s.%s\": {name: \"gridparley-%s-%td-%s\", file: \"bundles/%s/%s\"}\n",
                     service->name, file, s->deployment->id, service - s->deployment->services + 1,
                     file, service->name, file);
}

static void add_config(stack *s, const gp_service *service, const char *file)
{
    gp_buffer_printf(&s->services, "      - {source: \"%s.%s\", target: \"/bundle/%s\"}\n",
                     service->name, file, file);
    declare(s, &s->configs, service, file);
}

static bool add_briefs_in_parts(stack *s, const gp_service *service)
{
    gp_arena *memory = &s->deployment->memory;
    const char *folder =
        gp_arena_format(memory, "%s/bundles/%s", s->deployment->directory, service->name);
    gp_buffer bytes = { 0 };
    bool ok = gp_file_read(gp_arena_format(memory, "%s/agents.pb", folder), GP_LARGEST_FILE_BYTES,
                           &bytes, s->error);

    for (size_t at = 0; ok && at < bytes.length; at += LARGEST_CONFIG_BYTES) {
        const char *file =
            at ? gp_arena_format(memory, "agents.pb.%zu", at / LARGEST_CONFIG_BYTES) : "agents.pb";
        const size_t length =
            bytes.length - at < LARGEST_CONFIG_BYTES ? bytes.length - at : LARGEST_CONFIG_BYTES;
        ok = gp_file_write(gp_arena_format(memory, "%s/%s", folder, file), bytes.data + at, length,
                           0644, s->error);
        add_config(s, service, file);
    }
    gp_buffer_free(&bytes);
    return ok;
}

/* The chargers dial the machine at ocpp.listen, and Docker passes that on into the container. */
static bool publish_gateway(stack *s, const gp_service *service)
{
    Gp__Gateway *gateway =
        s->deployment->agent_set->briefs[service->process_spec.numbers[0]].gateway;
    if (!gateway)
        return true;

    const char *host = strcmp(gateway->host, "localhost") == 0 ? "127.0.0.1" : gateway->host;
    const bool is_ipv6 = strchr(host, ':');
    if (s->deployment->target == GP_TO_SWARM)
        gp_buffer_printf(&s->port, "    ports: [{target: %u, published: %u, mode: host}]\n",
                         gateway->port, gateway->port);
    else if (is_ipv6 || !host[strspn(host, "0123456789.")])
        gp_buffer_printf(&s->port, "    ports: [\"%s%s%s:%u:%u\"]\n", is_ipv6 ? "[" : "", host,
                         is_ipv6 ? "]" : "", gateway->port, gateway->port);
    else
        return gp_fail(
            s->error, GP_NOWHERE,
            "Docker publishes a port only on an address; give ocpp.listen one in place of %s",
            host);
    gateway->host = "0.0.0.0";
    return true;
}

static bool add_to_swarm(stack *s, const gp_service *service)
{
    begin_service(s, service->name,
                  "agent, /bundle, --supervised, --secret-keys, /run/secrets/keys");
    gp_buffer_printf(
        &s->services,
        "    secrets: [{source: \"%s.secret.keys\", target: keys, uid: \"%u\", mode: 0400}]\n"
        "    deploy:\n      endpoint_mode: dnsrr\n"
        "      restart_policy: {condition: %s, delay: 500ms}\n",
        service->name, s->user, service->role == GP__ROLE__ROLE_PLANT ? "none" : "on-failure");
    declare(s, &s->secrets, service, "secret.keys");
    if (service->machine)
        gp_buffer_printf(&s->services,
                         "      placement: {constraints: [\"node.hostname == %s\"]}\n",
                         service->machine);
    if (service->role == GP__ROLE__ROLE_RECORDER)
        gp_buffer_printf(&s->services, "    volumes: [\"%s:/var/lib/gridparley\"]\n",
                         service->machine ? "results" : "./results");
    else if (service->role != GP__ROLE__ROLE_SOCKET)
        gp_buffer_add_text(&s->services, "    volumes: [/var/lib/gridparley]\n");
    gp_buffer_add_text(&s->services, "    configs:\n");
    add_config(s, service, "public.keys");
    add_config(s, service, "addresses");
    return add_briefs_in_parts(s, service);
}

static bool add_to_compose(stack *s, const gp_service *service)
{
    begin_service(s, service->name, "agent, /bundle, --supervised");
    gp_buffer_printf(&s->services,
                     "    security_opt: [\"no-new-privileges:true\"]\n    restart: \"%s\"\n"
                     "    volumes: [\"./bundles/%s:/bundle:ro\"%s]\n",
                     service->role == GP__ROLE__ROLE_PLANT ? "no" : "on-failure", service->name,
                     service->role == GP__ROLE__ROLE_RECORDER
                         ? ", \"./results:/var/lib/gridparley\""
                     : service->role == GP__ROLE__ROLE_SOCKET ? ""
                                                              : ", /var/lib/gridparley");
    return hand_over(
        s, gp_arena_format(&s->deployment->memory, "bundles/%s/secret.keys", service->name));
}

static void finish_compose(stack *s, gp_buffer *advice)
{
    begin_service(s, GP_OPERATOR_NAME, "status, /bundle");
    gp_buffer_add_text(&s->services, "    volumes: [\"./operator:/bundle:ro\", "
                                     "\"./results:/var/lib/gridparley:ro\"]\n    profiles: "
                                     "[tools]\n    healthcheck: {disable: true}\n");
    gp_buffer_printf(
        advice,
        "In %s:\n  docker compose up                   runs it; the database lands in results/\n"
        "  docker compose run --rm operator    shows its status\n"
        "With Compose 1, write docker-compose for docker compose.\n",
        s->deployment->directory);
}

static void finish_swarm(stack *s, gp_buffer *advice)
{
    const bool is_placed = s->deployment->hosts->machine_of;

    gp_buffer_printf(&s->services,
                     "networks:\n  default: {attachable: true}\n%sconfigs:\n%ssecrets:\n%s",
                     is_placed ? "volumes:\n  results: {}\n" : "", gp_buffer_text(&s->configs),
                     gp_buffer_text(&s->secrets));
    gp_buffer_printf(
        advice,
        "In %s, on a manager node:\n  docker stack deploy -c docker-compose.yml gridparley\n"
        "The database lands in %s.\n",
        s->deployment->directory,
        is_placed ? "the volume gridparley_results on the recorder's node" : "results/");
}

bool gp_write_containers(gp_deployment *d, gp_buffer *advice, gp_error *error)
{
    const bool is_swarm = d->target == GP_TO_SWARM;
    stack s = { .deployment = d,
                .error = error,
                .user = getuid() ? getuid() : IMAGE_USER,
                .group = getuid() ? getgid() : IMAGE_USER };
    bool ok =
        gp_write_operator(d, error) && hand_over(&s, GP_OPERATOR_NAME "/secret.keys") &&
        gp_directory_make(gp_arena_format(&d->memory, "%s/results", d->directory), 0755, error) &&
        hand_over(&s, "results");

    gp_buffer_printf(&s.services,
                     "# Written by gridparley deploy: deployment %s.\nversion: \"%s\"\nservices:\n",
                     d->id, is_swarm ? "3.8" : "3.9");
    for (const gp_service *service = d->services; ok && service < d->services + d->service_count;
         service++)
        ok = publish_gateway(&s, service) &&
             gp_bundle_write(
                 gp_arena_format(&d->memory, "%s/bundles/%s", d->directory, service->name),
                 d->agent_set, service->process_spec, d->contacts, error) &&
             (is_swarm ? add_to_swarm : add_to_compose)(&s, service);

    gp_buffer_printf(advice, "%zu services, of the image %s (`make image` builds it).\n",
                     d->service_count, d->image);
    if (d->agent_set->briefs[GP_PLANT_NUMBER].n_chargers > 0)
        gp_buffer_add_text(advice, "For the gateway, build it with `make image WITH_OCPP=1`.\n");
    (is_swarm ? finish_swarm : finish_compose)(&s, advice);
    ok = ok && gp_file_write(gp_arena_format(&d->memory, "%s/docker-compose.yml", d->directory),
                             s.services.data, s.services.length, 0644, error);
    gp_buffer_free(&s.services);
    gp_buffer_free(&s.port);
    gp_buffer_free(&s.configs);
    gp_buffer_free(&s.secrets);
    return ok;
}
