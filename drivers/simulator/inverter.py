"""A simulated solar inverter."""

from __future__ import annotations

import math
from dataclasses import dataclass

from controller.runtime.ports import FlexibleReport
from controller.scheduling.model import Inverter
from drivers.simulator.flexible import SimulatedFlexible


@dataclass
class SimulatedInverter(SimulatedFlexible):
    """Its power is its output, and its setpoint is a limit on that."""

    asset: Inverter
    sun_kw: float = 0.0  # what it could give
    own_mode: float = math.inf  # its own limit, whenever it is not under our control

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.asset.capacity_kw

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0, self.sun_kw

    def poll(self) -> FlexibleReport:
        """It shows the limit that is in force, whoever has set it."""
        report = super().poll()
        limit_kw = self.setpoint_kw if self.in_control else min(self.own_mode, self.asset.capacity_kw)
        return report._replace(in_control=None, setpoint_kw=limit_kw)
