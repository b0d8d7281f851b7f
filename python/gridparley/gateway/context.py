"""What every part of the gateway shares: its chargers' description, the time, and the log."""

from collections import defaultdict
from dataclasses import dataclass, fields
from typing import Any

Json = dict[str, Any]

NONE = -1.0  # in a row of the log
REPEAT_S = 60  # how long an event that anyone can cause is not logged again


@dataclass(frozen=True)
class Charger:
    """As in proto/ocpp.proto."""

    socket: str
    identity: str
    connector: int = 1
    max_a: float = 32
    phases: int = 1
    volts: float = 230
    unit: str = "auto"
    pauses_at_min: bool = False
    fallback_kw: float = 0

    @classmethod
    def read(cls, message: Json) -> "Charger":
        return cls(**{it.name: message[it.name] for it in fields(cls)})


def printable(text: str, most: int = 60) -> str:
    """A charger's text, made short and harmless for a terminal."""
    return ascii(text[:most])[1:-1]


class Context:
    def __init__(self, step_s: float, interval_s: int, now_s: float, unix_s: float) -> None:
        self.step_s, self.interval_s = step_s, interval_s
        self.now_s = now_s  # monotonic, as is every time whose name does not say otherwise
        # Fixed, so that a step of the machine's clock cannot move a lease.
        self._unix_minus_now_s = unix_s - now_s
        self.run_minus_now_s: float | None = None
        self._rows: defaultdict[str, list[Json]] = defaultdict(list)
        self._said_s: dict[tuple[str, str], float] = {}

    def advance(self, now_s: float) -> None:
        self.now_s = max(self.now_s, now_s)

    @property
    def unix_s(self) -> float:
        return self.now_s + self._unix_minus_now_s

    def run_s(self, at_s: float) -> float:
        """All that comes before the first step is logged at 0."""
        return 0.0 if self.run_minus_now_s is None else max(0.0, at_s + self.run_minus_now_s)

    def log(self, table: str, **row: Any) -> None:
        """`table` is a field of Batch in proto/log.proto."""
        self._rows[table].append({"time_s": self.run_s(self.now_s), **row})

    def event(self, agent: str, kind: str, detail: str) -> None:
        self.log("events", agent=agent, kind=kind, detail=detail)

    def refusal(self, agent: str, reason: str, who: str) -> None:
        """`reason` is one of our own few sentences, so a stranger cannot fill the log."""
        if self.now_s >= self._said_s.get((agent, reason), self.now_s - REPEAT_S) + REPEAT_S:
            self._said_s[agent, reason] = self.now_s
            self.event(agent, "charger_refused", f"{who}: {reason}")

    def take_log(self) -> dict[str, list[Json]]:
        rows, self._rows = self._rows, defaultdict(list)
        return dict(rows)
