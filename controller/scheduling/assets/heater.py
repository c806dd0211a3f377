"""An electric boiler or a heat pump. Its power is what it draws, and its heat goes to the load and the tank."""

from __future__ import annotations

from dataclasses import dataclass, field

from controller.scheduling.assets.balances import Balances
from controller.scheduling.quantities import Ints, Real

UNDER_MINIMUM = "off: what is wanted of it is under its minimum power"


@dataclass(frozen=True, slots=True)
class Heater:
    name: str = field(compare=False)
    capacity_kw: float
    cop: float = 1.0  # its heat for each kW that it draws
    min_power_kw: float = 0.0

    def is_too_low(self, kw: float) -> bool:
        return 0 < kw < self.min_power_kw

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.capacity_kw

    def supplied_kw(self, kw: float) -> float:
        """The power that it feeds to the site, which is negative since it draws."""
        return -kw

    def heat_kw(self, kw: Real) -> Real:
        return self.cop * kw

    def add_rows(self, balances: Balances) -> Ints:
        kw = balances.programme.variables(balances.trace.slots, high=self.capacity_kw)
        balances.power.append((-1, kw))
        balances.heat.append((self.cop, kw))
        balances.most_drawn_kw += self.capacity_kw
        return kw
