"""An electric boiler or a heat pump. Its power is what it draws, and its heat goes to the load and the tank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from controller.scheduling.assets.converter import Converter
from controller.scheduling.quantities import Carrier


@dataclass(frozen=True)
class Heater(Converter):
    kind, plural, activity = "heater", "heaters", "heating"
    makes, setpoint_means = "heat", "electric input"
    booked = (("kwh", "Drawn"), ("heat_kwh", "Heat"))

    name: str = field(compare=False)
    capacity_kw: float
    cop: float = 1.0  # its heat for each kW that it draws
    min_power_kw: float = 0.0

    @cached_property
    def per_kw(self) -> Mapping[Carrier, float]:
        return {"power": -1.0, "heat": self.cop}

    @property
    def least_kw(self) -> float:
        return self.min_power_kw
