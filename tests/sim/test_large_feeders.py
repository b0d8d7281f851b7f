"""On large unbalanced feeders the dso's constraints are inexact, but its results must not be."""

import pytest
from harness import FAULTS, public_file
from opendss_compare import snapshot_error_pu, solve_with_opendss
from test_control import breaches, control, share, some_slow, warnings
from utility import write_utility_feeder

CKT24 = "ckt24/master_ckt24.dss"


@pytest.mark.parametrize("seed", some_slow(4, 2))
def test_the_flow_through_transformers_and_regulators_matches_opendss(tmp_path, seed):
    model = write_utility_feeder(tmp_path, seed, laterals=30) / "feeder.dss"
    ([theirs],) = solve_with_opendss({"model": model})
    assert snapshot_error_pu(model, theirs) < 1e-6


@pytest.mark.parametrize(
    "seed", [4, *(pytest.param(it, marks=pytest.mark.slow) for it in range(1, 4))]
)
def test_schemes_hold_the_limits_and_use_the_room(run, tmp_path, seed):
    scenario = write_utility_feeder(tmp_path, seed)
    assert max(breaches(run(scenario, control("none"), status=None).summary)) > 0.01
    idle = breaches(run(scenario, control("none"), "sessions.synthetic.energy_kwh=0.01").summary)
    held = {it: run(scenario, control(it)).summary for it in ("admm", "idlmp", "round-robin")}
    for scheme, summary in held.items():
        for ours, anyway, allowance in zip(
            breaches(summary), idle, [0.005, 0.005, 0.01], strict=True
        ):
            assert ours <= 1e-4 + (anyway + allowance if anyway > 0 else 0), scheme
        assert share(summary) >= 0.97 * share(held["round-robin"]), scheme
    assert held["idlmp"]["cost_eur"] / share(held["idlmp"]) <= 1.001 * (
        held["admm"]["cost_eur"] / share(held["admm"])
    )


def write_case(folder, model, cars):
    (folder / "scenario.yaml").write_text(
        f"version: 1\nfeeder: {{opendss: {public_file(f'opendss/{model}')}}}\nlog: totals\n"
        'time: {start: "16:00", duration: 16h, step: 1h}\n'
        f"sessions: {{synthetic: {{{cars}}}}}\nprices: {FAULTS}/regulators/prices.csv\n"
    )
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["admm", "idlmp", "llf"])
def test_ckt24_is_held_with_its_ratings(run, tmp_path, scheme):
    summary = run(write_case(tmp_path, CKT24, "share: 1.5"), control(scheme)).summary
    assert summary["violation_steps"] == 0 and share(summary) > 0.97
    assert "diverged" not in warnings(summary)


@pytest.mark.slow
def test_cars_that_would_collapse_ckt24_still_get_what_fits(run, tmp_path):
    case = write_case(tmp_path, CKT24, "share: 1.5, kw_per_home: 4")
    summary = run(case, control("llf")).summary
    assert summary["violation_steps"] == 0 and share(summary) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["admm", "llf"])
def test_the_nine_regulators_of_j1_are_not_left_too_high(run, tmp_path, scheme):
    case = write_case(tmp_path, "J1/Master_noPV.dss", "share: 1")
    summary = run(case, control(scheme), "time.step=30min").summary
    assert summary["violation_steps"] <= 2 and share(summary) > 0.9
    assert summary["v_min_pu"] >= 0.947 and summary["v_max_pu"] <= 1.053


@pytest.mark.slow
def test_a_source_at_the_upper_limit_does_not_make_the_market_infeasible(run, tmp_path):
    case = write_case(tmp_path, "ckt5/Master_ckt5.dss", "share: 1")
    assert run(case, control("idlmp")).summary["converged"]
