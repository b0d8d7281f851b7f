import pytest


@pytest.mark.parametrize(
    "arguments",
    [
        ("sph-four-node", "control.sph.variant=paper"),
        ("ieee34-scaled", "control.sph.online=true", "chargers.min_kw=1.44"),
        ("ieee34-scaled", "control.plan=llf"),
        ("sph-frequency",),
    ],
    ids=["particles", "online", "llf", "frequency"],
)
def test_processes_build_the_same_schedules(run, arguments):
    together, apart = run(*arguments), run(*arguments, processes=True)
    assert apart.power() == together.power()
    for figure in ("messages", "plant_messages", "frequency_nadir_hz"):
        assert apart.summary[figure] == together.summary[figure]
