"""The control loop: read, freeze, decide, check, store, write, publish."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence

from controller.runtime.control import Control
from controller.runtime.decisions.decider import Due
from controller.runtime.decisions.planning import Planner
from controller.runtime.ports import Devices
from controller.scheduling.weather import Issue

_STORE_WAIT_SECONDS = 0.5
_HAND_BACK_TRIES = 4
_HAND_BACK_SECONDS = 10
_HAND_BACK_PAUSE_SECONDS = 0.2  # it grows with each try, for a device that is busy or reads back late
_LONG_TICK_SECONDS = 60  # with longer ticks, an odd reading is checked at once and not in the next

log = logging.getLogger(__name__)


class NotInChargeError(Exception):
    """Another process commands this site."""


class Loop:
    def __init__(
        self,
        control: Control,
        devices: Devices,
        planner: Planner | None,
        rival: Callable[[], str | None] = lambda: None,
    ) -> None:
        """`rival` tells if another process has taken over the site."""
        self.control, self.devices, self._planner, self._rival = control, devices, planner, rival
        self.period_seconds = control.site.control.tick_seconds / control.clock.speed  # real time
        self.store_wait_seconds = _STORE_WAIT_SECONDS

    async def tick(self) -> None:
        control = self.control
        await self._read()
        if control.unconfirmed and control.site.control.tick_seconds > _LONG_TICK_SECONDS:
            await self._read()
        with control.lock:
            if self._planner and (plan := self._planner.late_plan()):
                control.decider.advisor.take_late(plan)
            due, weather = control.due(), control.weather_source.news(control.time)
        self._teach_planner(weather)
        if due:
            due = await self._advised(due)
            with control.lock:
                control.decide(due)
            await self._store_first()
        with control.lock:
            orders = control.orders()
        outcomes = await self.devices.write(orders)
        with control.lock:
            control.finish(orders, outcomes)
        self.devices.rest(control.equipment.heartbeats())
        control.publisher.count_tick()

    async def _read(self) -> None:
        snapshot = await self.devices.read()
        if rival := self._rival():
            raise NotInChargeError(rival)
        with self.control.lock:
            self.control.take_in(snapshot)

    def _teach_planner(self, weather: Sequence[Issue]) -> None:
        control = self.control
        if self._planner and control.calendar_changed:
            self._planner.start_afresh(control.time)
        elif self._planner and control.closed_slots:
            self._planner.learn(control.closed_slots)
        if self._planner and weather:
            self._planner.hear(weather)
        control.closed_slots, control.calendar_changed = [], False

    async def _advised(self, due: Due) -> Due:
        control, planner, decider = self.control, self._planner, self.control.decider
        if planner is None or not due.asks_planner:
            return due
        with control.lock:
            known = None
            with decider.advisor.guarding():
                known = control.known_ahead(due.frame.inputs.time, planner.horizon)
        if known is None:
            return due
        frame, plan = await planner.advise(due.frame, known)
        with control.lock:
            control.weather_use = planner.weather_use
            if planner.trouble:
                frame = decider.without_new_plan(frame, planner.trouble, planner.is_busy, control.now)
            else:
                decider.advisor.take(plan)
        return due._replace(frame=frame)

    async def _store_first(self) -> None:
        """A decision is stored before it is acted on, unless the database would hold up control."""
        journal = self.control.journal
        stored = journal.flush()
        if journal.trouble is None and not stored.done():
            await asyncio.wait([asyncio.wrap_future(stored)], timeout=self.store_wait_seconds)

    async def hand_back(self) -> None:
        """Leave the flexible devices to their own control, and read back that they have it."""
        control = self.control
        for tried in range(_HAND_BACK_TRIES):
            with control.lock:
                orders = control.equipment.hand_backs()
            if not orders or self._rival():
                return
            await asyncio.sleep(_HAND_BACK_PAUSE_SECONDS * tried**2)
            outcomes = await self.devices.write(orders)
            with control.lock:
                control.equipment.note(orders, outcomes, control.time, control.now)
            snapshot = await self.devices.read()
            with control.lock:
                for device in control.equipment.flexible:
                    device.observe(snapshot, control.now)
                control.save()

    async def _leave(self) -> str:
        """Returns the state in which the plant is left."""
        control = self.control
        try:
            await asyncio.wait_for(self.hand_back(), _HAND_BACK_SECONDS)
        except Exception:
            log.exception("the devices could not all be handed back")
        kept = ", ".join(control.equipment.flexible[order.asset].name for order in control.equipment.hand_backs())
        if kept:
            log.error("%s could not be handed back", kept)
        left = "units are left as they are" + f"; {kept} could not be handed back" * bool(kept)
        for device in control.equipment.flexible:
            if device.stays_parked and device.control == "ours":
                note = f"{device.name} is left at 0 kW under remote control, for the grid operator's cap"
                log.warning("%s", note)
                left += f"; {note}"
            elif device.control == "theirs" and device.observed.in_control:
                note = f"{device.name} stays under remote control, since something else has commanded it"
                log.warning("%s; if that has ended, set it back to its own control by hand", note)
                left += f"; {note}"
        return left

    async def run(self, stop: asyncio.Event) -> None:
        """Tick until told to stop. An exception ends control: nothing is swallowed, and only hand-backs are written."""
        control, publisher, due_at = self.control, self.control.publisher, time.monotonic()
        try:
            while not stop.is_set():
                began = time.monotonic()
                await self.tick()
                ended = time.monotonic()
                for listener in publisher.on_tick:
                    listener(ended - began, max(0.0, began - due_at))
                due_at = max(due_at + self.period_seconds, ended)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), due_at - ended)
            with control.lock:
                control.save()  # with the readings that have come since the last tick
        except Exception as error:
            publisher.crash = f"{type(error).__name__}: {error}"
            log.exception("the control loop crashed")
        finally:
            left = await self._leave()
            await self.devices.close()
            kind = "crashed" if publisher.crash else "service_stopped"
            control.journal.event(control.time, kind, publisher.crash or left)
            control.journal.flush()
