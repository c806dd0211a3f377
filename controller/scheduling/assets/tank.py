"""The passive heat tank, and the radiator that dumps what it cannot hold. A site without one has a tank of no size."""

from __future__ import annotations

from dataclasses import dataclass

from controller.scheduling.assets.balances import Balances
from controller.scheduling.programme import earlier
from controller.scheduling.quantities import INF, Real, at_least, at_most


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
        programme, slots, hours = balances.programme, balances.trace.slots, balances.hours
        balances.heat.append((-1, programme.variables(slots, 0.0 if self.can_dump else balances.breach_cost)))
        if self.capacity_kwh:
            level = programme.variables(slots, high=self.capacity_kwh)
            balances.heat += [(-1 / hours, level), (self.kept(hours) / hours, earlier(level, 1))]
            balances.heat_kw = balances.heat_kw - balances.in_first_slot(level_kwh * self.kept(hours) / hours)
