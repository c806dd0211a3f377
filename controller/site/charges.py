"""Turns a site's keys into the charges of the cost model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from controller.errors import InputError
from controller.scheduling.charges.bonus import Bonus
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.model import INF
from controller.site.bill import DemandChargeKeys, peaks_by_period
from controller.site.pricing import Pricing
from controller.site.terms import Terms


def demand_charges_of(site: Terms, pricing: Pricing) -> tuple[DemandCharge, ...]:
    """Each gets a name of its own, since names label the status and the metrics."""
    taken, charges = {"month"} if site.grid.demand_charge_per_kw_month else set(), []
    for charge in (
        *(_from_keys(site, pricing, n, keys) for n, keys in enumerate(site.grid.demand_charges, 1)),
        *_urdb(site, pricing),
    ):
        name, number = charge.name, 1
        while name in taken:
            number += 1
            name = f"{charge.name} {number}"
        taken.add(name)
        charges.append(replace(charge, name=name))
    return tuple(charges)


def _interval(site: Terms, place: str, minutes: int | None) -> int:
    slot = site.site.slot_minutes
    if minutes and slot % minutes and (minutes % slot or 1440 % minutes):
        raise InputError(
            f"{site.path}: {place} ({minutes}) must divide site.slot_minutes ({slot}), "
            "or be a multiple of it that divides a day"
        )
    return minutes or slot


def _from_keys(site: Terms, pricing: Pricing, number: int, keys: DemandChargeKeys) -> DemandCharge:
    months, windows = 12 if keys.period == "year" else 1, keys.windows or ([] if keys.is_always else [keys])
    return DemandCharge(
        rate_per_kw=keys.rate_per_kw,
        interval_minutes=_interval(site, f"grid.demand_charges[{number}].interval_minutes", keys.interval_minutes),
        timezone=site.site.timezone,
        months=months,
        window=pricing.timetable(0.0, [(each.window, 1.0) for each in windows]) if windows else None,
        ratchet_share=keys.ratchet_percent / 100,
        ratchet_periods=(keys.ratchet_periods or (11 if months == 1 else 1)) if keys.ratchet_percent else 0,
        ratchet_months=tuple(keys.ratchet_months),
        known_peaks=peaks_by_period(keys.known_peaks, months),
        name=keys.name or keys.period + ", in window" * bool(windows),
    )


def _urdb(site: Terms, pricing: Pricing) -> Iterator[DemandCharge]:
    if not (site.tariff and pricing.urdb):
        return
    for found in pricing.urdb.demand_charges:
        yield DemandCharge(
            rate_per_kw=found.rate_per_kw,
            interval_minutes=_interval(site, "tariff.urdb_file: its demandwindow", found.interval_minutes),
            timezone=site.site.timezone,
            window=pricing.timetable(0.0, [(each, 1.0) for each in found.windows]) if found.windows else None,
            ratchet_share=found.ratchet.share,
            ratchet_periods=found.ratchet.periods,
            ratchet_months=found.ratchet.months,
            known_peaks=peaks_by_period(site.tariff.urdb_known_peaks, 1) if found.is_flat else (),
            billed_months=found.billed_months,
            name=found.name,
        )


def bonus_of(site: Terms, pricing: Pricing, capacity_kw: float) -> Bonus | None:
    """A full-load hour is an hour of all the units at their capacity."""
    if (keys := site.bonus) is None:
        return None
    return Bonus(
        own_use_per_kwh=keys.own_use_per_kwh,
        export_per_kwh=keys.export_per_kwh,
        slot_minutes=site.site.slot_minutes,
        timezone=site.site.timezone,
        cap_kwh=capacity_kw * (keys.full_load_hours_per_year or INF),
        unpaid_up_to=None if keys.paid_at_zero_price else pricing.markup,
        unpaid_counts=keys.unpaid_hours_count,
        known_kwh=tuple((12 * used.year, capacity_kw * used.hours) for used in keys.hours_used),
    )
