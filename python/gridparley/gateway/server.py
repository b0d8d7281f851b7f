"""The WebSocket server that chargers dial: TLS, Basic authentication, and the limits on frames."""

import asyncio
import base64
import hashlib
import hmac
import logging
import os
import re
import socket
import ssl
import time
import traceback
from collections.abc import Sequence
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from gridparley.gateway.context import Context, Json, printable
from gridparley.gateway.dialects import DIALECTS
from gridparley.gateway.frames import LARGEST_BYTES
from gridparley.gateway.rules import Gateway

# OCPP requires the last two, which Python leaves out.
CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
PING_S, PONG_S = 5, 10
MOST_UNSENT_FRAMES = 100
# After each frame a link rests for a multiple of the time that it cost, so none starves the rest.
REST_FACTOR, LEAST_REST_S = 3, 0.002

# The library would log headers and frames, and with them passwords and cards.
SILENT = logging.Logger("websockets", logging.CRITICAL + 1)


class CannotServe(Exception):
    pass


def tls_context(secrets: Json) -> ssl.SSLContext | None:
    if not secrets["certificate"]:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(CIPHERS)
    # OpenSSL wants a file, and the key is to touch no disk.
    with open(os.memfd_create("tls"), "wb", buffering=0) as file:
        file.write(bytes.fromhex(secrets["certificate"]) + b"\n" + bytes.fromhex(secrets["key"]))
        try:
            context.load_cert_chain(f"/proc/self/fd/{file.fileno()}", password=lambda: b"")
        except ssl.SSLError as error:
            raise CannotServe(
                f"ocpp.certificate and ocpp.key do not load ({error.reason or 'bad PEM data'}); "
                "give a certificate and its own key, with no passphrase"
            ) from None
    return context


def _report_handshakes(tls: ssl.SSLContext, context: Context) -> None:
    """asyncio drops a failed handshake in silence, though that is a common fault."""

    class Reporting(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except ssl.SSLError as error:
                if error.errno == ssl.SSL_ERROR_SSL:
                    context.advance(time.monotonic())
                    remedy = "it must dial wss://, and trust ocpp.certificate"
                    context.refusal("gateway", f"TLS failed ({error.reason}); {remedy}", "a client")
                raise

    tls.sslobject_class = Reporting


def listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        return socket.create_server(
            address, family=family, backlog=1024, dualstack_ipv6=host == "::"
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise CannotServe(
            f"cannot listen on {host} port {port}: {cause}; "
            "stop what uses it, or change ocpp.listen"
        ) from None


def _digest(credentials: bytes) -> bytes:
    """Of equal length, so that comparing them takes the same time whatever they hold."""
    return hashlib.sha256(credentials).digest()


def _credentials(identity: str, password: bytes) -> list[bytes]:
    """In OCPP 1.6 the key is set as hexadecimal digits, and many chargers send its bytes."""
    is_hex = re.fullmatch(rb"([0-9a-fA-F]{2}){16,20}", password)
    forms = [password, bytes.fromhex(password.decode())] if is_hex else [password]
    return [_digest(identity.encode() + b":" + it) for it in forms]


def _identity_in(request: Request) -> str | None:
    found = re.fullmatch(r"/ocpp//?([^/?]+)/?(\?.*)?", request.path)
    return unquote(found[1]) if found else None


def _choose_version(_: ServerConnection, offered: Sequence[str]) -> Subprotocol | None:
    return next((Subprotocol(it) for it in DIALECTS if it in offered), None)


class WebLink:
    def __init__(self, connection: ServerConnection) -> None:
        self.connection = connection
        self.outbox: asyncio.Queue[str] = asyncio.Queue()

    def send(self, text: str) -> None:
        self.outbox.put_nowait(text)
        if self.outbox.qsize() > MOST_UNSENT_FRAMES:
            self.close("it does not read")

    def close(self, reason: str, code: CloseCode = CloseCode.POLICY_VIOLATION) -> None:
        self.connection.protocol.fail(code, reason)
        self.connection.send_data()
        self.connection.transport.abort()

    async def write(self) -> None:
        try:
            while True:
                await self.connection.send(await self.outbox.get())
        except ConnectionClosed:
            pass


class Server:
    def __init__(self, gateway: Gateway, setup: Json) -> None:
        """Takes the port at once, so that a fault shows at the start."""
        self.gateway = gateway
        self._tls = tls_context(setup["secrets"])
        if self._tls:
            _report_handshakes(self._tls, gateway.context)
        self._logins = {
            it["identity"]: _credentials(it["identity"], bytes.fromhex(it["password"]))
            for it in setup["secrets"]["logins"]
        }
        self._listener = listen(setup["host"], setup["port"])
        self.is_serving = False

    async def start(self) -> None:
        self.is_serving = True
        self._server = await serve(
            self._converse,
            sock=self._listener,
            backlog=1024,
            ssl=self._tls,
            process_request=self._admit,
            select_subprotocol=_choose_version,
            compression=None,
            max_size=LARGEST_BYTES,
            max_queue=4,
            ping_interval=PING_S,
            ping_timeout=PONG_S,
            close_timeout=1,
            server_header=None,
            logger=SILENT,
        )

    def _objection(self, identity: str | None, request: Request) -> tuple[HTTPStatus, str] | None:
        if identity is None:
            return HTTPStatus.NOT_FOUND, "the address does not end in /ocpp/IDENTITY"
        if identity not in self._logins:
            return HTTPStatus.NOT_FOUND, "the scenario has no charger of this identity"
        scheme, _, encoded = "".join(request.headers.get_all("Authorization")[:1]).partition(" ")
        if scheme.lower() != "basic":
            return HTTPStatus.UNAUTHORIZED, "it gives no password; turn on Basic authentication"
        try:
            given = _digest(base64.b64decode(encoded.strip(), validate=True))
        except ValueError:
            given = b""
        if not any([hmac.compare_digest(given, it) for it in self._logins[identity]]):
            return HTTPStatus.UNAUTHORIZED, "the password is wrong, or the user is not its identity"
        offered = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).split(",")
        if not DIALECTS.keys() & {it.strip() for it in offered}:
            return HTTPStatus.BAD_REQUEST, "it offers neither ocpp1.6 nor ocpp2.0.1 as subprotocol"
        return None

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        identity = _identity_in(request)
        if not (objection := self._objection(identity, request)):
            return None
        status, reason = objection
        station = self.gateway.stations.get(identity or "")
        name = (identity or "a client").partition(":")[0]  # a password may follow a colon
        who = f"{printable(name)} at {connection.remote_address[0]}"
        self.gateway.context.advance(time.monotonic())
        self.gateway.context.refusal(station.name if station else "gateway", reason, who)
        response = connection.respond(status, f"Refused: {reason}.\n")
        if status == HTTPStatus.UNAUTHORIZED:
            response.headers["WWW-Authenticate"] = 'Basic realm="gridparley", charset="UTF-8"'
        return response

    async def _converse(self, connection: ServerConnection) -> None:
        assert connection.request and connection.subprotocol
        identity, link = _identity_in(connection.request) or "", WebLink(connection)
        gateway, writer = self.gateway, asyncio.create_task(link.write())
        gateway.connect(identity, link, connection.subprotocol, time.monotonic())
        why = "its link was lost"
        try:
            while True:
                text, began_s = await connection.recv(), time.monotonic()
                cpu_s = time.process_time()
                gateway.receive(identity, link, text, began_s)
                await asyncio.sleep(max(LEAST_REST_S, REST_FACTOR * (time.process_time() - cpu_s)))
        except ConnectionClosed as closed:
            reasons: dict[int, str] = {
                CloseCode.MESSAGE_TOO_BIG: f"a frame is over {LARGEST_BYTES >> 10} KiB",
                CloseCode.INVALID_DATA: "a frame is not UTF-8",
                CloseCode.PROTOCOL_ERROR: "a frame breaks the WebSocket protocol",
            }
            if closed.sent and not closed.rcvd_then_sent and closed.sent.code in reasons:
                gateway.context.advance(time.monotonic())
                gateway.stations[identity].refuse(reasons[closed.sent.code])
                why = "its link was closed"
        except asyncio.CancelledError:
            link.close("the gateway is stopping", CloseCode.GOING_AWAY)
            raise
        except Exception as error:  # a fault of ours, which the other chargers must survive
            place = traceback.extract_tb(error.__traceback__)[-1]
            why = f"{type(error).__name__} at {os.path.basename(place.filename)}:{place.lineno}"
            gateway.context.event(gateway.stations[identity].name, "gateway_error", why)
        finally:
            writer.cancel()
            gateway.disconnect(identity, link, why, time.monotonic())
