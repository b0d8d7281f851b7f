"""OCPP-J frames: reading them, checking them against the official schemas, and making them fit for
the log. No reason given here quotes a frame, as any part of it may be a card's id."""

import functools
import hashlib
import json
import math
import re
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ocpp.messages import MessageType, get_validator

from gridparley.gateway.context import Json

CALL, RESULT, ERROR = MessageType.Call, MessageType.CallResult, MessageType.CallError
KINDS = {CALL: "call", RESULT: "result", ERROR: "error"}
LARGEST_BYTES = 256 << 10
LONGEST_ID = 64

# Chargers in the field add fields and overrun lengths, and mean no harm by it.
FORGIVEN = ("additionalProperties", "maxLength")
COMPLAINTS = {
    "required": ("ProtocolError", "lacks a required field"),
    "type": ("TypeConstraintViolation", "has the wrong type"),
}
CARD_KEYS = {"idTag", "parentIdTag", "idToken", "additionalIdToken"}
FREE_TEXT_KEYS = {"data", "info", "additionalInfo", "customData", "signedMeterValue", "unknownKey"}
HIDDEN = "(hidden)"
# A card's id has so few bits that a hash with a known salt would give it away.
SALT = secrets.token_bytes(16)


class Refused(Exception):
    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code, self.reason = code, reason


@dataclass
class Frame:
    kind: int
    id: str
    action: str  # of a call; for an error, its code
    payload: Json


def write(*parts: Any) -> str:
    return json.dumps(parts, separators=(",", ":"))


def stamp(unix_s: float) -> str:
    return datetime.fromtimestamp(math.floor(unix_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def read_stamp(text: str) -> float:
    """A time with no zone is read as UTC. The clock's offset absorbs the error."""
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        moment = datetime.min
    if not 1900 <= moment.year < 9000:
        raise Refused("PropertyConstraintViolation", "a timestamp is no date and time of RFC 3339")
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def is_token(text: str) -> bool:
    return re.fullmatch(f"[ -~]{{1,{LONGEST_ID}}}", text) is not None


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


def read(text: str | bytes, format_error: str) -> Frame:
    """`format_error` is the version's code for a malformed frame."""
    if isinstance(text, bytes):
        raise Refused(format_error, "a frame is binary, and OCPP-J has only text")
    try:
        parts = json.loads(text, parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError):
        raise Refused(format_error, "a frame is not JSON") from None
    if (
        isinstance(parts, list)
        and len(parts) >= 3
        and isinstance(parts[1], str)
        and is_token(parts[1])
    ):
        kind, id, *rest = parts
        shape = [type(it) for it in rest]
        if kind == CALL and shape == [str, dict]:
            return Frame(CALL, id, rest[0], rest[1])
        if kind == RESULT and shape == [dict]:
            return Frame(RESULT, id, "", rest[0])
        if kind == ERROR and shape[0] is str:
            is_code = re.fullmatch("[A-Za-z]{1,40}", rest[0])
            return Frame(ERROR, id, rest[0] if is_code else "Error", {})
    raise Refused(format_error, "a frame is no call, result or error of OCPP-J")


def schema_of(version: str, kind: int, action: str) -> Any:
    """The validator, or None if that version has no such action."""
    try:
        return get_validator(kind, action, version) if re.fullmatch(r"\w{1,50}", action) else None
    except OSError:
        return None


def check(version: str, kind: int, action: str, payload: Json) -> None:
    validator = schema_of(version, kind, action)
    if validator is None or action.endswith("Response"):
        raise Refused("NotImplemented", f"a call's action is not one of OCPP {version}")
    for error in validator.iter_errors(payload):
        if error.validator not in FORGIVEN:
            usual = ("PropertyConstraintViolation", "has a value that is not allowed")
            code, complaint = COMPLAINTS.get(error.validator, usual)
            place = ".".join([action, *(it for it in error.path if isinstance(it, str))])
            raise Refused(code, f"{place} {complaint}")


@functools.cache
def _field_names(version: str, kind: int, action: str) -> frozenset[str]:
    names: set[str] = set()
    pending = [schema_of(version, kind, action).schema]
    while pending:
        part = pending.pop()
        names.update(part.get("properties", {}))
        pending += [it for it in part.values() if isinstance(it, dict)]
    return frozenset(names)


def _is_harmless_value(holder: Json, asked: tuple[str, ...]) -> bool:
    """A setting that we did not ask for may be the password, and signed data holds the card."""
    if "key" in holder or "variable" in holder:
        variable = holder.get("variable")
        name = variable.get("name") if isinstance(variable, dict) else holder.get("key")
        return isinstance(name, str) and name in asked
    return re.fullmatch(r"[-+.\d]{1,20}", str(holder.get("value"))) is not None


def _censor(part: Any, names: frozenset[str], asked: tuple[str, ...], depth: int = 0) -> Any:
    if isinstance(part, list | dict) and depth > 8:
        return HIDDEN
    if isinstance(part, list):
        return [_censor(it, names, asked, depth + 1) for it in part]
    if not isinstance(part, dict):
        return part
    kept = {}
    for key, value in part.items():
        if key not in names:
            kept["(unknown field)"] = HIDDEN
        elif key in CARD_KEYS and not isinstance(value, dict):
            digest = hashlib.blake2b(ascii(value).encode(), key=SALT, digest_size=6)
            kept[key] = f"#{digest.hexdigest()}"
        elif key in FREE_TEXT_KEYS or (
            key in ("value", "attributeValue") and not _is_harmless_value(part, asked)
        ):
            kept[key] = HIDDEN
        else:
            kept[key] = _censor(value, names, asked, depth + 1)
    return kept


def censored(version: str, frame: Frame, action: str, asked: tuple[str, ...] = ()) -> str:
    """A frame that has passed `check`, for the log. It may show the settings `asked`."""
    payload = _censor(frame.payload, _field_names(version, frame.kind, action), asked)
    return write(frame.kind, frame.id, *([action] if frame.kind == CALL else []), payload)
