"""How good and how quick SPH's schedules are: make bench-sph"""

import csv
import itertools
import random
import tempfile
from pathlib import Path

from measure import timed_run, write_city, write_table

from harness import DATA  # isort: skip (measure puts it on the path)
from planning import (  # isort: skip
    BEST_RESIDENTIAL_J,
    residential_in_slots,
    utility_night,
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


def utility(folder, model, share, can_hold):
    if not (DATA / "opendss" / model).exists():
        print(f"{model} is skipped; set GP_DATA to the folder that holds opendss/")
        return
    scenario = utility_night(folder, DATA / "opendss" / model, share)
    print(f"{model}, {share} cars a home")
    free = measure(folder, scenario)
    plans = [("online",), ("offline", "control.sph.online=false")]
    for name, *more in plans + can_hold * [("online, hold_limits", "control.sph.hold_limits=true")]:
        run = measure(folder, scenario, "control.plan=sph", *more)
        print(
            f"  {name:20} {run['cpu_s'] / free['cpu_s']:5.1f} times the time of no control,"
            f" J {run['j'] / free['j']:.3f} of it, {run['violation_steps']} steps in violation,"
            f" {100 * run['energy_delivered_kwh'] / run['energy_requested_kwh']:.1f} % delivered",
            flush=True,
        )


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
        utility(Path(directory), "ckt24/master_ckt24.dss", 1.5, can_hold=True)
        utility(Path(directory), "8500-Node/Master.dss", 0.5, can_hold=False)
