"""Earliest deadline first and least laxity first."""

import pytest
from harness import gridparley
from planning import Car, random_case, write_cars

PLANS = ["edf", "llf"]


def first_step(run, folder, plan, cars, capacity_kva):
    settings = [f"control.plan={plan}", f"feeder.source.capacity_kva={capacity_kva}"]
    sessions = f"sessions={write_cars(folder / 'cars.csv', cars)}"
    done = run("sph-four-node", *settings, sessions, "chargers.min_kw=1.44")
    return dict(done.rows("SELECT device, kw FROM power WHERE step = 0"))


@pytest.mark.parametrize(
    ("plan", "first", "second"), [("edf", "soon", "tight"), ("llf", "tight", "soon")]
)
def test_the_most_urgent_is_served_first(run, tmp_path, plan, first, second):
    cars = [
        Car("idle", "1", 0, 40, 2, 10),
        Car("soon", "2", 0, 12, 2, 10),
        Car("tight", "3", 0, 24, 19, 10),
    ]
    power = first_step(run, tmp_path, plan, cars, 15)
    assert power == pytest.approx({first: 10, second: 5, "idle": 0}, abs=0.05)


def test_less_than_the_minimum_is_not_granted(run, tmp_path):
    cars = [Car("a", "1", 0, 12, 5, 10), Car("b", "1", 0, 24, 5, 10)]
    assert first_step(run, tmp_path, "edf", cars, 11) == pytest.approx({"a": 10, "b": 0})


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("seed", range(6))
def test_random_feeders_stay_within_their_limits(run, tmp_path, plan, seed):
    scenario, _ = random_case(tmp_path, seed)
    free = run(scenario).summary
    base = run(scenario, f"sessions={write_cars(tmp_path / 'few.csv', [Car('x', 1, 0, 1, 0, 2)])}")
    v_min_pu = (free["v_min_pu"] + base.summary["v_min_pu"]) / 2
    held = run(scenario, f"control.plan={plan}", f"limits.v_min_pu={v_min_pu}").summary
    assert held["v_min_pu"] >= v_min_pu
    assert held["energy_delivered_kwh"] > 0.3 * free["energy_delivered_kwh"]


@pytest.mark.parametrize("plan", PLANS)
def test_a_feeder_with_room_charges_on_arrival(run, plan):
    planned = run("sph-four-node", f"control.plan={plan}")
    assert planned.power() == run("sph-four-node", "control.plan=none").power()
    assert planned.value("SELECT count(*) FROM messages WHERE type = 'schedule'") == 3


def test_a_charger_that_would_collapse_the_feeder_gets_what_fits(run, tmp_path):
    sessions = write_cars(tmp_path / "cars.csv", [Car("truck", "3", 0, 40, 900, 5000)])
    summary = run("sph-four-node", "control.plan=llf", f"sessions={sessions}").summary
    assert summary["v_min_pu"] == pytest.approx(0.9401, abs=1e-4)


def test_appliances_are_served_within_the_limits(run):
    summary = run("lv114-suburb", "control.regulate=none", "control.plan=edf", "log=totals").summary
    assert summary["violation_steps"] == 0
    assert summary["energy_delivered_kwh"] == pytest.approx(summary["energy_requested_kwh"])


def test_fleets_are_refused():
    done = gridparley("check", "baranwu33-market", "--set", "control.plan=llf", status=2)
    assert "a fleet has no deadline" in done.stderr
