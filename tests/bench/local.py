"""The local regulators under stress: make bench-local. Arguments choose the tables."""

import os
import sys
import tempfile
from pathlib import Path

from measure import timed_run

RESIDENTIAL, SUBURB = "ieee37-residential", "lv114-suburb"
LEARNERS = {
    "aimd": ["control.regulate=aimd"],
    "droop": ["control.regulate=droop"],
    "droop, no angle": ["control.regulate=droop", "control.droop.angle=false"],
}
VOLTAGE = {
    "voltage": [],
    "voltage, early 1": ["control.voltage.early=1"],
    "voltage, no angle": ["control.voltage.angle=false"],
}
# The sources are at 1.02 pu (residential) and 1.0; the history's is moved, not the day's.
STRESSES = {
    "as shipped": "seed=1",
    "source 0.01 above": "control.training.source_pu=1.01",
    "source 0.01 below": "control.training.source_pu=1.03",
    "2000 kVA": "feeder.source.capacity_kva=2000",
    "1700 kVA": "feeder.source.capacity_kva=1700",
}
DIGITS = {"overload_pct": 2, "average_power_kw": 2, "fairness": 3, "delivered_pct": 1, "cpu_s": 1}


def show(folder, label, example, settings):
    summary = timed_run(folder, example, *settings, "log=totals").summary
    summary["delivered_pct"] = (
        100 * summary["energy_delivered_kwh"] / summary["energy_requested_kwh"]
    )
    digits = DIGITS if example == RESIDENTIAL else {"peak_to_average": 3, "delivered_pct": 1}
    cells = [f"{key} {summary[key]:.{n}f}" for key, n in digits.items()]
    print(f"{label:44}", ", ".join(cells), flush=True)


def stress(folder):
    for name, settings in LEARNERS.items():
        for condition, setting in STRESSES.items():
            show(folder, f"{name}, {condition}", RESIDENTIAL, [*settings, setting])
    for condition, source_pu in (
        ("0.01 above", 0.99),
        ("as it was", 1),
        ("0.003 below", 1.003),
        ("0.01 below", 1.01),
    ):
        setting = f"control.training.source_pu={source_pu}"
        for name, settings in VOLTAGE.items():
            show(folder, f"{name}, source {condition}", SUBURB, [*settings, setting])


def paper(folder):
    for condition, setting in STRESSES.items():
        settings = ["control.aimd.variant=paper", setting]
        show(folder, f"aimd, paper, {condition}", RESIDENTIAL, settings)


def ideal(folder):
    for capacity_kva in (2000, 1700):
        settings = ["control.regulate=aimd-ideal", f"feeder.source.capacity_kva={capacity_kva}"]
        show(folder, f"aimd-ideal, {capacity_kva} kVA", RESIDENTIAL, [*settings, "time.step=1s"])


if __name__ == "__main__":
    tables = {table.__name__: table for table in (stress, paper, ideal)}
    with tempfile.TemporaryDirectory() as directory:
        os.environ["XDG_CACHE_HOME"] = directory
        for chosen in sys.argv[1:] or tables:
            tables[chosen](Path(directory))
