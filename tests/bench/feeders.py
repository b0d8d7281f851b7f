"""Schemes on utility feeders, in times the time of no control: make bench-feeders.

Arguments choose among the schemes."""

import shutil
import sys
import tempfile
from pathlib import Path

from measure import REPEATS, spread, timed_run

from harness import DATA, FAULTS  # isort: skip (measure puts it on the path)

SCHEMES = {
    "admm": "control.regulate=admm",
    "llf": "control.plan=llf",
    "idlmp": "control.plan=idlmp",
    "sph": "control.plan=sph",
}
WIDE_BAND = "limits={v_min_pu: 0.9, v_max_pu: 1.06}"
# Name, model, cars for each home, and further settings.
CASES = [
    ("ckt24", "ckt24/master_ckt24.dss", 1.5, []),
    ("ckt5", "ckt5/Master_ckt5.dss", 1.5, []),
    ("J1", "J1/Master_noPV.dss", 1, []),
    ("8500-node, 0.9 to 1.06 pu", "8500-Node/Master.dss", 0.5, [WIDE_BAND]),
    ("8500-node without capacitor controls", "8500-Node/Master.dss", 0.5, []),
]


def write_case(folder, name, model, cars_per_home):
    model = DATA / "opendss" / model
    if "without capacitor controls" in name:
        model = shutil.copytree(model.parent, folder / "model") / model.name
        (model.parent / "CapControls.DSS").chmod(0o644)
        (model.parent / "CapControls.DSS").write_text("")
    shutil.copy(FAULTS / "regulators" / "prices.csv", folder)
    (folder / "scenario.yaml").write_text(
        f'version: 1\nfeeder: {{opendss: "{model}"}}\nprices: prices.csv\nlog: totals\n'
        'time: {start: "16:00", duration: 16h, step: 15min}\n'
        f"sessions: {{synthetic: {{share: {cars_per_home}}}}}\n"
    )
    return folder / "scenario.yaml"


def describe(summary):
    share = summary["energy_delivered_kwh"] / summary["energy_requested_kwh"]
    return (
        f"{summary['cpu_s']:.1f} s, {100 * share:.1f} % of the energy,"
        f" {summary['v_min_pu']:.4f} to {summary['v_max_pu']:.4f} pu,"
        f" {summary['violation_steps']} steps in violation"
    )


def measure(folder, scenario, settings, schemes):
    for scheme in schemes:
        pairs = [
            [
                timed_run(folder, scenario, *settings, *control).summary
                for control in ([], [SCHEMES[scheme]])
            ]
            for _ in range(REPEATS)
        ]
        if scheme == schemes[0]:
            print(f"  no control: {describe(pairs[-1][0])}")
        ratios = [held["cpu_s"] / free["cpu_s"] for free, held in pairs]
        print(f"  {scheme}: {spread(ratios)} times; {describe(pairs[-1][1])}", flush=True)


def main(schemes):
    for name, model, cars_per_home, settings in CASES:
        if not (DATA / "opendss" / model).exists():
            print(f"skipped {name}: set GP_DATA to the folder of the public data")
            continue
        print(name)
        with tempfile.TemporaryDirectory() as directory:
            folder = Path(directory)
            measure(folder, write_case(folder, name, model, cars_per_home), settings, schemes)


if __name__ == "__main__":
    main(sys.argv[1:] or list(SCHEMES))
