"""Hubs that are known by name, in a mount namespace with its own hosts file and name server."""

import socket
import subprocess

import pytest
from cluster import Cluster
from machines import require
from small_case import ENDLESS, write_small_case

pytestmark = pytest.mark.machine


def with_own_names(folder):
    script = (
        'mount --bind "$0/hosts" /etc/hosts && mount --bind "$0/resolv.conf" /etc/resolv.conf'
        ' && exec "$@"'
    )
    return ["unshare", "--mount", "sh", "-c", script, folder]


def test_a_name_that_is_never_answered_stalls_no_other_link_and_a_hub_may_move(tmp_path):
    require("unshare")
    if subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("needs a mount namespace")
    (tmp_path / "hosts.yaml").write_text("sockets_per_process: 4")
    settings = [*ENDLESS, "network={deadline: 10min, join_deadline: 1s}"]
    with (
        Cluster(
            tmp_path,
            write_small_case(tmp_path),
            *settings,
            options=["--hosts", tmp_path / "hosts.yaml"],
        ) as cluster,
        socket.socket(type=socket.SOCK_DGRAM) as mute_name_server,
    ):
        mute_name_server.bind((cluster.address, 53))
        (tmp_path / "resolv.conf").write_text(
            f"nameserver {cluster.address}\noptions timeout:30 attempts:5\n"
        )
        (tmp_path / "hosts").write_text(f"{cluster.address} mg-a.test\n")
        for hub in ("mg-a", "mg-b"):
            port = cluster.listed("sockets-1", "addresses", hub).split(":")[1]
            cluster.relist("sockets-1", "addresses", hub, f"{hub}.test:{port}")
        cluster.start("sockets-1", prefix=with_own_names(tmp_path))
        cluster.start_all()

        cluster.wait_to_hear("sockets-1", "its name is not known")
        cluster.wait_for_spoke("mg-a", "ev-a1")
        cluster.wait_for_spoke("plant", "ev-b1")
        cluster.wait_for_spoke("plant", "mg-a")

        cluster.kill("mg-a")
        elsewhere = "127.200." + cluster.address.split(".", 2)[2]
        old = cluster.listed("mg-a", "addresses", "mg-a")
        new = old.replace(cluster.address, elsewhere)
        cluster.relist("mg-a", "addresses", "mg-a", new)
        (cluster.out / "operator/addresses").write_text(
            (cluster.out / "operator/addresses").read_text().replace(old, new)
        )
        (tmp_path / "hosts").write_text(f"{elsewhere} mg-a.test\n")
        cluster.start("mg-a")
        cluster.wait_for_spoke("mg-a", "ev-a1")
        cluster.wait_for_event("mg-a", "restart")  # or the plant could not tell it to stop
        cluster.interrupt()
