#include "common/store/writer.h"

#include "common/base/buffer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    BATCH,
    TALLY,
    STEP,
    ROUND,
    AGREEMENT,
    CURTAILMENT,
    PRICE,
    EVENT,
    DEVICE,
    FREQUENCY,
    REGULATION,
    BRANCH_LOADINGS,
    ESTIMATE,
    OCPP_MESSAGE,
    OCPP_LIMIT,
    OCPP_METER,
    OCPP_POWER,
    OCPP_CAR,
    OCPP_CAR_DEVICE,
    STATEMENT_COUNT
};

static const char *const STATEMENTS[STATEMENT_COUNT] = {
    [BATCH] = "INSERT OR IGNORE INTO batch_log VALUES(?, ?, ?, ?, ?, ?)",
    [TALLY] =
        ("INSERT INTO tally_log VALUES(?1, ?2, ?3, ?4, ?5) ON CONFLICT(type) DO UPDATE SET"
         " messages = messages + ?2, bytes = bytes + ?3, retries = retries + ?4, lost = lost + ?5"),
    [STEP] = "INSERT OR IGNORE INTO step_log VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [ROUND] = "INSERT INTO round_log VALUES(?, ?, ?, ?, ?)",
    [AGREEMENT] = "INSERT INTO agreement_log VALUES(?, ?, ?, ?, ?)",
    [CURTAILMENT] = "INSERT INTO curtailment_log VALUES(?, ?, ?, ?, ?)",
    [PRICE] = "INSERT INTO price_log VALUES(?, ?, ?, ?, ?)",
    [EVENT] = "INSERT INTO event_log VALUES(?, ?, ?, ?)",
    [DEVICE] = "UPDATE devices SET delivered_kwh = ?, charging_s = ? WHERE number = ?",
    [FREQUENCY] = "INSERT INTO frequency_log VALUES(?, ?, ?, ?)",
    [BRANCH_LOADINGS] = "INSERT OR IGNORE INTO branch_loading_log VALUES(?, ?)",
    [REGULATION] = "INSERT OR IGNORE INTO regulation_log VALUES(?, ?, ?)",
    [ESTIMATE] = "INSERT OR IGNORE INTO estimate_log VALUES(?, ?, ?, ?, ?)",
    [OCPP_MESSAGE] = "INSERT INTO ocpp_message_log VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [OCPP_LIMIT] = "INSERT INTO ocpp_limit_log VALUES(?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [OCPP_METER] = "INSERT INTO ocpp_meter_log VALUES(?, ?, ?, ?, ?, ?)",
    [OCPP_POWER] = "INSERT INTO ocpp_power_log VALUES(?, ?, ?, ?, ?)",
    [OCPP_CAR] = "REPLACE INTO ocpp_car_log VALUES(?, ?)",
    [OCPP_CAR_DEVICE] = "REPLACE INTO devices VALUES(?, ?, 'ev', ?, ?, ?, ?, ?, ?, ?, ?, ?)",
};

/* The long tables take many rows per statement, which more than halves the cost of a row. */
enum { ROWS_AT_ONCE = 32, MESSAGE_COLUMNS = 11, STATE_COLUMNS = 3 };

typedef struct {
    sqlite3_stmt *one, *many;
    int columns;
} long_table;

typedef void bind_row(sqlite3_stmt *insert, int first_column, size_t row, void *rows);

struct gp_writer {
    sqlite3 *database;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    long_table messages, voltages, power, flows, loadings;
    char failure[128];
};

static sqlite3_stmt *prepare_insert(sqlite3 *database, const char *table, int columns, int rows)
{
    gp_buffer sql = { 0 };

    /* OR FAIL spares SQLite the journal with which it would undo half a statement. */
    gp_buffer_printf(&sql, "INSERT OR FAIL INTO %s VALUES", table);
    for (int i = 0; i < rows * columns; i++)
        gp_buffer_add_text(&sql, i == 0 ? "(?" : i % columns ? ",?" : "),(?");
    gp_buffer_add_text(&sql, ")");
    sqlite3_stmt *insert = gp_sql_query(database, sql.data, "");
    gp_buffer_free(&sql);
    return insert;
}

static long_table prepare_table(sqlite3 *database, const char *table, int columns)
{
    return (long_table){ prepare_insert(database, table, columns, 1),
                         prepare_insert(database, table, columns, ROWS_AT_ONCE), columns };
}

gp_writer *gp_writer_new(sqlite3 *database)
{
    gp_writer *writer = GP_NEW(gp_writer, 1);

    writer->database = database;
    for (int i = 0; i < STATEMENT_COUNT; i++)
        writer->statements[i] = gp_sql_query(database, STATEMENTS[i], "");
    writer->messages = prepare_table(database, "message_log", MESSAGE_COLUMNS);
    writer->voltages = prepare_table(database, "voltage_log", STATE_COLUMNS);
    writer->power = prepare_table(database, "power_log", STATE_COLUMNS);
    writer->flows = prepare_table(database, "flow_log", STATE_COLUMNS);
    writer->loadings = prepare_table(database, "loading_log", STATE_COLUMNS);
    return writer;
}

void gp_writer_free(gp_writer **writer)
{
    gp_writer *self = *writer;
    if (!self)
        return;
    const long_table tables[] = { self->messages, self->voltages, self->power, self->flows,
                                  self->loadings };
    for (size_t i = 0; i < GP_COUNT(tables); i++) {
        sqlite3_finalize(tables[i].one);
        sqlite3_finalize(tables[i].many);
    }
    for (int i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(self->statements[i]);
    free(self);
    *writer = NULL;
}

static bool messages_are_sound(const Gp__MessageRows *rows)
{
    const size_t counts[] = { rows->n_wall_s,       rows->n_peer,    rows->n_outbound,
                              rows->n_type,         rows->n_round,   rows->n_bytes,
                              rows->n_rtt_ms,       rows->n_outcome, rows->n_attempt,
                              rows->n_payload_bytes };
    size_t payload_bytes = 0;

    for (size_t i = 0; i < GP_COUNT(counts); i++)
        if (counts[i] != rows->n_step)
            return false;
    for (size_t row = 0; row < rows->n_step; row++)
        payload_bytes += rows->payload_bytes[row];
    return payload_bytes == rows->payloads.len;
}

bool gp_batch_is_sound(const Gp__Batch *batch, bool from_plant)
{
    if (!from_plant && batch->n_steps + batch->n_devices + batch->n_frequencies +
                               batch->n_ocpp_cars + batch->n_ocpp_powers >
                           0)
        return false;
    for (size_t i = 0; i < batch->n_ocpp_cars; i++)
        if (!batch->ocpp_cars[i]->device)
            return false;
    for (size_t i = 0; i < batch->n_steps; i++)
        if (batch->steps[i]->n_device != batch->steps[i]->n_device_kw ||
            batch->steps[i]->n_branch != batch->steps[i]->n_branch_kw ||
            batch->steps[i]->n_rating != batch->steps[i]->n_rating_pct)
            return false;
    for (size_t i = 0; i < batch->n_prices; i++)
        if (batch->prices[i]->n_time_s != batch->prices[i]->n_eur_per_mwh)
            return false;
    return !batch->messages || messages_are_sound(batch->messages);
}

static bool insert_rows(const long_table *table, size_t count, bind_row *bind, void *rows)
{
    for (size_t row = 0; row < count;) {
        const int together = count - row >= ROWS_AT_ONCE ? ROWS_AT_ONCE : 1;
        sqlite3_stmt *insert = together > 1 ? table->many : table->one;
        for (int i = 0; insert && i < together; i++)
            bind(insert, 1 + i * table->columns, row++, rows);
        if (!gp_sql_run(insert, ""))
            return false;
    }
    return true;
}

typedef struct {
    const Gp__MessageRows *rows;
    uint32_t hub;
    size_t payload_at;
} message_cursor;

static void bind_message(sqlite3_stmt *insert, int at, size_t row, void *context)
{
    message_cursor *cursor = context;
    const Gp__MessageRows *rows = cursor->rows;
    const uint32_t payload_bytes = rows->payload_bytes[row];

    sqlite3_bind_int64(insert, at++, rows->step[row]);
    sqlite3_bind_double(insert, at++, rows->wall_s[row]);
    sqlite3_bind_int64(insert, at++, rows->outbound[row] ? cursor->hub : rows->peer[row]);
    sqlite3_bind_int64(insert, at++, rows->outbound[row] ? rows->peer[row] : cursor->hub);
    sqlite3_bind_int64(insert, at++, rows->type[row]);
    sqlite3_bind_int64(insert, at++, rows->round[row]);
    sqlite3_bind_int64(insert, at++, rows->bytes[row]);
    sqlite3_bind_double(insert, at++, rows->rtt_ms[row] < 0 ? NAN : rows->rtt_ms[row]);
    sqlite3_bind_int64(insert, at++, rows->outcome[row]);
    sqlite3_bind_int64(insert, at++, rows->attempt[row]);
    sqlite3_bind_blob64(insert, at, payload_bytes ? rows->payloads.data + cursor->payload_at : NULL,
                        payload_bytes, SQLITE_STATIC);
    cursor->payload_at += payload_bytes;
}

typedef struct {
    uint32_t step;
    const uint32_t *numbers; /* NULL if they count from 0 */
    const double *values;
} state_rows;

static void bind_state(sqlite3_stmt *insert, int at, size_t row, void *context)
{
    const state_rows *rows = context;
    sqlite3_bind_int64(insert, at, rows->step);
    sqlite3_bind_int64(insert, at + 1, rows->numbers ? rows->numbers[row] : GP_I64(row));
    sqlite3_bind_double(insert, at + 2, rows->values[row]);
}

static bool add_step(gp_writer *writer, const Gp__StepRow *row)
{
    return gp_sql_run(writer->statements[STEP], "iririrrrrrrr", GP_I64(row->step), row->v_min_pu,
                      GP_I64(row->v_min_node), row->v_max_pu, GP_I64(row->in_violation),
                      row->violation_s, row->source_kw, row->source_kva, row->delivered_kwh, row->j,
                      row->cost_eur, row->line_loading_pct) &&
           insert_rows(&writer->voltages, row->n_vm_pu, bind_state,
                       &(state_rows){ row->step, NULL, row->vm_pu }) &&
           insert_rows(&writer->power, row->n_device, bind_state,
                       &(state_rows){ row->step, row->device, row->device_kw }) &&
           insert_rows(&writer->flows, row->n_branch, bind_state,
                       &(state_rows){ row->step, row->branch, row->branch_kw }) &&
           insert_rows(&writer->loadings, row->n_rating, bind_state,
                       &(state_rows){ row->step, row->rating, row->rating_pct }) &&
           (row->branch_pct.len == 0 ||
            gp_sql_run(writer->statements[BRANCH_LOADINGS], "ib", GP_I64(row->step),
                       row->branch_pct.data, row->branch_pct.len)) &&
           gp_sql_run(writer->statements[REGULATION], "iir", GP_I64(row->step),
                      GP_I64(row->tap_moves), row->curtailed_kwh);
}

static bool add_plant_rows(gp_writer *writer, const Gp__Batch *batch)
{
    bool ok = true;

    for (size_t i = 0; ok && i < batch->n_steps; i++)
        ok = add_step(writer, batch->steps[i]);
    for (size_t i = 0; ok && i < batch->n_devices; i++) {
        const Gp__DeviceRow *row = batch->devices[i];
        ok = gp_sql_run(writer->statements[DEVICE], "rri", row->delivered_kwh, row->charging_s,
                        GP_I64(row->device));
    }
    for (size_t i = 0; ok && i < batch->n_frequencies; i++) {
        const Gp__FrequencyRow *row = batch->frequencies[i];
        ok = gp_sql_run(writer->statements[FREQUENCY], "rrrr", row->time_s, row->hz, row->loss_kw,
                        row->shed_kw);
    }
    return ok;
}

static bool add_algorithm_rows(gp_writer *writer, const Gp__Batch *batch)
{
    sqlite3_stmt *const *statements = writer->statements;
    bool ok = true;

    for (size_t i = 0; ok && i < batch->n_rounds; i++) {
        const Gp__RoundRow *row = batch->rounds[i];
        ok = gp_sql_run(statements[ROUND], "itirr", GP_I64(row->step), row->algorithm,
                        GP_I64(row->round), row->residual, row->wall_ms);
    }
    for (size_t i = 0; ok && i < batch->n_agreements; i++) {
        const Gp__AgreementRow *row = batch->agreements[i];
        ok = gp_sql_run(statements[AGREEMENT], "itiir", GP_I64(row->step), row->algorithm,
                        GP_I64(row->rounds), GP_I64(row->converged), row->agreement_ms);
    }
    for (size_t i = 0; ok && i < batch->n_estimates; i++) {
        const Gp__EstimateRow *row = batch->estimates[i];
        ok = gp_sql_run(statements[ESTIMATE], "irrrr", GP_I64(row->step), row->forecast_kw,
                        row->estimated_kw, row->v_min_pu, row->reserve_pu);
    }
    for (size_t i = 0; ok && i < batch->n_curtailments; i++) {
        const Gp__CurtailmentRow *row = batch->curtailments[i];
        ok = gp_sql_run(statements[CURTAILMENT], "iirrr", GP_I64(row->step), GP_I64(row->microgrid),
                        row->demand_kw, row->critical_kw, row->granted_kw);
    }
    for (size_t i = 0; i < batch->n_prices; i++) {
        const Gp__PriceRow *row = batch->prices[i];
        for (size_t slot = 0; ok && slot < row->n_time_s; slot++)
            ok = gp_sql_run(statements[PRICE], "iriir", GP_I64(row->round), row->time_s[slot],
                            GP_I64(row->bus), GP_I64(row->phase), row->eur_per_mwh[slot]);
    }
    return ok;
}

static double or_null(double value)
{
    return value < 0 ? NAN : value;
}

static bool add_gateway_rows(gp_writer *writer, const Gp__Batch *batch)
{
    sqlite3_stmt *const *statements = writer->statements;
    bool ok = true;

    for (size_t i = 0; ok && i < batch->n_ocpp_messages; i++) {
        const Gp__OcppMessageRow *row = batch->ocpp_messages[i];
        ok = gp_sql_run(statements[OCPP_MESSAGE], "rrtittirtt", row->time_s, row->wall_s,
                        row->identity, GP_I64(row->outbound), row->kind, row->action,
                        GP_I64(row->bytes), or_null(row->rtt_ms), row->outcome, row->frame);
    }
    for (size_t i = 0; ok && i < batch->n_ocpp_limits; i++) {
        const Gp__OcppLimitRow *row = batch->ocpp_limits[i];
        ok = gp_sql_run(statements[OCPP_LIMIT], "rttrrrtrtr", row->time_s, row->socket,
                        row->profile, row->asked_kw, row->sent, row->sent_fallback, row->unit,
                        or_null(row->expires_s), row->answer, row->answered_s);
    }
    for (size_t i = 0; ok && i < batch->n_ocpp_meters; i++) {
        const Gp__OcppMeterRow *row = batch->ocpp_meters[i];
        ok = gp_sql_run(statements[OCPP_METER], "rtrrri", row->time_s, row->socket,
                        or_null(row->charger_unix_s), or_null(row->kw), or_null(row->kwh),
                        GP_I64(row->is_backlog));
    }
    return ok;
}

static bool add_real_socket_rows(gp_writer *writer, const Gp__Batch *batch)
{
    sqlite3_stmt *const *statements = writer->statements;
    bool ok = true;

    for (size_t i = 0; ok && i < batch->n_ocpp_powers; i++) {
        const Gp__OcppPowerRow *row = batch->ocpp_powers[i];
        ok = gp_sql_run(statements[OCPP_POWER], "rtrri", row->time_s, row->socket, row->asked_kw,
                        row->drawn_kw, GP_I64(row->is_estimated));
    }
    for (size_t i = 0; ok && i < batch->n_ocpp_cars; i++) {
        const Gp__OcppCarRow *row = batch->ocpp_cars[i];
        const Gp__Device *car = row->device;
        ok = gp_sql_run(statements[OCPP_CAR], "ir", GP_I64(row->number), row->in_steps_kwh) &&
             gp_sql_run(statements[OCPP_CAR_DEVICE], "ittitrrrrrr", GP_I64(row->number), car->id,
                        row->bus, GP_I64(row->phase), row->socket, car->arrival_s, car->departure_s,
                        car->max_kw, car->energy_kwh, row->delivered_kwh, row->charging_s);
    }
    return ok;
}

static bool add_link_rows(gp_writer *writer, uint32_t hub, const Gp__Batch *batch)
{
    bool ok =
        !batch->messages || insert_rows(&writer->messages, batch->messages->n_step, bind_message,
                                        &(message_cursor){ batch->messages, hub, 0 });

    for (size_t i = 0; ok && i < batch->n_tallies; i++) {
        const Gp__Tally *row = batch->tallies[i];
        ok =
            gp_sql_run(writer->statements[TALLY], "iiiii", GP_I64(row->type), GP_I64(row->messages),
                       GP_I64(row->bytes), GP_I64(row->retries), GP_I64(row->lost));
    }
    for (size_t i = 0; ok && i < batch->n_events; i++) {
        const Gp__EventRow *row = batch->events[i];
        ok = gp_sql_run(writer->statements[EVENT], "rttt", row->time_s, row->agent, row->kind,
                        row->detail);
    }
    return ok;
}

static bool undo(gp_writer *writer)
{
    snprintf(writer->failure, sizeof writer->failure, "%s", sqlite3_errmsg(writer->database));
    sqlite3_exec(writer->database, "ROLLBACK", NULL, NULL, NULL);
    return false;
}

bool gp_writer_add(gp_writer *writer, uint32_t hub, const Gp__Batch *batch)
{
    if (sqlite3_get_autocommit(writer->database) &&
        sqlite3_exec(writer->database, "BEGIN IMMEDIATE", NULL, NULL, NULL) != SQLITE_OK)
        return undo(writer);
    if (!gp_sql_run(writer->statements[BATCH], "iiiiii", GP_I64(hub), GP_I64(batch->id >> 32),
                    GP_I64((uint32_t)batch->id), GP_I64(batch->first_step),
                    GP_I64(batch->last_step), GP_I64(batch->last)))
        return undo(writer);
    if (sqlite3_changes(writer->database) == 0)
        return true;
    return (add_link_rows(writer, hub, batch) && add_algorithm_rows(writer, batch) &&
            add_plant_rows(writer, batch) && add_gateway_rows(writer, batch) &&
            add_real_socket_rows(writer, batch)) ||
           undo(writer);
}

bool gp_writer_commit(gp_writer *writer)
{
    return sqlite3_get_autocommit(writer->database) ||
           sqlite3_exec(writer->database, "COMMIT", NULL, NULL, NULL) == SQLITE_OK || undo(writer);
}

const char *gp_writer_failure(const gp_writer *writer)
{
    return writer->failure;
}
