"""The mixes of running units that the general planner weighs, and the ways in which each can be loaded."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.scheduling.model import Unit
from controller.scheduling.trace import Floats, Ints

MOST_MIXES = 16
_MOST_CORNERS = 4


@dataclass(frozen=True, eq=False)
class Mixes:
    """A mix is loaded along a path: from every unit at its minimum, one group after another to full.

    There is a path for heat that is needed and, if its order differs, one for heat that is not. Power, heat and fuel
    cost are those of a whole mix, and fuel is at its reference price.
    """

    units: tuple[Unit, ...]  # one of each group
    rows: tuple[tuple[int, ...], ...]  # the running units, by mix and group
    counts: Ints  # the same as an array
    orders: Ints  # by path and place on it: the group
    least: Floats  # by quantity (power, heat, fuel cost) and mix
    most_kw: Floats  # by mix
    spans_kw: Floats  # by path, place and mix
    corners_kw: Floats  # by path, corner and mix
    upkeep: Floats  # by mix: the hourly cost that does not follow the fuel price
    starts: Ints  # by mix before, mix after and group
    stops: Ints

    def heat_and_fuel(self, path: int, power_kw: Floats) -> tuple[Floats, Floats]:
        """At points on a path. The last axis of `power_kw` is the mix."""
        above_kw, heat_kw, fuel = power_kw - self.least[0], self.least[1], self.least[2]
        for place, (group, span_kw) in enumerate(zip(self.orders[path].tolist(), self.spans_kw[path]), 1):
            part_kw, unit = np.minimum(above_kw, span_kw) if place < len(self.units) else above_kw, self.units[group]
            heat_kw, fuel = heat_kw + unit.heat_ratio * part_kw, fuel + unit.energy_cost_per_kwh * part_kw
            above_kw = above_kw - part_kw
        return heat_kw, fuel

    def power_for_heat(self, path: int, heat_kw: Floats) -> Floats:
        """The furthest point on a path that makes no more than some heat, or its beginning."""
        left_kw, power_kw = heat_kw - self.least[1], self.least[0]
        for group, span_kw in zip(self.orders[path].tolist(), self.spans_kw[path]):
            ratio = self.units[group].heat_ratio or 1e-9
            part_kw = np.minimum(np.maximum(left_kw / ratio, 0.0), span_kw)
            left_kw, power_kw = left_kw - ratio * span_kw, power_kw + part_kw
        return power_kw  # type: ignore[no-any-return]

    def outputs_kw(self, mix: int, path: int, power_kw: float) -> list[float]:
        """Each group's output at a point on a path."""
        outputs = [count * unit.min_output_kw for count, unit in zip(self.counts[mix].tolist(), self.units)]
        above_kw = max(0.0, power_kw - sum(outputs))
        for group, span_kw in zip(self.orders[path].tolist(), self.spans_kw[path, :, mix].tolist()):
            outputs[group] += min(above_kw, span_kw)
            above_kw = max(0.0, above_kw - span_kw)
        return outputs


def candidates(sizes: tuple[int, ...], now: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Every mix if they are few. Else the present one, steps of the merit order, and those next to the present one."""
    if math.prod(size + 1 for size in sizes) <= MOST_MIXES:
        return tuple(itertools.product(*(range(size + 1) for size in sizes)))

    def moved(*changes: tuple[int, int]) -> tuple[int, ...]:
        return tuple(min(size, max(0, n + dict(changes).get(g, 0))) for g, (n, size) in enumerate(zip(now, sizes)))

    groups, befores = range(len(sizes)), [0, *itertools.accumulate(sizes)]
    totals = np.unique(np.linspace(0, befores[-1], MOST_MIXES // 2 + 1).round().astype(int)).tolist()
    ladder = [tuple(min(size, max(0, total - before)) for size, before in zip(sizes, befores)) for total in totals]
    more = [moved((g, 1)) for g in groups if now[g] < sizes[g]]
    fewer = [moved((g, -1)) for g in reversed(groups) if now[g]]
    near = [mix for pair in itertools.zip_longest(more, fewer) for mix in pair if mix]
    swaps = [
        moved((g, 1), (h, -1)) for g in groups for h in reversed(groups) if now[g] < sizes[g] and now[h] and g != h
    ]
    return tuple(dict.fromkeys([now, *ladder, *near, *swaps]))[:MOST_MIXES]


@lru_cache(maxsize=128)
def mixes_of(units: tuple[Unit, ...], rows: tuple[tuple[int, ...], ...], heat_cost: float) -> Mixes:
    counts = np.array(rows, dtype=np.intp).reshape(len(rows), len(units))
    margins = [[unit.energy_cost_per_kwh - worth * unit.heat_ratio for unit in units] for worth in (0.0, heat_cost)]
    orders = np.array(
        sorted({tuple(np.argsort(np.round(row, 9), kind="stable").tolist()) for row in margins}), dtype=np.intp
    )
    at_minimum = [(u.min_output_kw, u.heat_kw(u.min_output_kw), u.fuel_cost(u.min_output_kw)) for u in units]
    least = (counts @ np.reshape(at_minimum, (-1, 3))).T.astype(float)
    spans_kw = (counts * [float(unit.capacity_kw - unit.min_output_kw) for unit in units]).T[orders]
    corners_kw = least[0] + np.concatenate([np.zeros((len(orders), 1, len(rows))), spans_kw.cumsum(axis=1)], axis=1)
    most_kw = corners_kw[0, -1]
    if corners_kw.shape[1] > _MOST_CORNERS:  # evenly spaced points stand in for them
        corners_kw = np.linspace(corners_kw[:, 0], corners_kw[:, -1], _MOST_CORNERS, axis=1)
    change = counts[None, :, :] - counts[:, None, :]
    upkeep = counts @ np.array([unit.hourly_cost(0.0, 0.0) for unit in units])
    return Mixes(
        units,
        rows,
        counts,
        orders,
        least,
        most_kw,
        spans_kw,
        corners_kw,
        upkeep,
        np.maximum(change, 0),
        np.maximum(-change, 0),
    )
