"""Real programs, for tests that go through them."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import pytest

from tests.support.sites import ROOT

TOKEN = "test-operator-token"
CHASECTL = [sys.executable, "-m", "chasectl"]


def program(name, folders=()):
    """A program's path. Without it a test skips, except in CI."""
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, folders)]))
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed; .ci/run installs it")
    return found


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**extra):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("CHASECTL_")}
    return clean | {"CHASECTL_TOKEN": TOKEN, "PYTHONPATH": str(ROOT)} | extra


def chasectl(*args, cwd=None, **env):
    return subprocess.run(
        [*CHASECTL, *map(str, args)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**env),
        timeout=240,
    )


def eventually(condition, seconds=40):
    """Wait for another process, whose clock a test cannot move, to reach a state."""
    deadline, last = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if last := condition():
                return last
        except (httpx.TransportError, OSError) as error:
            last = error
        time.sleep(0.05)
    raise AssertionError(f"not reached in {seconds} s: {last!r}")


def listening(port):
    with socket.create_connection(("127.0.0.1", port), 1):
        return True


@contextmanager
def started(command, log, **keys):
    with log.open("a") as out:
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=out, **{"env": environment()} | keys)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()


@contextmanager
def service(folder, *args, port=None, **env):
    """A chasectl command that serves HTTP, once its loop has ticked. Gives the process and a client."""
    port = port or free_port()
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"Authorization": f"Bearer {TOKEN}"}, timeout=20)
    with (
        started([*CHASECTL, *args, "--port", port], folder / "service.log", env=environment(**env)) as process,
        client,
    ):
        eventually(lambda: client.get("/api/v1/schedule").json()["decided_by"])
        yield process, client


@contextmanager
def full_site(folder, speed, *faults, name="full-site"):
    """The service against `simulate`, at a site that has everything. Gives a client."""
    site, port = ROOT / f"tests/data/{name}.toml", free_port()
    options = ["--modbus-port", port, "--speed", speed, *(f"--fault={fault}" for fault in faults)]
    with started([*CHASECTL, "simulate", site, *options], folder / "plant.log"):
        eventually(lambda: listening(port))
        with service(folder, "run", site, "--simulated", port, "--data-dir", folder / "data") as (_, client):
            yield client


def demo(folder, speed, modbus_port=0, port=None):
    return service(
        folder,
        "demo",
        "--speed",
        speed,
        "--modbus-port",
        modbus_port,
        "--data-dir",
        folder / "data",
        port=port,
    )
