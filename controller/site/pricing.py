"""What a kWh costs or earns at a given time, by the site's own tables or by the market."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Floats
from controller.scheduling.windows import Timetable, Window
from controller.site.terms import Terms
from controller.site.urdb import load_urdb
from controller.site.windows import public_holidays
from controller.site.zones import utc_offsets

_SLOTS_AT_ONCE = 20_000


def _holidays(site: Terms) -> frozenset[date]:
    if site.tariff is None:
        return frozenset()
    code = site.tariff.holiday_calendar
    try:
        return frozenset(site.tariff.holidays).union(() if code is None else public_holidays(code))
    except NotImplementedError:
        raise InputError(
            f'{site.path}: tariff.holiday_calendar: {code!r} is not a country or region such as "US" or "DE-BY"'
        ) from None


class Pricing:
    def __init__(self, site: Terms) -> None:
        self._site, keys, market, carbon = site, site.tariff, site.market, site.carbon
        self._zone, self._holidays = ZoneInfo(site.site.timezone), _holidays(site)
        self.urdb, self._tariff = None, Timetable()
        if keys and keys.urdb_file:
            path = site.resolve(keys.urdb_file)
            self.urdb = load_urdb(path, keys.urdb_tier, keys.urdb_demand_charges, keys.urdb_demand_tier)
        elif keys:
            self._tariff = self.timetable(
                keys.price_per_kwh or 0.0, [(p.window, p.price_per_kwh) for p in keys.periods]
            )
        self._with_tax = 1 + market.tax_percent / 100
        self._grid_carbon_per_kwh = carbon.price_per_kg * carbon.grid_kg_per_kwh if carbon else 0.0
        self.fuel_carbon_per_kwh = carbon.price_per_kg * carbon.fuel_kg_per_kwh if carbon else 0.0

        def marked_up(fee: float) -> float:
            return fee * self._with_tax + self._grid_carbon_per_kwh

        # This is the grid price at a market price of zero.
        self.markup = self.timetable(
            marked_up(market.fee_per_kwh), [(p.window, marked_up(p.fee_per_kwh)) for p in market.fee_periods]
        )

    def timetable(self, default: float, periods: Iterable[tuple[Window, float]]) -> Timetable:
        """By the site's clock and the tariff's holidays."""
        return Timetable(default, tuple(periods), self._site.site.timezone, self._holidays)

    def retail(self, starts: Floats, market: Floats) -> Floats:
        """Each slot's price: the market's with fees and tax; where that is NaN, the tariff's, if there is one.

        Any price of carbon is added to either.
        """
        if not self._site.grid.connected:
            return np.zeros(len(starts))
        prices = market * self._with_tax + self.markup.over(starts, self._site.site.slot_minutes)
        if self._site.tariff:
            missing = np.flatnonzero(np.isnan(prices))
            for first in range(0, len(missing), _SLOTS_AT_ONCE):
                some = missing[first : first + _SLOTS_AT_ONCE]
                prices[some] = self._by_tariff(starts[some]) + self._grid_carbon_per_kwh
        return prices

    def export(self, market: Floats) -> Floats:
        """What an exported kWh earns: the market's price has no fee or tax, and an unknown one counts as 0."""
        fixed = self._site.grid.export_price_per_kwh
        if self._site.exports_at_market:
            return np.nan_to_num(market)
        return np.full(len(market), 0.0 if isinstance(fixed, str) else float(fixed))

    def fuel_factor(self, starts: Floats, prices: Floats | None = None) -> Floats:
        """The fuel's price, with its carbon's, over the reference. Without `prices` it comes from the dated table."""
        if (fuel := self._site.fuel) is None:
            return np.ones(len(starts))
        if prices is None:
            table, zone = sorted(fuel.prices, key=lambda row: row.start), self._zone
            changes = [datetime.combine(row.start, time(), zone).timestamp() for row in table]
            steps = np.array([fuel.reference_price_per_kwh, *(row.price_per_kwh for row in table)])
            prices = steps[np.searchsorted(changes, starts, side="right")]
        return (prices + self.fuel_carbon_per_kwh) / fuel.reference_price_per_kwh

    def _by_tariff(self, starts: Floats) -> Floats:
        """The mean over each slot's minutes, by the local clock."""
        times = (starts[:, None] + 60.0 * np.arange(self._site.site.slot_minutes)).ravel()
        days, minutes = np.divmod((times + utc_offsets(self._zone, times)).astype(np.int64) // 60, 1440)
        numbers, which = np.unique(days, return_inverse=True)
        profiles = np.array([self._day(date(1970, 1, 1) + timedelta(number)) for number in numbers.tolist()])
        return profiles[which, minutes].reshape(len(starts), -1).mean(axis=1).round(10)  # type: ignore[no-any-return]

    def _day(self, day: date) -> Floats:
        """A price for each minute of the day."""
        if self.urdb:
            return np.repeat(self.urdb.prices[int(day in self._holidays or day.weekday() >= 5), day.month - 1], 60)
        return self._tariff.on(day)
