"""A battery. Its power is at the AC side, and is positive when it discharges."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from controller.scheduling.assets.balances import Balances
from controller.scheduling.programme import earlier
from controller.scheduling.quantities import Ints, Real, at_least


@dataclass(frozen=True, slots=True)
class Battery:
    name: str = field(compare=False)
    capacity_kwh: float  # usable
    max_charge_kw: float
    max_discharge_kw: float
    round_trip_efficiency: float = 1.0
    wear_cost_per_kwh: float = 0.0  # for each kWh given out
    reserve_kwh: float = 0.0  # it is never discharged below this

    @property
    def efficiency(self) -> float:
        """Of each way."""
        return math.sqrt(self.round_trip_efficiency)

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return -self.max_charge_kw, self.max_discharge_kw

    def supplied_kw(self, kw: float) -> float:
        """The power that it feeds to the site, which is negative while it charges."""
        return kw

    def heat_kw(self, kw: float) -> float:
        return 0.0

    def range_kw(self, level_kwh: float, hours: float) -> tuple[float, float]:
        """The powers that it can keep up for some hours. From a level outside its bounds it can only come back."""
        room_kwh, spare_kwh = max(0.0, self.capacity_kwh - level_kwh), max(0.0, level_kwh - self.reserve_kwh)
        return (
            0.0 - min(self.max_charge_kw, room_kwh / self.efficiency / hours),
            min(self.max_discharge_kw, spare_kwh * self.efficiency / hours),
        )

    def stored_kw(self, kw: Real) -> Real:
        """How fast its level rises at a power."""
        given_kw = at_least(kw, 0.0)
        return (given_kw - kw) * self.efficiency - given_kw / self.efficiency

    def power_to_store(self, stored_kw: Real) -> Real:
        """The power at which its level rises so fast."""
        rise_kw = at_least(stored_kw, 0.0)
        return (rise_kw - stored_kw) * self.efficiency - rise_kw / self.efficiency

    def hourly_cost(self, kw: Real) -> Real:
        return self.wear_cost_per_kwh * at_least(kw, 0.0)

    def add_rows(self, balances: Balances, level_kwh: float, one_way: bool) -> tuple[Ints, Ints]:
        """Return the columns of what it gives and what it takes.

        Without `one_way` it may share a slot between the two, which is quicker to solve but only a relaxation.
        """
        programme, slots, hours = balances.programme, balances.trace.slots, balances.hours
        given = programme.variables(slots, hours * self.wear_cost_per_kwh, high=self.max_discharge_kw)
        taken = programme.variables(slots, high=self.max_charge_kw)
        lacking_kwh = max(0.0, self.reserve_kwh - level_kwh)
        lowest_kwh = self.reserve_kwh - lacking_kwh * one_way
        level = programme.variables(slots, low=lowest_kwh, high=max(level_kwh, self.capacity_kwh))
        flows = [(hours / self.efficiency, given), (-hours * self.efficiency, taken)]
        if one_way:
            giving = programme.variables(slots, high=1, whole=True)
            programme.require([(1, given), (-self.max_discharge_kw, giving)], high=0)
            programme.require([(1, taken), (self.max_charge_kw, giving)], high=self.max_charge_kw)
            if lacking_kwh:  # it may stay under its reserve, but may not give from there
                programme.require([(1, level), (-lacking_kwh, giving)], low=lowest_kwh)
        elif lacking_kwh:  # it is taken to begin at its reserve, with that much more room to fill
            refill = programme.variables(slots)
            programme.require_sum(refill, lacking_kwh)
            flows.append((1, refill))
        first = balances.in_first_slot(max(level_kwh, lowest_kwh))
        programme.require([(1, level), (-1, earlier(level, 1)), *flows], first, first)
        balances.power += [(1, given), (-1, taken)]
        balances.discharge.append((1, given))
        balances.most_supplied_kw += self.max_discharge_kw
        balances.most_drawn_kw += self.max_charge_kw
        return given, taken
