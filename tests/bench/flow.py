"""Power flow beside power-grid-model and OpenDSS: one thread each, all to 1e-9 pu.

flow.py DRIVER
"""

import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import opendssdirect as dss
import power_grid_model as pgm

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("GP_DATA", ROOT.parent / "shared" / "data"))
BUSES, STEPS, REPEATS, TOLERANCE_PU, AGREEMENT_PU = 1000, 1000, 7, 1e-9, 1e-6
KV, HERTZ, KVAR_PER_KW = 11, 50, 0.3
Z1_OHM_PER_KM, Z0_OHM_PER_KM, NF_PER_KM = 0.16 + 0.11j, 0.55 + 0.4j, 300


@dataclass
class Feeder:
    """A radial cable network. Line and load i belong to bus i + 1, and bus 0 is the source."""

    parents: np.ndarray
    km: np.ndarray
    kw: np.ndarray  # by load and phase
    scales: np.ndarray  # by step, load and phase


def make_feeder(phases):
    random = np.random.default_rng(1)
    count = BUSES - 1
    parents = [bus if random.random() < 0.8 else random.integers(bus + 1) for bus in range(count)]
    # Each load also jumps at random from step to step, so a warm start gets little for free.
    day = 0.7 - 0.3 * np.cos(np.linspace(0, 2 * np.pi, STEPS))
    return Feeder(
        np.array(parents),
        random.uniform(0.05, 0.3, count),
        random.uniform(5, 45, (count, phases)) / phases,
        day[:, None, None] * random.uniform(0.5, 1.5, (STEPS, count, phases)),
    )


def as_matpower(feeder):
    z_pu = feeder.km * Z1_OHM_PER_KM / KV**2
    b_pu = feeder.km * 2 * math.pi * HERTZ * NF_PER_KM * 1e-9 * KV**2
    lines = ["mpc.baseMVA = 1;", "mpc.gen = [0 0 0 0 0 1 1 1];"]
    lines += [f"mpc.bus = [0 3 0 0 0 0 1 1 0 {KV}"]
    for i, mw in enumerate(feeder.kw[:, 0] / 1000):
        lines += [f"{i + 1} 1 {mw} {mw * KVAR_PER_KW} 0 0 1 1 0 {KV}"]
    lines += ["];", "mpc.branch = ["]
    for i, parent in enumerate(feeder.parents):
        lines += [f"{parent} {i + 1} {z_pu[i].real} {z_pu[i].imag} {b_pu[i]} 0 0 0 0 0 1"]
    return "\n".join([*lines, "];"])


def as_opendss(feeder):
    z1, z0 = Z1_OHM_PER_KM, Z0_OHM_PER_KM
    lines = [
        f"Set DefaultBaseFrequency={HERTZ}",
        f"New Circuit.bench bus1=0 basekv={KV} r1=0 x1=0 r0=0 x0=0",
        f"New LineCode.cable r1={z1.real} x1={z1.imag} r0={z0.real} x0={z0.imag}",
        f"~ c1={NF_PER_KM} c0={NF_PER_KM}",
    ]
    for i, parent in enumerate(feeder.parents):
        lines += [f"New Line.{i} {parent} {i + 1} cable {feeder.km[i]}"]
        for phase, kw in enumerate(feeder.kw[i], 1):
            lines += [
                f"New Load.{i}_{phase} phases=1 bus1={i + 1}.{phase} kv={KV / math.sqrt(3)} "
                f"kw={kw} kvar={kw * KVAR_PER_KW} vminpu=0.5 vmaxpu=1.5"
            ]
    return "\n".join([*lines, f"Set VoltageBases=[{KV}]"])


def table(component, count, **columns):
    rows = pgm.initialize_array("input", component, count)
    for name, values in columns.items():
        rows[name] = values
    return rows


def power_grid_model(feeder, method):
    """Gives a function that runs the batch, and returns its seconds and its voltages."""
    count, is_balanced = BUSES - 1, feeder.kw.shape[1] == 1
    load, buses = "sym_load" if is_balanced else "asym_load", np.arange(1, BUSES)
    z1, z0 = feeder.km * Z1_OHM_PER_KM, feeder.km * Z0_OHM_PER_KM
    farad, watts = feeder.km * NF_PER_KM * 1e-9, 1000 * np.squeeze(feeder.kw * feeder.scales)
    ends = {"from_node": feeder.parents, "to_node": buses, "from_status": 1, "to_status": 1}
    ohms = {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag}
    charging = {"c1": farad, "c0": farad, "tan1": 0, "tan0": 0}
    powers = {"type": pgm.LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    parts = {
        "node": table("node", BUSES, id=np.arange(BUSES), u_rated=1000 * KV),
        "line": table("line", count, id=BUSES + buses, **ends, **ohms, **charging),
        load: table(load, count, id=2 * BUSES + buses, node=buses, status=1, **powers),
        "source": table("source", 1, id=3 * BUSES, node=0, status=1, u_ref=1, sk=1e18),
    }
    model = pgm.PowerGridModel(parts, system_frequency=HERTZ)
    batch = {load: {"p_specified": watts, "q_specified": watts * KVAR_PER_KW}}

    def run():
        start = time.perf_counter()
        result = model.calculate_power_flow(
            symmetric=is_balanced,
            error_tolerance=TOLERANCE_PU,
            max_iterations=100,
            calculation_method=method,
            update_data=batch,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )
        return time.perf_counter() - start, result["node"]["u_pu"].reshape(STEPS, -1)

    return run


def gridparley(driver, folder, model, steps, names, *scales):
    def run():
        command = [driver, model, str(steps), folder / "voltages", *scales]
        seconds, *nodes = subprocess.check_output(command, text=True).split()
        column = {name: i for i, name in enumerate(nodes)}
        voltages = np.fromfile(folder / "voltages").reshape(steps, -1)
        return float(seconds), voltages[:, [column[name] for name in names]]

    return run


def compare(title, ours, theirs):
    """The two take turns, so that each ratio comes from one state of the machine."""
    pairs = []
    for _ in range(REPEATS):
        (our_s, our_pu), (their_s, their_pu) = ours(), theirs()
        apart_pu = np.abs(our_pu - their_pu).max()
        assert apart_pu < AGREEMENT_PU, f"{title}: the answers are {apart_pu} pu apart"
        pairs.append((our_s, their_s))
    ratios = [their_s / our_s for our_s, their_s in pairs]
    our_ms, their_ms = (1000 * statistics.median(side) for side in zip(*pairs, strict=True))
    print(
        f"{title}: {statistics.median(ratios):.1f} times as fast "
        f"({min(ratios):.1f} to {max(ratios):.1f}); {our_ms:.0f} ms against {their_ms:.0f} ms; "
        f"within {apart_pu:.0e} pu, lowest {our_pu.min():.3f} pu",
        flush=True,
    )


def beside_power_grid_model(driver, folder, phases):
    feeder = make_feeder(phases)
    model = folder / ("feeder.m" if phases == 1 else "feeder.dss")
    model.write_text(as_matpower(feeder) if phases == 1 else as_opendss(feeder))
    feeder.scales.tofile(folder / "scales")
    names = [f"{bus}.{phase + 1}" for bus in range(BUSES) for phase in range(phases)]
    ours = gridparley(driver, folder, model, STEPS, names, folder / "scales")

    # Its other methods are linear approximations, which do not reach the tolerance.
    methods = {
        name: power_grid_model(feeder, name) for name in ("iterative_current", "newton_raphson")
    }
    fastest = min(methods, key=lambda name: methods[name]()[0])
    kind = "balanced" if phases == 1 else "unbalanced"
    compare(f"{kind}, against power-grid-model's {fastest}", ours, methods[fastest])


def beside_opendss(driver, folder, title, model, steps):
    def start_day(steps_per_solve):
        dss.Text.Command(f'redirect "{model}"')
        dss.Text.Command("batchedit energymeter..* enabled=no")
        dss.Text.Command(f"set tolerance={TOLERANCE_PU} maxiterations=200 maxcontroliter=100")
        dss.Text.Command(f"set mode=yearly stepsize={86400 // steps}s number={steps_per_solve}")
        dss.Text.Command("set hour=0 sec=0 controlmode=static")

    start_day(1)
    voltages = []
    for _ in range(steps):
        dss.Solution.Solve()
        voltages.append(dss.Circuit.AllBusMagPu())
    voltages = np.array(voltages)

    def theirs():
        """Timed as one call that returns no voltages, so that Python costs it nothing."""
        start_day(steps)
        start = time.perf_counter()
        dss.Solution.Solve()
        return time.perf_counter() - start, voltages

    ours = gridparley(driver, folder, model, steps, dss.Circuit.AllNodeNames())
    compare(f"{title}, against OpenDSS", ours, theirs)


def with_a_daily_shape(model, folder, steps):
    """The 8500-node model has none. This one has its regulators and capacitors move all day."""
    hours = np.arange(steps) * 24 / steps
    shape = 0.65 - 0.25 * np.cos((hours - 4) * np.pi / 12) + 0.1 * np.cos((hours - 19) * np.pi / 6)
    copy = shutil.copytree(model.parent, folder / "model") / model.name
    with open(copy, "a") as script:
        script.write(
            f"\nNew Loadshape.day npts={steps} sinterval={86400 // steps}"
            f" mult=({' '.join(f'{it:.5f}' for it in shape)})\nBatchEdit Load..* yearly=day\n"
        )
    return copy


def public_model(name):
    model = DATA / "opendss" / name / "Master.dss"
    if model.exists():
        return model
    print(f"skipped: there is no {model}; set GP_DATA to the public data's folder")
    return None


def main(driver):
    with tempfile.TemporaryDirectory() as folder:
        beside_power_grid_model(driver, Path(folder), phases=1)
        beside_power_grid_model(driver, Path(folder), phases=3)
        if model := public_model("LVTestCase"):
            beside_opendss(driver, Path(folder), "the European LV feeder's day", model, 1440)
        if model := public_model("8500-Node"):
            model = with_a_daily_shape(model, Path(folder), 288)
            beside_opendss(driver, Path(folder), "the 8500-node feeder's day", model, 288)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
