"""What a kWh costs or earns at a given time, by the site's own tables or by the market."""

from __future__ import annotations

from collections.abc import Container
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Floats
from controller.site.tariff import TariffKeys, minute_of
from controller.site.urdb import load_urdb
from controller.site.zones import utc_offsets

if TYPE_CHECKING:
    from controller.site.file import Site

_SLOTS_AT_ONCE = 20_000


def _calendar(path: Path, code: str | None) -> Container[date]:
    if code is None:
        return ()
    import holidays

    country, _, region = code.partition("-")
    try:
        return holidays.country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        raise InputError(
            f'{path}: tariff.holiday_calendar: {code!r} is not a country or region such as "US" or "DE-BY"'
        ) from None


class Pricing:
    def __init__(self, site: Site) -> None:
        self._site, keys = site, site.tariff
        self.urdb = load_urdb(site.resolve(keys.urdb_file), keys.urdb_tier) if keys and keys.urdb_file else None
        self._holidays = _calendar(site.path, keys.holiday_calendar if keys else None)

    def retail(self, starts: Floats, market: Floats) -> Floats:
        """Each slot's price: the market's with fees and tax; where that is NaN, the tariff's, if there is one."""
        keys = self._site.market
        prices = (market + keys.fee_per_kwh) * (1 + keys.tax_percent / 100)
        if tariff := self._site.tariff:
            missing = np.flatnonzero(np.isnan(prices))
            for first in range(0, len(missing), _SLOTS_AT_ONCE):
                some = missing[first : first + _SLOTS_AT_ONCE]
                prices[some] = self._by_tariff(tariff, starts[some])
        return prices

    def export(self, market: Floats) -> Floats:
        """What an exported kWh earns: the market's price has no fee or tax, and an unknown one counts as 0."""
        fixed = self._site.grid.export_price_per_kwh
        return np.nan_to_num(market) if isinstance(fixed, str) else np.full(len(market), float(fixed))

    def fuel_factor(self, starts: Floats, prices: Floats | None = None) -> Floats:
        """The fuel's price over the reference. Without `prices` it comes from the dated table, by local date."""
        if (fuel := self._site.fuel) is None:
            return np.ones(len(starts))
        if prices is None:
            table, zone = sorted(fuel.prices, key=lambda row: row.start), self._site.plant.zone
            changes = [datetime.combine(row.start, time(), zone).timestamp() for row in table]
            steps = np.array([fuel.reference_price_per_kwh, *(row.price_per_kwh for row in table)])
            prices = steps[np.searchsorted(changes, starts, side="right")]
        return prices / fuel.reference_price_per_kwh

    def _by_tariff(self, keys: TariffKeys, starts: Floats) -> Floats:
        """The mean over each slot's minutes, by the local clock."""
        plant = self._site.plant
        times = (starts[:, None] + 60.0 * np.arange(plant.slot_minutes)).ravel()
        days, minutes = np.divmod((times + utc_offsets(plant.zone, times)).astype(np.int64) // 60, 1440)
        numbers, which = np.unique(days, return_inverse=True)
        profiles = np.array([self._day(keys, date(1970, 1, 1) + timedelta(number)) for number in numbers.tolist()])
        return profiles[which, minutes].reshape(len(starts), -1).mean(axis=1).round(10)  # type: ignore[no-any-return]

    def _day(self, keys: TariffKeys, day: date) -> Floats:
        """A price for each minute of the day. The first period that matches wins."""
        holiday = day in keys.holidays or day in self._holidays
        if self.urdb:
            return np.repeat(self.urdb.prices[int(holiday or day.weekday() >= 5), day.month - 1], 60)
        prices = np.full(1440, keys.price_per_kwh, dtype=float)
        for period in reversed(keys.periods):
            if period.applies_on(day, holiday):
                start, end = minute_of(period.start), minute_of(period.end)
                prices[np.arange(start, end if end > start else end + 1440) % 1440] = period.price_per_kwh
        return prices
