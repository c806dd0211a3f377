"""The demo: the real service against the simulated plant, on generated data."""

from __future__ import annotations

import os
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from chasectl.service import Settings, serve
from chasectl.simulation import simulated_plant
from chasectl.storage import opened_store
from controller.runtime import checkpoint
from controller.runtime.clock import FastClock
from controller.site.file import Site, load_site
from controller.store.history import History
from controller.store.tokens import new_secret
from drivers.simulator.faults import GRID, Fault
from drivers.simulator.loads import generated
from drivers.simulator.rewire import rewired

_PAST_SLOTS = 4 * 96  # generated days for the forecaster to learn from
_FIRST_HOUR = 7  # in the morning peak, so that units start at once and stop soon


def run_demo(settings: Settings, modbus_port: int, speed: float, name: str) -> int:
    site = load_site(Path(__file__).parent / "sites" / f"{name}.toml")
    given = os.environ.get("CHASECTL_TOKEN", "").strip()
    token = os.environ["CHASECTL_TOKEN"] = given or new_secret()
    with ExitStack() as held:
        lasting = settings.data_dir or os.environ.get("CHASECTL_DATA_DIR")
        folder = Path(lasting or held.enter_context(tempfile.TemporaryDirectory(prefix="chasectl-demo-")))
        clock = FastClock(_start_time(site, folder), speed)
        outages = _outages(clock.start) if site.plant.island else []
        port = held.enter_context(
            simulated_plant(site.plant, generated(site.plant), clock, modbus_port, lambda _: None, faults=outages)
        )

        def announce(where: str) -> None:
            print(f"{where}  ({speed:g} times real speed; Ctrl-C stops it)\nSimulated plant: Modbus TCP on port {port}")
            print("Operator token:", "as in CHASECTL_TOKEN" if given else token, flush=True)

        first, loads = site.plant.slot_start(clock.start), generated(site.plant)
        past = [loads(first - n * site.plant.slot_seconds) for n in range(_PAST_SLOTS, 0, -1)]
        return serve(rewired(site, port, speed), clock, replace(settings, data_dir=folder, past=past), announce)


def _outages(start: float) -> list[Fault]:
    """The grid fails after an hour, for three hours, and so again on each day."""
    begins = (start + 3600 + day * 86400 for day in range(366))
    return [Fault(GRID, "outage", True, begin, begin + 3 * 3600) for begin in begins]


def _start_time(site: Site, folder: Path) -> float:
    """A demo with stored data carries on from where its clock stood."""
    with opened_store(site, folder, create=True) as engine:
        saved = History(engine, site.site.name).document(checkpoint.DOCUMENT)
    morning = datetime.now(site.plant.zone).replace(hour=_FIRST_HOUR, minute=0, second=0, microsecond=0)
    return float(saved["time"]) if saved else morning.timestamp()
