"""The two charging profiles that stand on a connector, and the forms that they can take.

Neither ever ends. So whatever happens to us, the charger's own clock brings it to the fallback."""

import math
from dataclasses import dataclass, field, replace
from itertools import product

from gridparley.gateway.context import Charger

MIN_A = 6
FALL_EARLY_S = 7  # 5 s for the car, and 2 s for the clocks
RISE_LATE_S = 2
LEAD_S = 60  # some chargers miss a schedule that starts now
DAY_S = 86400


def profile_ids(connector: int) -> tuple[int, int]:
    """The fallback's and the lease's. They are fixed, so that an update replaces its forerunner."""
    return 10 * connector + 1, 10 * connector + 2


def amperes(charger: Charger, kw: float, volts: float) -> int:
    """What may be drawn on each phase. `volts` is at least the nominal voltage."""
    if 1000 * kw < MIN_A * charger.phases * charger.volts * (1 - 1e-9):
        return MIN_A if charger.pauses_at_min else 0
    most_a = math.floor(1000 * kw / (charger.phases * volts) + 1e-9)
    return max(MIN_A, min(most_a, math.floor(charger.max_a)))


@dataclass(frozen=True)
class Form:
    unit: str
    level: int
    has_two_periods: bool
    names_transaction: bool = True  # OCPP 1.6 lets a lease leave that out


@dataclass
class Abilities:
    """What a charger says of itself. The defaults are for one that does not say."""

    highest_level: int = 0
    most_periods: int = 2
    units: list[str] = field(default_factory=lambda: ["A", "W"])
    interval_s: float | None = None
    takes_nameless_leases: bool = False

    def forms(self, unit: str) -> list[Form]:
        """Best first. A charger's word is not enough, so each is tried until one is accepted."""
        return [
            Form(each, level, has_two_periods)
            for each, has_two_periods, level in product(
                self.units if unit == "auto" else [unit],
                [True, False] if self.most_periods > 1 else [False],
                dict.fromkeys([self.highest_level, 0]),
            )
        ]

    def lease_forms(self, unit: str) -> list[Form]:
        """A transaction that began offline may not go by the id that we gave it."""
        forms = self.forms(unit)
        nameless = [replace(it, names_transaction=False) for it in forms]
        return forms + nameless if self.takes_nameless_leases else forms


@dataclass(frozen=True)
class Limit:
    """`amps` until `until_s`, and `later_a` from then on."""

    amps: float
    until_s: float
    later_a: float

    @classmethod
    def steady(cls, amps: float) -> "Limit":
        return cls(amps, 0.0, amps)

    @classmethod
    def leased(cls, amps: float, expiry_s: float, fallback_a: float) -> "Limit":
        """Every charger that falls back has done so before any other rises."""
        if amps == fallback_a:
            return cls.steady(amps)
        return cls(
            amps, expiry_s + (RISE_LATE_S if amps < fallback_a else -FALL_EARLY_S), fallback_a
        )

    def at(self, now_s: float) -> float:
        return self.amps if now_s < self.until_s else self.later_a


@dataclass(frozen=True)
class Profile:
    """Of either version. Times are on the charger's clock."""

    id: int
    connector: int
    form: Form
    phases: int
    periods: list[tuple[int, int]]  # each with its start, and its limit in the form's unit
    start_unix_s: int | None = None  # None if it counts from the transaction's start
    duration_s: int | None = None
    transaction: str | None = None


def in_unit(charger: Charger, form: Form, amps: float, volts: float) -> int:
    return round(amps) if form.unit == "A" else math.ceil(amps * volts * charger.phases - 1e-6)


def fallback_profile(
    charger: Charger, form: Form, volts: float, limit: Limit, charger_unix_s: float
) -> Profile:
    """`limit.until_s` counts from a transaction's start."""
    first, later = (in_unit(charger, form, it, volts) for it in (limit.amps, limit.later_a))
    head = profile_ids(charger.connector)[0], charger.connector, form, charger.phases
    if not form.has_two_periods:
        return Profile(*head, [(0, later)], math.floor(charger_unix_s - DAY_S))
    if first == later:
        return Profile(*head, [(0, later)])
    return Profile(*head, [(0, first), (math.ceil(limit.until_s), later)])


def lease_profile(
    charger: Charger,
    form: Form,
    volts: float,
    limit: Limit,
    transaction: str,
    now_s: float,
    charger_unix_s: float,
) -> Profile:
    first, later = (in_unit(charger, form, it, volts) for it in (limit.amps, limit.later_a))
    start = math.floor(charger_unix_s - LEAD_S)
    exact_s = charger_unix_s + (limit.until_s - now_s) - start
    change_s = math.floor(exact_s) if later < first else math.ceil(exact_s)
    head = profile_ids(charger.connector)[1], charger.connector, form, charger.phases
    if first == later or limit.until_s <= now_s:
        return Profile(*head, [(0, later)], start, None, transaction)
    if form.has_two_periods:
        return Profile(*head, [(0, first), (change_s, later)], start, None, transaction)
    return Profile(*head, [(0, first)], start, change_s, transaction)
