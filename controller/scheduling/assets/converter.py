"""What every asset has that makes one carrier from others, in fixed ratios."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Self

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.assets.flexible import Flexible
from controller.scheduling.quantities import Carrier, Real

UNDER_MINIMUM = "off: what is wanted of it is under its minimum power"


class Converter(Flexible):
    """Its setpoint runs from 0 to its capacity. A kind says only what a kW of that does to each carrier."""

    makes: ClassVar[Carrier]
    setpoint_means: ClassVar[str]  # in words, for operators
    capacity_kw: float

    @property
    @abstractmethod
    def per_kw(self) -> Mapping[Carrier, float]:
        """What it adds to each carrier for a kW of its setpoint. That is negative for what it draws."""

    @property
    @abstractmethod
    def least_kw(self) -> float:
        """The lowest setpoint at which it runs."""

    @property
    def made_per_kw(self) -> float:
        return self.per_kw[self.makes]

    @property
    def drawn_per_kw(self) -> float:
        """The power that it draws for a kW of its setpoint."""
        return -self.per_kw.get("power", 0.0)

    @property
    def turn(self) -> float:
        """Converters are called in this order: the one that needs the least power for what it makes comes first."""
        return self.drawn_per_kw / self.made_per_kw

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.capacity_kw

    @property
    def size(self) -> float:
        return self.capacity_kw

    def resized(self, share: float) -> Self:
        return replace(self, capacity_kw=share * self.capacity_kw)  # type: ignore[type-var]

    def is_too_low(self, kw: float) -> bool:
        return 0 < kw < self.least_kw

    def supplied_kw(self, kw: float) -> float:
        return self.per_kw.get("power", 0.0) * kw

    def heat_kw(self, kw: Real) -> Real:
        return self.per_kw.get("heat", 0.0) * kw

    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        kw = balances.powers(high=start.range_kw[1])
        for carrier, factor in self.per_kw.items():
            balances.flows[carrier].append((factor, kw))
        balances.most_drawn_kw += self.drawn_per_kw * start.range_kw[1]
        return [(1, kw)]
