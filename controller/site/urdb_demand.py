"""The demand charges of a tariff of the OpenEI Utility Rate Database."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.quantities import Ints
from controller.scheduling.windows import Window

Tariff = dict[str, Any]  # with its keys in lower case


class Ratchet(NamedTuple):
    share: float = 0.0
    periods: int = 0
    months: tuple[int, ...] = ()


class UrdbCharge(NamedTuple):
    name: str
    rate_per_kw: float
    interval_minutes: int | None
    is_flat: bool
    windows: tuple[Window, ...] = ()
    ratchet: Ratchet = Ratchet()
    billed_months: tuple[int, ...] = ()


class TieredError(Exception):
    """The rates depend on a tier, and none was chosen."""


def rates_of(tariff: Tariff, kind: str, tier: int | None) -> list[float]:
    """Each period's rate. The kind is "energyrate", "demandrate" or "flatdemand"."""
    if f"{kind}strux" in tariff:
        periods = [{k.lower(): v for k, v in period.items()}[f"{kind}tiers"] for period in tariff[f"{kind}strux"]]
    else:
        periods = tariff[f"{kind}structure"]
    rates = [[float(each.get("rate", 0)) + float(each.get("adj", 0)) for each in tiers] for tiers in periods]
    if not all(math.isfinite(rate) for tiers in rates for rate in tiers):
        raise ValueError("a price is not a number")
    if tier is None and any(len(set(tiers)) > 1 for tiers in rates):
        raise TieredError(kind)
    return [tiers[min(tier or 1, len(tiers)) - 1] for tiers in rates]


def schedules_of(tariff: Tariff, kind: str, periods: int) -> Ints:
    """Period numbers by weekday or weekend, month and hour. The kind is "energy" or "demand"."""
    ending = "sched" if f"{kind}ratestrux" in tariff else "schedule"
    schedules = np.array([tariff[f"{kind}{days}{ending}"] for days in ("weekday", "weekend")], dtype=float)
    if schedules.shape != (2, 12, 24) or not np.isin(schedules, range(periods)).all():
        raise ValueError("a schedule is not 12 months of 24 period numbers")
    return schedules.astype(np.intp)


def demand_charges(tariff: Tariff, tier: int | None) -> tuple[list[UrdbCharge], list[str]]:
    """The charges that can be applied, and words for those that cannot."""
    minutes = float(tariff.get("demandwindow") or 0)
    if minutes < 0 or minutes != int(minutes):
        raise ValueError("demandwindow is not a whole number of minutes")
    charges: list[UrdbCharge] = []
    left_out = []
    for kind, words, read in (("flatdemand", "monthly", _flat), ("demandrate", "time-of-use", _time_of_use)):
        if not (tariff.get(f"{kind}structure") or tariff.get(f"{kind}strux")):
            continue
        unit = str(tariff.get(f"{kind}unit") or tariff.get(f"{kind}units") or tariff.get("demandunits") or "kW")
        if unit.strip().lower() != "kw":
            left_out.append(f"{words} demand charges per {unit[:20]}")
        elif min(rates := rates_of(tariff, kind, tier)) < 0:
            left_out.append(f"{words} demand charges with a rate below 0")
        else:
            charges += read(tariff, rates, int(minutes) or None)
    if tariff.get("lookbackpercent") and not any(charge.ratchet.share for charge in charges):
        left_out.append("a demand ratchet")
    return charges, left_out


def _ratchet(tariff: Tariff) -> Ratchet:
    share, periods = float(tariff.get("lookbackpercent") or 0), int(tariff.get("lookbackrange") or 0)
    flags = tariff.get("lookbackmonths") or [0] * 12
    if not (0 <= share <= 1 and 0 <= periods <= 60 and len(flags) == 12):
        raise ValueError(
            "lookbackpercent is not 0 to 1, lookbackrange is not 0 to 60, or lookbackmonths is not 12 long"
        )
    months = tuple(month for month, flag in enumerate(flags, 1) if float(flag))
    return Ratchet(share, periods or 11, months) if share and (periods or months) else Ratchet()


def _flat(tariff: Tariff, rates: list[float], minutes: int | None) -> Iterator[UrdbCharge]:
    numbers = [0] * 12 if len(rates) == 1 else [float(number) for number in tariff["flatdemandmonths"]]
    if len(numbers) != 12 or not set(numbers) <= set(range(len(rates))):
        raise ValueError("flatdemandmonths is not 12 period numbers")
    by_month, ratchet = [rates[int(number)] for number in numbers], _ratchet(tariff)
    if not ratchet.share:
        for rate in sorted(set(by_month) - {0}):
            months = [month for month in range(1, 13) if by_month[month - 1] == rate]
            windows = tuple(Window(season) for season in _seasons(months) if len(months) < 12)
            yield UrdbCharge("URDB flat", rate, minutes, True, windows)
        return
    # A ratchet looks at every month's peak, so none may be masked. Dearer months pay a further charge on top.
    below = 0.0
    for rate in sorted(set(by_month) - {0}):
        billed = tuple(month for month in range(1, 13) if by_month[month - 1] >= rate)
        yield UrdbCharge("URDB flat", rate - below, minutes, True, (), ratchet, billed if len(billed) < 12 else ())
        below = rate


def _time_of_use(tariff: Tariff, rates: list[float], minutes: int | None) -> Iterator[UrdbCharge]:
    schedules = schedules_of(tariff, "demand", len(rates))
    for period, rate in enumerate(rates):
        months: dict[tuple[str, int, int], list[int]] = {}
        for days, schedule in zip(("weekdays", "weekend"), schedules):
            for month, hours in enumerate(schedule, 1):
                for first, last in _runs(np.flatnonzero(hours == period).tolist()):
                    months.setdefault((days, 60 * first, 60 * last + 60), []).append(month)
        windows = tuple(Window(s, (days,), a, b) for (days, a, b), some in months.items() for s in _seasons(some))
        if rate and windows:
            yield UrdbCharge(f"URDB period {period + 1}", rate, minutes, False, windows)


def _seasons(months: Sequence[int]) -> list[tuple[str, str]]:
    return [(f"{first:02}-01", f"{last:02}-31") for first, last in _runs(months)]


def _runs(numbers: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each unbroken run."""
    for _, pairs in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        yield run[0], run[-1]
