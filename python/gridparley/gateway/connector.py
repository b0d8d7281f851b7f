"""Steering one connector: what stands in the charger, and what to send it next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from gridparley.gateway import profiles
from gridparley.gateway.context import NONE, Charger, Context, Json
from gridparley.gateway.dialects import Report
from gridparley.gateway.meter import CLOCK_TOLERANCE_S, ChargerClock
from gridparley.gateway.obedience import TOLERANCE_A, Obedience
from gridparley.gateway.profiles import Abilities, Form, Limit, Profile
from gridparley.gateway.usage import SILENT_INTERVALS, Transaction, Usage

LEASE_STEPS = 2
# When to ask for a sample after a new limit. IEC 61851-1 gives a car 5 s to follow it.
PROBES_S = (0.25, 2, 5)
QUEUE_S = 5
BACKLOG_GAP_S = 2
NEEDS_S = 30  # a car may answer each lease with its needs, and those call for a lease
NO_ANSWER = "no answer"


@dataclass
class Order:
    transaction: str
    kw: float
    amps: int
    expiry_s: float
    run_until_s: float = 0.0  # tells one step's orders from the next's; 0 for one of our own
    is_reserved: bool = False


@dataclass
class Lease:
    transaction: str
    limit: Limit
    expiry_s: float = 0.0
    offset_s: float = 0.0  # of the charger's clock, when it was sent
    needs_count: int = 0
    is_ours: bool = True  # and not an earlier gateway's


@dataclass
class Write:
    profile: Profile
    on_answer: Callable[[str, Json], None]


class Attempts:
    """Works through the forms of one profile. When all are rejected, it rests for a step."""

    def __init__(self, good: Form | None = None) -> None:
        self.good = good and replace(good, names_transaction=True)
        self.failed: list[Form] = []
        self.rests_until_s = -math.inf
        self.has_failed = self.is_unanswered = False

    def next_form(self, forms: list[Form]) -> Form | None:
        ranked = sorted(forms, key=lambda it: it != self.good)
        return next((it for it in ranked if it not in self.failed), None)


class Connector:
    def __init__(self, charger: Charger, context: Context, clock: ChargerClock) -> None:
        self.charger, self.context, self.clock = charger, context, clock
        self.usage = Usage(charger, context, clock)
        self.order: Order | None = None
        self._probes_s: list[float] = []
        self._pause_a = profiles.amperes(charger, 0, charger.volts)
        self._fallback_a = profiles.amperes(charger, charger.fallback_kw, charger.volts)
        self._default: Limit | None = None  # its time counts from a transaction's start
        self._default_since_s = math.inf
        self._lease: Lease | None = None
        self._unanswered: Lease | None = None  # it may stand, or not
        self._defaults, self._leases = Attempts(), Attempts()
        self._answered_needs_s = -math.inf
        self._greeted: str | None = None
        self._rose_for_s = math.nan  # the `run_until_s` of the latest rise
        self._obedience = Obedience(self.usage)
        self._is_named_stale = False

    def forget_profiles(self) -> None:
        """After a boot, nothing can be counted on."""
        self._default, self._default_since_s = None, math.inf
        self._lease = self._unanswered = self._greeted = None
        self._defaults, self._leases = Attempts(self._defaults.good), Attempts(self._leases.good)

    def _accepted(self) -> Limit:
        """What the profiles that it has accepted allow."""
        transaction, default = self.usage.transaction, self._default
        if transaction and self._lease and self._lease.transaction == transaction.id:
            return self._lease.limit
        if default and not transaction:
            return Limit(default.amps, 0.0, default.later_a)
        # Some chargers apply a new default only to the next transaction. A start that is heard just
        # after the default may have been queued for long.
        is_later = transaction and transaction.began_s >= self._default_since_s + QUEUE_S
        if default and transaction and transaction.saw_start and is_later:
            return Limit(default.amps, transaction.began_s + default.until_s, default.later_a)
        return Limit.steady(self.charger.max_a)

    def _allowed(self) -> Limit:
        limit, transaction, now_s = self._accepted(), self.usage.transaction, self.context.now_s
        if not (
            transaction and self._unanswered and self._unanswered.transaction == transaction.id
        ):
            return limit
        other = self._unanswered.limit
        later_a = max(limit.later_a, other.later_a)
        amps = max(limit.at(now_s), other.at(now_s))
        return Limit(amps, (max if amps > later_a else min)(limit.until_s, other.until_s), later_a)

    def standing(self) -> Limit:
        """The most that it can be drawing."""
        return (
            self._allowed()
            if self._obedience.ignored_a is None
            else Limit.steady(self.charger.max_a)
        )

    def take_order(self, order: Json, run_minus_now_s: float) -> None:
        charger, volts = self.charger, self.usage.volts
        # It only ever falls, so that a wandering voltage costs few writes.
        self._fallback_a = min(
            self._fallback_a, profiles.amperes(charger, charger.fallback_kw, volts)
        )
        self.order = Order(
            order["transaction"],
            order["setpoint_kw"],
            profiles.amperes(charger, order["setpoint_kw"], volts),
            order["until_s"] - run_minus_now_s,
            order["until_s"],
            order["is_reserved"],
        )

    def _present_order(self) -> Order | None:
        transaction = self.usage.transaction
        is_for_it = transaction and self.order and self.order.transaction == transaction.id
        return self.order if is_for_it else None

    def _wanted(self, order: Order) -> Limit:
        amps = (
            order.amps
            if self._obedience.ignored_a is None
            else min(order.amps, self._obedience.ignored_a)
        )
        return Limit.leased(amps, order.expiry_s, self._fallback_a)

    def owes_reduction(self) -> bool:
        """Whether it may be drawing power that the schemes have given to others."""
        order, now_s = self._present_order(), self.context.now_s
        if not order or order.is_reserved or not order.run_until_s:
            return False
        amps = max(order.amps, self._wanted(order).at(now_s))
        return self.standing().at(now_s) > amps or self._obedience.exceeds(self.usage.kw, amps)

    def awaits_order(self, run_until_s: float) -> bool:
        """Whether it draws power, and its order of this step is yet to come."""
        has_order = self.order and self.order.run_until_s >= run_until_s
        return not has_order and self.usage.kw > 0 and self.usage.transaction is not None

    def _write(
        self,
        attempts: Attempts,
        forms: list[Form],
        asked_kw: float,
        expiry_s: float | None,
        make: Callable[[Form], Profile],
        on_answer: Callable[[Form, str], None],
    ) -> Write:
        context, form = self.context, attempts.next_form(forms) or forms[0]
        profile, sent_s = make(form), context.now_s
        name = "lease" if profile.transaction else "fallback"
        fallback = profiles.in_unit(self.charger, form, self._fallback_a, self.usage.volts)

        def hear_answer(answer: str, _: Json) -> None:
            context.log(
                "ocpp_limits",
                time_s=context.run_s(sent_s),
                socket=self.charger.socket,
                profile=name,
                asked_kw=asked_kw,
                sent=profile.periods[0][1],
                sent_fallback=fallback,
                unit=form.unit,
                expires_s=NONE if expiry_s is None else context.run_s(expiry_s),
                answer=answer,
                answered_s=context.run_s(context.now_s),
            )
            on_answer(form, answer)
            attempts.is_unanswered = answer == NO_ANSWER
            current = self.usage.transaction
            if answer == "Accepted":
                attempts.good, attempts.failed, attempts.has_failed = form, [], False
            elif profile.transaction and not (current and current.id == profile.transaction):
                attempts.failed = []  # the car has left meanwhile
            elif profile.transaction and context.now_s < self.usage.backlog_s + BACKLOG_GAP_S:
                attempts.rests_until_s = context.now_s + 1  # its end may still be in the queue
            elif answer != NO_ANSWER:
                attempts.failed.append(form)
                if not attempts.next_form(forms):
                    self._give_up(attempts, f"it answers {answer} to every form of its {name}")

        return Write(profile, hear_answer)

    def _give_up(self, attempts: Attempts, what: str) -> None:
        if not self._defaults.has_failed and not self._leases.has_failed:
            self.context.event(
                self.charger.socket,
                "profile_rejected",
                f"{what}; see whether its smart charging is turned on",
            )
        attempts.failed, attempts.has_failed = [], True
        attempts.rests_until_s = self.context.now_s + self.context.step_s

    def _write_default(self, forms: list[Form]) -> Write:
        charger = self.charger
        limit = Limit(self._pause_a, LEASE_STEPS * self.context.step_s, self._fallback_a)
        charger_unix_s = self.context.unix_s + self.clock.offset_s

        def on_answer(form: Form, answer: str) -> None:
            if answer == "Accepted":
                self._default = limit if form.has_two_periods else Limit.steady(limit.later_a)
                self._default_since_s = min(self._default_since_s, self.context.now_s)

        def make(form: Form) -> Profile:
            return profiles.fallback_profile(charger, form, self.usage.volts, limit, charger_unix_s)

        asked_kw = min(charger.fallback_kw, self.usage.rating_kw)
        return self._write(self._defaults, forms, asked_kw, None, make, on_answer)

    def _write_lease(self, forms: list[Form], order: Order, limit: Limit, of: Transaction) -> Write:
        context, before_a = self.context, self._allowed().at(self.context.now_s)
        lease = Lease(of.id, limit, order.expiry_s, self.clock.offset_s, of.needs_count)
        if self._lease and self._lease.needs_count < of.needs_count:
            self._answered_needs_s = context.now_s
        in_doubt, self._unanswered = self._unanswered, lease
        if in_doubt and in_doubt.limit.amps > limit.amps:
            self._unanswered = in_doubt

        def on_answer(form: Form, answer: str) -> None:
            if answer == "Accepted":
                self._lease, self._unanswered = lease, None
                if not form.has_two_periods and not self._default and limit.until_s > context.now_s:
                    lease.limit = Limit(limit.amps, limit.until_s, self.charger.max_a)
                if limit.amps > before_a:
                    self._rose_for_s = order.run_until_s
                if limit.amps != before_a:
                    self._probes_s = [context.now_s + it for it in PROBES_S]
            elif answer != NO_ANSWER:
                self._unanswered = in_doubt

        def make(form: Form) -> Profile:
            charger_unix_s = context.unix_s + self.clock.offset_s
            return profiles.lease_profile(
                self.charger, form, self.usage.volts, limit, of.id, context.now_s, charger_unix_s
            )

        expiry_s = limit.until_s if limit.until_s > context.now_s else None
        return self._write(self._leases, forms, order.kw, expiry_s, make, on_answer)

    def _greet(self, transaction: Transaction) -> None:
        """A car waits for its socket, even where the default profile does not make it."""
        now_s, lease = self.context.now_s, self._lease
        has_lease = lease and lease.transaction == transaction.id
        if (
            not self._present_order()
            and not has_lease
            and self._accepted().at(now_s) > self._pause_a
        ):
            expiry_s = now_s + LEASE_STEPS * self.context.step_s
            self.order = Order(transaction.id, 0.0, self._pause_a, expiry_s)
        self._greeted = transaction.id

    def _due_limit(self, order: Order, of: Transaction, may_rise: bool) -> Limit | None:
        now_s, wanted = self.context.now_s, self._wanted(order)
        lease = self._lease if self._lease and self._lease.transaction == of.id else None
        present_a = self._allowed().at(now_s)
        is_outdated = lease is not None and (
            not lease.is_ours
            or self.clock.has_moved(lease.offset_s, self.context.unix_s)
            or (lease.needs_count < of.needs_count and now_s > self._answered_needs_s + NEEDS_S)
        )
        is_unsure = is_outdated or self._unanswered is not None or self._leases.has_failed
        if wanted.until_s <= now_s and wanted.amps != wanted.later_a:  # it has expired
            return wanted if is_unsure or present_a > wanted.later_a else None
        if wanted.amps > present_a and not (may_rise and self._rose_for_s != order.run_until_s):
            # The rise must wait. Its old lease may not end in a fallback above what it was given.
            if wanted.amps >= self._fallback_a and not is_unsure:
                return None
            wanted = Limit.leased(present_a, order.expiry_s, self._fallback_a)
        if is_unsure or not lease or wanted.amps != present_a:
            return wanted
        if wanted.amps == wanted.later_a:
            return None if lease.limit == wanted else wanted
        is_renewed = abs(order.expiry_s - lease.expiry_s) < 1
        return None if is_renewed and lease.limit.amps == wanted.amps else wanted

    def next_write(self, abilities: Abilities, may_rise: bool) -> Write | None:
        now_s, transaction = self.context.now_s, self.usage.transaction
        has_default = self._default and self._default_since_s < math.inf
        is_outdated = not has_default or (
            self._default and self._default.later_a > self._fallback_a
        )
        if is_outdated and now_s >= self._defaults.rests_until_s:
            return self._write_default(abilities.forms(self.charger.unit))
        if not transaction or now_s < max(transaction.settled_s, self._leases.rests_until_s):
            return None
        if self._greeted != transaction.id:
            self._greet(transaction)
        order = self._present_order()
        limit = self._due_limit(order, transaction, may_rise) if order else None
        if not order or not limit:
            return None
        # What it would not take in the fallback, it will hardly take in a lease.
        if not self._leases.good and self._defaults.good:
            self._leases.good = Form(self._defaults.good.unit, self._defaults.good.level, True)
        return self._write_lease(
            abilities.lease_forms(self.charger.unit), order, limit, transaction
        )

    def wants_sample(self) -> bool:
        """Until its meter shows a new limit, the plant goes by the old power, and others wait."""
        now_s, kw = self.context.now_s, self.usage.kw
        if not self._probes_s or now_s < self._probes_s[0]:
            return False
        self._probes_s = [it for it in self._probes_s if it > now_s]
        return abs(kw - self.usage.kw_of(self._allowed().at(now_s))) > self.usage.kw_of(
            TOLERANCE_A / 2
        )

    def hear(self, report: Report) -> None:
        self._note_limit()
        before, was_paused = self.usage.transaction, self._accepted().at(self.context.now_s) == 0
        draw = self.usage.hear(report)
        if before is not self.usage.transaction:
            self._unanswered, self._leases = None, Attempts(self._leases.good)
        self._note_limit()
        if draw:
            self._obedience.judge(draw)
        if before and before.saw_stop and was_paused and not report.is_unplugged:
            self.context.event(
                self.charger.socket,
                "charger_stopped",
                "it ended a transaction while paused; if it always does, give it `pause: min`",
            )

    def _note_limit(self) -> None:
        # Until its clock is known, the charger may read a lease's times wrongly.
        is_sure = self.clock.is_sure and not (
            self._lease and abs(self.clock.offset_s - self._lease.offset_s) > CLOCK_TOLERANCE_S
        )
        limit = self._allowed()
        most_a = max(limit.amps, limit.later_a)
        self._obedience.note_limit(limit.at(self.context.now_s) if is_sure else most_a)

    def review(self, online_s: float | None) -> None:
        """Call a few times a second. `online_s` is when its link came up, if it is up."""
        usage, now_s = self.usage, self.context.now_s
        self._note_limit()
        if online_s is None:
            usage.heard_s = -math.inf
            return
        # Some chargers send nothing while they deliver nothing.
        if usage.kw == 0 and (usage.is_suspended or self._allowed().at(now_s) == 0):
            usage.heard_s = now_s
        patience_s = SILENT_INTERVALS * usage.interval_s
        is_stale = usage.is_silent() and now_s - online_s > patience_s
        if is_stale and not self._is_named_stale:
            self.context.event(
                self.charger.socket,
                "meter_stale",
                f"it has given no live power for {patience_s:g} s, so its car is taken to draw "
                "all that it may",
            )
        self._is_named_stale = is_stale

    @property
    def has_rejected(self) -> bool:
        return self._defaults.has_failed or self._leases.has_failed

    def is_settled(self) -> bool:
        """Whether the schemes would now be told the truth about it."""
        if self.has_rejected or self._obedience.ignored_a is not None:
            return True
        if not self._default or not self.usage.transaction:
            return self._default is not None
        amps = self._accepted().at(self.context.now_s)
        is_known = self._greeted and not self._unanswered and not self.usage.is_silent()
        return bool(is_known) and not self._obedience.exceeds(self.usage.kw, amps)

    def describe(self, is_reachable: bool) -> Json:
        """As ChargerState in proto/ocpp.proto, but with times on our clock."""
        standing, is_stale = self.standing(), self.usage.is_silent()
        is_unanswered = self._defaults.is_unanswered or self._leases.is_unanswered
        is_ignored = is_unanswered or self.has_rejected or self._obedience.ignored_a is not None
        return {
            "kw": self.usage.kw,
            "is_stale": is_stale,
            "is_uncontrolled": is_stale or is_ignored or not is_reachable or not self._default,
            "limit_kw": self.usage.kw_of(standing.amps),
            "limit_until_s": standing.until_s,
            "later_kw": self.usage.kw_of(standing.later_a),
            "knows_clock": self.clock.is_sure,
            "clock_offset_s": self.clock.offset_s,
            "transactions": self.usage.describe(),
        }

    def resume(self, state: Json) -> None:
        """Takes over what an earlier gateway knew. Both profiles will be sent again."""
        amps, later_a = (
            round(state[it] / self.usage.kw_of(1), 6) for it in ("limit_kw", "later_kw")
        )
        self.usage.resume(state)
        if state["knows_clock"]:
            self.clock.offset_s, self.clock.is_sure = state["clock_offset_s"], True
        self._default = Limit.steady(later_a)
        if self.usage.transaction:
            until_s = self.context.now_s + state["limit_for_s"]
            limit = Limit(math.floor(amps), until_s, math.floor(later_a))
            self._lease = Lease(
                self.usage.transaction.id, limit, 0.0, self.clock.offset_s, is_ours=False
            )
