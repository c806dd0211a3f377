"""What a carrier beside power and heat has: a load, a passive store, and something that covers the rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from controller.scheduling.assets.balances import Balances
from controller.scheduling.assets.tank import Tank
from controller.scheduling.quantities import Carrier, Real


class Network(ABC):
    """A surplus fills the store, and the store empties before the backup gives anything."""

    carrier: ClassVar[Carrier]
    input: ClassVar[str]  # the field of Inputs that drives it
    sign: ClassVar[int]  # 1 if that is a load, and -1 if it is a supply that comes unasked
    level: ClassVar[str]  # the field of Stores and of Flows that holds its store's level
    store_kwh: float

    @property
    @abstractmethod
    def store(self) -> Tank: ...

    @property
    def store_name(self) -> str:
        """Its name among the stores, which no device can have."""
        return f"[{self.carrier}]"

    @property
    def backup_price(self) -> float:
        """What a kWh from the backup costs, beside the power that it takes."""
        return 0.0

    def backup_power_kw(self, kw: Real) -> Real:
        """The power that the backup draws to give so much."""
        return 0.0 * kw

    @abstractmethod
    def totals(self, given_kw: float, backup_kw: float, lost_kw: float) -> Mapping[str, float]:
        """Its fields of a period's flows, from what the equipment adds, the backup gives and the store overflows."""

    @abstractmethod
    def kept_worth(self, power_price: float) -> float:
        """What a kWh is taken to be worth that a plan leaves in the store at its horizon."""

    @abstractmethod
    def add_rows(self, balances: Balances, level_kwh: float, is_plan: bool) -> None:
        """Close its balance. A plan, unlike the optimum, allows for a level that is not known exactly."""
