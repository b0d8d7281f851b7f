"""The conversation with one charger, of one connector or more. One call is open at a time."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gridparley.gateway import frames
from gridparley.gateway.connector import NO_ANSWER, Connector
from gridparley.gateway.context import NONE, Charger, Context, Json, printable
from gridparley.gateway.dialects import Call, Dialect, Report
from gridparley.gateway.frames import CALL, ERROR, RESULT, Frame, Refused
from gridparley.gateway.meter import CLOCK_TOLERANCE_S, ChargerClock
from gridparley.gateway.profiles import Abilities, profile_ids

ANSWER_S = 10
BOOT_S = 5  # a charger that only lost its link sends no BootNotification
SKEW_S = 5 * CLOCK_TOLERANCE_S

OnAnswer = Callable[[str, Json], None]  # gets a status, an error's code or NO_ANSWER


class Link(Protocol):
    def send(self, text: str) -> None: ...

    def close(self, reason: str) -> None: ...


@dataclass
class OpenCall:
    id: str
    action: str
    sent_s: float
    on_answer: OnAnswer


class Station:
    def __init__(self, identity: str, chargers: list[Charger], context: Context) -> None:
        self.identity, self.context = identity, context
        self.name = chargers[0].socket  # in events
        self.clock = ChargerClock()
        self.connectors = {it.connector: Connector(it, context, self.clock) for it in chargers}
        self.link: Link | None = None
        self.dialect: Dialect | None = None
        self.is_known = False  # it has connected in this run
        self.is_clearing = False
        self.uncleared = [id for it in self.connectors for id in profile_ids(it)]
        self._online_s = self._talks_from_s = math.inf
        self._has_status = False
        self._abilities: Abilities | None = None
        self._has_set_interval = self._has_set_measurands = False
        self._takes_triggers = True
        self._is_mute = False  # it has said nothing since a call went unanswered
        self._is_named_mute = False
        self._call: OpenCall | None = None
        self._ids = (f"{int(context.unix_s) % 10**6}-{it}" for it in itertools.count(1))
        self._foreign: deque[str] = deque(maxlen=32)  # transactions on other connectors
        self._other_connectors: set[int] = set()
        self._named_offset_s = 0.0

    def connect(self, link: Link, dialect: Dialect) -> None:
        if self.link:
            old = self.link
            self.disconnect(old, "it connected a second time, and the first link is closed")
            old.close("this charger has connected again")
        self.link, self.dialect, self.is_known = link, dialect, True
        self._online_s = self.context.now_s
        self._talks_from_s = self._online_s + BOOT_S
        for it in self.connectors.values():
            it.usage.backlog_s = self._online_s
        self.context.event(self.name, "charger_online", f"it speaks OCPP {dialect.version}")

    def disconnect(self, link: Link, why: str) -> None:
        if link is not self.link:
            return
        self.link = None
        self._conclude(NO_ANSWER, {})
        self._is_mute = self._is_named_mute = False
        if not self.is_clearing:
            self.context.event(self.name, "charger_offline", f"{why}; its profiles stand")

    def begin_clearing(self) -> None:
        self.is_clearing = True
        for it in self.connectors.values():
            it.forget_profiles()

    def _log(self, outbound: bool, kind: int, action: str, size: int, **rest: object) -> None:
        row = {"rtt_ms": NONE, "outcome": "ok", "frame": "", **rest}
        self.context.log(
            "ocpp_messages",
            wall_s=self.context.unix_s,
            identity=self.identity,
            outbound=outbound,
            kind=frames.KINDS.get(kind, ""),
            action=action,
            bytes=size,
            **row,
        )

    def _send(self, action: str, kind: int, *parts: object) -> None:
        text = frames.write(kind, *parts)
        self._log(True, kind, action, len(text), frame=text)
        if self.link:
            self.link.send(text)

    def refuse(self, reason: str, size: int = 0, kind: int = 0, action: str = "") -> None:
        self._log(False, kind, action, size, outcome=f"refused: {reason}")
        self.context.refusal(self.name, reason, self.identity)

    def _conclude(self, status: str, answer: Json) -> None:
        call, self._call = self._call, None
        if call:
            call.on_answer(status, answer)

    def _connector_of(self, report: Report) -> Connector | None:
        ours = list(self.connectors.values())
        for it in ours:
            if it.usage.find(report.transaction):
                return it
        if report.connector is not None and report.connector > 0:
            if report.connector not in self.connectors and len(self._other_connectors) < 32:
                self._other_connectors.add(report.connector)
            if report.connector not in self.connectors and report.event == "start":
                self._foreign.append(report.transaction or "")
                detail = "a car charges on a connector that the scenario lacks, with no limit"
                self.context.event(self.name, "unknown_connector", detail)
            return self.connectors.get(report.connector)
        if report.event == "stop" and not report.transaction:
            busy = [it for it in ours if it.usage.transaction]
            return min(busy, key=lambda it: _distance_kwh(it, report)) if busy else None
        is_ours = report.transaction and report.transaction not in self._foreign
        is_only = len(ours) == 1 and not self._other_connectors and not ours[0].usage.transaction
        return ours[0] if is_ours and is_only and report.event != "stop" else None

    def _on_boot(self) -> None:
        self._conclude(NO_ANSWER, {})
        self._has_set_interval = False
        self._abilities = None
        self.clock.forget()
        for it in self.connectors.values():
            it.forget_profiles()

    def _on_call(self, dialect: Dialect, frame: Frame, size: int) -> None:
        action, version = frame.action, dialect.version
        frames.check(version, CALL, action, frame.payload)
        if not dialect.understands(action):
            if not frames.schema_of(version, RESULT, action).is_valid({}):
                raise Refused("NotSupported", f"the gateway does not take {action}")
            self._log(
                False, CALL, action, size, frame=frames.write(CALL, frame.id, action, frames.HIDDEN)
            )
            self._send(action, RESULT, frame.id, {})
            return

        answer, report = dialect.hear(action, frame.payload, self.context.unix_s)
        if action == "BootNotification":
            self._on_boot()
        if report and report.unix_s is not None:
            self.clock.hint(report.unix_s, self.context.unix_s)
        if report and (connector := self._connector_of(report)):
            connector.hear(report)
        self._has_status |= action == "StatusNotification"
        self._talks_from_s = min(self._talks_from_s, self.context.now_s)
        self._log(False, CALL, action, size, frame=frames.censored(version, frame, action))
        self._send(action, RESULT, frame.id, answer)

    def _on_answer(self, dialect: Dialect, frame: Frame, size: int) -> None:
        call = self._call
        if not call or call.id != frame.id:
            self._log(False, frame.kind, "", size, outcome="stale")
            return
        if frame.kind == ERROR:
            status, text = frame.action, frames.write(ERROR, frame.id, frame.action)
        else:
            try:
                frames.check(dialect.version, RESULT, call.action, frame.payload)
            except Refused as refusal:
                self.refuse(f"its answer to {refusal.reason}", size, RESULT, call.action)
                self._conclude("a malformed answer", {})
                return
            status = dialect.status_of(frame.payload)
            text = frames.censored(dialect.version, frame, call.action, dialect.settings)
        self._is_named_mute = False
        rtt_ms = 1000 * (self.context.now_s - call.sent_s)
        self._log(False, frame.kind, call.action, size, rtt_ms=rtt_ms, frame=text)
        self._conclude(status, frame.payload)

    def receive(self, link: Link, text: str | bytes) -> None:
        dialect, frame = self.dialect, None
        if link is not self.link or not dialect:
            return
        self._is_mute = False
        size = len(text if isinstance(text, bytes) else text.encode(errors="replace"))
        try:
            frame = frames.read(text, dialect.format_error)
            (self._on_call if frame.kind == CALL else self._on_answer)(dialect, frame, size)
        except Refused as refusal:
            action = frame.action if frame and refusal.code != "NotImplemented" else ""
            self.refuse(refusal.reason, size, frame.kind if frame else 0, printable(action))
            self._send(action, ERROR, frame.id if frame else "-1", refusal.code, refusal.reason, {})

    def _take_abilities(self, dialect: Dialect, status: str, answer: Json) -> None:
        if self.link:  # else it is asked again when it is back
            self._abilities = dialect.abilities(answer)

    def _take_interval(self, status: str, answer: Json) -> None:
        asked_s, said_s = self.context.interval_s, self._abilities and self._abilities.interval_s
        self._has_set_interval = status != NO_ANSWER
        for it in self.connectors.values():
            it.usage.interval_s = said_s if said_s and status != "Accepted" else asked_s
        if status not in ("Accepted", NO_ANSWER):
            detail = (
                f"it answers {status} to a meter interval of {asked_s} s; set that in the charger"
            )
            self.context.event(self.name, "meter_stale", detail)

    def _take_trigger(self, status: str, answer: Json) -> None:
        self._takes_triggers = status in ("Accepted", "Rejected") or not self.link

    def _take_clearing(self, status: str, answer: Json) -> None:
        if status in ("Accepted", "Unknown"):
            del self.uncleared[0]
        else:
            self._talks_from_s = self.context.now_s + 1

    def _next_call(self, dialect: Dialect, may_rise: bool) -> tuple[Call, OnAnswer] | None:
        if self.is_clearing:
            ids = self.uncleared
            return (dialect.clear_profile(ids[0]), self._take_clearing) if ids else None
        if not self._abilities:
            return dialect.ask_abilities(), lambda *it: self._take_abilities(dialect, *it)
        # A reduction on one connector goes before a rise on another.
        for rises in dict.fromkeys([False, may_rise]) if len(self.connectors) > 1 else [may_rise]:
            for it in self.connectors.values():
                if write := it.next_write(self._abilities, rises):
                    return dialect.set_profile(write.profile), write.on_answer
        if not self._has_set_interval and self._abilities.interval_s != self.context.interval_s:
            return dialect.set_interval(self.context.interval_s), self._take_interval
        if not self._has_set_measurands:  # only once, since some chargers reboot over it
            self._has_set_measurands = True
            return dialect.set_measurands(), lambda *_: None
        for number, it in self.connectors.items():
            if self._takes_triggers and it.wants_sample():
                return dialect.ask_meter(number), self._take_trigger
        return None

    def speak(self, may_rise: bool) -> None:
        """Makes the next call, if one is due."""
        now_s, dialect = self.context.now_s, self.dialect
        if self._call and now_s >= self._call.sent_s + ANSWER_S:
            self._log(False, 0, self._call.action, 0, outcome=NO_ANSWER)
            if not self._is_named_mute:
                detail = f"it has not answered {self._call.action} in {ANSWER_S} s"
                self.context.event(self.name, "charger_offline", detail)
            self._is_mute = self._is_named_mute = True
            self._conclude(NO_ANSWER, {})
        if self._call or not self.link or not dialect or now_s < self._talks_from_s:
            return
        if due := self._next_call(dialect, may_rise):
            (action, payload), on_answer = due
            self._call = OpenCall(next(self._ids), action, now_s, on_answer)
            self._send(action, CALL, self._call.id, action, payload)

    def review(self) -> None:
        for it in self.connectors.values():
            it.review(self._online_s if self.link else None)
        offset_s = self.clock.offset_s
        if self.clock.is_sure and abs(offset_s - self._named_offset_s) > SKEW_S:
            self._named_offset_s = offset_s
            detail = f"its clock is {offset_s:+.0f} s from ours, and its profiles allow for that"
            self.context.event(self.name, "clock_skew", detail)

    @property
    def is_reachable(self) -> bool:
        return self.link is not None and not self._is_mute

    def is_settled(self) -> bool:
        has_spoken = self._has_status or self.context.now_s > self._online_s + BOOT_S
        return has_spoken and all(it.is_settled() for it in self.connectors.values())


def _distance_kwh(connector: Connector, report: Report) -> float:
    """How far a closing register is from the connector's latest."""
    transaction = connector.usage.transaction
    latest = transaction.energy.latest if transaction else None
    if not latest or report.register_kwh is None:
        return math.inf
    return abs(report.register_kwh - latest.register_kwh)
