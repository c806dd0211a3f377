"""The loop's Devices over Modbus. Ticks never wait for a device that is known to be dead."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable, Collection, Coroutine, Sequence
from functools import partial

from controller.runtime.clock import Clock
from controller.runtime.ports import AnyOrder, FlexibleOrder, LoadOrder, Order, Outcome, Snapshot
from drivers.modbus.bus import Bus, LinkError, NoAnswerError, NotSentError, RefusedError
from drivers.modbus.device import Device
from drivers.modbus.genset import Genset
from drivers.modbus.wiring import Wiring

_LEAST_PATIENCE_SECONDS = 0.2
_PATIENCE = 3  # times the usual length of a round of reads
_MOST_FRAMES = 3  # in one order: a heartbeat's echo, a setpoint and a start
_SEARCH_PAUSE = 4  # timeouts between searches for dead devices, so that the living have the bus most of the time


class ModbusDevices:
    def __init__(self, wiring: Wiring, clock: Clock, least_patience_seconds: float = _LEAST_PATIENCE_SECONDS) -> None:
        self._wiring, self._clock, self._least_patience = wiring, clock, least_patience_seconds
        self._dead: dict[Device, str] = {}  # in the order in which they are tried again
        self._polls: dict[Device, asyncio.Task[str | None]] = {}
        self._chores: dict[Bus | Genset, asyncio.Task[None]] = {}
        self._search_at: dict[Bus, float] = {}
        self._longest_timeout = max((bus.keys.timeout_seconds for bus in wiring.buses.values()), default=0.0)
        self._longest_gap = max((bus.gap_seconds for bus in wiring.buses.values()), default=0.0)
        self._usual_seconds = self._longest_timeout / _PATIENCE + self._longest_gap * len(wiring.devices)

    async def read(self) -> Snapshot:
        for device in self._wiring.devices.values():
            if device not in self._dead and (device not in self._polls or self._polls[device].done()):
                self._polls[device] = asyncio.create_task(self._poll(device, time.monotonic()))
        if self._polls:
            patience = max(self._least_patience, _PATIENCE * self._usual_seconds)
            self._usual_seconds *= 0.8
            await asyncio.wait(self._polls.values(), timeout=patience)
        results = {
            device: self._polls.pop(device).result() for device, task in list(self._polls.items()) if task.done()
        }
        return self._snapshot(results)

    async def _poll(self, device: Device, began: float) -> str | None:
        """Returns what went wrong, if anything did."""
        try:
            await device.poll()
        except RefusedError as error:
            return str(error)
        except LinkError as error:
            self._dead[device] = str(error)
            return str(error)
        self._usual_seconds = max(self._usual_seconds, time.monotonic() - began)
        return None

    def _snapshot(self, results: dict[Device, str | None]) -> Snapshot:
        units, flexible, loads, meters, errors = {}, {}, {}, {}, {}

        def require(device: Device) -> None:
            if error := results.get(device, self._dead.get(device, "the answer is late")):
                raise LinkError(error)

        for index, genset in self._wiring.gensets.items():
            try:
                require(genset.device)
                units[index] = genset.report()
            except LinkError as error:
                errors[f"unit {genset.unit.name}"] = str(error)
        for index, driven in self._wiring.flexible.items():
            try:
                require(driven.device)
                flexible[index] = driven.report()
            except LinkError as error:
                errors[f"unit {driven.asset.name}"] = str(error)
        for name, (device, point) in self._wiring.meters.items():
            try:
                require(device)
                if (value := device.number(point)) is None:
                    raise LinkError(f"{point} is not available")
                meters[name] = value
            except LinkError as error:
                errors[name] = str(error)
        for index, relay in self._wiring.relays.items():
            try:
                require(relay.device)
                loads[index] = relay.report()
            except LinkError as error:
                errors[f"unit {relay.keys.name}"] = str(error)
        return Snapshot(units, meters, errors, flexible=flexible, loads=loads)

    def _deadline(self, writes: int) -> float:
        """Time for one device to fall silent and for every write to take its turn, and no more."""
        return (
            time.monotonic()
            + 2 * self._longest_timeout
            + _PATIENCE * self._usual_seconds
            + (0.01 + _MOST_FRAMES * self._longest_gap) * writes
        )

    async def write(self, orders: Sequence[AnyOrder]) -> list[Outcome]:
        deadline = self._deadline(sum(map(self._turns, orders)))
        return list(await asyncio.gather(*(self._send_any(order, deadline) for order in orders)))

    async def _send_any(self, order: AnyOrder, deadline: float) -> Outcome:
        if not isinstance(order, LoadOrder):
            return await (
                self._send(order, deadline) if isinstance(order, Order) else self._send_flexible(order, deadline)
            )
        if (relay := self._wiring.relays.get(order.load)) is None or relay.device in self._dead:
            return "not sent"  # waiting for a dead relay would hold up a start
        return self._noted(relay.device, await relay.carry_out(order, deadline))

    def _turns(self, order: AnyOrder) -> int:
        """How many of a unit's orders would take as long as this one."""
        if not isinstance(order, FlexibleOrder):
            return 1
        return math.ceil(self._wiring.flexible[order.asset].frame_count(order) / _MOST_FRAMES)

    async def _send(self, order: Order, deadline: float) -> Outcome:
        genset = self._wiring.gensets[order.unit]
        if (heartbeat := genset.device.profile.heartbeat) and heartbeat.echo:
            await self._beat(genset, deadline)  # such a device ignores commands that no echo came before
        # A stop is tried even on a device that has fallen silent: only its answers may be lost.
        if genset.device in self._dead and order.run is not False:
            return "not sent"
        return self._noted(genset.device, await genset.carry_out(order, deadline))

    async def _send_flexible(self, order: FlexibleOrder, deadline: float) -> Outcome:
        flexible = self._wiring.flexible[order.asset]
        if flexible.device in self._dead and order.action != "release":
            return "not sent"
        return self._noted(flexible.device, await flexible.carry_out(order, deadline))

    def _noted(self, device: Device, outcome: Outcome) -> Outcome:
        if outcome == "unknown":
            self._dead[device] = "no answer to a write"
        return outcome

    async def _beat(self, genset: Genset, deadline: float) -> None:
        try:
            if genset.device not in self._dead:
                await genset.beat(self._clock.now(), deadline)
        except NoAnswerError as error:
            self._dead[genset.device] = str(error)
        except (NotSentError, RefusedError, ValueError):
            return  # the device's own watchdog acts on this, and the unit's state will show it

    def rest(self, healthy: Collection[int]) -> None:
        deadline = self._deadline(len(healthy))
        for genset in (self._wiring.gensets[index] for index in healthy):
            if genset.device.profile.heartbeat:
                self._in_background(genset, partial(self._beat, genset, deadline))
        for bus in {device.bus for device in self._dead}:
            if self._clock.monotonic() >= self._search_at.get(bus, 0.0):
                self._in_background(bus, partial(self._search, bus))

    def _in_background(self, owner: Bus | Genset, work: Callable[[], Coroutine[None, None, None]]) -> None:
        if task := self._chores.get(owner):
            if not task.done():
                return
            task.result()  # an unexpected error in it must end control, not vanish
        self._chores[owner] = asyncio.create_task(work())

    async def _search(self, bus: Bus) -> None:
        """Try dead devices in turn, until one stays silent. What they answer only shows that they live."""
        revived = []
        for device in [device for device in self._dead if device.bus is bus]:
            try:
                await device.poll()
            except RefusedError:
                pass
            except LinkError as error:
                del self._dead[device]
                self._dead[device] = str(error)
                self._search_at[bus] = self._clock.monotonic() + _SEARCH_PAUSE * bus.keys.timeout_seconds
                break
            revived.append(device)
        if revived:
            bus.keep_quiet()
        for device in revived:
            del self._dead[device]

    async def settle(self) -> None:
        """Wait until the buses are idle."""
        await asyncio.gather(*self._polls.values(), *self._chores.values())

    async def close(self) -> None:
        tasks: list[asyncio.Task[object]] = [*self._polls.values(), *self._chores.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._wiring.close()
