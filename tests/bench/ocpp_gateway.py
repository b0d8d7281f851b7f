"""One gateway and 200 mock chargers over TLS: how long a lower limit takes to reach them all.

The base load jumps at the start of every other step, so the scheme must cut every charger. The time
runs from that instant to the last charger's acceptance, so it includes the negotiation."""

import os
import socket
import sys
import tempfile
import time
from pathlib import Path

from measure import REPEATS, spread, write_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "support"))
import ocpp_packages
from processes import BackgroundRun

COUNT = int(os.environ.get("CHARGERS", "200"))
TARGET_S = 2


def write_case(folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    ocpp_packages.write_certificate(folder)
    names = [f"cp{it}" for it in range(COUNT)]
    (folder / "passwords").write_text("".join(f"{it} {os.urandom(16).hex()}\n" for it in names))
    write_table(
        folder / "lines.csv", "from,to,r_ohm,x_ohm,limit_kw", [("s", "park", 1e-5, 0, 7 * COUNT)]
    )
    write_table(folder / "loads.csv", "bus,p_kw,q_kvar,profile", [("park", 4 * COUNT, 0, "p")])
    times = [(f"00:{it // 2:02}:{it % 2 * 30:02}", it % 2) for it in range(2 * REPEATS)]
    write_table(folder / "profiles.csv", "time,p", times)
    (folder / "scenario.yaml").write_text(
        "version: 1\n"
        "feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: s}}\n"
        f"profiles: profiles.csv\ntime: {{duration: {REPEATS}min, step: 30s, pace: 1}}\n"
        "control: {plan: round-robin}\n"
        f"ocpp:\n  listen: 127.0.0.1:{port}\n  wait: 2min\n  passwords: passwords\n"
        "  certificate: gateway.crt\n  key: gateway.key\n  chargers:\n"
        + "".join(f"    {it}: {{bus: park, max_a: 32}}\n" for it in names)
    )
    return folder / "scenario.yaml"


def usage_of(gateway):
    """CPU seconds and resident MB, of the gateway and its Python process together."""
    children = Path(f"/proc/{gateway}/task/{gateway}/children").read_text().split()
    stats = [
        Path(f"/proc/{it}/stat").read_text().rpartition(")")[2].split()
        for it in (gateway, *children)
    ]
    ticks, pages = sum(int(it[11]) + int(it[12]) for it in stats), sum(int(it[21]) for it in stats)
    return ticks / os.sysconf("SC_CLK_TCK"), pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(folder):
    os.environ["GRIDPARLEY_PYTHON"] = str(ocpp_packages.PYTHON)
    with BackgroundRun(folder, write_case(folder), options=["--mock-chargers"]) as run:
        run.wait_for_steps(1)
        gateway, began_s = run.process_of("gateway"), time.monotonic()
        before_s, _ = usage_of(gateway)
        for steps in range(2, 2 * REPEATS):
            run.wait_for_steps(steps)
        after_s, memory_mb = usage_of(gateway)
        share = (after_s - before_s) / (time.monotonic() - began_s)
        done = run.finish()

    cuts = done.rows(
        "SELECT count(DISTINCT socket), max(answered_s) - step * 30 FROM (SELECT *,"
        " CAST(time_s / 30 AS INTEGER) AS step,"
        " lag(sent) OVER (PARTITION BY socket ORDER BY time_s) AS earlier"
        " FROM ocpp_limits WHERE profile = 'lease' AND answer = 'Accepted')"
        " WHERE step % 2 = 1 AND sent < earlier GROUP BY step"
    )
    assert [count for count, _ in cuts] == [COUNT] * REPEATS, cuts
    seconds = [it for _, it in cuts]
    print(f"{COUNT} chargers over TLS, half on each version, with a meter value every 10 s")
    print(f"  all have accepted a lower limit after {spread(seconds, 2)} s")
    print(f"  the gateway uses {100 * share:.0f} % of a core and {memory_mb:.0f} MB")
    print(f"  frames: {done.value('SELECT count(*) FROM ocpp_messages')}")
    print(f"  warnings: {[(it['kind'], it['count']) for it in done.summary['warnings']]}")
    return max(seconds) > TARGET_S


with tempfile.TemporaryDirectory() as temporary:
    sys.exit(main(Path(temporary)))
