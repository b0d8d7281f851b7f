#include "coordinator/launch/sealing.h"

#include "common/protocol/protobuf.h"

#include <sodium.h>

Gp__Brief *gp_seal_secrets(Gp__Brief *brief, const gp_key_text *public_key, gp_arena *arena)
{
    if (!brief->gateway)
        return brief;

    Gp__Brief *copy = gp_arena_copy(arena, brief, 1, sizeof *brief);
    Gp__Gateway *gateway = copy->gateway = gp_arena_copy(arena, brief->gateway, 1, sizeof *gateway);
    uint8_t key[GP_KEY_BYTES];
    gp_buffer plain = { 0 };

    gp_pack(&gateway->secrets->base, &plain);
    gateway->secrets = NULL;
    gateway->sealed_secrets.data =
        GP_ARENA_NEW(arena, uint8_t, plain.length + crypto_box_SEALBYTES);
    if (sodium_init() >= 0 && gp_key_parse(public_key->text, key) &&
        crypto_box_seal(gateway->sealed_secrets.data, (const uint8_t *)gp_buffer_text(&plain),
                        plain.length, key) == 0)
        gateway->sealed_secrets.len = plain.length + crypto_box_SEALBYTES;
    gp_buffer_free(&plain);
    return copy;
}

bool gp_unseal_secrets(Gp__Brief *brief, const gp_agent_list *secret_keys, gp_arena *arena,
                       gp_error *error)
{
    if (!brief->gateway)
        return true;

    const ProtobufCBinaryData *sealed = &brief->gateway->sealed_secrets;
    const char *key_text = gp_agent_list_find(secret_keys, brief->name);
    uint8_t secret[GP_KEY_BYTES], public[GP_KEY_BYTES];
    uint8_t *plain = GP_ARENA_NEW(arena, uint8_t, sealed->len);

    if (sodium_init() >= 0 && key_text && gp_key_parse(key_text, secret) &&
        crypto_scalarmult_base(public, secret) == 0 &&
        crypto_box_seal_open(plain, sealed->data, sealed->len, public, secret) == 0)
        brief->gateway->secrets = gp_unpack_unchecked(&gp__gateway_secrets__descriptor, plain,
                                                      sealed->len - crypto_box_SEALBYTES, arena);
    return brief->gateway->secrets ||
           gp_fail(error, GP_NOWHERE,
                   "the secret key of %s does not open the chargers' passwords; use the key that "
                   "this bundle was made for, or deploy again",
                   brief->name);
}
