/* The chargers' passwords and the TLS key travel in the gateway's brief, encrypted for its own key.
 * So they are as private as its secret.keys, however a bundle is carried to its machine. */
#ifndef GP_LAUNCH_SEALING_H
#define GP_LAUNCH_SEALING_H

#include "common/net/zmq/keys.h"
#include "proto/bundle.pb-c.h"

/* The brief as it may be written to a file: itself if it has no secrets, else a copy in the arena.
 */
Gp__Brief *gp_seal_secrets(Gp__Brief *brief, const gp_key_text *public_key, gp_arena *arena);
/* Restores the brief's secrets, if it has any, in the arena. */
bool gp_unseal_secrets(Gp__Brief *brief, const gp_agent_list *secret_keys, gp_arena *arena,
                       gp_error *error);

#endif
