"""The runs that make up a study: the paper's evaluation, for any site."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.model import Plant
from controller.scheduling.policy import Policy, PolicyName
from controller.scheduling.trace import Trace
from controller.study.additions import ADDITIONS, SHARES, Addition
from controller.study.backtest import Forecast

COMPARED: tuple[PolicyName, ...] = ("chase", "chase-plus", "rhc", "guided", "optimal")
_PAPER_WINDOW_HOURS = 3
_MOST_SIZES = 10
_RESERVES = (0.0, 0.25, 0.5, 0.75)


class Case(NamedTuple):
    """Equal cases are run once. Units' names and downtime are the same throughout a study."""

    plant: Plant
    policy: Policy
    forecast: Forecast = "learned"


Points = Iterator[tuple[float, Case]]


def _both(base: Policy, value: float, plant: Plant) -> Points:
    yield value, Case(plant, Policy("chase"))
    yield value, Case(plant, as_named(base, "guided"))


def as_named(base: Policy, name: PolicyName) -> Policy:
    """A policy with its default look-ahead. Only `guided` takes the site's settings."""
    return (
        replace(base, name=name, lookahead_hours=base.lookahead_hours if base.name == name else None)
        if name == "guided"
        else Policy(name)
    )


def _lookahead(plant: Plant, base: Policy, trace: Trace) -> Points:
    for hours in (0, 1, 3, 6, 12, 24):
        for name in ("chase", "rhc"):
            yield hours, Case(plant, Policy(name, hours), "perfect")


def _forecast_error(plant: Plant, base: Policy, trace: Trace) -> Points:
    for share in (0.0, 0.2, 0.5, 1.2):
        for policy in (Policy("chase", _PAPER_WINDOW_HOURS), Policy("rhc"), as_named(base, "guided")):
            yield 100 * share, Case(plant, policy, share)


def _ramps(plant: Plant, base: Policy, trace: Trace) -> Points:
    for share in (0.2, 0.4, 0.7, 1.0):
        rates = [share * unit.capacity_kw for unit in plant.units]
        units = tuple(replace(u, ramp_up_kw_per_hour=r, ramp_down_kw_per_hour=r) for u, r in zip(plant.units, rates))
        yield from _both(base, 100 * share, replace(plant, units=units))


def _minimum_times(plant: Plant, base: Policy, trace: Trace) -> Points:
    for hours in (0, 3, 6, 12):
        yield from _both(base, hours, plant.with_units(min_on_minutes=60 * hours, min_off_minutes=60 * hours))


def _heat_ratio(plant: Plant, base: Policy, trace: Trace) -> Points:
    for share in (0, 0.5, 1, 1.5):
        units = tuple(
            replace(unit, heat_ratio=share * unit.heat_ratio, heat_offset_kw=share * unit.heat_offset_kw)
            for unit in plant.units
        )
        yield from _both(base, 100 * share, replace(plant, units=units))


def _units(plant: Plant, base: Policy, trace: Trace) -> Points:
    """The site's units in its file's order, and then more of the last."""
    have = len(plant.units)
    extra = tuple(replace(plant.units[-1], name=f"added-{n + 1}") for n in range(max(2, have // 5)))
    units = plant.units + extra
    for count in sorted({have, *np.linspace(1, len(units), _MOST_SIZES + 2).round().astype(int).tolist()}):
        yield from _both(base, count, replace(plant, units=units[:count]))


def _tank(plant: Plant, base: Policy, trace: Trace) -> Points:
    """Multiples of the site's tank, or without one, of two hours of the units' full heat."""
    size = plant.tank_kwh or 2 * sum(unit.heat_kw(unit.capacity_kw) for unit in plant.units)
    for kwh in sorted({share * size for share in (0, 0.5, 1, 2, 4)}):
        yield from _both(base, kwh, replace(plant, tank_kwh=kwh))


def _store(table: str, plant: Plant, base: Policy, trace: Trace) -> Points:
    """Multiples of the store of cold or of own gas. For cold, four hours of the mean load stand in for none."""
    if network := getattr(plant, table):
        size = network.store_kwh or round(4 * float(getattr(trace, network.input).mean()))
        for kwh in sorted({network.store_kwh, *(share * size for share in (0.5, 1, 2, 4))}):
            changes: dict[str, Any] = {table: replace(network, store_kwh=kwh)}
            yield from _both(base, kwh, replace(plant, **changes))


def _battery_reserve(plant: Plant, base: Policy, trace: Trace) -> Points:
    """The site's own, and shares of the batteries that are kept for an outage."""
    if plant.island and plant.batteries and not plant.is_off_grid:
        kept = [tuple(replace(b, reserve_kwh=share * b.capacity_kwh) for b in plant.batteries) for share in _RESERVES]
        by_kwh = {sum(b.reserve_kwh for b in batteries): batteries for batteries in (*kept, plant.batteries)}
        for kwh in sorted(by_kwh):
            yield kwh, Case(replace(plant, batteries=by_kwh[kwh]), as_named(base, "guided"))


def _sizes(addition: Addition, plant: Plant, base: Policy, trace: Trace) -> Points:
    """None, and multiples of the site's own or of an assumed one. The value is their size together."""
    plural = addition.kind.plural
    if models := getattr(plant, plural) or addition.assumed(plant, trace):
        for share in SHARES:
            changes: dict[str, Any] = {plural: tuple(model.resized(share) for model in models if share)}
            yield from _both(base, sum(asset.size for asset in changes[plural]), replace(plant, **changes))


SWEEPS: dict[str, Callable[[Plant, Policy, Trace], Points]] = {
    "units": _units,
    "lookahead": _lookahead,
    "forecast-error": _forecast_error,
    "ramps": _ramps,
    "minimum-times": _minimum_times,
    "heat-ratio": _heat_ratio,
    "tank": _tank,
    "cold-store": partial(_store, "cold"),
    "gas-store": partial(_store, "own_gas"),
    "battery-reserve": _battery_reserve,
    **{name: partial(_sizes, addition) for name, addition in ADDITIONS.items()},
}
# These are only drawn as trends. A study that is too long shortens them first, and leaves them out in this order.
WHAT_IFS = ("forecast-error", "lookahead", "minimum-times", "ramps", "heat-ratio", "tank")
