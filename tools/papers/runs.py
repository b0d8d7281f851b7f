"""Running the program, and reading what it leaves."""

import json
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "deploy" / "scenarios"
DETAILED = "log=control"
UNREGULATED = "control.regulate=none"
# Draws on which no constant of any scheme was chosen.
FRESH_SEEDS = range(1001, 1011)


class Run:
    """A run under way; asking for a figure waits for it."""

    def __init__(self, pool: ThreadPoolExecutor, command: list[str], database: Path) -> None:
        self.database = database
        self.output = pool.submit(
            subprocess.check_output, [*command, "--db", str(database)], text=True
        )

    def __getitem__(self, key: str) -> Any:
        return json.loads(self.output.result())[key]

    def rows(self, sql: str) -> list[Any]:
        self.output.result()
        with closing(sqlite3.connect(self.database)) as connection:
            return connection.execute(sql).fetchall()

    def column(self, sql: str) -> list[float]:
        return [row[0] for row in self.rows(sql)]

    def delivered_pct(self) -> float:
        return float(100 * self["energy_delivered_kwh"] / self["energy_requested_kwh"])


class Runner:
    """Starts each distinct run once, as many at a time as there are cores."""

    def __init__(self, program: str, folder: Path, pool: ThreadPoolExecutor) -> None:
        self.program, self.folder, self.pool = program, folder, pool
        self.runs: dict[tuple[str, ...], Run] = {}

    def __call__(self, example: str, *settings: str) -> Run:
        key = (example, *settings)
        if key not in self.runs:
            command = [self.program, "run", example, "--in-process", "--json"]
            for setting in ("log=totals", *settings):
                command += ["--set", setting]
            self.runs[key] = Run(self.pool, command, self.folder / f"{len(self.runs)}.db")
        return self.runs[key]


def printed(example: str) -> Any:
    return json.loads((EXAMPLES / example / "expected.json").read_text())["paper"]
