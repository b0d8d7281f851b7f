"""Ucer and Kisacikoglu: their table at one-second steps, and the default at other capacities."""

import csv
import statistics
from pathlib import Path

from draws import redrawn
from measure import write_city

from papers.plot import Panel, clock_labels, figure
from papers.runs import EXAMPLES, FRESH_SEEDS, UNREGULATED, Run, Runner, printed
from papers.tables import spread, table

RESIDENTIAL, BATTERIES = "ieee37-residential", "ieee37-batteries"
CAPACITIES_KVA = [2500, 2100, 1800, 1700]
CONTROLS = {
    "No control": ("no_control", UNREGULATED),
    "`aimd-ideal`": ("ideal_aimd", "control.regulate=aimd-ideal"),
    "`variant: paper`": ("proposed_aimd", "control.aimd.variant=paper"),
    "Default": (None, "control.regulate=aimd"),
}
HEAD = ["Overload, %", "Average power, kW", "Final charge, %", "Energy delivered, %", "Fairness"]


def final_charge_pct(done: Run) -> float:
    delivered_kwh = dict(done.rows("SELECT id, delivered_kwh FROM devices"))
    with (EXAMPLES / BATTERIES / "sessions.csv").open() as file:
        return 100 * statistics.fmean(
            float(car["soc"]) + delivered_kwh[car["id"]] / float(car["battery_kwh"])
            for car in csv.DictReader(file)
        )


def beside_printed(name: str, done: Run, key: str | None) -> list[list[str]]:
    ours = [name, f"{done['overload_pct']:.2f}", f"{done['average_power_kw']:.2f}"]
    ours += [
        f"{final_charge_pct(done):.2f}",
        f"{done.delivered_pct():.1f}",
        f"{done['fairness']:.3f}",
    ]
    if not key:
        return [ours]
    paper = printed(RESIDENTIAL)[key]
    said = [f"{paper[one]:.2f}" for one in ("overload_pct", "average_power_kw", "average_soc_pct")]
    return [ours, ["*printed*", *(f"*{one}*" for one in said), "", f"*{paper['jain']:.3f}*"]]


def over_draws(name: str, runs: list[Run]) -> list[str]:
    return [
        name,
        spread(".2f", (r["overload_pct"] for r in runs)),
        spread(".2f", (r["average_power_kw"] for r in runs), worst_is_least=True),
        "",
        spread(".1f", (r.delivered_pct() for r in runs), worst_is_least=True),
        spread(".3f", (r["fairness"] for r in runs), worst_is_least=True),
    ]


def city(run: Runner, seed: int) -> Run:
    folder = run.folder / f"city-{seed}"
    folder.mkdir()
    return run(str(write_city(folder, 1000, seed)), "control.regulate=aimd", f"seed={seed}")


def by_minute(title: str, value: str, runs: dict[str, Run], limit: float) -> Panel:
    sql = f"SELECT min(time_s) / 3600.0, {value} FROM steps GROUP BY step / 60 ORDER BY 1"
    series = {name.strip("`"): r.rows(sql) for name, r in runs.items()}
    return Panel(title, "", {**series}, limit=limit, x_labels=clock_labels(12))


def section(run: Runner, plots: Path) -> str:
    seconds = {name: run(BATTERIES, "time.step=1s", how) for name, (_, how) in CONTROLS.items()}
    draws = [redrawn(RESIDENTIAL, run.folder, seed) for seed in FRESH_SEEDS]
    tight = {
        kva: [run(RESIDENTIAL, *draw, f"feeder.source.capacity_kva={kva}") for draw in draws]
        for kva in CAPACITIES_KVA
    }
    cities = [city(run, seed) for seed in FRESH_SEEDS]
    figures = table(
        ["", *HEAD],
        *(
            r
            for name, (key, _) in CONTROLS.items()
            for r in beside_printed(name, seconds[name], key)
        ),
        *(over_draws(f"Default, {kva:,} kVA", runs) for kva, runs in tight.items()),
        over_draws("Default, city", cities),
    )
    broken = "SELECT count(*) FROM steps WHERE in_violation OR source_kva > 3500 * 1.001"
    broken_steps = sum(r.column(broken)[0] for r in cities)
    steps = sum(r["steps"] for r in cities)
    plot = figure(
        plots / "ucer.svg",
        "The substation's load and the lowest voltage over the day, under each control",
        by_minute("Substation, kVA", "avg(source_kva)", seconds, 2500),
        by_minute("Lowest voltage, pu", "min(v_min_pu)", seconds, 0.9),
    )
    return f"""## Learned AIMD: Ucer and Kisacikoglu

{figures}

{plot}

The upper rows and the plots, which are the paper's figures 7 and 8, are of {BATTERIES} in steps of
one second. The paper's houses, sessions and batteries are its authors' own. Ours are synthetic and
fitted to its row without control, so that row agrees by construction.

The rows with a capacity are draws of {RESIDENTIAL}, in steps of a minute. The last is near the
least that can serve the cars, and there a socket's error costs energy. The city is that of the
[benchmarks](performance.md), with 1,000 houses and steps of 15 minutes; a limit breaks in
{broken_steps} of its {steps} steps. See [local control](local-control.md)."""
