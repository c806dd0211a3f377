"""What every asset has that takes a setpoint and has no starts. Such an asset is called *flexible*."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Self

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.quantities import Carrier, Real


class Flexible(ABC):
    """Its setpoint is a power in kW. At 0 the site is as it would be without the asset."""

    __slots__ = ()
    kind: ClassVar[str]
    plural: ClassVar[str]  # names its list in the plant, the site file, the API and the records
    activity: ClassVar[str]  # what it is said to do at a positive setpoint
    booked: ClassVar[tuple[tuple[str, str], ...]]  # the energies that the books keep of it, each with its heading
    cost_part: ClassVar[str] = "wear"  # the part of the bill that its hourly cost is booked to
    name: str

    @property
    @abstractmethod
    def rated_range_kw(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def totals(self) -> Mapping[str, float]:
        """The fields of a period's flows that it adds to, each with what it adds for a kW of its setpoint."""

    @property
    def size(self) -> float:
        """The figure by which it is bought, in kW, or for a store in kWh."""
        return self.rated_range_kw[1]

    def resized(self, share: float) -> Self:
        """A larger or smaller one, for a study."""
        raise NotImplementedError(f"no {self.kind} is resized")

    @abstractmethod
    def supplied_kw(self, kw: float) -> float:
        """The power that it adds to the site's, which is negative while it draws."""

    def heat_kw(self, kw: Real) -> Real:
        return 0.0 * kw

    def given_kw(self, carrier: Carrier, kw: float) -> float:
        """What it adds to any carrier."""
        return self.supplied_kw(kw) * (carrier == "power")

    def hourly_cost(self, kw: Real) -> Real:
        return 0.0 * kw

    def range_kw(self, level_kwh: float, hours: float, sun_share: float = 1.0) -> tuple[float, float]:
        """The setpoints that it can keep up for some hours. `sun_share` is as in `Plant.sun_share`."""
        return self.rated_range_kw

    def is_too_low(self, kw: float) -> bool:
        """Whether a setpoint lies in a gap between 0 and the least at which it runs."""
        return False

    @abstractmethod
    def why(self, kw: float, worths: Mapping[Carrier, float], stored_worth: float | None) -> str:
        """A plan's reason for a setpoint, from what a kWh is worth."""

    @abstractmethod
    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        """Add it to the optimiser's model, and return the flows whose sum is its setpoint."""
