#include "common/base/names.h"

#include "common/base/random.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_COMPARED = 96 };

static int *slot_of(const gp_names *names, const char *name)
{
    const size_t mask = names->slot_count - 1;
    size_t at = gp_hash_text(0, name) & mask;
    while (names->slots[at] && strcmp(names->names[names->slots[at] - 1], name) != 0)
        at = (at + 1) & mask;
    return &names->slots[at];
}

int gp_names_find(const gp_names *names, const char *name)
{
    return names->count ? *slot_of(names, name) - 1 : -1;
}

int gp_names_add(gp_names *names, const char *name)
{
    const int known = gp_names_find(names, name);
    if (known >= 0)
        return known;

    const char *copy = gp_arena_strdup(&names->text, name);
    size_t unplaced = names->count;
    *GP_APPEND(names->names, names->count) = copy;
    if (2 * names->count > names->slot_count) {
        free(names->slots);
        names->slot_count = names->slot_count ? 4 * names->slot_count : 8;
        names->slots = GP_NEW(int, names->slot_count);
        unplaced = 0;
    }
    for (; unplaced < names->count; unplaced++)
        *slot_of(names, names->names[unplaced]) = (int)unplaced + 1;
    return (int)names->count - 1;
}

void gp_names_free(gp_names *names)
{
    free(names->names);
    free(names->slots);
    gp_arena_free(&names->text);
    *names = (gp_names){ 0 };
}

/* Levenshtein's distance between the words' first letters, ignoring case. */
static size_t edit_distance(const char *a, const char *b)
{
    const size_t a_length = strnlen(a, LONGEST_COMPARED), b_length = strnlen(b, LONGEST_COMPARED);
    size_t row[LONGEST_COMPARED + 1];

    for (size_t j = 0; j <= LONGEST_COMPARED; j++)
        row[j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b_length; j++) {
            const int same = tolower((unsigned char)a[i - 1]) == tolower((unsigned char)b[j - 1]);
            const size_t replaced = diagonal + !same;
            const size_t gapped = 1 + (row[j] < row[j - 1] ? row[j] : row[j - 1]);
            diagonal = row[j];
            row[j] = replaced < gapped ? replaced : gapped;
        }
    }
    return row[b_length];
}

const char *gp_nearest_name(const char *word, const char *const *candidates, size_t count)
{
    const char *nearest = NULL;
    size_t least = 2 + strlen(word) / 2;

    for (size_t i = 0; i < count; i++) {
        const size_t distance = edit_distance(word, candidates[i]);
        if (distance < least) {
            least = distance;
            nearest = candidates[i];
        }
    }
    return nearest;
}
