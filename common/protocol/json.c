#include "common/protocol/json.h"

#include "common/base/buffer.h"

#include <inttypes.h>
#include <stdbool.h>

static size_t element_size(ProtobufCType type)
{
    switch (type) {
    case PROTOBUF_C_TYPE_INT64:
    case PROTOBUF_C_TYPE_SINT64:
    case PROTOBUF_C_TYPE_SFIXED64:
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
    case PROTOBUF_C_TYPE_DOUBLE:
        return sizeof(uint64_t);
    case PROTOBUF_C_TYPE_STRING:
    case PROTOBUF_C_TYPE_MESSAGE:
        return sizeof(void *);
    case PROTOBUF_C_TYPE_BYTES:
        return sizeof(ProtobufCBinaryData);
    default:
        return sizeof(uint32_t);
    }
}

static json_t *bytes_as_json(const ProtobufCBinaryData *bytes)
{
    gp_buffer digits = { 0 };

    for (size_t i = 0; i < bytes->len; i++)
        gp_buffer_printf(&digits, "%02x", bytes->data[i]);
    json_t *text = json_string(gp_buffer_text(&digits));
    gp_buffer_free(&digits);
    return text;
}

static json_t *value_as_json(const ProtobufCFieldDescriptor *field, const void *at)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_INT32:
    case PROTOBUF_C_TYPE_SINT32:
    case PROTOBUF_C_TYPE_SFIXED32:
        return json_integer(*(const int32_t *)at);
    case PROTOBUF_C_TYPE_UINT32:
    case PROTOBUF_C_TYPE_FIXED32:
        return json_integer(*(const uint32_t *)at);
    case PROTOBUF_C_TYPE_UINT64:
    case PROTOBUF_C_TYPE_FIXED64:
        return *(const uint64_t *)at > INT64_MAX ? json_sprintf("%" PRIu64, *(const uint64_t *)at)
                                                 : json_integer(*(const int64_t *)at);
    case PROTOBUF_C_TYPE_FLOAT:
        return json_real(*(const float *)at);
    case PROTOBUF_C_TYPE_DOUBLE:
        return json_real(*(const double *)at);
    case PROTOBUF_C_TYPE_BOOL:
        return json_boolean(*(const protobuf_c_boolean *)at);
    case PROTOBUF_C_TYPE_ENUM: {
        const ProtobufCEnumValue *value =
            protobuf_c_enum_descriptor_get_value(field->descriptor, *(const int *)at);
        return value ? json_string(value->name) : NULL;
    }
    case PROTOBUF_C_TYPE_STRING:
        return json_string(*(const char *const *)at);
    case PROTOBUF_C_TYPE_BYTES:
        return bytes_as_json(at);
    case PROTOBUF_C_TYPE_MESSAGE:
        return gp_message_as_json(*(const ProtobufCMessage *const *)at);
    default:
        return json_integer(*(const int64_t *)at);
    }
}

/* NULL if the field is absent. */
static json_t *field_as_json(const ProtobufCMessage *message, const ProtobufCFieldDescriptor *field)
{
    const void *at = (const char *)message + field->offset;
    const void *quantifier = (const char *)message + field->quantifier_offset;

    if (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF && *(const uint32_t *)quantifier != field->id)
        return NULL;
    if (field->label != PROTOBUF_C_LABEL_REPEATED)
        return value_as_json(field, at);

    json_t *array = json_array();
    for (size_t i = 0; i < *(const size_t *)quantifier; i++)
        json_array_append_new(
            array, value_as_json(field, *(const char *const *)at + i * element_size(field->type)));
    return array;
}

json_t *gp_message_as_json(const ProtobufCMessage *message)
{
    if (!message)
        return NULL;

    json_t *object = json_object();
    for (unsigned i = 0; i < message->descriptor->n_fields; i++) {
        json_t *value = field_as_json(message, &message->descriptor->fields[i]);
        if (value)
            json_object_set_new(object, message->descriptor->fields[i].name, value);
    }
    return object;
}

static bool read_value(const ProtobufCFieldDescriptor *field, const json_t *value, void *at,
                       gp_arena *arena)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_UINT32:
        *(uint32_t *)at = (uint32_t)json_integer_value(value);
        return json_is_integer(value) && json_integer_value(value) == *(uint32_t *)at;
    case PROTOBUF_C_TYPE_DOUBLE:
        *(double *)at = json_number_value(value);
        return json_is_number(value);
    case PROTOBUF_C_TYPE_BOOL:
        *(protobuf_c_boolean *)at = json_is_true(value);
        return json_is_boolean(value);
    case PROTOBUF_C_TYPE_STRING:
        *(char **)at =
            json_is_string(value) ? gp_arena_strdup(arena, json_string_value(value)) : NULL;
        return json_is_string(value);
    case PROTOBUF_C_TYPE_MESSAGE:
        *(void **)at = gp_message_from_json(field->descriptor, value, arena);
        return *(void **)at;
    default:
        return false;
    }
}

static bool read_field(void *message, const ProtobufCFieldDescriptor *field, const json_t *value,
                       gp_arena *arena)
{
    void *at = (char *)message + field->offset;

    if (field->label != PROTOBUF_C_LABEL_REPEATED)
        return !(field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) && read_value(field, value, at, arena);

    const size_t count = json_array_size(value), size = element_size(field->type);
    char *elements = *(char **)at = gp_arena_alloc(arena, count, size);
    bool ok = json_is_array(value);

    *(size_t *)((char *)message + field->quantifier_offset) = count;
    for (size_t i = 0; ok && i < count; i++)
        ok = read_value(field, json_array_get(value, i), elements + i * size, arena);
    return ok;
}

void *gp_message_from_json(const ProtobufCMessageDescriptor *type, const json_t *object,
                           gp_arena *arena)
{
    void *message = gp_arena_alloc(arena, 1, type->sizeof_message);
    size_t read_count = 0;

    protobuf_c_message_init(type, message);
    for (unsigned i = 0; i < type->n_fields; i++) {
        const json_t *value = json_object_get(object, type->fields[i].name);
        read_count += value && read_field(message, &type->fields[i], value, arena);
    }
    return json_is_object(object) && read_count == json_object_size(object) ? message : NULL;
}
