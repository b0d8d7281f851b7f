#include "algorithms/python/model_queries.h"

#include "agents/dso/region.h"
#include "common/protocol/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    gp_model *model;
    bool is_truth;
    const json_t *head;
    const double *values;
    size_t value_count;
} query;

static json_t *bus_and_phase(const gp_feeder *feeder, int bus, int phase)
{
    return json_pack("[si]", gp_feeder_bus_name(feeder, bus), phase);
}

static json_t *describe(const gp_model *model)
{
    static const char *const kinds[] = { "voltage_pu", "branch_kw", "source_kva", "loading_pct" };
    const gp_feeder *feeder = model->feeder;
    json_t *points = json_array(), *nodes = json_array(), *limits = json_array();
    gp_buffer name = { 0 };

    for (size_t i = 0; i < model->brief->n_points; i++)
        json_array_append_new(points, bus_and_phase(feeder, (int)model->brief->points[i]->bus,
                                                    (int)model->brief->points[i]->phase));
    for (int i = 0; i < (int)gp_feeder_node_count(feeder); i++)
        json_array_append_new(nodes, bus_and_phase(feeder, gp_feeder_node(feeder, i).bus,
                                                   gp_feeder_node(feeder, i).phase));
    for (const gp_limit *it = model->limits; it < model->limits + model->limit_count; it++) {
        gp_buffer_clear(&name);
        gp_limit_describe(feeder, it, &name);
        json_array_append_new(limits,
                              json_pack("[ssbff]", gp_buffer_text(&name), kinds[it->quantity.kind],
                                        it->is_upper, fmax(-1e30, fmin(it->bound, 1e30)),
                                        gp_limit_margin(it)));
    }
    gp_buffer_free(&name);
    return json_pack("{s:o,s:o,s:o}", "points", points, "nodes", nodes, "limits", limits);
}

static json_t *describe_devices(const Gp__Brief *brief)
{
    json_t *devices = json_array();

    for (size_t i = 0; i < brief->n_devices; i++) {
        json_t *device = gp_message_as_json(&brief->devices[i]->base);
        json_object_set_new(device, "point",
                            json_integer(brief->sockets[brief->devices[i]->socket]->point));
        json_array_append_new(devices, device);
    }
    return json_pack("{s:o}", "devices", devices);
}

static void find_loads(const query *q, json_int_t step, double *load_scale)
{
    const double time_s = (double)step * q->model->brief->clock->step_s;

    if (q->is_truth)
        gp_feeder_loads_at(q->model->feeder, time_s, load_scale);
    else
        gp_model_loads_at(q->model, time_s, load_scale);
}

static json_t *list_load_changes(const query *q)
{
    const size_t count = gp_feeder_load_count(q->model->feeder);
    double *before = GP_NEW(double, count), *now = GP_NEW(double, count);
    json_t *steps = json_array();

    for (uint32_t step = 0; step < q->model->brief->clock->step_count; step++) {
        find_loads(q, step, now);
        if (step == 0 || memcmp(before, now, count * sizeof(double)) != 0)
            json_array_append_new(steps, json_integer(step));
        memcpy(before, now, count * sizeof(double));
    }
    free(before);
    free(now);
    return json_pack("{s:o}", "steps", steps);
}

/* The answer's numbers are the voltages and the rooms or, if limits are listed, a row of usage for
 * each of them. The query's numbers are what each point draws, and then what it generates. */
static json_t *report_flow(const query *q, gp_frame *answer)
{
    gp_model *model = q->model;
    const size_t point_count = model->brief->n_points;
    const json_t *listed = json_object_get(q->head, "limits"), *item;
    const bool of_generation = json_is_true(json_object_get(q->head, "of_generation"));
    json_t *taps = json_array();
    size_t i;

    json_array_foreach (listed, i, item) {
        const size_t limit = (size_t)json_integer_value(item);
        double *row = gp_buffer_extend(&answer->bytes, point_count * sizeof(double));
        memset(row, 0, point_count * sizeof(double));
        if (limit < model->limit_count)
            gp_limit_usage(model->flow, &model->limits[limit],
                           of_generation ? NULL : model->kvar_per_kw, row);
        gp_model_keep_alive(model);
    }
    for (i = 0; !listed && i < gp_feeder_node_count(model->feeder); i++)
        gp_frame_add(answer, &(double){ gp_flow_vm_pu(model->flow)[i] + model->error_pu[i] }, 1);
    if (!listed)
        gp_frame_add(answer, model->room, model->limit_count);
    for (i = 0; i < gp_flow_tap_count(model->flow); i++)
        json_array_append_new(taps, json_integer(gp_flow_taps(model->flow)[i]));
    return json_pack("{s:f,s:f,s:o}", "source_kw", gp_flow_source_kw(model->flow), "source_kvar",
                     gp_flow_source_kvar(model->flow), "taps", taps);
}

static bool solve(const query *q)
{
    gp_model *model = q->model;
    gp_error error;

    if (!gp_model_solve(model, q->values, q->values + model->brief->n_points))
        return false;
    if (!json_is_true(json_object_get(q->head, "move_taps")))
        return true;
    if (!gp_flow_regulate(model->flow, model->point_kw, model->point_kvar, &error))
        return false;
    gp_model_find_room(model, model->flow, model->room);
    return true;
}

/* It leaves the model's loads and taps as they were. */
static json_t *run_flow(const query *q, gp_frame *answer)
{
    gp_flow *flow = q->model->flow;
    const size_t tap_count = gp_flow_tap_count(flow);
    const json_t *step = json_object_get(q->head, "step"),
                 *given = json_object_get(q->head, "taps");
    int32_t *taps = GP_NEW(int32_t, 2 * tap_count), *earlier_taps = taps + tap_count;

    for (size_t i = 0; i < tap_count; i++) {
        const json_t *tap = json_array_get(given, i);
        earlier_taps[i] = gp_flow_taps(flow)[i];
        taps[i] = tap ? (int32_t)json_integer_value(tap) : earlier_taps[i];
    }
    if (tap_count > 0)
        gp_flow_set_taps(flow, taps);
    if (json_is_integer(step)) {
        double *load_scale = GP_NEW(double, gp_feeder_load_count(q->model->feeder));
        find_loads(q, json_integer_value(step), load_scale);
        gp_flow_set_loads(flow, load_scale);
        free(load_scale);
    }

    json_t *head = solve(q) ? report_flow(q, answer) : json_pack("{s:b}", "diverged", true);
    if (json_is_integer(step) && !q->is_truth)
        gp_flow_set_loads(flow, q->model->load_scale);
    if (tap_count > 0)
        gp_flow_set_taps(flow, earlier_taps);
    free(taps);
    return head;
}

/* After the points' powers, the query's numbers are the loads' points, least powers and most. */
static json_t *share_out(const query *q, bool in_order, gp_frame *answer)
{
    const size_t point_count = q->model->brief->n_points;
    const size_t count = (q->value_count - 2 * point_count) / 3;
    const double *where = q->values + 2 * point_count, *least_kw = where + count;
    gp_arena arena = { 0 };
    double *most_kw = gp_arena_copy(&arena, least_kw + count, count, sizeof(double));
    double *kw = GP_ARENA_NEW(&arena, double, count);
    uint32_t *points = GP_ARENA_NEW(&arena, uint32_t, count);
    size_t *order = GP_ARENA_NEW(&arena, size_t, count);

    for (size_t i = 0; i < count; i++) {
        points[i] = where[i] >= 0 && where[i] < (double)point_count ? (uint32_t)where[i] : 0;
        order[i] = i;
    }
    /* A script need not know of real chargers to leave room for those that cannot be steered. */
    double *fixed_kw = gp_arena_copy(&arena, q->values, point_count, sizeof(double));
    for (size_t point = 0; q->model->unsteered_kw && point < point_count; point++)
        fixed_kw[point] = fmax(fixed_kw[point], q->model->unsteered_kw[point]);

    gp_region *region =
        gp_region_new(q->model, (gp_cells){ count, points, fixed_kw, q->values + point_count });
    const gp_box box = { count, least_kw, most_kw };
    if (gp_region_holds(region, most_kw)) {
        kw = most_kw;
    } else {
        gp_region_excuse(region, most_kw);
        if (in_order)
            gp_region_fill(region, order, box, kw);
        else
            gp_region_project(region, most_kw, box, kw);
        gp_region_mend(region, NULL, box, kw);
    }
    gp_frame_add(answer, kw, count);
    gp_region_free(&region);
    gp_arena_free(&arena);
    return json_object();
}

static json_t *dispatch(const query *q, const char *what, gp_frame *answer)
{
    if (strcmp(what, "model") == 0)
        return describe(q->model);
    if (strcmp(what, "devices") == 0)
        return describe_devices(q->model->brief);
    if (strcmp(what, "load_changes") == 0)
        return list_load_changes(q);
    if (q->value_count < 2 * q->model->brief->n_points)
        return NULL;
    if (strcmp(what, "flow") == 0)
        return run_flow(q, answer);
    return q->is_truth ? NULL : share_out(q, strcmp(what, "fill") == 0, answer);
}

void gp_answer_model_query(void *context, gp_frame *frame)
{
    gp_model_access *access = context;
    const char *what = json_string_value(json_object_get(frame->head, "ask"));
    const bool is_truth = json_is_true(json_object_get(frame->head, "truth"));
    const query q = { is_truth ? access->truth : access->model, is_truth, frame->head,
                      (const double *)gp_buffer_text(&frame->bytes),
                      frame->bytes.length / sizeof(double) };
    gp_frame answer = { 0 };

    if (q.model && !is_truth && !access->is_current) {
        gp_model_forecast(q.model, gp_post_step(access->post));
        access->is_current = true;
    }
    answer.head = q.model && what ? dispatch(&q, what, &answer) : NULL;
    if (!answer.head)
        answer.head = json_pack("{s:s}", "error", "this part has no model that can answer that");
    gp_frame_free(frame);
    *frame = answer;
}
