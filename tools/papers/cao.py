"""Cao, Wu and Chen: the first step of ieee37-branch."""

from pathlib import Path

from papers.plot import Panel, figure
from papers.runs import DETAILED, UNREGULATED, Run, Runner, printed
from papers.tables import PAPER_COLUMNS, row, table

CASE, PAPER = "ieee37-branch", "control.admm.variant=paper"
MOST_ROUNDS, SHOWN_ROUNDS = 300, 60
# The paper's figures 6 and 7, and what it says of each. It names no other values of phi.
PENALTIES = {0.01: "very slow", 0.05: "faster", 0.1: "fastest", 0.2: "diverges"}
PROXIMALS = {0.2: "diverges", 1: "under 30", 2: "converges", 20: "too large a φ diverges"}
VOLTAGES = "SELECT bus, vm_pu FROM voltages WHERE step = 0"
POWERS = "SELECT device, kw FROM power WHERE step = 0"


def negotiation(run: Runner, rho: float, phi: float, residual: str) -> Run:
    factors = [
        f"control.admm.rho={rho}",
        f"control.admm.phi={phi}",
        f"control.admm.residual={residual}",
    ]
    return run(CASE, DETAILED, PAPER, f"control.admm.max_rounds={MOST_ROUNDS}", *factors)


def rounds(done: Run) -> str:
    ((count, converged),) = done.rows("SELECT rounds, converged FROM agreements WHERE step = 0")
    return str(count) if converged else f"over {count}"


def residuals(title: str, runs: dict[str, Run]) -> Panel:
    early = f"SELECT round, abs(residual) FROM rounds WHERE step = 0 AND round <= {SHOWN_ROUNDS}"
    return Panel(title, "Round", {name: r.rows(early) for name, r in runs.items()}, is_log=True)


def cars(buses: list[str], runs: dict[str, Run]) -> Panel:
    """In order along the feeder, and in each microgrid by their power in the first run."""
    powers = {name: dict(r.rows(POWERS)) for name, r in runs.items()}
    before = next(iter(powers.values()))
    bus_of = dict(next(iter(runs.values())).rows("SELECT id, bus FROM devices"))
    order = sorted(before, key=lambda car: (buses.index(bus_of[car]), before[car]))
    middles = {(n + 0.5) * len(order) / len(buses): bus for n, bus in enumerate(buses)}
    series = {name: list(enumerate(kw[car] for car in order)) for name, kw in powers.items()}
    return Panel("Each car's power, kW", "Microgrid", {**series}, has_dots=True, x_labels=middles)


def profile(buses: list[str], runs: dict[str, Run]) -> Panel:
    series = {
        name: list(enumerate(dict(r.rows(VOLTAGES))[bus] for bus in buses))
        for name, r in runs.items()
    }
    return Panel("Voltage, pu", "Bus", {**series}, limit=0.95, x_labels=dict(enumerate(buses)))


def section(run: Runner, plots: Path) -> str:
    paper = printed(CASE)["printed"]
    ours = [run(CASE, DETAILED, PAPER), run(CASE, DETAILED)]
    free = run(CASE, DETAILED, UNREGULATED)
    # With a target that is met already, all stay at their critical points.
    critical = run(CASE, DETAILED, PAPER, "control.admm.target_pu=0.9")
    by_rho = {rho: negotiation(run, rho, 0, "latest") for rho in PENALTIES}
    by_phi = {phi: negotiation(run, 0.2, phi, "latest") for phi in PROXIMALS}

    def both_ways(rho: float, phi: float, said: str) -> list[str]:
        counts = (rounds(negotiation(run, rho, phi, one)) for one in ("earlier", "latest"))
        return [f"Rounds, ρ {rho}, φ {phi}", said, " / ".join(counts), ""]

    def at_741(done: Run) -> float:
        return float(dict(done.rows(VOLTAGES))["741"])

    cut = "SELECT microgrid, max(0, critical_kw - granted_kw) FROM curtailments WHERE step = 0"
    cuts = [paper["curtail_kw"], *({mg[3:]: kw for mg, kw in r.rows(cut)} for r in ours)]
    buses = list(paper["curtail_kw"])
    figures = table(
        [f"{CASE}, step 0", *PAPER_COLUMNS],
        row(
            "Bus 741 at full demand, pu", ".3f", [paper["v741_pu_full_demand"], *[at_741(free)] * 2]
        ),
        row("Bus 741 as agreed, pu", ".4f", [paper["v741_pu_after"], *map(at_741, ours)]),
        *(row(f"Below the critical point at {b}, kW", ".2f", (c[b] for c in cuts)) for b in buses),
        *(both_ways(rho, 0, said) for rho, said in PENALTIES.items()),
        *(both_ways(0.2, phi, said) for phi, said in PROXIMALS.items()),
        ["Rounds, with nothing to choose", "", "", rounds(ours[1])],
    )
    stages = {"Critical point": critical, "As agreed": ours[0]}
    plot = figure(
        plots / "cao.svg",
        "The residual for different penalties, each car's power, and the voltages along the feeder",
        residuals("Residual with φ 0", {f"ρ {rho}": r for rho, r in by_rho.items()}),
        residuals("Residual with ρ 0.2", {f"φ {phi}": r for phi, r in by_phi.items()}),
        cars(buses, stages),
        profile(list(paper["sensitivity_v2_per_w"]), stages | {"Full demand": free}),
    )
    return f"""## ADMM negotiation: Cao, Wu and Chen

{figures}

{plot}

The plots are the paper's figures 6, 7, 9 and 10, under `variant: paper`. The source voltage is
fitted to the paper's 0.948 pu at the critical point, and the sensitivities come from our model of
the feeder. The printed curtailments had not quite settled. The default curtails less because it
aims at 0.9501 pu under the AC power flow, where the paper aims at 0.9505.

Each first count of rounds follows the algorithm box, which moves the multiplier by the residual of
the round before. The second, and the plots, take the latest (`control.admm.residual: latest`). Only
that shows what the paper reports, a large ρ that fails and a φ that rescues it, though at other
values. Neither diverges at a large φ. See [admm](admm.md)."""
