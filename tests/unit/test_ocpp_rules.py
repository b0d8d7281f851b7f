"""The gateway's rules, on a virtual clock. A step is 60 s, and a fallback 10 A at 230 V."""

import json
import random

import pytest
from ocpp_lab import EPOCH_S, VERSIONS, Bench, bench
from pytest import approx

from gridparley.gateway import frames, profiles
from gridparley.gateway.context import Charger
from gridparley.gateway.meter import EnergyAccount, Sample
from gridparley.gateway.mock.hardware import Options
from gridparley.gateway.mock.wording import CARD

both_versions = pytest.mark.parametrize("version", VERSIONS)
AMPERE_KW = 0.23


def pair(**settings):
    return Bench({"a": Options("1.6"), "b": Options("2.0.1")}, **settings).until(10)


def test_amperes_never_exceed_the_setpoint_but_to_reach_the_minimum():
    rng = random.Random(1)
    for _ in range(2000):
        charger = Charger("s", "s", max_a=rng.uniform(6, 63), phases=rng.choice([1, 3]))
        kw, volts = rng.uniform(0, 50), rng.uniform(230, 253)
        amps, per_ampere_kw = profiles.amperes(charger, kw, volts), charger.phases * volts / 1000
        if kw < 6 * charger.phases * AMPERE_KW:
            assert amps == 0
        else:
            assert 6 <= amps <= charger.max_a and (amps == 6 or amps * per_ampere_kw <= kw)
            assert amps + 1 > min(charger.max_a, kw / per_ampere_kw)
    assert profiles.amperes(Charger("s", "s"), 3.68, 230) == 16


def test_energy_follows_the_truth_through_any_mix_of_registers():
    for seed in range(200):
        rng = random.Random(seed)
        account, lifetime_kwh = EnergyAccount(11), rng.choice([500, 123456.7])
        account.begin(0, lifetime_kwh)
        time_s = true_kwh = 0
        for _ in range(30):
            seconds = rng.choice([1, 10, 10, 900])
            time_s, true_kwh = time_s + seconds, true_kwh + rng.uniform(0, 11) * seconds / 3600
            account.add(Sample(time_s, None, true_kwh + rng.choice([0, lifetime_kwh])))
            assert account.kwh == approx(true_kwh), seed
            if rng.random() < 0.2:  # a glitch
                account.add(Sample(time_s, None, rng.choice([0, 4294967.295])))
                assert account.kwh == approx(true_kwh), seed


@both_versions
@pytest.mark.parametrize("quirks", [(), ("one-period",)])
def test_after_a_crash_a_paused_car_rises_only_after_its_lease(version, quirks):
    lab = bench(version, *quirks).until(10).order(cp=0).until(20)
    lab.kill_gateway()
    assert [lab.until(200).kw_at("cp", it) / AMPERE_KW for it in (3, 121.5, 125)] == approx(
        [0, 0, 10]
    )


@both_versions
def test_with_one_period_a_lease_ends_in_the_fallback(version):
    lab = bench(version, "one-period").until(10).order(cp=5).until(20)
    lab.kill_gateway()
    assert [lab.until(200).kw_at("cp", it) / AMPERE_KW for it in (111, 113.5)] == approx([21, 10])


def test_a_rise_waits_until_the_meter_shows_the_reduction_that_pays_for_it():
    lab = pair().order(a=7, b=0).until(60)
    lab.mocks["a"].quirks.add("deaf")
    lab.mocks["a"].options.max_a = 30
    lab.order(a=0, b=7).until(64).mocks["a"].quirks.clear()
    assert lab.until(80).peak_kw(60) == approx(30 * AMPERE_KW)
    assert lab.kw_at("b", 63) == 0 and lab.kw_at("b", 67) == approx(30 * AMPERE_KW)


def test_a_link_that_dies_in_silence_holds_the_others_back_until_it_is_allowed_for():
    lab = pair().order(a=7, b=0).until(59)
    lab.cut("a", is_noticed=False)
    assert lab.until(60).order(a=0, b=7).until(112).kw_at("b", 112) == 0
    assert lab.states["a"]["is_uncontrolled"] and ("a", "charger_offline") in lab.events()
    assert lab.until(120).order(a=2.3, b=4).until(127).kw_at("b", 127) == approx(17 * AMPERE_KW)


@pytest.mark.parametrize("seed", range(25))
def test_whenever_the_gateway_dies_the_chargers_stay_within_what_they_were_given(seed):
    """Four chargers share 40 A, which their fallbacks just fill."""
    rng = random.Random(seed)
    odd = ["one-period", "watts-only", "clock-ahead", "silent-pause", "top-level-rejected"]
    options = {it: Options(rng.choice(VERSIONS), {rng.choice(odd)}) for it in "abcd"}
    lab = Bench(options, step_s=30)
    death_s = rng.choice([60, 90]) + rng.choice([0.25, 0.5, 1, 1.5, rng.uniform(0, 30)])
    lab.at(death_s, lab.kill_gateway)
    for time_s in range(30, int(death_s) + 1, 30):
        shares = rng.choice([[32, 8, 0, 0], [20, 20, 0, 0], [6, 7, 13, 14], [10] * 4])
        amps = dict(zip("abcd", rng.sample(shares, 4), strict=True))
        lab.until(time_s).order(**{name: it * AMPERE_KW for name, it in amps.items()})
    assert lab.until(200).peak_kw(30) <= 40 * AMPERE_KW + 1e-9
    assert lab.peak_kw(190) == approx(40 * AMPERE_KW)


@both_versions
def test_noise_and_a_high_voltage_raise_no_alarm(version):
    lab = bench(version, mock={"noise_pct": 1.5, "volts": 246}, interval_s=5, step_s=30)
    rng = random.Random(2)
    for time_s in range(30, 600, 30):
        kw = rng.choice([0, 1.38, rng.uniform(1.5, 7.3)])
        lab.until(time_s).order(cp=kw).until(time_s + 10)
        assert lab.kw_at("cp", time_s + 10) <= max(kw, 6 * 0.246) + 1e-9
    assert lab.events() == []


@both_versions
@pytest.mark.parametrize("quirk", ["current-only", "register-only"])
def test_power_and_energy_come_from_what_the_meter_has(version, quirk):
    lab = bench(version, quirk, step_s=300).until(40).order(cp=6.9).until(400)
    state = lab.states["cp"]
    assert state["kw"] == approx(6.9, abs=0.2)
    true_kwh = lab.mocks["cp"].hardware.delivered_kwh
    assert state["transactions"][0]["kwh"] == approx(true_kwh, abs=0.04)
    assert lab.order(cp=0).until(500).events() == []


@both_versions
@pytest.mark.parametrize("quirks", [(), ("clock-ahead",)])
def test_a_backlog_is_counted_and_never_taken_as_the_present_power(version, quirks):
    lab = bench(version, *quirks).until(30).order(cp=6.9).until(50)
    lab.cut("cp")
    assert lab.until(200).states["cp"]["is_stale"]
    earlier = len(lab.log["ocpp_meters"])
    lab.mend("cp")
    lab.until(225)
    rows = lab.log["ocpp_meters"][earlier:]
    assert sum(it["is_backlog"] for it in rows) >= 14
    assert {round(it["kw"], 1) for it in rows if not it["is_backlog"]} == {2.3}
    state, true_kwh = lab.states["cp"], lab.mocks["cp"].hardware.delivered_kwh
    assert state["transactions"][0]["kwh"] == approx(true_kwh, abs=0.008)
    assert not state["is_stale"] and not state["is_uncontrolled"]


@both_versions
@pytest.mark.parametrize("fault", ["rejects", "ignores"])
def test_a_charger_that_fails_one_lease_is_steered_again_when_it_takes_one(version, fault):
    lab = bench(version).until(10).order(cp=2.3).until(60)
    mock, receive = lab.mocks["cp"], lab.mocks["cp"].receive
    if fault == "rejects":
        mock.quirks.add("rejects")
    else:  # it goes on sending its meter values
        mock.receive = lambda text: "SetChargingProfile" in text or receive(text)
    lab.order(cp=0)
    assert all(lab.until(it).states["cp"]["is_uncontrolled"] for it in range(72, 100))
    mock.quirks.clear()
    mock.receive = receive
    assert not lab.order(cp=2.3).until(125).states["cp"]["is_uncontrolled"]
    assert lab.events() == [("cp", "profile_rejected" if fault == "rejects" else "charger_offline")]


def test_a_clock_aligned_mean_is_not_taken_for_the_present_power():
    lab = pair().order(a=5).until(25)
    mean = {"measurand": "Power.Active.Import", "value": "900", "context": "Sample.Clock"}
    meter = {"timestamp": frames.stamp(EPOCH_S + 25), "sampledValue": [mean]}
    lab.say("a", [2, "m", "MeterValues", {"connectorId": 1, "meterValue": [meter]}])
    assert lab.until(25.5).states["a"]["kw"] == approx(21 * AMPERE_KW)


def test_a_cleared_charger_is_not_accused_while_the_end_waits_for_another():
    lab = pair(interval_s=1).order(a=2, b=2).until(20)
    lab.cut("b", is_noticed=False)
    lab.end = "complete"
    while not lab.reply["is_done"]:
        lab.until(lab.now_s + 0.25)
    assert lab.kw_at("a", 22) == approx(32 * AMPERE_KW)
    assert lab.events("charger_offline", "meter_stale") == [("b", "profiles_left")]


@both_versions
def test_a_silent_meter_is_named(version):
    lab = bench(version).until(10).order(cp=5).until(20)
    lab.mocks["cp"].interval_s = 1000
    assert lab.until(55).events() == [("cp", "meter_stale")] and lab.states["cp"]["is_stale"]


@both_versions
def test_a_clock_that_jumps_gets_its_lease_again(version):
    lab = bench(version, "clock-ahead").until(30).order(cp=5).until(40)
    lab.mocks["cp"].clock_error_s -= 40
    lab.until(70).kill_gateway()
    assert [lab.until(200).kw_at("cp", it) / AMPERE_KW for it in (111, 114)] == approx([21, 10])


@both_versions
def test_a_restarted_gateway_takes_up_a_silent_transaction(version):
    lab = bench(version, "silent-pause").until(10).order(cp=6.9).until(60).order(cp=0).until(70)
    (before,) = lab.states["cp"]["transactions"]
    lab.restart()
    (after,) = lab.until(120).order(cp=6.9).until(150).states["cp"]["transactions"]
    assert after["id"] == before["id"] and lab.kw_at("cp", 125) == approx(6.9)
    assert after["kwh"] == approx(lab.mocks["cp"].hardware.delivered_kwh, abs=0.02)
    assert lab.events() == []


@both_versions
@pytest.mark.parametrize("remembers", [True, False])
def test_a_backlog_that_meets_a_new_gateway_costs_few_writes(version, remembers):
    lab = bench(version, "clock-ahead").until(30).order(cp=6.9).until(40)
    lab.kill_gateway()
    lab.until(600)
    if not remembers:
        lab.states["cp"]["knows_clock"] = False
    before = lab.mocks["cp"].hardware.writes
    lab.restart()
    lab.order(cp=2).poll()  # as the plant does, before the charger is back
    assert lab.until(650).kw_at("cp", 604) == approx(8 * AMPERE_KW)
    assert lab.mocks["cp"].hardware.writes <= before + 3


@both_versions
def test_a_lease_for_a_car_that_left_offline_is_no_rejection(version):
    lab = bench(version).until(10).order(cp=5).until(20)
    lab.cut("cp")
    lab.until(300).mocks["cp"].unplug()
    lab.order(cp=0).until(301).mend("cp")
    assert lab.until(330).events() == [("cp", "charger_offline")]
    assert lab.log["ocpp_limits"][-1]["answer"] == "Rejected"
    assert not lab.states["cp"]["is_uncontrolled"]


def test_a_car_that_announces_its_needs_is_believed():
    lab = bench("2.0.1", "clock-ahead", mock={"need_kwh": 7.5, "stay_s": 5400}).until(10)
    (visit,) = lab.states["cp"]["transactions"]
    assert (visit["needs_kwh"], visit["stays_s"]) == (approx(7.5), approx(5400, abs=2))

    # The standard wants a profile after each announcement, but that must not become a loop.
    hardware = lab.order(cp=5).until(15).mocks["cp"].hardware
    before = hardware.writes
    needs = {"evseId": 1, "chargingNeeds": {"requestedEnergyTransfer": "AC_single_phase"}}
    for second in range(16, 30):
        lab.until(second).say("cp", [2, "n", "NotifyEVChargingNeeds", needs])
    assert hardware.writes == before + 1


def test_repeats_change_nothing():
    lab = pair()
    start = {"connectorId": 1, "idTag": "x", "meterStart": 5, "timestamp": frames.stamp(EPOCH_S)}
    first, again = (lab.say("a", [2, it, "StartTransaction", start])[2] for it in "12")
    assert first == again and 0 < first["transactionId"] < 2**31
    assert len(lab.until(11).states["a"]["transactions"]) == 2

    event = next(it for it in lab.log["ocpp_messages"] if '"Started"' in it["frame"])
    ended = json.loads(event["frame"])[3] | {"eventType": "Ended"}
    assert lab.say("b", [2, "1", "TransactionEvent", ended])[0] == 3
    assert not lab.until(12).states["b"]["transactions"][0]["is_over"]


def test_each_connector_has_its_own_profiles_and_a_stranger_is_named():
    lab = Bench({"cp": Options("1.6", connector=2)}, connector=2).until(10).order(cp=5).until(15)
    assert {it.id for it in lab.mocks["cp"].hardware.profiles} == {21, 22}
    start = {"connectorId": 1, "idTag": "x", "meterStart": 5, "timestamp": frames.stamp(EPOCH_S)}
    other = lab.say("cp", [2, "s", "StartTransaction", start])[2]["transactionId"]
    stop = {"transactionId": other, "meterStop": 9, "timestamp": frames.stamp(EPOCH_S + 9)}
    lab.say("cp", [2, "t", "StopTransaction", stop])
    assert lab.until(16).events() == [("cp", "unknown_connector")]
    assert [it["is_over"] for it in lab.states["cp"]["transactions"]] == [False]


@both_versions
@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (f"not JSON {CARD}", "not JSON"),
        ("[" * 100_000, "not JSON"),
        ('[2,"1","Heartbeat",{"x":NaN}]', "not JSON"),
        (b"[2]", "binary"),
        ({"idTag": CARD}, "no call, result or error"),
        ([2, "1", "Authorize"], "no call, result or error"),
        ([2, "\ud800\0", "Heartbeat", {}], "no call, result or error"),
        ([2, "1", f"../{CARD}", {}], "not one of OCPP"),
        ([2, "1", "Authorize", {"card": CARD}], "lacks a required field"),
        ([2, "1", "Authorize", {"idTag": [CARD], "idToken": CARD}], "wrong type"),
        ([2, "1", "Reset", {"type": CARD}], "not allowed"),
    ],
    ids=lambda it: str(it)[:20],
)
def test_a_malformed_frame_is_refused_with_a_reason_and_is_not_logged(version, frame, reason):
    lab = bench(version).until(5)
    answer = lab.say("cp", frame)
    assert answer[0] == 4 and reason in answer[3]
    assert lab.order(cp=5).until(8).kw_at("cp", 8) > 4
    assert lab.events() == [("cp", "charger_refused")] and CARD not in json.dumps(lab.log)


def test_no_card_or_password_is_logged_wherever_a_charger_puts_it():
    lab = pair()
    now = frames.stamp(EPOCH_S + 10)
    signed = {"timestamp": now, "sampledValue": [{"value": f"OCMF|{CARD}", "format": "SignedData"}]}
    token = {
        "idToken": CARD,
        "type": "Local",
        "additionalInfo": [{"additionalIdToken": CARD, "type": "x"}],
    }
    for identity, action, payload in [
        ("a", "Authorize", {"idTag": CARD, CARD: CARD}),
        ("a", "DataTransfer", {"vendorId": "v", "data": CARD}),
        ("a", "MeterValues", {"connectorId": 1, "meterValue": [signed]}),
        ("a", "SecurityEventNotification", {"type": "x", "timestamp": now, "techInfo": CARD}),
        ("b", "Authorize", {"idToken": token, "customData": {"vendorId": CARD}}),
    ]:
        assert lab.say(identity, [2, "x", action, payload])[0] == 3
    lab.say("a", [2, "boot", "BootNotification", {"chargePointModel": "", "chargePointVendor": ""}])
    question = lab.sent["a"][-1]
    assert question[2] == "GetConfiguration"
    key = {"key": "AuthorizationKey", "readonly": False, "value": "12345678"}
    lab.say("a", [3, question[1], {"configurationKey": [key]}])
    log = json.dumps(lab.until(12).log)
    assert CARD not in log and "12345678" not in log and "AuthorizationKey" in log


def mutate(part, rng):
    odd = [None, -1, 0, 10**400, 1e300, -1e300, "", "\0\ud800", "9" * 99, "nan", [], {}, True]
    if not isinstance(part, dict | list) or not part or rng.random() < 0.05:
        return rng.choice([*odd, "0001-01-01T00:00:00+14:00", "1969-01-01T00:00:00Z", "8999-01-01"])
    key = rng.choice(list(part) if isinstance(part, dict) else range(len(part)))
    part[key] = mutate(part[key], rng)
    return part


def numbers_in(part):
    if isinstance(part, dict | list):
        return [
            n for it in (part.values() if isinstance(part, dict) else part) for n in numbers_in(it)
        ]
    assert not isinstance(part, str) or part.isprintable() and part.isascii()
    return [] if isinstance(part, str) else [part]


@both_versions
def test_no_damaged_frame_breaks_the_gateway_or_reaches_another_charger(version):
    rng = random.Random(3)
    lab = Bench({"cp": Options(version, stay_s=600, unplug_after_s=8), "other": Options()})
    lab.until(10).order(other=5)
    said = [
        it["frame"]
        for it in lab.log["ocpp_messages"]
        if it["identity"] == "cp" and not it["outbound"]
    ]
    for count in range(600):
        frame = mutate(json.loads(rng.choice(said)), rng)
        call = next(it for it in reversed(lab.sent["cp"]) if it[0] == 2)
        if isinstance(frame, list) and frame[:1] == [3]:
            frame[1] = call[1]
        lab.say("cp", json.dumps(frame))
        if count % 5 == 0:
            lab.catch_up(lab.now_s + 0.25)
    assert max(map(abs, numbers_in([lab.log, lab.states]))) < 1e15
    assert lab.states["other"]["kw"] == approx(21 * AMPERE_KW)
    assert not any(agent == "other" for agent, _ in lab.events())
