/* The simulated physical state: the feeder, each socket's hardware, and the devices plugged into
 * them. Each step is solved twice: in its *opening* state, with the setpoints of the step
 * before, and in its *settled* state, with the new ones. */
#ifndef GP_PLANT_WORLD_H
#define GP_PLANT_WORLD_H

#include "common/device/device.h"
#include "common/grid/flow.h"
#include "common/net/journal.h"

/* What stands in for the hardware and the car at a real charger; real_sockets.h keeps it. */
typedef struct {
    double kw; /* in the present state */
    bool is_estimated, never_pauses;
    double uncredited_kwh; /* drawn, and not yet in a car's account */
    /* For this step, the schemes are shown the car that is plugged in, or `load`, or nothing. */
    bool shows_car;
    const gp_device *load;
    uint32_t load_number;
} gp_real_outlet;

/* A socket's hardware. It applies a setpoint until that expires, and its fallback from then on. */
typedef struct {
    int device; /* -1 if nothing is plugged in */
    double setpoint_kw, until_s, fallback_kw;
    double power_kw;      /* in the present state */
    double energy_kwh;    /* so far in this step */
    bool has_news;        /* a device came or left early, or the socket asked for a Notice */
    bool is_shed;         /* its relay holds the load off */
    double shed_kw;       /* what it was drawing when it shed */
    gp_real_outlet *real; /* NULL if it is simulated */
} gp_outlet;

typedef struct {
    const Gp__Brief *brief;
    gp_journal *journal;
    gp_feeder *feeder;
    gp_flow *flow;
    gp_device *devices; /* the scenario's, and then the cars at real chargers as they come */
    size_t device_count;
    gp_outlet *outlets; /* one per socket */
    uint32_t *occupied; /* the sockets with a device that is not full, in order of arrival */
    size_t occupied_count;
    double *load_scale, *point_kw, *point_kvar;

    uint32_t step;
    double time_s, step_end_s;
    bool is_solved; /* the flow shows the present state */

    double kvar_per_kw;
    uint32_t *by_arrival; /* devices */
    size_t arrived_count;
    double *profile_scale, *earlier_profile_scale;
    struct gp_step_metrics *metrics;
} gp_world;

/* Borrows the plant's brief and journal. NULL on failure. */
gp_world *gp_world_new(const Gp__Brief *brief, gp_journal *journal, gp_error *error);
void gp_world_free(gp_world **world);

/* Applies the step's arrivals, departures and base load, and solves the opening state. */
bool gp_world_open(gp_world *world, uint32_t step, gp_error *error);
void gp_world_actuate(gp_world *world, size_t socket, const Gp__Actuation *actuation);
/* Borrows a device that the scenario does not have, and returns its number. */
uint32_t gp_world_add_device(gp_world *world, const Gp__Device *spec);
/* At a real outlet, between steps. `device` is -1 for none. */
void gp_world_replace_device(gp_world *world, uint32_t socket, int device);
/* The device that the schemes are to see at a socket, and its number; NULL if none. */
const gp_device *gp_world_shown_device(const gp_world *world, size_t socket, uint32_t *number);
void gp_world_shed(gp_world *world, size_t socket, bool sheds);
bool gp_world_solve(gp_world *world, gp_error *error);
/* Lets time pass in the present state, at most to the end of the step. */
bool gp_world_advance(gp_world *world, double to_s, gp_error *error);
/* Lets the rest of the step pass, and logs it. */
bool gp_world_close(gp_world *world, gp_error *error);
/* Logs the accounts of the devices that are still charging. */
void gp_world_end(gp_world *world);

#endif
