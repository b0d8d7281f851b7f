"""Runs mocks in real time, over WebSockets."""

import asyncio
import base64
import ssl
import time
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from gridparley.gateway.context import Charger, Json
from gridparley.gateway.mock.charger import MockCharger
from gridparley.gateway.mock.hardware import Options

TICK_S, REDIAL_S = 0.1, 0.5


async def _converse(mock: MockCharger, connection: ClientConnection) -> None:
    outbox: asyncio.Queue[str] = asyncio.Queue()

    async def write() -> None:
        while True:
            await connection.send(await outbox.get())

    writer = asyncio.create_task(write())
    mock.connect(outbox.put_nowait)
    try:
        while True:
            text = await connection.recv(decode=True)
            mock.tick(time.time())
            mock.receive(text)
    finally:
        mock.disconnect()
        writer.cancel()
        await asyncio.gather(writer, return_exceptions=True)


async def _dial(mock: MockCharger, url: str, password: bytes, tls: ssl.SSLContext | None) -> None:
    credentials = base64.b64encode(mock.identity.encode() + b":" + password).decode()
    said = ""
    while True:
        try:
            async with connect(
                url,
                subprotocols=[Subprotocol(f"ocpp{mock.options.version}")],
                additional_headers={"Authorization": f"Basic {credentials}"},
                ssl=tls,
                proxy=None,
                compression=None,
                close_timeout=1,
            ) as connection:
                said = ""
                await _converse(mock, connection)
        except (OSError, EOFError, WebSocketException) as error:
            if str(error) != said:
                mock.record("offline", detail=(said := str(error)))
        await asyncio.sleep(REDIAL_S)


async def play(mock: MockCharger, url: str, password: bytes, tls: ssl.SSLContext | None) -> None:
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(_dial(mock, url, password, tls))
        while True:
            mock.tick(time.time())
            await asyncio.sleep(TICK_S)


def _trusting(certificate: str) -> ssl.SSLContext:
    """The gateway's very certificate, whatever name and issuer it has."""
    tls = ssl.create_default_context(cadata=certificate)
    tls.check_hostname = False
    tls.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
    return tls


async def play_all(start: Json) -> None:
    """A mock for each charger of a scenario, in the two versions by turns."""
    setup = start["gateway"]
    secrets, host = (
        setup["secrets"],
        {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(setup["host"], setup["host"]),
    )
    passwords = {it["identity"]: bytes.fromhex(it["password"]) for it in secrets["logins"]}
    certificate = bytes.fromhex(secrets["certificate"]).decode("ascii", "ignore")
    tls = _trusting(certificate) if certificate else None
    address = f"{'wss' if tls else 'ws'}://{f'[{host}]' if ':' in host else host}:{setup['port']}"

    async with asyncio.TaskGroup() as tasks:
        for number, charger in enumerate(map(Charger.read, start["chargers"])):
            options = Options(
                ("1.6", "2.0.1")[number % 2],
                connector=charger.connector,
                phases=charger.phases,
                max_a=charger.max_a,
                volts=charger.volts,
                need_kwh=float("inf"),
                noise_pct=0.5,
            )
            mock = MockCharger(charger.identity, options, time.time(), lambda _: None)
            url = f"{address}/ocpp/{quote(charger.identity, safe='')}"
            tasks.create_task(play(mock, url, passwords[charger.identity], tls))
