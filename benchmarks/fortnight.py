"""The real service against `simulate` for two weeks of a trace, then a replay. Arguments: SITE TRACE."""

import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from benchmarks.measure import finish, memory_mb, report
from controller.site.file import load_site
from drivers.simulator.engine import LogEntry
from tests.support.oracles import broken_in_plant_log
from tests.support.processes import CHASECTL, chasectl, eventually, free_port, listening, service, started

SPEED = 10_000
HOURS = 14 * 24


def plant_log(path: Path) -> list[LogEntry]:
    rows = (line.split(",") for line in path.read_text().splitlines() if line[10:11] == "T")
    return [
        LogEntry(datetime.fromisoformat(time).timestamp(), unit, what, float(value)) for time, unit, what, value in rows
    ]


def main(site: str, trace: str, folder: Path) -> None:
    port, data = free_port(), folder / "data"
    with started([*CHASECTL, "simulate", site, trace, "--modbus-port", port, "--speed", SPEED], folder / "plant.log"):
        eventually(lambda: listening(port))
        began = time.perf_counter()
        with service(folder, "run", site, "--simulated", port, "--data-dir", data) as (process, client):
            report(
                "from start to the first decision, on a new database",
                time.perf_counter() - began,
                "s",
                at_most=3,
            )
            while (savings := client.get("/api/v1/status").json()["savings"])["measured_hours"] < HOURS:
                client.get("/metrics").raise_for_status()
                time.sleep(1)
            report("highest memory", memory_mb(process.pid), "MB", at_most=120)
    report("hours run", savings["measured_hours"], at_least=HOURS)
    report("starts", savings["starts"])
    report("saving", 100 * savings["saving"] / savings["baseline_cost"], "%")
    # The plant stamps a write when it arrives; a tenth of a real second is a quarter of an hour at this speed.
    broken = broken_in_plant_log(
        load_site(Path(site)).plant, plant_log(folder / "plant.log"), slack_seconds=0.1 * SPEED
    )
    report("limits broken in the plant's log", len(broken), at_most=0)
    replayed = chasectl("replay", site, "--data-dir", data)
    report(f"replay: {replayed.stdout.strip()} Exit status", replayed.returncode, at_most=0)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2], Path(scratch))
    finish()
