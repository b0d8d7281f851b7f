"""Whole runs with real sockets, on a virtual clock, and the scenario keys that describe them.

The example's cable carries 24 kW. Its houses take 3 kW, 10 kW from 60 s and 5 kW from 120 s."""

import itertools
import os
import shutil
import subprocess

import ocpp_packages
import pytest
from harness import EXAMPLES, gridparley
from ocpp_lab import Lab, run_whole
from pages import report
from pytest import approx
from scripts import SCHEMES

from gridparley.gateway.mock.hardware import Options
from gridparley.gateway.mock.wording import CARD

STREET = EXAMPLES / "ocpp-street"
NO_SIMULATED_CARS = ("sessions=null", "ocpp.chargers.garage.bus=start")
ROOM_KW = {(0, 60): 21, (61, 120): 14, (121, 1000): 19}  # a car may take a second to follow


def street(garage=(), **carport):
    return Lab(
        {
            "garage": Options("1.6", set(garage), noise_pct=0.3),
            "carport": Options("2.0.1", noise_pct=0.3, **carport),
            "kerb": Options("1.6", phases=3, max_a=16),
        }
    )


@pytest.fixture
def whole(tmp_path):
    numbers = itertools.count()
    return lambda lab, *settings: run_whole(
        lab, tmp_path / f"{next(numbers)}.db", STREET / "scenario.yaml", *settings
    )


def warnings(done):
    return {(it["agent"], it["kind"]) for it in done.summary["warnings"]}


def start_s(lab, done):
    """When the run's first step began, on the lab's clock."""
    (time_s, wall_s), *_ = done.rows("SELECT time_s, wall_s FROM ocpp_messages WHERE time_s > 0")
    return wall_s - time_s - (lab.mocks["kerb"].unix_s - lab.now_s)


def test_the_example_holds_its_cable_and_logs_all(whole):
    lab = street()
    done = whole(lab)
    assert done.summary["status"] == "complete" and warnings(done) == set()
    assert done.summary["overload_steps"] == 0 and done.summary["line_loading_pct"] > 97
    assert all(it.hardware.profiles == [] for it in lab.mocks.values())

    assert done.summary["profile_writes"] == sum(it.hardware.writes for it in lab.mocks.values())
    sent = sum(map(len, lab.sent.values()))
    assert done.value("SELECT count(*) FROM ocpp_messages WHERE sender = 'gateway'") == sent
    assert done.value("SELECT count(*) FROM ocpp_messages WHERE sender = 'charger'") == sent
    for socket, kwh in done.rows("SELECT socket, delivered_kwh FROM devices WHERE number > 1"):
        assert kwh == approx(lab.mocks[socket].hardware.delivered_kwh, abs=0.015)
    total_kwh = done.value("SELECT sum(delivered_kwh) FROM devices")
    assert done.summary["energy_delivered_kwh"] == approx(total_kwh)
    stored = done.database.read_bytes()
    assert CARD.encode() not in stored and b"only-for-the-example" not in stored

    page = report(done.database)
    asked_kw, drawn_kw = (max(page.values("charger-1", it)) for it in ("asked", "drawn"))
    assert asked_kw == approx(6.5, abs=0.01) and drawn_kw == approx(28 * 0.23, abs=0.1)
    assert "Asked and drawn at kerb" in page.text


@pytest.mark.parametrize(
    "scheme",
    [
        "regulate=admm",
        "plan=llf",
        "plan=idlmp",
        "plan=optimum",
        f"plan={SCHEMES}/laxity.py",
        f"regulate={SCHEMES}/congestion_price.py",
    ],
    ids=os.path.basename,
)
def test_under_each_scheme_the_others_make_room_for_a_deaf_charger(whole, tmp_path, scheme):
    (tmp_path / "prices.csv").write_text("time,eur_per_mwh\n00:00,50\n19:00,90\n")
    lab = street(["deaf"])
    settings = ["control.regulate=none", f"control.{scheme}", f"prices={tmp_path}/prices.csv"]
    done = whole(lab, *settings, "uncertainty=typical", "time.duration=90s")
    assert ("garage", "disobeys") in warnings(done)
    assert 85 < done.summary["line_loading_pct"] < 101
    assert done.value("SELECT min(kw) FROM power WHERE device = 'van'") == approx(7.36, abs=0.05)


@pytest.mark.parametrize("scheme", ["plan=sph", "regulate=aimd", "regulate=droop", "regulate=none"])
def test_under_the_other_schemes_each_charger_draws_what_it_is_asked(whole, scheme):
    settings = ["control.regulate=none", f"control.{scheme}", "control.training.days=2"]
    done = whole(
        street(),
        *settings,
        *NO_SIMULATED_CARS,
        "time.duration=1min",
        "feeder.source.capacity_kva=25",
    )
    held = done.rows(
        "SELECT socket, asked_kw, drawn_kw FROM ocpp_power WHERE time_s <= 55 AND until_s > 55"
    )
    assert len(held) == 3 and any(drawn_kw > 1 for *_, drawn_kw in held)
    for socket, asked_kw, drawn_kw in held:
        assert asked_kw - (0.69 if socket == "kerb" else 0.23) - 0.1 < drawn_kw < asked_kw + 0.1


def test_the_others_make_room_for_a_charger_that_rejects_its_profiles(whole):
    done = whole(street(["rejects"]))
    assert warnings(done) == {("garage", "profile_rejected")}
    assert done.summary["overload_steps"] == 0


def test_admm_sets_aside_the_6_a_of_a_charger_that_cannot_pause(whole):
    lab = street(["zero-stops"])
    lab.mocks["garage"].options.plug_after_s = 10
    haste = ["ocpp.chargers.carport.stay=1h", "ocpp.chargers.kerb.stay=1h"]
    done = whole(
        lab,
        *NO_SIMULATED_CARS,
        *haste,
        "ocpp.chargers.garage.pause=min",
        "ocpp.chargers.garage.stay=900h",
    )
    assert warnings(done) == set() and not lab.recorded("stop")
    assert lab.kw_at("garage", 100) == approx(1.38)
    assert done.value("SELECT max(line_loading_pct) FROM steps") < 100.1


@pytest.mark.parametrize("fault", ["kill", "freeze", "garage", "carport", "kerb"])
def test_a_fault_at_the_peak_never_overloads_the_cable(whole, fault):
    lab, settings = street(), ["time.duration=5min", *NO_SIMULATED_CARS]
    if fault in lab.mocks:
        lab.at(70, lambda: lab.cut(fault, is_noticed=False))
        lab.at(200, lambda: lab.mend(fault))
    else:
        settings.append(f'events=[{{at: "18:01:30", {fault}: gateway, for: 2min}}]')
    done = whole(lab, *settings)
    began_s = start_s(lab, done)
    for (from_s, to_s), room_kw in ROOM_KW.items():
        assert lab.peak_kw(began_s + from_s, began_s + min(to_s, 299)) <= room_kw
    assert done.summary["overload_steps"] == 0 and done.summary["estimated_s"] > 60
    assert lab.peak_kw(began_s + 280, began_s + 299) > 17  # control has come back
    assert not warnings(done) & {(it, "disobeys") for it in lab.mocks}
    assert done.value("SELECT count(*) FROM devices") == 3


def test_the_simulated_cars_make_room_for_a_lost_gateway(whole):
    done = whole(street(), 'events=[{at: "18:01", kill: gateway}]', "time.duration=4min")
    assert done.value("SELECT max(line_loading_pct) FROM steps WHERE step > 2") < 100.1
    assert {("gateway", "missing")} <= warnings(done)


def test_each_car_gets_a_need_and_stops_when_it_is_met(whole):
    lab = street(need_kwh=5, stay_s=7200, plug_after_s=40)
    lab.at(100, lab.mocks["garage"].unplug)
    lab.at(105, lab.mocks["garage"].plug)
    done = whole(
        lab,
        "ocpp.chargers.kerb.energy_kwh=0.1",
        "ocpp.chargers.kerb.stay=3min",
        "time.duration=4min",
    )
    stay = "round((departure_s - arrival_s) / 10) * 10"
    rows = done.rows(f"SELECT id, requested_kwh, {stay}, delivered_kwh FROM devices")
    cars = {id: rest for id, *rest in rows}
    assert cars["van"][:2] == [13, 7200]  # from its row
    assert cars["garage#2"][:2] == [20, 8 * 3600]  # by default
    assert cars["carport#1"][:2] == [5, 7200]  # from the car
    assert cars["kerb#1"][:2] == [0.1, 180] and 0.1 <= cars["kerb#1"][2] < 0.11
    assert lab.kw_at("kerb", 235) == 0 and lab.kw_at("carport", 55) == 0
    assert lab.kw_at("carport", 235) > 0
    assert done.summary["cars_short"] == 1


def test_a_backlog_corrects_the_energy_and_no_closed_step(whole):
    """The car is full soon after its link is lost, which the plant cannot know."""
    lab = street(need_kwh=0.07)
    lab.at(20, lambda: lab.cut("carport"))
    lab.at(130, lambda: lab.mend("carport"))
    done = whole(lab)
    steps_kw = [
        it for (it,) in done.rows("SELECT kw FROM power WHERE device = 'carport#1' ORDER BY step")
    ]
    assert min(steps_kw[:4]) > 2.9 and steps_kw[5] == 0
    assert done.value("SELECT delivered_kwh FROM devices WHERE id = 'carport#1'") == approx(
        0.07, abs=0.002
    )
    assert done.summary["energy_delivered_kwh"] == approx(
        done.value("SELECT sum(delivered_kwh) FROM devices")
    )
    assert (
        done.summary["energy_delivered_kwh"]
        < done.value("SELECT sum(delivered_kwh) FROM steps") - 0.05
    )
    assert done.summary["estimated_s"] == approx(110, abs=3)
    sources = {it for (it,) in done.rows("SELECT source FROM ocpp_meters WHERE socket = 'carport'")}
    assert sources == {"live", "backlog", "estimated"}


def test_a_run_names_the_chargers_that_it_never_saw_or_could_not_clear(whole):
    lab = street()
    lab.cut("kerb")
    lab.at(50, lambda: lab.cut("garage"))
    done = whole(lab, "time.duration=30s")
    events = done.rows("SELECT agent, kind FROM events WHERE kind != 'charger_online'")
    assert events == [
        ("kerb", "charger_offline"),
        ("garage", "charger_offline"),
        ("garage", "profiles_left"),
    ]

    lab = street()
    whole(lab, "time.duration=30s", "ocpp.on_end=keep")
    assert all(len(it.hardware.profiles) == 2 for it in lab.mocks.values())


@pytest.fixture
def check(tmp_path, monkeypatch):
    shutil.copytree(STREET, tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("GRIDPARLEY_PYTHON", str(ocpp_packages.PYTHON))
    return lambda *settings, status=2: gridparley(
        "check", tmp_path, *(f"--set={it}" for it in settings), status=status
    ).stderr


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("time.pace=max", "real chargers live in real time; set it to 1"),
        ("time.step=10s", "give at least 30 s"),
        ("ocpp.meter_interval=11s", "at most a third of a step: 10 s"),
        ("ocpp.listen=9000", "give an address and a port"),
        ('ocpp.listen=a"b:9000', "give an address and a port"),
        ("ocpp.security=2", "ocpp.certificate is missing; name a PEM file"),
        ("ocpp.chargers.shed.max_a=16", "no table names a socket shed"),
        ("ocpp.chargers.drive1={}", "needs its keys; give at least {max_a: 32}"),
        ("ocpp.chargers.drive1.phases=3", "charger drive1 has no max_a"),
        ("ocpp.chargers.drive1.max_a=16", "passwords.txt: charger drive1 has no password"),
        ("ocpp.chargers.garage.bus=end", "socket garage has bus end here and start at"),
        ("ocpp.chargers.kerb.bus=moon", '"moon" is not a bus of the feeder'),
        ("ocpp.chargers.kerb.identity=garage", "both connector 1 of garage"),
        ("ocpp.chargers.kerb.identity=a:b", "cannot be a charger's identity"),
    ],
)
def test_a_faulty_key_is_explained(check, setting, message):
    assert message in check(setting)


def test_a_faulty_password_line_is_found_and_never_shown(check, tmp_path):
    (tmp_path / "passwords.txt").write_text("garage s3cret\ns3cret\ngarage s3cret\n")
    said = check()
    assert "passwords.txt:2: this line has one word" in said and "s3cret" not in said
    assert "passwords.txt:3: garage has a password on line 1 too" in said


def test_check_says_how_to_get_the_package_and_warns_of_a_fallback_of_0(
    check, tmp_path, monkeypatch
):
    assert "a fallback of 0" in check("feeder.source.capacity_kva=12", status=0)
    assert "a fallback of 0" not in check(status=0)
    bare = tmp_path / "bare-python"
    bare.write_text(f'#!/bin/sh\nexec "{ocpp_packages.PYTHON}" -S "$@"\n')
    bare.chmod(0o755)
    monkeypatch.setenv("GRIDPARLEY_PYTHON", str(bare))
    assert "pip install 'gridparley[ocpp]'" in check()


def test_a_key_that_is_not_the_certificates_is_refused(check, tmp_path):
    certificate, key = ocpp_packages.write_certificate(tmp_path)
    settings = ["ocpp.security=2", f"ocpp.certificate={certificate}", f"ocpp.key={key}"]
    check(*settings, status=0)
    subprocess.run(["openssl", "genpkey", "-algorithm", "ed25519", "-out", key], check=True)
    assert "give a certificate and its own key" in check(*settings)


def test_a_run_in_one_process_is_refused(check, tmp_path):
    done = gridparley("run", tmp_path, "--in-process", "--db", tmp_path / "a.db", status=2)
    assert "without --in-process" in done.stderr and not (tmp_path / "a.db").exists()


def test_containers_publish_the_port_only_where_the_scenario_listens(tmp_path):
    gridparley("deploy", STREET, "--to", "compose", "--out", tmp_path / "c")
    assert 'ports: ["127.0.0.1:9000:9000"]' in (tmp_path / "c/docker-compose.yml").read_text()
    files = [it for it in tmp_path.rglob("*") if it.is_file()]
    assert not any(b"only-for-the-example" in it.read_bytes() for it in files)
    done = gridparley("deploy", STREET, "--to", "swarm", "--out", tmp_path / "s", status=2)
    assert "set ocpp.listen to 0.0.0.0:9000" in done.stderr
