"""Rebuilds the site's true loads from meters that also see the units' own output."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from statistics import fmean

from controller.runtime.ports import Snapshot
from controller.runtime.readings.prices import Prices
from controller.runtime.readings.signals import Signal
from controller.scheduling.model import Inputs
from controller.scheduling.site_limits import heat_of
from controller.site.file import Site

_BOILER_IDLE_SHARE = 0.01
_PROBE_SHARE = 0.95


class Metering:
    def __init__(self, site: Site, prices: Prices) -> None:
        self._site, self._prices = site, prices
        self.signals = {name: Signal(name, keys, site) for name, keys in site.signals.items()}
        self._own: deque[tuple[float, float, float]] = deque()  # time, the units' power, their heat
        self._recent: deque[tuple[float, Inputs]] = deque()
        self._heat_last_seen = float("inf")
        self.missing: dict[str, str] = {}
        self.latest: Inputs | None = None
        self._tank_signals = [name for name in self.signals if name.startswith("tank")]
        self.tank_kwh: float | None = None  # None unless it is measured
        self.tank_faults: dict[str, str] = {}

    def update(self, snapshot: Snapshot, outputs_kw: Sequence[float], slot_start: float, now: float) -> None:
        """Take in a tick. `now` is monotonic."""
        self._note_own_output(snapshot.real_outputs_kw or outputs_kw, now)
        for name, raw in snapshot.meters.items():
            self.signals[name].offer(raw, now)
        values = {name: value for name, signal in self.signals.items() if (value := signal.value(now)) is not None}
        self.missing = {
            name: signal.why_missing(snapshot.errors.get(name))
            for name, signal in self.signals.items()
            if name not in values
        }
        self.tank_faults = {name: self.missing.pop(name) for name in self._tank_signals if name in self.missing}
        self.tank_kwh = self._tank_level(values) if self._tank_signals and not self.tank_faults else None
        prices = self._prices.now(slot_start, values.get("price"))
        if prices:
            self.missing.pop("price", None)  # the tariff stands in
        if self.missing or not prices:
            self.latest = None
            self._recent.clear()
            return
        renewable = max(0.0, values.get("renewable", 0.0))
        demand = values["demand"]
        if self.signals["demand"].keys.position == "grid":
            demand += self._own_when_read("demand")[0] + renewable
        self.latest = Inputs(slot_start, max(0.0, demand), renewable, self._heat(values.get("heat")), **prices)
        self._recent.append((now, self.latest))
        while now - self._recent[0][0] > self._site.control.average_seconds:
            self._recent.popleft()

    def frozen(self) -> Inputs | None:
        """A slot's inputs: a short average of the loads, and the latest prices."""
        if self.latest is None:
            return None
        loads = ("demand_kw", "renewable_kw", "heat_kw")
        means = {name: round(fmean(getattr(inputs, name) for _, inputs in self._recent), 3) for name in loads}
        return self.latest._replace(**means)

    def _tank_level(self, values: dict[str, float]) -> float:
        """Each thermometer stands for an equal slice of the tank."""
        heat = self._site.heat
        empty, full = heat.tank_empty_celsius, heat.tank_full_celsius
        if "tank" in values or empty is None or full is None:
            return min(heat.tank_kwh, max(0.0, values["tank"]))
        shares = [min(1.0, max(0.0, (values[name] - empty) / (full - empty))) for name in self._tank_signals]
        return heat.tank_kwh * fmean(shares)

    def _note_own_output(self, outputs_kw: Sequence[float], now: float) -> None:
        heat = heat_of(self._site.plant, enumerate(outputs_kw))
        self._own.append((now, sum(outputs_kw), heat))
        oldest = now - max(signal.max_age_seconds for name, signal in self.signals.items() if name != "price")
        while self._own[0][0] < oldest:
            self._own.popleft()

    def _own_when_read(self, name: str) -> tuple[float, float]:
        """The units' power and heat when a meter was read. Today's output on an old reading would feed back."""
        read_at = self.signals[name].read_at or 0.0
        return next((row for row in reversed(self._own) if row[0] <= read_at), self._own[0])[1:]

    def _heat(self, reading: float | None) -> float:
        if reading is None:
            return 0.0
        if self.signals["heat"].keys.position != "boiler":
            return max(0.0, reading)
        own = self._own_when_read("heat")[1]
        if reading >= _BOILER_IDLE_SHARE * own:
            self._heat_last_seen = reading + own
            return self._heat_last_seen
        # An idle boiler shows only that the load is at most our own heat. Guessing a little low makes
        # heat-led units back off until the boiler fires and the load shows again.
        return _PROBE_SHARE * min(own, self._heat_last_seen)
