#include "coordinator/launch/bundle.h"

#include "common/base/file.h"
#include "common/protocol/protobuf.h"
#include "coordinator/launch/sealing.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BUNDLE_VERSION = 1, SEAL_FIELD = 15 };
enum { SEAL_BYTES = 16, SEAL_HEAD_BYTES = 2 };

static bool write_part(const char *directory, const char *name, gp_buffer *bytes, mode_t mode,
                       gp_error *error)
{
    char *path = gp_format("%s/%s", directory, name);
    const bool ok = gp_file_write(path, bytes->data, bytes->length, mode, error);
    free(path);
    return ok;
}

/* Agents trust their briefs, so a copy that was damaged on its way must not get that far. */
static void digest(const char *bytes, size_t length, uint8_t seal[SEAL_BYTES])
{
    crypto_generichash(seal, SEAL_BYTES, (const uint8_t *)bytes, length, NULL, 0);
}

static void pack_briefs(const gp_agent_set *agent_set, gp_process_spec process_spec,
                        const gp_contact *contacts, gp_buffer *bytes)
{
    gp_arena memory = { 0 };
    Gp__Bundle contents = GP__BUNDLE__INIT;
    uint8_t seal[SEAL_BYTES];

    contents.version = BUNDLE_VERSION;
    contents.agents = GP_NEW(Gp__Brief *, process_spec.count);
    for (; contents.n_agents < process_spec.count; contents.n_agents++)
        contents.agents[contents.n_agents] = gp_seal_secrets(
            &agent_set->briefs[process_spec.numbers[contents.n_agents]],
            &contacts[process_spec.numbers[contents.n_agents]].keys.public_key, &memory);
    gp_pack(&contents.base, bytes);
    gp_arena_free(&memory);
    free(contents.agents);
    digest(bytes->data, bytes->length, seal);
    gp_pack_field_head(SEAL_FIELD, SEAL_BYTES, bytes);
    gp_buffer_add(bytes, seal, SEAL_BYTES);
}

const char *gp_name_deployment(gp_agent_set *agent_set)
{
    char *id = gp_arena_format(&agent_set->memory, "%08x", randombytes_random());

    for (size_t number = 0; number < agent_set->count; number++)
        agent_set->briefs[number].deployment = id;
    return id;
}

bool gp_bundle_write(const char *directory, const gp_agent_set *agent_set,
                     gp_process_spec process_spec, const gp_contact *contacts, gp_error *error)
{
    gp_buffer briefs = { 0 }, secrets = { 0 }, publics = { 0 }, addresses = { 0 };
    gp_names listed = { 0 };

    pack_briefs(agent_set, process_spec, contacts, &briefs);
    for (size_t i = 0; i < process_spec.count; i++) {
        const Gp__Brief *brief = &agent_set->briefs[process_spec.numbers[i]];
        const gp_contact *own = &contacts[brief->number];
        if (own->keys.secret_key.text[0])
            gp_agent_list_print(&secrets, GP_KEY_LIST, own->keys.secret_key.text, brief->name);
        if (own->listen_address)
            gp_agent_list_print(&addresses, GP_ADDRESS_LIST, own->listen_address, brief->name);

        for (Gp__Peer *const *peer = brief->peers; peer < brief->peers + brief->n_peers; peer++) {
            const gp_contact *theirs = &contacts[(*peer)->number];
            if (gp_names_find(&listed, (*peer)->name) >= 0)
                continue;
            gp_names_add(&listed, (*peer)->name);
            gp_agent_list_print(&publics, GP_KEY_LIST, theirs->keys.public_key.text, (*peer)->name);
            /* The recorder never dials the plant, but probes its port once it has lost it. */
            if ((*peer)->is_hub || (*peer)->role == GP__ROLE__ROLE_PLANT)
                gp_agent_list_print(&addresses, GP_ADDRESS_LIST, theirs->dial_address,
                                    (*peer)->name);
        }
    }

    const bool ok = gp_directory_make(directory, 0755, error) &&
                    write_part(directory, "agents.pb", &briefs, 0644, error) &&
                    write_part(directory, "secret.keys", &secrets, 0600, error) &&
                    write_part(directory, "public.keys", &publics, 0644, error) &&
                    write_part(directory, "addresses", &addresses, 0644, error);
    gp_buffer_free(&briefs);
    gp_buffer_free(&secrets);
    gp_buffer_free(&publics);
    gp_buffer_free(&addresses);
    gp_names_free(&listed);
    return ok;
}

static bool is_sealed(const gp_buffer *bytes)
{
    uint8_t seal[SEAL_BYTES];

    if (bytes->length < SEAL_HEAD_BYTES + SEAL_BYTES)
        return false;
    digest(bytes->data, bytes->length - SEAL_HEAD_BYTES - SEAL_BYTES, seal);
    return memcmp(seal, bytes->data + bytes->length - SEAL_BYTES, SEAL_BYTES) == 0;
}

/* The agents of a process mostly have the same settings, which are the bulk of a socket's brief. */
static Gp__Bundle *unpack_briefs(const gp_buffer *bytes, gp_arena *memory)
{
    gp_arena scratch = { 0 };
    gp_buffer earlier = { 0 }, packed = { 0 };
    Gp__Bundle *all =
        gp_unpack_unchecked(&gp__bundle__descriptor, bytes->data, bytes->length, &scratch);

    if (!all || all->n_agents < 2) {
        gp_arena_adopt(memory, &scratch);
        return all;
    }
    for (size_t i = 0; i < all->n_agents && all->agents[i]->settings; i++) {
        gp_buffer_clear(&packed);
        gp_pack(&all->agents[i]->settings->base, &packed);
        if (i > 0 && packed.length == earlier.length && packed.length > 0 &&
            memcmp(packed.data, earlier.data, packed.length) == 0)
            all->agents[i]->settings = NULL;
        const gp_buffer latest = packed;
        packed = earlier;
        earlier = latest;
    }
    gp_buffer_clear(&packed);
    gp_pack(&all->base, &packed);
    gp_arena_free(&scratch);
    all = gp_unpack_unchecked(&gp__bundle__descriptor, packed.data, packed.length, memory);
    for (size_t i = 1; all && i < all->n_agents; i++)
        if (!all->agents[i]->settings)
            all->agents[i]->settings = all->agents[i - 1]->settings;
    gp_buffer_free(&earlier);
    gp_buffer_free(&packed);
    return all;
}

static bool read_briefs(gp_bundle *bundle, gp_error *error)
{
    char *path = gp_format("%s/agents.pb", bundle->directory);
    const gp_place place = { path, 0 };
    gp_buffer bytes = { 0 };
    bool ok = gp_file_read(path, GP_LARGEST_FILE_BYTES, &bytes, error);

    for (int part = 1, more = true; ok && more; part++) {
        char *next = gp_format("%s.%d", path, part);
        more = access(next, F_OK) == 0;
        ok = !more || gp_file_read(next, GP_LARGEST_FILE_BYTES, &bytes, error);
        free(next);
    }
    if (ok && is_sealed(&bytes))
        bundle->contents = unpack_briefs(&bytes, &bundle->memory);
    if (ok && (!bundle->contents || bundle->contents->n_agents == 0))
        ok = gp_fail(
            error, place,
            "it is damaged, or no bundle's; copy it again from what `gridparley deploy` wrote");
    else if (ok && bundle->contents->version > BUNDLE_VERSION)
        ok = gp_fail(
            error, place,
            "its format is version %u, and this gridparley knows only %d; upgrade gridparley",
            bundle->contents->version, BUNDLE_VERSION);
    gp_buffer_free(&bytes);
    free(path);
    return ok;
}

static bool read_list(const gp_bundle *bundle, const char *name, gp_list_kind kind,
                      gp_agent_list *list, gp_error *error)
{
    char *path = gp_format("%s/%s", bundle->directory, name);
    const bool ok = gp_agent_list_read(list, kind, path, error);
    free(path);
    return ok;
}

static bool read_secrets(gp_bundle *bundle, const char *secret_path, gp_error *error)
{
    char *path =
        secret_path ? gp_strdup(secret_path) : gp_format("%s/secret.keys", bundle->directory);
    struct stat status;
    bool ok;

    if (stat(path, &status) == 0 && (status.st_mode & S_IRWXO))
        ok = gp_fail(error, (gp_place){ path, 0 },
                     "anyone may read it (mode %04o); run chmod 600 on it", status.st_mode & 0777);
    else
        ok = gp_agent_list_read(&bundle->secret_keys, GP_KEY_LIST, path, error);
    free(path);
    return ok;
}

gp_bundle *gp_bundle_read(const char *directory, const char *secret_path, gp_error *error)
{
    gp_bundle *bundle = GP_NEW(gp_bundle, 1);

    bundle->directory = gp_strdup(directory);
    if (!read_briefs(bundle, error) || !read_secrets(bundle, secret_path, error) ||
        !gp_unseal_secrets(bundle->contents->agents[0], &bundle->secret_keys, &bundle->memory,
                           error) ||
        !read_list(bundle, "public.keys", GP_KEY_LIST, &bundle->public_keys, error) ||
        !read_list(bundle, "addresses", GP_ADDRESS_LIST, &bundle->addresses, error))
        gp_bundle_free(&bundle);
    return bundle;
}

void gp_bundle_free(gp_bundle **bundle)
{
    gp_bundle *self = *bundle;
    if (!self)
        return;
    gp_agent_list_free(&self->secret_keys);
    gp_agent_list_free(&self->public_keys);
    gp_agent_list_free(&self->addresses);
    gp_arena_free(&self->memory);
    free(self->directory);
    free(self);
    *bundle = NULL;
}
