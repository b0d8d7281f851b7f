"""The gateway against each quirk of docs/ocpp.md, by its number there, on a virtual clock.

Unless a test says otherwise, a step is 60 s and the charger has one phase of 230 V."""

import pytest
from ocpp_lab import VERSIONS, bench
from pytest import approx

pytestmark = pytest.mark.parametrize("version", VERSIONS)

AMPERE_KW = 0.23


def profiles(lab):
    bodies = lab.calls("cp", "SetChargingProfile")
    return [it.get("csChargingProfiles") or it["chargingProfile"] for it in bodies]


def steer_and_crash(lab, warnings=()):
    """16 A from 30 s, and then no gateway. The lease ends at 120 s, and the fallback is 10 A."""
    lab.until(30).order(cp=16 * AMPERE_KW).until(55)
    assert lab.states["cp"]["kw"] == approx(16 * AMPERE_KW)
    assert not lab.states["cp"]["is_uncontrolled"]
    assert lab.events() == [("cp", it) for it in warnings]
    lab.kill_gateway()
    lab.until(200)
    amps = [lab.kw_at("cp", it) / AMPERE_KW for it in (29, 32, 111, 113.5, 200)]
    assert amps == approx([0, 16, 16, 10, 10])
    return lab


def test_a_charger_with_no_quirk(version):
    lab = steer_and_crash(bench(version))
    sent = {(it["stackLevel"], it["chargingProfilePurpose"]) for it in profiles(lab)}
    assert sent == {(8, "TxDefaultProfile"), (8, "TxProfile")}


def test_01_only_stack_level_0(version):
    lab = steer_and_crash(bench(version, "one-level"))
    assert {it["stackLevel"] for it in profiles(lab)} == {0}


def test_02_its_own_highest_level_is_rejected(version):
    lab = steer_and_crash(bench(version, "top-level-rejected"))
    assert [it["stackLevel"] for it in profiles(lab)] == [8] + [0] * (len(profiles(lab)) - 1)


def test_03_profiles_are_cleared_by_id(version):
    lab = bench(version, "one-level", "clears-by-id").until(10).order(cp=2).until(20)
    assert len(lab.mocks["cp"].hardware.profiles) == 2
    lab.end = "complete"
    assert lab.until(22).reply["is_done"]
    assert lab.mocks["cp"].hardware.profiles == [] and lab.events() == []


def test_04_only_watts(version):
    lab = bench(version, "watts-only", mock={"phases": 3}).until(10).order(cp=11.5).until(15)
    assert lab.kw_at("cp", 14) == approx(3 * 16 * AMPERE_KW)
    last = lab.log["ocpp_limits"][-1]
    assert (last["sent"], last["unit"]) == (16 * 230 * 3, "W")
    assert all(it["answer"] == "Accepted" for it in lab.log["ocpp_limits"])


def test_05_a_profile_without_effect(version):
    lab = bench(version, "deaf").until(40)
    assert lab.events() == [("cp", "disobeys")]
    state = lab.states["cp"]
    assert state["is_uncontrolled"] and state["later_kw"] == approx(32 * AMPERE_KW)
    # A generous order must not make it look obedient.
    assert lab.order(cp=32 * AMPERE_KW).until(100).states["cp"]["is_uncontrolled"]
    lab.mocks["cp"].quirks.clear()
    assert not lab.until(125).states["cp"]["is_uncontrolled"]
    assert lab.events() == [("cp", "disobeys"), ("cp", "obeys")]


def test_06_all_profiles_are_rejected_until_a_setting_is_on(version):
    lab = bench(version, "rejects").until(50)
    assert lab.events() == [("cp", "profile_rejected")]
    state = lab.states["cp"]
    assert state["is_uncontrolled"] and state["later_kw"] == approx(32 * AMPERE_KW)
    assert len(profiles(lab)) <= 30
    lab.mocks["cp"].quirks.clear()
    assert not lab.until(70).states["cp"]["is_uncontrolled"]
    assert lab.kw_at("cp", 70) == 0


def test_07_a_default_applies_only_to_the_next_transaction(version):
    lab = steer_and_crash(bench(version, "late-default"))
    assert lab.kw_at("cp", 2) == 0


def test_08_a_schedule_that_starts_now_is_missed(version):
    steer_and_crash(bench(version, "misses-now"))


def test_09_a_stored_0_ends_the_transaction(version):
    assert bench(version, "zero-stops").until(10).events() == [("cp", "charger_stopped")]

    lab = bench(version, "zero-stops", pauses_at_min=True).until(10).order(cp=0).until(100)
    assert lab.kw_at("cp", 100) == approx(6 * AMPERE_KW)
    assert lab.events() == [] and not lab.recorded("stop")


def test_10_writes_are_bounded_and_counted(version):
    lab = bench(version).until(5)
    hardware = lab.mocks["cp"].hardware
    for step in range(1, 11):  # each has a rise, and then many more
        for second in range(5):
            lab.until(60 * step + 2 * second).order(cp=(10 + 2 * step + second / 2) * AMPERE_KW)
    assert lab.until(659).mocks["cp"].hardware.writes <= 2 + 10
    before = hardware.writes
    for step in range(11, 16):  # at its fallback, it needs no renewal
        lab.until(60 * step).order(cp=10 * AMPERE_KW)
    assert lab.until(1000).mocks["cp"].hardware.writes == before + 1
    assert sum(it["answer"] == "Accepted" for it in lab.log["ocpp_limits"]) == hardware.writes


def test_11_a_limit_is_changed_by_replacing_and_never_by_clearing(version):
    lab = bench(version, "slow-clear").until(10).order(cp=5).until(20).order(cp=2).until(22)
    assert lab.kw_at("cp", 21) == approx(8 * AMPERE_KW)
    assert lab.calls("cp", "ClearChargingProfile") == []


@pytest.mark.parametrize("quirk", ["local-time", "clock-ahead"])
def test_12_a_clock_that_is_not_utc(version, quirk):
    steer_and_crash(bench(version, quirk), ["clock_skew"])


def test_13_power_for_each_phase_in_kw(version):
    lab = bench(version, "phase-kw", mock={"phases": 3}).until(10).order(cp=6.9).until(30)
    assert lab.states["cp"]["kw"] == approx(6.9)


def test_14_no_meter_values_in_a_pause(version):
    lab = bench(version, "silent-pause").until(10).order(cp=4).until(60)
    assert lab.states["cp"]["kw"] > 3
    state = lab.order(cp=0).until(61).states["cp"]
    assert state["kw"] == 0
    assert not lab.until(170).states["cp"]["is_stale"] and lab.events() == []


def test_15_suspended_while_it_delivers(version):
    steer_and_crash(bench(version, "stays-suspended"))


@pytest.mark.parametrize("quirk", ["repeats-begin", "mixed-registers"])
def test_16_and_17_odd_registers(version, quirk):
    lab = bench(version, quirk, step_s=300).until(10).order(cp=30 * AMPERE_KW)
    for time_s in range(60, 400, 10):
        true_kwh = lab.until(time_s).mocks["cp"].hardware.delivered_kwh
        counted_kwh = lab.states["cp"]["transactions"][-1]["kwh"]
        assert true_kwh - 6.9 * 11 / 3600 <= counted_kwh <= true_kwh + 0.001
    lab.mocks["cp"].unplug()
    assert lab.until(400).states["cp"]["transactions"][-1]["kwh"] == approx(true_kwh, abs=0.002)


def test_18_measurands_are_asked_for_once(version):
    lab = steer_and_crash(bench(version, "measurands-reboot"))
    assert len(lab.recorded("reboot")) == 1


def test_19_no_boot_notification(version):
    steer_and_crash(bench(version, "no-boot"))

    mute = bench(version, "no-boot")
    mute.mocks["cp"].tick = lambda _: None  # it only ever answers
    assert profiles(mute.until(4.75)) == [] and profiles(mute.until(6)) != []


def test_20_a_transaction_that_began_offline(version):
    lab = bench(version, "offline-id", mock={"plug_after_s": 20, "unplug_after_s": 200}).until(10)
    lab.cut("cp")
    lab.until(230).mend("cp")
    (visit,) = lab.until(235).states["cp"]["transactions"]
    assert visit["is_over"] and visit["kwh"] == approx(lab.recorded("stop")[0]["kwh"], abs=0.002)
    assert visit["kwh"] == approx(2.3 * 60 / 3600, abs=0.002)  # it waited for two steps
    assert lab.events() == [("cp", "charger_offline")]


def test_20_such_a_transaction_can_be_steered(version):
    lab = bench(version, "offline-id", mock={"plug_after_s": 20}).until(10)
    lab.cut("cp")
    lab.until(50).mend("cp")
    assert lab.until(60).order(cp=5).until(70).kw_at("cp", 65) == approx(21 * AMPERE_KW)
    assert lab.events() == [("cp", "charger_offline")]
