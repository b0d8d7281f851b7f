# Three EVs shed 48 kW when 100 kW of generation is lost: Example 3 of Hamid and Barria.
# As it stands this is the paper's schedule D. For B, set frequency.shedding=false; for C,
# control.sph.missed=catch-up.
version: 1
name: sph-frequency
feeder:
  lines: lines.csv
  nominal_kv: 0.415
  source: {bus: "0", voltage_pu: 1.0}
limits: {v_min_pu: 0.94, v_max_pu: 1.1}
time: {start: "00:00", duration: 200min, step: 5min}
sessions: sessions.csv
chargers: {min_kw: 0}
control:
  plan: sph
frequency: {resume_delay: 1s, resume_spread: 0s}
events:
  - {at: "00:00", generation_loss_kw: 100, for: 10min}
seed: 1
