"""What a charger's meter values say: the power, the energy, and the time on its clock."""

import math
from collections import deque
from dataclasses import dataclass

from gridparley.gateway.context import Json
from gridparley.gateway.frames import read_stamp

POWER, ENERGY = "Power.Active.Import", "Energy.Active.Import.Register"
CURRENT, VOLTAGE = "Current.Import", "Voltage"
MEASURANDS = (POWER, ENERGY, CURRENT, VOLTAGE)
LINES = {"L1": 1, "L2": 2, "L3": 3, "L1-N": 1, "L2-N": 2, "L3-N": 3}
TOTAL = 0
LARGEST_VALUE = 1e12

CLOCK_TOLERANCE_S = 2
SLOPE_S = 20  # a register counts whole Wh, so a shorter slope would be mostly rounding


@dataclass
class Sample:
    unix_s: float  # on the charger's clock
    kw: float | None = None
    register_kwh: float | None = None
    volts: float | None = None  # the highest phase's
    is_clock_aligned: bool = False  # so its power may be the mean of a quarter of an hour


def _base_value(it: Json) -> float | None:
    """In W, Wh, A or V."""
    unit = it.get("unitOfMeasure")
    unit = unit if isinstance(unit, dict) else {"unit": it.get("unit")}
    try:
        value = float(it["value"]) * 10.0 ** unit.get("multiplier", 0)
    except (ValueError, OverflowError, TypeError):  # such as signed data
        return None
    value *= 1000 if str(unit.get("unit")).lower() in ("kw", "kwh") else 1
    return max(0.0, value) if abs(value) < LARGEST_VALUE else None


def _total(by_line: dict[int, float]) -> float | None:
    return by_line.get(TOTAL, sum(by_line.values())) if by_line else None


def read_sample(meter_value: Json, is_start: bool, phases: int, nominal_volts: float) -> Sample:
    values: dict[str, dict[int, float]] = {name: {} for name in MEASURANDS}
    # Of two for the same quantity, the later wins: the one at the outlet.
    for it in sorted(meter_value["sampledValue"], key=lambda it: it.get("location") == "Outlet"):
        measurand, value = it.get("measurand", ENERGY), _base_value(it)
        is_repeat = it.get("context") == "Transaction.Begin" and not is_start
        line = LINES.get(it["phase"]) if "phase" in it else TOTAL
        if measurand in values and value is not None and line is not None and not is_repeat:
            values[measurand][line] = value

    # Some give the voltage between two lines, and do not say so.
    volts = {line: it for line, it in values[VOLTAGE].items() if 0.7 < it / nominal_volts < 1.3}
    highest_volts = max(volts.values(), default=None)
    watts, amps, wh = _total(values[POWER]), values[CURRENT], _total(values[ENERGY])
    if watts is None and amps:
        if len(amps) > 1:
            amps.pop(TOTAL, None)
        watts = sum(
            it * volts.get(line, highest_volts or nominal_volts) * (phases if line == TOTAL else 1)
            for line, it in amps.items()
        )
    return Sample(
        read_stamp(meter_value["timestamp"]),
        None if watts is None else watts / 1000,
        None if wh is None else wh / 1000,
        highest_volts,
        all(it.get("context") == "Sample.Clock" for it in meter_value["sampledValue"]),
    )


class ChargerClock:
    """Learns how far a charger's clock is ahead of ours, and so tells live samples from a backlog.

    A sample is live if it is on time by the known offset. It is also live if it keeps pace with one
    that came half an interval before, which a backlog never does; that pair gives the offset."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.offset_s = 0.0
        self.is_sure = False
        self._hinted_s: float | None = None
        self._earlier: tuple[float, float] | None = None  # an arrival, and the offset it implied

    def hint(self, stamp_s: float, unix_s: float) -> None:
        """Nothing is stamped in the future, so the offset is at least this."""
        implied_s = stamp_s - unix_s
        if not self.is_sure and (self._hinted_s is None or implied_s > self.offset_s):
            self.offset_s, self._hinted_s = implied_s, unix_s

    def has_moved(self, from_s: float, unix_s: float) -> bool:
        """Each message of a backlog raises the hint, so the last is waited for."""
        is_steady = self.is_sure or self._hinted_s is None or unix_s > self._hinted_s + 1
        return is_steady and abs(self.offset_s - from_s) > CLOCK_TOLERANCE_S

    def is_live(self, stamp_s: float, unix_s: float, interval_s: float) -> bool:
        implied_s, apart_s = stamp_s - unix_s, max(interval_s / 2, CLOCK_TOLERANCE_S)
        if self._earlier is None or abs(implied_s - self._earlier[1]) > 0.75 * CLOCK_TOLERANCE_S:
            self._earlier = unix_s, implied_s
        elif unix_s - self._earlier[0] >= apart_s:
            self.offset_s, self.is_sure = max(implied_s, self._earlier[1]), True
            self._earlier = unix_s, implied_s
        if not self.is_sure and abs(implied_s) <= CLOCK_TOLERANCE_S:  # it has taken our time
            self.offset_s, self.is_sure = 0.0, True
        self.hint(stamp_s, unix_s)
        return self.is_sure and -apart_s <= implied_s - self.offset_s <= CLOCK_TOLERANCE_S


@dataclass
class Mark:
    """A reading of a register, and the transaction's energy at that moment."""

    register_kwh: float
    unix_s: float
    kwh: float


class EnergyAccount:
    """One transaction's energy. A charger may mix registers that count from different starts, so a
    reading counts only as a rise over an earlier one that the charger could have delivered."""

    def __init__(self, rating_kw: float, kwh: float = 0) -> None:
        self.rating_kw = rating_kw
        self.latest: Mark | None = None
        self._counted_kwh = kwh
        self._integrated_kwh = 0.0  # from the power, since the latest reading
        self._origins: list[Mark] = []
        self._marks: deque[Mark] = deque(maxlen=8)
        self._slope: deque[tuple[float, float]] = deque()
        self._power: Sample | None = None

    @property
    def kwh(self) -> float:
        return self._counted_kwh + self._integrated_kwh

    def begin(self, unix_s: float, register_kwh: float | None) -> None:
        self._origins = [Mark(it, unix_s, 0) for it in (register_kwh, 0.0) if it is not None]

    def _rise_kwh(self, mark: Mark, register_kwh: float, unix_s: float) -> float:
        most_kwh = 1.5 * self.rating_kw * (abs(unix_s - mark.unix_s) + SLOPE_S) / 3600
        # Some registers move in steps of 0.1 kWh, and meterStart is rounded to 1 Wh.
        rise_kwh = register_kwh - mark.register_kwh
        return rise_kwh if -0.0011 <= rise_kwh <= most_kwh + 0.1 else math.inf

    def read_register(self, register_kwh: float, unix_s: float) -> None:
        rises = [
            (self._rise_kwh(it, register_kwh, unix_s), it) for it in (*self._marks, *self._origins)
        ]
        rise_kwh, base = min(rises, key=lambda it: it[0], default=(math.inf, None))
        if base is None or rise_kwh == math.inf:
            if self.latest and unix_s < self.latest.unix_s:
                return  # history, which is already counted
            kwh = self.kwh
        else:
            kwh = base.kwh + rise_kwh
        if kwh < self._counted_kwh:
            return
        self._counted_kwh, self._integrated_kwh = kwh, 0.0
        if base is not None and rise_kwh < math.inf and base in self._marks:
            self._marks.remove(base)
        self.latest = Mark(register_kwh, unix_s, kwh)
        self._marks.append(self.latest)

    def add(self, sample: Sample) -> None:
        earlier = self._power
        if sample.register_kwh is not None:
            self.read_register(sample.register_kwh, sample.unix_s)
            self._slope.append((sample.unix_s, self.kwh))
            while len(self._slope) > 2 and not 0 <= sample.unix_s - self._slope[1][0] < SLOPE_S:
                self._slope.popleft()
        elif earlier and earlier.kw and 0 < sample.unix_s - earlier.unix_s < 900:
            self._integrated_kwh += earlier.kw * (sample.unix_s - earlier.unix_s) / 3600
        if sample.kw is not None:
            self._power = sample

    def slope(self) -> tuple[float, float] | None:
        """The register's mean power, and over how many seconds."""
        seconds = self._slope[-1][0] - self._slope[0][0] if self._slope else 0
        if seconds < SLOPE_S:
            return None
        return (self._slope[-1][1] - self._slope[0][1]) * 3600 / seconds, seconds
