"""The mock's contactor, meter and car, and the charging profiles that it executes."""

import math
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime

from gridparley.gateway.context import Json

MIN_A = 6
QUIRKS = {
    "one-level": "has only stack level 0",
    "one-period": "takes only one period, and no relative profile",
    "top-level-rejected": "rejects a profile at the highest stack level that it reports",
    "clears-by-id": "clears a profile only by its id",
    "watts-only": "rejects profiles in amperes",
    "deaf": "accepts profiles and ignores them",
    "rejects": "rejects every profile",
    "late-default": "applies a new default profile only to the next transaction",
    "misses-now": "never starts a schedule that had not begun when it came",
    "zero-stops": "ends the transaction at a limit of 0",
    "slow-clear": "takes 30 s to act on a cleared profile",
    "local-time": "stamps local time, two hours ahead, with no zone",
    "clock-ahead": "its clock is an hour ahead of the time that it is given",
    "phase-kw": "gives power for each phase only, in kW, tagged L1-N and so on",
    "current-only": "measures current and voltage, and neither power nor energy",
    "register-only": "measures only energy",
    "silent-pause": "sends no meter values while it is suspended",
    "stays-suspended": "reports SuspendedEVSE while it delivers",
    "repeats-begin": "repeats the Transaction.Begin register in each message",
    "mixed-registers": "alternates between the lifetime's register and the transaction's",
    "measurands-reboot": "reboots whenever its measurands are set",
    "no-boot": "sends no BootNotification",
    "offline-id": "in OCPP 1.6, gives a transaction that began offline the id -1",
}


@dataclass
class Options:
    version: str = "1.6"
    quirks: set[str] = field(default_factory=set)
    connector: int = 1
    phases: int = 1
    max_a: float = 32
    volts: float = 230
    need_kwh: float = 20  # the car stops drawing when it has this much
    stay_s: float | None = None  # in OCPP 2.0.1 the car then announces its needs
    noise_pct: float = 0  # of the meter's power
    plug_after_s: float = 0  # from its first connection
    unplug_after_s: float = math.inf


def unix(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


@dataclass
class Profile:
    """Of either version. Times are on the charger's clock."""

    id: int
    connector: int
    purpose: str
    level: int
    is_relative: bool
    transaction: int | str | None
    start_s: float | None
    duration_s: float
    unit: str
    periods: list[tuple[int, float, int]]  # each with its start, limit and phases
    stored_s: float
    cleared_s: float = math.inf

    @classmethod
    def read(cls, id: int, connector: int, body: Json, schedule: Json, now_s: float) -> "Profile":
        return cls(
            id,
            connector,
            body["chargingProfilePurpose"],
            body["stackLevel"],
            body["chargingProfileKind"] == "Relative",
            body.get("transactionId"),
            unix(schedule["startSchedule"]) if "startSchedule" in schedule else None,
            schedule.get("duration", math.inf),
            schedule["chargingRateUnit"],
            [
                (it["startPeriod"], float(it["limit"]), it.get("numberPhases", 3))
                for it in schedule["chargingSchedulePeriod"]
            ],
            now_s,
        )

    def period_at(self, now_s: float, began_s: float) -> tuple[int, float, int] | None:
        start_s = began_s if self.is_relative or self.start_s is None else self.start_s
        if not 0 <= now_s - start_s < self.duration_s or now_s >= self.cleared_s:
            return None
        return [it for it in self.periods if it[0] <= now_s - start_s][-1]


@dataclass
class Transaction:
    id: int | str | None  # in 1.6, None until the gateway has answered
    began_s: float
    first_wh: float
    sequence: int = -1


class Hardware:
    def __init__(self, options: Options, seed: str) -> None:
        self.options, self.quirks = options, options.quirks
        self.highest_level = 0 if "one-level" in self.quirks else 8
        self.most_periods = 1 if "one-period" in self.quirks else 24
        self.units = ["W"] if "watts-only" in self.quirks else ["A", "W"]
        self.profiles: list[Profile] = []
        self.writes = 0
        self.transaction: Transaction | None = None
        self.register_wh = 1_000_000.0
        self.amps, self.phases = 0.0, options.phases
        self._random = random.Random(seed)
        self._sample_count = 0

    def objection(self, new: Profile) -> str | None:
        starts, quirks = [it[0] for it in new.periods], self.quirks
        is_v16, is_lease = self.options.version == "1.6", new.purpose == "TxProfile"
        has_rival = any(it.id != new.id for it in self._rivals(new))
        ids = [self.transaction.id, *[None] * is_v16] if self.transaction else []
        objections = {
            "smart charging is off": "rejects" in quirks,
            "connector": new.connector != self.options.connector,
            "purpose": not is_lease and new.purpose != "TxDefaultProfile",
            "unit": new.unit not in self.units,
            "stack level": not 0
            <= new.level
            <= self.highest_level - ("top-level-rejected" in quirks),
            "periods": len(starts) > self.most_periods or starts != sorted({0, *starts}),
            "negative limit": any(it[1] < 0 for it in new.periods),
            "kind": new.is_relative != (new.start_s is None)
            or new.is_relative
            and "one-period" in quirks,
            "transaction": is_lease and new.transaction not in ids,
            "duplicate": has_rival and not is_v16,
        }
        return next((name for name, applies in objections.items() if applies), None)

    def _rivals(self, new: Profile) -> list[Profile]:
        return [it for it in self.profiles if (it.purpose, it.level) == (new.purpose, new.level)]

    def install(self, new: Profile) -> None:
        rivals = self._rivals(new)
        self.profiles = [it for it in self.profiles if it.id != new.id and it not in rivals] + [new]
        self.writes += 1

    def clear(self, id: int | None, now_s: float) -> bool:
        if id is None and "clears-by-id" in self.quirks:
            return False
        gone = [it for it in self.profiles if id in (None, it.id)]
        for it in gone:
            it.cleared_s = min(it.cleared_s, now_s + (30 if "slow-clear" in self.quirks else 0))
        self.profiles = [it for it in self.profiles if it.cleared_s > now_s]
        return bool(gone)

    def _applies(self, profile: Profile, began_s: float) -> bool:
        is_late = profile.purpose != "TxProfile" and profile.stored_s > began_s
        is_missed = (profile.start_s or 0) > profile.stored_s - 5
        return not (
            "deaf" in self.quirks
            or (is_late and "late-default" in self.quirks)
            or (is_missed and "misses-now" in self.quirks)
        )

    def limit_at(self, now_s: float, began_s: float) -> tuple[float, int]:
        """In amperes, and on how many phases."""
        options = self.options
        for it in sorted(self.profiles, key=lambda it: (it.purpose != "TxProfile", -it.level)):
            if self._applies(it, began_s) and (period := it.period_at(now_s, began_s)):
                phases = max(1, min(period[2], options.phases))
                amps = period[1] / (1 if it.unit == "A" else phases * options.volts)
                return min(round(amps, 3), options.max_a), phases
        return options.max_a, options.phases

    def settle(self, now_s: float) -> str:
        """Applies the limit of this instant, and returns the status that goes with it."""
        self.amps = 0
        if not self.transaction:
            return "Available"
        amps, self.phases = self.limit_at(now_s, self.transaction.began_s)
        if amps < MIN_A:
            return "SuspendedEVSE"
        if self.delivered_kwh >= self.options.need_kwh:
            return "SuspendedEV"
        self.amps = amps
        return "Charging"

    def end_transaction(self) -> None:
        self.transaction, self.amps = None, 0
        self.profiles = [it for it in self.profiles if it.purpose != "TxProfile"]

    @property
    def kw(self) -> float:
        return self.amps * self.phases * self.options.volts / 1000

    @property
    def delivered_kwh(self) -> float:
        return (self.register_wh - self.transaction.first_wh) / 1000 if self.transaction else 0

    def sample(self) -> list[tuple[str, str | None, str, float, str]]:
        """Each value has its measurand, phase, unit, number and context."""
        assert self.transaction
        self._sample_count += 1
        quirks, lines = self.quirks, [f"L{it + 1}" for it in range(self.phases)]
        error = 1 + self._random.gauss(0, self.options.noise_pct / 100)
        is_own = "mixed-registers" in quirks and self._sample_count % 2
        wh = round(self.register_wh - (self.transaction.first_wh if is_own else 0))

        energy = [("Energy.Active.Import.Register", None, "Wh", wh)]
        current = [("Current.Import", it, "A", self.amps * error) for it in lines]
        current += [("Voltage", f"{it}-N", "V", self.options.volts) for it in lines]
        power: list[tuple[str, str | None, str, float]] = (
            [
                ("Power.Active.Import", f"{it}-N", "kW", self.kw * error / self.phases)
                for it in lines
            ]
            if "phase-kw" in quirks
            else [("Power.Active.Import", None, "W", 1000 * self.kw * error)]
        )
        values = [
            *([] if "current-only" in quirks else energy),
            *([] if quirks & {"register-only", "phase-kw"} else current),
            *([] if quirks & {"register-only", "current-only"} else power),
        ]
        begin = (*energy[0][:3], round(self.transaction.first_wh), "Transaction.Begin")
        return [(*it, "Sample.Periodic") for it in values] + [begin] * ("repeats-begin" in quirks)
