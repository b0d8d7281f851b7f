# Three real chargers and two simulated cars behind a cable that carries 24 kW. The houses' load
# peaks in the second minute. To try it with no hardware:
#     gridparley run ocpp-street --mock-chargers
version: 1
name: ocpp-street
feeder:
  lines: lines.csv
  loads: loads.csv
  nominal_kv: 0.4
  source: {bus: station}
profiles: profiles.csv
time: {start: "18:00", duration: 3min, step: 30s, pace: 1}
sessions: sessions.csv
control:
  regulate: admm
ocpp:
  listen: 127.0.0.1:9000
  security: 1  # no TLS, which only loopback can do without
  passwords: passwords.txt
  meter_interval: 2s
  chargers:
    garage: {max_a: 32}  # its car's need is in sessions.csv
    carport: {max_a: 32, bus: middle, energy_kwh: 12, stay: 3h}
    kerb: {max_a: 16, phases: 3, bus: end}
