"""The grid connection. It supplies exactly the shortfall, even at a negative price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from controller.scheduling.assets.balances import Balances
from controller.scheduling.quantities import INF, Floats, Real, at_least, at_most


@dataclass(frozen=True, slots=True)
class Grid:
    export_limit_kw: float = INF
    min_import_kw: float = 0.0

    @property
    def floor_kw(self) -> float:
        """The lowest import that the site's equipment may bring about. It is negative where export is allowed."""
        return self.min_import_kw - self.export_limit_kw

    def room_kw(self, net_kw: Real) -> Real:
        """The most power that the site's equipment may give at a net load."""
        return at_least(net_kw - self.floor_kw, 0.0)

    def step(self, shortfall_kw: Real) -> tuple[Real, Real, Real]:
        """What is bought, what is sold, and what goes past the limit."""
        bought_kw = at_least(shortfall_kw, 0.0)
        surplus_kw = bought_kw - shortfall_kw
        sold_kw = at_most(surplus_kw, self.export_limit_kw)
        return bought_kw, sold_kw, surplus_kw - sold_kw

    @staticmethod
    def hourly_cost(bought_kw: Real, sold_kw: Real, price: float | Real, export_price: float | Real) -> Real:
        return bought_kw * price - sold_kw * export_price

    def add_rows(self, balances: Balances, export_premium: Floats | float) -> None:
        """Close the balance of power. Charges pay `export_premium` more for a kWh sold than for one used."""
        programme, net_kw = balances.programme, balances.loads_kw["power"]
        price, export_price = balances.trace.price_per_kwh, balances.trace.export_price_per_kwh
        most_bought, least_sold, least_spilled = self.step(net_kw + balances.most_drawn_kw)
        _, most_sold, _ = self.step(net_kw - balances.most_supplied_kw)
        bought, sold = balances.powers(price, high=most_bought), balances.powers(-export_price, least_sold, most_sold)
        # Renewables that cannot be limited pass the limit unpaid, unless the site's own equipment takes them up.
        spilled = balances.powers(0.0, least_spilled, self.step(net_kw + balances.curtailable_kw)[2])
        balances.flows["power"] += [
            (1, bought),
            (-1, sold),
            (-1, spilled),
            (-1, balances.powers(balances.breach_price)),
        ]
        balances.bought, balances.sold = bought, sold
        if self.min_import_kw:
            least_kw = np.clip(net_kw + balances.curtailable_kw, 0.0, self.min_import_kw)
            programme.require([(1, bought), (1, balances.powers(balances.breach_price))], low=least_kw)
        # Where selling pays better than buying costs, the two must be kept from happening at once.
        odd = np.flatnonzero((price + 1e-9 < export_price + export_premium) & (most_bought > 0) & (most_sold > 0))
        if len(odd):
            selling = programme.variables(len(odd), high=1, whole=True)
            programme.require([(1, bought[odd]), (most_bought[odd], selling)], high=most_bought[odd])
            programme.require([(1, sold[odd]), (-most_sold[odd], selling)], high=0)
            balances.decided_now += selling[odd == 0].tolist()
        balances.close("power")
