"""A socket's memory, the cost of the log, and a day as processes: make bench-footprint"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from measure import REPEATS, spread, timed_run

from processes import BackgroundRun  # isort: skip (measure puts it on the path)

PATIENT = "network.deadline=60s"


def by_role(background):
    processes = background.processes().items()
    return [
        (Path(words[2]).name.split("-")[0], id) for id, words in processes if words[1] == "agent"
    ]


def socket_pss_kb(folder, pack):
    settings = ["control.regulate=admm", "time.pace=60", PATIENT]
    with BackgroundRun(
        folder / str(pack), "ieee37-residential", *settings, options=["--pack", str(pack)]
    ) as run:
        run.wait_for_steps(5)
        rollups = [
            Path(f"/proc/{id}/smaps_rollup").read_text()
            for role, id in by_role(run)
            if role == "socket"
        ]
    return statistics.mean(int(re.search(r"Pss: +(\d+)", text)[1]) for text in rollups) / pack


def memory(folder):
    print(
        f"PSS of a socket process {socket_pss_kb(folder, 1):.0f} KB;"
        f" of a socket packed with 415 others {socket_pss_kb(folder, 416):.0f} KB"
    )


def logging(folder):
    shares = []
    for _ in range(REPEATS):
        full, least = (
            timed_run(
                folder, "ieee37-branch", "time.step=1min", PATIENT, f"log={log}", options=()
            ).summary["seconds"]
            for log in ("all", "totals")
        )
        shares.append(100 * (1 - least / full))
    print(f"Full logging is {spread(shares)} % of the time of ieee37-branch at one-minute steps")


def day(folder):
    for regulator in ("aimd", "admm"):
        cpu_s = {}
        with BackgroundRun(
            folder / regulator, "ieee37-residential", f"control.regulate={regulator}", PATIENT
        ) as run:
            run.wait_for_steps(1)
            roles = by_role(run)
            while run.launcher.poll() is None:
                for role, id in roles:
                    try:
                        fields = Path(f"/proc/{id}/stat").read_text().split()
                    except OSError:
                        continue
                    cpu_s[role, id] = [
                        int(field) / os.sysconf("SC_CLK_TCK") for field in fields[13:15]
                    ]
                try:
                    run.launcher.wait(timeout=1)
                except subprocess.TimeoutExpired:
                    continue
            summary = run.finish().summary
        totals = Counter()
        for (role, _), seconds in cpu_s.items():
            totals[role] += sum(seconds)
        shares = ", ".join(
            f"{role} {100 * s / totals.total():.0f} %" for role, s in totals.most_common()
        )
        kernel = 100 * sum(system for _, system in cpu_s.values()) / totals.total()
        print(
            f"{regulator}: {summary['wall_s']:.0f} s,"
            f" {summary['messages'] + summary['plant_messages']} messages,"
            f" {run.database.stat().st_size / 1e6:.0f} MB;"
            f" CPU {totals.total():.0f} s, {kernel:.0f} % in the kernel: {shares}"
        )
        run.database.unlink()


if __name__ == "__main__":
    for part in (memory, logging, day):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as directory:
                part(Path(directory))
