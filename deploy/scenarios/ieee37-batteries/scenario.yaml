# ieee37-residential with batteries that taper. Each holds 60 kWh and is to reach 99 %; that and
# cv_soc are fitted to Ucer and Kisacikoglu's figures without control. For the paper's own
# resolution, set time.step=1s and log=totals.
version: 1
name: ieee37-batteries
feeder:
  lines: ../ieee37-residential/lines.csv
  loads: ../ieee37-residential/loads.csv
  nominal_kv: 4.8
  source: {bus: source, voltage_pu: 1.02, capacity_kva: 2500}
limits: {v_min_pu: 0.9, v_max_pu: 1.05}
time: {start: "12:00", duration: 24h, step: 1min}
profiles: ../ieee37-residential/profiles.csv
sessions: sessions.csv
chargers: {cv_soc: 0.95}
control:
  regulate: aimd
seed: 1
