"""Pediaditis et al.: the rounds of the price iteration, and the effect of beta."""

import csv
from pathlib import Path

from papers.plot import Panel, Point, figure
from papers.runs import DETAILED, EXAMPLES, Run, Runner
from papers.tables import PAPER_COLUMNS, table

SMALL, LARGE = "baranwu33-market", "bus136-market"
BETAS = [0.015, 1, 10, 50]  # EUR/MWh^2: the paper's own 1, and the range that it quotes
MOST_ROUNDS = 60000
UNSCREENED = "collis_vallis=false"


def as_printed(run: Runner, market: str, *choices: str, more: tuple[str, ...] = ()) -> Run:
    chosen = ["flow=linear", "variant=paper", f"max_rounds={MOST_ROUNDS}", *choices]
    return run(market, *(f"control.idlmp.{one}" for one in chosen), *more)


def rounds(done: Run) -> str:
    return f"{'' if done['converged'] else 'over '}{done['rounds_max']:,}"


def without_line_limits(folder: Path) -> str:
    with (EXAMPLES / LARGE / "lines.csv").open() as file:
        rows = [",".join(cells[:4]) for cells in csv.reader(file)]
    (folder / "unlimited.csv").write_text("\n".join(rows) + "\n")
    return f"feeder.lines={folder / 'unlimited.csv'}"


def projected_prices(done: Run, beta: float) -> list[Point]:
    """The paper's equation 1: the day-ahead price, plus beta times all the fleets' power."""
    with (EXAMPLES / SMALL / "prices.csv").open() as file:
        prices = [float(one["eur_per_mwh"]) for one in csv.DictReader(file)]
    fleets = "SELECT step, sum(kw) FROM power JOIN devices ON id = device WHERE kind = 'fleet'"
    kw = dict(done.rows(f"{fleets} GROUP BY step"))
    return [(hour, price + beta * kw.get(hour, 0) / 1000) for hour, price in enumerate(prices)]


def slowest_prices(done: Run) -> Panel:
    """Where the last round's network price is highest, and where it is lowest."""
    series = {}
    for name, order in (("Low voltage", "DESC"), ("Reverse flow", "ASC")):
        last = f"SELECT bus, time_s FROM prices WHERE round = {done['rounds_max']}"
        ((bus, time_s),) = done.rows(f"{last} ORDER BY eur_per_mwh {order}, bus LIMIT 1")
        series[f"{name}: bus {bus}, {time_s / 3600:02.0f}:00"] = done.rows(
            f"SELECT round, eur_per_mwh FROM prices WHERE bus = '{bus}' AND time_s = {time_s}"
            " ORDER BY round"
        )
    return Panel("Network price on 136 buses, EUR/MWh", "Round", {**series})


def by_hour(title: str, sql: str, runs: dict[str, Run], limit: float) -> Panel:
    return Panel(title, "Hour", {name: r.rows(sql) for name, r in runs.items()}, limit=limit)


def section(run: Runner, plots: Path) -> str:
    unlimited = (without_line_limits(run.folder),)
    large = as_printed(run, LARGE, more=(DETAILED,))
    by_beta = {b: run(SMALL, DETAILED, f"control.idlmp.beta_eur_per_mwh2={b}") for b in BETAS}
    cases = [
        ("33 buses", "225", as_printed(run, SMALL), by_beta[1]),
        ("PI step", "661", as_printed(run, SMALL, "step=pi", UNSCREENED), None),
        ("Fixed step", "over 1,000", as_printed(run, SMALL, "step=fixed", UNSCREENED), None),
        *(
            (f"β {b}", "", as_printed(run, SMALL, f"beta_eur_per_mwh2={b}"), by_beta[b])
            for b in BETAS
            if b != 1
        ),
        ("136 buses", "226", large, run(LARGE)),
        ("Fixed step", "over 1,000", as_printed(run, LARGE, "step=fixed", UNSCREENED), None),
        ("A tenth of the voltage step", "", as_printed(run, LARGE, "voltage_step=1000"), None),
        ("A tenth of the line step", "", as_printed(run, LARGE, "line_step=1"), None),
        ("No line limits", "", as_printed(run, LARGE, more=unlimited), run(LARGE, *unlimited)),
        ("Nor Collis-Vallis", "", as_printed(run, LARGE, UNSCREENED, more=unlimited), None),
    ]
    figures = table(
        ["Rounds", *PAPER_COLUMNS],
        *(
            [
                f"**{name}**" if "buses" in name else name,
                said,
                rounds(r),
                rounds(ours) if ours else "",
            ]
            for name, said, r, ours in cases
        ),
    )
    prices = {"Day-ahead": projected_prices(by_beta[1], 0)}
    prices |= {f"β {b}": projected_prices(by_beta[b], b) for b in BETAS if b >= 1}
    both = {"With prices": by_beta[1], "Without": run(SMALL, "control.idlmp.flow=none")}
    plot = figure(
        plots / "pediaditis.svg",
        "Line loading and voltage with and without network prices, two prices by round, and beta",
        by_hour(
            "Fullest line on 33 buses, %", "SELECT step, line_loading_pct FROM steps", both, 100
        ),
        by_hour("Lowest voltage on 33 buses, pu", "SELECT step, v_min_pu FROM steps", both, 0.945),
        slowest_prices(large),
        Panel("Projected price on 33 buses, EUR/MWh", "Hour", {**prices}),
    )
    return f"""## Iterative DLMP market: Pediaditis et al.

{figures}

{plot}

The cases are {SMALL} and {LARGE}, and the plots are the paper's figures 7, 8, 12 and 13. The paper
gives neither its data nor its step constants. On 136 buses its rounds are set by a low voltage, and
ours by a line that generators overload only slightly. Their price has to fall by the whole
day-ahead price before any of them curtails, and it falls by the line step times that small excess
in each round. So our count follows the line step, and without line limits it is below the paper's.
As the paper says, a small β slows the iteration and a large one distorts the price. The default
exchanges bid curves, so it has no step to tune. See [idlmp](idlmp.md)."""
