"""A passive store: the heat tank, a cold store or a gas holder. A site without one has a store of no size.

What it cannot hold is dumped, by a radiator or a flare. The words here are those for heat.
"""

from __future__ import annotations

from dataclasses import dataclass

from controller.scheduling.assets.balances import Balances, Level
from controller.scheduling.quantities import INF, Carrier, Real, at_least, at_most

TANK = "[tank]"  # its name among the stores, which no device can have


@dataclass(frozen=True, slots=True)
class Tank:
    capacity_kwh: float = 0.0
    loss_per_hour: float = 0.0
    can_dump: bool = True

    def kept(self, hours: Real) -> Real:
        """The share of its heat that is still there after a time."""
        kept: Real = (1.0 - self.loss_per_hour) ** hours
        return kept

    def room_kw(self, load_kw: float, level_kwh: float, hours: float) -> float:
        """The heat limit: the most heat that the site's equipment may give for some hours."""
        return INF if self.can_dump else load_kw + (self.capacity_kwh - level_kwh * self.kept(hours)) / hours

    def step(self, level_kwh: Real, surplus_kw: Real, hours: Real) -> tuple[Real, Real, Real]:
        """Its level afterwards, and the kWh that are lacking and dumped. It empties before the boiler fires."""
        unbounded_kwh = surplus_kw * hours + level_kwh * self.kept(hours)
        not_negative_kwh = at_least(unbounded_kwh, 0.0)
        after_kwh = at_most(not_negative_kwh, self.capacity_kwh)
        return after_kwh, not_negative_kwh - unbounded_kwh, not_negative_kwh - after_kwh

    def add_rows(self, balances: Balances, level_kwh: float) -> None:
        """Close the balance of heat."""
        balances.flows["heat"].append((-1, balances.powers(0.0 if self.can_dump else balances.breach_price)))
        if self.capacity_kwh:
            self.add_level(balances, "heat", TANK, level_kwh)
        else:
            balances.close("heat")

    def add_level(self, balances: Balances, carrier: Carrier, name: str, level_kwh: float) -> Level:
        """Let the store take up whatever a carrier's flows leave of its load."""
        flows, load_kw, kept = balances.flows[carrier], balances.loads_kw[carrier], self.kept(balances.hours)
        return balances.add_store(
            name, flows, (0.0, self.capacity_kwh), min(level_kwh, self.capacity_kwh), kept, load_kw
        )
