"""A commanded chiller, driven by heat or by power. Its setpoint is the cold that it makes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from controller.scheduling.assets.converter import Converter
from controller.scheduling.quantities import Carrier


@dataclass(frozen=True)
class Chiller(Converter):
    kind, plural, activity = "chiller", "chillers", "cooling"
    makes, setpoint_means = "cold", "cooling output"
    booked = (("kwh", "Cold"),)

    name: str = field(compare=False)
    capacity_kw: float
    drive: Literal["heat", "power"]
    cop: float  # its cold for each kW of its drive
    auxiliary_share: float = 0.0  # the power of its pumps and fans, for each kW of cold
    min_output_kw: float = 0.0
    min_on_minutes: float = 0.0
    min_off_minutes: float = 0.0

    @cached_property
    def per_kw(self) -> Mapping[Carrier, float]:
        if self.drive == "heat":
            return {"cold": 1.0, "power": -self.auxiliary_share, "heat": -1 / self.cop}
        return {"cold": 1.0, "power": -self.auxiliary_share - 1 / self.cop}
