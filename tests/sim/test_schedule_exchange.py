"""What every plan shares: reports, schedules and acknowledgements, also when agents fail."""

import pytest

CASE = "sph-four-node"
ONLINE = "control.sph.online=true"


def counts(run):
    return dict(run.rows("SELECT type, count(*) FROM messages WHERE plane = 'control' GROUP BY 1"))


def missing_kwh(run):
    return run.summary["energy_requested_kwh"] - run.summary["energy_delivered_kwh"]


def sessions(folder, *rows):
    path = folder / "sessions.csv"
    path.write_text("\n".join(["id,bus,arrival,departure,energy_kwh,max_kw,unplugs", *rows]))
    return f"sessions={path}"


def test_an_undisturbed_plan_is_sent_once(run):
    once = {"report": 3, "schedule": 3, "schedule_ack": 3, "model_request": 1, "feeder_model": 1}
    assert counts(run(CASE)) == once


def test_only_sockets_whose_schedule_changed_get_one(run, tmp_path):
    cars = sessions(tmp_path, "flat_out,3,00:00,02:00,22,11,", "late,2,01:00,03:00,5,11,")
    sent = run(CASE, ONLINE, cars).rows(
        "SELECT step FROM messages WHERE type = 'schedule'" " AND receiver = 'flat_out'"
    )
    assert sent == [(0,)]


def test_room_left_by_an_early_unplugging_is_used(run, tmp_path):
    cars = sessions(tmp_path, "goes,3,00:00,01:40,10,11,00:30", "stays,3,00:00,03:20,10,11,")
    power = dict(run(CASE, cars).rows("SELECT step, kw FROM power WHERE device = 'stays'"))
    assert power[5] < 0.5 and power[6] > 3


def test_sockets_go_on_while_the_builder_is_dead(run):
    assert run(CASE, 'events=[{at: "00:30", kill: agg}]').power() == run(CASE).power()


def test_a_car_with_no_schedule_keeps_to_its_fallback(run):
    limit = "feeder.source.capacity_kva=19"
    orphaned = run(CASE, limit, 'events=[{at: "00:00", kill: agg}]')
    assert 18 < orphaned.summary["peak_kva"] <= 19
    assert missing_kwh(orphaned) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "fault", ["kill: agg", "freeze: agg", "cut: agg", "kill: ev03", "cut: ev03", "kill: dso"]
)
@pytest.mark.parametrize("at", ["00:00", "00:50"])
def test_the_plan_recovers_from_a_fault(run, fault, at):
    disturbed = run("ieee34-scaled", f'events=[{{at: "{at}", {fault}, for: 15min}}]')
    assert missing_kwh(disturbed) == pytest.approx(0, abs=1e-5)
    assert disturbed.summary["j"] < 20


def test_a_restarted_builder_recalls_reports_and_the_model(run):
    sent = counts(run(CASE, 'events=[{at: "00:30", kill: agg, for: 10min}]'))
    assert sent["recall"] >= 3 and sent["feeder_model"] == 2


def test_a_lossy_network_changes_no_schedule(run):
    network = "network={loss: 0.2, duplicate: 0.2, delay: 20ms, jitter: 15ms}"
    lossy = run("ieee34-scaled", ONLINE, network)
    assert lossy.summary["lost"] > 0
    assert lossy.power() == run("ieee34-scaled", ONLINE).power()


def test_energy_that_a_regulator_holds_back_is_scheduled_again(run, tmp_path):
    """The builder minds only the drop, so it leaves the near car a load that the source lacks."""
    cars = sessions(tmp_path, "near,1,00:00,03:20,20,22,", "far,3,01:40,03:20,10,11,")
    settings = [cars, "feeder.source.capacity_kva=11"]
    assert run(CASE, *settings).summary["peak_kva"] > 11.5
    regulated = run(CASE, *settings, "control.regulate=admm")
    assert regulated.summary["peak_kva"] <= 11
    assert counts(regulated)["report"] > 2
    assert missing_kwh(regulated) == pytest.approx(0, abs=1e-6)
