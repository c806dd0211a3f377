"""A backtest through the real tick loop, against the simulated plant, with no sockets and no waiting."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np
from sqlalchemy import Table

from controller.runtime.clock import SteppedClock
from controller.runtime.control import Control, Setup
from controller.runtime.decisions.planning import Planner
from controller.runtime.loop import Loop
from controller.runtime.ports import Quote
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Floats, Trace
from controller.scheduling.weather import TraceWeather
from controller.site.file import Site
from controller.study.backtest import Progress, Run, baseline_costs
from controller.study.evaluate import Result, guarantee_on
from drivers.simulator.billing import TrueBooks
from drivers.simulator.devices import SimulatedDevices
from drivers.simulator.loads import from_trace
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.rewire import for_closed_loop


class TracePrices:
    """A trace's prices, each published as far ahead as a plain backtest would see it."""

    on_fallback = False

    def __init__(self, trace: Trace, slot_seconds: int, known_hours: float) -> None:
        self._trace, self._slot_seconds = trace, slot_seconds
        self._known_slots = int(min(trace.slots, known_hours * 3600 / slot_seconds + 1e-9))
        names = ("price_per_kwh", "export_price_per_kwh", "fuel_factor")
        self._slots = [dict(zip(names, row)) for row in zip(*(getattr(trace, name).tolist() for name in names))]
        self._first = float(trace.time[0])

    def _slot(self, time: float) -> int:
        return int((time - self._first) // self._slot_seconds)

    def now(self, slot_start: float, reading: float | None) -> dict[str, float] | None:
        return self._slots[self._slot(slot_start)]

    def ahead(self, edges: Floats) -> Floats:
        prices, first = np.full(len(edges) - 1, np.nan), self._slot(edges[0])
        known = self._trace.price_per_kwh[first : first + min(len(prices), self._known_slots)]
        prices[: len(known)] = known
        return prices

    def export_ahead(self, edges: Floats) -> None:
        """A trace's export prices follow its market prices."""

    def publish(self, quotes: Iterable[Quote], time: float, export_quotes: Iterable[Quote] = ()) -> None:
        raise NotImplementedError("a trace's prices are fixed")

    def published_until(self, time: float) -> float:
        return time + self._known_slots * self._slot_seconds


class NoStore:
    """Keeps nothing but the count of early stops, and has nothing saved."""

    trouble: str | None = None
    waiting = dropped = early_stops = 0

    def __init__(self) -> None:
        self._stored: Future[bool] = Future()
        self._stored.set_result(True)

    def event(self, time: float, kind: str, message: str, subject: str | None = None, author: str = "") -> None:
        self.early_stops += kind == "gave_way"

    def flush(self) -> Future[bool]:
        return self._stored

    def other_sites(self, name: str) -> dict[str, Any]:
        return {}

    def document(self, name: str) -> None: ...

    def add(self, table: Table, **row: Any) -> None: ...

    def put(self, name: str, body: object) -> None: ...

    def put_later(self, documents: Mapping[str, Callable[[], object]]) -> None: ...

    def prune(self, setpoints_before: float, audit_before: float | None, weather_before: float | None) -> None: ...


def run_closed_loop(
    site: Site, policy: Policy, slots: Trace, fine: Trace, price_known_hours: float, progress: Progress | None = None
) -> Result:
    """`slots` is the trace in the site's slots, and `fine` is the same at its own resolution."""
    site, first = for_closed_loop(site), float(slots.time[0])
    plant, clock, store = site.plant, SteppedClock(first), NoStore()
    simulated, books = (
        SimulatedPlant(plant, from_trace(fine, plant.slot_seconds), first, lambda _: None, 0.0),
        TrueBooks(plant, first),
    )
    simulated.on_step.append(books.take)
    prices, weather = TracePrices(slots, plant.slot_seconds, price_known_hours), TraceWeather(slots, plant.slot_seconds)
    setup = Setup(saves=False, policy=policy, prices=prices, weather=weather)
    control = Control(site, clock, store, store, setup)
    loop = Loop(
        control, SimulatedDevices(site, simulated), Planner(plant, policy) if policy.needs_forecast(plant) else None
    )
    seconds, planned = slots.slots * plant.slot_seconds, set()

    async def run() -> None:
        ticks = 0
        while clock.elapsed < seconds:
            await loop.tick()
            view, ticks = control.publisher.view, ticks + 1
            if view.decision and view.decision.decided_by == "plan":
                planned.add(view.slot_start)
            clock.elapsed = min(seconds, ticks * site.control.tick_seconds)
            simulated.advance_to(clock.now())
            if progress and ticks % 1000 == 0:
                progress(clock.elapsed / seconds)

    asyncio.run(run())
    bound = guarantee_on(plant, policy, slots)
    done = Run(books.commands, books.bills, len(planned), store.early_stops, books.setpoints)
    baseline = baseline_costs(plant, slots) if plant.is_off_grid else books.baseline
    return Result(policy, done, baseline, bound, trace=slots)
