# lv114-suburb with each house on one phase, as in Xia et al.: 45, 38 and 31 houses on the three.
version: 1
name: lv114-unbalanced
feeder:
  opendss: suburb.dss
  loads: loads.csv
limits: {v_min_pu: 0.94, v_max_pu: 1.1}
time: {start: "12:00", duration: 24h, step: 1min}
profiles: ../lv114-suburb/profiles.csv
appliances: appliances.csv
control:
  regulate: voltage
seed: 1
