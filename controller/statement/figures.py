"""Sums a local calendar month of booked slots, in all and by day."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from typing import Any

from controller.errors import InputError
from controller.scheduling.flows import LEGEND
from controller.scheduling.model import FLEXIBLE_KINDS
from controller.site.file import Site
from controller.store import schema
from controller.store.details import COST_PARTS, Details, Sums, details_of, devices_of
from controller.store.history import History

MONTH_PATTERN = r"^[2-8][0-9]{3}-(0[1-9]|1[0-2])$"
ENERGIES = (*(entry.energy for entry in LEGEND if entry.role != "level"), "fuel_kwh")
DEVICE_FIGURES = {
    kind: ("run_hours", *figures, "fault_hours", "override_hours")
    for kind, figures in (
        ("units", ("starts", "kwh", "heat_kwh", "fuel_kwh")),
        *((each.plural, dict(each.booked)) for each in FLEXIBLE_KINDS),
    )
}
METERED_FIGURES = {
    kind: tuple(f"metered_{figure}" for figure in figures if figure in ("heat_kwh", "fuel_kwh"))
    for kind, figures in DEVICE_FIGURES.items()
}
_SUMMED = (
    "cost",
    "baseline_cost",
    "rule_cost",
    "starts",
    "emissions_kg",
    "baseline_emissions_kg",
    *schema.SLOT_ESTIMATES,
)


def _sums() -> Sums:
    return defaultdict(float)


@dataclass
class Period:
    """A day or the month. A figure that none of its slots has is left out, since it is not known."""

    name: str
    hours: float  # that have passed of it
    sums: Sums = field(default_factory=_sums)
    devices: dict[tuple[str, str], Sums] = field(default_factory=dict)  # by kind and name
    peak_import: tuple[float, float] | None = None  # the kW and the start of the highest slot
    peak_net_demand: tuple[float, float] | None = None
    charges: Mapping[str, Sums] = field(default_factory=dict)  # the demand charges, as its last slot left them

    def add(self, slot: Mapping[str, Any], details: Details | None) -> None:
        sums, hours = self.sums, slot["measured_seconds"] / 3600
        sums["measured_hours"] += hours
        sums["saving"] += slot["baseline_cost"] - slot["cost"]
        for name in _SUMMED:
            if slot[name] is not None:
                sums[name] += slot[name]
        for name in ENERGIES:
            if (kw := slot[name.removesuffix("h")]) is not None:
                sums[name] += hours * kw
        if slot["estimated_fuel_cost"] is None:
            sums["unsplit_hours"] += hours
        if slot["emissions_kg"] is not None:
            sums["emissions_hours"] += hours
        if slot["fuel_kw"] is not None:  # an efficiency counts only the slots whose fuel is known
            sums["fuel_hours"] += hours
            for name in ("generation", "unit_heat", "dumped"):
                sums[f"fuelled_{name}_kwh"] += hours * slot[f"{name}_kw"]
        if slot["rule_cost"] is not None:
            sums["saving_over_rule"] += slot["rule_cost"] - slot["cost"]
        if slot["real_cost"] is not None:
            sums["added_saving"] += slot["real_cost"] - slot["cost"]
            sums["compared_hours"] += slot["real_seconds"] / 3600
        self.peak_import = _higher(self.peak_import, slot["import_kw"], slot["time"])
        self.peak_net_demand = _higher(self.peak_net_demand, slot["demand_kw"] - slot["renewable_kw"], slot["time"])
        if details:
            self._add_details(details, hours, slot["fuel_kw"] is not None)
        else:
            sums["other_cost"] += slot["cost"]
            sums["baseline_other_cost"] += slot["baseline_cost"]

    def _add_details(self, details: Details, hours: float, has_fuel: bool) -> None:
        self.sums["itemised_hours"] += hours
        self.charges = details["peaks"]
        for part in COST_PARTS:
            self.sums[f"{part}_cost"] += details["costs"].get(part, 0.0)
            self.sums[f"baseline_{part}_cost"] += details["baseline_costs"].get(part, 0.0)
        for kind in DEVICE_FIGURES:
            for name, booked in devices_of(details, kind).items():
                sums = self.devices.setdefault((kind, name), _sums())
                for figure in (*DEVICE_FIGURES[kind], *METERED_FIGURES.get(kind, ())):
                    if figure.endswith("_hours"):
                        sums[figure] += booked.get(figure.replace("_hours", "_seconds"), 0.0) / 3600
                    elif not figure.endswith("fuel_kwh") or has_fuel:
                        sums[figure] += booked.get(figure, 0.0)
                if has_fuel:
                    sums["fuelled_generation_kwh"] += booked.get("kwh", 0.0)
                    sums["fuelled_unit_heat_kwh"] += booked.get("heat_kwh", 0.0)

    @property
    def real_cost(self) -> float | None:
        """What the real plant cost, in shadow mode."""
        return self.sums["cost"] + self.sums["added_saving"] if "added_saving" in self.sums else None


def _higher(peak: tuple[float, float] | None, kw: float, start: float) -> tuple[float, float]:
    return peak if peak and peak[0] >= kw else (max(0.0, kw), start)


def efficiencies(sums: Sums) -> tuple[float | None, float | None]:
    """Electrical and total, as percentages of the fuel. Heat that a period's sums show as dumped does not count."""
    if not (fuel_kwh := sums.get("fuel_kwh")):
        return None, None
    used_heat_kwh = max(0.0, sums["fuelled_unit_heat_kwh"] - sums.get("fuelled_dumped_kwh", 0.0))
    power_kwh = sums["fuelled_generation_kwh"]
    return 100 * power_kwh / fuel_kwh, 100 * (power_kwh + used_heat_kwh) / fuel_kwh


@dataclass(frozen=True)
class Statement:
    site: Site
    shadow: bool
    first_day: date
    is_final: bool  # the month is over
    month: Period
    days: list[Period]


def first_day_of(month: str | None, site: Site, now: float) -> date:
    """Without a month, the last that is over."""
    if month is None:
        return (datetime.fromtimestamp(now, site.plant.zone).date().replace(day=1) - timedelta(1)).replace(day=1)
    if not re.fullmatch(MONTH_PATTERN, month):
        raise InputError(f"{month!r} is not a month such as 2026-03")
    return date.fromisoformat(f"{month}-01")


def statement_of(site: Site, history: History, shadow: bool, first_day: date, now: float) -> Statement:
    """A slot belongs to the day in which it begins."""
    zone, next_month = site.plant.zone, (first_day + timedelta(31)).replace(day=1)
    dates = [first_day + timedelta(n) for n in range((next_month - first_day).days + 1)]
    edges = [datetime.combine(day, time(), zone).timestamp() for day in dates]
    open_slot = site.plant.slot_start(now)

    def hours_passed(begin: float, end: float) -> float:
        return max(0.0, min(end, open_slot) - begin) / 3600

    month, days = Period(f"{first_day:%Y-%m}", hours_passed(edges[0], edges[-1])), []
    for day, begin, end in zip(dates, edges, edges[1:]):
        period = Period(day.isoformat(), hours_passed(begin, end))
        for slot in history.scan(schema.slots, begin, end):
            details = details_of(slot)
            period.add(slot, details)
            month.add(slot, details)
        if period.hours or period.sums:
            days.append(period)
    return Statement(site, shadow, first_day, now >= edges[-1], month, days)
