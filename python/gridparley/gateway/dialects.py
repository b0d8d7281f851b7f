"""How OCPP 1.6 and 2.0.1 each word the few things that the gateway says and hears."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from gridparley.gateway.context import Json
from gridparley.gateway.frames import Refused, is_token, read_stamp, stamp
from gridparley.gateway.meter import LARGEST_VALUE, MEASURANDS
from gridparley.gateway.profiles import Abilities, Profile

HEARTBEAT_S = 60
LARGEST_NEED_WH = 1e7
ACCEPTED = {"status": "Accepted"}
STATES = {
    "Available": "free",
    "Charging": "charging",
    **dict.fromkeys(["SuspendedEV", "SuspendedEVSE", "EVConnected", "Idle"], "suspended"),
    "Finishing": "suspended",
}

Call = tuple[str, Json]


@dataclass
class Report:
    """What one call of a charger tells about one connector."""

    connector: int | None = None
    transaction: str | None = None
    event: str = ""  # "start" or "stop"
    state: str = ""  # a value of STATES
    unix_s: float | None = None  # on the charger's clock
    register_kwh: float | None = None  # at the start or the stop
    meter_values: list[Json] = field(default_factory=list)
    is_queued: bool = False
    sequence: int | None = None
    needs_kwh: float | None = None
    departure_unix_s: float | None = None
    is_unplugged: bool = False


Heard = tuple[Json, Report | None]


def _kwh(wh: float, most_wh: float = LARGEST_VALUE) -> float | None:
    return wh / 1000 if 0 <= wh < most_wh else None


def _optional_stamp(holder: Json, key: str) -> float | None:
    return read_stamp(holder[key]) if key in holder else None


class Dialect(ABC):
    version: str
    format_error: str
    # The settings for the highest stack level, the most periods, the units, the sample interval
    # and the measurands.
    settings: tuple[str, str, str, str, str]

    def __init__(self, identity: str) -> None:
        self.identity = identity

    def understands(self, action: str) -> bool:
        return hasattr(self, f"on_{action}")

    def hear(self, action: str, payload: Json, unix_s: float) -> Heard:
        heard: Heard = getattr(self, f"on_{action}")(payload, unix_s)
        return heard

    def on_BootNotification(self, payload: Json, unix_s: float) -> Heard:
        return {**ACCEPTED, "currentTime": stamp(unix_s), "interval": HEARTBEAT_S}, None

    def on_Heartbeat(self, payload: Json, unix_s: float) -> Heard:
        return {"currentTime": stamp(unix_s)}, None

    def on_DataTransfer(self, payload: Json, unix_s: float) -> Heard:
        return {"status": "UnknownVendorId"}, None

    def abilities(self, answer: Json) -> Abilities:
        values = self._settings_in(answer)
        level, periods, units, interval = (values.get(it, "").strip() for it in self.settings[:4])
        said = Abilities(takes_nameless_leases=self.version == "1.6")
        if level.isdecimal() and len(level) < 9:
            said.highest_level = int(level)
        if periods == "1":
            said.most_periods = 1
        if interval.isdecimal() and len(interval) < 9 and int(interval) > 0:
            said.interval_s = int(interval)
        words = {it.strip().lower() for it in units.split(",")}
        if words & {"w", "power"} and not words & {"a", "current"}:
            said.units.reverse()
        return said

    def set_interval(self, interval_s: int) -> Call:
        return self._change(self.settings[3], str(interval_s))

    def set_measurands(self) -> Call:
        return self._change(self.settings[4], ",".join(MEASURANDS))

    def _profile(self, profile: Profile) -> tuple[Json, Json]:
        """The fields that both versions have, of the profile and of its schedule."""
        schedule: Json = {
            "chargingRateUnit": profile.form.unit,
            "chargingSchedulePeriod": [
                {"startPeriod": start_s, "limit": limit, "numberPhases": profile.phases}
                for start_s, limit in profile.periods
            ],
        }
        if profile.start_unix_s is not None:
            schedule["startSchedule"] = stamp(profile.start_unix_s)
        if profile.duration_s is not None:
            schedule["duration"] = profile.duration_s
        return {
            "stackLevel": profile.form.level,
            "chargingProfilePurpose": "TxProfile" if profile.transaction else "TxDefaultProfile",
            "chargingProfileKind": "Relative" if profile.start_unix_s is None else "Absolute",
        }, schedule

    def status_of(self, answer: Json) -> str:
        return str(answer.get("status"))

    @abstractmethod
    def ask_abilities(self) -> Call: ...

    @abstractmethod
    def set_profile(self, profile: Profile) -> Call: ...

    @abstractmethod
    def clear_profile(self, id: int) -> Call: ...

    @abstractmethod
    def ask_meter(self, connector: int) -> Call: ...

    @abstractmethod
    def _change(self, name: str, value: str) -> Call: ...

    @abstractmethod
    def _settings_in(self, answer: Json) -> dict[str, str]: ...


class Ocpp16(Dialect):
    version, format_error = "1.6", "FormationViolation"
    settings = (
        "ChargeProfileMaxStackLevel",
        "ChargingScheduleMaxPeriods",
        "ChargingScheduleAllowedChargingRateUnit",
        "MeterValueSampleInterval",
        "MeterValuesSampledData",
    )

    @staticmethod
    def _transaction(payload: Json) -> str | None:
        """One that began offline may go by -1 or 0, which stand for the connector's open one."""
        number = payload.get("transactionId", 0)
        return str(number) if 0 < number < 2**63 else None

    def on_Authorize(self, payload: Json, unix_s: float) -> Heard:
        return {"idTagInfo": ACCEPTED}, None

    def on_StatusNotification(self, payload: Json, unix_s: float) -> Heard:
        state = STATES.get(payload["status"], "")
        stamp_s = _optional_stamp(payload, "timestamp")
        return {}, Report(payload["connectorId"], state=state, unix_s=stamp_s)

    def on_StartTransaction(self, payload: Json, unix_s: float) -> Heard:
        # So that a repeat gets the same id, even from a gateway that has restarted.
        facts = [self.identity, *(payload[it] for it in ("connectorId", "timestamp", "meterStart"))]
        digest = hashlib.blake2b(ascii(facts).encode(), digest_size=8).digest()
        number = 1 + int.from_bytes(digest) % (2**31 - 1)
        return {"idTagInfo": ACCEPTED, "transactionId": number}, Report(
            payload["connectorId"],
            str(number),
            "start",
            unix_s=read_stamp(payload["timestamp"]),
            register_kwh=_kwh(payload["meterStart"]),
        )

    def on_StopTransaction(self, payload: Json, unix_s: float) -> Heard:
        return {"idTagInfo": ACCEPTED} if "idTag" in payload else {}, Report(
            transaction=self._transaction(payload),
            event="stop",
            unix_s=read_stamp(payload["timestamp"]),
            register_kwh=_kwh(payload["meterStop"]),
            meter_values=payload.get("transactionData", []),
            is_unplugged=payload.get("reason", "Local") in ("EVDisconnected", "Local"),
        )

    def on_MeterValues(self, payload: Json, unix_s: float) -> Heard:
        connector, values = payload["connectorId"], payload["meterValue"]
        return {}, Report(connector, self._transaction(payload), meter_values=values)

    def ask_abilities(self) -> Call:
        return "GetConfiguration", {"key": self.settings[:4]}

    def _settings_in(self, answer: Json) -> dict[str, str]:
        return {it["key"]: it.get("value", "") for it in answer.get("configurationKey", [])}

    def _change(self, name: str, value: str) -> Call:
        return "ChangeConfiguration", {"key": name, "value": value}

    def set_profile(self, profile: Profile) -> Call:
        body, schedule = self._profile(profile)
        body |= {"chargingProfileId": profile.id, "chargingSchedule": schedule}
        if profile.transaction and profile.form.names_transaction:
            body["transactionId"] = int(profile.transaction)
        return "SetChargingProfile", {"connectorId": profile.connector, "csChargingProfiles": body}

    def clear_profile(self, id: int) -> Call:
        return "ClearChargingProfile", {"id": id}

    def ask_meter(self, connector: int) -> Call:
        return "TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": connector}


class Ocpp201(Dialect):
    version, format_error = "2.0.1", "FormatViolation"
    settings = (
        "ProfileStackLevel",
        "PeriodsPerSchedule",
        "RateUnit",
        "TxUpdatedInterval",
        "TxUpdatedMeasurands",
    )

    def on_Authorize(self, payload: Json, unix_s: float) -> Heard:
        return {"idTokenInfo": ACCEPTED}, None

    def on_StatusNotification(self, payload: Json, unix_s: float) -> Heard:
        # An EVSE's other plug is "Unavailable" while one is in use, so "Available" is the EVSE's.
        state = STATES.get(payload["connectorStatus"], "")
        return {}, Report(payload["evseId"], state=state, unix_s=read_stamp(payload["timestamp"]))

    def on_MeterValues(self, payload: Json, unix_s: float) -> Heard:
        return {}, Report(payload["evseId"], meter_values=payload["meterValue"])

    def on_TransactionEvent(self, payload: Json, unix_s: float) -> Heard:
        about = payload["transactionInfo"]
        if not is_token(about["transactionId"]):
            raise Refused("PropertyConstraintViolation", "a transactionId is not short ASCII text")
        return {"idTokenInfo": ACCEPTED} if "idToken" in payload else {}, Report(
            payload.get("evse", {}).get("id"),
            about["transactionId"],
            {"Started": "start", "Ended": "stop"}.get(payload["eventType"], ""),
            STATES.get(about.get("chargingState"), ""),
            read_stamp(payload["timestamp"]),
            meter_values=payload.get("meterValue", []),
            is_queued=payload.get("offline", False),
            sequence=payload["seqNo"],
            is_unplugged=about.get("stoppedReason", "Local") in ("EVDisconnected", "Local"),
        )

    def on_NotifyEVChargingNeeds(self, payload: Json, unix_s: float) -> Heard:
        needs = payload["chargingNeeds"]
        wanted = needs.get("acChargingParameters") or needs.get("dcChargingParameters") or {}
        return ACCEPTED, Report(
            payload["evseId"],
            needs_kwh=_kwh(wanted.get("energyAmount", 0), LARGEST_NEED_WH) or 0.0,
            departure_unix_s=_optional_stamp(needs, "departureTime"),
        )

    def on_NotifyEVChargingSchedule(self, payload: Json, unix_s: float) -> Heard:
        return ACCEPTED, None

    def _variable(self, name: str, **more: Any) -> Json:
        component = "SampledDataCtrlr" if name.startswith("Tx") else "SmartChargingCtrlr"
        return {"component": {"name": component}, "variable": {"name": name}, **more}

    def ask_abilities(self) -> Call:
        return "GetVariables", {"getVariableData": [self._variable(it) for it in self.settings[:4]]}

    def _settings_in(self, answer: Json) -> dict[str, str]:
        results = answer.get("getVariableResult", [])
        return {it["variable"]["name"]: it.get("attributeValue", "") for it in results}

    def _change(self, name: str, value: str) -> Call:
        return "SetVariables", {"setVariableData": [self._variable(name, attributeValue=value)]}

    def status_of(self, answer: Json) -> str:
        results = answer.get("setVariableResult")
        return str(results[0]["attributeStatus"] if results else answer.get("status"))

    def set_profile(self, profile: Profile) -> Call:
        body, schedule = self._profile(profile)
        body |= {"id": profile.id, "chargingSchedule": [{"id": profile.id, **schedule}]}
        if profile.transaction:
            body["transactionId"] = profile.transaction
        return "SetChargingProfile", {"evseId": profile.connector, "chargingProfile": body}

    def clear_profile(self, id: int) -> Call:
        return "ClearChargingProfile", {"chargingProfileId": id}

    def ask_meter(self, connector: int) -> Call:
        return "TriggerMessage", {"requestedMessage": "MeterValues", "evse": {"id": connector}}


# By WebSocket subprotocol, in our order of preference.
DIALECTS: dict[str, type[Dialect]] = {"ocpp2.0.1": Ocpp201, "ocpp1.6": Ocpp16}
