"""The API with ten years of quarter-hour history, and ticks under 50 busy clients."""

import asyncio
import json
import random
import tempfile
import time
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.measure import finish, memory_mb, percentile, report
from controller.store import schema
from controller.store.database import connect, migrate
from controller.text import iso
from tests.support.processes import demo

SLOTS = 10 * 365 * 96
PATHS = [
    "/api/v1/schedule",
    "/api/v1/status",
    "/api/v1/decisions",
    "/api/v1/events",
    "/api/v1/slots",
    "/metrics",
]


def fill(folder: Path) -> float:
    """Repeat a real run's records back over ten years. Returns when the history begins."""
    with demo(folder, 3000):
        time.sleep(3)
    engine = connect(f"sqlite:///{folder}/data/chasectl.sqlite3")
    migrate(engine, folder)
    with engine.begin() as connection:
        for table in (schema.decisions, schema.slots, schema.events):
            rows = [
                {k: v for k, v in row.items() if k != "id"} for row in connection.execute(table.select()).mappings()
            ]
            first = rows[0]["time"] - 900 * SLOTS
            for begin in range(0, SLOTS, 9600):
                connection.execute(
                    table.insert(),
                    [rows[n % len(rows)] | {"time": first + 900 * n} for n in range(begin, begin + 9600)],
                )
    engine.dispose()
    return first


async def hammer(port: int, seconds: float) -> int:
    async def client(number: int) -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        count, deadline = 0, time.monotonic() + seconds
        while time.monotonic() < deadline:
            writer.write(f"GET {PATHS[(number + count) % len(PATHS)]} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            await reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
            count += 1
        writer.close()
        return count

    return sum(await asyncio.gather(*map(client, range(50))))


def buckets(text: str, name: str) -> dict[float, float]:
    family = next(family for family in text_string_to_metric_families(text) if family.name == f"chasectl_{name}")
    return {float(sample.labels["le"]): sample.value for sample in family.samples if "le" in sample.labels}


def main(folder: Path) -> None:
    first, pick = fill(folder), random.Random(1)
    began = time.perf_counter()
    with demo(folder, 60) as (process, client):
        report(
            "from start to the first decision, with ten years stored",
            time.perf_counter() - began,
            "s",
            at_most=3,
        )
        for name, path, params in (
            ("the schedule", "/api/v1/schedule", dict),
            (
                "50 decisions at a random date",
                "/api/v1/decisions",
                lambda: {"until": iso(first + pick.uniform(100, SLOTS) * 900)},
            ),
        ):
            spent = []
            for _ in range(1500):
                began = time.perf_counter()
                answer = client.get(path, params=params())
                spent.append(time.perf_counter() - began)
            assert len(json.loads(answer.text).get("items", [0] * 50)) == 50
            report(f"{name}, 99th percentile", 1000 * percentile(spent, 0.99), "ms", at_most=20)
        before = client.get("/metrics").text
        report("requests a second from 50 clients", asyncio.run(hammer(client.base_url.port, 40)) / 40)
        after = client.get("/metrics").text
        for name, limit in (("tick_lateness_seconds", 100), ("tick_duration_seconds", 100)):
            counts = {edge: count - buckets(before, name)[edge] for edge, count in buckets(after, name).items()}
            worst = min(edge for edge, count in counts.items() if count == counts[float("inf")])
            report(f"{name} of all {counts[float('inf')]:.0f} ticks is within", 1000 * worst, "ms", at_most=limit)
        report("highest memory, the simulator included", memory_mb(process.pid), "MB", at_most=120)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    finish()
