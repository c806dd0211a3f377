"""A simulated converter, such as a heat pump."""

from __future__ import annotations

import math
from dataclasses import dataclass

from controller.scheduling.model import Carrier, Converter
from drivers.simulator.flexible import SimulatedFlexible


@dataclass
class SimulatedConverter(SimulatedFlexible):
    """Its power means what its kind says of a setpoint."""

    asset: Converter
    starts: int = 0  # how often it has begun to draw
    # Faults that can be injected.
    cop: float | None = None  # if it is not the site file's
    thermostat: bool = False  # it is open, so the converter draws nothing whatever it is told
    derated: float = math.inf  # the most in kW that it draws

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.asset.capacity_kw

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0, 0.0 if self.thermostat else min(self.asset.capacity_kw, self.derated)

    def flow_kw(self, carrier: Carrier, kw: float) -> float:
        """What it truly adds to a carrier."""
        factor, cop = self.asset.per_kw.get(carrier, 0.0), getattr(self.asset, "cop", None)
        if self.cop and cop and self.asset.makes == "heat":
            return kw * (self.cop if carrier == "heat" else factor)
        is_drive = self.cop and cop and carrier == getattr(self.asset, "drive", None)
        return kw * (factor + 1 / cop - 1 / self.cop if self.cop and cop and is_drive else factor)

    def heat_at(self, kw: float) -> float:
        return self.flow_kw("heat", kw)

    def _run(self, time: float, seconds: float) -> float:
        was_running, mean_kw = self.power_kw > 0, super()._run(time, seconds)
        if self.power_kw > 0 and not was_running:
            self.starts += 1
            self._log(time, "started", self.power_kw)
        elif was_running and self.power_kw <= 0:
            self._log(time, "stopped", 0.0)
        return mean_kw
