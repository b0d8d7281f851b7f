"""A week of one-minute steps with restarts throughout."""

import json
import os
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from processes import BackgroundRun, steps_logged
from small_case import write_small_case

START, STEPS = datetime(2024, 1, 1), 7 * 24 * 60
RESTARTED = ["dso", "mg-a", "ev-a1", "recorder"]


def footprint(process):
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0]), len(os.listdir(f"/proc/{process}/fd"))


@pytest.mark.slow
def test_memory_and_descriptors_stay_flat(tmp_path):
    def at(minutes):
        return (START + timedelta(minutes=minutes)).isoformat()

    scenario = write_small_case(tmp_path)
    stays = [
        f"{day}-{socket},ev-{socket},{socket[0]},{at(1440 * day)},{at(1440 * day + 1400)},120,11\n"
        for day in range(7)
        for socket in ("a1", "a2", "b1", "b2")
    ]
    (tmp_path / "sessions.csv").write_text(
        "id,socket,bus,arrival,departure,energy_kwh,max_kw\n" + "".join(stays)
    )
    # A kill that ends before the next step begins is a restart with no absence.
    events = [
        {"at": at(100 * n - 0.5), "for": "10s", "kill": RESTARTED[n % 4]}
        for n in range(1, STEPS // 100)
    ]
    settings = [
        f"time={{start: {at(0)}, duration: 7d, step: 1min}}",
        f"events={json.dumps(events)}",
        "network.deadline=60s",
    ]

    with BackgroundRun(tmp_path, scenario, *settings) as background:
        background.wait_for_steps(STEPS // 5)
        survivors = [
            background.launcher.pid,
            *(background.process_of(r) for r in ("plant", "microgrid-6", "socket-8")),
        ]
        early = late = [footprint(process) for process in survivors]
        for step in range(STEPS // 4, STEPS - 2500, 500):
            background.wait_for_steps(step)
            late = [footprint(process) for process in survivors]
        result = background.finish()

    assert (
        result.summary["steps"] == steps_logged(result.database) == STEPS
        and result.summary["violation_steps"] == 0
    )
    assert result.value("SELECT count(*) FROM events WHERE kind = 'restart'") >= 70
    for (early_kb, early_files), (late_kb, late_files) in zip(early, late, strict=True):
        assert late_kb <= early_kb + 2048 and late_files <= early_files + 3
