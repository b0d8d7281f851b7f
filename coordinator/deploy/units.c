/* For systemd: a folder for each machine, with its bundles, the units, and a script to install
 * them. */
#include "coordinator/deploy/deployment.h"

#include "common/base/file.h"
#include "coordinator/launch/installation.h"

#include <stdlib.h>
#include <string.h>

static bool copy_shipped(gp_deployment *d, const char *folder, const char *name, gp_error *error)
{
    char *source = gp_shipped_path(gp_arena_format(&d->memory, "systemd/%s", name));
    const char *target = gp_arena_format(&d->memory, "%s/%s", folder, name);
    char *parent = gp_path_beside(target, ".");
    gp_buffer text = { 0 };

    const bool ok =
        (source ||
         gp_fail(error, GP_NOWHERE,
                 "share/gridparley/systemd/%s is missing from this installation; install again",
                 name)) &&
        gp_file_read(source, GP_LARGEST_FILE_BYTES, &text, error) &&
        gp_directory_make(parent, 0755, error) &&
        gp_file_write(target, text.data, text.length, strstr(name, ".sh") ? 0755 : 0644, error);
    gp_buffer_free(&text);
    free(source);
    free(parent);
    return ok;
}

/* For install.sh: the deployment's id, and where the program is if this machine is alike. */
static bool write_label(gp_deployment *d, const char *folder, gp_error *error)
{
    char *program = gp_program_path();
    const char *text = gp_arena_format(&d->memory, "%s\n%s\n", d->id, program ? program : "");

    free(program);
    return gp_file_write(gp_arena_format(&d->memory, "%s/deployment", folder), text, strlen(text),
                         0644, error);
}

static void add_ports(const gp_deployment *d, const gp_service *service, const char *ports[2])
{
    for (size_t i = 0; i < service->process_spec.count; i++) {
        const char *address = d->contacts[service->process_spec.numbers[i]].listen_address;
        if (!address)
            continue;
        ports[1] = strrchr(address, ':') + 1;
        if (!ports[0])
            ports[0] = ports[1];
    }
}

static bool write_machine(gp_deployment *d, const char *machine, gp_buffer *advice, gp_error *error)
{
    static const char *const shipped[] = { "install.sh", "sysusers.conf", "gridparley@.service",
                                           "gridparley@plant.service.d/role.conf",
                                           "gridparley@recorder.service.d/role.conf" };
    const char *folder =
        gp_arena_format(&d->memory, "%s/%s", d->directory, machine ? machine : "localhost");
    const char *ports[2] = { NULL, NULL };
    const Gp__Gateway *gateway = NULL;
    gp_buffer target = { 0 };
    size_t count = 0;
    bool ok = true;

    gp_buffer_printf(&target,
                     "[Unit]\nDescription=This machine's part of gridparley deployment %s\n"
                     "Documentation=man:gridparley(1)\n",
                     d->id);
    for (const gp_service *service = d->services; ok && service < d->services + d->service_count;
         service++) {
        if (service->machine != machine)
            continue;
        count++;
        add_ports(d, service, ports);
        if (service->role == GP__ROLE__ROLE_GATEWAY)
            gateway = d->agent_set->briefs[service->process_spec.numbers[0]].gateway;
        gp_buffer_printf(&target, "Wants=gridparley@%s.service\n", service->name);
        ok = gp_bundle_write(gp_arena_format(&d->memory, "%s/bundles/%s", folder, service->name),
                             d->agent_set, service->process_spec, d->contacts, error);
    }
    if (count > 0) {
        for (size_t i = 0; ok && i < GP_COUNT(shipped); i++)
            ok = copy_shipped(d, folder, shipped[i], error);
        ok = ok && write_label(d, folder, error) &&
             gp_file_write(gp_arena_format(&d->memory, "%s/gridparley.target", folder), target.data,
                           target.length, 0644, error);
        gp_buffer_printf(advice, "%s: %zu process%s; ", folder, count, count == 1 ? "" : "es");
        if (ports[0] && machine)
            gp_buffer_printf(advice, "open TCP ports %s to %s\n", ports[0], ports[1]);
        else
            gp_buffer_add_text(advice,
                               gateway ? "no port to open for agents\n" : "no port to open\n");
        if (gateway)
            gp_buffer_printf(advice,
                             "  Its gateway listens for chargers on %s port %u, and needs a Python "
                             "with gridparley[ocpp].\n",
                             gateway->host, gateway->port);
    }
    gp_buffer_free(&target);
    return ok;
}

bool gp_write_units(gp_deployment *d, gp_buffer *advice, gp_error *error)
{
    const gp_names *machines = &d->hosts->machines;
    bool ok = gp_write_operator(d, error) &&
              (machines->count > 0 || write_machine(d, NULL, advice, error));

    for (size_t i = 0; ok && i < machines->count; i++)
        ok = write_machine(d, machines->names[i], advice, error);
    gp_buffer_add_text(advice,
                       "Copy each folder to its machine, and there, as root:\n"
                       "  ./install.sh && systemctl start gridparley.target\n"
                       "The database will be in /var/lib/gridparley on the recorder's machine.\n");
    return ok;
}
