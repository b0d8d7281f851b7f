"""Markdown tables."""

import statistics
from collections.abc import Iterable, Sequence

PAPER_COLUMNS = ["Printed", "`variant: paper`", "Default"]


def row(name: str, form: str, values: Iterable[float | None]) -> list[str]:
    return [name, *("" if value is None else format(value, form) for value in values)]


def table(head: Sequence[str], *rows: Sequence[str]) -> str:
    rule = ["---"] + ["--:"] * (len(head) - 1)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, rule, *rows))


def spread(form: str, values: Iterable[float], worst_is_least: bool = False) -> str:
    """The median, and in brackets the worst."""
    ordered = sorted(values, reverse=worst_is_least)
    return f"{statistics.median(ordered):{form}} ({ordered[-1]:{form}})"
