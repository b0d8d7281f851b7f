"""Runs each cmocka program in this folder, from the repository's root."""

import subprocess
from pathlib import Path

import pytest
from harness import BUILD, ROOT


@pytest.mark.parametrize("name", sorted(p.stem for p in Path(__file__).parent.glob("test_*.c")))
def test_program(name):
    done = subprocess.run(
        [BUILD / "tests" / "unit" / name], cwd=ROOT, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[  PASSED  ]" in done.stdout + done.stderr
