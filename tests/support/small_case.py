"""A feeder with two microgrids of two cars, for tests that need few processes."""

LINES = "from,to,r_ohm,x_ohm\ns,a,0.15,0.05\na,b,0.15,0.05\n"
LOADS = "bus,p_kw,q_kvar\na,10,2\nb,5,1\n"
SCENARIO = """version: 1
name: small
feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: s}}
time: {duration: 1h, step: 5min}
sessions: sessions.csv
control: {regulate: admm}
"""
# A run that goes on until it is stopped, at about three steps a second.
ENDLESS = ["time={duration: 20h, step: 30s, pace: 100}"]


def write_small_case(folder):
    sessions = [f"ev-{bus}{n},{bus},00:00,23:00,{130 + n},11\n" for bus in "ab" for n in (1, 2)]
    (folder / "lines.csv").write_text(LINES)
    (folder / "loads.csv").write_text(LOADS)
    (folder / "sessions.csv").write_text(
        "id,bus,arrival,departure,energy_kwh,max_kw\n" + "".join(sessions)
    )
    (folder / "scenario.yaml").write_text(SCENARIO)
    return folder / "scenario.yaml"
