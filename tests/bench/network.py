"""Rounds, messages and time to agreement over slow and lossy links: make bench-network"""

import tempfile
from pathlib import Path

from measure import timed_run

METHODS = [
    ("ADMM", "ieee37-branch", ["time.duration=5min"]),
    ("ADMM, paper", "ieee37-branch", ["time.duration=5min", "control.admm.variant=paper"]),
    ("iDLMP", "baranwu33-market", []),
    (
        "iDLMP, paper",
        "baranwu33-market",
        ["control.idlmp={variant: paper, flow: linear}", "network.step_deadline=1h"],
    ),
]


def main(folder):
    print(
        "| Method | Delay | Loss | Rounds | Messages | Retries | kB | Agreement, s | Same answer |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
    for name, example, settings in METHODS:
        answer = None
        for delay_ms in (0, 20, 100):
            for loss_pct in (0, 1, 10):
                run = timed_run(
                    folder,
                    example,
                    *settings,
                    f"network={{delay: {delay_ms}ms, loss: {loss_pct / 100}}}",
                )
                answer, summary = answer or run.power(), run.summary
                cells = [
                    name,
                    f"{delay_ms} ms",
                    f"{loss_pct} %",
                    summary["rounds_max"],
                    summary["messages"],
                    summary["retries"],
                    f"{summary['bytes'] / 1e3:.0f}",
                    f"{summary['agreement_ms_max'] / 1e3:.2f}",
                    "yes" if run.power() == answer and summary["converged"] else "NO",
                ]
                print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        main(Path(directory))
