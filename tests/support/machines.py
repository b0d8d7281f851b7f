"""Images, containers and a virtual machine for the tests of deployment. All are built here, from a
Debian base made by debootstrap, since a test machine may have no image registry."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from harness import BUILD, ROOT

BASE_IMAGE, PRODUCT_IMAGE, SYSTEM_IMAGE = (
    f"gridparley-test-{n}" for n in ("base", "product", "system")
)
WORKSHOP = BUILD / "machines"
THIS_SESSION = os.environ.get("PYTEST_XDIST_TESTRUNUID", str(os.getpid()))


def sh(*command, **options):
    done = subprocess.run(
        [*map(str, command)], capture_output=True, text=True, timeout=900, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def make(*arguments, cwd=ROOT):
    inherited = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL")
    return sh(
        "make", *arguments, cwd=cwd, env={k: v for k, v in os.environ.items() if k not in inherited}
    )


def require(*programs):
    missing = [name for name in programs if not shutil.which(name)]
    if missing or os.getuid() != 0:
        pytest.skip(f"needs root and {', '.join(programs)}")
    if "docker" in programs and subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("needs a running Docker daemon")


@contextmanager
def turn_at(name):
    """Keeps the other workers away from `name` meanwhile."""
    WORKSHOP.mkdir(exist_ok=True)
    with open(WORKSHOP / f"{name}.lock", "a+") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield lock


@contextmanager
def once(name):
    """Gives True to the one worker of this test session that is to build `name`."""
    with turn_at(name) as lock:
        lock.seek(0)
        yield lock.read() != THIS_SESSION
        lock.truncate(0)
        lock.write(THIS_SESSION)


def base_image():
    require("docker", "debootstrap")
    with once("base"):
        if not sh("docker", "images", "-q", BASE_IMAGE):
            release = sh("sh", "-c", ". /etc/os-release && echo $VERSION_CODENAME").strip()
            with tempfile.TemporaryDirectory(dir=WORKSHOP) as root:
                sh("debootstrap", "--variant=minbase", release, root)
                script = 'tar -C "$1" --exclude="*.deb" -c . | docker import - "$2"'
                sh("sh", "-c", script, "sh", root, BASE_IMAGE)
    return BASE_IMAGE


def product_image():
    base = base_image()
    with once("product") as needed:
        if needed:
            make(
                "image",
                f"BASE={base}",
                f"IMAGE={PRODUCT_IMAGE}",
                "DOCKER_BUILD_FLAGS=--network=host",
            )
    return PRODUCT_IMAGE


def package():
    require("dpkg-buildpackage", "dh")
    with once("package") as needed:
        if needed:
            make("deb", f"BUILD={WORKSHOP}")
    return next((WORKSHOP / "deb").glob("gridparley_*.deb"))


def system_image():
    """A clean Debian with systemd, a kernel, and nothing of ours but the package."""
    base, deb = base_image(), package()
    with once("system") as needed, tempfile.TemporaryDirectory() as context:
        if needed:
            shutil.copy(deb, Path(context, "gridparley.deb"))
            install = (
                "DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends"
            )
            Path(context, "Dockerfile").write_text(
                f"FROM {base}\nCOPY gridparley.deb /tmp/\n"
                f"RUN apt-get update -qq && {install} /tmp/gridparley.deb systemd-sysv"
                " linux-image-cloud-amd64 && apt-get clean\n"
            )
            sh("docker", "build", "--network=host", "-t", SYSTEM_IMAGE, context)
    return SYSTEM_IMAGE


def boot(folder, payload, script):
    """Boots the system image with `payload` at /payload and no network, runs the shell script under
    its systemd, and returns what the script left in /result."""
    root, disk, result = folder / "root", folder / "disk.img", folder / "result"
    root.mkdir()
    container = sh("docker", "create", system_image(), "true").strip()
    try:
        sh("sh", "-c", 'docker export "$1" | tar -C "$2" -x', "sh", container, root)
    finally:
        sh("docker", "rm", container)
    (root / ".dockerenv").unlink(missing_ok=True)
    shutil.copytree(payload, root / "payload")
    (root / "check.sh").write_text(f"mkdir /result\nexec >/result/output 2>&1\nset -x\n{script}")
    (root / "etc/systemd/system/check.service").write_text(
        "[Unit]\nSuccessAction=poweroff-force\nFailureAction=poweroff-force\n"
        "[Service]\nType=oneshot\nExecStart=sh /check.sh\nTimeoutStartSec=900\n"
        "ExecStopPost=sh -c 'journalctl -o short-monotonic >/result/journal'\n"
    )
    sh("mke2fs", "-q", "-t", "ext4", "-d", root, disk, "2G")
    sh(
        *("qemu-system-x86_64", "-m", "1024", "-nographic", "-no-reboot", "-nic", "none"),
        *(
            "-kernel",
            next(root.glob("boot/vmlinuz-*")),
            "-initrd",
            next(root.glob("boot/initrd.img-*")),
        ),
        *("-drive", f"file={disk},format=raw,if=virtio,cache=unsafe"),
        *("-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.unit=check.service"),
        stdin=subprocess.DEVNULL,
    )
    sh("debugfs", "-R", f"rdump /result {folder}", disk)
    shutil.rmtree(root)
    disk.unlink()
    return result
