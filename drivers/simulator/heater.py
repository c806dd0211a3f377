"""A simulated electric boiler or heat pump."""

from __future__ import annotations

from dataclasses import dataclass

from controller.scheduling.model import Heater
from drivers.simulator.flexible import SimulatedFlexible


@dataclass
class SimulatedHeater(SimulatedFlexible):
    """Its power is what it draws."""

    asset: Heater

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.asset.capacity_kw

    @property
    def drawn_kw(self) -> float:
        return self.power_kw

    def heat_at(self, power_kw: float) -> float:
        return self.asset.cop * power_kw
