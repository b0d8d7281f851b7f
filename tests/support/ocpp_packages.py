"""Importing this makes the gateway's code importable, or skips the tests that need it."""

import subprocess
import sys

import pytest
from harness import ROOT

EXTRAS = ROOT / "build/python-extras"
PYTHON = EXTRAS / "bin/python"

if not list(EXTRAS.glob("lib/*/site-packages/ocpp")):
    pytest.skip("ocpp is not installed; run `make python-extras`", allow_module_level=True)
# Last, so that other tests in this process keep the system's NumPy.
sys.path += [str(ROOT / "python"), *map(str, EXTRAS.glob("lib/*/site-packages"))]


def write_certificate(folder):
    """Returns the paths of a certificate for loopback, and of its key."""
    certificate, key = folder / "gateway.crt", folder / "gateway.key"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=gateway"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*command.split(), *more], check=True, capture_output=True)
    return certificate, key
