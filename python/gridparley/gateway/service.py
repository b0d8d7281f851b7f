"""The worker's main loop. agents/gateway/ocpp_worker.h lists its jobs."""

import asyncio
import contextlib
import signal
import sys
import time
from importlib import metadata

from gridparley.channel import Channel, Head

LEAST_VERSIONS = {"ocpp": 2, "websockets": 15}


def _what_is_missing() -> str | None:
    if sys.version_info < (3, 11):
        return f"OCPP needs Python 3.11, and {sys.executable} is older; set $GRIDPARLEY_PYTHON"
    for name, least in LEAST_VERSIONS.items():
        try:
            is_there = int(metadata.version(name).split(".")[0]) >= least
        except metadata.PackageNotFoundError:
            is_there = False
        if not is_there:
            return (
                f"{sys.executable} lacks the package {name}, version {least} or later; run: "
                "pip install 'gridparley[ocpp]', or name another Python in $GRIDPARLEY_PYTHON"
            )
    return None


async def _next_request(channel: Channel) -> Head:
    """The program sends one request at a time, and each at one go."""
    loop, has_come = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(channel.fd, has_come.set)
    await has_come.wait()
    loop.remove_reader(channel.fd)
    return channel.receive()[0]


async def _work(channel: Channel, start: Head) -> None:
    from gridparley.gateway.rules import Gateway
    from gridparley.gateway.server import CannotServe, Server, tls_context

    if start["job"] == "mock":
        from gridparley.gateway.mock.dial import play_all

        if len(start["gateway"]["secrets"]["logins"]) < len(start["chargers"]):
            channel.send({"error": "a mock has one connector; give each socket its own identity"})
            return
        channel.send({})
        mocks = asyncio.create_task(play_all(start))
        await _next_request(channel)
        mocks.cancel()
        return
    try:
        if start["job"] == "try":
            tls_context(start["gateway"]["secrets"])
            channel.send({})
            return
        gateway = Gateway(start, time.monotonic(), time.time())
        server = Server(gateway, start["gateway"])
    except CannotServe as error:
        channel.send({"error": str(error)})
        return

    if start["job"] == "clear":
        gateway.begin_clearing()
        await server.start()
    channel.send({})
    while True:
        request = await _next_request(channel)
        if start["job"] == "clear":
            channel.send(gateway.poll_clearing(time.monotonic()))
            continue
        channel.send(gateway.poll(request))
        if gateway.has_resumed and not server.is_serving:
            await server.start()


def serve(channel: Channel) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the program ends us, when it has our log
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with contextlib.suppress(EOFError, ConnectionError):
        start = channel.receive()[0]
        if missing := _what_is_missing():
            channel.send({"error": missing})
        else:
            asyncio.run(_work(channel, start))
