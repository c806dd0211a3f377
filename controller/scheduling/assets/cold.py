"""The cooling load, its passive store, and the site's own chillers, which make whatever cold is left."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from controller.scheduling.assets.balances import Balances
from controller.scheduling.assets.network import Network
from controller.scheduling.assets.tank import Tank
from controller.scheduling.quantities import Real, at_least

_KEPT_SHARE = 0.6  # of what the site's own chillers would spend on it


@dataclass(frozen=True)
class Cold(Network):
    carrier, input, sign, level = "cold", "cold_kw", 1, "cold_kwh"

    cop: float  # of the site's own chillers
    store_kwh: float = 0.0
    loss_per_hour: float = 0.0

    @cached_property
    def store(self) -> Tank:
        return Tank(self.store_kwh, self.loss_per_hour, can_dump=False)

    def backup_power_kw(self, kw: Real) -> Real:
        return kw / self.cop

    def totals(self, given_kw: float, backup_kw: float, lost_kw: float) -> Mapping[str, float]:
        return {"own_cold_kw": backup_kw, "own_cooling_kw": backup_kw / self.cop, "wasted_cold_kw": lost_kw}

    def kept_worth(self, power_price: float) -> float:
        return _KEPT_SHARE * power_price / self.cop

    def add_rows(self, balances: Balances, level_kwh: float, is_plan: bool) -> None:
        load_kw = at_least(balances.loads_kw["cold"], 0.0)
        own = balances.powers(high=load_kw)
        balances.flows["cold"] += [(1, own), (-1, balances.powers(balances.breach_price))]
        balances.flows["power"].append((-1 / self.cop, own))
        balances.most_drawn_kw += load_kw / self.cop
        level = self.store.add_level(balances, "cold", self.store_name, level_kwh).columns
        if self.store_kwh and not is_plan:  # The site's own chillers run only once the store is empty.
            is_empty = balances.programme.variables(len(own), high=1, whole=True)
            balances.programme.require([(1, own), (-load_kw, is_empty)], high=0)
            balances.programme.require([(1, level), (self.store_kwh, is_empty)], high=self.store_kwh)
