"""Real processes against mock chargers on loopback. The mocks check each frame against the schemas.

A step takes 30 s of real time and a lease two of them, so all the stories are told at once."""

import base64
import json
import os
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import ocpp_packages
import pytest
from harness import EXAMPLES, PROGRAM, ROOT, gridparley, overrides, query, wait_until
from processes import BackgroundRun, has_schema
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import connect

from gridparley.gateway.mock.wording import CARD

pytestmark = pytest.mark.slow

STREET = EXAMPLES / "ocpp-street"
PASSWORDS = {"garage": "pässword of the garage", "carport": "c0ffee" * 6, "kerb": "kerb:secret"}
MOCKS = {
    "garage": ["--ocpp", "1.6"],
    "carport": ["--ocpp", "2.0.1", "--quirk", "clock-ahead"],
    "kerb": ["--ocpp", "2.0.1", "--phases", "3", "--max-a", "16"],
}
FALLBACK_A = {"garage": 13, "carport": 13, "kerb": 6}


class Story(ExitStack):
    """A folder, a port and the processes that use them."""

    def __init__(self, folder, port):
        super().__init__()
        self.folder, self.port, self.scheme, self.trust = folder, port, "ws", []
        folder.mkdir()
        lines = "".join(f"{name} {it}\r\n" for name, it in PASSWORDS.items())
        (folder / "passwords").write_text(lines, encoding="utf-8-sig")
        self.settings = [
            f"ocpp.listen=127.0.0.1:{port}",
            f"ocpp.passwords={folder}/passwords",
            "ocpp.wait=5min",
            "network.deadline=60s",
            "time.duration=30s",
        ]

    def use_tls(self):
        certificate, key = ocpp_packages.write_certificate(self.folder)
        self.settings += ["ocpp.security=2", f"ocpp.certificate={certificate}", f"ocpp.key={key}"]
        self.scheme, self.trust = "wss", ["--ca", certificate]

    def url(self, identity):
        return f"{self.scheme}://127.0.0.1:{self.port}/ocpp/{identity}"

    def start(self, *command, **options):
        process = self.enter_context(subprocess.Popen([*map(str, command)], **options))
        self.callback(process.kill)
        return process

    def start_mocks(self, *identities):
        for name in identities or MOCKS:
            self.start(
                *[ocpp_packages.PYTHON, "-m", "gridparley.gateway.mock", self.url(name)],
                *["--password", PASSWORDS[name], *self.trust, *MOCKS[name]],
                stdout=self.enter_context((self.folder / f"{name}.log").open("w")),
                env=os.environ | {"PYTHONPATH": str(ROOT / "python")},
            )

    def run(self, *settings, options=()):
        run = BackgroundRun(self.folder, STREET, *self.settings, *settings, options=options)
        self.enter_context(run)
        wait_until(lambda: has_schema(run.database), "the database")
        return run

    def said(self, identity, event):
        lines = (self.folder / f"{identity}.log").read_text().split("\n")[:-1]
        return [it for it in map(json.loads, lines) if it["event"] == event]

    def amps(self, identity):
        return [0, *(it["amps"] for it in self.said(identity, "draws"))][-1]

    def wait_for_leases(self, run):
        sql = "SELECT count(DISTINCT socket) FROM ocpp_limits WHERE time_s > 0"
        wait_until(lambda: query(run.database, sql)[0][0] == len(MOCKS), "the leases")

    def assert_cleared_and_valid(self, *identities):
        for name in identities or MOCKS:
            assert self.said(name, "clear")[-1]["left"] == [] and self.said(name, "invalid") == []


def dial(story, identity, password, user=None, subprotocol="ocpp1.6", ciphers=None):
    tls = ssl.create_default_context(cafile=story.trust[1])
    if ciphers:
        tls.maximum_version = ssl.TLSVersion.TLSv1_2
        tls.set_ciphers(ciphers)
    credentials = base64.b64encode(f"{user or identity}:".encode() + password).decode()
    headers = {"Authorization": f"Basic {credentials}"} if password else {}
    options = {"additional_headers": headers, "subprotocols": [subprotocol], "open_timeout": 120}
    return connect(story.url(identity), ssl=tls, proxy=None, **options)


def answer_to(link, text):
    link.send(text)
    return next(it for it in map(json.loads, link) if it[0] != 2)


def tls_and_refusals(story):
    story.use_tls()
    story.start_mocks("garage", "kerb")
    run = story.run("ocpp.wait=0s")
    wait_until(lambda: story.said("garage", "online") and story.said("kerb", "online"), "the mocks")

    key = bytes.fromhex(PASSWORDS["carport"])
    for arguments, status, reason in [
        (("garage", b"wrong-s3cret"), 401, "password is wrong"),
        (("garage", b""), 401, "gives no password"),
        (("garage", key, "carport"), 401, "password is wrong"),
        (("shed", key), 404, "no charger of this identity"),
        (("carport", key, None, "ocpp1.5"), 400, "neither ocpp1.6 nor ocpp2.0.1"),
    ]:
        with pytest.raises(InvalidStatus) as refusal, dial(story, *arguments):
            pass
        response = refusal.value.response
        assert response.status_code == status and reason in response.body.decode()
    with pytest.raises((WebSocketException, OSError)), connect(
        story.url("kerb").replace("wss", "ws"), proxy=None
    ):
        pass
    with dial(story, "carport", key, ciphers="AES128-GCM-SHA256") as link:
        assert answer_to(link, f"[2, {CARD}")[2:4] == ["FormationViolation", "a frame is not JSON"]
        assert "currentTime" in answer_to(link, '[2, "1", "Heartbeat", {}]')[2]
        with pytest.raises(ConnectionClosed):
            answer_to(link, json.dumps([2, "2", "DataTransfer", {"data": "x" * (256 << 10)}]))

    done = run.finish()
    story.assert_cleared_and_valid("garage", "kerb")
    assert all(len(story.said(it, "online")) == 1 for it in ("garage", "kerb"))
    refusals = " ".join(
        it for (it,) in done.rows("SELECT detail FROM events WHERE kind = 'charger_refused'")
    )
    for reason in (
        "password is wrong",
        "shed at 127.0.0.1",
        "not JSON",
        "over 256 KiB",
        "dial wss://",
    ):
        assert reason in refusals and reason in done.stderr
    everything = done.database.read_bytes() + done.stderr.encode()
    for secret in (*PASSWORDS.values(), "wrong-s3cret", CARD, "PRIVATE KEY"):
        assert secret.encode() not in everything


def the_whole_run_is_killed(story):
    story.start_mocks()
    run = story.run("time.duration=3min")
    story.wait_for_leases(run)
    for id in run.processes():  # those that name this story's database
        with suppress(ProcessLookupError):
            os.kill(id, signal.SIGKILL)

    sql = "SELECT wall_s - time_s FROM ocpp_messages WHERE time_s > 0"
    expiry_s = query(run.database, sql)[0][0] + 60
    wait_until(lambda: {it: story.amps(it) for it in MOCKS} == FALLBACK_A, "the fallbacks")
    for name in ("garage", "carport"):
        high, low = story.said(name, "draws")[-2:]
        assert high["amps"] > low["amps"] and expiry_s - 10 < low["t"] < expiry_s

    cleared = gridparley("ocpp", "clear", STREET, *overrides(story.settings)).stdout
    assert sorted(cleared.splitlines()) == [f"{it}: cleared" for it in sorted(MOCKS)]
    story.assert_cleared_and_valid()


def the_gateway_is_killed(story):
    story.start_mocks()
    run = story.run("time.duration=1min")
    story.wait_for_leases(run)
    os.kill(run.process_of("gateway"), signal.SIGKILL)
    done = run.finish()
    assert done.rows("SELECT agent FROM events WHERE kind = 'restart'") == [("gateway",)]
    assert done.value("SELECT count(*) FROM devices") == 5
    assert (
        done.value("SELECT count(*) FROM ocpp_limits WHERE time_s >= 30 AND answer = 'Accepted'")
        >= 2
    )
    story.assert_cleared_and_valid()


def deployed_bundles(story):
    story.use_tls()
    first_port = story.port + 1
    (story.folder / "hosts.yaml").write_text(f"first_port: {first_port}\nsockets_per_process: 5\n")
    places = ["--out", story.folder / "out", "--hosts", story.folder / "hosts.yaml"]
    settings = overrides([*story.settings, "control.regulate=none"])
    gridparley("deploy", STREET, "--to", "systemd", *places, *settings)
    for name in ("passwords", "gateway.key"):
        (story.folder / name).unlink()

    story.start_mocks()
    bundles = (story.folder / "out/localhost/bundles").iterdir()
    agents = [story.start(PROGRAM, "agent", it, "--state", story.folder) for it in bundles]
    assert [it.wait(300) for it in agents] == [0] * len(agents)
    (database,) = story.folder.glob("*.db")
    assert query(database, "SELECT round(max(drawn_kw)) FROM ocpp_power GROUP BY socket") == [
        (7,),
        (7,),
        (11,),
    ]
    story.assert_cleared_and_valid()


def the_example_in_one_command(story):
    done = story.run(options=["--mock-chargers"]).finish()
    assert done.summary["real_chargers"] == 3 and done.summary["line_loading_pct"] > 50
    versions = done.rows(
        "SELECT DISTINCT detail FROM events WHERE kind = 'charger_online' ORDER BY 1"
    )
    assert versions == [("it speaks OCPP 1.6",), ("it speaks OCPP 2.0.1",)]


def free_ports(count):
    """A run of them, below those that the system hands out by itself."""
    for first in range(23000, 32000, count):
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + count):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first
    raise AssertionError("no free ports")


def test_in_real_time(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDPARLEY_PYTHON", str(ocpp_packages.PYTHON))
    stories = [
        the_whole_run_is_killed,
        the_gateway_is_killed,
        tls_and_refusals,
        deployed_bundles,
        the_example_in_one_command,
    ]
    first_port = free_ports(5 * len(stories))

    def tell(number, story):
        with Story(tmp_path / story.__name__, first_port + 5 * number) as setting:
            story(setting)

    with ThreadPoolExecutor(len(stories)) as pool:
        list(pool.map(tell, range(len(stories)), stories))
