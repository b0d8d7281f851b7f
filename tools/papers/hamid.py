"""Hamid and Barria: their three examples, and how near the default comes to the least J."""

import statistics
from pathlib import Path

from least_j import least_j, random_street
from planning import drawn_ieee34

from papers.plot import Panel, figure
from papers.runs import DETAILED, FRESH_SEEDS, Run, Runner, printed
from papers.tables import PAPER_COLUMNS, row, spread, table

PAPER, ON_ARRIVAL = "control.sph.variant=paper", "control.plan=none"
ONLINE, LOAD_FACTOR = "control.sph.online=true", "control.sph.variant=load-factor"
NO_SHEDDING = "frequency.shedding=false"
SCHEDULES = {
    "A": ("highest load factor", [LOAD_FACTOR, NO_SHEDDING]),
    "B": ("SPH", [NO_SHEDDING]),
    "C": ("shed, then catch up", ["control.sph.missed=catch-up"]),
    "D": ("shed, then plan again", []),
}


def drops(done: Run, bus: str) -> list[float]:
    return done.column(f"SELECT 1 - vm_pu FROM voltages WHERE bus = '{bus}'")


def four_nodes(run: Runner) -> list[list[str]]:
    paper, rows = printed("sph-four-node"), []
    for name, key, choices in (
        ("on arrival", "charge_on_arrival", [[ON_ARRIVAL]] * 2),
        ("SPH", "sph", [[PAPER], []]),
    ):
        ours = [run("sph-four-node", DETAILED, *choice) for choice in choices]
        deviations = [
            paper["table_1"][key]["std"][2],
            *(statistics.stdev(drops(r, "3")) for r in ours),
        ]
        lowest = [paper["v3_pu"][key], *(r["v_min_pu"] for r in ours)]
        rows += [
            row(f"sph-four-node, {name}: lowest voltage, pu", ".4f", lowest),
            row("Deviation of the drop at node 3, pu", ".5f", deviations),
            row("J", ".3g", [paper["j_phasor"][key], *(r["j"] for r in ours)]),
        ]
    return rows


def ieee34(run: Runner) -> tuple[list[list[str]], list[Panel]]:
    choices = {"On arrival": [ON_ARRIVAL], "Schedule A": [LOAD_FACTOR], "Particles": [PAPER]}
    runs = {n: run("ieee34-scaled", DETAILED, *c) for n, c in (choices | {"Default": []}).items()}
    free, level, particles, default = (r["j"] for r in runs.values())
    rows = [
        row("ieee34-scaled, on arrival: J", ".1f", [None, free, free]),
        row("Schedule A: J", ".1f", [None, level, level]),
        row("SPH: J", ".1f", [None, particles, default]),
    ]
    buses = sorted(bus for (bus,) in runs["Default"].rows("SELECT DISTINCT bus FROM voltages"))[1:]
    panels = [
        Panel(
            f"{title} of the drop on ieee34-scaled, pu",
            "Node",
            {n: list(enumerate(of(drops(r, bus)) for bus in buses)) for n, r in runs.items()},
            x_labels=dict(list(enumerate(buses))[::4]),
        )
        for title, of in (("Mean", statistics.fmean), ("Deviation", statistics.stdev))
    ]
    return rows, panels


def frequency(run: Runner) -> tuple[list[list[str]], list[Panel]]:
    rows, particles = [], {}
    for letter, (name, choices) in SCHEDULES.items():
        # A later setting overrides an earlier one, so schedule A is the same in both columns.
        pair = [run("sph-frequency", DETAILED, *variant, *choices) for variant in ([PAPER], [])]
        cells = [f"{r['frequency_nadir_hz']:.3f}, {r['j']:.2g}" for r in pair]
        rows.append([f"sph-frequency, {letter}, {name}: nadir in Hz, J", "", *cells])
        particles[letter] = pair[0]
    trace = "SELECT time_s, hz FROM frequency WHERE time_s <= 30 ORDER BY time_s"
    traces = {"A and B": particles["B"].rows(trace), "C and D": particles["D"].rows(trace)}
    dips = {n: [(1e6 * r["j"], 50 - r["frequency_nadir_hz"])] for n, r in particles.items()}
    return rows, [
        Panel("Frequency after the loss, Hz", "Seconds", {**traces}),
        Panel("Deepest dip, Hz", "J, in millionths", {**dips}, has_dots=True),
    ]


def goals(run: Runner) -> list[list[str]]:
    def online_over_offline(*settings: str) -> float:
        return float(run(*settings, ONLINE)["j"] / run(*settings)["j"])

    offline, online = [], []
    for seed in FRESH_SEEDS:
        folder = run.folder / f"sph-{seed}"
        folder.mkdir()
        scenario, street = random_street(folder, seed)
        offline.append(run(str(scenario))["j"] / least_j(street))
        online.append(online_over_offline("ieee34-scaled", *drawn_ieee34(folder, seed)))
    shipped = online_over_offline("ieee34-scaled")
    return [
        row("ieee34-scaled online: J over that of hindsight", ".2f", [None, None, shipped]),
        ["The same on other draws", "", "", spread(".2f", online)],
        ["Random 22-bus streets offline: J over the least", "", "", spread(".3f", offline)],
    ]


def section(run: Runner, plots: Path) -> str:
    (feeder_rows, feeder_panels), (dip_rows, dip_panels) = ieee34(run), frequency(run)
    figures = table(
        ["Case and figure", *PAPER_COLUMNS], *four_nodes(run), *feeder_rows, *dip_rows, *goals(run)
    )
    description = "The drop at each node of the 34-node feeder, and the four schedules' frequency"
    return f"""## Smoothed-particle schedules: Hamid and Barria

{figures}

{figure(plots / "hamid.svg", description, *feeder_panels, *dip_panels)}

The plots are the paper's figures 7 and 9, for which it prints no numbers. Its table is truncated,
not rounded. Its J is of the phasor difference of the voltages, and ours of their magnitudes, which
on four nodes makes ours about 8 times smaller. Our particles are damped so that they settle, and
end on a flatter schedule. The paper has SPH lower the mean drop too; here that comes only from
smaller losses. The least J is a bound from an independent linear program
(`tests/support/least_j.py`), at most 0.1 % below the optimum. See [sph](sph.md)."""
