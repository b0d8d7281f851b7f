"""The plant's physics and the summary's metrics, with no control."""

import pytest
from harness import expected, gridparley
from pytest import approx


@pytest.mark.parametrize("example", ["ieee37-residential", "lv114-suburb"])
def test_metrics_match_the_reference_to_its_digits(run, example):
    reference = expected(example)["uncontrolled"]["with_charging"]
    summary = run(example, "control.regulate=none", "log=totals").summary
    for key, digits in [
        ("peak_kva", 2),
        ("overload_pct", 2),
        ("peak_to_average", 4),
        ("v_min_pu", 4),
        ("average_power_kw", 3),
    ]:
        assert round(summary[key], digits) == reference[key], key
    assert summary["fairness"] == approx(reference["jain"], abs=5e-5)
    assert summary["energy_delivered_kwh"] == approx(summary["energy_requested_kwh"])


def write_one_line(folder, sessions, r_ohm=0.01):
    (folder / "lines.csv").write_text(f"from,to,r_ohm,x_ohm\ns,a,{r_ohm},0\n")
    (folder / "sessions.csv").write_text(sessions)
    (folder / "scenario.yaml").write_text(
        "version: 1\nfeeder: {lines: lines.csv, nominal_kv: 0.4, source: {bus: s}}\n"
        "time: {duration: 4h, step: 6min}\nsessions: sessions.csv\n"
    )
    return folder / "scenario.yaml"


BATTERY = (
    "id,bus,arrival,departure,energy_kwh,max_kw,battery_kwh,soc\nev,a,00:00,04:00,15,10,50,0.7\n"
)


def test_a_battery_tapers_from_cv_soc(run, tmp_path):
    result = run(write_one_line(tmp_path, BATTERY))
    kw = [row[2] for row in result.power()]
    assert kw[:5] == approx([10] * 5)
    # The last 10 kWh decay with a time constant of 10 kWh / 10 kW.
    assert [later / earlier for earlier, later in zip(kw[5:20], kw[6:21], strict=True)] == approx(
        [0.904837] * 15
    )
    assert result.summary["energy_delivered_kwh"] == approx(14.75, abs=0.01)


def test_the_taper_does_not_depend_on_the_step(run, tmp_path):
    scenario = write_one_line(tmp_path, BATTERY)
    coarse, fine = (
        run(scenario, f"time.step={step}", "control.regulate=admm") for step in ("1h", "1min")
    )
    assert coarse.summary["energy_delivered_kwh"] == approx(fine.summary["energy_delivered_kwh"])


def test_sessions_take_turns_on_a_socket_and_may_leave_early(run, tmp_path):
    sessions = (
        "id,bus,arrival,departure,energy_kwh,max_kw,socket,unplugs\n"
        "first,a,00:00,01:00,5,10,box,00:12\nsecond,a,01:00,02:00,1.5,10,box,\n"
    )
    assert run(write_one_line(tmp_path, sessions)).power() == [
        (0, "first", approx(10)),
        (1, "first", approx(10)),
        (10, "second", approx(10)),
        (11, "second", approx(5)),
    ]


def test_a_collapse_names_its_step_and_reports_no_stale_voltage(run, tmp_path):
    sessions = "id,bus,arrival,departure,energy_kwh,max_kw\nev,a,00:18,04:00,900,500\n"
    result = run(write_one_line(tmp_path, sessions, r_ohm=0.4), status=1)
    assert "step 3 (00:18)" in result.stderr and "500.0 kW" in result.stderr
    assert result.summary["status"] == "cut short"
    assert result.value("SELECT max(step) FROM voltages") == 2


def test_flow_takes_an_example_by_name():
    rows = gridparley("flow", "ieee37-branch").stdout.splitlines()
    assert rows[0] == "bus,phase,vm_pu,va_deg" and rows[1].startswith("799,1,0.998861")


@pytest.mark.parametrize("plan", ["none", "sph", "idlmp", "llf"])
@pytest.mark.parametrize("regulator", ["admm", "aimd", "voltage"])
def test_a_feeder_with_no_devices_runs_under_any_control(run, plan, regulator):
    settings = ["sessions=null", "time.duration=5min"]
    controlled = run(
        "ieee37-residential", *settings, f"control.plan={plan}", f"control.regulate={regulator}"
    )
    free = run("ieee37-residential", *settings, "control.regulate=none")
    assert controlled.summary["v_min_pu"] == free.summary["v_min_pu"]
