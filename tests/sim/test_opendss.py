"""Three-phase power flow of OpenDSS models, against OpenDSS itself."""

import json
import re
import subprocess

import pytest
from flows import FEEDERS, flow, refusal
from harness import ROOT, gridparley, public_file

REFERENCE = ROOT / "build" / "opendss"
PUBLIC = [
    "13Bus/IEEE13Nodeckt.dss",
    "34Bus/ieee34Mod1.dss",
    "34Bus/ieee34Mod2.dss",
    "37Bus/ieee37.dss",
    "LVTestCase/Master.dss",
]
SMALL = """New Circuit.small basekv=11
New Line.a sourcebus far length=2
New Load.a bus1=far kv=11 kw=900 pf=0.9
Set VoltageBases=[11]
"""


def opendss(model, taps):
    if not (REFERENCE / "installed").exists():
        pytest.skip("OpenDSS is not installed; run `make opendss`")
    script = ROOT / "tests" / "support" / "opendss_reference.py"
    fixed = [f"{name}={tap}" for name, tap in taps.items()]
    done = subprocess.run(
        [REFERENCE / "bin" / "python", script, model, *fixed], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def check_against_opendss(model):
    ours = flow(model)
    assert ours.source_kw == pytest.approx(ours.load_kw + ours.loss_kw, rel=1e-7)

    theirs = opendss(model, ours.taps)
    wanted = {}
    for name, node in theirs["nodes"].items():
        bus, conductor = name.split(".")
        if int(conductor) <= 3:
            volts = complex(*node["volts"])
            wanted[bus, int(conductor)] = node["vm_pu"] * volts / abs(volts)
    assert ours.voltages.keys() == wanted.keys()
    worst_pu, where = max((abs(ours.voltages[at] - wanted[at]), at) for at in wanted)
    print(f"{model.name}: within {worst_pu:.1e} pu; taps {ours.taps} against {theirs['taps']}")
    assert worst_pu < 1e-6, where
    assert ours.source_kw == pytest.approx(theirs["source_kw"], rel=1e-5)
    assert ours.taps == pytest.approx(theirs["taps"], abs=1)


@pytest.mark.parametrize("name", PUBLIC)
def test_ieee_feeders_match_opendss(name):
    check_against_opendss(public_file(f"opendss/{name}"))


@pytest.mark.parametrize("model", sorted(FEEDERS.glob("*.dss")), ids=lambda path: path.stem)
def test_every_supported_element_matches_opendss(model):
    check_against_opendss(model)


def test_a_meter_on_a_three_wire_delta_reads_line_to_line():
    to_ground, metered = flow(FEEDERS / "delta.dss"), flow(FEEDERS / "delta.dss", "--metered")
    across = to_ground.voltages["end", 3] - to_ground.voltages["end", 1]
    assert metered.voltages["end", 3] == pytest.approx(across / 3**0.5, abs=1e-7)
    assert "--metered" in to_ground.stderr


def test_a_model_saved_on_windows_is_found_and_read(tmp_path):
    (tmp_path / "plain.dss").write_text(SMALL)
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "Small.DSS").write_text(SMALL.upper(), "utf-16", newline="\r\n")
    (tmp_path / "master.dss").write_text("/* New Line.x\n*/\nREDIRECT .\\parts\\small.dss ! all\n")
    assert flow(tmp_path / "master.dss").voltages == flow(tmp_path / "plain.dss").voltages


def test_what_cannot_change_the_result_is_skipped_with_one_note(tmp_path):
    model = tmp_path / "m.dss"
    model.write_text(SMALL + "New Monitor.a Line.a\nNew Monitor.b Line.a\nShow Voltages\n")
    notes = flow(model).stderr
    assert "m.dss:5: warning: every monitor is skipped" in notes and "m.dss:6" not in notes
    assert "m.dss:7: warning" in notes


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New PVSystem.roof bus1=far", "pvsystem.roof is not supported"),
        ("New Vsource.second bus1=far", "vsource.second is not supported"),
        ("New Capacitor.c bus1=far kv=11 xl=4", "a filter is not supported"),
        ("Load.a.model=8", "from 1 to 5"),
        ("Edit Load.a zipv=(1 0 0 1 0 0 0)", "zipv of load.a is not supported"),
        ("Edit Load.a colour=red", 'no property "colour"'),
        ("Edit Load.b kw=1", "there is no load.b"),
        ("Edit Load.a kw=1O", 'kw is "1O"'),
        ("Edit Load.a kw=(1 0 /)", "give a number"),
        ("Edit Load.a daily=absent", "there is no loadshape.absent"),
        ("Edit Line.a linecode=absent", "there is no linecode.absent"),
        ("Edit Line.a rmatrix=(1 | 2 3)", "a row for each"),
        ("Edit Line.a basefreq=50", "frequency"),
        ("Edit Line.a rmatrix=(1 | 0 1 | 0 0 1) phases=1", "another number of phases"),
        ("Set frequency=50", "one frequency"),
        ("New Line.b x y", "bus x is on an island"),
        ("New Load.b bus1=nowhere", "to bus nowhere"),
        ("New Line.b far \x1b[2J", "control character"),
        ("Open Line.a 1 2", "whole terminal"),
        ("Reduce", 'the command "Reduce"'),
        ("Set loadmodel=admittance", "not supported"),
        ("Redirect absent.dss", "absent.dss"),
        ("Redirect m.dss", "nested"),
    ],
)
def test_what_cannot_be_interpreted_is_refused_at_its_line(tmp_path, line, message):
    lines = refusal(tmp_path / "m.dss", f"Clear\n{SMALL}{line}\n").splitlines()
    assert any("m.dss:6: " in said and message in said for said in lines), lines


def test_a_load_on_a_phase_that_its_bus_lacks_is_refused(tmp_path):
    spur = "New Line.b far.1 spur.1 phases=1\nNew Load.b bus1=spur.2 phases=1\n"
    assert "m.dss:6: this load's current has no way" in refusal(tmp_path / "m.dss", SMALL + spur)


def test_a_bus_name_is_never_a_formula_in_the_table(tmp_path):
    (tmp_path / "m.dss").write_text(SMALL + 'New Line.b far "=a,b"\n')
    assert '\n"\'=a,b",1,' in gridparley("flow", tmp_path / "m.dss").stdout


@pytest.mark.parametrize("name", ["banks", "delta", "suburb"])
def test_without_voltage_bases_the_ratings_serve(tmp_path, name):
    model = FEEDERS / f"{name}.dss"
    (tmp_path / "m.dss").write_text(re.sub(r"VoltageBases=\[.*\]", "", model.read_text()))
    assert flow(tmp_path / "m.dss").voltages == pytest.approx(flow(model).voltages, abs=1e-3)
