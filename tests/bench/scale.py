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


def measure(sockets, scheme, is_packed=False, log="totals"):
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory)
        os.environ["XDG_CACHE_HOME"] = directory  # so that every run has to train
        city, settings = write_city(folder, sockets), (SCHEMES[scheme], f"log={log}")
        if is_packed:
            return watched_run(
                folder / "run", city, *settings, interval_s=sockets / 10000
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


def growth(scheme):
    pairs = [[measure(n, scheme) for n in (1000, 10000)] for _ in range(REPEATS)]
    small, large = zip(*pairs, strict=True)
    print(f"{scheme}, in one process")
    print(f"   1,000 sockets  {describe(small)}\n  10,000 sockets  {describe(large)}")
    for name, key in (("time", "seconds"), ("memory", "memory_mb")):
        print(f"  {name} grows {spread([b[key] / a[key] for a, b in pairs])} times", flush=True)


def over_the_network(scheme, sockets, references):
    """`references` are {name: the arguments of measure} of the runs to take turns with."""
    turns = [
        {name: measure(*it) for name, it in {"": (sockets, scheme, True), **references}.items()}
        for _ in range(REPEATS)
    ]
    packed = [turn[""] for turn in turns]
    socket_kb = spread([1024 * summary["memory_mb"] / sockets for summary in packed])
    print(f"{scheme}, {sockets:,} sockets packed: {describe(packed)}\n  {socket_kb} KB a socket")
    for name in references:
        ratios = spread([turn[""]["seconds"] / turn[name]["seconds"] for turn in turns], 2)
        print(f"  {ratios} times the time {name}: {describe([t[name] for t in turns])}", flush=True)
    together = turns[-1]["in one process"]
    assert all(packed[-1][key] == together[key] for key in DECISIONS), "the two modes disagree"


def main(chosen):
    for scheme in (scheme for scheme in SCHEMES if scheme in chosen):
        growth(scheme)
    for scheme in ("admm", "aimd") if "packed" in chosen else ():
        references = {
            "in one process": (10000, scheme),
            "with the full log": (10000, scheme, True, "all"),
        }
        over_the_network(scheme, 10000, references)
    for scheme in ("admm", "aimd") if "largest" in chosen else ():
        references = {"in one process": (100000, scheme), "of 10,000": (10000, scheme, True)}
        over_the_network(scheme, 100000, references)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
