"""Whole runs on public feeders, sessions and prices."""

import csv
import json
from datetime import datetime, timedelta

import pytest
from harness import public_file
from pytest import approx


def norway_on_the_european_feeder(folder):
    scenario = {
        "version": 1,
        "feeder": {"opendss": str(public_file("opendss/LVTestCase/Master.dss"))},
        "limits": {"v_min_pu": 0.94, "v_max_pu": 1.1},
        "time": {
            "start": "2019-11-14 12:00",
            "duration": "1d",
            "step": "5min",
            "timezone": "Europe/Oslo",
        },
        "sessions": {
            "file": str(public_file("sessions/norway_residential.csv")),
            "columns": {
                "id": "session_ID",
                "socket": "User_ID",
                "arrival": "Start_plugin",
                "departure": "End_plugout",
                "energy_kwh": "El_kWh",
            },
            "max_kw": 11,
            "place": {"phases": "single"},
        },
        "prices": "prices.csv",
        "log": "totals",
        "seed": 5,
    }
    (folder / "prices.csv").write_text("time,eur_per_mwh\n00:00,30\n07:00,55\n16:00,70\n21:00,40\n")
    (folder / "scenario.yaml").write_text(json.dumps(scenario))
    return folder / "scenario.yaml"


@pytest.mark.slow
@pytest.mark.parametrize(
    "control",
    [
        "regulate: admm",
        "plan: sph",
        "plan: idlmp",
        "regulate: aimd",
    ],
)
def test_each_scheme_runs_on_single_phase_chargers_as_processes(run, tmp_path, control):
    scenario = norway_on_the_european_feeder(tmp_path)
    free, held = (
        run(scenario).summary,
        run(scenario, f"control={{{control}}}", processes=True).summary,
    )
    assert free["violation_steps"] > 0 and free["v_min_pu"] < 0.94
    assert held["processes"] == held["agents"] and held["v_min_pu"] > free["v_min_pu"]
    assert held["energy_delivered_kwh"] > 0.8 * free["energy_delivered_kwh"]
    assert control != "regulate: admm" or held["violation_steps"] == 0


@pytest.mark.parametrize(
    ("file", "day", "hours"),
    [("dk2_dst_spring.csv", "2023-03-26", 23), ("dk1_dk2_dst_autumn.csv", "2023-10-29", 25)],
)
@pytest.mark.parametrize("machine_zone", ["UTC", "Asia/Kolkata"])
def test_a_day_with_a_clock_change_has_its_energy_and_cost(
    run, tmp_path, monkeypatch, file, day, hours, machine_zone
):
    prices = public_file(f"prices/{file}")
    rows = csv.DictReader(prices.read_text().splitlines(), delimiter=";")
    of_the_day = [
        float(r["SpotPriceEUR"].replace(",", "."))
        for r in rows
        if r["PriceArea"] == "DK2" and r["HourDK"].startswith(day)
    ]
    end = datetime.fromisoformat(day) + timedelta(days=1)
    (tmp_path / "lines.csv").write_text("from,to,r_ohm,x_ohm\ns,a,0.01,0\n")
    (tmp_path / "sessions.csv").write_text(
        f"id,bus,arrival,departure,energy_kwh,max_kw\nev,a,{day} 00:00,{end},{10 * hours},10\n"
    )
    scenario = {
        "version": 1,
        "feeder": {"lines": "lines.csv", "nominal_kv": 0.4, "source": {"bus": "s"}},
        "time": {"start": day, "duration": "1d", "step": "15min", "timezone": "Europe/Copenhagen"},
        "sessions": "sessions.csv",
        "prices": {
            "file": str(prices),
            "columns": {"time": "HourDK", "eur_per_mwh": "SpotPriceEUR"},
            "where": {"PriceArea": "DK2"},
        },
    }
    (tmp_path / "scenario.yaml").write_text(json.dumps(scenario))
    monkeypatch.setenv("TZ", machine_zone)
    summary = run(tmp_path / "scenario.yaml").summary
    assert len(of_the_day) == hours and summary["steps"] == 4 * hours
    assert summary["energy_delivered_kwh"] == approx(10 * hours)
    assert summary["cost_eur"] == approx(0.01 * sum(of_the_day) + hours * 0.01**2 / 2)
