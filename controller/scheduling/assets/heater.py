"""An electric boiler or a heat pump. Its power is what it draws, and its heat goes to the load and the tank."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.assets.flexible import Flexible
from controller.scheduling.quantities import Real

UNDER_MINIMUM = "off: what is wanted of it is under its minimum power"


@dataclass(frozen=True, slots=True)
class Heater(Flexible):
    kind, plural = "heater", "heaters"

    name: str = field(compare=False)
    capacity_kw: float
    cop: float = 1.0  # its heat for each kW that it draws
    min_power_kw: float = 0.0

    def is_too_low(self, kw: float) -> bool:
        return 0 < kw < self.min_power_kw

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.capacity_kw

    @property
    def totals(self) -> Mapping[str, float]:
        return {"heater_kw": 1.0, "heater_heat_kw": self.cop}

    def supplied_kw(self, kw: float) -> float:
        return -kw

    def heat_kw(self, kw: Real) -> Real:
        return self.cop * kw

    def why(self, kw: float, power_worth: float, heat_worth: float, stored_worth: float | None) -> str:
        trade = f"a kWh of power worth {power_worth:.3f} makes heat worth {self.cop * heat_worth:.3f}"
        return f"{'on' if kw else 'off'}: {trade}"

    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        kw = balances.powers(high=start.range_kw[1])
        balances.flows["power"].append((-1, kw))
        balances.flows["heat"].append((self.cop, kw))
        balances.most_drawn_kw += start.range_kw[1]
        return [(1, kw)]
