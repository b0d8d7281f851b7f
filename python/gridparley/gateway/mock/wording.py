"""The mock's calls and answers, in each version of OCPP."""

from dataclasses import dataclass, field

from gridparley.gateway.context import Json
from gridparley.gateway.mock.hardware import MIN_A, Hardware, Profile, Transaction

CARD = "04A1B2C3D4E5F6"

Call = tuple[str, Json]


@dataclass
class Happening:
    """A part of a transaction. It is kept until the gateway has answered it."""

    kind: str  # "start", "meter", "state", "needs" or "stop"
    transaction: Transaction
    sequence: int
    stamp: str
    wh: int
    is_offline: bool
    detail: str = ""  # the state, the departure, or the reason for stopping
    values: list[tuple[str, str | None, str, float, str]] = field(default_factory=list)


def _present(**fields: object) -> Json:
    return {key: value for key, value in fields.items() if value is not None}


class Wording16:
    interval, measurands = "MeterValueSampleInterval", "MeterValuesSampledData"

    def __init__(self, hardware: Hardware) -> None:
        self.hardware, self.connector = hardware, hardware.options.connector

    def boot(self) -> Call:
        return "BootNotification", {"chargePointModel": "mock", "chargePointVendor": "gridparley"}

    def status(self, status: str) -> Call:
        fields = {"connectorId": self.connector, "errorCode": "NoError", "status": status}
        return "StatusNotification", fields

    def tell(self, it: Happening) -> Call | None:
        id = it.transaction.id
        if it.kind == "start":
            fields = {"idTag": CARD, "meterStart": it.wh, "timestamp": it.stamp}
            return "StartTransaction", {"connectorId": self.connector, **fields}
        if it.kind == "stop":
            fields = {"idTag": CARD, "meterStop": it.wh, "timestamp": it.stamp, "reason": it.detail}
            return "StopTransaction", {"transactionId": id, **fields}
        if it.kind != "meter":
            return None
        values = [
            _present(measurand=name, phase=phase, unit=unit, value=f"{value:.3f}", context=context)
            for name, phase, unit, value, context in it.values
        ]
        meter = [{"timestamp": it.stamp, "sampledValue": values}]
        return "MeterValues", {
            "connectorId": self.connector,
            "transactionId": id,
            "meterValue": meter,
        }

    def profile(self, payload: Json, now_s: float) -> Profile:
        body = payload["csChargingProfiles"]
        id, connector = body["chargingProfileId"], payload["connectorId"]
        return Profile.read(id, connector, body, body["chargingSchedule"], now_s)

    def settings(self, payload: Json, interval_s: int) -> Json:
        hardware = self.hardware
        known = {
            "ChargeProfileMaxStackLevel": hardware.highest_level,
            "ChargingScheduleMaxPeriods": hardware.most_periods,
            "ChargingScheduleAllowedChargingRateUnit": ",".join(
                {"A": "Current", "W": "Power"}[it] for it in hardware.units
            ),
            self.interval: interval_s,
        }
        keys = [it for it in payload.get("key", known) if it in known]
        found = [{"key": it, "readonly": False, "value": str(known[it])} for it in keys]
        return {"configurationKey": found}

    def change(self, payload: Json) -> tuple[dict[str, str], Json]:
        """The new settings, and the answer that accepts them."""
        return {payload["key"]: payload["value"]}, {"status": "Accepted"}


class Wording201(Wording16):
    interval, measurands = "TxUpdatedInterval", "TxUpdatedMeasurands"

    def boot(self) -> Call:
        station = {"model": "mock", "vendorName": "gridparley"}
        return "BootNotification", {"chargingStation": station, "reason": "PowerUp"}

    def status(self, status: str) -> Call:
        status = status if status == "Available" else "Occupied"
        fields = {"connectorStatus": status, "evseId": self.connector, "connectorId": 1}
        return "StatusNotification", fields

    def _needs(self, departure: str) -> Call:
        options = self.hardware.options
        needs = {
            "requestedEnergyTransfer": f"AC_{['single', 'two', 'three'][options.phases - 1]}_phase",
            "departureTime": departure,
            "acChargingParameters": {
                "energyAmount": round(1000 * (options.need_kwh - self.hardware.delivered_kwh)),
                "evMinCurrent": MIN_A,
                "evMaxCurrent": round(options.max_a),
                "evMaxVoltage": round(options.volts),
            },
        }
        return "NotifyEVChargingNeeds", {"evseId": self.connector, "chargingNeeds": needs}

    def tell(self, it: Happening) -> Call | None:
        if it.kind == "needs":
            return self._needs(it.detail)
        event, trigger, edge = {
            "start": ("Started", "CablePluggedIn", "Transaction.Begin"),
            "meter": ("Updated", "MeterValuePeriodic", None),
            "state": ("Updated", "ChargingStateChanged", None),
            "stop": ("Ended", "EVCommunicationLost", "Transaction.End"),
        }[it.kind]
        samples = it.values
        if edge:
            samples = [("Energy.Active.Import.Register", None, "Wh", it.wh, edge)]
        values = [
            _present(measurand=name, phase=phase, value=round(value, 3), context=context)
            | {"unitOfMeasure": {"unit": unit}}
            for name, phase, unit, value, context in samples
        ]
        is_start = it.kind == "start"
        return "TransactionEvent", _present(
            eventType=event,
            timestamp=it.stamp,
            triggerReason=trigger,
            seqNo=it.sequence,
            transactionInfo=_present(
                transactionId=it.transaction.id,
                chargingState={"start": "EVConnected", "state": it.detail}.get(it.kind),
                stoppedReason=it.detail if it.kind == "stop" else None,
            ),
            meterValue=[{"timestamp": it.stamp, "sampledValue": values}] if values else None,
            offline=it.is_offline or None,
            evse={"id": self.connector, "connectorId": 1} if is_start else None,
            idToken={"idToken": CARD, "type": "ISO14443"} if is_start else None,
        )

    def profile(self, payload: Json, now_s: float) -> Profile:
        body = payload["chargingProfile"]
        return Profile.read(body["id"], payload["evseId"], body, body["chargingSchedule"][0], now_s)

    @staticmethod
    def _result(asked: Json, status: str, value: object = None) -> Json:
        text = None if value is None else str(value)
        echo = {it: asked[it] for it in ("component", "variable")}
        return _present(attributeStatus=status, attributeValue=text, **echo)

    def settings(self, payload: Json, interval_s: int) -> Json:
        known = {
            ("SmartChargingCtrlr", "ProfileStackLevel"): self.hardware.highest_level,
            ("SmartChargingCtrlr", "PeriodsPerSchedule"): self.hardware.most_periods,
            ("SmartChargingCtrlr", "RateUnit"): ",".join(self.hardware.units),
            ("SampledDataCtrlr", self.interval): interval_s,
        }
        results = []
        for it in payload["getVariableData"]:
            value = known.get((it["component"]["name"], it["variable"]["name"]))
            results.append(
                self._result(it, "UnknownVariable" if value is None else "Accepted", value)
            )
        return {"getVariableResult": results}

    def change(self, payload: Json) -> tuple[dict[str, str], Json]:
        asked = payload["setVariableData"]
        changes = {it["variable"]["name"]: it["attributeValue"] for it in asked}
        return changes, {"setVariableResult": [self._result(it, "Accepted") for it in asked]}
