/* The views are the interface; the tables behind them keep numbers in place of names, in the order
 * in which rows arrive, with no index that would slow the recorder down. */
#include "common/store/schema.h"

#include <stddef.h>

const char *const gp_database_schema[] = {
    "CREATE TABLE run(name TEXT, program_version TEXT, seed INTEGER, id INTEGER,"
    " status TEXT, reason TEXT, started_unix_s REAL, ended_unix_s REAL, processes INTEGER,"
    " step_s REAL, step_count INTEGER, start_unix_s INTEGER, timezone TEXT, scenario BLOB)",
    "CREATE TABLE settings(key TEXT PRIMARY KEY, value TEXT, number REAL, given INTEGER)",
    "CREATE TABLE agents(number INTEGER PRIMARY KEY, name TEXT, role TEXT, host TEXT)",
    "CREATE TABLE buses(number INTEGER PRIMARY KEY, name TEXT, parent INTEGER)",
    "CREATE TABLE nodes(number INTEGER PRIMARY KEY, bus TEXT, phase INTEGER)",
    "CREATE TABLE branches(number INTEGER PRIMARY KEY, from_bus TEXT, to_bus TEXT, limit_kw REAL)",
    "CREATE TABLE devices(number INTEGER PRIMARY KEY, id TEXT, kind TEXT, bus TEXT, phase INTEGER,"
    " socket TEXT, arrival_s REAL, departure_s REAL, max_kw REAL, requested_kwh REAL,"
    " delivered_kwh REAL, charging_s REAL)",
    "CREATE TABLE message_types(number INTEGER PRIMARY KEY, name TEXT, plane TEXT)",

    "CREATE TABLE batch_log(hub INTEGER, boot INTEGER, number INTEGER, first_step INTEGER,"
    " last_step INTEGER, last INTEGER, PRIMARY KEY(hub, boot, number)) WITHOUT ROWID",
    "CREATE TABLE message_log(step INTEGER, wall_s REAL, sender INTEGER, receiver INTEGER,"
    " type INTEGER, round INTEGER, bytes INTEGER, rtt_ms REAL, outcome INTEGER, attempt INTEGER,"
    " payload BLOB)",
    "CREATE TABLE tally_log(type INTEGER PRIMARY KEY, messages INTEGER, bytes INTEGER,"
    " retries INTEGER, lost INTEGER)",
    "CREATE TABLE step_log(step INTEGER PRIMARY KEY, v_min_pu REAL, v_min_node INTEGER,"
    " v_max_pu REAL, in_violation INTEGER, violation_s REAL, source_kw REAL, source_kva REAL,"
    " delivered_kwh REAL, j REAL, cost_eur REAL, line_loading_pct REAL)",
    "CREATE TABLE voltage_log(step INTEGER, node INTEGER, vm_pu REAL)",
    "CREATE TABLE power_log(step INTEGER, device INTEGER, kw REAL)",
    "CREATE TABLE flow_log(step INTEGER, branch INTEGER, kw REAL)",
    "CREATE TABLE round_log(step INTEGER, algorithm TEXT, round INTEGER, residual REAL, wall_ms "
    "REAL)",
    "CREATE TABLE agreement_log(step INTEGER, algorithm TEXT, rounds INTEGER, converged INTEGER,"
    " agreement_ms REAL)",
    "CREATE TABLE curtailment_log(step INTEGER, microgrid INTEGER, demand_kw REAL,"
    " critical_kw REAL, granted_kw REAL)",
    "CREATE TABLE price_log(round INTEGER, time_s REAL, bus INTEGER, phase INTEGER, eur_per_mwh "
    "REAL)",
    "CREATE TABLE frequency_log(time_s REAL, hz REAL, loss_kw REAL, shed_kw REAL)",
    "CREATE TABLE event_log(time_s REAL, agent TEXT, kind TEXT, detail TEXT)",

    "CREATE VIEW message_payloads AS SELECT m.rowid AS id, step,"
    " step * (SELECT step_s FROM run) AS time_s, wall_s, t.plane, s.name AS sender,"
    " r.name AS receiver, t.name AS type, round, bytes, rtt_ms,"
    " CASE outcome WHEN 0 THEN 'ok' WHEN 1 THEN 'lost' WHEN 2 THEN 'stale'"
    " WHEN 3 THEN 'duplicate' ELSE 'refused' END AS outcome, attempt, payload"
    " FROM message_log m LEFT JOIN message_types t ON t.number = m.type"
    " LEFT JOIN agents s ON s.number = m.sender LEFT JOIN agents r ON r.number = m.receiver",
    "CREATE VIEW messages AS SELECT step, time_s, wall_s, plane, sender, receiver, type, round,"
    " bytes, rtt_ms, outcome FROM message_payloads",
    "CREATE VIEW message_totals AS SELECT plane, name AS type, messages, bytes, retries, lost"
    " FROM tally_log JOIN message_types ON number = tally_log.type",
    "CREATE VIEW steps AS SELECT step, step * (SELECT step_s FROM run) AS time_s, v_min_pu,"
    " bus AS v_min_bus, phase AS v_min_phase, v_max_pu, in_violation, violation_s, source_kw,"
    " source_kva, delivered_kwh, j, cost_eur, line_loading_pct"
    " FROM step_log LEFT JOIN nodes ON number = v_min_node",
    "CREATE VIEW voltages AS SELECT step, step * (SELECT step_s FROM run) AS time_s, bus, phase,"
    " vm_pu FROM voltage_log LEFT JOIN nodes ON number = node",
    "CREATE VIEW power AS SELECT step, step * (SELECT step_s FROM run) AS time_s, id AS device,"
    " bus, kw FROM power_log LEFT JOIN devices ON number = power_log.device",
    "CREATE VIEW flows AS SELECT step, step * (SELECT step_s FROM run) AS time_s, from_bus, to_bus,"
    " kw, limit_kw FROM flow_log LEFT JOIN branches ON number = branch",
    "CREATE VIEW rounds AS SELECT step, algorithm, round, residual, wall_ms FROM round_log",
    "CREATE VIEW agreements AS SELECT step, algorithm, rounds, converged, agreement_ms"
    " FROM agreement_log",
    "CREATE VIEW curtailments AS SELECT step, name AS microgrid, demand_kw, critical_kw, granted_kw"
    " FROM curtailment_log LEFT JOIN agents ON number = curtailment_log.microgrid",
    "CREATE VIEW phase_prices AS SELECT round, time_s, name AS bus, phase, eur_per_mwh"
    " FROM price_log LEFT JOIN buses ON number = price_log.bus",
    "CREATE VIEW prices AS SELECT round, time_s, bus, eur_per_mwh FROM phase_prices",
    "CREATE VIEW frequency AS SELECT time_s, hz, loss_kw, shed_kw FROM frequency_log",
    "CREATE VIEW events AS SELECT time_s, agent, kind, detail FROM event_log ORDER BY time_s",
    NULL,
};

const gp_schema_addition gp_database_additions[] = {
    { "TABLE", "ratings",
      "(number INTEGER PRIMARY KEY, element TEXT, kind TEXT, branch INTEGER, bus TEXT,"
      " phase INTEGER, rating REAL, unit TEXT)" },
    { "TABLE", "loading_log", "(step INTEGER, rating INTEGER, loading_pct REAL)" },
    { "TABLE", "regulation_log",
      "(step INTEGER PRIMARY KEY, tap_moves INTEGER, curtailed_kwh REAL)" },
    { "TABLE", "estimate_log",
      "(step INTEGER PRIMARY KEY, forecast_kw REAL, estimated_kw REAL, v_min_pu REAL,"
      " reserve_pu REAL)" },
    { "VIEW", "estimates",
      " AS SELECT step, step * (SELECT step_s FROM run) AS time_s, forecast_kw, estimated_kw,"
      " v_min_pu, reserve_pu FROM estimate_log" },
    { "VIEW", "loadings",
      " AS SELECT step, step * (SELECT step_s FROM run) AS time_s, element, kind, bus, phase,"
      " r.rating, unit, loading_pct FROM loading_log l LEFT JOIN ratings r ON number = l.rating" },
    { "VIEW", "regulation",
      " AS SELECT step, step * (SELECT step_s FROM run) AS time_s, tap_moves, curtailed_kwh"
      " FROM regulation_log" },
    { "TABLE", "branch_loading_log",
      "(step INTEGER PRIMARY KEY, pct BLOB)" }, /* StepRow.branch_pct */
    { "TABLE", "deployment", "(id TEXT, plant_boot INTEGER)" },
    { "TABLE", "host_links", "(from_host TEXT, to_host TEXT, address TEXT, rtt_ms REAL)" },
    { "VIEW", "host_round_trips",
      " AS SELECT r.host AS hub_host, s.host AS spoke_host, count(*) AS samples,"
      " min(rtt_ms) AS min_ms, avg(rtt_ms) AS mean_ms, max(rtt_ms) AS max_ms FROM message_log"
      " JOIN agents s ON s.number = sender JOIN agents r ON r.number = receiver"
      " WHERE rtt_ms IS NOT NULL AND r.host IS NOT NULL GROUP BY 1, 2" },

    { "TABLE", "ocpp_message_log",
      "(time_s REAL, wall_s REAL, identity TEXT, outbound INTEGER, kind TEXT, action TEXT,"
      " bytes INTEGER, rtt_ms REAL, outcome TEXT, frame TEXT)" },
    { "TABLE", "ocpp_limit_log",
      "(time_s REAL, socket TEXT, profile TEXT, asked_kw REAL, sent REAL, sent_fallback REAL,"
      " unit TEXT, expires_s REAL, answer TEXT, answered_s REAL)" },
    { "TABLE", "ocpp_meter_log",
      "(time_s REAL, socket TEXT, charger_unix_s REAL, kw REAL, kwh REAL, is_backlog INTEGER)" },
    { "TABLE", "ocpp_power_log",
      "(time_s REAL, socket TEXT, asked_kw REAL, drawn_kw REAL, is_estimated INTEGER)" },
    { "TABLE", "ocpp_car_log", "(device INTEGER PRIMARY KEY, in_steps_kwh REAL)" },
    { "VIEW", "ocpp_messages",
      " AS SELECT time_s, wall_s, identity, iif(outbound, 'gateway', 'charger') AS sender, kind,"
      " action, bytes, rtt_ms, outcome, frame FROM ocpp_message_log" },
    { "VIEW", "ocpp_limits", " AS SELECT * FROM ocpp_limit_log" },
    { "VIEW", "ocpp_meters",
      " AS SELECT time_s, socket, charger_unix_s, kw, kwh,"
      " iif(is_backlog, 'backlog', 'live') AS source FROM ocpp_meter_log UNION ALL"
      " SELECT time_s, socket, NULL, drawn_kw, NULL, 'estimated' FROM ocpp_power_log"
      " WHERE is_estimated" },
    { "VIEW", "ocpp_power",
      " AS SELECT time_s, lead(time_s, 1, max(time_s, (SELECT count(*) * (SELECT step_s FROM run)"
      " FROM step_log))) OVER (PARTITION BY socket ORDER BY time_s, rowid) AS until_s, socket,"
      " asked_kw, drawn_kw, is_estimated FROM ocpp_power_log" },
    { 0 },
};
