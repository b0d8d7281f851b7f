"""How good and how quick SPH's schedules are: make bench-sph"""

import csv
import itertools
import random
import statistics
import tempfile
from pathlib import Path

from measure import timed_run, write_city, write_table

from planning import (  # isort: skip (measure puts it on the path)
    BEST_RESIDENTIAL_J,
    drawn_ieee34,
    residential_in_slots,
)


def measure(folder, scenario, *settings):
    return timed_run(folder, scenario, "log=totals", *settings).summary


def residential(folder):
    settings = residential_in_slots(folder)
    print("ieee37-residential, 416 cars by 288 slots; the time is the whole run's")
    for name, *more in [
        ("no plan", "control.plan=none"),
        ("offline", "control.sph.online=false"),
        ("offline, min_kw 1.44", "control.sph.online=false", "chargers.min_kw=1.44"),
        ("online",),
        ("offline, paper", "control.sph.online=false", "control.sph.variant=paper"),
    ]:
        run = measure(folder, "ieee37-residential", *settings, *more)
        ratio = run["j"] / BEST_RESIDENTIAL_J
        took = f"{run['cpu_s']:5.1f} s of processor, {run['wall_s']:5.1f} s in all"
        print(f"  {name:22} J {run['j']:7.2f}  {ratio:6.3f} of the best  {took}")


def anticipation(folder, draws=12):
    ratios = {"0s": [], "1h": []}
    for seed in range(draws):
        settings = drawn_ieee34(folder, seed)
        offline = measure(folder, "ieee34-scaled", *settings)["j"]
        for time, found in ratios.items():
            online = ["control.sph.online=true", f"control.sph.anticipation={time}"]
            found.append(measure(folder, "ieee34-scaled", *settings, *online)["j"] / offline)
    print(f"ieee34-scaled, {draws} other draws: online J over offline J")
    for time, found in ratios.items():
        print(
            f"  anticipation {time}  median {statistics.median(found):.2f}  worst {max(found):.2f}"
        )
    wins = sum(a < b for a, b in zip(ratios["1h"], ratios["0s"], strict=True))
    print(f"  anticipation is better on {wins}")


def add_service_lines(folder):
    """Moves each house of the city off a stiffer street, so that any of them may be the worst."""
    draw, lines = random.Random(1), []
    header, *rows = csv.reader((folder / "lines.csv").read_text().splitlines())
    for start, end, *ohms in rows:
        if end.startswith("h"):
            joint = f"j{end}"
            lines.append((f"j{start}" if start.startswith("h") else start, joint, 1, 0.3))
            lines.append((joint, end, draw.uniform(60, 120), 10))
        else:
            lines.append((start, end, *ohms))
    write_table(folder / "lines.csv", ",".join(header), lines)


def city(folder):
    print("A city with a car at each house")
    for houses, has_service_lines in itertools.product((1000, 10000), (False, True)):
        scenario = write_city(folder, houses)
        if has_service_lines:
            add_service_lines(folder)
        for online in ("false", "true"):
            control = f"control={{plan: sph, sph: {{online: {online}}}}}"
            run = timed_run(folder, scenario, control, "log=totals").summary
            print(
                f"  {houses:5} houses, service lines {has_service_lines!s:5}, online {online:5}"
                f"  J {run['j']:.4g}  {run['cpu_s']:5.2f} s  {run['memory_mb']:4.0f} MB"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        city(Path(directory))
        residential(Path(directory))
        anticipation(Path(directory))
