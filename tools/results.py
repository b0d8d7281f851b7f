"""Usage: results.py PROGRAM PAGE [schemes|cao|pediaditis|hamid|ucer|xia]...

Runs the papers' experiments and writes the page that sets our figures beside theirs, with its plots
in a folder of the same name. Naming some sections leaves the others as they are.
"""

import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# The generators of fresh draws and the independent solvers are those of the tests.
sys.path += [str(Path(__file__).resolve().parents[1] / "tests" / to) for to in ("support", "bench")]

from papers import cao, hamid, pediaditis, schemes, ucer, xia  # noqa: E402
from papers.runs import Runner  # noqa: E402

SECTIONS = {
    "schemes": schemes.section,
    "cao": cao.section,
    "pediaditis": pediaditis.section,
    "hamid": hamid.section,
    "ucer": ucer.section,
    "xia": xia.section,
}
INTRODUCTION = """# Results

`make results` runs every case below and writes this page; edit `tools/papers`, not the page. To
redo one paper's experiments, name its first author: `make results PARTS=cao`. All runs are in one
process and seeded, so no figure depends on the machine's speed. A figure in brackets is the worst
of ten draws, and the one before it their median; no scheme's constants were chosen on those draws.
[database.md](database.md) defines the figures, and [performance.md](performance.md) has timings."""


def read_sections(page: Path) -> dict[str, str]:
    _, *parts = re.split(r"<!-- (\w+) -->", page.read_text() if page.exists() else "")
    return {name: text.strip() for name, text in zip(parts[::2], parts[1::2])}


def main(program: str, page: Path, chosen: list[str]) -> None:
    plots = page.with_suffix("")
    plots.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool,
    ):
        run = Runner(program, Path(folder), pool)
        fresh = {name: SECTIONS[name](run, plots) for name in chosen}
    texts = read_sections(page) | fresh
    sections = [f"<!-- {name} -->\n{texts[name]}" for name in SECTIONS if name in texts]
    page.write_text("\n\n".join([INTRODUCTION, *sections]) + "\n")


if __name__ == "__main__":
    if len(sys.argv) < 3 or not SECTIONS.keys() >= set(sys.argv[3:]):
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:] or list(SECTIONS))
