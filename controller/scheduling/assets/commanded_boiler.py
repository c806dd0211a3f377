"""A boiler that takes a setpoint and has a price of its own, as for wood. Its setpoint is the heat that it makes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from controller.scheduling.assets.converter import Converter
from controller.scheduling.quantities import Carrier, Real


@dataclass(frozen=True)
class CommandedBoiler(Converter):
    kind, plural, activity = "boiler", "boilers", "firing"
    makes, setpoint_means, cost_part = "heat", "heat output", "boilers"
    booked = (("heat_kwh", "Heat"),)

    name: str = field(compare=False)
    capacity_kw: float
    cost_per_kwh: float  # of heat. It does not move with the price of the units' fuel
    min_output_kw: float = 0.0
    min_on_minutes: float = 0.0
    min_off_minutes: float = 0.0

    @cached_property
    def per_kw(self) -> Mapping[Carrier, float]:
        return {"heat": 1.0}

    def hourly_cost(self, kw: Real) -> Real:
        return self.cost_per_kwh * kw
