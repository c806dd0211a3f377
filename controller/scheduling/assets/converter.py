"""What every asset has that makes one carrier from others, in fixed ratios."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.assets.flexible import Flexible
from controller.scheduling.programme import earlier
from controller.scheduling.quantities import Carrier, Ints, Real, whole_slots

UNDER_MINIMUM = "off: what is wanted of it is under its minimum power"
KEEPS_RUN = "on: it keeps its minimum run"
RUNNING_SHARE = 0.1  # of its capacity: one with timers that is told less may stop by itself
_SIZES = ("capacity_kw", "min_output_kw", "min_power_kw")


class Converter(Flexible):
    """Its setpoint runs from 0 to its capacity. A kind says only what a kW of that does to each carrier."""

    makes: ClassVar[Carrier]
    setpoint_means: ClassVar[str]  # in words, for operators
    capacity_kw: float
    min_output_kw: float = 0.0
    min_on_minutes: float = 0.0
    min_off_minutes: float = 0.0

    @property
    @abstractmethod
    def per_kw(self) -> Mapping[Carrier, float]:
        """What it adds to each carrier for a kW of its setpoint. That is negative for what it draws."""

    @property
    def is_timed(self) -> bool:
        return bool(self.min_on_minutes or self.min_off_minutes)

    @property
    def least_kw(self) -> float:
        """The lowest setpoint at which it runs."""
        return max(self.min_output_kw, RUNNING_SHARE * self.capacity_kw * self.is_timed)

    @property
    def made_per_kw(self) -> float:
        return self.per_kw[self.makes]

    @property
    def drawn_per_kw(self) -> float:
        """The power that it draws for a kW of its setpoint."""
        return -self.per_kw.get("power", 0.0)

    @property
    def turn(self) -> tuple[bool, float]:
        """Converters are called in this order. Those that make heat come last, since the others may draw it.

        Among the rest, the one that needs the least power for what it makes comes first.
        """
        return self.makes == "heat", self.drawn_per_kw / self.made_per_kw

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.capacity_kw

    @classmethod
    def total_of(cls, carrier: Carrier) -> str:
        """The field of the flows that sums what this kind gives or draws of a carrier."""
        return f"{cls.kind}_kw" if carrier == "power" else f"{cls.kind}_{carrier}_kw"

    @cached_property
    def totals(self) -> Mapping[str, float]:
        return {self.total_of(carrier): abs(factor) for carrier, factor in self.per_kw.items()}

    def resized(self, share: float) -> Self:
        sizes = {name: share * value for name, value in vars(self).items() if name in _SIZES}
        return replace(self, **sizes)  # type: ignore[type-var]

    def is_too_low(self, kw: float) -> bool:
        return 0 < kw < self.least_kw

    def supplied_kw(self, kw: float) -> float:
        return self.per_kw.get("power", 0.0) * kw

    def heat_kw(self, kw: Real) -> Real:
        return self.per_kw.get("heat", 0.0) * kw

    def given_kw(self, carrier: Carrier, kw: float) -> float:
        return self.per_kw.get(carrier, 0.0) * kw

    def wait_minutes(self, run_minutes: float) -> float:
        """How long its timer still holds it. `run_minutes` is the length of its run, or if negative, of its rest."""
        left = self.min_on_minutes - run_minutes if run_minutes > 0 else self.min_off_minutes + run_minutes
        return left if left > 1e-9 else 0.0

    def cost_of_making(self, worths: Mapping[Carrier, float]) -> float:
        """What a kWh of what it makes costs, when a kWh of each carrier is worth so much."""
        drawn = sum(-factor * worths[carrier] for carrier, factor in self.per_kw.items() if carrier != self.makes)
        return (drawn + self.hourly_cost(1.0)) / self.made_per_kw

    def why(self, kw: float, worths: Mapping[Carrier, float], stored_worth: float | None) -> str:
        cost, worth = self.cost_of_making(worths), worths[self.makes]
        return f"{'on' if kw else 'off'}: a kWh of its {self.makes} costs {cost:.3f}, and is worth {worth:.3f}"

    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        kw = balances.powers(self.hourly_cost(1.0), high=start.range_kw[1])
        for carrier, factor in self.per_kw.items():
            balances.flows[carrier].append((factor, kw))
        balances.most_drawn_kw += self.drawn_per_kw * start.range_kw[1]
        if self.least_kw:
            self._add_running(balances, start, kw)
        return [(1, kw)]

    def _add_running(self, balances: Balances, start: Start, kw: Ints) -> None:
        """Its minimum run bends at a cost, since it gives way to the site's limits."""
        programme, cases, minutes = balances.programme, balances.cases, 60 * balances.slot_hours
        was_on = start.run_minutes > 0
        is_locked = cases.first_slots < whole_slots(self.wait_minutes(start.run_minutes), minutes)
        on = programme.variables(balances.stages, high=~is_locked | was_on, whole=True)
        balances.decided_now.append(on.item(0))
        programme.require([(1, kw), (-self.least_kw, on[cases.stage])], low=0)
        programme.require([(1, kw), (-self.capacity_kw, on[cases.stage])], high=0)
        if self.is_timed:
            starts, stops = programme.variables(balances.stages), programme.variables(balances.stages)
            cut_short = programme.variables(balances.stages, self.least_kw * np.min(balances.breach_price))
            before = balances.in_first_stage(was_on)
            programme.require([(1, on), (-1, earlier(on, 1)), (-1, starts), (1, stops)], before, before)
            runs = balances.within(-1, starts, max(1, whole_slots(self.min_on_minutes, minutes)))
            programme.require([(1, on), (1, cut_short), *runs], low=is_locked * was_on)
            rests = balances.within(1, stops, max(1, whole_slots(self.min_off_minutes, minutes)))
            programme.require([(1, on), *rests], high=1)
