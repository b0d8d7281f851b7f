"""Whether a connector's meter bears out the limits that its charger has accepted."""

from collections import deque

from gridparley.gateway.meter import SLOPE_S
from gridparley.gateway.profiles import FALL_EARLY_S
from gridparley.gateway.usage import Draw, Usage

TOLERANCE_A, TOLERANCE_SHARE = 1, 0.03  # of a meter, and of a car that follows its pilot signal
SAMPLES_TO_JUDGE = 2


class Obedience:
    def __init__(self, usage: Usage) -> None:
        self.usage, self.context = usage, usage.context
        self.ignored_a: float | None = None  # the limit that it broke, until it keeps to that
        self._contrary_samples = 0
        self._history: deque[tuple[float, float]] = deque()  # each limit, and when it last stood

    def exceeds(self, kw: float, amps: float) -> bool:
        return kw > self.usage.kw_of(amps * (1 + TOLERANCE_SHARE) + TOLERANCE_A)

    def note_limit(self, amps: float) -> None:
        """Keeps the limits that a sample on its way may have been taken under."""
        now_s, history = self.context.now_s, self._history
        if history and history[-1][0] == amps:
            history.pop()
        history.append((amps, now_s))
        while history[0][1] < now_s - SLOPE_S - 2 * self.usage.interval_s - FALL_EARLY_S:
            history.popleft()

    def judge(self, draw: Draw) -> None:
        since_s = min(draw.since_s, self.context.now_s) - FALL_EARLY_S
        amps = max(it for it, stood_s in self._history if stood_s >= since_s)
        if self.ignored_a is not None:
            amps = min(amps, self.ignored_a)
        is_contrary = self.exceeds(draw.kw, amps) == (self.ignored_a is None)
        self._contrary_samples = self._contrary_samples + 1 if is_contrary else 0
        if self._contrary_samples < SAMPLES_TO_JUDGE:
            return

        self._contrary_samples, socket = 0, self.usage.charger.socket
        if self.ignored_a is None:
            self.ignored_a = amps
            detail = f"it draws {draw.kw:.2f} kW on a limit of {self.usage.kw_of(amps):.2f} kW"
            self.context.event(socket, "disobeys", f"{detail}; all its rating is reserved for it")
        else:
            self.ignored_a = None
            self.context.event(socket, "obeys", "it is within its limit again")
