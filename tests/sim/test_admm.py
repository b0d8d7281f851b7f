"""The ADMM negotiation on the shipped case and on random feeders."""

import random

import pytest
from harness import expected
from pytest import approx
from random_case import V_MIN_PU, random_case

CASE = expected("ieee37-branch")
FITTED = CASE["fitted_source"]


def first_step(result):
    rows = result.rows(
        "SELECT substr(microgrid, 4), demand_kw, critical_kw, critical_kw - granted_kw"
        " FROM curtailments WHERE step = 0"
    )
    return ({row[0]: row[column] for row in rows} for column in (1, 2, 3))


def first_voltage(result):
    return result.value("SELECT vm_pu FROM voltages WHERE step = 0 AND bus = '741'")


def test_without_control_the_far_bus_sags(run):
    result = run("ieee37-branch", "control.regulate=none")
    assert first_voltage(result) == approx(0.934365, abs=5e-7)
    assert result.summary["violation_steps"] == 25
    assert (result.summary["v_min_bus"], result.summary["v_min_time_s"]) == ("741", 0)
    assert result.summary["messages"] == 0 and result.summary["rounds_max"] is None


def test_paper_variant_repeats_the_case_study(run):
    result = run("ieee37-branch", "control.admm.variant=paper")
    demand, critical, curtailed = first_step(result)
    assert demand == approx(CASE["ev_full_demand_kw"], abs=0.01)
    assert critical == approx(CASE["ev_critical_point_kw"], abs=0.01)
    assert curtailed == approx(FITTED["eq12_optimum"]["curtail_kw"], rel=0.02)
    assert result.value("SELECT max(round) FROM rounds WHERE step = 0") <= 30
    assert round(first_voltage(result), 4) == 0.9504


def test_paper_variant_says_when_it_diverges_and_stays_safe(run):
    result = run("ieee37-branch", "control.admm={variant: paper, phi: 0, rho: 1}")
    assert result.summary["converged"] is False
    assert "did not converge" in result.stderr and "safe limit" in result.stderr
    assert result.summary["violation_steps"] == 0
    assert result.summary["energy_delivered_kwh"] > 0.9 * result.summary["energy_requested_kwh"]


def test_default_holds_the_limit_at_the_least_curtailment(run):
    result = run("ieee37-branch")
    summary = result.summary
    assert summary["violation_steps"] == 0 and summary["converged"] is True
    assert summary["cars_short"] == 0 and summary["warnings"] == []
    assert summary["rounds_max"] <= 15
    _, _, curtailed = first_step(result)
    assert curtailed == approx(FITTED["hard_optimum_0_9501_pu"]["curtail_kw"], rel=0.02)


def test_a_microgrid_that_minds_more_is_curtailed_less(run):
    _, _, curtailed = first_step(run("ieee37-branch", "microgrids.mg-741.weight=3"))
    _, _, equal = first_step(run("ieee37-branch"))
    assert curtailed["741"] < 0.5 * equal["741"] and curtailed["738"] > equal["738"]


def weights(values):
    buses = ["702", "730", "708", "734", "738", "741"]
    return [f"microgrids.mg-{bus}.weight={w}" for bus, w in zip(buses, values, strict=True)]


@pytest.mark.parametrize("weight", [0.001, 0.3, 10, 100])
def test_equal_weights_of_any_size_give_the_same_grants(run, weight):
    sql = "SELECT granted_kw FROM curtailments ORDER BY step, microgrid"
    scaled = run("ieee37-branch", *weights([weight] * 6))
    assert scaled.summary["converged"] is True
    assert scaled.rows(sql) == run("ieee37-branch").rows(sql)


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_weights_converges_and_serves_the_urgent(run, seed):
    draw = random.Random(seed)
    summary = run("ieee37-branch", *weights(10 ** draw.uniform(-1, 2) for _ in range(6))).summary
    assert summary["converged"] is True and summary["rounds_max"] <= 15
    assert summary["violation_steps"] == 0
    assert summary["energy_delivered_kwh"] >= 0.99 * summary["energy_requested_kwh"]


def below_the_minimum(result):
    """Draws under chargers.min_kw, other than the remainder with which a car finishes."""
    return result.rows(
        "SELECT device, step, kw FROM power p JOIN devices d ON d.id = p.device"
        " WHERE kw > 0 AND kw < 1.44 - 1e-9 AND NOT (requested_kwh - delivered_kwh < 1e-6"
        "  AND step = (SELECT max(step) FROM power WHERE device = p.device))"
    )


@pytest.mark.parametrize("seed", range(60))
def test_default_meets_the_limits_whenever_no_charging_would(run, tmp_path, seed):
    case = random_case(seed)
    result = run(case.write(tmp_path))
    for step in range(len(case.profile)):
        charging = result.rows("SELECT substr(bus, 2) + 0, kw FROM power WHERE step = ?", step)
        if case.holds(step):
            assert case.holds(step, charging, slack=1e-6), f"step {step}"
            continue
        pu, _ = case.solve(step)
        named = result.rows("SELECT detail FROM events WHERE kind = 'infeasible'")
        low_buses = [f"bus b{bus} " for bus, v in enumerate(pu) if v < V_MIN_PU]
        assert any(bus in detail for bus in low_buses for (detail,) in named)
    assert result.summary["converged"] is True and result.summary["rounds_max"] <= 15
    assert below_the_minimum(result) == []


@pytest.mark.parametrize("seed", range(60, 80))
def test_default_leaves_no_headroom_unused(run, tmp_path, seed):
    """Where a car is charging below its rating, a little more for it would break a limit."""
    case = random_case(seed, most_microgrids=12, base_drops=(0.01, 0.045))
    result = run(case.write(tmp_path), "chargers.min_kw=0")
    charging = result.rows("SELECT substr(bus, 2) + 0, kw FROM power WHERE step = 0")
    held_back = result.rows(
        "SELECT DISTINCT substr(p.bus, 2) + 0, min(max_kw, 12 * requested_kwh) - kw AS more"
        " FROM power p JOIN devices d ON d.id = p.device WHERE step = 0 AND more > 0.05"
    )
    assert case.holds(0, charging, slack=1e-6)
    for bus, _ in held_back:
        pu, flows = case.solve(0, [*charging, (bus, 0.05)])
        tightness = [(min(pu) - V_MIN_PU) / 1e-4]
        tightness += [
            (1 - flows[b].real / kw) / max(1e-3, 1e-3 / kw) for b, kw in case.limits_kw.items()
        ]
        tightness += [(1 - abs(flows[0]) / case.capacity_kva) / 1e-3] if case.capacity_kva else []
        assert min(tightness) < 1.1, f"bus b{bus}"


@pytest.mark.parametrize("control", ["{regulate: admm}", "{plan: llf, regulate: none}"])
@pytest.mark.parametrize("seed", range(5))
def test_many_cells_on_a_tree_fill_it_to_its_limits(run, tmp_path, seed, control):
    """Over 200 cells take the lossless rows in place of exact gradients."""
    case = random_case(seed, most_microgrids=12, steps=1, base_drops=(0.02, 0.048))
    buses = range(1, len(case.parents))
    max_kw = sum(session[5] for session in case.sessions) / 210
    cars = [
        (f"ev{i}", f"b{buses[i % len(buses)]}", "00:00", "01:00", max_kw / 2, max_kw)
        for i in range(210)
    ]
    case.sessions, case.weights = [(*car, f"mg{i}") for i, car in enumerate(cars)], {}
    result = run(case.write(tmp_path), "chargers.min_kw=0", f"control={control}")
    charging = result.rows("SELECT substr(bus, 2) + 0, kw FROM power")
    assert case.holds(0, charging, slack=1e-6)
    assert not case.holds(0, [(bus, 1.1 * kw) for bus, kw in charging]) or min(
        kw for _, kw in charging
    ) == approx(max_kw)


def write_two_laterals(folder, sessions, far_load_kw):
    (folder / "lines.csv").write_text("from,to,r_ohm,x_ohm\ns,far,0.4,0\ns,near,0.01,0\n")
    (folder / "loads.csv").write_text(f"bus,p_kw,q_kvar\nfar,{far_load_kw},0\n")
    (folder / "sessions.csv").write_text("id,bus,arrival,departure,energy_kwh,max_kw\n" + sessions)
    (folder / "scenario.yaml").write_text(
        "version: 1\n"
        "feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: s}}\n"
        "time: {duration: 1h, step: 5min}\nsessions: sessions.csv\ncontrol: {regulate: admm}\n"
    )
    return folder / "scenario.yaml"


def test_turns_rotate_when_not_all_can_charge(run, tmp_path):
    cars = "".join(f"{name},far,00:00,06:00,10,7\n" for name in "abc")
    result = run(write_two_laterals(tmp_path, cars + "other,near,00:00,06:00,10,7\n", 17))
    assert result.summary["violation_steps"] == 0
    turns = dict(result.rows("SELECT device, count(*) FROM power WHERE kw > 0 GROUP BY device"))
    assert turns == {"a": 4, "b": 4, "c": 4, "other": 12}
    assert result.value("SELECT min(kw) FROM power WHERE device = 'other'") == approx(7)


def test_with_no_allowance_only_those_who_weigh_on_a_broken_limit_stop(run, tmp_path):
    cars = "a,far,00:00,06:00,10,7\nother,near,00:00,06:00,10,7\n"
    result = run(write_two_laterals(tmp_path, cars, 25), "limits.allowance_pu=0")
    assert "bus far" in result.stderr
    assert dict(result.rows("SELECT device, avg(kw) FROM power GROUP BY 1")) == approx(
        {"a": 0, "other": 7}
    )


@pytest.mark.slow
def test_default_holds_the_residential_substation(run):
    summary = run("ieee37-residential", "control.regulate=admm", "log=totals").summary
    assert summary["overload_pct"] <= 0.5 and summary["v_min_pu"] >= 0.9 - 1e-4
    assert summary["energy_delivered_kwh"] >= 0.99 * summary["energy_requested_kwh"]


@pytest.mark.parametrize(("phi", "converges"), [(0, False), (2, True)])
def test_with_the_latest_residual_the_proximal_term_rescues_a_large_penalty(run, phi, converges):
    control = f"control.admm={{variant: paper, residual: latest, rho: 0.2, phi: {phi}}}"
    done = run("ieee37-branch", control, "log=totals", status=None)
    assert done.value("SELECT converged FROM agreements WHERE step = 0") == converges
