#include "algorithms/sph/fluid.h"

#include "common/base/memory.h"
#include "common/base/numbers.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define REACH 2.0 /* the kernels' h */
/* The paper's kernels (12) and (13) are these times (h^2 - r^2)^3 and (h - r)^3. */
static const double POLY6 = 4 / (M_PI * 256), SPIKY = 10 / (M_PI * 32);
static const double REST_DENSITY = 0.8, DAMPING = 0.98;

typedef struct {
    uint32_t first, second;
} pair;

/* A particle's copy, among those of its grid cell. */
typedef struct {
    double x, y, area, density, stiffness, ax, ay;
    uint32_t number;
} spot;

struct gp_fluid_work {
    size_t columns, rows;
    uint32_t *cell_of, *cell_begin;
    spot *spots;
    pair *pairs; /* of spots within reach of each other */
    size_t pair_count, pair_capacity;
};

typedef struct gp_fluid_work work;

static work *start_work(const gp_fluid *fluid)
{
    work *w = GP_NEW(work, 1);

    /* Empty cells at the sides and top spare the search its bounds checks. What rises above twice
     * the mean depth shares the highest cells. */
    w->columns = (size_t)((double)fluid->width / REACH) + 3;
    w->rows = 2 * fluid->count / fluid->width + 3;
    w->cell_of = GP_NEW(uint32_t, fluid->count);
    w->cell_begin = GP_NEW(uint32_t, w->columns * w->rows + 2);
    w->spots = GP_NEW(spot, fluid->count);
    return w;
}

void gp_fluid_end(gp_fluid *fluid)
{
    work *w = fluid->work;
    if (!w)
        return;
    free(w->cell_of);
    free(w->cell_begin);
    free(w->spots);
    free(w->pairs);
    free(w);
    fluid->work = NULL;
}

static void sort_into_cells(const gp_fluid *fluid, work *w)
{
    const size_t cells = w->columns * w->rows;

    memset(w->cell_begin, 0, (cells + 2) * sizeof(uint32_t));
    for (size_t i = 0; i < fluid->count; i++) {
        const gp_particle *p = &fluid->particles[i];
        const size_t column = 1 + (size_t)gp_clip(p->x / REACH, 0, (double)w->columns - 3);
        const size_t row = (size_t)gp_clip(p->y / REACH, 0, (double)w->rows - 2);
        w->cell_of[i] = (uint32_t)(row * w->columns + column);
        w->cell_begin[w->cell_of[i] + 2]++;
    }
    for (size_t cell = 0; cell < cells; cell++)
        w->cell_begin[cell + 2] += w->cell_begin[cell + 1];
    for (uint32_t i = 0; i < fluid->count; i++) {
        const gp_particle *p = &fluid->particles[i];
        const double own_density = p->area * POLY6 * pow(REACH, 6);
        w->spots[w->cell_begin[w->cell_of[i] + 1]++] =
            (spot){ .x = p->x, .y = p->y, .area = p->area, .density = own_density, .number = i };
    }
}

static void pair_with(work *w, uint32_t first, uint32_t begin, uint32_t end)
{
    const spot *a = &w->spots[first];
    size_t count = w->pair_count;

    if (count + (end - begin) > w->pair_capacity) {
        w->pair_capacity = 2 * (count + (end - begin));
        w->pairs = gp_resize(w->pairs, w->pair_capacity, sizeof(pair));
    }
    for (uint32_t second = begin; second < end; second++) {
        const double dx = w->spots[second].x - a->x, dy = w->spots[second].y - a->y;
        w->pairs[count] = (pair){ first, second };
        count += dx * dx + dy * dy < REACH * REACH;
    }
    w->pair_count = count;
}

/* Each pair once: a spot looks on through its own cell and the next, and at the three above. */
static void find_pairs(const gp_fluid *fluid, work *w)
{
    w->pair_count = 0;
    for (uint32_t i = 0; i < fluid->count; i++) {
        const size_t cell = w->cell_of[w->spots[i].number], above = cell + w->columns;
        pair_with(w, i, i + 1, w->cell_begin[cell + 2]);
        pair_with(w, i, w->cell_begin[above - 1], w->cell_begin[above + 2]);
    }
}

static void find_pressures(const gp_fluid *fluid, work *w)
{
    for (size_t i = 0; i < w->pair_count; i++) {
        spot *a = &w->spots[w->pairs[i].first], *b = &w->spots[w->pairs[i].second];
        const double dx = b->x - a->x, dy = b->y - a->y;
        const double gap = REACH * REACH - dx * dx - dy * dy, kernel = POLY6 * gap * gap * gap;
        a->density += b->area * kernel;
        b->density += a->area * kernel;
    }
    for (spot *s = w->spots; s < w->spots + fluid->count; s++)
        s->stiffness =
            s->density > REST_DENSITY ? (s->density - REST_DENSITY) / (s->density * s->density) : 0;
}

static void push_apart(work *w)
{
    for (size_t i = 0; i < w->pair_count; i++) {
        spot *a = &w->spots[w->pairs[i].first], *b = &w->spots[w->pairs[i].second];
        const double dx = b->x - a->x, dy = b->y - a->y, r = sqrt(dx * dx + dy * dy);
        if (r == 0)
            continue;
        const double gap = REACH - r;
        const double push = (a->stiffness + b->stiffness) * SPIKY * gap * gap * gap / r;
        a->ax -= b->area * push * dx;
        a->ay -= b->area * push * dy;
        b->ax += a->area * push * dx;
        b->ay += a->area * push * dy;
    }
}

void gp_fluid_step(gp_fluid *fluid, double kick, gp_random *random)
{
    if (!fluid->work)
        fluid->work = start_work(fluid);
    work *w = fluid->work;

    sort_into_cells(fluid, w);
    find_pairs(fluid, w);
    find_pressures(fluid, w);
    push_apart(w);
    for (const spot *s = w->spots; s < w->spots + fluid->count; s++) {
        gp_particle *p = &fluid->particles[s->number];
        const double slope = fluid->bed_slope[(size_t)gp_clip(p->x, 0, (double)fluid->width - 1)];
        const double ax = s->ax - fluid->gravity * slope / gp_max(s->density, REST_DENSITY / 4);
        const double ay = s->ay - fluid->gravity * p->mass;

        p->vx =
            DAMPING * (p->vx + ax * GP_FLUID_TIME_STEP) + gp_random_uniform(random, -kick, kick);
        p->vy =
            DAMPING * (p->vy + ay * GP_FLUID_TIME_STEP) + gp_random_uniform(random, -kick, kick);
        p->x += p->vx * GP_FLUID_TIME_STEP;
        p->y += p->vy * GP_FLUID_TIME_STEP;
        if (p->y < 0)
            p->y = p->vy = 0;
    }
}
