/* Any of our messages as JSON, by its descriptor: with the schema's names for fields and enum
 * values, and with bytes in hexadecimal. */
#ifndef GP_PROTOCOL_JSON_H
#define GP_PROTOCOL_JSON_H

#include "common/base/memory.h"

#include <jansson.h>
#include <protobuf-c/protobuf-c.h>

/* NULL for NULL. The caller releases it. */
json_t *gp_message_as_json(const ProtobufCMessage *message);
/* The reverse, in the arena, for fields of uint32, double, bool, string and messages of those. NULL
 * if the object holds anything else. */
void *gp_message_from_json(const ProtobufCMessageDescriptor *type, const json_t *object,
                           gp_arena *arena);

#endif
