"""On large unbalanced feeders the dso's constraints are inexact, but its results must not be."""

import pytest
from harness import FAULTS, public_file
from opendss_compare import snapshot_error_pu, solve_with_opendss
from test_control import breaches, control, share, some_slow
from utility import write_utility_feeder


@pytest.mark.parametrize("seed", some_slow(4, 2))
def test_the_flow_through_transformers_and_regulators_matches_opendss(tmp_path, seed):
    model = write_utility_feeder(tmp_path, seed, laterals=30) / "feeder.dss"
    ([theirs],) = solve_with_opendss({"model": model})
    assert snapshot_error_pu(model, theirs) < 1e-6


@pytest.mark.parametrize("seed", some_slow(6, 1))
def test_schemes_hold_the_limits_and_use_the_room(run, tmp_path, seed):
    scenario = write_utility_feeder(tmp_path, seed)
    assert max(breaches(run(scenario, control("none")).summary)) > 0.01
    held = {it: run(scenario, control(it)).summary for it in ("admm", "idlmp", "round-robin")}
    for scheme, summary in held.items():
        assert max(breaches(summary)) <= 1e-4, scheme
        assert share(summary) >= 0.97 * share(held["round-robin"]), scheme
    assert held["idlmp"]["cost_eur"] / share(held["idlmp"]) <= 1.001 * (
        held["admm"]["cost_eur"] / share(held["admm"])
    )


def utility_case(model, cars_per_home):
    return [
        FAULTS / "regulators",
        f"feeder.opendss={public_file(f'opendss/{model}')}",
        f"sessions={{synthetic: {{share: {cars_per_home}}}}}",
        "limits.v_max_pu=1.05",
        "time.step=30min",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["admm", "idlmp", "llf"])
def test_ckt24_is_held_with_its_ratings(run, scheme):
    summary = run(*utility_case("ckt24/master_ckt24.dss", 1.5), control(scheme)).summary
    assert summary["violation_steps"] == 0 and share(summary) > 0.97
    assert "diverged" not in {warning["kind"] for warning in summary["warnings"]}


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["admm", "llf"])
def test_the_nine_regulators_of_j1_are_not_left_too_high(run, scheme):
    summary = run(*utility_case("J1/Master_noPV.dss", 1), control(scheme)).summary
    assert summary["violation_steps"] <= 2 and share(summary) > 0.9
    assert summary["v_min_pu"] >= 0.947 and summary["v_max_pu"] <= 1.053


@pytest.mark.slow
def test_a_source_at_the_upper_limit_does_not_make_the_market_infeasible(run):
    assert run(*utility_case("ckt5/Master_ckt5.dss", 1), control("idlmp")).summary["converged"]
