"""The cost to go from every state, by stochastic dynamic programming.

A state is a hold, a band of the forecast's error, a mix and a tank level, and arrays have their axes in that order. In
each stage the load is seen first and the mix is chosen then, so the plan knows that it can still change its mind.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.model import Plant, Steps
from controller.scheduling.planner.holds import Switching
from controller.scheduling.planner.loadings import loadings_of, through_tank
from controller.scheduling.planner.mixes import Mixes
from controller.scheduling.planner.problem import DAYS_BEYOND
from controller.scheduling.planner.stages import Stages
from controller.scheduling.quantities import Real, at_least
from controller.scheduling.trace import Floats, Ints

# The tank's levels, as shares. They lie closer near the top, where the last room is worth most.
_KNEE, _WIDE_STEPS, _NARROW_STEPS = 0.76, 4, 4
_SHARES = np.append(np.linspace(0, _KNEE, _WIDE_STEPS + 1), np.linspace(_KNEE, 1, _NARROW_STEPS + 1)[1:])
_PRECISION: Any = np.float32
_END_WORTH = 0.5  # of the boiler's cost, for heat left in the tank at the horizon


class Values(NamedTuple):
    """Lists are by stage."""

    levels_kwh: Floats
    after: list[Floats]  # the expected cost from the next stage on, by its state and this stage's band
    outcomes: list[Floats]  # this stage's cost as well, by the next hold, loading, band, mix and level
    ramp_costs: Floats | None  # by stage, mix before and mix after
    power_kw: Floats  # by loading, stage, band and mix
    next_level: Floats  # as a place among the levels; by loading, stage, band, mix and level


def place_among_levels(plant: Plant, level_kwh: Real) -> Real:
    wide, narrow = (steps / (plant.tank_kwh or 1.0) for steps in (_WIDE_STEPS / _KNEE, _NARROW_STEPS / (1 - _KNEE)))
    return level_kwh * wide + at_least(level_kwh - _KNEE * plant.tank_kwh, 0.0) * (narrow - wide)


def solve(
    plant: Plant,
    stages: Stages,
    mixes: Mixes,
    switchings: Sequence[Switching],
    transitions: Sequence[Floats],
    breach: float,
    beyond: bool,
) -> Values:
    """`switchings` has one more entry, for the horizon. `transitions` are by a stage's band and the next one's."""
    levels_kwh: Floats = (plant.tank_kwh * _SHARES[: None if plant.tank_kwh else 1]).astype(_PRECISION)
    loadings = loadings_of(plant, stages, mixes, breach, stages.heat_kw[None])
    # Single precision halves the work. It is enough once the part of the cost that no choice changes is taken out.
    loadings.cost[:] -= loadings.cost.min(axis=(0, 3))[:, :, None]
    cost, after_kwh = through_tank(plant, stages, loadings, levels_kwh, breach)
    _, count, bands, mix_count, levels = cost.shape
    place = place_among_levels(plant, after_kwh)
    floor = np.minimum(np.floor(place), max(0, levels - 2))
    part = place - floor
    below = floor.astype(np.intp) + levels * np.arange(bands * mix_count).reshape(bands, mix_count, 1)
    empty_cost = cost[:, :, bands // 2, :, 0].min(axis=0)  # by stage and mix
    ramp_costs = _ramp_costs(stages, mixes, empty_cost)
    value: Floats = np.zeros((len(switchings[-1].holds), bands, mix_count, levels), dtype=_PRECISION)
    if beyond:
        value += _end_costs(plant, stages, mixes, empty_cost, levels_kwh)
    after, outcomes, every_mix = [value] * count, [value] * count, np.arange(mix_count)
    for stage in range(count - 1, -1, -1):
        expected = transitions[stage] @ value.reshape(len(value), bands, -1)
        after[stage], flat = expected.reshape(value.shape), expected.reshape(len(value), -1)
        if not stage:
            break
        outcome = flat.take(below[:, stage], axis=1)
        if levels > 1:
            rise = (flat[:, 1:] - flat[:, :-1]).take(below[:, stage], axis=1)
            rise *= part[:, stage]
            outcome += rise
        outcome += cost[:, stage]
        outcomes[stage], switching = outcome, switchings[stage]
        best = np.minimum.reduce(outcome, axis=1).transpose(0, 2, 1, 3)  # by the next hold, mix, band and level
        toll = switching.cost if ramp_costs is None else switching.cost + ramp_costs[stage]
        options = best[switching.then, every_mix]  # by hold, mix before, mix after, band and level
        options += toll[..., None, None]
        value = np.minimum.reduce(options, axis=2).transpose(0, 2, 1, 3)
    return Values(levels_kwh.astype(float), after, outcomes, ramp_costs, loadings.power_kw, place)


def _end_costs(plant: Plant, stages: Stages, mixes: Mixes, cost: Floats, levels_kwh: Floats) -> Floats:
    """By mix and level: the cost of ending there, if the last day came again and again with one more change allowed."""
    ends = np.zeros((len(mixes.counts), 1)) - _END_WORTH * plant.heat_cost_per_kwh * levels_kwh
    if plant.has_hard_limits or plant.peak_charges:  # the last day's costs then say little: they hang on penalties
        return ends
    last_day = np.cumsum(stages.hours[::-1])[::-1] <= 24
    later = DAYS_BEYOND * cost[last_day].sum(axis=0)
    start_costs = mixes.starts @ np.array([unit.startup_cost for unit in mixes.units])
    return ends + (start_costs + later - later.min()).min(axis=1)[:, None]  # type: ignore[no-any-return]


def _ramp_costs(stages: Stages, mixes: Mixes, cost: Floats) -> Floats | None:
    """By stage, mix before and mix after: the gain forgone while units ramp up after a start, or down to a stop."""
    minutes = 60 * float(stages.hours[0])
    limits = [Steps.of(unit, minutes) for unit in mixes.units]
    if not any(steps.ramps_bind for steps in limits):
        return None
    hourly = cost / stages.hours[:, None]
    saving = hourly[:, :, None] - hourly[:, None, :]
    forgone = np.zeros(saving.shape)
    for rising, changed in ((True, mixes.starts), (False, mixes.stops)):
        moved_kw = changed * [unit.capacity_kw for unit in mixes.units]
        lost_hours = [
            sum(1 - share for share in steps.ramp_shares(rising, len(cost))) * minutes / 60 for steps in limits
        ]
        hours = moved_kw @ np.array(lost_hours) / np.maximum(moved_kw.sum(axis=2), 1e-9)
        # A stop's loss falls in the stage before it. A gain counts only as far as a price can explain it.
        gain = saving if rising else -np.concatenate([saving[:1], saving[:-1]])
        most = moved_kw.sum(axis=2) * np.abs(stages.price)[:, None, None]
        forgone += hours * np.clip(gain, 0.0, most)
    return forgone


def likely_path(
    values: Values, switchings: Sequence[Switching], stage: int, state: tuple[int, int, int]
) -> tuple[Ints, Ints, Floats]:
    """From a hold, mix and level at a stage: the mix, loading and power in each stage, if the forecast comes true."""
    hold, mix, level = state
    band, rows = values.power_kw.shape[2] // 2, []
    every_mix = np.arange(values.power_kw.shape[3])
    for here in range(stage, len(values.after)):
        switching = switchings[here]
        then = switching.then[hold, mix]
        options = values.outcomes[here][then, :, band, every_mix, level] + switching.cost[hold, mix, :, None]
        if values.ramp_costs is not None:
            options += values.ramp_costs[here, mix, :, None]
        options[mix] -= 1e-3  # a tie changes nothing
        mix, loading = divmod(int(options.argmin()), options.shape[1])
        hold, level = then[mix], round(values.next_level.item(loading, here, band, mix, level))
        rows.append((mix, loading, values.power_kw.item(loading, here, band, mix)))
    table = np.array(rows).reshape(-1, 3).T
    return table[0].astype(np.intp), table[1].astype(np.intp), table[2]
