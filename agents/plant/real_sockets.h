/* The sockets whose hardware is a real charger (docs/ocpp.md), and the plant's link to the gateway.
 *
 * The chargers' meters enter the power flow, and their sockets' setpoints go out as orders. A
 * charger that cannot be steered is shown to the schemes as an appliance that has started, and that
 * draws all it may. So every scheme makes room for it, with no code of its own. */
#ifndef GP_PLANT_REAL_SOCKETS_H
#define GP_PLANT_REAL_SOCKETS_H

#include "agents/agent.h"
#include "agents/plant/world.h"

typedef struct gp_real_sockets gp_real_sockets;

/* `catch_up` lets the world's time pass until now, and is called before any power changes. Borrows
 * the rest. NULL if the run has no real charger, and the other functions then do nothing. */
gp_real_sockets *gp_real_sockets_new(gp_agent *plant, gp_world *world,
                                     void (*catch_up)(void *context), void *context);
void gp_real_sockets_free(gp_real_sockets **sockets);

/* Call before gp_world_open. `began_s` is the step's start on the post's clock. */
void gp_real_sockets_open(gp_real_sockets *sockets, uint32_t step, double began_s);
/* Call after gp_world_actuate. */
void gp_real_sockets_actuate(gp_real_sockets *sockets, size_t socket);
/* This hub has sent its schedules for the step. */
void gp_real_sockets_note_plan(gp_real_sockets *sockets, int peer);
void gp_real_sockets_joined(gp_real_sockets *sockets, int peer);
gp_verdict gp_real_sockets_receive(gp_real_sockets *sockets, const Gp__Metered *metered);
void gp_real_sockets_end(gp_real_sockets *sockets);

#endif
