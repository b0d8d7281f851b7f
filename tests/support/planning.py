"""Sessions and feeders for the tests and the benchmark of the schedule builder."""

import csv
import math
import random
from dataclasses import dataclass

from harness import EXAMPLES

BEST_RESIDENTIAL_J = 16.86
STEP_MIN = 5


def clock(minutes):
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}"


def example_sessions(example):
    with (EXAMPLES / example / "sessions.csv").open() as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        writer.writerows(rows)
    return path


def residential_in_slots(folder):
    """Settings for ieee37-residential at five minutes, with stays rounded inwards."""
    sessions = example_sessions("ieee37-residential")
    for session in sessions:
        for column, to_whole in (("arrival", math.ceil), ("departure", math.floor)):
            hours, minutes = map(int, session[column].split(":"))
            session[column] = clock(STEP_MIN * to_whole((60 * hours + minutes) / STEP_MIN))
    return [
        f"sessions={write_rows(folder / 'slots.csv', sessions)}",
        "time.step=5min",
        "feeder.source.voltage_pu=1.0",
        "chargers.min_kw=0",
        "control.regulate=none",
        "control.plan=sph",
    ]


def drawn_ieee34(folder, seed):
    """Settings for ieee34-scaled with another draw from its distributions."""
    draw = random.Random(seed)
    sessions = example_sessions("ieee34-scaled")
    for session in sessions:
        arrival = min(int(draw.expovariate(1 / 100)), 600) // STEP_MIN * STEP_MIN
        stay = draw.randrange(30, 301, STEP_MIN)
        session["arrival"], session["departure"] = clock(arrival), clock(arrival + stay)
        session["energy_kwh"] = round(min(draw.uniform(3, 10), 3.99 * stay / 60), 2)
    return [f"sessions={write_rows(folder / 'drawn.csv', sessions)}", "time.duration=15h"]


@dataclass
class Car:
    id: str
    bus: str
    first_step: int
    end_step: int
    energy_kwh: float
    max_kw: float

    @property
    def hours(self):
        return (self.end_step - self.first_step) * STEP_MIN / 60

    @property
    def fitting_kwh(self):
        return min(self.energy_kwh, self.max_kw * self.hours)


def write_cars(path, cars):
    rows = [
        {
            "id": car.id,
            "bus": car.bus,
            "arrival": clock(car.first_step * STEP_MIN),
            "departure": clock(car.end_step * STEP_MIN),
            "energy_kwh": car.energy_kwh,
            "max_kw": car.max_kw,
        }
        for car in cars
    ]
    return write_rows(path, rows)


def random_case(folder, seed):
    """A small tree, with base load on odd seeds. Returns a scenario with no plan, and cars."""
    draw = random.Random(seed)
    buses = range(1, draw.randint(2, 14))
    lines = [
        {
            "from": draw.randrange(max(0, bus - 3), bus),
            "to": bus,
            "r_ohm": draw.uniform(0.01, 0.08),
            "x_ohm": draw.uniform(0, 0.04),
        }
        for bus in buses
    ]
    loads = [
        {"bus": bus, "p_kw": seed % 2 * draw.uniform(0, 4), "q_kvar": 0, "profile": "house"}
        for bus in buses
    ]
    profile = [{"time": clock(30 * i), "house": draw.uniform(0.1, 1)} for i in range(8)]
    cars = []
    for number in range(draw.randint(2, 12)):
        first = draw.randrange(36)
        car = Car(f"ev{number}", draw.choice(buses), first, draw.randint(first + 1, 48), 0, 0)
        car.max_kw = draw.choice([1.5, 3.7, 7.4, 11])
        car.energy_kwh = round(draw.uniform(0.02, 1.15) * car.max_kw * car.hours, 4)
        cars.append(car)
    for name, rows in (("lines", lines), ("loads", loads), ("profiles", profile)):
        write_rows(folder / f"{name}.csv", rows)
    write_cars(folder / "sessions.csv", cars)
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        "version: 1\n"
        "feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: '0'}}\n"
        "time: {duration: 4h, step: 5min}\n"
        "profiles: profiles.csv\n"
        "sessions: sessions.csv\n"
    )
    return scenario, cars


def write_street(folder, seed, houses, spare_buses=0, is_plain=True):
    """Houses on service lines of their own, so that each is at times the worst. Neither the spare
    buses nor the shunt that keeps the tree from being plain changes any voltage."""
    draw = random.Random(seed)
    junctions = range(2, 3 + houses // 4)
    homes = range(junctions.stop, junctions.stop + houses)
    lines = [(draw.randrange(1, bus), bus, 0.025) for bus in junctions]
    lines += [(draw.choice(junctions), bus, draw.uniform(1, 2.5)) for bus in homes]
    lines += [(2, homes.stop + spare, 1) for spare in range(spare_buses)]
    cars = [
        Car(f"ev{bus}", bus, draw.randrange(20), draw.randint(36, 48), draw.uniform(2, 6), 11)
        for bus in homes
    ]
    shunt = {2: 0 if is_plain else 1e-9}
    buses = "".join(f"{b} 1 0 0 0 {shunt.get(b, 0)} 1 1 0 0.4 1 1.1 0.9;\n" for _, b, _ in lines)
    branches = "".join(f"{a} {b} {r_pu} 0.01 0 0 0 0 0 0 1 -360 360;\n" for a, b, r_pu in lines)
    (folder / "street.m").write_text(
        "function mpc = street\nmpc.version = '2';\nmpc.baseMVA = 1;\n"
        f"mpc.bus = [\n1 3 0 0 0 0 1 1 0 0.4 1 1.1 0.9;\n{buses}];\n"
        f"mpc.gen = [\n1 0 0 10 -10 1 1 1 10 0;\n];\nmpc.branch = [\n{branches}];\n"
    )
    (folder / "scenario.yaml").write_text(
        "version: 1\nfeeder: {matpower: street.m}\n"
        f"time: {{duration: 4h}}\nsessions: {write_cars(folder / 'cars.csv', cars)}\n"
        "control: {plan: sph}\nchargers: {min_kw: 0}\nlog: totals\n"
    )
    return folder / "scenario.yaml"


def utility_night(folder, model, share):
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        f"version: 1\nfeeder: {{opendss: {model}}}\nlog: totals\n"
        'time: {start: "16:00", duration: 16h, step: 15min}\n'
        f"sessions: {{synthetic: {{share: {share}}}}}\n"
    )
    return scenario
