"""A day-ahead market, from start to answer, beside CVXPY solving the same problem centrally.

market.py PROGRAM
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy import sparse

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "tests" / "support"))
from markets import read_market  # noqa: E402

REPEATS, AGREEMENT, SOLVER_LIMIT_S = 9, 1e-4, 20
SOLVERS = {
    "CLARABEL": {},
    "OSQP": {"time_limit": SOLVER_LIMIT_S},
    "SCS": {"time_limit_secs": SOLVER_LIMIT_S},
    "HIGHS": {"time_limit": SOLVER_LIMIT_S},
}


def central_problem(market):
    """In MW and in matrix form, with rows scaled, and without those that can never bind."""
    most = np.array([each.most_kw for each in market.resources]) / 1e3
    usage = np.array([row.usage for row in market.rows], dtype=float)
    scale = np.maximum(abs(usage).max(axis=1, keepdims=True), 1e-12)
    usage, room = usage / scale, np.array([row.room for row in market.rows]) / scale / 1e3
    can_bind = (np.maximum(usage, 0) @ most > room).ravel()
    network = sparse.kron(usage, sparse.eye(24)).tocsr()[can_bind]
    fleets = [each for each in market.resources if each.least_kwh]
    least_mwh = np.array([each.least_kwh for each in fleets]) / 1e3
    most_mwh = np.array([each.most_kwh for each in fleets]) / 1e3

    def build():
        x = cp.Variable(most.shape)
        charged = cp.cumsum(x[: len(fleets)], axis=1)
        cost = cp.sum(x @ np.array(market.prices)) + market.beta / 2 * cp.sum_squares(x)
        own = [x >= 0, x <= most, charged >= least_mwh, charged <= most_mwh]
        shared = network @ cp.vec(x, order="C") <= room.ravel()[can_bind]
        return cp.Problem(cp.Minimize(cost), [*own, shared])

    return build


def theirs(build, solver):
    start = time.perf_counter()
    try:
        cost_eur = build().solve(solver=solver, **SOLVERS[solver])
    except cp.SolverError:
        cost_eur = np.inf
    return time.perf_counter() - start, cost_eur


def ours(program, example):
    with tempfile.TemporaryDirectory() as folder:
        command = [program, "run", example, "--in-process", "--json", "--db", f"{folder}/run.db"]
        command += ["--set", "control.idlmp.flow=linear", "--set", "log=totals"]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, check=True)
        return time.perf_counter() - start, json.loads(done.stdout)["cost_eur"]


def compare(program, example):
    build = central_problem(read_market(ROOT / "deploy" / "scenarios" / example))
    optimum_eur = theirs(build, "CLARABEL")[1]

    def agrees(cost_eur):
        return abs(cost_eur / optimum_eur - 1) <= AGREEMENT

    trials = {solver: [theirs(build, solver) for _ in range(2)] for solver in SOLVERS}
    best = min((s for s in SOLVERS if agrees(trials[s][0][1])), key=lambda s: min(trials[s]))
    turns = [(ours(program, example), theirs(build, best)) for _ in range(REPEATS)]
    if not all(agrees(mine[1]) and agrees(peer[1]) for mine, peer in turns):
        sys.exit(f"{example}: the costs differ from {optimum_eur:.4f} EUR: {turns}")
    ratios = [peer[0] / mine[0] for mine, peer in turns]
    our_s, their_s = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
    print(
        f"{example}: gridparley {our_s:.3f} s for {turns[0][0][1]:.3f} EUR, "
        f"CVXPY with {best} {their_s:.3f} s for {turns[0][1][1]:.3f} EUR; "
        f"{statistics.median(ratios):.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f})"
    )


if __name__ == "__main__":
    for name in ("baranwu33-market", "bus136-market"):
        compare(Path(sys.argv[1]).resolve(), name)
