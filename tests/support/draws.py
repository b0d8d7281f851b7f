"""Fresh draws of the local controllers' examples: the same feeder and habits, but another day."""

import csv
import random

from harness import EXAMPLES
from planning import clock, write_rows

DAY_MIN, START_MIN = 24 * 60, 12 * 60


def example_table(example, name):
    with (EXAMPLES / example / f"{name}.csv").open() as file:
        return list(csv.DictReader(file))


def minutes_into_run(text):
    hours, minutes = map(int, text.split(":"))
    return (60 * hours + minutes - START_MIN) % DAY_MIN


def place_of(row):
    return {column: row[column] for column in ("id", "bus", "phase", "microgrid") if column in row}


def redrawn(example, folder, seed):
    """Settings in which each home has a random home's load, and each device a random device's
    stay and need, moved by up to half an hour and scaled by up to a tenth."""
    draw = random.Random(seed)
    key = "appliances" if (EXAMPLES / example / "appliances.csv").exists() else "sessions"
    devices, loads = example_table(example, key), example_table(example, "loads")
    new_devices = []
    for device in devices:
        lender = draw.choice([one for one in devices if one.get("kind") == device.get("kind")])
        arrival, departure = (minutes_into_run(lender[end]) for end in ("arrival", "departure"))
        shift = min(max(draw.randint(-30, 30), -arrival), DAY_MIN - 1 - departure)
        most_kwh = float(lender["max_kw"]) * (departure - arrival) / 60
        energy_kwh = min(float(lender["energy_kwh"]) * draw.uniform(0.9, 1.1), most_kwh)
        new_devices.append(
            lender
            | place_of(device)
            | {"energy_kwh": round(energy_kwh, 3)}
            | {"arrival": clock(START_MIN + arrival + shift)}
            | {"departure": clock(START_MIN + departure + shift)}
        )
    lenders = draw.sample(loads, len(loads))
    new_loads = [lender | place_of(load) for load, lender in zip(loads, lenders, strict=True)]
    return [
        f"{key}={write_rows(folder / f'{example}-{seed}-{key}.csv', new_devices)}",
        f"feeder.loads={write_rows(folder / f'{example}-{seed}-loads.csv', new_loads)}",
        f"seed={seed}",
    ]
