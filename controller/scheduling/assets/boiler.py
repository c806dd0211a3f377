"""The boiler. It gives whatever heat the other assets leave."""

from __future__ import annotations

from dataclasses import dataclass

from controller.scheduling.assets.balances import Balances
from controller.scheduling.quantities import Ints, Real, at_least


@dataclass(frozen=True, slots=True)
class Boiler:
    cost_per_kwh: float = 0.0  # c_g, at the reference price of fuel

    def price(self, fuel_factor: Real) -> Real:
        """What a kWh of its heat costs."""
        return self.cost_per_kwh * fuel_factor

    def add_rows(self, balances: Balances) -> Ints:
        kw = balances.powers(self.price(balances.trace.fuel_factor), high=at_least(balances.loads_kw["heat"], 0.0))
        balances.flows["heat"].append((1, kw))
        return kw
