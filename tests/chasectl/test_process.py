"""The service as a process: signals, locks, systemd and TLS."""

import socket
import sys

from tests.support.processes import (
    CHASECTL,
    chasectl,
    environment,
    eventually,
    free_port,
    listening,
    service,
    started,
)

CRASHING = """
import sys
from chasectl import main, service
from controller.runtime.control import Control
from pathlib import Path
orders, trigger = Control.orders, Path(sys.argv.pop(1))
Control.orders = lambda self: 1 / 0 if trigger.exists() else orders(self)
service.EXIT_AFTER_CRASH_SECONDS = 2
main.main()
"""


def example_site(folder, port):
    assert chasectl("init", folder / "site.toml").returncode == 0
    text = (folder / "site.toml").read_text()
    (folder / "site.toml").write_text(text.replace("port = 5020", f"port = {port}") + "tick_seconds = 0.2\n")
    return folder / "site.toml"


def test_from_init_through_probe_and_shadow_to_live_control(tmp_path):
    port = free_port()
    site, plant_log = example_site(tmp_path, port), tmp_path / "plant.log"
    assert chasectl("init", site).returncode == 2
    assert "It breaks even at a grid price of" in chasectl("check", site).stdout
    assert "FAILED: cannot connect" in chasectl("probe", site).stdout
    on = {"mode": "on", "reason": "test", "setpoint_kw": 277}
    with started([*CHASECTL, "simulate", site, "--modbus-port", port], plant_log):
        eventually(lambda: listening(port))
        probed = chasectl("probe", site)
        assert probed.returncode == 0 and "grid_kw" in probed.stdout and "stopped" in probed.stdout
        with service(tmp_path, "run", site, "--shadow") as (_, client):
            client.put("/api/v1/overrides/chp-1", json=on).raise_for_status()
            eventually(lambda: client.get("/api/v1/schedule").json()["units"][0]["on"])
        assert ",run," not in plant_log.read_text()
        with service(tmp_path, "run", site) as (process, client):
            assert client.get("/api/v1/overrides").json() == []
            client.put("/api/v1/overrides/chp-1", json=on).raise_for_status()
            eventually(lambda: "chp-1,run,1" in plant_log.read_text())
            for elsewhere in ([], ["--data-dir", tmp_path / "other"]):
                second = chasectl("run", site, "--port", free_port(), *elsewhere)
                assert second.returncode == 2 and "already running" in second.stderr
            assert chasectl("backup", site, tmp_path / "copy.sqlite3").returncode == 0
        assert process.returncode == 0 and "chp-1,run,0" not in plant_log.read_text()
    assert "service_stopped" in (tmp_path / "service.log").read_text()
    assert chasectl("restore", site, tmp_path / "copy.sqlite3").returncode == 2
    assert chasectl("restore", site, tmp_path / "copy.sqlite3", "--data-dir", tmp_path / "new").returncode == 0
    with service(tmp_path, "run", site, "--data-dir", tmp_path / "new") as (_, client):
        assert client.get("/api/v1/overrides").json()[0]["setpoint_kw"] == 277


def test_a_crash_starves_the_systemd_watchdog_and_ends_the_process(tmp_path):
    site, trigger, log = example_site(tmp_path, free_port()), tmp_path / "crash now", tmp_path / "log"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        address = f"chasectl-test-{free_port()}"
        systemd.bind("\0" + address)
        systemd.settimeout(40)
        command = [sys.executable, "-c", CRASHING, trigger, "run", site, "--port", free_port()]
        with started(command, log, env=environment(NOTIFY_SOCKET="@" + address)) as process:
            assert {systemd.recv(99) for _ in range(4)} == {b"READY=1", b"WATCHDOG=1"}
            trigger.touch()
            eventually(lambda: "crashed" in log.read_text())
            systemd.sendto(b"crash seen", "\0" + address)
            list(iter(lambda: systemd.recv(99), b"crash seen"))
            assert systemd.recv(99) == b"STOPPING=1"
            assert process.wait(40) == 1
