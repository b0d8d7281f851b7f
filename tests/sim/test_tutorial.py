import json
import os
import re
import subprocess

import pytest
from harness import BUILD, ROOT, gridparley


def test_the_tutorial_works_as_printed(tmp_path):
    commands = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.S)
    environment = os.environ | {"PATH": f"{BUILD}:{os.environ['PATH']}"}
    subprocess.run(["sh", "-ec", "".join(commands)], cwd=tmp_path, env=environment, check=True)
    free, admm, sph = (
        json.loads(gridparley("report", tmp_path / f"{name}.db", "--json").stdout)
        for name in ("free", "admm", "sph")
    )
    assert free["violation_steps"] > 0 and free["overload_pct"] > 0
    for managed in (admm, sph):
        assert managed["violation_steps"] == managed["overload_pct"] == 0
        assert managed["energy_delivered_kwh"] == pytest.approx(managed["energy_requested_kwh"])
    assert sph["messages"] < admm["messages"] / 5
    assert (tmp_path / "street.html").exists() and (tmp_path / "lossy" / "results.csv").exists()
