"""A socket's memory, the cost of the log, and a day as processes: make bench-footprint"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import REPEATS, spread, timed_run
from watch import pss_kb, roles_of, watched_run

from processes import BackgroundRun  # isort: skip (measure puts it on the path)

PATIENT = "network.deadline=60s"
HOUSES = 416


def socket_pss_kb(folder, regulator, pack):
    settings = [f"control.regulate={regulator}", "time.pace=60", PATIENT]
    with BackgroundRun(
        folder / f"{regulator}{pack}",
        "ieee37-residential",
        *settings,
        options=["--pack", str(pack)],
    ) as run:
        run.wait_for_steps(5)
        sizes = [pss_kb(id) for id, role in roles_of(run).items() if role == "socket"]
    return statistics.mean(sizes) / pack


def memory(folder):
    for regulator in ("admm", "aimd"):
        print(
            f"{regulator}: a socket process has a PSS of {socket_pss_kb(folder, regulator, 1):.0f}"
            f" KB, and a packed socket {socket_pss_kb(folder, regulator, HOUSES):.0f} KB",
            flush=True,
        )


def logging(folder):
    """Packing makes messages cheaper, and so the log's share larger."""
    for name, options in (("a process each", ()), ("packed", ("--pack", "120"))):
        shares = {"seconds": [], "cpu_s": []}
        for _ in range(2 * REPEATS + 1):
            full, least = (
                timed_run(
                    folder, "ieee37-branch", "time.step=30s", f"log={log}", options=options
                ).summary
                for log in ("all", "totals")
            )
            for key, found in shares.items():
                found.append(100 * (1 - least[key] / full[key]))
        print(
            f"ieee37-branch, sockets {name}: full logging is {spread(shares['seconds'])} % of the"
            f" time, and {spread(shares['cpu_s'])} % of the processor time",
            flush=True,
        )


def day(folder):
    for regulator in ("aimd", "admm"):
        setting = f"control.regulate={regulator}"
        days = [
            watched_run(
                folder / f"{regulator}{repeat}", "ieee37-residential", setting, interval_s=2
            )
            for repeat in range(REPEATS)
        ]
        last, summary = days[-1], days[-1].run.summary
        total_s = last.cpu_s.total()
        shares = (f"{role} {100 * s / total_s:.0f} %" for role, s in last.cpu_s.most_common())
        together = timed_run(folder, "ieee37-residential", setting)
        assert together.power() == last.run.power(), "the two modes disagree"
        print(
            f"{regulator}: {spread([d.run.summary['seconds'] for d in days])} s as"
            f" {summary['processes']} processes, {together.summary['seconds']:.1f} s in one;"
            f" {summary['messages'] + summary['plant_messages']} messages,"
            f" {last.run.database.stat().st_size / 1e6:.0f} MB\n"
            f"  {total_s:.0f} s of processor, {100 * last.kernel_s / total_s:.0f} % in the kernel:"
            f" {', '.join(shares)}",
            flush=True,
        )


if __name__ == "__main__":
    for part in (memory, logging, day):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as directory:
                os.environ["XDG_CACHE_HOME"] = directory
                part(Path(directory))
