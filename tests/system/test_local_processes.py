"""Training and local control between real processes."""

import pytest
from street import write_street


def check_modes_agree(run, scenario, *settings):
    settings = [*settings, "log=control", "control.training.keep_models=false"]
    apart, together = run(scenario, *settings, processes=True), run(scenario, *settings)

    assert apart.summary["processes"] > 1
    assert apart.power() == together.power()
    assert apart.summary["messages"] == together.summary["messages"]


@pytest.mark.parametrize(
    "control",
    [
        "{regulate: aimd}",
        "{regulate: aimd, aimd: {variant: paper}}",
        "{regulate: aimd-ideal, fallback: droop}",
        "{regulate: voltage}",
    ],
)
def test_processes_and_one_process_agree(run, tmp_path, control):
    check_modes_agree(run, write_street(tmp_path), f"control={control}", "time.step=5min")


def test_processes_use_the_models_that_one_process_kept(run, tmp_path):
    settings = [write_street(tmp_path), "control.regulate=aimd", "time.step=15min"]
    run(*settings)
    apart = run(*settings, processes=True)

    assert apart.value("SELECT count(*) FROM events WHERE detail LIKE '%12 of 12 sockets%'") == 1


@pytest.mark.slow
@pytest.mark.parametrize("example", ["ieee37-residential", "lv114-suburb"])
def test_the_examples_agree_in_both_modes(run, example):
    check_modes_agree(run, example, "time.step=10min")
