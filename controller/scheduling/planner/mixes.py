"""The mixes of running units that the joint planner weighs, and the ways that each can be loaded."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.scheduling.model import Steps, Unit
from controller.scheduling.trace import Floats, Ints

MOST_MIXES = 32


class Mixes(NamedTuple):
    """A mix is loaded along a merit order: from every unit at its minimum, one group after another to full.

    Two orders are tried, for heat that is needed and heat that is not. `knots` has power, heat and fuel cost at
    the corners of that path, by order, mix and corner.
    """

    counts: Ints  # by mix and group
    orders: Ints  # by order and place: the group
    knots: Floats
    spans_kw: Floats  # by order, mix and place
    ratios: Floats  # heat ratios, by order and place
    costs: Floats  # energy costs, by order and place
    upkeep: Floats  # by mix
    start_cost: Floats  # by mix before and mix after
    hold: Ints  # likewise: stages for which that change binds


def candidates(sizes: tuple[int, ...], now: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    """Every mix if they are few. Else the present one, those next to it, and steps of the merit order."""
    if math.prod(size + 1 for size in sizes) <= MOST_MIXES:
        return tuple(itertools.product(*(range(size + 1) for size in sizes)))

    def moved(*changes: tuple[int, int]) -> tuple[int, ...]:
        return tuple(min(size, max(0, n + dict(changes).get(g, 0))) for g, (n, size) in enumerate(zip(now, sizes)))

    groups, befores = range(len(sizes)), [0, *itertools.accumulate(sizes)]
    totals = np.unique(np.linspace(0, befores[-1], MOST_MIXES // 2).round().astype(int)).tolist()
    ladder = [tuple(min(size, max(0, total - before)) for size, before in zip(sizes, befores)) for total in totals]
    near = [moved((g, step)) for g in groups for step in (1, -1)]
    swaps = [
        moved((g, 1), (h, -1)) for g in groups for h in reversed(groups) if now[g] < sizes[g] and now[h] and g != h
    ]
    return tuple(dict.fromkeys([now, *ladder, *near, *swaps]))[:MOST_MIXES]


@lru_cache(maxsize=128)
def mixes_of(kinds: tuple[tuple[Unit, Steps], ...], rows: tuple[tuple[int, ...], ...], heat_cost: float) -> Mixes:
    def column(name: str) -> Floats:
        return np.array([getattr(unit, name) for unit, _ in kinds], dtype=float)

    counts, ratio, cost = np.array(rows), column("heat_ratio"), column("energy_cost_per_kwh")
    orders = np.unique([np.argsort(cost - worth * ratio, kind="stable") for worth in (0.0, heat_cost)], axis=0)
    least = counts * column("min_output_kw")
    spans = (counts * column("capacity_kw") - least)[:, orders].transpose(1, 0, 2)
    knots = np.zeros((3, *spans.shape[:2], len(kinds) + 1))
    for part, per_kw in zip(knots, (np.ones(len(kinds)), ratio, cost)):
        part[:, :, 1:] = np.cumsum(spans * per_kw[orders][:, None, :], axis=2)
        part += (least @ per_kw)[None, :, None]
    change = counts[None, :, :] - counts[:, None, :]
    on_stages, off_stages = np.array([(steps.on_slots, steps.off_slots) for _, steps in kinds]).T
    hold = np.where(change > 0, on_stages, np.where(change < 0, off_stages, 1)).max(axis=2)
    start_cost = np.maximum(change, 0) @ column("startup_cost")
    upkeep = counts @ column("running_cost_per_hour")
    return Mixes(counts, orders, knots, spans, ratio[orders], cost[orders], upkeep, start_cost, hold)


def loadings(mixes: Mixes, power_aims: Floats, heat_aims: Floats) -> tuple[Floats, Floats, Floats]:
    """Power, heat and fuel cost of the loadings worth a look, by loading, stage and mix.

    They are each path's corners, and the points where it meets an aim. Aims are by aim and stage. The first
    axis runs over the orders, and within each over corners, power aims and heat aims.
    """
    stages, (power, heat, _) = power_aims.shape[1], mixes.knots
    parts = []
    for order, (spans, ratios, costs) in enumerate(zip(mixes.spans_kw, mixes.ratios, mixes.costs)):
        by_power = power_aims[:, :, None, None] - power[order, :, :-1]
        by_heat = (heat_aims[:, :, None, None] - heat[order, :, :-1]) / np.maximum(ratios, 1e-9)
        above = np.minimum(np.maximum(np.concatenate([by_power, by_heat]), 0.0), spans)
        met = above.reshape(-1, len(ratios)) @ np.column_stack([np.ones(len(ratios)), ratios, costs])
        corners = mixes.knots[:, order].transpose(0, 2, 1)[:, :, None, :]
        parts += [corners.repeat(stages, axis=2), met.T.reshape(3, *above.shape[:3]) + corners[:, :1]]
    found = np.concatenate(parts, axis=1)
    return found[0], found[1], found[2]


def group_outputs(mixes: Mixes, mix: int, order: int, power_kw: float, least_kw: Floats) -> Floats:
    """Each group's output at a point on a mix's path."""
    outputs = mixes.counts[mix] * least_kw
    outputs[mixes.orders[order]] += np.clip(power_kw - mixes.knots[0, order, mix, :-1], 0, mixes.spans_kw[order, mix])
    return outputs  # type: ignore[no-any-return]
