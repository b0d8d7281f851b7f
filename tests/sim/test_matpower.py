"""Balanced power flow of MATPOWER cases and of scenarios."""

import cmath
import csv
import math

import pytest
from flows import FEEDERS, flow, phasor, refusal
from harness import EXAMPLES, expected, gridparley, public_file

SMALL = """function mpc = small
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 11; 2 1 0.5 0 0 0 1 1 0 11];
mpc.gen = [1 0 0 0 0 1 1 1];
mpc.branch = [1 2 0.1 0 0 0 0 0 0 0 1];
"""


@pytest.mark.parametrize("case", ["case18", "case33bw", "case69", "case136ma", "case141"])
def test_published_cases_match_matpower(case):
    ours = flow(public_file(f"matpower/{case}.m"))
    rows = csv.DictReader(public_file(f"matpower/{case}.solution.csv").read_text().splitlines())
    theirs = {(row["bus"], 1): phasor(row) for row in rows}
    assert ours.voltages.keys() == theirs.keys()
    worst_pu = max(abs(ours.voltages[node] - theirs[node]) for node in theirs)
    print(f"{case}: within {worst_pu:.1e} pu")
    assert worst_pu < 1e-7
    assert ours.source_kw == pytest.approx(ours.load_kw + ours.loss_kw, rel=1e-7)


def test_a_meshed_case_satisfies_the_bus_equations():
    """Written out again here in MATPOWER's admittance form. Buses 30 and 31 are one."""
    branches = [
        (10, 20, 0.05 + 0.6j, 0, cmath.rect(0.98, math.radians(3))),
        (20, 21, 0.5 + 0.4j, 0.002, 1),
        (21, 22, 0.7 + 0.5j, 0, 1),
        (20, 30, 0.6 + 0.6j, 0.001, 1),
        (30, 22, 0.9 + 0.8j, 0.003, cmath.rect(1.01, math.radians(-1))),
        (32, 30, 0.4 + 0.5j, 0.001, 1),
        (32, 33, 0.8 + 0.3j, 0.001, 1),
        (40, 41, 0.9 + 0.7j, 0, 1),
    ]
    solved = flow(FEEDERS / "meshed.m")
    v = {int(bus): voltage for (bus, _), voltage in solved.voltages.items()}
    amps = dict.fromkeys(v, 0)
    amps[21] = (0.005 + 0.04j) * v[21]
    for start, end, ohm, charging, tap in branches:
        y = 12.1 / ohm
        amps[start] += (y + 0.5j * charging) * v[start] / abs(tap) ** 2 - y * v[
            end
        ] / tap.conjugate()
        amps[end] += (y + 0.5j * charging) * v[end] - y * v[start] / tap
    drawn_kva = {bus: -1e4 * v[bus] * amps[bus].conjugate() for bus in v}

    loads = {20: 900 + 300j, 21: 700 - 100j, 30: 1350 + 380j, 33: 400 + 150j, 41: 600 + 200j}
    assert {bus: drawn_kva[bus] for bus in loads} == pytest.approx(loads, abs=0.01)
    assert (drawn_kva[22].real, drawn_kva[32].real) == pytest.approx((-200, -100), abs=0.01)
    assert (abs(v[22]), abs(v[32])) == pytest.approx((1.01, 1), abs=1e-8)
    assert v[10] == pytest.approx(cmath.rect(1.03, math.radians(5)))
    assert v[40] == pytest.approx(cmath.rect(0.99, math.radians(-2)))
    assert v[31] == v[30] and 99 not in v
    assert solved.source_kw == pytest.approx(-(drawn_kva[10] + drawn_kva[40]).real, abs=0.01)


def test_a_scenario_gives_its_published_voltages(tmp_path):
    case, folder = expected("ieee37-branch"), EXAMPLES / "ieee37-branch"
    kvar_per_kw = math.tan(math.acos(case["ev_pf"]))
    vehicles = [f"{bus},{kw},{kw * kvar_per_kw}\n" for bus, kw in case["ev_full_demand_kw"].items()]
    (tmp_path / "loads.csv").write_text((folder / "loads.csv").read_text() + "".join(vehicles))
    (tmp_path / "s.yaml").write_text(
        f"version: 1\nname: s\ntime: {{start: '10:00', duration: 1h, step: 5min}}\n"
        f"feeder: {{lines: '{folder}/lines.csv', loads: loads.csv, nominal_kv: 4.8, "
        "source: {bus: '799'}}\n"
    )
    voltages = flow(tmp_path / "s.yaml").voltages
    wanted = case["v_pu_full_demand"]
    assert {bus: abs(voltages[bus, 1]) for bus in wanted} == pytest.approx(wanted, abs=1e-6)


def test_a_load_beyond_collapse_fails_with_its_size(tmp_path):
    (tmp_path / "c.m").write_text(SMALL + "mpc.bus(2, 3) = 2.6;\n")
    done = gridparley("flow", tmp_path / "c.m", status=1)
    assert "2600 kW" in done.stderr and done.stdout == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("for k = 1:2", 'expected an assignment at "for k'),
        ("mpc = scale_load(2, 1);", '"scale_load" is neither set above'),
        ("mpc.bus(3, 3) = 1;", "the index 3 is not a whole number from 1 to 2"),
        ("mpc.bus(:, 3) = [1 2 3];", "give them one size"),
        ("x = [1 2; 3];", "this row has 1 numbers"),
        ("x = mpc.bus * mpc.bus;", 'use ".*"'),
        ("x = 2i;", "real number"),
        ("x = zeros(1e5, 1e5);", "check its sizes"),
        ("x = " + "(" * 100, "nested"),
        ("mpc.branch = [1 7 0.1 0 0 0 0 0 0 0 1];", "bus 7 is not in mpc.bus"),
        ("mpc.branch = [1 2 1/0 0 0 0 0 0 0 0 1];", "column 3 of mpc.branch comes to inf"),
        ("mpc.bus = [mpc.bus; mpc.bus(2, :)];", "bus 2 is listed twice"),
        ("mpc.dcline = [1 2 1];", "DC lines"),
    ],
)
def test_what_cannot_be_interpreted_is_refused_at_its_line(tmp_path, line, message):
    said = refusal(tmp_path / "c.m", SMALL + line)
    assert "c.m:6: " in said and message in said


def test_a_bus_behind_an_open_branch_is_refused(tmp_path):
    said = refusal(tmp_path / "c.m", SMALL + "mpc.branch(1, 11) = 0;")
    assert "c.m:3: no line in service brings a phase to bus 2" in said
