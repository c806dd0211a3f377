"""The bonus on what the units make, as the simulated utility meters and pays it."""

from __future__ import annotations

import math
from datetime import tzinfo

from drivers.simulator.local_time import billing_period, interval_start
from drivers.simulator.records import Account, Bonus, Flows

_ROUNDING_PER_KWH = 1e-9


class BonusRegister:
    """The units' power serves the site first. It is exported after any other surplus, and unpaid past the limit."""

    def __init__(self, bonus: Bonus, zone: tzinfo) -> None:
        self._bonus, self._zone = bonus, zone
        self._year, self._year_end = 0, -math.inf
        self._allowed_kwh = self._counted_kwh = 0.0  # in this year, since the simulation began

    def take(self, time: float, seconds: float, flows: Flows, price_per_kwh: float) -> float:
        """Meter a span of level flows, and return what it earns."""
        bonus = self._bonus
        if time >= self._year_end:
            self._year, self._year_end = billing_period(time, 12, self._zone)
            self._allowed_kwh, self._counted_kwh = bonus.cap_kwh - dict(bonus.known_kwh).get(self._year, 0.0), 0.0
        surplus_kw = flows.export_kw + flows.spilled_kw
        used_kw = max(0.0, flows.generation_kw - surplus_kw)
        exported_kw = max(0.0, min(flows.generation_kw, surplus_kw) - flows.spilled_kw)
        if not (kwh := (used_kw + exported_kw) * seconds / 3600):
            return 0.0
        paid_kwh = min(kwh, max(0.0, self._allowed_kwh - self._counted_kwh))
        is_paid = self._is_paid(time, price_per_kwh)
        if is_paid or bonus.unpaid_counts:
            self._counted_kwh += kwh
        rate = (bonus.own_use_per_kwh * used_kw + bonus.export_per_kwh * exported_kw) / (used_kw + exported_kw)
        return rate * paid_kwh if is_paid else 0.0

    def _is_paid(self, time: float, price_per_kwh: float) -> bool:
        """The market's price is above zero where the grid price is above the slot's fees."""
        fees, minutes = self._bonus.unpaid_up_to, self._bonus.slot_minutes
        if fees is None:
            return True
        return price_per_kwh > fees.at(interval_start(time, 60 * minutes, self._zone), minutes) + _ROUNDING_PER_KWH

    def account(self) -> Account:
        """Its standing, in the form that reports read."""
        return Account(self._bonus.key, self._year, self._counted_kwh)
