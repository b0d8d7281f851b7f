/* The catalogue of message types: which roles may send each to which, and the *plane* on which
 * it counts. The control plane is a scheme's own communication, the plant plane models meters
 * and switches, and the link plane is housekeeping such as heartbeats. */
#ifndef GP_PROTOCOL_CATALOGUE_H
#define GP_PROTOCOL_CATALOGUE_H

#include "proto/envelope.pb-c.h"

/* The numbers also stand for the type of a message that could not be read. */
typedef enum { GP_UNLOGGED, GP_CONTROL_PLANE, GP_PLANT_PLANE, GP_LINK_PLANE } gp_plane;

enum { GP_TYPE_LIMIT = 160 }; /* above every body's field number */
/* In the log, each message that a script declares has a type of its own, from this number up. */
enum { GP_FIRST_CUSTOM_TYPE = 1000, GP_MOST_CUSTOM_TYPES = 64 };

typedef struct {
    const ProtobufCMessageDescriptor *body;
    gp_plane plane;
    unsigned senders, receivers; /* sets of roles */
} gp_message_kind;

/* A type is a body's field number in Envelope. NULL for any other number. */
const gp_message_kind *gp_message_kind_of(uint32_t type);
uint32_t gp_message_type_of(const ProtobufCMessage *body);
/* The field's name, such as "offer"; "unknown" for a plane's number; else NULL. */
const char *gp_message_type_name(uint32_t type);
gp_plane gp_message_plane(uint32_t type);
/* The type under which a Custom message is logged; 0 if the run's scripts do not declare it. */
uint32_t gp_custom_type_of(const Gp__Settings *settings, const Gp__Custom *custom);
/* The name of such a type; NULL for any other number. */
const char *gp_custom_type_name(const Gp__Settings *settings, uint32_t type);
const char *gp_plane_name(gp_plane plane);
const char *gp_role_name(Gp__Role role);

#endif
