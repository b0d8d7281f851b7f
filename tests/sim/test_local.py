"""The regulators that work from a socket's own meter, and ideal AIMD."""

import os
import pty
import subprocess
from itertools import groupby, pairwise
from statistics import median

import pytest
from draws import redrawn
from harness import PROGRAM, gridparley, overrides
from street import HOUSES, delivered_share, write_street

AIMD = "control.regulate=aimd"
TRAINING_NOTE = "SELECT detail FROM events WHERE detail LIKE '%training days%'"


@pytest.fixture
def street(tmp_path):
    return write_street(tmp_path)


@pytest.fixture
def unrated_street(street):
    street.write_text(street.read_text().replace(", capacity_kva: 70", ""))
    return street


def powers(done, device):
    return [
        kw for (kw,) in done.rows("SELECT kw FROM power WHERE device = ? ORDER BY step", device)
    ]


def test_the_street_is_overloaded_without_control(run, street):
    assert run(street).summary["overload_pct"] > 45


@pytest.mark.parametrize("step", ["30s", "5min", "15min"])
@pytest.mark.parametrize("regulator", ["aimd", "aimd-ideal", "droop"])
def test_cars_get_their_energy_near_the_capacity_at_any_step(run, street, regulator, step):
    done = run(street, f"control.regulate={regulator}", f"time.step={step}", "log=control")

    assert done.summary["overload_pct"] < 12
    assert delivered_share(done.summary) > 0.99
    for house in range(HOUSES):
        drawn = [kw for kw in powers(done, f"ev{house}") if kw > 0][:-1]
        assert min(drawn) >= 1.44 - 1e-9


@pytest.mark.parametrize("step", ["1min", "15min"])
@pytest.mark.parametrize("capacity_kva", [55, 70])
def test_aimd_holds_a_small_street_near_a_capacity_that_can_serve_it(
    run, street, capacity_kva, step
):
    settings = [f"feeder.source.capacity_kva={capacity_kva}", f"time.step={step}", "log=totals"]
    assert delivered_share(run(street, "control.plan=llf", *settings).summary) > 0.999

    summary = run(street, AIMD, *settings).summary
    assert summary["peak_kva"] <= capacity_kva + 2 * 1.44  # two cars may start at once
    assert delivered_share(summary) >= 0.9


def test_aimd_leaves_the_far_end_room_where_only_the_voltage_binds(run):
    summary = run("ieee37-branch", AIMD, "log=totals").summary

    assert summary["violation_steps"] <= 2 and summary["v_min_pu"] > 0.949
    assert delivered_share(summary) >= 0.9


def test_with_short_steps_each_socket_decides_once_a_minute_at_its_own_second(run, street):
    done = run(
        street, "control.regulate=aimd-ideal", "time={start: '18:00', duration: 30min, step: 1s}"
    )
    seconds = set()

    for device in ("ev0", "ev1", "ev2"):
        changes = [step for step, (a, b) in enumerate(pairwise(powers(done, device))) if a != b]
        assert len(changes) > 15 and len({step % 60 for step in changes}) == 1
        seconds.add(changes[0] % 60)
    assert len(seconds) == 3


def test_the_papers_aimd_adds_an_ampere_or_halves(run, street):
    done = run(street, AIMD, "control.aimd.variant=paper", "log=control")
    drawn = powers(done, "ev5")[:-1]
    moves = {
        "add" if b == pytest.approx(min(a + 0.24, 7.2)) else round(b / a, 9)
        for a, b in pairwise(drawn)
    }

    assert drawn[0] == pytest.approx(0.24)
    assert moves == {"add", 0.5}
    assert done.summary["overload_pct"] < 12


@pytest.mark.parametrize("variant", ["early", "paper"])
def test_a_kept_model_changes_nothing_and_the_download_is_still_counted(run, street, variant):
    first, second = (run(street, AIMD, f"control.aimd.variant={variant}") for _ in range(2))
    exchanges = (
        "SELECT type, count(*) FROM messages WHERE plane = 'control'"
        " AND 'ev3' IN (sender, receiver) GROUP BY type"
    )

    assert f" 0 of {HOUSES} sockets used a kept" in first.value(TRAINING_NOTE)
    assert f" {HOUSES} of {HOUSES} sockets used a kept" in second.value(TRAINING_NOTE)
    assert first.power() == second.power()
    assert second.rows(exchanges) == [("history_request", 1), ("substation_history", 1)]
    assert first.summary["messages"] == second.summary["messages"] == 2 * (HOUSES + 2)


def test_a_model_that_is_damaged_or_of_other_days_is_not_used(run, street, tmp_path):
    first = run(street, AIMD)
    flipped, cut, *_ = (tmp_path / "cache" / "gridparley" / "models").iterdir()
    flipped.write_bytes(flipped.read_bytes()[:40] + b"\x55" * 8 + flipped.read_bytes()[48:])
    cut.write_bytes(cut.read_bytes()[:-1])
    again = run(street, AIMD)

    assert f" {HOUSES - 2} of" in again.value(TRAINING_NOTE)
    assert again.power() == first.power()
    for change in (
        "seed=2",
        "control.training.source_pu=1.01",
        "control.training.keep_models=false",
    ):
        assert " 0 of" in run(street, AIMD, change).value(TRAINING_NOTE)


def test_the_oldest_models_make_room_and_other_files_stay(run, street, tmp_path):
    models = tmp_path / "cache" / "gridparley" / "models"
    models.mkdir(parents=True)
    (models / "notes.txt").write_text("mine")
    os.utime(models / "notes.txt", (0, 0))
    for number in range(20_050):
        os.link(models / "notes.txt", models / f"{number:032x}")
    run(street, AIMD)

    assert len(list(models.iterdir())) == 20_000 + HOUSES + 1 and (models / "notes.txt").exists()
    assert f" {HOUSES} of {HOUSES} sockets used a kept" in run(street, AIMD).value(TRAINING_NOTE)


def test_a_run_does_without_a_cache_that_it_cannot_write(run, street, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    done = run(street, AIMD)

    assert done.stderr == ""
    assert delivered_share(done.summary) > 0.99


def test_training_shows_progress_on_a_terminal(street, tmp_path):
    ours, theirs = pty.openpty()
    command = [PROGRAM, "run", street, "--in-process", "--db", tmp_path / "shown.db", "--set", AIMD]
    subprocess.run(command, stderr=theirs, stdout=subprocess.DEVNULL, check=True)
    os.write(theirs, b"\n")
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)

    assert b"training: day" in shown


def test_a_restarted_socket_learns_again(run, street):
    done = run(street, AIMD, "events=[{at: '18:30', kill: ev3, for: 10min}]")
    downloads = "SELECT step FROM messages WHERE type = 'substation_history' AND receiver = 'ev3'"

    assert done.rows(downloads) in ([(0,), (40,)], [(0,), (41,)])
    assert len(set(powers(done, "ev3")[40:60])) > 5


def test_a_socket_that_cannot_download_keeps_to_its_fallback_until_it_can(run, street):
    done = run(street, AIMD, "events=[{at: '18:00', cut: mg0, for: 30min}]")
    drawn = powers(done, "ev0")

    assert "6 sockets could not download" in done.stderr
    assert len(set(drawn[:30])) == 1 and 0 < drawn[0] < 7.2
    assert len(set(drawn[36:60])) > 5


def test_lost_messages_change_no_decision(run, street):
    lossy = run(street, AIMD, "network={loss: 0.3, delay: 5ms, duplicate: 0.2}")

    assert lossy.summary["lost"] > 0
    assert lossy.power() == run(street, AIMD).power()


def test_without_the_broadcast_sockets_keep_to_their_fallback(run, street):
    done = run(
        street, "control.regulate=aimd-ideal", "events=[{at: '18:30', kill: dso, for: 30min}]"
    )
    drawn = powers(done, "ev0")

    assert len(set(drawn[32:60])) == 1
    assert len(set(drawn[62:75])) > 5


@pytest.mark.parametrize("fallback", ["aimd", "droop", "voltage"])
def test_a_local_rule_takes_over_when_the_microgrid_dies(run, street, fallback):
    settings = [
        "control.regulate=admm",
        "events=[{at: '18:40', kill: mg0, for: 1h}]",
        "log=control",
        "network.deadline=1s",
    ]
    fixed, local = run(street, *settings), run(street, *settings, f"control.fallback={fallback}")

    assert powers(local, "ev10")[:20] == powers(fixed, "ev10")[:20]
    assert len(set(powers(fixed, "ev10")[25:80])) == 1
    assert powers(local, "ev10")[25:80] != powers(fixed, "ev10")[25:80]
    assert delivered_share(local.summary) > 0.99


@pytest.mark.parametrize("regulator", ["aimd", "aimd-ideal", "droop", "voltage"])
@pytest.mark.parametrize("plan", ["edf", "llf", "sph", "idlmp"])
def test_any_plan_runs_under_any_local_regulator(run, street, plan, regulator):
    done = run(street, f"control={{plan: {plan}, regulate: {regulator}}}", "time.step=5min")

    assert delivered_share(done.summary) > 0.8
    assert done.value("SELECT count(*) FROM messages WHERE outcome = 'refused'") == 0


@pytest.mark.parametrize("regulator", ["aimd", "droop"])
def test_with_no_capacity_sockets_hold_their_own_voltage(run, unrated_street, regulator):
    done = run(unrated_street, "limits.v_min_pu=0.97", f"control.regulate={regulator}")

    assert "nothing to learn" in done.stderr
    assert done.summary["messages"] == 0
    assert run(unrated_street).summary["v_min_pu"] < 0.96
    assert done.summary["v_min_pu"] > 0.968


@pytest.mark.parametrize("regulator", ["aimd", "droop"])
def test_single_phase_sockets_on_a_three_phase_feeder(run, tmp_path, regulator):
    (tmp_path / "street.dss").write_text(
        "New Circuit.street bus1=s basekv=11 pu=1.0\n"
        "New Transformer.t buses=[s lv] conns=[delta wye] kvs=[11 0.416] kvas=[100 100] xhl=4\n"
        "New Line.l bus1=lv bus2=end r1=0.03 x1=0.01 r0=0.09 x0=0.03 c1=0 c0=0 length=1\n"
        "New Load.house bus1=end kv=0.416 kw=20 pf=0.95\n"
        "Set VoltageBases=[11 0.416]\nCalcVoltageBases\n"
    )
    rows = [f"ev{n},end,{1 + n % 3},00:{n:02},06:00,12,7.2\n" for n in range(12)]
    (tmp_path / "cars.csv").write_text(
        "id,bus,phase,arrival,departure,energy_kwh,max_kw\n" + "".join(rows)
    )
    (tmp_path / "three.yaml").write_text(
        "version: 1\nfeeder: {opendss: street.dss, source: {capacity_kva: 70}}\n"
        "limits: {v_min_pu: 0.9}\ntime: {duration: 6h, step: 1min}\nsessions: cars.csv\n"
    )
    done = run(tmp_path / "three.yaml", f"control.regulate={regulator}")

    assert run(tmp_path / "three.yaml").summary["overload_pct"] > 45
    assert done.summary["overload_pct"] < 15
    assert delivered_share(done.summary) > 0.99


def test_the_angle_frees_the_droop_from_trusting_the_source_voltage(run, street):
    def peak_kva(*settings):
        return run(street, "control.regulate=droop", *settings).summary["peak_kva"]

    off, no_angle = "control.training.source_pu=0.99", "control.droop.angle=false"
    assert peak_kva(no_angle, off) > 1.15 * peak_kva(no_angle)
    assert peak_kva(off) < 1.03 * peak_kva()


@pytest.mark.parametrize(
    "settings, reason",
    [
        (["control.regulate=aimd-ideal"], "set feeder.source.capacity_kva"),
        ([AIMD, "control.aimd.variant=paper"], "set feeder.source.capacity_kva"),
        ([AIMD, "control.fallback=droop"], "would never act"),
    ],
)
def test_what_makes_no_sense_is_refused_with_the_reason(unrated_street, settings, reason):
    assert reason in gridparley("check", unrated_street, *overrides(settings), status=2).stderr


def test_voltage_is_refused_for_fleets():
    done = gridparley("check", "baranwu33-market", "--set", "control.regulate=voltage", status=2)
    assert "has none; choose aimd or droop" in done.stderr


@pytest.mark.parametrize("regulator", ["voltage", "aimd"])
def test_a_started_appliance_is_never_interrupted(run, regulator):
    done = run("lv114-suburb", f"control.regulate={regulator}", "time.step=10min", "log=control")
    rows = done.rows(
        "SELECT device, kw / max_kw FROM power JOIN devices ON id = device"
        " WHERE kind = 'shiftable' ORDER BY device, step"
    )

    assert delivered_share(done.summary) > (0.9999 if regulator == "voltage" else 0.95)
    assert rows
    for _, steps in groupby(rows, key=lambda row: row[0]):
        runs = [share for share, _ in groupby(round(share, 9) for _, share in steps)]
        assert [share for share in runs[:-1] if share > 0] in ([], [1])
        assert 0 not in runs[1:]


@pytest.mark.parametrize(("case", "most"), [("lv114-suburb", 1.11), ("lv114-unbalanced", 1.2)])
def test_voltage_flattens_the_suburb_with_no_messages(run, case, most):
    summary = run(case, "log=totals").summary

    assert summary["peak_to_average"] <= most
    assert delivered_share(summary) == pytest.approx(1, abs=1e-9)
    assert summary["messages"] == 0


@pytest.mark.slow
def test_voltage_leaves_no_backlog_of_cars_for_the_morning(run):
    summary = run("ieee37-residential", "control.regulate=voltage", "log=totals").summary
    assert summary["overload_pct"] == 0 and summary["peak_to_average"] < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("angle", ["true", "false"])
@pytest.mark.parametrize("history_pu", [0.99, 1.003, 1.01])
def test_voltage_does_no_harm_if_the_source_is_off_its_history(run, history_pu, angle):
    settings = [f"control.training.source_pu={history_pu}", f"control.voltage.angle={angle}"]
    free = run("lv114-suburb", "control.regulate=none", "log=totals").summary
    summary = run("lv114-suburb", *settings, "log=totals").summary
    assert summary["peak_to_average"] < 0.95 * free["peak_to_average"]


@pytest.mark.slow
def test_voltage_as_printed_shaves_nothing(run):
    summary = run("lv114-suburb", "control.voltage.variant=paper", "log=totals").summary
    assert summary["peak_to_average"] == pytest.approx(1.89, abs=0.03)


@pytest.mark.slow
def test_aimd_beats_the_papers_whole_row_at_the_median(run):
    runs = [run("ieee37-residential", f"seed={n}", "log=totals").summary for n in range(1, 6)]

    assert median(summary["overload_pct"] for summary in runs) <= 2.73
    assert median(summary["fairness"] for summary in runs) >= 0.955
    assert median(summary["average_power_kw"] for summary in runs) >= 4.58
    assert min(map(delivered_share, runs)) >= 0.99
    assert {summary["messages"] for summary in runs} == {2 * (416 + 26)}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "capacity_kva"), [(1, 2300), (2, 2100), (3, 1900), (4, 1800)])
def test_aimd_keeps_to_the_papers_overload_at_other_capacities(run, tmp_path, seed, capacity_kva):
    settings = [f"feeder.source.capacity_kva={capacity_kva}", "log=totals"]
    case = "ieee37-residential"
    summary = run(case, *redrawn(case, tmp_path, seed), *settings).summary

    assert summary["overload_pct"] <= 2.73
    assert delivered_share(summary) >= 0.97


@pytest.mark.slow
def test_tapering_batteries_lower_the_average_power_as_in_the_paper(run):
    summary = run("ieee37-batteries", "control.regulate=none", "log=totals").summary
    assert summary["average_power_kw"] == pytest.approx(6.47, abs=0.15)


@pytest.mark.slow
def test_droop_is_safe_and_fair(run):
    summary = run("ieee37-residential", "control.regulate=droop", "log=totals").summary

    assert summary["overload_pct"] <= 0.5
    assert summary["fairness"] >= 0.975


@pytest.mark.slow
def test_ideal_aimd_holds_the_evening_peak(run):
    settings = ["control.regulate=aimd-ideal", "time.step=1s", "time.duration=10h", "log=totals"]
    summary = run("ieee37-residential", *settings).summary

    assert summary["overload_pct"] <= 0.15
    assert summary["peak_kva"] > 2450
