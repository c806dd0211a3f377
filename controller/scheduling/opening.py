"""How a plant stood when a run of slots began."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.scheduling.charges.account import Account
from controller.scheduling.model import Plant, Stores, UnitState


class Opening(NamedTuple):
    """The default is a cold start: units off, stores empty and nothing billed. This is a stored format.

    Devices are known by name. Timers are not kept, so every unit is free to start or stop.
    """

    running_kw: Mapping[str, float] = {}
    tank_kwh: float = 0.0
    battery_kwh: Mapping[str, float] = {}
    accounts: tuple[Account, ...] = ()
    baseline_accounts: tuple[Account, ...] = ()  # of the same site with the grid and the boiler alone
    cold_kwh: float = 0.0
    gas_kwh: float = 0.0

    def units(self, plant: Plant) -> list[UnitState]:
        return [
            UnitState(True, min(unit.capacity_kw, max(unit.min_output_kw, self.running_kw[unit.name])))
            if unit.name in self.running_kw
            else UnitState()
            for unit in plant.units
        ]

    def stores(self, plant: Plant) -> Stores:
        levels_kwh = [min(b.capacity_kwh, max(0.0, self.battery_kwh.get(b.name, 0.0))) for b in plant.batteries]
        others: dict[str, Any] = {
            each.level: min(each.store_kwh, max(0.0, getattr(self, each.level))) for each in plant.networks
        }
        return _with_accounts(self.accounts)._replace(
            tank_kwh=min(plant.tank_kwh, max(0.0, self.tank_kwh)), battery_kwh=tuple(levels_kwh), **others
        )

    @property
    def baseline_stores(self) -> Stores:
        return _with_accounts(self.baseline_accounts)


def _with_accounts(accounts: tuple[Account, ...]) -> Stores:
    """The first account is that of the month's peak."""
    return Stores(0.0, accounts[0].level, accounts[0].period, accounts) if accounts else Stores()
