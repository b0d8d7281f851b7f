"""Every shipped example's report, a comparison and a sweep, in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pytest
from harness import EXAMPLES, ROOT, gridparley
from pages import report

pytestmark = pytest.mark.slow


@pytest.fixture
def inspect(tmp_path):
    """inspect(pages) gives what is wrong with them, on the console or to the eye."""
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("no chromium; install the package of that name")

    def start(pages):
        inspector = (ROOT / "tests" / "support" / "inspect_pages.html").as_uri()
        command = [
            chromium,
            "--headless",
            "--no-sandbox",  # which root cannot use
            "--disable-gpu",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--hide-scrollbars",
            "--allow-file-access-from-files",
            "--enable-logging=stderr",
            f"--user-data-dir={tmp_path / 'profile'}",
            "--dump-dom",
            f"{inspector}#{','.join(page.as_uri() for page in pages)}",
        ]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
        views = json.loads(html.unescape(re.search(r'"findings">(.*?)</pre>', done.stdout)[1]))
        assert len(views) == 2 * len(pages) and all(view["plots"] for view in views)
        return [line for line in done.stderr.splitlines() if ":CONSOLE" in line] + [
            f"{view['address']} at {view['width']}: {fault}"
            for view in views
            for fault in view["faults"]
        ]

    return start


def test_no_page_has_an_error_or_an_empty_or_overlapping_plot(inspect, run, tmp_path):
    simulated = [it.name for it in sorted(EXAMPLES.iterdir()) if it.name != "ocpp-street"]
    runs = [run(name, "log=control") for name in simulated]
    faults = "events=[{at: '11:00', kill: mg-741, for: 30min}]"
    runs.append(run("ieee37-branch", "network={delay: 20ms, jitter: 5ms, loss: 0.05}", faults))
    databases = [done.database for done in runs]
    gridparley("compare", *databases, "--out", tmp_path / "all.html")
    varied = ["--vary", "control.plan=none,edf,llf,sph", "--vary", "network.loss=0,0.1"]
    gridparley("sweep", "sph-four-node", *varied, "--seeds", 2, "--out", tmp_path / "sweep")
    pages = [report(database).path for database in databases]
    assert inspect([*pages, tmp_path / "all.html", tmp_path / "sweep" / "report.html"]) == []


def test_the_inspection_notices_a_spoilt_page(inspect, run):
    page = report(run("sph-four-node").database).path
    spoilt = page.read_text().replace('font-size="12"', 'font-size="40"').replace('"data"', '""')
    page.write_text(spoilt + "<p style='width:2000px'>wide<script>undefinedName</script>")
    found = "\n".join(inspect([page]))
    for fault in ("overlaps", "it is empty", "scrolls sideways", "undefinedName"):
        assert fault in found
