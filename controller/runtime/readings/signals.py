"""One input's readings, and whether they can be believed. Times here are monotonic."""

from __future__ import annotations

import math
from collections import deque

from controller.site.file import Site
from controller.site.service import TEMPERATURE, InputKeys, is_counter

_COUNTER_WINDOW_SECONDS = 300
_COUNTER_RESOLUTION_KWH = 1
_NOISE_SHARE = 0.02  # a meter at rest may show a little below zero


def silence_seconds(site: Site) -> float:
    """How long a polled device may stay silent before its last answer is too old."""
    return max(30.0, 3.5 * site.control.tick_seconds)


class Signal:
    """A reading that is not believed is dropped, so the signal ages and then goes missing."""

    def __init__(self, name: str, keys: InputKeys, site: Site) -> None:
        self.keys = keys
        polled, plant = keys.source == "modbus", site.plant
        if name == "price":
            high = 100 * (plant.price_cap_per_kwh or 1e4)
            low, age = -high, 3900.0
        elif name.startswith(TEMPERATURE):
            low, high, age = 0.0, 200.0, 300.0
        elif name == "tank":
            low, high, age = -plant.tank_kwh, 2 * plant.tank_kwh, 300.0
        else:
            high = 1000 * plant.capacity_kw
            low, age = -high if keys.position == "grid" else -_NOISE_SHARE * plant.capacity_kw, 300.0
        self._low = low if keys.min is None else keys.min
        self._high = high if keys.max is None else keys.max
        self.max_age_seconds = keys.max_age_seconds or (silence_seconds(site) if polled else age)
        self._counts: deque[tuple[float, float]] | None = deque() if is_counter(name, keys) else None
        watched = polled and name in ("demand", "heat") and self._counts is None
        self._frozen_seconds = 60 * (60 * watched if keys.frozen_minutes is None else keys.frozen_minutes)
        self._zero_can_last = name != "demand" or keys.position == "grid"
        self._raw, self._raw_since = math.nan, 0.0
        self._value = 0.0
        self.read_at: float | None = None
        self.complaint: str | None = None

    def objection(self, raw: float) -> str | None:
        """Why a value is impossible, if it is."""
        value = raw * self.keys.scale
        if not math.isfinite(value):
            return "the reading is not a number"
        if self._counts is None and not self._low <= value <= self._high:
            return f"{value:g} is outside the possible range, {self._low:g} to {self._high:g}"
        return None

    def offer(self, raw: float, time: float) -> None:
        if self.read_at is not None and time < self.read_at:
            return
        if raw != self._raw:
            self._raw, self._raw_since = raw, time
        self.complaint = self.objection(raw)
        if self._frozen_seconds and time - self._raw_since > self._frozen_seconds and (raw or not self._zero_can_last):
            self.complaint = f"frozen at {raw:g} for over {self._frozen_seconds / 60:g} min"
        if self.complaint is None:
            value = raw * self.keys.scale if self._counts is None else self._rate(self._counts, raw, time)
            if value is not None:
                self._value, self.read_at = value, time

    def _rate(self, counts: deque[tuple[float, float]], raw: float, time: float) -> float | None:
        """Mean power from an energy counter. A jump or a reset starts the count afresh, and books nothing."""
        kwh = raw * self.keys.scale
        if counts:
            then, before = counts[-1]
            if not 0 <= kwh - before <= self._high * (time - then) / 3600 + _COUNTER_RESOLUTION_KWH:
                self.complaint = f"the counter jumped from {before:g} to {kwh:g} kWh"
                counts.clear()
        counts.append((time, kwh))
        while len(counts) > 2 and time - counts[1][0] >= _COUNTER_WINDOW_SECONDS:
            counts.popleft()
        first_time, first_kwh = counts[0]
        return (kwh - first_kwh) * 3600 / (time - first_time) if time > first_time else None

    def value(self, now: float) -> float | None:
        fresh = self.read_at is not None and now - self.read_at <= self.max_age_seconds
        return self._value if fresh else None

    def why_missing(self, device_error: str | None) -> str:
        never = "no reading yet" if self.read_at is None else f"no reading for over {self.max_age_seconds:g} s"
        return device_error or self.complaint or never
