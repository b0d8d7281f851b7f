"""Growth with the number of sockets: make bench-scale. Arguments choose among PARTS."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from measure import REPEATS, spread, timed_run, write_city
from watch import watched_run

SCHEMES = {
    "admm": "control.regulate=admm",
    "aimd": "control.regulate=aimd",
    "sph": "control={plan: sph, sph: {online: false}}",
    "idlmp": "control.plan=idlmp",
}
PARTS = [*SCHEMES, "packed", "largest"]
DECISIONS = ("messages", "rounds_total", "v_min_pu", "energy_delivered_kwh", "j")


def measure(sockets, scheme, is_packed=False):
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        os.environ["XDG_CACHE_HOME"] = directory  # so that every run has to train
        city, settings = write_city(folder, sockets), (SCHEMES[scheme], "log=totals")
        if is_packed:
            return watched_run(
                folder / "run", city, *settings, interval_s=sockets / 4000
            ).run.summary
        return timed_run(folder, city, *settings).summary


def describe(summaries):
    last = summaries[-1]
    seconds = spread([summary["seconds"] for summary in summaries], 2)
    memory_mb = statistics.median(summary["memory_mb"] for summary in summaries)
    return (
        f"{seconds} s, {memory_mb:.0f} MB, {last['processes']} processes;"
        f" rounds {last['rounds_max']}, {last['violation_steps']} steps in violation,"
        f" {last['messages'] + last['plant_messages']} messages"
    )


def growth(scheme, is_packed=False):
    pairs = [[measure(n, scheme, is_packed) for n in (1000, 10000)] for _ in range(REPEATS)]
    small, large = zip(*pairs, strict=True)
    print(f"{scheme}, {'packed' if is_packed else 'in one process'}")
    print(f"   1,000 sockets  {describe(small)}\n  10,000 sockets  {describe(large)}")
    for name, key in (("time", "seconds"), ("memory", "memory_mb")):
        print(f"  {name} grows {spread([b[key] / a[key] for a, b in pairs])} times", flush=True)
    return large[-1]


def main(chosen):
    for scheme in (scheme for scheme in SCHEMES if scheme in chosen):
        growth(scheme)
    for scheme in ("admm", "aimd") if "packed" in chosen else ():
        packed, together = growth(scheme, is_packed=True), measure(10000, scheme)
        assert all(packed[key] == together[key] for key in DECISIONS), "the two modes disagree"
    for scheme in ("admm", "aimd") if "largest" in chosen else ():
        summaries = [measure(100000, scheme) for _ in range(REPEATS)]
        print(f"{scheme}, in one process\n 100,000 sockets  {describe(summaries)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
