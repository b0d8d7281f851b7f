"""`gridparley run` with real processes."""

import base64
import os
import resource
import signal
from pathlib import Path

import pytest
from harness import gridparley, query, wait_until
from processes import BackgroundRun
from small_case import ENDLESS, write_small_case

PATIENT = "network.deadline=60s"


def test_processes_and_one_process_decide_and_count_alike(run):
    apart, together = run("ieee37-branch", processes=True), run("ieee37-branch")
    assert apart.summary["processes"] == apart.summary["agents"] == 129
    assert apart.power() == together.power()
    for key in ("messages", "bytes", "plant_messages", "rounds_total", "retries", "lost"):
        assert apart.summary[key] == together.summary[key], key
    rows = dict(apart.rows("SELECT plane, count(*) FROM messages GROUP BY plane"))
    assert (rows["control"], rows["plant"]) == (
        apart.summary["messages"],
        apart.summary["plant_messages"],
    )
    assert apart.rows("SELECT * FROM events") == []
    assert apart.value("SELECT min(rtt_ms) FROM messages WHERE type = 'counter'") > 0


def test_two_packed_runs_at_once_do_not_collide(tmp_path, run):
    variants = ["control.admm.variant=scaled", "control.admm.variant=paper"]
    settings = [PATIENT, "time.duration=1h"]
    with (
        BackgroundRun(
            tmp_path / "a", "ieee37-branch", *settings, variants[0], options=["--pack", "50"]
        ) as first,
        BackgroundRun(
            tmp_path / "b", "ieee37-branch", *settings, variants[1], options=["--pack", "50"]
        ) as second,
    ):
        for variant, result in zip(variants, (first.finish(), second.finish()), strict=True):
            assert result.summary["processes"] == 12
            assert result.power() == run("ieee37-branch", *settings, variant).power()


def assert_nothing_is_left(background):
    wait_until(lambda: not background.processes(), "the processes to end")
    assert list(background.temporary.iterdir()) == []
    assert query(background.database, "PRAGMA integrity_check") == [("ok",)]
    return query(background.database, "SELECT status, reason FROM run")[0]


def test_ctrl_c_leaves_no_process_and_a_whole_log(tmp_path):
    with BackgroundRun(tmp_path, write_small_case(tmp_path), *ENDLESS) as background:
        background.wait_for_steps(2)
        background.launcher.send_signal(signal.SIGINT)
        result = background.finish(status=1)
    assert assert_nothing_is_left(background) == ("cut short", "interrupted by a signal")
    assert result.summary["steps"] >= 2


def test_ctrl_c_ends_a_run_in_one_process_too(tmp_path):
    settings = ["time={duration: 20d, step: 1s}", "log=totals"]
    with BackgroundRun(
        tmp_path, write_small_case(tmp_path), *settings, options=["--in-process"]
    ) as background:
        background.wait_for_steps(2)
        background.launcher.send_signal(signal.SIGINT)
        background.finish(status=1)
    assert assert_nothing_is_left(background) == ("cut short", "interrupted by a signal")


@pytest.mark.parametrize("frozen", [[], ['events=[{at: "00:00", freeze: ev-a1}]']])
def test_a_killed_launcher_leaves_no_process_either(tmp_path, frozen):
    with BackgroundRun(tmp_path, write_small_case(tmp_path), *ENDLESS, *frozen) as background:
        background.wait_for_steps(2)
        background.launcher.kill()
    assert assert_nothing_is_left(background) == ("cut short", "the launcher was killed")


def test_a_lost_plant_ends_the_run_and_says_so(tmp_path):
    with BackgroundRun(tmp_path, write_small_case(tmp_path), *ENDLESS) as background:
        background.wait_for_steps(2)
        os.kill(background.process_of("plant"), signal.SIGKILL)
        assert "the plant was lost" in background.finish(status=1).stderr
    assert assert_nothing_is_left(background)[0] == "cut short"


def test_a_run_listens_on_loopback_only_and_keeps_its_keys_private(tmp_path):
    with BackgroundRun(tmp_path, write_small_case(tmp_path), *ENDLESS) as background:
        background.wait_for_steps(1)
        ours = {os.readlink(fd) for fd in Path(f"/proc/{background.launcher.pid}/fd").iterdir()}
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        listening = [row[1] for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in ours]
        secrets = list(background.temporary.glob("*/*/secret.keys"))
        modes = {path.stat().st_mode & 0o777 for path in secrets}
        keys = [path.read_text().splitlines()[1].split()[0] for path in secrets]
        background.launcher.send_signal(signal.SIGINT)
        result = background.finish(status=1)
    assert len(listening) == 5 and all(address.startswith("0100007F:") for address in listening)
    assert modes == {0o600} and len(set(keys)) == 11
    logged = result.database.read_bytes() + result.stderr.encode()
    assert not any(key.encode() in logged or base64.b64decode(key) in logged for key in keys)


def test_too_few_descriptors_say_what_to_raise(tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 100))

    done = gridparley("run", "ieee37-branch", cwd=tmp_path, status=2, preexec_fn=limit_files)
    assert "ulimit -Hn" in done.stderr and list(tmp_path.iterdir()) == []


def test_a_paced_run_follows_the_wall_clock(tmp_path, run):
    result = run(write_small_case(tmp_path), "time.pace=1800", processes=True)
    ticks = result.rows("SELECT wall_s FROM messages WHERE type = 'tick' AND receiver = 'dso'")
    assert len(ticks) == 12 and result.summary["wall_s"] >= 3600 / 1800
