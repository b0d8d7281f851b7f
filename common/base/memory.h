/* Allocation. Running out of memory ends the process with a message, so nothing here returns NULL:
 * the other agents treat that as any other lost process. */
#ifndef GP_BASE_MEMORY_H
#define GP_BASE_MEMORY_H

#include <stdarg.h>
#include <stddef.h>

#define GP_PRINTF(format_at, arguments_at) __attribute__((format(printf, format_at, arguments_at)))
#define GP_NONNULL_RESULT __attribute__((returns_nonnull))
#define GP_COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Zeroed; the caller frees. */
void *gp_alloc(size_t count, size_t size) GP_NONNULL_RESULT;
void *gp_resize(void *memory, size_t count, size_t size) GP_NONNULL_RESULT;
void *gp_copy(const void *memory, size_t count, size_t size) GP_NONNULL_RESULT;
char *gp_strdup(const char *text) GP_NONNULL_RESULT;
char *gp_format(const char *format, ...) GP_PRINTF(1, 2) GP_NONNULL_RESULT;
char *gp_vformat(const char *format, va_list arguments) GP_PRINTF(1, 0) GP_NONNULL_RESULT;

#define GP_NEW(type, count) ((type *)gp_alloc((count), sizeof(type)))

/* Makes room for element `count` of an array that only this function has allocated, and zeroes it.
 * Capacity is implied: it doubles whenever the count is a power of two. */
void *gp_grow(void *array, size_t count, size_t size) GP_NONNULL_RESULT;
/* Appends a zeroed element and gives its address. Both arguments are evaluated more than once. */
#define GP_APPEND(array, count)                                                                    \
    ((array) = gp_grow((array), (count), sizeof *(array)), &(array)[(count)++])

/* Many allocations that are freed together. Zero-initialise one to start. */
typedef struct {
    struct gp_arena_block *newest;
} gp_arena;

/* Zeroed, and valid until the arena is reset or freed. */
void *gp_arena_alloc(gp_arena *arena, size_t count, size_t size) GP_NONNULL_RESULT;
void *gp_arena_copy(gp_arena *arena, const void *memory, size_t count,
                    size_t size) GP_NONNULL_RESULT;
char *gp_arena_strdup(gp_arena *arena, const char *text) GP_NONNULL_RESULT;
char *gp_arena_format(gp_arena *arena, const char *format, ...) GP_PRINTF(2, 3) GP_NONNULL_RESULT;
/* Takes over all that `other` holds, leaving it empty. */
void gp_arena_adopt(gp_arena *arena, gp_arena *other);
/* Forgets every allocation and keeps the newest block for reuse. */
void gp_arena_reset(gp_arena *arena);
void gp_arena_free(gp_arena *arena);

#define GP_ARENA_NEW(arena, type, count) ((type *)gp_arena_alloc((arena), (count), sizeof(type)))

#endif
