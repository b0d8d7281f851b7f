import csv
import signal
import subprocess

import pytest
from harness import PROGRAM, gridparley, query, wait_until
from pages import Page
from small_case import write_small_case


@pytest.fixture
def sweep(tmp_path):
    """The start of a command that sweeps the small case into the folder `out`."""
    return ["sweep", write_small_case(tmp_path), "--out", tmp_path / "out", "--set", "log=totals"]


def results(folder):
    with open(folder / "out" / "results.csv", newline="") as table:
        return list(csv.DictReader(table))


def test_each_combination_and_seed_has_a_row_like_its_own_run(sweep, run, tmp_path):
    times = ["{duration: 30min, step: 5min}", "{duration: 1h, step: 10min}"]
    varied = ["--vary", "network.loss=0,0.3", "--vary", f"time={','.join(times)}"]
    gridparley(*sweep, *varied, "--seeds", 3)
    rows = results(tmp_path)
    assert [(row["network.loss"], row["time"], row["seed"]) for row in rows] == [
        (loss, time, seed) for loss in ("0", "0.3") for time in times for seed in "123"
    ]
    alone = run(sweep[1], "log=totals", "network.loss=0.3", f"time={times[1]}", "seed=3").summary
    for key in ("messages", "lost", "v_min_pu", "energy_delivered_kwh"):
        assert float(rows[-1][key]) == pytest.approx(alone[key], rel=1e-12)

    lost = [int(row["lost"]) for row in rows[-3:]]
    plotted = Page(tmp_path / "out" / "report.html").plots["lost"][-1]
    assert min(lost) < max(lost) and plotted[:2] == [f"time={times[1]}", "0.3"]
    assert list(map(float, plotted[2:])) == pytest.approx([sum(lost) / 3, min(lost), max(lost)])


def test_durations_in_any_order_are_plotted_as_rising_seconds(sweep, tmp_path):
    gridparley(*sweep, "--vary", "network.delay=100ms,0,20ms")
    _, *rows = Page(tmp_path / "out" / "report.html").plots["agreement_ms_median"]
    delays_s, times_ms = ([float(row[column]) for row in rows] for column in (1, 2))
    assert delays_s == [0, 0.02, 0.1] and times_ms == sorted(set(times_ms))


def test_seeds_alone_make_a_sweep(sweep, tmp_path):
    gridparley(*sweep, "--seeds", 2)
    assert [row["seed"] for row in results(tmp_path)] == ["1", "2"]


def test_each_runs_warnings_are_shown_once(sweep):
    said = gridparley(*sweep, "--vary", "feeder.nominal_kv=400,0.4", "--seeds", 2).stderr
    assert said.count("for 400 V") == 1


def test_values_stay_text(sweep, tmp_path):
    gridparley(*sweep, "--vary", "name==1+1,<script>,Bülach \"Süd\",'a, b',O'Neil")
    assert [row["name"] for row in results(tmp_path)] == [
        "'=1+1",
        "<script>",
        'Bülach "Süd"',
        "'a, b'",
        "O'Neil",
    ]


@pytest.mark.parametrize(
    "options, advice",
    [
        (["--vary", "network.loss=0,7"], "run 2 cannot start"),
        (["--vary", "network.los=0,0.1"], "network.loss"),
        (["--vary", "seed=1,,2"], "empty"),
        (["--vary", "seed=1,1"], "twice"),
        (["--vary", "seed=1", "--vary", "seed=2"], "varied twice"),
        (["--vary", "seed=1,2", "--seeds", "2"], "--seeds"),
        (["--vary", "network.loss=0,0.1", "--seeds", "99999"], "over 100000 runs"),
        (["--vary", "seed"], "KEY=A,B,C"),
    ],
)
def test_nothing_starts_unless_every_combination_is_sound(sweep, tmp_path, options, advice):
    assert advice in gridparley(*sweep, *options, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_a_folder_takes_only_one_sweep(sweep, tmp_path):
    same = [*sweep, "--vary", "seed=1,2"]
    gridparley(*same)
    before = results(tmp_path)
    assert "different sweep" in gridparley(*sweep, "--vary", "seed=1,3", status=2).stderr
    assert "different sweep" in gridparley(*same, "--processes", status=2).stderr
    (tmp_path / "loads.csv").write_text("bus,p_kw,q_kvar\na,11,2\nb,5,1\n")
    assert "different sweep" in gridparley(*same, status=2).stderr
    (tmp_path / "out" / "sweep.txt").unlink()
    assert "not this sweep's" in gridparley(*same, status=2).stderr
    assert results(tmp_path) == before


def test_a_failed_run_is_named_and_the_others_are_kept(sweep, tmp_path):
    done = gridparley(*sweep, "--vary", "events=[],[{at: '00:10', kill: plant}]", status=1)
    assert "1 of the 2 runs failed" in done.stderr
    assert [row["status"] for row in results(tmp_path)] == ["complete", "cut short"]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes(sweep, tmp_path):
    """Its second run is paced, and the sweep is held still once that has begun."""
    out = tmp_path / "out"
    command = [*sweep, "--vary", "time.pace=max,1200,2400", "--jobs", "1", "--processes"]
    with subprocess.Popen([PROGRAM, *command], stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until((out / "run-0002.db").exists, "the second run")
            process.send_signal(signal.SIGSTOP)
            assert "another sweep is at work" in gridparley(*command, status=2).stderr
        finally:
            process.send_signal(signal.SIGINT)
            process.send_signal(signal.SIGCONT)
        assert "resumes" in process.communicate()[1] and process.returncode == 1
    first = query(out / "run-0001.db", "SELECT started_unix_s FROM run")

    assert "complete already" in gridparley(*command).stderr
    assert [row["status"] for row in results(tmp_path)] == ["complete"] * 3
    assert all(int(row["processes"]) > 1 for row in results(tmp_path))
    assert query(out / "run-0001.db", "SELECT started_unix_s FROM run") == first
