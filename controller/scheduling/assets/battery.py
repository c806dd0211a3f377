"""A battery. Its power is at the AC side, and is positive when it discharges."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.assets.flexible import Flexible
from controller.scheduling.quantities import Carrier, Real, at_least


@dataclass(frozen=True, slots=True)
class Battery(Flexible):
    kind, plural, activity = "battery", "batteries", "discharging"
    booked = (("kwh", "Discharged"), ("charged_kwh", "Charged"))

    name: str = field(compare=False)
    capacity_kwh: float  # usable
    max_charge_kw: float
    max_discharge_kw: float
    round_trip_efficiency: float = 1.0
    wear_cost_per_kwh: float = 0.0  # for each kWh given out
    reserve_kwh: float = 0.0  # it is never discharged below this while the grid is there
    forms_grid: bool = False  # in an island it holds the frequency, and gives whatever is left over

    @property
    def efficiency(self) -> float:
        """Of each way."""
        return math.sqrt(self.round_trip_efficiency)

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return -self.max_charge_kw, self.max_discharge_kw

    @property
    def totals(self) -> Mapping[str, float]:
        return {"battery_kw": 1.0}

    @property
    def size(self) -> float:
        return self.capacity_kwh

    def resized(self, share: float) -> Self:
        sizes = ("capacity_kwh", "max_charge_kw", "max_discharge_kw", "reserve_kwh")
        return replace(self, **{name: share * getattr(self, name) for name in sizes})

    def supplied_kw(self, kw: float) -> float:
        return kw

    def range_kw(self, level_kwh: float, hours: float, sun_share: float = 1.0) -> tuple[float, float]:
        """From a level outside its bounds it can only come back."""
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

    def why(self, kw: float, worths: Mapping[Carrier, float], stored_worth: float | None) -> str:
        doing = "discharging" if kw > 0 else "charging" if kw < 0 else "idle"
        return (
            f"{doing}: a kWh is worth {worths['power']:.3f} now, and {max(0.0, stored_worth or 0.0):.3f} in the battery"
        )

    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        """Unless the rows are to be exact, it may both give and take in a case, which is quicker to solve."""
        programme, (low_kw, high_kw), level_kwh = balances.programme, start.range_kw, start.level_kwh
        given, taken = balances.powers(self.wear_cost_per_kwh, high=high_kw), balances.powers(high=-low_kw)
        lacking_kwh = max(0.0, self.reserve_kwh - level_kwh)
        lowest_kwh = self.reserve_kwh - lacking_kwh * start.is_exact
        inflows: list[Flow] = [(-1 / self.efficiency, given), (self.efficiency, taken)]
        if self.reserve_kwh and not start.is_exact:  # it is taken to begin at its reserve, with more room to fill
            refill = balances.powers(-start.reserve_worth)
            programme.require([(balances.likely_hours, refill, 0 * refill)], high=lacking_kwh)
            programme.require([(1, refill), (-self.efficiency, taken)], high=0)
            inflows.append((-1, refill))
        span_kwh = lowest_kwh, max(level_kwh, self.capacity_kwh)
        level = balances.add_store(self.name, inflows, span_kwh, max(level_kwh, lowest_kwh))
        if start.is_exact:
            giving = programme.variables(len(given), high=1, whole=True)
            programme.require([(1, given), (-self.max_discharge_kw, giving)], high=0)
            programme.require([(1, taken), (self.max_charge_kw, giving)], high=self.max_charge_kw)
            if lacking_kwh:  # it may stay under its reserve, but may not give from there
                programme.require([(1, level.columns), (-lacking_kwh, giving)], low=lowest_kwh)
        balances.flows["power"] += [(1, given), (-1, taken)]
        balances.discharge.append((1, given))
        balances.most_supplied_kw += high_kw
        balances.most_drawn_kw -= low_kw
        balances.setpoints[self.name] = [(1, given), (-1, taken)]
        return balances.setpoints[self.name]
