/* Collects the scenario's devices (cars, appliances, fleets and generators) from all their
 * tables.
 *
 * Adding a device also creates what it refers to: its socket, the socket's point (a bus and
 * phase), and its microgrid and aggregator. A device's "stay" is the time from its arrival to
 * its departure. */
#ifndef GP_SCENARIO_DEVICE_REGISTRY_H
#define GP_SCENARIO_DEVICE_REGISTRY_H

#include "common/scenario/sheet.h"

enum { GP_MOST_DEVICES = 2000000 };

/* Where a device plugs in. An empty name takes its default: the device's id, mg-BUS, agg. */
typedef struct {
    const char *socket, *microgrid, *aggregator;
    int bus, phase;
} gp_connection;

void gp_device_registry_open(gp_loader *loader);
/* Checks the devices against each other, and hands them to the scenario. */
void gp_device_registry_finish(gp_loader *loader);
void gp_device_registry_close(gp_loader *loader);

/* Copies `device`, whose socket follows from `connection`. Faults are reported at `place`. After an
 * earlier fault in its row, the bus may be -1 and any number NAN. */
void gp_device_registry_add(gp_loader *loader, const Gp__Device *device, gp_connection connection,
                            gp_place place);
/* A socket that has no device. Both return its index among the scenario's sockets, or -1. */
int gp_device_registry_add_socket(gp_loader *loader, gp_connection connection, gp_place place);
int gp_device_registry_socket(const gp_loader *loader, const char *name);
/* False if another agent has its name. */
bool gp_device_registry_add_gateway(gp_loader *loader, gp_place place);
/* Cuts a stay to the run, and returns false if none of it is inside. A stay that began earlier
 * starts with the run, and asks for its energy pro rata: half the energy if half the stay is
 * left. */
bool gp_device_registry_fit(gp_loader *loader, Gp__Device *device);
/* Warns of the stays that were dropped or cut since the last call. */
void gp_device_registry_report_fits(gp_loader *loader, const char *path, const char *plural);

/* Every agent, in order of first mention. */
const gp_names *gp_device_registry_agents(const gp_loader *loader);
/* ROLE_NONE if there is no such agent. */
Gp__Role gp_device_registry_role(const gp_loader *loader, const char *name);
/* Reports that there is no such agent, unless an earlier fault may be the reason. */
void gp_device_registry_refuse_agent(gp_loader *loader, const char *name, gp_place place);

/* The bus that a cell names; -1 on a fault, or if the feeder could not be read. */
int gp_sheet_bus(gp_sheet *sheet, int column);

#endif
