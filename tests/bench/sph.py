"""How good and how quick SPH's schedules are: make bench-sph"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))
from harness import run_scenario
from planning import BEST_RESIDENTIAL_J, drawn_ieee34, residential_in_slots


def children_cpu_s():
    times = os.times()
    return times.children_user + times.children_system


def measure(folder, scenario, *settings):
    database = folder / "run.db"
    before_s = children_cpu_s()
    summary = run_scenario(database, scenario, "log=totals", *settings).summary
    summary["cpu_s"] = children_cpu_s() - before_s
    for file in folder.glob("run.db*"):
        file.unlink()
    return summary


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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        residential(Path(directory))
        anticipation(Path(directory))
