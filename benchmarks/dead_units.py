"""A tick with 50 units on one TCP bus, of which 5 fall silent. The plant is in another process."""

import asyncio
import multiprocessing
import tempfile
import time
from pathlib import Path

from benchmarks.measure import finish, percentile, report
from controller.runtime.clock import FastClock
from controller.runtime.control import Control
from controller.runtime.decisions.planning import planner_for
from controller.runtime.loop import Loop
from controller.store.recorder import Recorder
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring
from drivers.simulator.loads import generated
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.server import PlantServer
from tests.support.processes import eventually, free_port, listening
from tests.support.rig import wired
from tests.support.sites import MONDAY, make_site
from tests.support.soak import opened

TICKS, SPEED = 400, 100
SITE = make_site({"count": 50}, control={"tick_seconds": 0.5 * SPEED}, policy={"name": "guided"})


def plant(port: int, clock: FastClock) -> None:
    async def serve() -> None:
        simulated = SimulatedPlant(SITE.plant, generated(SITE.plant), clock.now(), lambda _: None)
        simulated.silent = {3, 14, 25, 36, 47}
        server = PlantServer(simulated, clock)
        await server.start(port)
        await asyncio.Event().wait()

    asyncio.run(serve())


async def measure(port: int, clock: FastClock, folder: Path) -> None:
    site, (engine, history), stop, spent = wired(SITE, port), opened(folder), asyncio.Event(), []
    control = Control(site, clock, Recorder(engine, "test", 30), history)
    loop = Loop(control, ModbusDevices(Wiring(site), clock), planner_for(site, history, clock.now()))

    def note(duration: float, _lateness: float) -> None:
        spent.append(
            duration if sum(unit.observation.answered for unit in control.equipment.units) == 45 else float("inf")
        )
        if len(spent) == TICKS:
            stop.set()

    control.publisher.on_tick.append(note)
    await loop.run(stop)
    report("ticks that missed a live unit, while the dead were being found", spent.count(float("inf")))
    report("tick, median", 1000 * percentile(spent, 0.5), "ms")
    report(f"tick, 99th percentile of all {TICKS}", 1000 * percentile(spent, 0.99), "ms", at_most=250)


if __name__ == "__main__":
    port, clock = free_port(), FastClock(MONDAY + 5 * 3600, SPEED, time.monotonic())
    multiprocessing.Process(target=plant, args=(port, clock), daemon=True).start()
    eventually(lambda: listening(port))
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(measure(port, clock, Path(scratch)))
    finish()
