"""What the processes of a networked run take: processor time by role, and memory in all."""

import contextlib
import os
import re
import subprocess
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import measure  # noqa: F401 (it puts the tests' support on the path)
from harness import Run

from processes import BackgroundRun  # isort: skip

TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")


@dataclass
class Watched:
    run: Run  # its summary also has `seconds` and `memory_mb`, the peak of all processes' PSS
    cpu_s: Counter  # by role
    kernel_s: float


def roles_of(background):
    """{process id: role} of the agents that are running."""
    processes = background.processes().items()
    return {id: Path(words[2]).name.split("-")[0] for id, words in processes if words[1] == "agent"}


def pss_kb(process):
    try:
        return int(re.search(r"Pss: +(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text())[1])
    except (OSError, TypeError):
        return 0  # it has ended


def watched_run(folder, scenario, *settings, interval_s=1.0):
    ticks, roles, memory_kb = {}, {}, 0
    began = time.perf_counter()
    with BackgroundRun(folder, scenario, *settings) as background:
        launcher = background.launcher
        while launcher.poll() is None:
            running = roles_of(background)
            roles |= running
            for id in running:
                with contextlib.suppress(OSError):
                    fields = Path(f"/proc/{id}/stat").read_text().split()
                    ticks[id] = int(fields[13]), int(fields[14])
            memory_kb = max(memory_kb, sum(map(pss_kb, [launcher.pid, *running])))
            with contextlib.suppress(subprocess.TimeoutExpired):
                launcher.wait(timeout=interval_s)
        seconds = time.perf_counter() - began
        run = background.finish()

    run.summary |= {"seconds": seconds, "memory_mb": memory_kb / 1024}
    cpu_s = Counter()
    for id, used in ticks.items():
        cpu_s[roles[id]] += sum(used) / TICKS_PER_SECOND
    return Watched(run, cpu_s, sum(kernel for _, kernel in ticks.values()) / TICKS_PER_SECOND)
