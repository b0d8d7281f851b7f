"""Example 3 of Hamid and Barria, and the sockets' relays."""

import pytest
from harness import expected

CASE = "sph-frequency"
EXPECTED = expected("sph-four-node")["example_3"]
NO_SHEDDING = "frequency.shedding=false"


def nadir_hz(run):
    return run.summary["frequency_nadir_hz"]


def peak_kw(run):
    return run.value("SELECT max(kw) FROM (SELECT sum(kw) AS kw FROM power GROUP BY step)")


def test_without_shedding_the_dip_is_the_models(run):
    unshed, figures = run(CASE, NO_SHEDDING), EXPECTED["without_shedding"]
    assert nadir_hz(unshed) == pytest.approx(figures["nadir_hz"], abs=1e-4)
    at_s = unshed.value("SELECT time_s FROM frequency ORDER BY hz")
    assert at_s == pytest.approx(figures["nadir_at_s"], abs=0.01)
    settled_hz = unshed.value("SELECT hz FROM frequency WHERE time_s = 300")
    assert settled_hz == pytest.approx(50 * (1 + figures["settled_pu"]), abs=1e-4)


def test_shedding_halves_the_dip_and_replanning_avoids_a_peak(run):
    replanned = run(CASE)
    assert 49.71 <= nadir_hz(replanned) <= EXPECTED["with_shedding"]["nadir_hz"]
    assert replanned.value("SELECT max(kw) FROM power WHERE step < 2") < 0.02
    assert peak_kw(replanned) < 55
    assert replanned.summary["energy_delivered_kwh"] == pytest.approx(160)


def test_catching_up_at_once_doubles_the_load(run):
    caught_up = run(CASE, "control.sph.missed=catch-up")
    assert peak_kw(caught_up) == pytest.approx(96, abs=2)
    assert caught_up.summary["energy_delivered_kwh"] == pytest.approx(160)


@pytest.mark.parametrize("late_s", ["0.5", "1", "2"])
def test_late_shedding_gains_less(run, late_s):
    reaches_threshold_s = 0.015
    delay = f"frequency.shed_delay={float(late_s) - reaches_threshold_s}s"
    late = run(CASE, "frequency.shed_dip_hz=0.01", delay)
    assert nadir_hz(late) == pytest.approx(
        EXPECTED["nadir_hz_by_shedding_delay_s"][late_s], abs=0.003
    )


def test_sockets_shed_without_a_plan_and_without_a_builder(run):
    for setting in ("control.plan=none", 'events=[{at: "00:10", kill: agg}, LOSS]'):
        loss = '{at: "00:20", generation_loss_kw: 200, for: 10min}'
        shed = run(CASE, f"events=[{loss}]", setting.replace("LOSS", loss))
        assert shed.value("SELECT max(shed_kw) FROM frequency") >= 47.9


def test_the_dip_scales_with_the_nominal_frequency_and_the_base_power(run):
    loss = 'events=[{at: "00:07", generation_loss_kw: 1000, for: 1min}]'
    scaled = run(CASE, NO_SHEDDING, loss, "frequency.nominal_hz=60", "frequency.base_kva=10000")
    assert nadir_hz(scaled) / 60 - 1 == pytest.approx(
        EXPECTED["without_shedding"]["nadir_pu"], 1e-3
    )
    assert scaled.value("SELECT time_s FROM frequency ORDER BY hz") == pytest.approx(
        422.09, abs=0.01
    )


def test_a_paced_run_has_the_same_dip(run):
    loss = 'events=[{at: "00:20", generation_loss_kw: 100, for: 10min}]'
    paced = run(CASE, loss, "time.pace=600")
    assert nadir_hz(paced) == pytest.approx(nadir_hz(run(CASE)), abs=1e-3)


def test_a_run_with_no_loss_has_no_nadir(run):
    assert nadir_hz(run("sph-four-node")) is None
