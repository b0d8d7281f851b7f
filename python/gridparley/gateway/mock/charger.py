"""The mock as a state machine. Without a link it goes on executing its profiles, and queues its
transaction's messages. It checks every frame, in and out, against the official schemas."""

import json
import math
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal

from ocpp.messages import get_validator

from gridparley.gateway.context import Json
from gridparley.gateway.mock.hardware import Hardware, Options, Transaction, unix
from gridparley.gateway.mock.wording import Call, Happening, Wording16, Wording201

CALL, RESULT, ERROR = 2, 3, 4
HEARTBEAT_S = 60

Record = Callable[[Json], None]


class MockCharger:
    def __init__(self, identity: str, options: Options, unix_s: float, record: Record) -> None:
        self.identity, self.options, self.quirks = identity, options, options.quirks
        self.hardware = Hardware(options, identity)
        self.wording = (Wording16 if options.version == "1.6" else Wording201)(self.hardware)
        self.unix_s = unix_s  # the true time
        self.clock_error_s = 3600.0 if "clock-ahead" in self.quirks else 0.0
        self.interval_s = 60
        self.status = "Available"
        self.is_booted = "no-boot" in self.quirks
        self.send: Callable[[str], None] | None = None
        self._record = record
        self._outbox: deque[Happening] = deque()
        self._call: tuple[str, str, Happening | None] | None = None
        self._told: Call | None = None
        self._count = 0
        self._drawn_kw = 0.0
        self._sampled_s = self._beat_s = unix_s
        self._plugs_s = self._unplugs_s = math.inf
        self._has_connected = False

    def record(self, event: str, **detail: object) -> None:
        self._record(
            {"t": round(self.unix_s, 3), "charger": self.identity, "event": event, **detail}
        )

    @property
    def now_s(self) -> float:
        """On its own clock."""
        return self.unix_s + self.clock_error_s + (7200 if "local-time" in self.quirks else 0)

    def _stamp(self, ahead_s: float = 0) -> str:
        text = datetime.fromtimestamp(self.now_s + ahead_s, UTC).isoformat(timespec="milliseconds")
        return text.replace("+00:00", "" if "local-time" in self.quirks else "Z")

    def _queue(self, kind: str, detail: str = "") -> None:
        transaction, wh = self.hardware.transaction, round(self.hardware.register_wh)
        assert transaction
        transaction.sequence += kind != "needs"
        it = Happening(
            kind, transaction, transaction.sequence, self._stamp(), wh, not self.send, detail
        )
        if kind == "meter":
            it.values, self._sampled_s = self.hardware.sample(), self.unix_s
        self._outbox.append(it)

    def plug(self) -> None:
        id = None if self.options.version == "1.6" else f"{self.identity[:20]}-{self.unix_s:.1f}"
        self.hardware.transaction = Transaction(id, self.now_s, self.hardware.register_wh)
        self.record("start")
        self._queue("start")
        if self.options.stay_s:
            self._queue("needs", self._stamp(self.options.stay_s))
        self._sampled_s = -math.inf

    def unplug(self, reason: str = "EVDisconnected") -> None:
        self.record("stop", reason=reason, kwh=self.hardware.delivered_kwh)
        self._queue("stop", reason)
        self.hardware.end_transaction()

    def connect(self, send: Callable[[str], None]) -> None:
        self.send, self._call, self._told = send, None, None
        self.record("online")
        if not self._has_connected:
            self._has_connected = True
            self._plugs_s = self.unix_s + self.options.plug_after_s
            self._unplugs_s = self.unix_s + self.options.unplug_after_s

    def disconnect(self) -> None:
        self.send = None
        for it in self._outbox:
            it.is_offline = True

    def tick(self, unix_s: float) -> None:
        hardware = self.hardware
        hardware.register_wh += hardware.kw * (unix_s - self.unix_s) / 3.6
        self.unix_s = unix_s
        if unix_s >= self._plugs_s:
            self._plugs_s = math.inf
            self.plug()
        if unix_s >= self._unplugs_s and hardware.transaction:
            self.unplug()

        status = hardware.settle(self.now_s)
        if status == "SuspendedEVSE" and "zero-stops" in self.quirks:
            self.unplug("Other")
            status = "Available"
        is_silent = status != "Charging" and "silent-pause" in self.quirks
        if status == "Charging" and "stays-suspended" in self.quirks:
            status = "SuspendedEVSE"
        if hardware.transaction and status != self.status:
            self._queue("state", status)
        self.status = status
        if hardware.kw != self._drawn_kw:
            self._drawn_kw = hardware.kw
            self.record("draws", kw=round(hardware.kw, 4), amps=hardware.amps)
        if hardware.transaction and not is_silent and unix_s >= self._sampled_s + self.interval_s:
            self._queue("meter")
        self._talk()

    def _is_valid(self, kind: int, action: str, payload: Json) -> bool:
        # In floating point, a limit of 6 is no multiple of 0.1.
        validator = get_validator(kind, action, self.options.version, parse_float=Decimal)
        exact = json.loads(json.dumps(payload), parse_float=Decimal)
        errors = [it.message for it in validator.iter_errors(exact)]
        if errors:
            self.record("invalid", action=action, detail=errors[0])
        return not errors

    def _write(self, *parts: object) -> None:
        if self.send:
            self.send(json.dumps(parts))

    def _next_call(self) -> tuple[Call, Happening | None] | None:
        if not self.is_booted:
            return self.wording.boot(), None
        while self._outbox:
            if call := self.wording.tell(self._outbox[0]):
                return call, self._outbox[0]
            self._outbox.popleft()
        if self._told != (status := self.wording.status(self.status)):
            self._told = status
            return (status[0], {**status[1], "timestamp": self._stamp()}), None
        if self.unix_s >= self._beat_s + HEARTBEAT_S:
            self._beat_s = self.unix_s
            return ("Heartbeat", {}), None
        return None

    def _talk(self) -> None:
        if self.send and not self._call and (due := self._next_call()):
            (action, payload), happening = due
            self._count += 1
            self._call = str(self._count), action, happening
            self._is_valid(CALL, action, payload)
            self._write(CALL, str(self._count), action, payload)

    def _hear_answer(self, action: str, happening: Happening | None, answer: Json) -> None:
        if self._is_valid(RESULT, action, answer):
            self.is_booted |= action == "BootNotification" and answer["status"] == "Accepted"
            if action == "StartTransaction" and happening:
                forgets = happening.is_offline and "offline-id" in self.quirks
                happening.transaction.id = -1 if forgets else answer["transactionId"]
            if "currentTime" in answer and "clock-ahead" not in self.quirks:
                self.clock_error_s = unix(answer["currentTime"]) - self.unix_s

    def _answer(self, action: str, payload: Json) -> Json | None:
        hardware, wording = self.hardware, self.wording
        if action == "SetChargingProfile":
            profile = wording.profile(payload, self.now_s)
            if not (objection := hardware.objection(profile)):
                hardware.install(profile)
            self.record("profile", id=profile.id, periods=profile.periods, rejected=objection)
            return {"status": "Rejected" if objection else "Accepted"}
        if action == "ClearChargingProfile":
            was_there = hardware.clear(
                payload.get("id", payload.get("chargingProfileId")), self.now_s
            )
            self.record("clear", left=[it.id for it in hardware.profiles])
            return {"status": "Accepted" if was_there else "Unknown"}
        if action in ("GetConfiguration", "GetVariables"):
            return wording.settings(payload, self.interval_s)
        if action in ("ChangeConfiguration", "SetVariables"):
            changes, answer = wording.change(payload)
            self.interval_s = int(changes.get(wording.interval, self.interval_s))
            if wording.measurands in changes and "measurands-reboot" in self.quirks:
                self.is_booted = False
                self.record("reboot")
            return answer
        if action == "TriggerMessage":
            if hardware.transaction:
                self._queue("meter")
            return {"status": "Accepted" if hardware.transaction else "Rejected"}
        return None

    def receive(self, text: str) -> None:
        kind, id, *rest = json.loads(text)
        if kind == CALL:
            answer = self._answer(*rest) if self._is_valid(CALL, *rest) else None
            if answer is not None and self._is_valid(RESULT, rest[0], answer):
                self._write(RESULT, id, answer)
            else:
                self._write(ERROR, id, "NotSupported", "", {})
        elif self._call and self._call[0] == id:
            (_, action, happening), self._call = self._call, None
            if happening:
                self._outbox.popleft()
            if kind == RESULT:
                self._hear_answer(action, happening, rest[0])
            else:
                self.record("invalid", action=action, detail=rest[1])
        self._talk()
