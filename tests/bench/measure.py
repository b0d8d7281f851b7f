"""What the benchmarks of whole runs share."""

import json
import os
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))
from harness import PROGRAM, Run, overrides

REPEATS = int(os.environ.get("REPEATS", "3"))


def spread(values, digits=1):
    median, least, most = (f"{pick(values):.{digits}f}" for pick in (statistics.median, min, max))
    return f"{median} ({least} to {most})"


def timed_run(folder, scenario, *settings, options=("--in-process",)):
    """A Run whose summary also has the command's `seconds`, `cpu_s`, and peak `memory_mb`."""
    for file in folder.glob("run.db*"):
        file.unlink()
    # A child of Python's would count Python's memory as its own peak.
    watcher = ["time", "--format=%M", f"--output={folder}/peak_kb"]
    command = [*watcher, PROGRAM, "run", scenario, "--db", folder / "run.db", "--json", *options]
    began = time.perf_counter()
    with open(folder / "summary.json", "w") as output:
        process = subprocess.Popen([*command, *overrides(settings)], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0, f"{command} failed"
    extra = {
        "seconds": time.perf_counter() - began,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "memory_mb": int((folder / "peak_kb").read_text()) / 1024,
    }
    return Run(json.loads((folder / "summary.json").read_text()) | extra, folder / "run.db", "")


def write_table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")


def write_car_park(folder, sessions, extra=""):
    """Sessions (id, arrival, departure, energy_kwh, max_kw, socket) on one stiff bus."""
    write_table(folder / "lines.csv", "from,to,r_ohm,x_ohm", [("s", "park", 1e-6, 0)])
    write_table(
        folder / "sessions.csv",
        "bus,id,arrival,departure,energy_kwh,max_kw,socket",
        [("park", *s) for s in sessions],
    )
    feeder = "feeder: {lines: lines.csv, nominal_kv: 0.4, source: {bus: s}}"
    (folder / "scenario.yaml").write_text(f"version: 1\n{feeder}\nsessions: sessions.csv\n{extra}")
    return folder / "scenario.yaml"


def write_city(folder, houses, seed=1):
    """An 11 kV substation with a feeder for every 500 houses, a transformer and a microgrid for
    every 50, and a car at each house. Both the substation and the streets' ends limit charging."""
    rng = random.Random(seed)
    lines, loads, sessions = [("grid", "main", 50 / houses, 250 / houses)], [], []
    for street in range(houses // 50):
        upstream = f"t{street - 1}" if street % 10 else "main"
        lines += [(upstream, f"t{street}", 0.15, 0.1), (f"t{street}", f"lv{street}", 6, 18)]
        length = rng.uniform(1, 3.2)
        for house in range(50):
            bus = f"h{street}-{house}"
            lines.append(
                (
                    f"h{street}-{house - 1}" if house % 25 else f"lv{street}",
                    bus,
                    length * 2,
                    length * 0.6,
                )
            )
            loads.append((bus, round(rng.uniform(0.3, 1.5), 2), 0.2, "evening"))
            times = (f"18:{rng.randrange(0, 45, 5):02}", f"{rng.randint(22, 23)}:00")
            sessions.append(
                (
                    f"ev{street}-{house}",
                    bus,
                    *times,
                    round(rng.uniform(2, 10), 1),
                    7.2,
                    f"mg{street}",
                )
            )
    write_table(folder / "lines.csv", "from,to,r_ohm,x_ohm", lines)
    write_table(folder / "loads.csv", "bus,p_kw,q_kvar,profile", loads)
    write_table(
        folder / "sessions.csv", "id,bus,arrival,departure,energy_kwh,max_kw,microgrid", sessions
    )
    write_table(
        folder / "profiles.csv", "time,evening", [("18:00", 1), ("19:00", 1.1), ("21:00", 0.7)]
    )
    write_table(
        folder / "prices.csv",
        "time,eur_per_mwh",
        [(f"{h}:00", 90 - 5 * abs(h - 19)) for h in range(18, 24)],
    )
    (folder / "scenario.yaml").write_text(
        "version: 1\nfeeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 11,"
        f" source: {{bus: grid, capacity_kva: {3.5 * houses}}}}}\nlimits: {{v_min_pu: 0.92}}\n"
        'time: {start: "18:00", duration: 5h, step: 15min}\n'
        "sessions: sessions.csv\nprofiles: profiles.csv\nprices: prices.csv\n"
    )
    return folder / "scenario.yaml"
