"""Markets of fleets and generators on a radial feeder, in the paper's linear model.

This reads the scenario's own files and shares no code with the program. Slots are hours.
"""

import csv
import math
import random
import re
from dataclasses import dataclass

HOURS = range(24)


@dataclass
class Resource:
    id: str
    bus: str
    most_kw: list
    least_kwh: list | None = None  # charged by the end of each hour; None for a generator
    most_kwh: list | None = None


@dataclass
class Row:
    """usage . kW <= room in each hour, where kW is each resource's charging or curtailment."""

    usage: list
    room: list
    tolerance: float


@dataclass
class Market:
    prices: list
    beta: float
    resources: list
    rows: list

    def cost_eur(self, schedule_kw):
        return sum(
            kw / 1e3 * (price + self.beta * kw / 2e3)
            for row in schedule_kw
            for kw, price in zip(row, self.prices, strict=True)
        )

    def schedule_of(self, power):
        """From the rows of the `power` view to charging and curtailment, by resource and hour."""
        kw = {(device, step): value for step, device, value in power}
        return [
            [kw[r.id, t] + (0 if r.least_kwh else r.most_kw[t]) for t in HOURS]
            for r in self.resources
        ]


def read_table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def write_table(path, header, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def read_fleet(row, profiles):
    vehicles = float(row["vehicles"])
    battery_kwh, start = vehicles * float(row["battery_kwh"]), float(row["soc_start"])
    driven = [vehicles * sum(profiles[row["driving_profile"]][: t + 1]) for t in HOURS]
    least = [kwh + (float(row["soc_min"]) - start) * battery_kwh for kwh in driven]
    most = [kwh + (float(row["soc_max"]) - start) * battery_kwh for kwh in driven]
    most_kw = [vehicles * float(row["max_kw"]) * x for x in profiles[row["plugged_profile"]]]
    return Resource(row["id"], row["bus"], most_kw, [*least[:-1], driven[-1]], most)


def limit_rows(lines, resources, demand, setting):
    """`demand` lists (bus, kW by hour, kvar by hour) before any charging or curtailment."""
    feeding = {line["to"]: line for line in lines}
    per_ohm = 1 / (1e3 * setting("nominal_kv") ** 2 * setting("voltage_pu"))

    def path(bus):
        return {bus} | path(feeding[bus]["from"]) if bus in feeding else set()

    paths = {bus: path(bus) for bus in [*feeding, *(line["from"] for line in lines)]}
    kw, kvar = (
        {
            to: [sum(d[part][t] for d in demand if to in paths[d[0]]) for t in HOURS]
            for to in feeding
        }
        for part in (1, 2)
    )
    rows = []
    for bus, line in feeding.items():
        r, x = ({b: float(feeding[b][o]) * per_ohm for b in paths[bus]} for o in ("r_ohm", "x_ohm"))
        vm_pu = [
            setting("voltage_pu") - sum(r[b] * kw[b][t] + x[b] * kvar[b][t] for b in r)
            for t in HOURS
        ]
        drop = [sum(r[b] for b in paths[bus] & paths[each.bus]) for each in resources]
        rows.append(Row(drop, [v - setting("v_min_pu") for v in vm_pu], 1e-4))
        rows.append(Row([-d for d in drop], [setting("v_max_pu") - v for v in vm_pu], 1e-4))
        for sign in (1, -1) if line["limit_kw"] else ():
            limit = float(line["limit_kw"])
            usage = [sign * (bus in paths[each.bus]) for each in resources]
            rows.append(Row(usage, [limit - sign * p for p in kw[bus]], 1e-3 * limit))
    return rows


def read_market(folder):
    scenario = (folder / "scenario.yaml").read_text()

    def setting(key):
        return float(re.search(rf"\b{key}: ([-+.e\d]+)", scenario)[1])

    table = read_table(folder / "profiles.csv")
    profiles = {name: [float(row[name]) for row in table] for name in table[0] if name != "time"}

    def scaled(row, column):
        return [float(row[column]) * share for share in profiles[row["profile"]]]

    resources = [read_fleet(row, profiles) for row in read_table(folder / "fleets.csv")]
    demand = [
        (row["bus"], scaled(row, "p_kw"), scaled(row, "q_kvar"))
        for row in read_table(folder / "loads.csv")
    ]
    for row in read_table(folder / "generators.csv"):
        resources.append(Resource(row["id"], row["bus"], scaled(row, "p_kw")))
        demand.append((row["bus"], [-kw for kw in scaled(row, "p_kw")], [0] * 24))
    return Market(
        [float(row["eur_per_mwh"]) for row in read_table(folder / "prices.csv")],
        setting("beta_eur_per_mwh2"),
        resources,
        limit_rows(read_table(folder / "lines.csv"), resources, demand, setting),
    )


def write_random_profiles(folder, draw):
    profiles = {
        "load": [0.7 - 0.3 * math.cos((t - 4) * math.pi / 13) for t in HOURS],
        "sun": [max(0, math.sin((t - 6) * math.pi / 12)) for t in HOURS],
        "wind": [draw.random() for _ in HOURS],
    }
    for kind in range(3):
        leaves, returns, kwh = draw.randint(5, 9), draw.randint(13, 19), draw.uniform(3, 10)
        stays = draw.choice([0, 0.3])
        away = [leaves <= t < returns for t in HOURS]
        profiles[f"plugged{kind}"] = [stays if gone else 1 for gone in away]
        profiles[f"driving{kind}"] = [gone * kwh / (returns - leaves) for gone in away]
    rows = [[f"{t:02}:00", *(round(p[t], 3) for p in profiles.values())] for t in HOURS]
    write_table(folder / "profiles.csv", ",".join(["time", *profiles]), rows)
    mean = draw.choice([-10, 5, 30, 100])
    prices = [[f"{t:02}:00", round(draw.gauss(mean, 15), 2)] for t in HOURS]
    write_table(folder / "prices.csv", "time,eur_per_mwh", prices)


def write_random_market(folder, seed):
    """A tree with 1 to 10 aggregators, beta from 0.01 to 100, and often negative prices."""
    draw = random.Random(seed)
    buses, aggregators = range(1, draw.randint(5, 40)), draw.randint(1, 10)
    size = 10 ** draw.uniform(-1.3, 0.5)
    ohm = draw.uniform(5, 45) / len(buses) / size
    lines = [
        [draw.choice([bus - 1, draw.randrange(bus)]), bus]
        + [ohm * draw.uniform(0.2, 1), ohm * draw.uniform(0.2, 1)]
        + [draw.choice(["", "", size * draw.uniform(400, 1500)])]
        for bus in buses
    ]
    write_table(folder / "lines.csv", "from,to,r_ohm,x_ohm,limit_kw", lines)
    kws = [size * draw.uniform(0, 1500) / len(buses) for _ in buses]
    loads = [[bus, kw, kw / 5, "load"] for bus, kw in zip(buses, kws, strict=True)]
    write_table(folder / "loads.csv", "bus,p_kw,q_kvar,profile", loads)
    fleets = [
        [f"ev{i}", draw.choice(buses), f"agg{i % aggregators}"]
        + [math.ceil(size * draw.uniform(10, 100)), 30, draw.choice([3.7, 11]), 0.2, 0.9]
        + [draw.uniform(0.3, 0.7), f"plugged{i % 3}", f"driving{i % 3}"]
        for i in range(aggregators + draw.randint(0, 6))
    ]
    header = "id,bus,aggregator,vehicles,battery_kwh,max_kw,soc_min,soc_max,soc_start"
    write_table(folder / "fleets.csv", header + ",plugged_profile,driving_profile", fleets)
    generators = [
        [f"dg{i}", draw.choice(buses), f"agg{draw.randrange(aggregators)}"]
        + [size * draw.uniform(50, 900), draw.choice(["sun", "wind"])]
        for i in range(draw.randint(1, 8))
    ]
    write_table(folder / "generators.csv", "id,bus,aggregator,p_kw,profile", generators)
    write_random_profiles(folder, draw)
    (folder / "scenario.yaml").write_text(f"""\
version: 1
feeder:
  lines: lines.csv
  loads: loads.csv
  nominal_kv: 11
  source: {{bus: "0", voltage_pu: 1.0}}
limits: {{v_min_pu: {draw.uniform(0.92, 0.96):.4f}, v_max_pu: {draw.uniform(1.01, 1.05):.4f}}}
time: {{start: "00:00", duration: 24h, step: 1h}}
profiles: profiles.csv
prices: prices.csv
fleets: fleets.csv
generators: generators.csv
control:
  plan: idlmp
  idlmp: {{beta_eur_per_mwh2: {10 ** draw.uniform(-2, 2):.4f}}}
""")
    return folder / "scenario.yaml"
