"""The simulated heat tank. A site without one has a tank of no size."""

from __future__ import annotations

from dataclasses import dataclass

from controller.scheduling.model import Plant


@dataclass
class SimulatedTank:
    plant: Plant
    level_kwh: float = 0.0
    # Faults that can be injected.
    capacity_share: float = 1.0  # of the site file's capacity
    loss_per_hour: float | None = None  # the share of its content, if it is not the site file's

    def advance(self, surplus_kw: float, hours: float) -> tuple[float, float]:
        """Take up a surplus of heat, or cover a lack. Returns the mean heat from the boiler, and that dumped."""
        capacity_kwh = self.capacity_share * self.plant.tank_kwh
        loss = self.plant.tank_loss_per_hour if self.loss_per_hour is None else self.loss_per_hour
        heat_kwh = self.level_kwh * (1 - loss) ** hours + surplus_kw * hours
        self.level_kwh = min(capacity_kwh, max(0.0, heat_kwh))
        return max(0.0, -heat_kwh) / hours, max(0.0, heat_kwh - capacity_kwh) / hours
