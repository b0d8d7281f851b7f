"""Importing this makes the gateway's code importable, or skips the tests that need it."""

import sys

import pytest
from harness import ROOT

EXTRAS = ROOT / "build/python-extras"
PYTHON = EXTRAS / "bin/python"

if not list(EXTRAS.glob("lib/*/site-packages/ocpp")):
    pytest.skip("ocpp is not installed; run `make python-extras`", allow_module_level=True)
# Last, so that other tests in this process keep the system's NumPy.
sys.path += [str(ROOT / "python"), *map(str, EXTRAS.glob("lib/*/site-packages"))]
