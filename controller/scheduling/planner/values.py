"""The cost to go from every state, by stochastic dynamic programming.

A state is a hold, a battery level, a band of the forecast's error, a mix and a tank level, and arrays have their axes
in that order. In each stage the load is seen first and the mix is chosen then, so the plan knows that it can still
change its mind.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.model import Battery, Plant, Steps
from controller.scheduling.planner.availability import Availability
from controller.scheduling.planner.flexing import Extent, FlexibleRanges, flexible_loadings
from controller.scheduling.planner.holds import Switching
from controller.scheduling.planner.loadings import Loadings, loadings_of, through_tank
from controller.scheduling.planner.mixes import Mixes
from controller.scheduling.planner.pool import Pool
from controller.scheduling.planner.problem import DAYS_BEYOND
from controller.scheduling.planner.stages import Stages
from controller.scheduling.quantities import Real, at_least
from controller.scheduling.trace import Floats

# The tank's levels, as shares. They lie closer near the top, where the last room is worth most.
_KNEE, _WIDE_STEPS, _NARROW_STEPS = 0.76, 4, 4
_SHARES = np.append(np.linspace(0, _KNEE, _WIDE_STEPS + 1), np.linspace(_KNEE, 1, _NARROW_STEPS + 1)[1:])
_PRECISION: Any = np.float32
_END_WORTH = 0.5  # of the boiler's cost, for heat left in the tank at the horizon
_FILL_HOURS = 4  # a heater in a later stage fills the tank no faster than this
_PACES = (1, 2, 4)  # the most of its levels that the battery moves in one stage
_FASTER = 1.25  # a pace is weighed if the battery can pass the one before it by this much


class Values(NamedTuple):
    """Lists are by stage."""

    levels_kwh: Floats
    after: list[Floats]  # the expected cost from the next stage on, by its state and this stage's band
    outcomes: list[Floats]  # with this stage's cost, in the middle band: by next hold, battery, loading, mix and tank
    ramp_costs: Floats | None  # by stage, mix before and mix after
    loadings: Loadings
    next_level: Floats  # as a place among the tank's levels; by loading, stage, band, mix and level
    battery_moves: Floats | None  # in steps of its levels; by loading, stage, band and mix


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
    pool: Pool | None = None,
    available: Availability | None = None,
) -> Values:
    """`switchings` has one more entry, for the horizon. `transitions` are by a stage's band and the next one's."""
    levels_kwh: Floats = (plant.tank_kwh * _SHARES[: None if plant.tank_kwh else 1]).astype(_PRECISION)
    loadings, moves, weighed = _later_loadings(plant, stages, mixes, pool, breach, available)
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
    if available:
        least, most = available.least[:, None], available.most[:, None]
        amiss = np.maximum(least - mixes.counts, 0) + np.maximum(mixes.counts - most, 0)  # by stage, mix and group
        amiss_kwh = amiss @ np.array([unit.capacity_kw for unit in mixes.units]) * stages.hours[:, None]
        cost += (breach * amiss_kwh)[:, None, :, None]
    charges = pool.levels if pool else 1
    value: Floats = np.zeros((len(switchings[-1].holds), charges, bands, mix_count, levels), dtype=_PRECISION)
    if beyond:
        value += _end_costs(plant, stages, mixes, empty_cost, levels_kwh)
    if beyond and pool and pool.battery:
        worth = _end_worth(plant, pool.battery, float(np.sort(stages.price)[count // 4])) * pool.step_kwh
        value -= (worth * np.arange(charges, dtype=_PRECISION))[:, None, None, None]
    after, outcomes, every_mix = [value] * count, [value] * count, np.arange(mix_count)
    for stage in range(count - 1, -1, -1):
        expected = transitions[stage] @ value.reshape(len(value) * charges, bands, -1)
        after[stage], flat = expected.reshape(value.shape), expected.reshape(len(value), charges, -1)
        if not stage:
            break
        ways = slice(weighed[stage])
        outcome = flat.take(below[ways, stage], axis=2, mode="wrap")  # no index wraps, but this mode is the fastest
        if levels > 1:
            rise = (flat[:, :, 1:] - flat[:, :, :-1]).take(below[ways, stage], axis=2, mode="wrap")
            rise *= part[ways, stage]
            outcome += rise
        if pool and moves is not None:
            _move_battery(outcome, moves[ways, stage], breach * pool.step_kwh)
        outcome += cost[ways, stage]
        outcomes[stage], switching = outcome[:, :, :, bands // 2].copy(), switchings[stage]
        best = np.minimum.reduce(outcome, axis=2).transpose(0, 3, 1, 2, 4)  # by next hold, mix, battery, band and tank
        switch_cost = switching.cost if ramp_costs is None else switching.cost + ramp_costs[stage]
        options = best[switching.then, every_mix]  # by hold, mix before, mix after, and the rest as above
        options += switch_cost[..., None, None, None]
        value = np.minimum.reduce(options, axis=2).transpose(0, 2, 3, 1, 4)
    return Values(levels_kwh.astype(float), after, outcomes, ramp_costs, loadings, place, moves)


def _later_loadings(
    plant: Plant, stages: Stages, mixes: Mixes, pool: Pool | None, breach: float, available: Availability | None
) -> tuple[Loadings, Floats | None, list[int]]:
    """The loadings; how many of its levels each moves the battery; and by stage, how many of them to weigh."""
    heat_aims_kw, most_heat_kw = stages.heat_kw[None], stages.heat_kw + plant.tank_kwh / _FILL_HOURS
    battery_share = available.battery_share if available else 1.0
    if available:
        most_heat_kw = most_heat_kw * (available.heater_share > 0)
    if pool is None or (battery := pool.battery) is None:
        if pool is None:
            loadings = loadings_of(plant, stages, mixes, breach, heat_aims_kw)
        else:
            ranges = FlexibleRanges(0 * stages.hours, 0 * stages.hours, most_heat_kw)
            loadings = flexible_loadings(plant, stages, mixes, pool, ranges, breach, heat_aims_kw, "later")
        return loadings, None, [len(loadings.cost)] * len(stages.hours)
    most_steps = np.abs(battery.stored_kw(np.array(battery.rated_range_kw))).max() * stages.hours / pool.step_kwh
    parts, weighed = [], np.zeros(len(stages.hours), dtype=np.intp)
    for before, pace in zip((0, *_PACES), _PACES):
        if not (is_reached := most_steps > _FASTER * before).any():
            break
        stored_kw = pace * pool.step_kwh / stages.hours
        low_kw = np.maximum(battery.power_to_store(stored_kw), -battery.max_charge_kw)
        high_kw = np.minimum(battery.power_to_store(-stored_kw), battery.max_discharge_kw)
        ranges = FlexibleRanges(battery_share * low_kw, battery_share * high_kw, most_heat_kw)
        extent: Extent = "faster" if before else "later"
        parts.append(flexible_loadings(plant, stages, mixes, pool, ranges, breach, heat_aims_kw, extent))
        weighed += is_reached * len(parts[-1].cost)
    loadings = Loadings(*map(np.concatenate, zip(*parts)))
    stored_kwh = battery.stored_kw(np.asarray(loadings.battery_kw)) * stages.hours[:, None, None]
    return loadings, (stored_kwh / pool.step_kwh).astype(_PRECISION), weighed.tolist()


def _move_battery(outcome: Floats, moves: Floats, overrun_cost: float) -> None:
    """Turn costs by the battery's next level into costs by its present one, in place. Its axis is the second."""
    rises, top = outcome[:, 1:] - outcome[:, :-1], outcome.shape[1] - 1
    ways = np.array([moves, -moves])[..., None]
    for step in range(math.ceil(float(ways.max()) - 1e-3)):
        # Each pass adds the part of a move that lies so many steps from where it began.
        up, down = np.minimum(np.maximum(ways - step, 0), 1).repeat(outcome.shape[-1], axis=-1)
        outcome[:, : top - step] += rises[:, step:] * up
        outcome[:, step + 1 :] -= rises[:, : top - step] * down
        outcome[:, top - step :] += overrun_cost * up
        outcome[:, : step + 1] += overrun_cost * down


def _end_worth(plant: Plant, battery: Battery, cheap_price: float) -> float:
    """Of a kWh left in a battery. Where it may be needed for a peak, it spares buying it again."""
    worth = cheap_price if plant.peak_charges else 0.98 * (cheap_price - battery.wear_cost_per_kwh) * battery.efficiency
    return max(0.0, worth)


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
    values: Values, switchings: Sequence[Switching], stage: int, state: tuple[int, float, int, int]
) -> list[tuple[int, int]]:
    """The mix and loading in each stage, if the forecast comes true. `state` has no band."""
    hold, charge, mix, level = state
    _, _, bands, mix_count = values.loadings.power_kw.shape
    band, every_mix, path = bands // 2, np.arange(mix_count), []
    for here in range(stage, len(values.after)):
        switching, outcomes = switchings[here], values.outcomes[here]
        then, charge = switching.then[hold, mix], min(max(charge, 0.0), outcomes.shape[1] - 1)
        options = outcomes[then, round(charge), :, every_mix, level] + switching.cost[hold, mix, :, None]
        if values.ramp_costs is not None:
            options += values.ramp_costs[here, mix, :, None]
        options[mix] -= 1e-3  # a tie changes nothing
        mix, loading = divmod(int(options.argmin()), options.shape[1])
        hold, level = then[mix], round(values.next_level.item(loading, here, band, mix, level))
        if values.battery_moves is not None:
            charge += values.battery_moves.item(loading, here, band, mix)
        path.append((mix, loading))
    return path
