"""Agents that share a process share its connections, and each still needs its own key."""

import base64
import ctypes
import ctypes.util
import hashlib
import importlib
import json
import os
import subprocess
from pathlib import Path

import pytest
import zmq
from cluster import Cluster
from harness import ROOT, query, wait_until
from processes import BackgroundRun
from small_case import ENDLESS, write_small_case
from zmq.utils import z85

PATIENT = "network.deadline=60s"
SOCKETS = ["ev-a1", "ev-a2", "ev-b1", "ev-b2"]
HEARD_AGAIN = (
    "SELECT DISTINCT sender FROM messages WHERE type = 'need' AND outcome = 'ok' AND step > 6"
)


def write_many_microgrids(folder, count=110):
    """Enough for the microgrids to be packed too. Each has sockets in several processes."""
    scenario = write_small_case(folder)
    rows = [f"ev{n},{'ab'[n % 2]},00:00,03:00,9,7,mg{n % count}\n" for n in range(3 * count)]
    (folder / "sessions.csv").write_text(
        "id,bus,arrival,departure,energy_kwh,max_kw,microgrid\n" + "".join(rows)
    )
    return scenario


def connections_of(process):
    """The established TCP connections of a process."""
    own = {os.readlink(path) for path in Path(f"/proc/{process}/fd").iterdir()}
    rows = (line.split() for line in Path(f"/proc/{process}/net/tcp").read_text().splitlines()[1:])
    return sum(row[3] == "01" and f"socket:[{row[9]}]" in own for row in rows)


def test_each_link_keeps_its_own_messages_and_impairment(tmp_path, run):
    case = write_many_microgrids(tmp_path)
    settings = [PATIENT, "time.duration=20min", "log=all", "network.links.ev7.delay=80ms"]
    with BackgroundRun(tmp_path / "run", case, *settings, options=["--pack", "90"]) as background:
        apart = background.finish()
    together = run(case, *settings)
    sql = """SELECT sender, receiver, type, outcome, count(*) FROM messages
             WHERE plane != 'link' GROUP BY 1, 2, 3, 4"""
    assert apart.summary["processes"] == 3 + 3 + 4
    assert apart.power() == together.power() and apart.rows(sql) == together.rows(sql)
    slowed = "SELECT min(rtt_ms) FROM messages WHERE sender = ? AND type = 'hello' AND receiver = ?"
    assert apart.value(slowed, "ev7", "mg7") >= 160
    assert not apart.rows("SELECT * FROM events WHERE kind IN ('missing', 'refused', 'twin')")


def test_there_is_one_connection_for_each_pair_of_processes(tmp_path):
    case = write_many_microgrids(tmp_path)
    with BackgroundRun(tmp_path / "run", case, *ENDLESS, PATIENT, options=["--pack", "110"]) as run:
        run.wait_for_steps(1)
        # The plant has three processes each of sockets and microgrids, dso, recorder and launcher.
        assert connections_of(run.process_of("plant")) == 9
        assert connections_of(run.process_of("socket")) == 1 + 3


@pytest.mark.slow
def test_packed_sockets_find_a_hub_again_that_was_killed_or_frozen(tmp_path):
    events = [
        {"at": "00:10", "for": "5min", "kill": "mg-a"},
        {"at": "00:25", "for": "5min", "freeze": "mg-b"},
    ]
    time = "time={duration: 20h, step: 5min, pace: 600}"
    case, settings = write_small_case(tmp_path), [time, f"events={json.dumps(events)}"]
    settings += ["network.deadline=1s"]
    with BackgroundRun(tmp_path / "run", case, *settings, options=["--pack", "4"]) as run:
        run.wait_for_steps(7)
        wait_until(lambda: len(query(run.database, HEARD_AGAIN)) == 4, "all to be back")


@pytest.mark.slow
def test_every_packed_socket_is_back_after_a_cut_that_outlasts_their_connection(tmp_path):
    cut = 'events=[{at: "00:05", for: 25min, cut: mg-a}]'
    settings = [cut, "network.deadline=1s", "time={duration: 20h, step: 5min, pace: 300}"]
    case = write_small_case(tmp_path)
    with BackgroundRun(tmp_path / "run", case, *settings, options=["--pack", "4"]) as run:
        run.wait_for_steps(7)
        wait_until(lambda: len(query(run.database, HEARD_AGAIN)) == 4, "all to be back")


@pytest.fixture
def packed(tmp_path):
    (tmp_path / "hosts.yaml").write_text("sockets_per_process: 4\n")
    options = ["--hosts", tmp_path / "hosts.yaml"]
    settings = [*ENDLESS, "network={deadline: 1s, join_deadline: 1s}"]
    with Cluster(tmp_path, write_small_case(tmp_path), *settings, options=options) as cluster:
        yield cluster


def connected(cluster, hub):
    return {it["name"] for it in cluster.status()[hub].get("spokes", []) if it["connected"]}


def wait_for_sockets(cluster, hub, names):
    wait_until(lambda: connected(cluster, hub) & set(SOCKETS) == set(names), f"{names} at {hub}")


def new_key():
    return base64.b64encode(os.urandom(32)).decode()


@pytest.mark.slow
@pytest.mark.parametrize("stranger", ["ev-a1", "ev-b1"])  # the first opens the connections
def test_a_wrong_key_keeps_out_only_its_own_socket(packed, stranger):
    packed.relist("sockets-1", "secret.keys", stranger, new_key())
    packed.start_all()
    wait_for_sockets(packed, "plant", set(SOCKETS) - {stranger})
    packed.wait_to_hear("sockets-1", f"{stranger} cannot reach plant")
    packed.wait_to_hear("sockets-1", "it refuses this agent's key")


def test_a_withdrawn_key_stops_only_its_own_socket_until_it_is_listed_again(packed):
    packed.start_all()
    wait_for_sockets(packed, "mg-a", ["ev-a1", "ev-a2"])
    for withdrawn, other in (("ev-a1", "ev-a2"), ("ev-a2", "ev-a1")):
        key = packed.listed("mg-a", "public.keys", withdrawn)
        packed.relist("mg-a", "public.keys", withdrawn, new_key())
        wait_for_sockets(packed, "mg-a", [other])
        packed.relist("mg-a", "public.keys", withdrawn, key)
        wait_for_sockets(packed, "mg-a", ["ev-a1", "ev-a2"])


@pytest.fixture
def schema(tmp_path, monkeypatch):
    files = [path.relative_to(ROOT) for path in ROOT.glob("proto/*.proto")]
    subprocess.run(["protoc", f"--python_out={tmp_path}", *files], cwd=ROOT, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name: importlib.import_module(f"proto.{name}_pb2")


def raw_key(cluster, bundle, file, agent):
    return base64.b64decode(cluster.listed(bundle, file, agent))


def link_proofs(secret, peer_key, handshake_keys):
    """As docs/protocol.md says: the spoke's, and the hub's."""
    shared = ctypes.create_string_buffer(32)
    sodium = ctypes.CDLL(ctypes.util.find_library("sodium"))
    assert sodium.crypto_scalarmult(shared, secret, peer_key) == 0
    text = b"gridparley link 1" + handshake_keys
    both = hashlib.blake2b(text, key=shared.raw, digest_size=32).digest()
    return both[:16], both[16:]


def test_a_connection_speaks_only_for_the_keys_that_it_proves(packed, schema):
    Envelope, multiplex = schema("envelope").Envelope, schema("multiplex")
    briefs = schema("bundle").Bundle.FromString(
        (packed.bundles["sockets-1"] / "agents.pb").read_bytes()
    )
    number = {brief.name: brief.number for brief in briefs.agents}
    hub = next(peer.number for peer in briefs.agents[0].peers if peer.name == "mg-a")
    secret = {name: raw_key(packed, "sockets-1", "secret.keys", name) for name in SOCKETS}
    hub_key = raw_key(packed, "sockets-1", "public.keys", "mg-a")
    handshake_keys = raw_key(packed, "mg-a", "public.keys", "ev-a1") + hub_key
    proofs = {name: link_proofs(secret[name], hub_key, handshake_keys) for name in SOCKETS}
    packed.start("mg-a")

    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.curve_secretkey, link.curve_publickey = secret["ev-a1"], handshake_keys[:32]
        link.curve_serverkey = hub_key
        link.probe_router, link.linger, link.rcvtimeo = 1, 0, 120_000
        link.connect(f"tcp://{packed.listed('sockets-1', 'addresses', 'mg-a')}")
        assert link.recv() == b"" and Envelope.FromString(link.recv()).HasField("welcome")

        def send(**fields):
            link.send(b"\0" + multiplex.Multiplex(**fields).SerializeToString())

        def send_forbidden(name):
            """A hub answers this with a Refusal, if it takes it to be from that socket."""
            text = Envelope(boot=1, seq=1, grant={}).SerializeToString()
            send(spoke=[number[name]], hub=[hub], envelope_bytes=[len(text)], envelopes=text)

        def show(name, proof):
            send(proofs=[{"spoke": number[name], "hub": hub, "proof": proof}])
            return multiplex.Multiplex.FromString(link.recv()[1:])

        elsewhere = link_proofs(secret["ev-a2"], hub_key, bytes(32) + hub_key)[0]
        for name, proof in [
            ("ev-a2", proofs["ev-a1"][0]),
            ("ev-a2", elsewhere),
            ("ev-a2", b""),
            ("ev-b1", proofs["ev-b1"][0]),  # another microgrid's socket
        ]:
            send_forbidden(name)
            answer = show(name, proof)
            assert [it.proof for it in answer.proofs] == [b""] and not answer.envelopes

        answer = show("ev-a2", proofs["ev-a2"][0])
        assert answer.proofs[0].proof == proofs["ev-a2"][1]
        assert Envelope.FromString(answer.envelopes).HasField("welcome")
        send_forbidden("ev-a2")
        answer = multiplex.Multiplex.FromString(link.recv()[1:])
        assert "may not send grant" in Envelope.FromString(answer.envelopes).refusal.reason

        send(spoke=[number["ev-a2"]], hub=[hub], envelope_bytes=[99], envelopes=b"short")
        assert "no Envelope" in Envelope.FromString(link.recv()).refusal.reason


def test_a_hub_that_does_not_multiplex_gets_a_connection_for_each_socket(packed, schema):
    Envelope = schema("envelope").Envelope
    with zmq.Context() as context, context.socket(zmq.ROUTER) as hub:
        hub.curve_secretkey = z85.encode(raw_key(packed, "plant", "secret.keys", "plant"))
        hub.curve_server, hub.linger, hub.rcvtimeo = True, 0, 120_000
        hub.bind(f"tcp://{packed.listed('plant', 'addresses', 'plant')}")
        packed.start("sockets-1")
        boots = {}
        while len(set(boots.values())) < len(SOCKETS):
            connection, frame = hub.recv_multipart()
            if not frame:
                hub.send_multipart([connection, Envelope(boot=1, welcome={}).SerializeToString()])
            else:
                boot = Envelope.FromString(frame).boot
                assert boots.setdefault(connection, boot) == boot
