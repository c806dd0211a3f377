"""Runs the simulated plant: alone, or beside the service as the demo."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from controller.runtime.clock import Clock
from controller.scheduling.model import Plant
from drivers.simulator.engine import LogEntry
from drivers.simulator.faults import Fault
from drivers.simulator.loads import Loads
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.rewire import HOST
from drivers.simulator.server import PlantServer

_FIRST_GAS_SHARE = 0.7  # of the store: an empty one would hide what the site makes


@contextmanager
def simulated_plant(
    plant: Plant,
    loads: Loads,
    clock: Clock,
    port: int,
    log: Callable[[LogEntry], None],
    host: str = HOST,
    faults: Sequence[Fault] = (),
) -> Iterator[int]:
    """Serve the plant on a thread of its own, and give the port."""
    events = asyncio.new_event_loop()
    thread = threading.Thread(target=events.run_forever, name="simulator", daemon=True)
    thread.start()
    simulated = SimulatedPlant(plant, loads, clock.now(), log)
    simulated.networks.gas_kwh = _FIRST_GAS_SHARE * plant.own_gas.store_kwh if plant.own_gas else 0.0
    for fault in faults:
        simulated.plan(fault)
    server = PlantServer(simulated, clock)
    try:
        asyncio.run_coroutine_threadsafe(server.start(port, host), events).result()
        yield server.port
    finally:
        asyncio.run_coroutine_threadsafe(server.stop(), events).result()
        events.call_soon_threadsafe(events.stop)
        thread.join()
