"""A simulated battery. It stops at empty and at full, but its reserve is the controller's job."""

from __future__ import annotations

import math
from dataclasses import dataclass

from controller.scheduling.model import Battery
from drivers.simulator.flexible import SimulatedFlexible


@dataclass
class SimulatedBattery(SimulatedFlexible):
    """Its power is positive when it discharges."""

    asset: Battery
    level_kwh: float = 0.0
    grid_kw: float = 0.0  # the mean that the site would import without its power, in the step that it runs next
    # Faults that can be injected.
    efficiency: float | None = None  # of a round trip, if it is not the site file's
    capacity_share: float = 1.0  # of the site file's capacity; it shows 100% when that much is full
    charge_limit: float = math.inf  # in kW, from its battery management system
    discharge_limit: float = math.inf
    self_discharge: float = 0.0  # the kW by which its level falls
    level_reads: float | None = None  # it shows this percentage, whatever is true
    level_stuck: bool = False  # at what it showed when the fault began
    holds_meter: bool = False  # its own mode brings the grid's power to zero, and outranks `own_mode`
    _stuck_percent: float | None = None

    @property
    def capacity_kwh(self) -> float:
        return self.capacity_share * self.asset.capacity_kwh

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return -self.asset.max_charge_kw, self.asset.max_discharge_kw

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0 - min(self.asset.max_charge_kw, self.charge_limit), min(
            self.asset.max_discharge_kw, self.discharge_limit
        )

    def answer_grid(self, grid_kw: float) -> None:
        """If it holds the meter, it at once gives what the site would import without its power."""
        if self.holds_meter and self.is_on_its_own:
            can_answer = self.level_kwh > 0 if grid_kw > 0 else self.level_kwh < self.capacity_kwh
            self.power_kw = self._within_range(grid_kw) if can_answer else 0.0

    def advance(self, time: float, seconds: float) -> float:
        self._stuck_percent = self._sensed_percent() if self.level_stuck else None
        if self.capacity_share < 1:
            self.level_kwh = min(self.level_kwh, self.capacity_kwh)
        if self.level_kwh > 0:
            self.level_kwh = max(0.0, self.level_kwh - self.self_discharge * seconds / 3600)
        return super().advance(time, seconds)

    def form(self, kw: float, seconds: float) -> None:
        """Give what an island leaves to it, whatever it is told."""
        self.power_kw = kw
        if seconds > 0:
            self._store(kw, seconds / 3600)

    def _sensed_percent(self) -> float:
        if self.level_stuck and self._stuck_percent is not None:
            return self._stuck_percent
        percent = 100 * self.level_kwh / self.capacity_kwh
        return min(100.0, percent) if self.capacity_share < 1 else percent

    def _shown_percent(self) -> float:
        return self._sensed_percent() if self.level_reads is None else self.level_reads

    def _run(self, time: float, seconds: float) -> float:
        if self.holds_meter and self.is_on_its_own:
            mean_kw = self.power_kw = self._within_range(self.grid_kw)
        else:
            mean_kw = super()._run(time, seconds)
        return self._store(mean_kw, seconds / 3600)

    def _store(self, mean_kw: float, hours: float) -> float:
        """Move the level, and cut the power where it reaches empty or full. Returns the mean power that is left."""
        one_way = math.sqrt(self.asset.round_trip_efficiency if self.efficiency is None else self.efficiency)
        level_per_kwh, before_kwh = 1 / one_way if mean_kw > 0 else one_way, self.level_kwh
        wanted_kwh = before_kwh - mean_kw * hours * level_per_kwh
        self.level_kwh = min(max(self.capacity_kwh, before_kwh), max(min(0.0, before_kwh), wanted_kwh))
        if self.level_kwh == wanted_kwh:
            return mean_kw
        self.power_kw = 0.0
        return (before_kwh - self.level_kwh) / level_per_kwh / hours
