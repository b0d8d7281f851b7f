"""Every scheme on the same cases, beside the hindsight optimum."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from papers.runs import EXAMPLES, ROOT, UNREGULATED, Run, Runner
from papers.tables import table

DATA = Path(os.environ.get("GP_DATA", ROOT.parent / "shared" / "data"))
UTILITY_MODEL = DATA / "opendss" / "ckt5" / "Master_ckt5.dss"
RESIDENTIAL = "ieee37-residential"
TYPICAL = "uncertainty=typical"
REGULATORS = ("admm", "aimd", "aimd-ideal", "droop", "voltage")
PLANS = ("idlmp", "sph", "edf", "llf", "round-robin")
FIGURES: dict[str, tuple[str, Callable[[Run], float]]] = {
    "Lowest voltage, pu": (".4f", lambda r: r["v_min_pu"]),
    "Steps in violation": (",", lambda r: r["violation_steps"]),
    "Overload, %": (".2f", lambda r: r["overload_pct"]),
    "Steps overloaded": (",", lambda r: r["overload_steps"]),
    "Fullest transformer, %": (".0f", lambda r: r["transformer_loading_pct"]),
    "Energy delivered, %": (".1f", Run.delivered_pct),
    "Cars short": (",", lambda r: r["cars_short"]),
    "Average power, kW": (".2f", lambda r: r["average_power_kw"]),
    "Fairness": (".3f", lambda r: r["fairness"]),
    "Cost, EUR": (",.0f", lambda r: r["cost_eur"]),
    "Control messages": (",", lambda r: r["messages"]),
}


def choose(scheme: str) -> list[str]:
    if scheme in PLANS:
        return [UNREGULATED, f"control.plan={scheme}"]
    return [f"control.regulate={scheme}"]


def label(scheme: str) -> str:
    layer = "plan" if scheme in PLANS else "regulate"
    return "No control" if scheme == "none" else f"`{layer}: {scheme}`"


def optimum(example: str, *settings: str) -> dict[str, str]:
    """The hindsight optimum's figures, by the names of their columns."""
    command = [sys.executable, str(ROOT / "tests/support/optimum.py"), str(EXAMPLES / example)]
    result = json.loads(subprocess.check_output(command + [f"--set={one}" for one in settings]))
    best = result["optimum"]
    share = best["energy_kwh"] / result["requested_kwh"]
    return {
        "Lowest voltage, pu": f"{best['v_min_pu']:.4f}",
        "Energy delivered, %": f"{100 * share:.1f}",
        "Cars short": f"{best['cars_short']:,}",
        "Cost, EUR": "" if best["cost_eur"] is None else f"{best['cost_eur']:,.0f}",
    }


def comparison(
    run: Runner, case: Sequence[str], names: Sequence[str], without: set[str], is_radial: bool
) -> str:
    runs = {name: run(*case, *choose(name)) for name in names}
    head = [name for name in FIGURES if name not in without]
    best = optimum(*case) if is_radial else None
    rows = [
        [label(name), *(format(FIGURES[column][1](r), FIGURES[column][0]) for column in head)]
        for name, r in runs.items()
    ]
    if best:
        rows.append(["Hindsight optimum", *(best.get(column, "") for column in head)])
    return table(["Scheme", *head], *rows)


def schemes(run: Runner) -> str:
    unrated = {"Steps overloaded", "Fullest transformer, %"}
    everyone = ["none", *REGULATORS, *PLANS]
    holding = ["none", "admm", "edf", "llf", "round-robin"]
    unpriced = {"Overload, %", "Cost, EUR"}
    return f"""## Every scheme on {RESIDENTIAL}

416 houses with an EV each, over a day in one-minute steps. The limits are 0.9 pu and 2,500 kVA, and
each scheme has its default settings. Only `idlmp` sees the prices, and `voltage` does not know the
source's capacity. `aimd-ideal` acts once a minute.

{comparison(run, [RESIDENTIAL], everyone, unrated, is_radial=True)}

The optimum is a linear program with tangent planes of the AC power flow, which shares no code with
gridparley (`tests/support/optimum.py`). It finds the most energy, and then the least cost. Its cars
can take any power, however small.

## Where the voltage binds: ieee37-branch

The demo: 120 cars over six hours, with a limit of 0.95 pu.

{comparison(run, ["ieee37-branch"], holding, unrated | unpriced, is_radial=True)}

## A utility's feeder: EPRI ckt5

The OpenDSS model as EPRI publishes it, with synthetic sessions at 60 % of its homes, from 16:00 to
08:00 in steps of 15 minutes. Some of its transformers are overloaded with no charging, so no scheme
can keep every step within the ratings.

{comparison(run, [utility_case(run.folder)], holding, unpriced, is_radial=False)}"""


def uncertain(run: Runner) -> str:
    shown = ["Steps in violation", "Overload, %", "Energy delivered, %", "Cost, EUR"]
    rows = []
    for name in (*REGULATORS, *PLANS):
        pair = [run(RESIDENTIAL, *choose(name), *more) for more in ([], [TYPICAL])]
        forms = [FIGURES[column] for column in shown]
        rows.append([label(name), *(" / ".join(format(of(r), f) for r in pair) for f, of in forms)])
    return f"""## With and without perfect knowledge

{RESIDENTIAL} again. Each cell has the figure with perfect knowledge, and then with
[`uncertainty: typical`](uncertainty.md).

{table(["Scheme", *shown], *rows)}

{meters(run)}"""


def meters(run: Runner) -> str:
    tight = ("lv48-unbalanced", "limits.loading_pct=55")
    cases = {"Perfect knowledge": [run(*tight)]}
    for share in (0, 0.2, 0.5, 1):
        metered = (TYPICAL, f"uncertainty.meters.share={share}")
        cases[f"{share:.0%}"] = [run(*tight, *metered, f"seed={seed}") for seed in range(1, 6)]
    rows = [
        [
            name,
            f"{statistics.mean(r.delivered_pct() for r in runs):.1f}",
            f"{max(r['transformer_loading_pct'] for r in runs):.1f}",
        ]
        for name, runs in cases.items()
    ]
    return f"""How many meters are needed?
Here `admm` runs on lv48-unbalanced with only 55 % of each rating (`limits.loading_pct: 55`), so
that the transformer binds for hours. Energy is the mean of five seeds, and loading the worst.

{table(["Homes with a meter", "Energy delivered, %", "Fullest transformer, %"], *rows)}"""


def utility_case(folder: Path) -> str:
    scenario = {
        "version": 1,
        "feeder": {"opendss": str(UTILITY_MODEL)},
        "time": {"start": "16:00", "duration": "16h", "step": "15min"},
        "sessions": {"synthetic": {"share": 0.6}},
    }
    (folder / "ckt5.yaml").write_text(json.dumps(scenario))
    return str(folder / "ckt5.yaml")


def section(run: Runner, _plots: Path) -> str:
    if not UTILITY_MODEL.exists():
        sys.exit(f"{UTILITY_MODEL} is missing. Set GP_DATA to the folder that holds opendss/ckt5.")
    return f"{schemes(run)}\n\n{uncertain(run)}"
