"""A site's BACnet inputs, tick by tick. Ticks never wait for a device that is known to be slow or silent."""

from __future__ import annotations

import asyncio
import time
from typing import NamedTuple

from controller.runtime.clock import Clock
from controller.site.file import Site
from controller.site.inputs import HEAT_PARTS, InputKeys
from drivers.bacnet.device import Device
from drivers.bacnet.messages import BacnetError
from drivers.bacnet.network import Network
from drivers.bacnet.points import point_from, properties_of, reading_of

_PATIENCE_SECONDS = 0.2
_OLDEST_SECONDS = 30
_OLDEST_TICKS = 1.5  # an answer that misses its tick is used in the next


class _Poll(NamedTuple):
    began: float  # by the injected clock
    results: dict[str, float | str]  # by input: its value, or why it has none


def inputs_by_device(site: Site) -> dict[str, dict[str, InputKeys]]:
    found: dict[str, dict[str, InputKeys]] = {}
    for name, keys in site.signals.items():
        if keys.device:
            found.setdefault(keys.device, {})[name] = keys
    return found


class BacnetMeters:
    def __init__(self, site: Site, clock: Clock, patience_seconds: float = _PATIENCE_SECONDS) -> None:
        self._site, self._clock, self._patience = site, clock, patience_seconds
        self._network, self._inputs = Network(), inputs_by_device(site)
        self._devices = {name: Device(site.bacnet[name], self._network) for name in self._inputs}
        self._polls: dict[str, asyncio.Task[_Poll]] = {}
        self._prompt = set(self._devices)  # those whose last poll was answered in time for its own tick
        self._errors: dict[str, str] = {}

    async def read(self) -> tuple[dict[str, float], dict[str, str]]:
        """The readings and the errors, by input. No reading is given twice."""
        finished = self._collect()
        waited_for = []
        for device in self._devices.keys() - self._polls.keys():
            self._polls[device] = asyncio.create_task(self._poll(device))
            waited_for += [self._polls[device]] * (device in self._prompt)
        if waited_for:
            await asyncio.wait(waited_for, timeout=self._patience)
        late = {name: self._unless_stale(name, *result) for name, result in finished.items()}
        results = late | {name: result for name, (result, _) in self._collect().items()}
        self._errors = {name: why for name, why in (self._errors | results).items() if isinstance(why, str)}
        readings = {name: value for name, value in results.items() if not isinstance(value, str)}
        unanswered = {name for inputs in self._inputs.values() for name in inputs} - readings.keys()
        return readings, {name: self._errors.get(name, "the answer is late") for name in unanswered}

    def _collect(self) -> dict[str, tuple[float | str, float]]:
        """The results of the polls that have ended, each with the time at which it was asked for."""
        polls = [self._polls.pop(device).result() for device, task in list(self._polls.items()) if task.done()]
        return {name: (result, poll.began) for poll in polls for name, result in poll.results.items()}

    def _unless_stale(self, name: str, result: float | str, began: float) -> float | str:
        """A reading counts as made in the tick that takes it, so an old one must not pass."""
        if isinstance(result, str):
            return result
        keys, age = self._site.signals[name], self._clock.monotonic() - began
        metered = self._site.signals["heat"] if name in HEAT_PARTS else keys
        if metered.position in ("grid", "boiler") and age > metered.lag_seconds:
            return f"the device is slow, so its reading is {age:.0f} s old, which is more than lag_seconds"
        if age > (keys.max_age_seconds or max(_OLDEST_SECONDS, _OLDEST_TICKS * self._site.control.tick_seconds)):
            return f"the device is slow, so its reading is {age:.0f} s old"
        return result

    async def _poll(self, device: str) -> _Poll:
        inputs, began, really_began = self._inputs[device], self._clock.monotonic(), time.monotonic()
        self._prompt.discard(device)
        objects = {name: keys.object for name, keys in inputs.items() if keys.object}
        try:
            values = await self._devices[device].read([p for each in objects.values() for p in properties_of(each)])
        except BacnetError as error:
            return _Poll(began, dict.fromkeys(inputs, str(error)))
        if time.monotonic() - really_began < self._patience:
            self._prompt.add(device)
        results: dict[str, float | str] = {}
        for name, each in objects.items():
            try:
                results[name] = reading_of(point_from(each, values), name, inputs[name])
            except BacnetError as error:
                results[name] = str(error)
        return _Poll(began, results)

    async def settle(self) -> None:
        """Wait until no request is under way."""
        await asyncio.gather(*self._polls.values())

    async def close(self) -> None:
        for task in self._polls.values():
            task.cancel()
        await asyncio.gather(*self._polls.values(), return_exceptions=True)
        self._network.close()
