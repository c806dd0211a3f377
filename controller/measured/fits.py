"""Fits of the plant's figures to stored slots. Each gives None where the slots are too few or too alike to tell."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.model import Asset, Plant, Unit
from controller.scheduling.quantities import Floats
from controller.store.details import Sums, details_of, devices_of

LEAST_HOURS = 24
_WHOLE_SHARE = 0.98
_CLEAR_SHARE = 0.05  # of the tank: nearer to an end, the boiler or a dump may have acted unseen
_MOST_ERROR_SHARE = 0.015  # a fit's standard error, as a share of the declared figure
_LEAST_SPREAD_SHARE = 0.08  # of a unit's capacity: outputs that vary less give no line
_LEAST_CYCLES = 3


class Slot(NamedTuple):
    time: float
    hours: float
    row: Mapping[str, Any]
    devices: Mapping[str, Sums]

    @staticmethod
    def of(row: Mapping[str, Any], plant: Plant) -> Slot | None:
        """None unless it was measured from end to end."""
        details, hours = details_of(row), (row["slot_minutes"] or 0.0) / 60
        if details is None or row["measured_seconds"] < _WHOLE_SHARE * 3600 * hours:
            return None
        kinds = ("units", *(kind.plural for kind in plant.kinds))
        kept = {name: row[name] for name in ("tank_kwh", "heat_kw", "battery_kwh", "chiller_heat_kw", "price_per_kwh")}
        return Slot(row["time"], hours, kept, {n: s for kind in kinds for n, s in devices_of(details, kind).items()})


class Fit(NamedTuple):
    share: float  # of the declared figure
    hours: float  # that it rests on
    line: tuple[float, float] | None = None  # for each kW of output, and at no load


def declared_kwh(plant: Plant, asset: Asset, what: str, sums: Sums) -> float:
    """The heat or the fuel that the site file gives for what a device did."""
    hours, kwh = sums.get("run_seconds", 0.0) / 3600, sums.get("kwh", 0.0)
    if not hours:
        return 0.0
    if what == "fuel" and isinstance(asset, Unit):
        return hours * asset.fuel_cost(kwh / hours) / (plant.fuel_price_per_kwh or 1.0)
    return hours * asset.heat_kw(kwh / hours)


def by_own_meter(plant: Plant, asset: Asset, what: str, slots: Sequence[Slot]) -> Fit | None:
    """A slot with a start or a stop is left out, since heat comes late and lasts longer."""
    rows = []
    for slot in slots:
        sums = slot.devices.get(asset.name, {})
        hours, metered_kwh = sums.get("run_seconds", 0.0) / 3600, sums.get(f"metered_{what}_kwh", 0.0)
        if hours >= _WHOLE_SHARE * slot.hours and metered_kwh >= _WHOLE_SHARE * sums.get(f"{what}_kwh", 0.0) > 0:
            rows.append((sums.get("kwh", 0.0), hours, metered_kwh, declared_kwh(plant, asset, what, sums)))
    kwh, hours_run, metered, declared = np.reshape(rows, (-1, 4)).T
    if hours_run.sum() < LEAST_HOURS or declared.sum() <= 0:
        return None
    line = None
    if (kwh / hours_run).std() > _LEAST_SPREAD_SHARE * asset.rated_range_kw[1]:
        slope, offset_kw = np.linalg.lstsq(np.column_stack([kwh, hours_run]), metered, rcond=None)[0].tolist()
        line = slope, offset_kw
    return Fit(float(metered.sum() / declared.sum()), float(hours_run.sum()), line)


def _in_a_row(slots: Sequence[Slot]) -> Iterator[tuple[Slot, Slot]]:
    return ((a, b) for a, b in pairwise(slots) if abs(a.time + 3600 * a.hours - b.time) < 1)


def _regression(columns: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The factors, and their standard errors. A column that tells nothing has an infinite one."""
    used, factors, errors = (
        np.abs(columns).sum(axis=0) > 0,
        np.zeros(columns.shape[1]),
        np.full(columns.shape[1], np.inf),
    )
    if len(values) > 2 * columns.shape[1] and np.linalg.matrix_rank(part := columns[:, used]) == used.sum() > 0:
        factors[used] = np.linalg.lstsq(part, values, rcond=None)[0]
        variance = ((values - columns @ factors) ** 2).sum() / (len(values) - used.sum())
        errors[used] = np.sqrt(variance * np.diag(np.linalg.inv(part.T @ part)))
    return factors, errors


def by_tank(
    plant: Plant, groups: Sequence[Sequence[Asset]], slots: Sequence[Slot]
) -> tuple[list[Fit | None], Fit | None]:
    """From a measured tank's rise and the heat load: the heat of each group of devices, and the loss in an hour.

    The loss's `share` is of the tank's content.
    """
    rows, rises, clear_kwh = [], [], _CLEAR_SHARE * plant.tank_kwh
    for before, slot in _in_a_row(slots):
        levels_kwh = before.row["tank_kwh"], slot.row["tank_kwh"]
        if clear_kwh < min(levels_kwh) and max(levels_kwh) < plant.tank_kwh - clear_kwh:
            made = [
                sum(declared_kwh(plant, a, "heat", slot.devices.get(a.name, {})) for a in group) for group in groups
            ]
            rows.append([*made, -slot.hours * sum(levels_kwh) / 2, slot.hours])
            used_kw = slot.row["heat_kw"] + (slot.row["chiller_heat_kw"] or 0.0)
            rises.append(levels_kwh[1] - levels_kwh[0] + slot.hours * used_kw)
    table = np.reshape(rows, (-1, len(groups) + 2))
    factors, errors = _regression(table[:, :-1], np.array(rises))
    hours = [float(table[table[:, n] != 0, -1].sum()) for n in range(len(groups) + 1)]
    most_errors = [*[_MOST_ERROR_SHARE] * len(groups), 0.001]
    *heat, loss = (
        Fit(float(factor), span) if span >= LEAST_HOURS and error <= most else None
        for factor, error, most, span in zip(factors, errors, most_errors, hours)
    )
    return heat, loss


def round_trip(plant: Plant, slots: Sequence[Slot]) -> Fit | None:
    """Of all batteries together. Its `share` is the round trip itself, which a wrong capacity does not change."""
    rows = []
    for before, slot in _in_a_row(slots):
        sums = [slot.devices.get(battery.name, {}) for battery in plant.batteries]
        taken, given = (sum(each.get(key, 0.0) for each in sums) for key in ("charged_kwh", "kwh"))
        if before.row["battery_kwh"] is not None and slot.row["battery_kwh"] is not None:
            rows.append((taken, -given, slot.row["battery_kwh"] - before.row["battery_kwh"], slot.hours))
    table = np.reshape(rows, (-1, 4))
    (kept, drawn), errors = _regression(table[:, :2], table[:, 2])
    is_cycled = -table[:, 1].sum() >= _LEAST_CYCLES * sum(battery.capacity_kwh for battery in plant.batteries)
    if not is_cycled or drawn <= 0 or errors.max() > _MOST_ERROR_SHARE:
        return None
    return Fit(float(min(1.0, kept / drawn)), float(table[:, 3].sum()))
