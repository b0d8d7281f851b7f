"""A street of twelve houses whose cars would overload its transformer by half."""

HOUSES = 12
SCENARIO = """version: 1
name: street
feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: s, capacity_kva: 70}}
limits: {v_min_pu: 0.9}
time: {start: "18:00", duration: 6h, step: 1min}
profiles: profiles.csv
prices: prices.csv
sessions: sessions.csv
"""


def write_street(folder):
    def table(name, header, rows):
        (folder / f"{name}.csv").write_text("\n".join([header, *rows]) + "\n")

    houses = range(HOUSES)
    spans = [f"{f'h{n - 2}' if n > 1 else 'lv'},h{n},0.008,0.003" for n in houses]
    table("lines", "from,to,r_ohm,x_ohm", ["s,lv,0.04,0.12", *spans])
    table("loads", "bus,p_kw,q_kvar,profile", [f"h{n},1.5,0.4,evening" for n in houses])
    table("profiles", "time,evening", ["18:00,1", "19:00,1.3", "21:00,0.8", "22:00,0.4"])
    table("prices", "time,eur_per_mwh", ["18:00,80", "20:00,60", "22:00,40"])
    table(
        "sessions",
        "id,bus,arrival,departure,energy_kwh,max_kw,microgrid",
        [f"ev{n},h{n},18:{2 * n:02},23:55,{9 + n / 2},7.2,mg{n % 2}" for n in houses],
    )
    (folder / "scenario.yaml").write_text(SCENARIO)
    return folder / "scenario.yaml"


def delivered_share(summary):
    return summary["energy_delivered_kwh"] / summary["energy_requested_kwh"]
