"""A bonus on each kWh that the units make, up to a yearly cap."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from controller.scheduling.assets.balances import Balances
from controller.scheduling.charges.account import Account, Hints, Usage, period_of
from controller.scheduling.programme import Term
from controller.scheduling.quantities import INF, Floats
from controller.scheduling.windows import Timetable, standard_offset

_KEPT_YEARS = 2


@dataclass(frozen=True)
class Bonus:
    """It is paid on the year's first kWh, until the cap is reached. Renewables are taken to be exported first."""

    own_use_per_kwh: float
    export_per_kwh: float
    slot_minutes: int
    timezone: str = "UTC"
    cap_kwh: float = INF
    unpaid_up_to: Timetable | None = None  # the grid price, fees included, at which the market's price is zero
    unpaid_counts: bool = False  # whether kWh that earn nothing for that reason use up the cap
    known_kwh: tuple[tuple[int, float], ...] = ()  # by period: what had counted before our time

    key = "bonus"

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def is_paid(self, times: Floats, prices: Floats) -> Floats:
        """1 or 0 for each slot."""
        if self.unpaid_up_to is None:
            return np.ones(len(times))
        return (prices > self.unpaid_up_to.over(times, self.slot_minutes) + 1e-9).astype(float)

    def rates(self, times: Floats, prices: Floats, cap_price: float = 0.0) -> tuple[Floats, Floats]:
        """What a kWh earns in each slot, used and exported. `cap_price` is the worth of a kWh of the cap."""
        paid = self.is_paid(times, prices)
        counted = 1.0 if self.unpaid_counts else paid
        return paid * self.own_use_per_kwh - counted * cap_price, paid * self.export_per_kwh - counted * cap_price

    def left_kwh(self, account: Account, period: int | None = None) -> float:
        period = account.period if period is None else period
        used_kwh = account.level * (period == account.period) + dict(self.known_kwh).get(period, 0.0)
        return max(0.0, self.cap_kwh - used_kwh)

    def opened(self, account: Account, time: float) -> Account:
        if (period := period_of(time, self.zone, 12)) == account.period:
            return account
        account, merged = account.in_period(period, _KEPT_YEARS)
        return account._replace(level=account.level + merged[0]) if merged else account

    def settle(self, account: Account, usage: Usage) -> tuple[float, Account]:
        account, hours = self.opened(account, usage.time), usage.seconds / 3600
        if not usage.generation_kw:
            return 0.0, account
        paid = usage.price_per_kwh is not None
        if usage.price_per_kwh is not None and self.unpaid_up_to:
            slot_start = usage.time - (usage.time + standard_offset(self.zone, usage.time)) % (60 * self.slot_minutes)
            paid = bool(self.is_paid(np.array([slot_start]), np.array([usage.price_per_kwh]))[0])
        exported_kw = min(usage.generation_kw, max(0.0, usage.export_kw + min(0.0, usage.net_kw)))
        spilled_kw = max(0.0, usage.generation_kw + usage.import_kw - usage.export_kw - usage.net_kw) * (
            not usage.import_kw
        )
        used_kw = max(0.0, usage.generation_kw - exported_kw - spilled_kw)
        kwh = (used_kw + exported_kw) * hours
        share = min(1.0, self.left_kwh(account) / kwh) if kwh else 0.0
        earned = paid * share * hours * (self.own_use_per_kwh * used_kw + self.export_per_kwh * exported_kw)
        counts = paid or self.unpaid_counts or usage.price_per_kwh is None
        return -earned, account._replace(level=account.level + kwh * counts)

    def add_rows(self, balances: Balances, account: Account, hints: Hints) -> None:
        """A hint is the worth of a kWh of a year's cap, which then stands in for the cap.

        The rows let the cap go to any of the year's kWh, and not only to the first. So they can only understate a cost.
        """
        programme, trace, hours = balances.programme, balances.trace, balances.slot_hours
        account, years = (
            self.opened(account, float(trace.time[0])),
            np.array([period_of(t, self.zone, 12) for t in trace.time]),
        )
        renewables_kw = np.minimum(np.maximum(-trace.net_kw, 0.0), programme.highs(balances.sold))
        for year in np.unique(years).tolist():
            slots, left_kwh = np.flatnonzero(years == year), self.left_kwh(account, year)
            cap_price = hints.get((self.key, year))
            own, export = self.rates(trace.time[slots], trace.price_per_kwh[slots], cap_price or 0.0)
            used = programme.variables(len(slots), -hours * own * (left_kwh > 0))
            exported = programme.variables(len(slots), -hours * export * (left_kwh > 0))
            sold: list[Term] = [(1, balances.sold[slots])]
            generation: list[Term] = [(factor, columns[slots]) for factor, columns in balances.generation]
            exact = cap_price is not None or left_kwh == INF  # with no cap to choose from, every kWh counts
            if np.any(balances.most_drawn_kw):
                # What is sold may come from a battery, and renewables may go into one. So the split is only bounded.
                given: list[Term] = [(factor, columns[slots]) for factor, columns in balances.discharge]
                programme.require([*sold, (-1, exported)], low=0)
                programme.require([*generation, (-1, used), (-1, exported)], low=0, high=0 if cap_price else INF)
                programme.require(
                    [*generation, *given, (-1, balances.sold[slots]), (-1, used)], low=-renewables_kw[slots]
                )
            else:
                programme.require(
                    [*sold, (-1, exported)], low=renewables_kw[slots], high=renewables_kw[slots] if exact else INF
                )
                programme.require(
                    [*generation, (-1, balances.sold[slots]), (-1, used)],
                    low=-renewables_kw[slots],
                    high=-renewables_kw[slots] if cap_price else INF,  # a kWh cannot dodge the price of the cap
                )
            if not exact:
                programme.require_sum(np.concatenate([used, exported]), high=left_kwh / hours)
