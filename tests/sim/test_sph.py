"""The schedule builder's results, with J always taken from the plant's voltages."""

import random
from collections import defaultdict

import pytest
from harness import ROOT, expected, gridparley, public_file
from least_j import least_j, lowest_peak_kw, random_street
from planning import (
    BEST_RESIDENTIAL_J,
    Car,
    clock,
    drawn_ieee34,
    random_case,
    residential_in_slots,
    utility_night,
    write_cars,
    write_rows,
    write_street,
)

CASES = ["sph-four-node", "ieee34-scaled"]
OFFLINE, ONLINE = "control.sph.online=false", "control.sph.online=true"
PAPER, LOAD_FACTOR = "control.sph.variant=paper", "control.sph.variant=load-factor"


def assert_all_delivered(run):
    summary = run.summary
    assert summary["energy_delivered_kwh"] == pytest.approx(summary["energy_requested_kwh"])


def assert_feasible(run, cars, min_kw):
    power = defaultdict(dict)
    for step, device, kw in run.power():
        if kw > 1e-9:
            power[device][step] = kw
    for car in cars:
        drawn = power[car.id]
        assert car.first_step <= min(drawn) and max(drawn) < car.end_step
        assert max(drawn.values()) <= car.max_kw + 1e-9
        assert sum(drawn.values()) / 12 == pytest.approx(car.fitting_kwh, abs=1e-6)
        del drawn[max(drawn)]  # a car that gets full within a step draws less as its mean
        assert all(kw >= min_kw - 1e-9 for kw in drawn.values())
    reported = {agent for (agent,) in run.rows("SELECT agent FROM events WHERE kind = 'shortfall'")}
    assert reported == {car.id for car in cars if car.energy_kwh > car.fitting_kwh + 1e-3}


@pytest.mark.parametrize("case", CASES)
def test_no_plan_gives_the_j_of_charging_on_arrival(run, case):
    j = run(case, "control.plan=none").summary["j"]
    assert j == pytest.approx(expected(case)["j"]["charge_on_arrival"], rel=1e-4, abs=0)


@pytest.mark.parametrize(("case", "most_j"), list(zip(CASES, [3e-10, 24], strict=True)))
def test_particles_alone_settle_near_the_optimum(run, case, most_j):
    settled = run(case, PAPER)
    assert settled.summary["j"] <= most_j
    assert_all_delivered(settled)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("min_kw", "margin"), [(0, 1.01), (1.44, 1.015)])
def test_the_default_all_but_reaches_the_optimum(run, case, min_kw, margin):
    refined = run(case, f"chargers.min_kw={min_kw}")
    assert 0.999 <= refined.summary["j"] / expected(case)["j"]["optimum"] <= margin
    assert_all_delivered(refined)


@pytest.mark.parametrize(
    "seed", [62, 67, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (61, 63, 64, 66))]
)
def test_branched_streets_come_within_1_percent_of_an_independent_bound(run, tmp_path, seed):
    scenario, street = random_street(tmp_path, seed)
    planned = run(scenario)
    assert 1 - 1e-4 <= planned.summary["j"] / least_j(street) <= 1.01
    assert_all_delivered(planned)


def test_skipping_the_particles_costs_next_to_nothing(run):
    both = run("ieee34-scaled", "control.sph.variant=both")
    assert run("ieee34-scaled").summary["j"] <= 1.01 * both.summary["j"]


def test_online_keeps_room_for_cars_to_come(run):
    online = run("ieee34-scaled", ONLINE)
    assert online.summary["j"] <= 1.5 * expected("ieee34-scaled")["j"]["optimum"]
    assert 40 <= run("ieee34-scaled", ONLINE, "control.sph.anticipation=0s").summary["j"] <= 44
    assert_all_delivered(online)


def test_keeping_room_helps_on_other_draws(run, tmp_path):
    ratios = []
    for seed in range(4):
        settings = [*drawn_ieee34(tmp_path, seed), ONLINE, "log=totals"]
        blind = run("ieee34-scaled", *settings, "control.sph.anticipation=0s")
        ratios.append(run("ieee34-scaled", *settings).summary["j"] / blind.summary["j"])
    assert sum(ratios) / len(ratios) < 0.9


def test_a_crowd_that_comes_at_once_is_not_expected_many_times_over(run, tmp_path):
    cars = [Car(f"ev{i}", str(1 + i % 3), 1 + i % 6, 40, 2, 7.4) for i in range(150)]
    settings = [f"sessions={write_cars(tmp_path / 'crowd.csv', cars)}", "log=totals"]
    online, offline = (run("sph-four-node", *settings, one).summary for one in (ONLINE, OFFLINE))
    assert online["j"] <= 2 * offline["j"]


def test_online_plans_do_not_depend_on_later_arrivals(run, tmp_path):
    early = [Car("a", "3", 1, 40, 10, 11), Car("b", "2", 4, 30, 10, 11)]
    alone = run("sph-four-node", ONLINE, f"sessions={write_cars(tmp_path / 'a.csv', early)}")
    later = write_cars(tmp_path / "b.csv", [*early, Car("c", "3", 20, 30, 9, 11)])
    joined = run("sph-four-node", ONLINE, f"sessions={later}")
    before = "SELECT step, device, kw FROM power WHERE step < 20 ORDER BY 1, 2"
    assert alone.rows(before) == joined.rows(before)


@pytest.mark.parametrize("seed", range(10))
def test_random_cases_are_feasible_and_beat_the_simple_schedules(run, tmp_path, seed):
    scenario, cars = random_case(tmp_path, seed)
    for min_kw, knowledge in ((1.44, ONLINE), (1.44, OFFLINE), (0, ONLINE), (0, OFFLINE)):
        planned = run(scenario, "control.plan=sph", f"chargers.min_kw={min_kw}", knowledge)
        assert_feasible(planned, cars, min_kw)

    on_arrival = run(scenario)
    for car in cars:
        car.max_kw = car.fitting_kwh / car.hours
    even = run(scenario, "chargers.min_kw=0", f"sessions={write_cars(tmp_path / 'even.csv', cars)}")
    assert planned.summary["j"] <= min(on_arrival.summary["j"], even.summary["j"]) * (1 + 1e-6)


@pytest.mark.parametrize(("seed", "min_kw"), [(20, 0), (21, 1.44)])
def test_particles_are_feasible_on_random_cases(run, tmp_path, seed, min_kw):
    scenario, cars = random_case(tmp_path, seed)
    settled = run(scenario, "control.plan=sph", PAPER, OFFLINE, f"chargers.min_kw={min_kw}")
    assert_feasible(settled, cars, min_kw)


@pytest.mark.parametrize("seed", range(4))
def test_the_load_factor_baseline_has_the_lowest_peak_of_a_linear_program(run, tmp_path, seed):
    scenario, street = random_street(tmp_path, seed)
    planned = run(scenario, LOAD_FACTOR, "log=control")
    total_kw = street.base_kva.real.sum(axis=1)
    for step, _, kw in planned.power():
        total_kw[step] += kw
    assert total_kw.max() == pytest.approx(lowest_peak_kw(street), rel=1e-3)
    assert_feasible(planned, street.cars, 0)


def test_the_load_factor_baseline_charges_the_papers_cars_in_turn(run):
    planned = run("sph-frequency", LOAD_FACTOR, "frequency.shedding=false")
    turns = "SELECT min(step), max(step) FROM power WHERE kw > 0.01 GROUP BY device ORDER BY device"
    assert planned.rows(turns) == [(0, 13), (13, 26), (26, 39)]


def test_short_steps_are_planned_in_longer_slots(run):
    fine = run("ieee34-scaled", "time.step=1min", "control.sph.slot=7min", "log=totals")
    assert fine.summary["j"] / 5 <= 1.25 * expected("ieee34-scaled")["j"]["optimum"]
    assert_all_delivered(fine)


@pytest.mark.parametrize(
    ("feeder", "buses", "max_kw"),
    [
        ("matpower: meshed.m", ["21", "31", "33", "41", "41"], 300),
        ("opendss: suburb.dss", ["f", "f", "g", "j", "house"], 11),
    ],
)
def test_meshed_and_three_phase_feeders_are_planned(run, tmp_path, feeder, buses, max_kw):
    kind, file = feeder.split(": ")
    cars = [Car(f"ev{i}", bus, i, 24 + 4 * i, max_kw, max_kw) for i, bus in enumerate(buses)]
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text(
        f"version: 1\nfeeder: {{{kind}: {ROOT / 'tests' / 'feeders' / file}}}\n"
        f"time: {{duration: 4h}}\nsessions: {write_cars(tmp_path / 'cars.csv', cars)}\n"
    )
    planned = run(scenario, "control.plan=sph", OFFLINE)
    assert_feasible(planned, cars, 1.44)
    assert planned.summary["j"] < run(scenario).summary["j"]


@pytest.mark.parametrize("knowledge", [OFFLINE, ONLINE])
def test_a_run_of_several_days_is_planned_as_it_goes(run, tmp_path, knowledge):
    rows = [
        f"ev{day},3,home,2024-03-0{day}T18:00,2024-03-0{day + 1}T06:00,24,11" for day in range(1, 7)
    ]
    sessions = tmp_path / "week.csv"
    sessions.write_text("\n".join(["id,bus,socket,arrival,departure,energy_kwh,max_kw", *rows]))
    week = "time={start: 2024-03-01T12:00, duration: 6d, step: 15min}"
    planned = run(
        "sph-four-node", week, f"sessions={sessions}", knowledge, "control.sph.anticipation=0s"
    )
    assert planned.value("SELECT max(kw) FROM power") == pytest.approx(2, rel=0.01)
    assert_all_delivered(planned)


@pytest.mark.parametrize(("seed", "is_plain"), [(0, True), (1, False)])
def test_sparing_power_flows_on_a_large_feeder_costs_little(run, tmp_path, seed, is_plain):
    small = run(write_street(tmp_path, seed, 12, 0, is_plain), ONLINE)
    large = run(write_street(tmp_path, seed, 12, 1500, is_plain), ONLINE)
    assert large.summary["j"] <= 1.03 * small.summary["j"]
    assert_all_delivered(large)


@pytest.mark.parametrize("seed", range(4))
def test_a_tapering_battery_gets_as_much_as_by_charging_on_arrival(run, tmp_path, seed):
    draw = random.Random(seed)
    rows = []
    for number in range(6):
        battery_kwh, soc = draw.uniform(10, 40), draw.uniform(0.3, 0.9)
        rows.append(
            {
                "id": f"ev{number}",
                "bus": draw.randint(1, 3),
                "arrival": clock(5 * draw.randrange(24)),
                "departure": clock(5 * draw.randint(48, 144)),
                "energy_kwh": draw.choice([0.8, 1, 1.2]) * (1 - soc) * battery_kwh,
                "max_kw": draw.choice([3.7, 7.4, 11]),
                "battery_kwh": battery_kwh,
                "soc": soc,
            }
        )
    settings = [
        f"sessions={write_rows(tmp_path / 'batteries.csv', rows)}",
        "time.duration=12h",
        f"chargers.min_kw={seed % 2 * 1.44}",
        f"chargers.cv_soc={0.8 if seed % 3 else 0.5}",
    ]
    planned = run("sph-four-node", *settings, ONLINE if seed < 2 else OFFLINE).summary
    flat_out = run("sph-four-node", *settings, "control.plan=none").summary
    assert planned["energy_delivered_kwh"] == pytest.approx(flat_out["energy_delivered_kwh"])
    assert planned["j"] < flat_out["j"]


def test_a_reserve_leaves_time_for_what_a_regulator_holds_back(run, tmp_path):
    cars = write_cars(tmp_path / "cars.csv", [Car("a", "3", 0, 40, 11, 11)])
    reserved = run("sph-four-node", f"sessions={cars}", "control.sph.reserve_pct=25")
    assert reserved.value("SELECT max(step) FROM power WHERE kw > 0") == 39 - (40 - 12) // 4
    assert_all_delivered(reserved)

    settings = ["control.plan=sph", "control.regulate=droop", "log=totals"]
    without, with_reserve = (
        run("ieee37-branch", *settings, f"control.sph.reserve_pct={pct}").summary for pct in (0, 25)
    )
    assert with_reserve["energy_delivered_kwh"] > 1.02 * without["energy_delivered_kwh"]


def test_the_seed_alone_decides_the_particles(run):
    first = run("sph-four-node", PAPER).power()
    assert run("sph-four-node", PAPER).power() == first
    assert run("sph-four-node", PAPER, "seed=2").power() != first


@pytest.mark.parametrize(
    ("example", "reason"), [("baranwu33-market", "a fleet"), ("lv114-suburb", "shiftable")]
)
def test_what_it_cannot_serve_is_refused_with_the_reason(example, reason):
    done = gridparley("check", example, "--set", "control={plan: sph, regulate: none}", status=2)
    assert "control.plan sph cannot serve" in done.stderr and reason in done.stderr


@pytest.mark.slow
def test_416_cars_are_planned_within_1_percent_of_the_best(run, tmp_path):
    planned = run("ieee37-residential", *residential_in_slots(tmp_path), OFFLINE, "log=totals")
    assert planned.summary["j"] <= 1.01 * BEST_RESIDENTIAL_J
    assert_all_delivered(planned)


@pytest.mark.slow
def test_thousands_of_cars_on_an_unbalanced_feeder_stay_within_the_voltage_limits(run, tmp_path):
    scenario = utility_night(tmp_path, public_file("opendss/ckt24/master_ckt24.dss"), 1.5)
    free, planned = run(scenario), run(scenario, "control.plan=sph")
    assert planned.summary["violation_steps"] == 0 < free.summary["violation_steps"]
    assert planned.summary["j"] < 0.65 * free.summary["j"]
    assert_all_delivered(planned)


def test_a_voltage_that_stays_too_low_after_the_taps_move_costs_no_energy(run, tmp_path):
    planned = run(
        utility_night(tmp_path, public_file("opendss/34Bus/ieee34Mod1.dss"), 1), "control.plan=sph"
    )
    assert planned.summary["violation_steps"] == 64
    assert_all_delivered(planned)


@pytest.mark.slow
def test_a_plan_under_a_regulator_delivers_its_energy(run):
    settings = ["control.plan=sph", "control.regulate=admm", "log=totals"]
    summary = run("ieee37-residential", *settings).summary
    assert summary["energy_delivered_kwh"] >= 0.99 * summary["energy_requested_kwh"]
    assert summary["violation_steps"] == 0
