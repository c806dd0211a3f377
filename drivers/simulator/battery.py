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

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return -self.asset.max_charge_kw, self.asset.max_discharge_kw

    @property
    def drawn_kw(self) -> float:
        return -self.power_kw

    def _shown_percent(self) -> float:
        return 100 * self.level_kwh / self.asset.capacity_kwh

    def _run(self, time: float, seconds: float) -> float:
        return self._store(super()._run(time, seconds), seconds / 3600)

    def _store(self, mean_kw: float, hours: float) -> float:
        """Move the level, and cut the power where it reaches empty or full. Returns the mean power that is left."""
        one_way = math.sqrt(self.asset.round_trip_efficiency)
        level_per_kwh, before_kwh = 1 / one_way if mean_kw > 0 else one_way, self.level_kwh
        wanted_kwh = before_kwh - mean_kw * hours * level_per_kwh
        self.level_kwh = min(max(self.asset.capacity_kwh, before_kwh), max(min(0.0, before_kwh), wanted_kwh))
        if self.level_kwh == wanted_kwh:
            return mean_kw
        self.power_kw = 0.0
        return (before_kwh - self.level_kwh) / level_per_kwh / hours
