"""Faults that need real processes: kills by signal, twins, a recorder's disk, a hostile peer."""

import base64
import importlib
import math
import os
import resource
import subprocess
import sys

import pytest
import zmq
from cluster import Cluster
from harness import ROOT, wait_until
from small_case import ENDLESS, write_small_case

A_THIRD = "ev7*-0[1-7]"
SOME_FAULTS = [
    ("kill", "dso"),
    ("kill", "mg-741"),
    ("freeze", "mg-702"),
    ("kill", A_THIRD),
    ("cut", "dso"),
]
EVERY_FAULT = [
    (fault, agent)
    for fault in ("kill", "freeze", "cut")
    for agent in ("dso", *(f"mg-{bus}" for bus in (702, 730, 708, 734, 738, 741)), A_THIRD)
]
# Each step of a fault costs its deadlines in real time, so only `make faults` tries them all.
FAULTS, AWAY_MIN = (EVERY_FAULT, 30) if "GP_EVERY_FAULT" in os.environ else (SOME_FAULTS, 10)


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "agent"), FAULTS)
def test_events_act_on_real_processes_as_they_do_in_one(run, fault, agent):
    settings = [
        f"time.duration={30 + AWAY_MIN}min",
        f'events=[{{at: "10:10", {fault}: "{agent}", for: {AWAY_MIN}min}}]',
        "network.deadline=2s",
    ]
    apart = run("ieee37-branch", *settings, processes=True)
    assert apart.summary["violation_steps"] <= 1
    sql = "SELECT DISTINCT agent FROM events WHERE kind = ?"
    struck = set(apart.rows(sql, fault))
    assert (
        struck
        and struck <= set(apart.rows(sql, "missing"))
        and struck <= set(apart.rows(sql, "back"))
    )
    assert apart.summary["energy_delivered_kwh"] == pytest.approx(
        run("ieee37-branch", *settings).summary["energy_delivered_kwh"], rel=0.05
    )


def test_a_quick_restart_changes_no_decision(tmp_path, run):
    scenario, settings = (
        write_small_case(tmp_path),
        ["time.duration=20h", "network={deadline: 60s, delay: 2ms}"],
    )
    with Cluster(tmp_path, scenario, *settings) as cluster:
        cluster.start_all()
        for name in ("mg-a", "dso", "ev-b1"):
            cluster.wait_for_steps(1)
            if cluster.running[name].poll() is None:
                cluster.kill(name)
                cluster.start(name)
        assert cluster.running["plant"].wait(timeout=200) == 0
        assert cluster.log.rows("SELECT * FROM events WHERE kind = 'missing'") == []
        assert cluster.log.rows("SELECT * FROM events WHERE kind = 'restart' AND agent = 'mg-a'")
        assert [kw for *_, kw in cluster.log.power()] == pytest.approx(
            [kw for *_, kw in run(scenario, *settings).power()], abs=1e-3
        )


def test_two_live_copies_are_reported(tmp_path):
    with Cluster(tmp_path, write_small_case(tmp_path), *ENDLESS, "network.deadline=1s") as cluster:
        cluster.start_all()
        cluster.wait_for_steps(1)
        cluster.start("ev-a1", label="copy")
        cluster.wait_for_event("ev-a1", "twin")


def assert_log_is_whole(log):
    """Each reading that the plant sent is there once, and so is each step."""
    steps = log.value("SELECT count(*) FROM steps")
    assert log.value("SELECT max(step) FROM steps") == steps - 1
    readings = log.rows(
        "SELECT count(*) FROM messages WHERE type = 'reading' AND step < ? GROUP BY step", steps
    )
    assert readings == [(4,)] * steps
    assert log.value("SELECT count(*) FROM messages") == log.value(
        "SELECT sum(messages) FROM message_totals"
    )
    assert log.rows("SELECT * FROM events WHERE kind = 'log_gap'") == []


def wait_for_spool(cluster):
    wait_until(lambda: list(cluster.state.glob("spool-0/*")), "the plant to spool its log")


def test_the_log_is_whole_after_the_recorder_was_killed(tmp_path):
    with Cluster(tmp_path, write_small_case(tmp_path), *ENDLESS, "network.deadline=60s") as cluster:
        cluster.start_all()
        cluster.wait_for_steps(2)
        cluster.kill("recorder")
        wait_for_spool(cluster)
        cluster.start("recorder")
        wait_until(lambda: not list(cluster.state.glob("spool-*/*")), "the spools to empty")
        assert_log_is_whole(cluster.interrupt())


def test_the_log_is_whole_after_the_recorders_disk_was_full(tmp_path):
    with Cluster(tmp_path, write_small_case(tmp_path), *ENDLESS, "network.deadline=60s") as cluster:
        cluster.start_all()
        cluster.wait_for_steps(2)
        recorder = cluster.running["recorder"].pid
        before = resource.prlimit(recorder, resource.RLIMIT_FSIZE)
        resource.prlimit(recorder, resource.RLIMIT_FSIZE, (4096, before[1]))
        cluster.wait_to_hear("recorder", "cannot write")
        wait_for_spool(cluster)
        resource.prlimit(recorder, resource.RLIMIT_FSIZE, before)
        wait_until(lambda: not list(cluster.state.glob("spool-*/*")), "the spools to empty")
        assert_log_is_whole(cluster.interrupt())


@pytest.fixture
def envelope_type(tmp_path):
    """Envelope, as any other language's protobuf makes it from our schema."""
    schemas = sorted(path.relative_to(ROOT) for path in ROOT.glob("proto/*.proto"))
    subprocess.run(["protoc", f"--python_out={tmp_path}", *schemas], cwd=ROOT, check=True)
    sys.path.insert(0, str(tmp_path))
    yield importlib.import_module("proto.envelope_pb2").Envelope
    sys.path.remove(str(tmp_path))


def dial(context, cluster, agent, hub):
    dealer = context.socket(zmq.DEALER)
    dealer.linger = 0
    dealer.curve_secretkey = base64.b64decode(cluster.listed(agent, "secret.keys", agent))
    dealer.curve_publickey = base64.b64decode(cluster.listed(hub, "public.keys", agent))
    dealer.curve_serverkey = base64.b64decode(cluster.listed(agent, "public.keys", hub))
    dealer.connect("tcp://" + cluster.listed(agent, "addresses", hub))
    return dealer


def test_what_an_admitted_socket_may_not_say_is_dropped_and_counted(tmp_path, envelope_type):
    def envelope(seq, **body):
        return envelope_type(boot=1, seq=seq, **body).SerializeToString()

    forbidden = [
        [b"\xff\xff\xff"],
        [envelope(1, need={"drawn_kw": math.nan})],
        [envelope(2, grant={"granted_kw": [1e6]})],  # only the dso may grant
        [envelope(0, stop={})],  # only the plant may stop a run
        [envelope(3, need={"most_kw": -1})],
        [envelope(4, step=10**9, need={})],
        [b"two", b"frames"],
        [bytes(5 << 20)],
    ]
    settings = [*ENDLESS, "network={deadline: 60s, join_deadline: 1s}"]
    with Cluster(
        tmp_path, write_small_case(tmp_path), *settings
    ) as cluster, zmq.Context() as context:
        cluster.start_all(but=["ev-a1"])
        cluster.wait_for_steps(1)
        with dial(context, cluster, "ev-a1", "mg-a") as dealer:
            for frames in forbidden:
                dealer.send_multipart(frames)
            refused = "SELECT count(*) FROM messages WHERE outcome = 'refused' AND sender = 'ev-a1'"
            wait_until(lambda: cluster.log.value(refused) == len(forbidden), "the refusals")

            def flood():
                for _ in range(3000):
                    dealer.send(b"\xff")
                return cluster.log.rows(
                    "SELECT * FROM events WHERE kind = 'flood' AND agent = 'ev-a1'"
                )

            wait_until(flood, "the flood to be noticed")
            agreed = "SELECT count(*) FROM curtailments WHERE microgrid = 'mg-a'"
            before = cluster.log.value(agreed)
            wait_until(lambda: flood() and cluster.log.value(agreed) > before + 1, "further grants")
        assert (
            cluster.interrupt().value(
                "SELECT count(*) FROM messages WHERE outcome = 'refused' AND sender != 'ev-a1'"
            )
            == 0
        )


def test_no_hub_hears_a_stranger_or_plaintext(tmp_path, envelope_type):
    with Cluster(
        tmp_path, write_small_case(tmp_path), *ENDLESS
    ) as cluster, zmq.Context() as context:
        cluster.start_all()
        with dial(context, cluster, "ev-b1", "mg-b") as stranger, context.socket(
            zmq.DEALER
        ) as plain:
            plain.linger = 0
            stranger.disconnect("tcp://" + cluster.listed("ev-b1", "addresses", "mg-b"))
            stranger.curve_serverkey = base64.b64decode(
                cluster.listed("ev-a1", "public.keys", "mg-a")
            )
            for dealer in (stranger, plain):  # a key of this run, but not of this hub
                dealer.connect("tcp://" + cluster.listed("ev-a1", "addresses", "mg-a"))
                dealer.send(b"", zmq.DONTWAIT)
            cluster.wait_to_hear("mg-a", "refused the unknown key")
            cluster.wait_for_steps(2)
            assert not stranger.poll(0) and not plain.poll(0)


@pytest.mark.slow
def test_agents_on_their_own_notice_a_lost_plant(tmp_path):
    with Cluster(tmp_path, write_small_case(tmp_path), *ENDLESS, "network.deadline=1s") as cluster:
        cluster.start_all()
        cluster.wait_for_steps(1)
        cluster.kill("plant")
        del cluster.running["plant"]
        status, reason = cluster.finish(status=1).rows("SELECT status, reason FROM run")[0]
        assert status == "cut short" and "the plant was lost" in reason
