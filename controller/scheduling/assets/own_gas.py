"""Gas that the site makes itself. It arrives unasked, fills a store, and is flared when that is full."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from controller.scheduling.assets.balances import Balances
from controller.scheduling.assets.network import Network
from controller.scheduling.assets.tank import Tank

DEFAULT_MARGIN_SHARE = 0.05
_KEPT_EFFICIENCY = 0.2  # gas is taken to earn later what half of an engine's power from it would
_MARGIN_PRICE_SHARE = 0.05  # of its worth, for each hour that a kWh lies outside the band


@dataclass(frozen=True)
class OwnGas(Network):
    """Amounts are in kWh of fuel, on its lower heating value."""

    carrier, input, sign, level = "gas", "own_gas_kw", -1, "gas_kwh"

    store_kwh: float
    backup_price_per_kwh: float | None = None  # None: there is no backup, so the store may not run dry
    margin_share: float = DEFAULT_MARGIN_SHARE  # of the store: a plan keeps so far from empty and from full

    @cached_property
    def store(self) -> Tank:
        return Tank(self.store_kwh)

    @property
    def can_run_dry(self) -> bool:
        return self.backup_price_per_kwh is None

    @property
    def backup_price(self) -> float:
        return self.backup_price_per_kwh or 0.0

    @property
    def margin_kwh(self) -> float:
        return self.margin_share * self.store_kwh

    def scarcity(self, level_kwh: float) -> float:
        """From 0 for a store that is nearly full to 1 for one that is nearly empty, in a few steps."""
        share = level_kwh / self.store_kwh
        return float(share < 0.25) if self.can_run_dry else min(4, max(0, math.ceil((0.8 - share) / 0.2))) / 4

    def totals(self, given_kw: float, backup_kw: float, lost_kw: float) -> Mapping[str, float]:
        return {"burnt_gas_kw": 0.0 - given_kw, "backup_gas_kw": backup_kw, "flared_kw": lost_kw}

    def kept_worth(self, power_price: float) -> float:
        worth = _KEPT_EFFICIENCY * power_price
        return worth if self.can_run_dry else min(worth, 0.9 * self.backup_price)

    def add_rows(self, balances: Balances, level_kwh: float, is_plan: bool) -> None:
        backup = balances.powers(balances.breach_price if self.can_run_dry else self.backup_price)
        balances.flows["gas"] += [(1, backup), (-1, balances.powers())]
        level = self.store.add_level(balances, "gas", self.store_name, level_kwh).columns
        if is_plan and self.margin_kwh:
            price = _MARGIN_PRICE_SHARE * self.kept_worth(max(1e-3, float(balances.trace.price_per_kwh.mean())))
            # A backup blends in by itself, but in an empty store the gauge no longer shows what arrives.
            under, over = balances.powers(10 * price if self.can_run_dry else price), balances.powers(price)
            band_kwh = self.margin_kwh, self.store_kwh - self.margin_kwh
            balances.programme.require([(1, level), (1, under), (-1, over)], *band_kwh)
