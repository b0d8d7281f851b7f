"""What is going on at one connector: its transactions, and the power that it draws."""

import math
from dataclasses import dataclass, field

from gridparley.gateway.context import NONE, Charger, Context, Json
from gridparley.gateway.dialects import Report
from gridparley.gateway.meter import ChargerClock, EnergyAccount, Sample, read_sample

KEPT_TRANSACTIONS = 8
SILENT_INTERVALS = 3
# A charger needs a moment to learn its transaction's id, and a backlog may yet show its end.
SETTLING_S = 0.5
LONGEST_STAY_S = 366 * 86400


@dataclass
class Transaction:
    id: str
    began_s: float
    energy: EnergyAccount
    settled_s: float
    saw_start: bool = False
    is_over: bool = False
    saw_stop: bool = False
    needs_kwh: float = 0.0
    stays_s: float = 0.0
    needs_count: int = 0
    sequences: set[int] = field(default_factory=set)


@dataclass
class Draw:
    """A live measurement. It is a mean from `since_s`, if it comes from the register."""

    kw: float
    since_s: float


class Usage:
    def __init__(self, charger: Charger, context: Context, clock: ChargerClock) -> None:
        self.charger, self.context, self.clock = charger, context, clock
        self.rating_kw = charger.max_a * charger.phases * charger.volts / 1000
        self.interval_s: float = context.interval_s
        self.transactions: list[Transaction] = []
        self.kw = 0.0
        self.volts = charger.volts  # the measured voltage, where that is higher
        self.is_suspended = False
        self.heard_s = -math.inf
        self.backlog_s = -math.inf  # when its link last came up, or last brought a queued sample
        self._measures_power_s = -math.inf

    @property
    def transaction(self) -> Transaction | None:
        last = self.transactions[-1] if self.transactions else None
        return last if last and not last.is_over else None

    def find(self, id: str | None) -> Transaction | None:
        return next((it for it in self.transactions if it.id == id), None)

    def kw_of(self, amps: float) -> float:
        return amps * self.charger.phases * self.volts / 1000

    def is_silent(self) -> bool:
        """Whether a meter value is overdue."""
        is_overdue = self.context.now_s - self.heard_s > SILENT_INTERVALS * self.interval_s
        return is_overdue and self.transaction is not None

    def _age_s(self, unix_s: float) -> float:
        return min(max(0.0, self.context.unix_s + self.clock.offset_s - unix_s), LONGEST_STAY_S)

    def _make_current(self, transaction: Transaction) -> None:
        if current := self.transaction:
            current.is_over = True
        transaction.is_over = False
        self.transactions.append(transaction)

    def _open(self, id: str, report: Report) -> Transaction:
        now_s, current = self.context.now_s, self.transaction
        age_s = self._age_s(report.unix_s) if report.event == "start" and report.unix_s else 0
        new = Transaction(id, now_s - age_s, EnergyAccount(self.rating_kw), now_s + SETTLING_S)
        # OCPP 2.0.1 lets a live transaction overtake the queued ones.
        if current and report.is_queued and self.heard_s > now_s - self.interval_s:
            new.is_over = True
            self.transactions.insert(-1, new)
        else:
            self._make_current(new)
            self.heard_s = new.began_s if report.event == "start" else -math.inf
            self.is_suspended = False
        del self.transactions[:-KEPT_TRANSACTIONS]
        return new

    def _stop_drawing(self) -> None:
        if self.kw:
            self._log(None, 0.0, self.transaction, is_live=True)
        self.kw = 0.0

    def _log(
        self, unix_s: float | None, kw: float | None, of: Transaction | None, is_live: bool
    ) -> None:
        self.context.log(
            "ocpp_meters",
            socket=self.charger.socket,
            charger_unix_s=NONE if unix_s is None else unix_s,
            kw=NONE if kw is None else kw,
            kwh=of.energy.kwh if of else NONE,
            is_backlog=not is_live,
        )

    def _take(self, sample: Sample, report: Report, of: Transaction | None) -> Draw | None:
        now_s = self.context.now_s
        if sample.kw is not None and sample.kw > 10 * self.rating_kw:
            sample.kw = None  # in the wrong unit, perhaps
        if of:
            of.energy.add(sample)
        is_live = not report.is_queued and (
            # The samples that close a transaction may be its whole history.
            self._age_s(sample.unix_s) < self.interval_s
            if report.event == "stop"
            else self.clock.is_live(sample.unix_s, self.context.unix_s, self.interval_s)
        )
        kw, since_s = sample.kw, now_s - self._age_s(sample.unix_s)
        has_other_power = now_s - self._measures_power_s <= SILENT_INTERVALS * self.interval_s
        if kw is not None and not sample.is_clock_aligned:
            self._measures_power_s = now_s
        elif has_other_power:
            kw = None
        elif of and kw is None:
            slope = of.energy.slope() if sample.register_kwh is not None else None
            kw, since_s = (slope[0], since_s - slope[1]) if slope else (None, since_s)
        self._log(sample.unix_s, kw, of, is_live)
        self.backlog_s = self.backlog_s if is_live else now_s
        if of and not is_live and now_s < of.settled_s:
            of.settled_s = now_s + SETTLING_S
        if not is_live or kw is None or (of and of.saw_stop):
            return None
        if of and of is not self.transaction:  # it only seemed to have ended
            self.transactions.remove(of)
            self._make_current(of)
        self.kw, self.heard_s = kw, now_s
        self.volts = max(self.charger.volts, sample.volts) if sample.volts else self.volts
        return Draw(kw, since_s)

    def _take_needs(self, report: Report, of: Transaction) -> None:
        of.needs_count += 1
        if report.needs_kwh:
            of.needs_kwh = of.energy.kwh + report.needs_kwh
        if report.departure_unix_s is not None:
            left_s = report.departure_unix_s - self.clock.offset_s - self.context.unix_s
            if 0 < left_s < LONGEST_STAY_S:
                of.stays_s = self.context.now_s + left_s - of.began_s

    def hear(self, report: Report) -> Draw | None:
        """Returns the live measurement in it, if there is one."""
        charger, is_start = self.charger, report.event == "start"
        samples = [
            read_sample(it, is_start, charger.phases, charger.volts) for it in report.meter_values
        ]
        of = self.transaction
        if report.transaction:
            of = self.find(report.transaction) or self._open(report.transaction, report)
        if of and report.sequence is not None:
            if report.sequence in of.sequences:
                return None
            of.sequences.add(report.sequence)
        if of and is_start and not of.saw_start and report.unix_s is not None:
            of.saw_start = True
            registers = [report.register_kwh, *(it.register_kwh for it in samples)]
            of.energy.begin(report.unix_s, next((it for it in registers if it is not None), None))

        is_current = of is self.transaction
        if report.state and is_current:
            self.is_suspended = report.state != "charging"
            if self.is_suspended:
                self._stop_drawing()
        draws = [self._take(it, report, of) for it in sorted(samples, key=lambda it: it.unix_s)]
        if of and report.needs_kwh is not None:
            self._take_needs(report, of)
        if of and report.event == "stop":
            of.saw_stop = True
            if report.register_kwh is not None and report.unix_s is not None:
                of.energy.read_register(report.register_kwh, report.unix_s)
                self._log(report.unix_s, None, of, self._age_s(report.unix_s) < self.interval_s)
        if of and (of.saw_stop or report.state == "free"):
            if is_current:
                self._stop_drawing()
            of.is_over = True
        return next((it for it in reversed(draws) if it), None)

    def describe(self) -> list[Json]:
        """As Transaction in proto/ocpp.proto, but with `began_s` in place of the age."""
        return [
            {
                "id": it.id,
                "is_over": it.is_over,
                "began_s": it.began_s,
                "kwh": it.energy.kwh,
                "needs_kwh": it.needs_kwh,
                "stays_s": it.stays_s,
                "register_kwh": it.energy.latest.register_kwh if it.energy.latest else 0.0,
                "register_unix_s": it.energy.latest.unix_s if it.energy.latest else 0.0,
            }
            for it in self.transactions
        ]

    def resume(self, state: Json) -> None:
        now_s = self.context.now_s
        self.kw = state["kw"]
        for it in state["transactions"]:
            energy = EnergyAccount(self.rating_kw, it["kwh"])
            if it["register_unix_s"]:
                energy.read_register(it["register_kwh"], it["register_unix_s"])
            known = Transaction(it["id"], now_s - it["age_s"], energy, now_s, is_over=it["is_over"])
            known.needs_kwh, known.stays_s = it["needs_kwh"], it["stays_s"]
            self.transactions.append(known)
