"""The real command, in its own process."""

import re
import subprocess

import pytest

from tests.support.processes import (
    CHASECTL,
    chasectl,
    demo,
    eventually,
    free_port,
    listening,
    program,
    service,
    started,
)
from tests.support.sites import ROOT


def mbpoll(port, device, register, kind):
    command = [
        program("mbpoll"),
        "-m",
        "tcp",
        "-p",
        port,
        "-a",
        device,
        "-0",
        "-r",
        register,
        "-t",
        kind,
        "-B",
        "-1",
    ]
    reply = subprocess.run([*map(str, command), "127.0.0.1"], capture_output=True, text=True, check=True)
    return float(re.search(r"\]:\s+(\S+)", reply.stdout)[1])


def commands_agree(client, port):
    units = client.get("/api/v1/schedule").json()["units"]
    read = [(mbpoll(port, n, 0, "4"), mbpoll(port, n, 2, "4:float")) for n in range(1, len(units) + 1)]
    agree = all(
        unit["on"] == run and unit["setpoint_kw"] == pytest.approx(kw, abs=0.01) for unit, (run, kw) in zip(units, read)
    )
    return agree and read


def test_mbpoll_reads_what_the_api_reports_and_an_override_survives_kill(tmp_path):
    port = free_port()
    with demo(tmp_path, 60, port) as (process, client):
        eventually(lambda: (read := commands_agree(client, port)) and read[0][0] == 1)
        answer = client.put(
            "/api/v1/overrides/chp-3",
            json={"mode": "on", "setpoint_kw": 123.5, "minutes": 600, "reason": "test"},
        )
        assert answer.json()["stored"]
        client.put("/api/v1/overrides/chp-1", json={"mode": "off", "force": True, "reason": "test"}).raise_for_status()
        eventually(lambda: (read := commands_agree(client, port)) and read[0] == (0, 0) and read[2] == (1, 123.5))
        process.kill()
    with demo(tmp_path, 600, port) as (process, client):
        assert {o["unit"] for o in client.get("/api/v1/overrides").json()} == {"chp-1", "chp-3"}
        eventually(lambda: mbpoll(port, 3, 2, "4:float") == 123.5)
        assert mbpoll(port, 1, 0, "4") == 0
    assert process.returncode == 0


def test_the_demo_starts_and_stops_units_within_its_first_hours(tmp_path):
    with demo(tmp_path, 2000) as (_, client):
        events = eventually(lambda: [e for e in client.get("/api/v1/events").json()["items"] if e["kind"] == "stop"])
        assert events[-1]["time"][11:13] < "10"  # UTC; the demo begins at 05:00 or 06:00
        assert client.get("/api/v1/status").json()["savings"]["starts"] > 0


def test_the_service_runs_against_simulate_and_replays(tmp_path):
    port, site, data = free_port(), ROOT / "chasectl/sites/demo.toml", tmp_path / "data"
    with started([*CHASECTL, "simulate", site, "--modbus-port", port, "--speed", 6000], tmp_path / "plant.log"):
        eventually(lambda: listening(port))
        with service(tmp_path, "run", site, "--simulated", port, "--data-dir", data) as (_, client):
            eventually(lambda: len(client.get("/api/v1/decisions").json()["items"]) > 20)
    result = chasectl("replay", site, "--data-dir", data)
    assert result.returncode == 0 and re.match(r"\d\d+ decisions are the same, 0 differ", result.stdout)
