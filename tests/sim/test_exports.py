"""Public exports load unedited, and every row is accounted for."""

import csv
import json
import re
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime

import pytest
from harness import EXAMPLES, gridparley, public_file
from zoneinfo import ZoneInfo


def load(tmp_path, status=0, feeder=None, **settings):
    """Loads a scenario on a small feeder, and returns its messages."""
    lines = {"lines": str(EXAMPLES / "lv114-suburb" / "lines.csv"), "nominal_kv": 0.4}
    feeder = {**lines, "source": {"bus": "source"}, **(feeder or {})}
    path = tmp_path / "scenario.yaml"
    path.write_text(json.dumps({"version": 1, "feeder": feeder, **settings}, default=str))
    return gridparley("flow", path, status=status).stderr


def norway():
    path = public_file("sessions/norway_residential.csv")
    columns = {"arrival": "Start_plugin", "departure": "End_plugout", "energy_kwh": "El_kWh"}

    def time(text):
        if text == "NA":
            return None
        return datetime.strptime(text, "%d.%m.%Y %H:%M").replace(tzinfo=ZoneInfo("Europe/Oslo"))

    rows = csv.DictReader(path.read_text().splitlines(), delimiter=";")
    stays = [
        (
            time(row["Start_plugin"]),
            time(row["End_plugout"]),
            float(row["El_kWh"].replace(",", ".")),
        )
        for row in rows
    ]
    return {"file": path, "columns": {"socket": "User_ID", **columns}}, stays


def boulder():
    path = public_file("sessions/boulder.csv")
    columns = {
        "arrival": "Start_Date___Time",
        "departure": "End_Date___Time",
        "energy_kwh": "Energy__kWh_",
    }

    def time(text):
        return datetime.strptime(text + "00", "%Y/%m/%d %H:%M:%S%z")

    stays = [
        (time(row["Start_Date___Time"]), time(row["End_Date___Time"]), float(row["Energy__kWh_"]))
        for row in csv.DictReader(path.read_text("utf-8-sig").splitlines())
    ]
    return {"file": path, "columns": {"socket": "Station_Name", **columns}}, stays


def acn():
    path = public_file("sessions/acn_office001.json")
    time = parsedate_to_datetime
    stays = [
        (time(item["connectionTime"]), time(item["disconnectTime"]), item["kWhDelivered"])
        for item in json.loads(path.read_text())["_items"]
    ]
    return {"file": path}, stays


@pytest.mark.parametrize(
    ("export", "start", "zone"),
    [
        (norway, "2019-10-27 00:00", "Europe/Oslo"),
        (boulder, "2018-03-08 12:00", "America/Denver"),
        (acn, "2019-10-30 12:00", "America/Los_Angeles"),
    ],
)
def test_a_week_of_sessions_keeps_the_rows_that_python_keeps(tmp_path, export, start, zone):
    sessions, stays = export()
    begins = datetime.fromisoformat(start).replace(tzinfo=ZoneInfo(zone))
    ends = begins + timedelta(days=7)
    usable = [(came, went) for came, went, kwh in stays if went and went > came and kwh > 0]
    inside = [came for came, went in usable if went > begins and came < ends]

    messages = load(
        tmp_path,
        time={"start": start, "duration": "7d", "timezone": zone},
        sessions={**sessions, "max_kw": 11},
    )

    def counted(pattern):
        return sum(map(int, re.findall(pattern, messages)))

    assert inside
    assert counted(r"skipped (\d+) unusable") == len(stays) - len(usable)
    assert counted(r"wholly outside.*: (\d+) of them") == len(usable) - len(inside)
    assert counted(r"began before.*: (\d+) of them") == sum(came < begins for came in inside)


@pytest.mark.parametrize("column", ["HourUTC", "HourDK"])
@pytest.mark.parametrize(
    ("name", "start", "days"),
    [
        ("dk2_summer_week", "2023-08-14", 7),
        ("dk2_negative", "2023-07-14", 5),
        ("dk2_dst_spring", "2023-03-25", 3),
        ("dk1_dk2_dst_autumn", "2023-10-28", 3),
    ],
)
def test_spot_prices_cover_exactly_their_days(tmp_path, name, start, days, column):
    prices = {
        "file": public_file(f"prices/{name}.csv"),
        "columns": {"time": column, "eur_per_mwh": "SpotPriceEUR"},
        "where": {"PriceArea": "DK2"},
    }
    time = {"start": start, "duration": f"{days}d", "timezone": "Europe/Copenhagen"}
    assert "warning" not in load(tmp_path, time=time, prices=prices)

    time["duration"] = f"{days + 1}d"
    assert "miss 24 h" in load(tmp_path, status=2, time=time, prices=prices)


@pytest.mark.parametrize(
    ("name", "profile", "how"),
    [
        ("simbench_LoadProfile_winter", "H0-A_pload", {"day": "2016-01-17"}),
        ("simbench_RESProfile_summer", "PV5", {"day": "2016-07-04"}),
        ("simbench_pv_wind_day", "Winda", {"day": "2018-01-01"}),
        ("nrel_wind_week", "309_WIND_1", {"interval": "1h", "scale": "peak"}),
        ("bdew_selp_series", "h0", {"interval": "15min", "where": {"period": "winter"}}),
    ],
)
def test_published_profiles_load(tmp_path, name, profile, how):
    profiles = {"file": public_file(f"profiles/{name}.csv"), **how}
    assert "warning" not in load(tmp_path, feeder={"default_profile": profile}, profiles=profiles)
