"""Growth with the number of sockets: make bench-scale. Arguments choose among the schemes."""

import sys
import tempfile
from pathlib import Path

from measure import REPEATS, spread, timed_run, write_city

SCHEMES = {
    "admm": "control.regulate=admm",
    "aimd": "control.regulate=aimd",
    "sph": "control={plan: sph, sph: {online: false}}",
    "idlmp": "control.plan=idlmp",
}


def describe(summary):
    return (
        f"{summary['seconds']:7.2f} s {summary['rss_mb']:6.0f} MB  rounds {summary['rounds_max']}, "
        f"{summary['violation_steps']} steps in violation, {summary['messages']} messages"
    )


def measure(folder, sockets, scheme, options=("--in-process",)):
    settings = [SCHEMES[scheme], "log=totals", "network.deadline=60s"]
    return timed_run(folder, write_city(folder, sockets), *settings, options=options).summary


def main(folder, chosen):
    for scheme in (scheme for scheme in SCHEMES if scheme in chosen):
        pairs = [
            [measure(folder, sockets, scheme) for sockets in (1000, 10000)] for _ in range(REPEATS)
        ]
        print(
            f"{scheme:6}   1,000 sockets {describe(pairs[-1][0])}\n"
            f"        10,000 sockets {describe(pairs[-1][1])}"
        )
        for key in ("seconds", "rss_mb"):
            print(
                f"        growth of {key:8}",
                spread([large[key] / small[key] for small, large in pairs]),
                flush=True,
            )
    if "packed" in chosen:
        summary = measure(folder, 10000, "admm", options=())
        print(
            f"admm    10,000 sockets in {summary['processes']} processes {describe(summary)}",
            flush=True,
        )
    if "largest" in chosen:
        print(f"admm   100,000 sockets {describe(measure(folder, 100000, 'admm'))}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory), sys.argv[1:] or [*SCHEMES, "packed", "largest"])
