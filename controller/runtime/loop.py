"""The control loop: read, freeze, decide, check, store, write."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from controller.runtime.control import Control
from controller.runtime.decisions.planning import Advice, Planner
from controller.runtime.ports import Devices
from controller.scheduling.model import Frame

_STORE_WAIT_SECONDS = 0.5
_STALL_TICKS = 3
_STALL_FLOOR_SECONDS = 10

log = logging.getLogger(__name__)


class Loop:
    def __init__(self, control: Control, devices: Devices, planner: Planner | None) -> None:
        self.control, self.devices, self._planner = control, devices, planner
        self.period_seconds = control.site.control.tick_seconds / control.clock.speed  # real time
        self.store_wait_seconds = _STORE_WAIT_SECONDS
        self.on_tick: list[Callable[[float, float], None]] = []  # told each tick's duration and lateness
        self.ticks = 0
        self.crash: str | None = None
        self._finished_at = control.clock.monotonic()

    @property
    def trouble(self) -> str | None:
        """Why the loop is not alive, if it is not."""
        if self.crash:
            return f"the control loop crashed: {self.crash}"
        clock = self.control.clock
        idle = (clock.monotonic() - self._finished_at) / clock.speed
        stalled = idle > max(_STALL_FLOOR_SECONDS, _STALL_TICKS * self.period_seconds)
        return f"the control loop has not finished a tick for {idle:.0f} s" if stalled else None

    async def tick(self) -> None:
        control = self.control
        snapshot = await self.devices.read()
        with control.lock:
            due = control.observe(snapshot)
            closed, control.closed_slots = control.closed_slots, []
        if self._planner and closed:
            self._planner.learn(closed)
        if due:
            frame, plan = await self._foresee(due.frame)
            with control.lock:
                control.decide(due._replace(frame=frame), plan)
            await self._store_first()
        with control.lock:
            orders = control.orders()
        outcomes = await self.devices.write(orders)
        with control.lock:
            control.finish(orders, outcomes)
        self.devices.rest(
            [] if control.fleet.refusals else [i for i, unit in enumerate(control.fleet.units) if unit.fresh]
        )
        self.ticks += 1
        self._finished_at = control.clock.monotonic()

    async def _foresee(self, frame: Frame) -> Advice:
        control, planner = self.control, self._planner
        if planner is None or frame.blind:
            return frame, None
        with control.lock:
            known = control.known_ahead(frame.inputs.time, planner.horizon)
        advice = await planner.advise(frame, known)
        with control.lock:
            control.set_condition("planner", planner.trouble and f"CHASE decides alone: {planner.trouble}")
        return advice

    async def _store_first(self) -> None:
        """A decision is stored before it is acted on, unless the database would hold up control."""
        recorder = self.control.recorder
        stored = asyncio.wrap_future(recorder.flush())
        if recorder.trouble is None:
            await asyncio.wait([stored], timeout=self.store_wait_seconds)

    async def run(self, stop: asyncio.Event) -> None:
        """Tick until told to stop. An exception ends control: nothing is swallowed, and nothing more is written."""
        due_at = time.monotonic()
        try:
            while not stop.is_set():
                began = time.monotonic()
                await self.tick()
                ended = time.monotonic()
                for listener in self.on_tick:
                    listener(ended - began, max(0.0, began - due_at))
                due_at = max(due_at + self.period_seconds, ended)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), due_at - ended)
        except Exception as error:
            self.crash = f"{type(error).__name__}: {error}"
            log.exception("the control loop crashed")
        finally:
            await self.devices.close()
            kind = "crashed" if self.crash else "service_stopped"
            self.control.recorder.event(self.control.time, kind, self.crash or "units are left as they are")
            self.control.recorder.flush()
