"""What more equipment would add: the sizes that are tried, and their worth in a year."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.model import Battery, Chiller, CommandedBoiler, Flexible, Heater, Plant
from controller.scheduling.trace import Trace
from controller.study.basis import Basis

SHARES = (0, 0.5, 1, 2)  # of the site's own size, or of the assumed one
_YEAR_DAYS = 365

_BATTERY_SHARE_OF_PEAK = 0.25
_BATTERY_HOURS = 2
_ROUND_TRIP_EFFICIENCY = 0.88
_WEAR_SHARE = 0.15  # of what a kWh from the units costs, so that it suits any currency
_HEATER_SHARE_OF_HEAT = 0.5  # of the mean heat load
_COP = 3.0
_ABSORBER_COP, _ABSORBER_AUXILIARY_SHARE = 0.7, 0.07


def _rounded(value: float) -> float:
    """Two significant digits, as in a catalogue."""
    return float(f"{value:.2g}")


def assumed_battery(plant: Plant, trace: Trace) -> tuple[Battery, ...]:
    """One that suits the site's load, or none if there is no load."""
    kw = _rounded(_BATTERY_SHARE_OF_PEAK * float(trace.demand_kw.max()))
    unit_cost_per_kwh = sum(unit.hourly_cost(unit.capacity_kw, 1.0) for unit in plant.units) / plant.capacity_kw
    wear = _rounded(_WEAR_SHARE * unit_cost_per_kwh)
    return (Battery("battery", _BATTERY_HOURS * kw, kw, kw, _ROUND_TRIP_EFFICIENCY, wear),) if kw > 0 else ()


def assumed_heater(plant: Plant, trace: Trace) -> tuple[Heater, ...]:
    """A heat pump that suits the site's heat load, or none if heat is not needed or costs nothing."""
    kw = _rounded(_HEATER_SHARE_OF_HEAT * float(trace.heat_kw.mean()) / _COP)
    return (Heater("heat pump", kw, _COP),) if kw > 0 and plant.heat_cost_per_kwh > 0 else ()


def assumed_chiller(plant: Plant, trace: Trace) -> tuple[Chiller, ...]:
    """An absorber that the units' heat could drive, or none if there is no cooling load."""
    heat_kw = sum(unit.heat_kw(unit.capacity_kw) for unit in plant.units)
    kw = _rounded(min(float(trace.cold_kw.mean()), _ABSORBER_COP * heat_kw))
    return (Chiller("absorber", kw, "heat", _ABSORBER_COP, _ABSORBER_AUXILIARY_SHARE),) if kw > 0 and plant.cold else ()


class Addition(NamedTuple):
    """A kind of asset whose size a study sweeps."""

    kind: type[Flexible]
    size_unit: str
    assumed: Callable[[Plant, Trace], tuple[Flexible, ...]]  # for a site that has none
    assumption: str  # the same in words, with the fields of the asset to be filled in


ADDITIONS = {
    each.kind.kind: each
    for each in (
        Addition(
            Battery,
            "kWh",
            assumed_battery,
            f"{_BATTERY_HOURS} hours at full power, a round trip of {_ROUND_TRIP_EFFICIENCY:.0%}, "
            "and wear of {wear_cost_per_kwh:,.10g} {currency} for each kWh given out.",
        ),
        Addition(
            Heater, "kW", assumed_heater, "a heat pump with a COP of {cop:g} all year. Its size is its electric input."
        ),
        Addition(
            Chiller, "kW", assumed_chiller, "an absorber with a COP of {cop:g}. Its size is the cold that it makes."
        ),
        Addition(CommandedBoiler, "kW", lambda plant, trace: (), ""),  # no price of a fuel can be assumed
    )
}


def _charged(charge: DemandCharge, billed_kw: dict[str, float]) -> float:
    """The periods have names such as 2026-03, or 2026."""
    total = 0.0
    for period, kw in billed_kw.items():
        year, _, month = period.partition("-")
        total += kw * charge.rate_in(12 * int(year) + int(month or 1) - 1)
    return total


def added(plant: Plant, basis: Basis, point: dict[str, Any], without: dict[str, Any]) -> dict[str, float | None]:
    """What a sweep's point saves beyond the same policy's run without the equipment.

    A demand charge bills a whole period however little of it the trace covers, so its part is scaled to a year by
    billing periods, and only the rest by days. A sample month already bears just its share of each charge.
    """
    saving = without["total_cost"] - point["total_cost"]
    by_days, by_periods = saving, 0.0
    if not basis.months:
        for charge, before, after in zip(plant.peak_charges, without["demand_charges"], point["demand_charges"]):
            part = _charged(charge, before["billed_kw"]) - _charged(charge, after["billed_kw"])
            by_days -= part
            by_periods += part / len(before["billed_kw"]) * 12 / charge.months
    yearly = by_days * _YEAR_DAYS * 1440 / (point["slots"] * basis.slot_minutes) + by_periods
    return {
        "added_saving": saving,
        "added_per_year": yearly,
        "added_per_year_and_size": yearly / point["value"] if point["value"] else None,
    }
