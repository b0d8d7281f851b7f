"""Xia et al.: the peak-to-average ratio, on a balanced network and on one like theirs."""

from pathlib import Path

from draws import redrawn

from papers.plot import Panel, clock_labels, figure
from papers.runs import FRESH_SEEDS, UNREGULATED, Run, Runner, printed
from papers.tables import row, spread, table

BALANCED, UNBALANCED = "lv114-suburb", "lv114-unbalanced"
NO_ANGLE = "control.voltage.angle=false"
CONTROLS = {
    "No control": [UNREGULATED],
    "`variant: paper`": ["control.voltage.variant=paper"],
    "Default": [],
    "`angle: false`": [NO_ANGLE],
}


def over_the_day(title: str, column: str, runs: dict[str, Run]) -> Panel:
    sql = f"SELECT time_s / 3600.0, {column} FROM steps ORDER BY step"
    series = {name.strip("`"): r.rows(sql) for name, r in runs.items()}
    return Panel(title, "", {**series}, x_labels=clock_labels(12))


def section(run: Runner, plots: Path) -> str:
    paper = printed(BALANCED)
    said = [paper[one]["peak_to_average"] for one in ("uncontrolled", "managed")]
    rows, delivered_pct = [row("Printed", ".2f", [*said, None, None])], []
    for case in (UNBALANCED, BALANCED):
        draws = [redrawn(case, run.folder, seed) for seed in FRESH_SEEDS]
        runs = [[run(case, *how, *draw) for draw in [[], *draws]] for how in CONTROLS.values()]
        ratios = [[r["peak_to_average"] for r in column] for column in runs]
        rows.append(row(case, ".3f", (column[0] for column in ratios)))
        rows.append(["Other draws", *(spread(".3f", column[1:]) for column in ratios)])
        delivered_pct += [r.delivered_pct() for column in runs for r in column]
    shown = {name: run(UNBALANCED, *how) for name, how in list(CONTROLS.items())[:3]}
    plot = figure(
        plots / "xia.svg",
        "The demand and the lowest voltage over the day on the unbalanced network",
        over_the_day(f"Demand on {UNBALANCED}, kW", "source_kw", shown),
        over_the_day("Lowest voltage, pu", "v_min_pu", shown),
    )
    return f"""## Voltage-following appliances: Xia et al.

{table(["Peak to average", *CONTROLS], *rows)}

{plot}

The plots are the paper's figures 5 and 6. No run sends a message, and each delivers at least
{min(delivered_pct):.1f} % of the energy. The paper uses measured houses; ours are synthetic, sized
to resemble them. As printed, the rule's threshold is the lowest voltage of the history, so
appliances are hardly ever held back. The default aims at the history's mean. It also reads the
voltage's angle, because a flat voltage is not a flat demand: houses draw reactive power, and these
appliances do not. See [local control](local-control.md)."""
