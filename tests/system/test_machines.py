"""Deployment for real: containers, the package, systemd in a virtual machine, separate hosts."""

import json
import os
import re
import shutil
import statistics
import subprocess
import time
from pathlib import Path

import machines
import pytest
from cluster import Cluster
from harness import ROOT, Run, gridparley, query, wait_until
from machines import make, require, sh
from slow_network import SlowNetwork
from small_case import ENDLESS, write_small_case

pytestmark = pytest.mark.machine
PATIENT = "network.deadline=60s"
PROJECT = f"gridparleytest{os.getpid()}"


def deploy_containers(folder, example, target):
    image = machines.product_image()
    gridparley(
        "deploy", example, "--to", target, "--out", folder, "--image", image, "--set", PATIENT
    )
    # Without this, Docker would ask the machine's name server for hubs that are not up.
    (folder / "docker-compose.override.yml").write_text(
        'version: "3.8"\nnetworks: {default: {internal: true}}\n'
    )


def result_in(folder):
    (database,) = (folder / "results").glob("*.db")
    assert query(database, "SELECT status FROM run") == [("complete",)]
    return Run({}, database, "")


@pytest.mark.parametrize("example", ["ieee37-branch", "baranwu33-market"])
def test_compose_runs_to_the_end_and_decides_as_run_does(tmp_path, run, example):
    require("docker-compose")
    out = tmp_path / "out"
    deploy_containers(out, example, "compose")
    compose = ["docker-compose", "-p", PROJECT]
    with machines.turn_at("docker-networks"):
        try:
            sh(*compose, "up", "--detach", cwd=out)
            inspect = ["docker", "inspect", *sh(*compose, "ps", "-aq", cwd=out).split()]
            wait_until(
                lambda: set(sh(*inspect, "-f", "{{.State.Status}}").split()) == {"exited"},
                "every container to end",
            )
            containers = json.loads(sh(*inspect))
        finally:
            print(sh(*compose, "logs", "--no-color", cwd=out))
            sh(*compose, "down", "--volumes", cwd=out)
    assert {
        (c["State"]["ExitCode"], c["RestartCount"], c["Config"]["User"]) for c in containers
    } == {(0, 0, "65532:65532")}
    result = result_in(out)
    assert result.power() == run(example).power()
    hubs = result.value("SELECT count(*) FROM agents WHERE role NOT IN ('socket', 'operator')")
    assert sum("sockets" not in c["Name"] for c in containers) == hubs


def test_the_image_reports_its_health(tmp_path):
    out = tmp_path / "out"
    deploy_containers(out, "ieee37-branch", "compose")
    mount = f"{out}/bundles/dso:/bundle:ro"
    image = machines.PRODUCT_IMAGE
    container = sh(
        "docker",
        "run",
        "-d",
        "--network=none",
        "--health-interval=1s",
        "-v",
        mount,
        image,
        "agent",
        "/bundle",
    ).strip()
    try:
        health = ["docker", "inspect", "-f", "{{.State.Health.Status}}", container]
        wait_until(lambda: sh(*health).strip() == "healthy", "the health check")
    finally:
        sh("docker", "rm", "-f", container)
    idle = subprocess.run(
        ["docker", "run", "--rm", "--network=none", image, "agent", "--is-healthy"]
    )
    assert idle.returncode == 1


def test_the_stack_runs_on_a_swarm_of_one_node(tmp_path, run):
    require("docker")
    if (
        not os.environ.get("CI")
        or sh("docker", "info", "-f", "{{.Swarm.LocalNodeState}}").strip() != "inactive"
    ):
        pytest.skip("puts Docker into swarm mode for a while; set CI=true to allow that")
    out = tmp_path / "out"
    deploy_containers(out, "ieee37-branch", "swarm")
    files = ["-c", "docker-compose.yml", "-c", "docker-compose.override.yml"]

    def all_are_complete():
        form = "{{.CurrentState}} {{.Error}}"
        states = sh("docker", "stack", "ps", "--no-trunc", "--format", form, PROJECT).splitlines()
        assert not any(state.startswith(("Failed", "Rejected")) for state in states), states
        return len(states) == 12 and all(state.startswith("Complete") for state in states)

    with machines.turn_at("docker-networks"):
        sh("docker", "swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1:2377")
        try:
            sh("docker", "stack", "deploy", "--resolve-image=never", *files, PROJECT, cwd=out)
            wait_until(all_are_complete, "the stack to finish", timeout_s=240)
        finally:
            sh("docker", "swarm", "leave", "--force")
    assert result_in(out).power() == run("ieee37-branch").power()


def test_the_package_is_clean_and_runs_an_example_by_name():
    require("lintian")
    sh("lintian", "--fail-on", "error,warning", machines.package())
    script = "cd /tmp && gridparley run ieee37-branch --json --pack 20"
    summary = json.loads(
        sh(
            "docker",
            "run",
            "--rm",
            "--network=none",
            "--user=nobody",
            machines.system_image(),
            "sh",
            "-c",
            script,
        )
    )
    assert summary["status"] == "complete" and summary["violation_steps"] == 0


def test_make_install_outlives_its_checkout(tmp_path):
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs git and a git checkout")
    sh("git", "clone", "-q", ROOT.as_uri(), tmp_path / "checkout")
    make(
        "-j2",
        "CFLAGS=-O0",
        "install",
        "PREFIX=/opt/gp",
        f"DESTDIR={tmp_path}/staged",
        cwd=tmp_path / "checkout",
    )
    shutil.rmtree(tmp_path / "checkout")
    prefix = tmp_path / "staged/opt/gp"
    assert "complete, 72 steps" in sh(
        prefix / "bin/gridparley", "run", "ieee37-branch", "--pack", "60", cwd=tmp_path
    )
    sh(
        prefix / "bin/gridparley",
        "deploy",
        "ieee37-branch",
        "--to",
        "systemd",
        "--out",
        tmp_path / "out",
    )
    assert (
        "ExecStart=/opt/gp/bin/gridparley"
        in (prefix / "lib/systemd/system/gridparley@.service").read_text()
    )
    assert "gridparley deploy" in (prefix / "share/man/man1/gridparley.1").read_text()
    complete = """
        . "$1/share/bash-completion/completions/gridparley"
        COMP_WORDS=(gridparley run ieee37-br) COMP_CWORD=2
        _gridparley "$1/bin/gridparley"
        echo "${COMPREPLY[@]}"
    """
    assert sh("bash", "-c", complete, "bash", prefix, cwd=tmp_path / "out").split() == [
        "ieee37-branch"
    ]


UNDER_SYSTEMD = """
sh /payload/localhost/install.sh
for unit in dso plant recorder; do
    systemd-analyze verify --man=no gridparley@$unit.service >>/result/verify 2>&1 ||
        echo failed >>/result/verify
    systemd-analyze security gridparley@$unit.service | tail -n 1 >>/result/security
done
systemctl start gridparley.target
until gridparley status /payload | grep -q 'small: step [1-9]'; do sleep 1; done
systemctl show -p UID --value gridparley@mg-a gridparley@recorder >/result/users
systemctl kill --signal=KILL gridparley@mg-a
while systemctl is-active -q gridparley@recorder; do sleep 1; done
systemctl show -p NRestarts --value gridparley@mg-a >/result/restarts
systemctl --failed --no-legend 'gridparley*' >/result/failed
cp /var/lib/gridparley/*.db /result/run.db
"""


def test_the_units_are_hardened_and_restart_a_killed_agent(tmp_path):
    require("qemu-system-x86_64", "mke2fs", "debugfs")
    (tmp_path / "hosts.yaml").write_text("sockets_per_process: 4")
    settings = [
        "--set",
        "time={duration: 80min, step: 5min, pace: 100}",
        "--set",
        "network.deadline=20s",
        "--hosts",
        tmp_path / "hosts.yaml",
    ]
    gridparley(
        "deploy",
        write_small_case(tmp_path),
        "--to",
        "systemd",
        "--out",
        tmp_path / "out",
        *settings,
    )
    result = machines.boot(tmp_path, tmp_path / "out", UNDER_SYSTEMD)

    def left(name):
        assert (result / name).exists(), (result / "output").read_text() + (
            result / "journal"
        ).read_text()
        return (result / name).read_text()

    assert left("verify") == "" and left("failed") == "", left("journal")
    scores = [float(score) for score in re.findall(r": (\d+\.\d)", left("security"))]
    assert len(scores) == 3 and max(scores) <= 2.5
    assert all(int(user) > 0 for user in left("users").split()) and left("restarts") == "1\n"
    log = Run({}, result / "run.db", "")
    assert log.value("SELECT status FROM run") == "complete"
    restarted_s = log.value("SELECT time_s FROM events WHERE agent = 'mg-a' AND kind = 'restart'")
    assert (
        log.value(
            "SELECT count(*) FROM messages WHERE sender = 'mg-a'"
            " AND type = 'counter' AND time_s > ?",
            restarted_s,
        )
        > 0
    )


HOSTS = {"control": "10.213.0.1", "depot": "10.213.0.2", "yard": "10.213.0.3"}
DELAY_MS = 20


def with_another_clock(days):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if not library:
        pytest.skip("needs libfaketime")
    return ["env", f"LD_PRELOAD={library}", f"FAKETIME={days:+}d", "DONT_FAKE_MONOTONIC=1"]


def test_three_hosts_over_a_slow_lossy_network(tmp_path, run):
    require("ip")
    placed = zip(HOSTS.values(), ("[plant, recorder, dso]", "microgrid", "socket"), strict=True)
    (tmp_path / "hosts.yaml").write_text(
        "sockets_per_process: 60\nhosts:\n" + "".join(f"  {a}: {r}\n" for a, r in placed)
    )
    settings = ["time.duration=30min", "network.deadline=600s"]
    clocks = {"control": [], "depot": with_another_clock(400), "yard": with_another_clock(-3)}
    with (
        SlowNetwork(HOSTS, DELAY_MS / 1e3, loss=0.01) as network,
        Cluster(
            tmp_path, "ieee37-branch", *settings, options=["--hosts", tmp_path / "hosts.yaml"]
        ) as cluster,
    ):
        for name, bundle in cluster.bundles.items():
            host = next(host for host, address in HOSTS.items() if address == bundle.parts[-3])
            cluster.start(name, prefix=network.inside(host) + clocks[host])
        log = cluster.finish()

    assert network.dropped > 0 and HOSTS["yard"] not in network.dialled
    assert log.power() == run("ieee37-branch", *settings).power()
    assert log.value("SELECT max(wall_s) FROM messages") > time.time() + 399 * 86400
    for kind in ("counter", "actuation"):
        rtt_ms = [ms for (ms,) in log.rows("SELECT rtt_ms FROM messages WHERE type = ?", kind)]
        assert min(rtt_ms) >= 2 * DELAY_MS
        assert kind != "counter" or statistics.median(rtt_ms) < 20 * DELAY_MS
    sql = """SELECT bytes FROM messages WHERE 'plant' NOT IN (sender, receiver)
             AND ('dso' IN (sender, receiver)) = ? AND outcome != 'lost' ORDER BY 1"""
    alone, shared = ([size for (size,) in log.rows(sql, at_dso)] for at_dso in (True, False))
    assert network.message_sizes(ports=[7602]) == alone
    # The packed sockets' envelopes go to their microgrids in batches.
    frames = network.message_sizes(ports=range(7603, 7609))
    assert len(frames) < len(shared) and sum(frames) > sum(shared)


def test_spokes_find_a_hub_that_comes_back_at_another_address(tmp_path):
    require("unshare", "mount")
    names = tmp_path / "etc-hosts"
    own_names = [
        "unshare",
        "--mount",
        "sh",
        "-c",
        'mount --bind "$0" /etc/hosts && exec "$@"',
        names,
    ]
    with Cluster(tmp_path, write_small_case(tmp_path), *ENDLESS, "network.deadline=1s") as cluster:
        first = cluster.listed("dso", "addresses", "dso")

        def move_dso(address):
            names.write_text(f"{address} the-dso\n")
            (cluster.bundles["dso"] / "addresses").write_text(
                listing.replace(first, f"{address}:7602")
            )
            cluster.start("dso")

        listing = (cluster.bundles["dso"] / "addresses").read_text()
        move_dso(cluster.address)
        for microgrid in ("mg-a", "mg-b"):
            cluster.relist(microgrid, "addresses", "dso", "the-dso:7602")
            cluster.start(microgrid, prefix=own_names)
        cluster.start_all()
        cluster.wait_for_steps(2)
        cluster.kill("dso")
        cluster.wait_for_event("dso", "missing")
        move_dso("127.254." + cluster.address.split(".", 2)[2])
        cluster.wait_for_event("dso", "restart")
        since = (
            "SELECT count(DISTINCT microgrid) FROM curtailments"
            " WHERE step > (SELECT time_s / 30 FROM events WHERE kind = 'restart')"
        )
        wait_until(lambda: cluster.log.value(since) == 2, "both microgrids to be granted again")
