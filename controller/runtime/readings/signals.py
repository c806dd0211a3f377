"""One input's readings, and whether they can be believed. Times here are monotonic."""

from __future__ import annotations

import math

from controller.runtime.checkpoint import SavedReading
from controller.runtime.readings.counter import Counter
from controller.scheduling.model import Plant
from controller.site.file import Site
from controller.site.inputs import FLOW, GAS_UNITS, GRID_SIGNALS, InputKeys, is_counter, quantity_of
from controller.site.measures import MEASURES

NOISE_SHARE = 0.02  # a meter at rest may show a little below zero
_LEVELS = {"cold": "cold_store", "gas": "gas_level"}
_MOST_M3_PER_HOUR = 1e5
_COLDEST_TANK_CELSIUS = 1.0  # a thermometer that has failed often shows 0


def _store_kwh(name: str, plant: Plant) -> float | None:
    """The size of the store whose level an input is."""
    sizes_kwh = {_LEVELS[network.carrier]: network.store_kwh for network in plant.networks}
    return (sizes_kwh | {"tank": plant.tank_kwh}).get(name)


def _gas_factor(name: str, keys: InputKeys, site: Site) -> float | None:
    """The kWh or kW for one of the units in which own gas may be read."""
    if not site.own_gas or keys.units not in GAS_UNITS.get(name, ()):
        return None
    per_m3 = site.own_gas.kwh_per_m3
    return {"percent": site.own_gas.store_kwh / 100, "m3": per_m3, "m3/h": per_m3}.get(keys.units or "", 1.0)


class Signal:
    """A reading that is not believed is dropped, so the signal ages and then goes missing."""

    def __init__(self, name: str, keys: InputKeys, site: Site) -> None:
        self.keys, self.polled = keys, self._is_polled(keys)
        plant, self._gas_factor = site.plant, _gas_factor(name, keys, site)
        if name == "price":
            high = 100 * (plant.price_cap_per_kwh or 1e4)
            low, age = -high, 3900.0
        elif quantity_of(name, keys) == "temperature":
            low, high, age = _COLDEST_TANK_CELSIUS * name.startswith("tank"), 200.0, 300.0
        elif name == FLOW:
            low, high, age = -_MOST_M3_PER_HOUR, _MOST_M3_PER_HOUR, 300.0
        elif name in GRID_SIGNALS:
            low, high, age = 0.0, 1e12, 300.0
        elif size_kwh := _store_kwh(name, plant):
            low, high, age = -size_kwh, 2 * size_kwh, 300.0
        else:
            high = 1000 * plant.capacity_kw
            low, age = -high if keys.position == "grid" else -NOISE_SHARE * plant.capacity_kw, 300.0
        self._low = low if keys.min is None else keys.min
        self._high = high if keys.max is None else keys.max
        self.max_age_seconds = keys.max_age_seconds or (site.silence_seconds if self.polled else age)
        self._counter = Counter(self._high) if is_counter(name, keys) else None
        watched = self.polled and name in ("demand", "heat") and self._counter is None
        self.frozen_seconds = 60 * (60 * watched if keys.frozen_minutes is None else keys.frozen_minutes)
        self._zero_can_last = name != "demand" or keys.position == "grid"
        self._origin = f"{keys.source} {keys.topic} {keys.value_key} {keys.position} {keys.scale:g}"
        self._origin += f" {keys.units}" if keys.units else ""
        self._raw, self._raw_since = math.nan, 0.0
        self.last_value = self._believed_raw = 0.0
        self._counting_at = -math.inf
        self.read_at: float | None = None
        self.readings = 0  # how many have been believed
        self.complaint: str | None = None

    def _is_polled(self, keys: InputKeys) -> bool:
        return keys.source in ("modbus", "bacnet")

    def converted(self, raw: float) -> float:
        if self._gas_factor:
            return raw * self._gas_factor * (1.0 if self.keys.source == "bacnet" else self.keys.scale)
        if self.keys.source == "bacnet":
            return raw  # its driver has scaled and converted it, since only the device knows the units
        value = raw * self.keys.scale
        return MEASURES[self.keys.units].converted(value) if self.keys.units else value

    def objection(self, raw: float) -> str | None:
        """Why a value is impossible, if it is."""
        value = self.converted(raw)
        if not math.isfinite(value):
            return "the reading is not a number"
        if self._counter is None and not self._low <= value <= self._high:
            return f"{value:g} is outside the possible range, {self._low:g} to {self._high:g}"
        return None

    def offer(self, raw: float, time: float) -> None:
        if self.read_at is not None and time < self.read_at:
            return
        if raw != self._raw:
            self._raw, self._raw_since = raw, time
        self.complaint = self.objection(raw)
        if self.frozen_seconds and time - self._raw_since > self.frozen_seconds and (raw or not self._zero_can_last):
            self.complaint = f"frozen at {raw:g} for over {self.frozen_seconds / 60:g} min"
        if self.complaint is None:
            value = self.converted(raw)
            rate = value if self._counter is None else self._rate(self._counter, value, time)
            if rate is not None:
                self.last_value, self._believed_raw, self.read_at = rate, raw, time
                self.readings += 1

    def _rate(self, counter: Counter, kwh: float, time: float) -> float | None:
        self.complaint = counter.take(kwh, time)
        if self.complaint:
            return None
        if counter.has_stopped(time):
            if self._zero_can_last or self.keys.frozen_minutes is not None:
                return 0.0
            self.complaint = f"the counter has stood at {kwh:g} kWh for {counter.still_seconds(time):.0f} s"
            return None
        if (rate := counter.rate_kw(time)) is None:
            self.complaint, self._counting_at = "the counter has not yet counted enough to give a rate", time
        return rate

    def value(self, now: float) -> float | None:
        fresh = self.read_at is not None and now - self.read_at <= self.max_age_seconds
        return self.last_value if fresh else None

    def counted_kwh(self, now: float) -> float | None:
        """What a counter has counted since the service started, without its jumps. None while it is not read."""
        is_read = self.value(now) is not None or self.is_counting(now)
        return self._counter.counted_kwh if self._counter and is_read else None

    def is_counting(self, now: float) -> bool:
        """Whether it lacks a value only because a sound counter needs more time."""
        return now - self._counting_at <= self.max_age_seconds

    def why_missing(self, device_error: str | None) -> str:
        never = "no reading yet" if self.read_at is None else f"no reading for over {self.max_age_seconds:g} s"
        return device_error or self.complaint or never

    def saved(self, now: float) -> SavedReading | None:
        if self.read_at is None:
            return None
        return SavedReading(self._believed_raw, now - self.read_at, self._origin)

    def restore(self, saved: SavedReading, then: float) -> None:
        if saved.origin == self._origin:
            self.offer(saved.value, then - saved.age)
