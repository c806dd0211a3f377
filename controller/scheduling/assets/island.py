"""A site without the grid: the reserve that it keeps, and the loads that it may shed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from controller.scheduling.assets.balances import Balances, Flow
from controller.scheduling.assets.battery import Battery
from controller.scheduling.assets.unit import Unit

SPARE_HOURS = 0.5  # a battery's power counts as spare only if its charge could keep that up for so long
_SHORT_RESERVE_SHARE = 0.5  # of the price of lost load: a kW that the reserve lacks is bad, but less so


@dataclass(frozen=True, slots=True)
class Load:
    """A part of the demand that a relay can switch off."""

    name: str
    priority: int  # 1 is the most important
    size_kw: float
    cold_load_factor: float = 2.0  # times its size: what it draws at first, when it is switched on again

    @property
    def cold_kw(self) -> float:
        return self.size_kw * self.cold_load_factor


@dataclass(frozen=True, slots=True)
class Island:
    reserve_kw: float = 0.0
    reserve_load_share: float = 0.0
    reserve_renewable_share: float = 0.0
    n_plus_one: bool = False
    rating_share: float = 1.0  # of a unit's capacity: what it can give without the grid
    lost_load_per_kwh: float = 10.0
    fuel_kwh: float | None = None  # in store for an outage. None is a supply that does not end
    critical_share: float | None = None  # of the demand. None is all that cannot be shed, and the loads of priority 1
    loads: tuple[Load, ...] = ()

    def rating_kw(self, unit: Unit) -> float:
        return max(unit.min_output_kw, self.rating_share * unit.capacity_kw)

    def needed_kw(self, demand_kw: float, renewable_kw: float, running: Iterable[Unit]) -> float:
        """The spare power to be kept. `renewable_kw` is the output that is used."""
        kw = self.reserve_kw + self.reserve_load_share * demand_kw + self.reserve_renewable_share * renewable_kw
        return max([kw, *map(self.rating_kw, running)]) if self.n_plus_one else kw

    @staticmethod
    def battery_spare_kw(battery: Battery, kw: float, level_kwh: float) -> float:
        """What a battery could add to a power, from the level that this power leads to."""
        return min(battery.max_discharge_kw - kw, (level_kwh - battery.reserve_kwh) * battery.efficiency / SPARE_HOURS)

    def add_rows(
        self, balances: Balances, batteries: Sequence[Battery], held: Sequence[tuple[Unit, float]] = ()
    ) -> None:
        """Close the balance of power, and keep the reserve. `held` are running units outside the model."""
        programme, trace, price = balances.programme, balances.trace, self.lost_load_per_kwh
        balances.bought, balances.sold = balances.powers(price), balances.powers(high=0)
        unlimited_kw = np.maximum(0.0, -balances.loads_kw["power"] - balances.curtailable_kw)
        spilled, forced = balances.powers(high=unlimited_kw), balances.powers(_SHORT_RESERVE_SHARE * price / 2)
        balances.flows["power"] += [(1, balances.bought), (-1, spilled), (-1, forced)]
        balances.close("power")

        spare: list[Flow] = [(1, balances.powers(_SHORT_RESERVE_SHARE * price))]
        for unit, _, on, kw in balances.blocks:
            spare += [(self.rating_kw(unit), on), (-1, kw)]
            if self.rating_share < 1:
                programme.require([(1, kw), (-self.rating_kw(unit), on)], high=0)
        for battery in (each for each in batteries if each.name in balances.levels):
            part, per_kwh = balances.powers(), battery.efficiency / SPARE_HOURS
            programme.require([(1, part), *balances.setpoints[battery.name]], high=battery.max_discharge_kw)
            lowest_kwh = min(battery.reserve_kwh, balances.levels[battery.name].lowest_kwh)
            programme.require(
                [(1, part), (-per_kwh, balances.levels[battery.name].columns)], high=-per_kwh * lowest_kwh
            )
            spare.append((1, part))
        held_kw = sum(self.rating_kw(unit) - kw for unit, kw in held)
        share = self.reserve_renewable_share
        needed_kw = self.reserve_kw + self.reserve_load_share * trace.demand_kw + share * trace.renewable_kw
        programme.require([*spare, *((share, kw) for kw in balances.curtailed)], low=needed_kw - held_kw)
        if self.n_plus_one:
            self._add_largest_loss(balances, spare, held_kw, [unit for unit, _ in held])
        if balances.blocks and not held and not any(battery.forms_grid for battery in batteries):
            dark = balances.powers(price * sum(unit.capacity_kw for unit, *_ in balances.blocks))
            programme.require([(1, dark), *((1, on) for _, _, on, _ in balances.blocks)], low=1)

    def _add_largest_loss(self, balances: Balances, spare: list[Flow], held_kw: float, held: Sequence[Unit]) -> None:
        programme = balances.programme
        programme.require(spare, low=max(map(self.rating_kw, held), default=0.0) - held_kw)
        for unit, count, on, _ in balances.blocks:
            runs = programme.variables(len(on), high=1, whole=True)
            programme.require([(count, runs), (-1, on)], low=0)
            programme.require([*spare, (-self.rating_kw(unit), runs)], low=-held_kw)
            balances.decided_now.append(runs.item(0))
