#include "common/base/memory.h"

#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FIRST_BLOCK_BYTES = 512, LARGEST_BLOCK_BYTES = 1 << 20 };

struct gp_arena_block {
    struct gp_arena_block *older;
    size_t used, capacity;
    alignas(max_align_t) unsigned char bytes[];
};

static _Noreturn void out_of_memory(void)
{
    fputs("gridparley: out of memory\n", stderr);
    _Exit(1);
}

static size_t total_bytes(size_t count, size_t size)
{
    size_t bytes = 0;
    if (__builtin_mul_overflow(count, size, &bytes) || bytes > (size_t)1 << 46)
        out_of_memory();
    return bytes ? bytes : 1;
}

void *gp_alloc(size_t count, size_t size)
{
    void *memory = calloc(1, total_bytes(count, size));
    if (!memory)
        out_of_memory();
    return memory;
}

void *gp_resize(void *memory, size_t count, size_t size)
{
    void *resized = realloc(memory, total_bytes(count, size));
    if (!resized)
        out_of_memory();
    return resized;
}

void *gp_copy(const void *memory, size_t count, size_t size)
{
    void *copy = gp_resize(NULL, count, size);
    return count ? memcpy(copy, memory, count * size) : copy;
}

char *gp_strdup(const char *text)
{
    return gp_copy(text, strlen(text) + 1, 1);
}

char *gp_vformat(const char *format, va_list arguments)
{
    char *text = NULL;
    if (vasprintf(&text, format, arguments) < 0)
        out_of_memory();
    return text;
}

char *gp_format(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = gp_vformat(format, arguments);
    va_end(arguments);
    return text;
}

void *gp_grow(void *array, size_t count, size_t size)
{
    if (!array || (count & (count - 1)) == 0)
        array = gp_resize(array, count ? 2 * count : 1, size);
    memset((char *)array + count * size, 0, size);
    return array;
}

static void *take(gp_arena *arena, size_t count, size_t size)
{
    const size_t alignment = alignof(max_align_t);
    const size_t bytes = (total_bytes(count, size) + alignment - 1) & ~(alignment - 1);
    struct gp_arena_block *block = arena->newest;

    if (!block || block->capacity - block->used < bytes) {
        size_t capacity = block ? 2 * block->capacity : FIRST_BLOCK_BYTES;
        if (capacity > LARGEST_BLOCK_BYTES)
            capacity = LARGEST_BLOCK_BYTES;
        if (capacity < bytes)
            capacity = bytes;
        block = gp_resize(NULL, 1, sizeof *block + capacity);
        block->older = arena->newest;
        block->used = 0;
        block->capacity = capacity;
        arena->newest = block;
    }
    block->used += bytes;
    return block->bytes + block->used - bytes;
}

void *gp_arena_alloc(gp_arena *arena, size_t count, size_t size)
{
    return memset(take(arena, count, size), 0, count * size);
}

void *gp_arena_copy(gp_arena *arena, const void *memory, size_t count, size_t size)
{
    void *copy = take(arena, count, size);
    return count ? memcpy(copy, memory, count * size) : copy;
}

char *gp_arena_strdup(gp_arena *arena, const char *text)
{
    return gp_arena_copy(arena, text, strlen(text) + 1, 1);
}

char *gp_arena_format(gp_arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *text = gp_vformat(format, arguments);
    va_end(arguments);

    char *copy = gp_arena_strdup(arena, text);
    free(text);
    return copy;
}

void gp_arena_adopt(gp_arena *arena, gp_arena *other)
{
    struct gp_arena_block **end = &arena->newest;
    while (*end)
        end = &(*end)->older;
    *end = other->newest;
    other->newest = NULL;
}

static void free_blocks(struct gp_arena_block *block)
{
    while (block) {
        struct gp_arena_block *older = block->older;
        free(block);
        block = older;
    }
}

void gp_arena_reset(gp_arena *arena)
{
    if (!arena->newest)
        return;
    free_blocks(arena->newest->older);
    arena->newest->older = NULL;
    arena->newest->used = 0;
}

void gp_arena_free(gp_arena *arena)
{
    free_blocks(arena->newest);
    arena->newest = NULL;
}
