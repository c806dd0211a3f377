"""The service's memory with three units, `guided` and SQLite: new, with all its history, and with a large tank."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.measure import finish, memory_mb, report
from controller.scheduling.forecast.history import HISTORY_DAYS
from controller.site.file import load_site
from controller.store import schema
from controller.store.database import connect
from tests.support.processes import CHASECTL, eventually, free_port, listening, service, started

PAGE = ("/", "/api/v1/status", "/api/v1/schedule", "/api/v1/slots", "/api/v1/events", "/metrics")
HEAVY = ("highs", "pandas", "openpyxl", "yaml", "psycopg")


def add_history(path: Path, data: Path) -> None:
    site, engine = load_site(path), connect(f"sqlite:///{next(data.glob('*.sqlite3'))}")
    with engine.begin() as connection:
        slot = dict(connection.execute(schema.slots.select().order_by(schema.slots.c.time)).mappings().first())
        del slot["id"]
        seconds = site.plant.slot_seconds
        count = round((HISTORY_DAYS + 7) * 86400 / seconds)
        rows = [slot | {"time": slot["time"] - n * seconds, "demand_kw": 500 + n % 96} for n in range(1, count)]
        connection.execute(schema.slots.insert(), rows)
    engine.dispose()


def main(folder: Path) -> None:
    path, data, port = folder / "site.toml", folder / "data", free_port()
    subprocess.run([*CHASECTL, "init", path], check=True, capture_output=True)
    path.write_text(path.read_text().replace("count = 2", "count = 3"))
    assert len(load_site(path).plant.units) == 3
    with started([*CHASECTL, "simulate", path, "--modbus-port", port, "--speed", 300], folder / "plant.log"):
        eventually(lambda: listening(port))
        for state in ("on a new database", f"with {HISTORY_DAYS} days of history", "with the general planner"):
            is_general = state.endswith("planner")
            if is_general:
                path.write_text(re.sub(r"(?m)^(# ?)?tank_kwh = \d+", "tank_kwh = 20000", path.read_text()))
                assert load_site(path).chosen_policy.planner_for(load_site(path).plant) == "general"
            with service(folder, "run", path, "--simulated", port, "--data-dir", data) as (process, client):
                for _ in range(12):
                    time.sleep(1)
                    for route in PAGE:
                        client.get(route).raise_for_status()
                assert client.get("/api/v1/status").json()["decided_by"] == "plan"
                report(f"highest memory {state}", memory_mb(process.pid), "MB", at_most=125)
                client.get("/openapi.json").raise_for_status()
                report("after /docs has been opened", memory_mb(process.pid), "MB")
                loaded = Path(f"/proc/{process.pid}/maps").read_text()
                report("heavy libraries loaded", sum(name in loaded for name in HEAVY), at_most=int(is_general))
            if state.startswith("on a new"):
                add_history(path, data)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    finish()
