#include "coordinator/report/fingerprint.h"

#include <sodium.h>

gp_short_text gp_fingerprint(const gp_buffer *bytes)
{
    unsigned char digest[crypto_hash_sha256_BYTES];
    gp_short_text shown;

    crypto_hash_sha256(digest, (const unsigned char *)gp_buffer_text(bytes), bytes->length);
    sodium_bin2hex(shown.text, sizeof shown.text, digest, 8);
    return shown;
}
