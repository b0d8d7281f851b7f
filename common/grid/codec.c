/* Every feeder is made by decoding its message, so a copy sent elsewhere is the same to the bit. */
#include "common/grid/model.h"

#include <stdlib.h>

/* A run of empty submessages unpacks to far more than any real feeder of that length does. */
enum { MOST_GROWTH = 40, SPARE_BYTES = 1 << 16 };

typedef struct {
    gp_arena *arena;
    size_t bytes_left;
} allowance;

static void *allocate(void *context, size_t size)
{
    allowance *allowed = context;
    if (size > allowed->bytes_left)
        return NULL;
    allowed->bytes_left -= size;
    return gp_arena_alloc(allowed->arena, size, 1);
}

static void leave_to_arena(void *context, void *memory)
{
    (void)context;
    (void)memory;
}

static gp_feeder *unpack(const void *bytes, size_t length)
{
    gp_feeder *feeder = GP_NEW(gp_feeder, 1);
    allowance allowed = { &feeder->arena, MOST_GROWTH * length + SPARE_BYTES };
    ProtobufCAllocator allocator = { allocate, leave_to_arena, &allowed };

    feeder->circuit = gp__feeder__unpack(&allocator, length, bytes);
    return feeder;
}

static void pack(const Gp__Feeder *circuit, gp_buffer *bytes)
{
    gp__feeder__pack(circuit, gp_buffer_extend(bytes, gp__feeder__get_packed_size(circuit)));
}

void gp_feeder_encode(const gp_feeder *feeder, gp_buffer *bytes)
{
    pack(feeder->circuit, bytes);
}

gp_feeder *gp_feeder_decode(const void *bytes, size_t length, gp_error *error)
{
    gp_feeder *feeder = unpack(bytes, length);

    if (!feeder->circuit)
        gp_fail(error, GP_NOWHERE, "the feeder model is not a Feeder message");
    if (!feeder->circuit || !gp_circuit_check(feeder->circuit, error) ||
        !gp_feeder_index(feeder, error))
        gp_feeder_free(&feeder);
    return feeder;
}

gp_feeder *gp_feeder_from_circuit(const Gp__Feeder *circuit, gp_error *error)
{
    gp_buffer bytes = { 0 };
    pack(circuit, &bytes);
    gp_feeder *feeder = gp_feeder_decode(bytes.data, bytes.length, error);
    gp_buffer_free(&bytes);
    return feeder;
}

gp_feeder *gp_feeder_scaled(const gp_feeder *feeder, double factor)
{
    gp_buffer bytes = { 0 };
    gp_error unused;

    pack(feeder->circuit, &bytes);
    gp_feeder *copy = unpack(bytes.data, bytes.length);
    gp_buffer_free(&bytes);
    for (size_t i = 0; i < copy->circuit->n_elements; i++) {
        gp_element *element = copy->circuit->elements[i];
        for (size_t k = 0; k < element->n_r_ohm; k++) {
            element->r_ohm[k] *= factor;
            element->x_ohm[k] *= factor;
        }
    }
    gp_feeder_index(copy, &unused); /* the wiring is that of a feeder, so this cannot fail */
    return copy;
}
