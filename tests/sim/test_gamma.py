"""`gridparley gamma`: the model of voltage against demand, beside a run."""

import csv
import io

import numpy as np
import pytest
from harness import ROOT, gridparley

HOUSES, STEPS, SHAPE, THETA_KW = 15, 1440, 2, 0.5


@pytest.fixture
def scenario(tmp_path):
    """A branched feeder whose houses draw gamma amounts, with a shape that swells over the day."""
    rng = np.random.default_rng(1)
    names = ["=h0", *(f"h{n}" for n in range(1, HOUSES))]
    parents = ["s", *(names[(n - 1) // 2] for n in range(1, HOUSES))]
    shapes = SHAPE * np.linspace(0.3, 1.7, STEPS)
    tables = {
        "lines": ["from,to,r_ohm,x_ohm", *map("{},{},0.02,0.01".format, parents, names)],
        "loads": ["bus,p_kw,q_kvar,profile", *(f"{bus},1,0.3,p{n}" for n, bus in enumerate(names))],
        "profiles": [",".join(["time", *(f"p{n}" for n in range(HOUSES))])],
    }
    for step, shape in enumerate(shapes):
        draws = (f"{kw:.4f}" for kw in rng.gamma(shape, THETA_KW, HOUSES))
        tables["profiles"].append(",".join([f"{step // 60:02}:{step % 60:02}", *draws]))
    for name, rows in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(rows) + "\n")
    (tmp_path / "scenario.yaml").write_text(
        "feeder: {lines: lines.csv, loads: loads.csv, nominal_kv: 0.4, source: {bus: s}}\n"
        "version: 1\ntime: {step: 1min}\nprofiles: profiles.csv\n"
    )
    return tmp_path / "scenario.yaml"


def houses_of(done):
    return list(csv.DictReader(io.StringIO(gridparley("gamma", done.database, "--csv").stdout)))


def test_on_gamma_demands_the_fit_agrees_with_the_prediction(run, scenario):
    done = run(scenario)
    houses = houses_of(done)

    assert len(houses) == HOUSES
    assert houses[0]["bus"] == "'=h0"
    for house in houses[1:]:
        slope, variance = float(house["slope_pu_per_kw"]), float(house["variance_pu2"])
        assert float(house["fitted_slope_pu_per_kw"]) == pytest.approx(slope, rel=0.03)
        assert float(house["fitted_variance_pu2"]) == pytest.approx(variance, rel=0.2)
        assert float(house["open_variance_pu2"]) > variance

    text = gridparley("gamma", done.database).stdout
    assert float(text.split("theta is ")[1].split()[0]) == pytest.approx(THETA_KW, rel=0.05)
    assert houses[5]["bus"] in text


def test_what_sockets_draw_counts_as_demand(run):
    done = run("lv114-suburb", "control.regulate=none", "time.step=15min", "log=control")
    houses = houses_of(done)

    assert len(houses) == 114
    assert sum(float(house["mean_kw"]) for house in houses) == pytest.approx(100, rel=0.03)
    for house in houses:
        predicted = float(house["slope_pu_per_kw"])
        assert float(house["fitted_slope_pu_per_kw"]) == pytest.approx(predicted, rel=0.25)


def test_a_run_that_cannot_be_fitted_is_refused_with_the_reason(run, scenario):
    def refusal(*settings):
        return gridparley("gamma", run(scenario, *settings).database, status=2).stderr

    assert "log set to all or control" in refusal("log=totals")
    assert "demand is constant" in refusal("time={step: 1s, duration: 30s}")
    scenario.write_text(f"version: 1\nfeeder: {{matpower: '{ROOT}/tests/feeders/meshed.m'}}\n")
    assert "has a loop" in refusal("time.duration=1h")
