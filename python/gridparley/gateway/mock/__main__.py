"""A mock charger with a car. It prints what it does, as one JSON object a line."""

import argparse
import asyncio
import json
import math
import os
import signal
import ssl
import time
from urllib.parse import unquote

from gridparley.gateway.mock.charger import MockCharger
from gridparley.gateway.mock.dial import play
from gridparley.gateway.mock.hardware import QUIRKS, Options


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m gridparley.gateway.mock",
        description=__doc__,
        epilog="quirks:\n" + "\n".join(f"  {name:20}{text}" for name, text in QUIRKS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("url", help="ws://HOST:PORT/ocpp/IDENTITY, or wss://")
    add("--password", required=True)
    add("--ca", metavar="FILE", help="the certificate to trust, for wss")
    add("--ocpp", dest="version", choices=["1.6", "2.0.1"], default="1.6")
    add("--quirk", dest="quirks", metavar="NAME", action="append", choices=QUIRKS, default=[])
    add("--connector", type=int, default=1)
    add("--phases", type=int, choices=[1, 2, 3], default=1)
    add("--max-a", type=float, default=32)
    add("--volts", type=float, default=230, help="line to neutral")
    add("--need-kwh", type=float, default=20, help="the car stops drawing when it has this much")
    add("--stay-s", type=float, help="in 2.0.1, the car then announces its need and departure")
    add("--noise-pct", type=float, default=0, help="of the meter's power")
    add("--plug-after-s", type=float, default=0, help="from its first connection")
    add("--unplug-after-s", type=float, default=math.inf, help="likewise")
    given = vars(parser.parse_args())

    url, password, ca = given.pop("url"), os.fsencode(given.pop("password")), given.pop("ca")
    if not url.startswith(("ws://", "wss://")):
        parser.error("the url must begin with ws:// or wss://")
    try:
        tls = ssl.create_default_context(cafile=ca) if url.startswith("wss:") else None
    except OSError as error:
        parser.error(f"cannot read the certificate {ca}: {error}")
    options = Options(**given | {"quirks": set(given["quirks"])})
    identity = unquote(url.rpartition("/")[2])
    mock = MockCharger(identity, options, time.time(), lambda it: print(json.dumps(it), flush=True))
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    asyncio.run(play(mock, url, password, tls))


main()
