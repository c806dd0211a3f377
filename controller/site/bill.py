"""The site file's keys for what a bill holds beside energy: demand charges, a bonus and carbon."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.tables import Amount, Name, Positive, Table
from controller.site.windows import WindowKeys

_YEAR_HOURS = 8784


class KnownPeak(Table):
    date: datetime.date
    peak_kw: Amount


def peaks_by_period(peaks: Sequence[KnownPeak], months: int) -> tuple[tuple[int, float], ...]:
    """The highest of each billing period, which is numbered by its first month."""
    rising = sorted(peaks, key=lambda peak: peak.peak_kw)
    highest = {(peak.date.year * 12 + peak.date.month - 1) // months * months: peak.peak_kw for peak in rising}
    return tuple(sorted(highest.items()))


class DemandChargeKeys(WindowKeys):
    rate_per_kw: Amount
    name: Name | None = None
    period: Literal["month", "year"] = "month"
    windows: Annotated[list[WindowKeys], Field(max_length=100)] = Field(default_factory=list)
    interval_minutes: Annotated[int, Field(ge=1, le=1440)] | None = None
    ratchet_percent: Annotated[float, Field(ge=0, le=100)] = 0
    ratchet_periods: Annotated[int, Field(ge=1, le=60)] | None = None
    ratchet_months: list[Annotated[int, Field(ge=1, le=12)]] = Field(default_factory=list)
    known_peaks: Annotated[list[KnownPeak], Field(max_length=500)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.windows and not self.is_always:
            raise ValueError("give either windows, or season, days, start and end")
        if not self.ratchet_percent and (self.ratchet_periods or self.ratchet_months):
            raise ValueError("ratchet_periods and ratchet_months need ratchet_percent")
        if 0 < self.ratchet_percent <= 1:
            raise ValueError(f"ratchet_percent is in per cent, such as 80 (found {self.ratchet_percent:g})")
        if self.ratchet_months and self.period == "year":
            raise ValueError('ratchet_months needs period = "month"')
        return self


class HoursUsed(Table):
    year: Annotated[int, Field(ge=2002, le=9998)]
    hours: Annotated[float, Field(ge=0, le=_YEAR_HOURS)]


class BonusKeys(Table):
    own_use_per_kwh: Amount = 0
    export_per_kwh: Amount = 0
    full_load_hours_per_year: Annotated[float, Field(gt=0, le=_YEAR_HOURS)] | None = None
    hours_used: list[HoursUsed] = Field(default_factory=list)
    paid_at_zero_price: bool = True
    unpaid_hours_count: bool = False

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if not (self.own_use_per_kwh or self.export_per_kwh):
            raise ValueError("give own_use_per_kwh, export_per_kwh or both")
        if self.unpaid_hours_count and self.paid_at_zero_price:
            raise ValueError("unpaid_hours_count needs paid_at_zero_price = false")
        for year, times in Counter(used.year for used in self.hours_used).items():
            if times > 1:
                raise ValueError(f"hours_used: {year} is listed {times} times")
        return self


class CarbonKeys(Table):
    # No fuel or grid comes near the upper bounds, so they catch figures in grams.
    fuel_kg_per_kwh: Annotated[float, Field(ge=0, le=2)]
    grid_kg_per_kwh: Annotated[float, Field(ge=0, le=2)]
    price_per_tonne: Positive | None = None

    @property
    def price_per_kg(self) -> float:
        return (self.price_per_tonne or 0.0) / 1000
