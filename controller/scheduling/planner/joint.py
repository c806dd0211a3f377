"""Plans unlike units together, by dynamic programming over mixes of running units.

Minimum times are kept by holding the whole mix after a change. That is stricter than the units need, but it
binds only the plan's later stages: each slot is planned anew from the units' true timers.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from controller.scheduling.planner.mixes import Mixes, candidates, loadings, mixes_of
from controller.scheduling.planner.problem import DAYS_BEYOND, Commitment, Problem
from controller.scheduling.site_limits import SLACK_KW
from controller.scheduling.trace import Floats

FORBIDDEN = 1e9
_MOST_WORK_FOR_STRATA = 64  # groups times mixes; past it, only the expected demand is weighed


def mixes_for(problem: Problem) -> tuple[Mixes, int]:
    """The mixes to weigh, and which of them is running."""
    now = tuple(group.running for group in problem.groups)
    rows = candidates(tuple(len(group.members) for group in problem.groups), now)
    kinds = tuple((group.unit, group.steps) for group in problem.groups)
    return mixes_of(kinds, rows, problem.plant.heat_cost_per_kwh), rows.index(now)


def lock_penalties(problem: Problem, mixes: Mixes) -> Floats:
    """By stage and mix: rules out mixes that the units' present timers and outputs do not allow yet."""
    penalty = np.zeros((problem.stages, len(mixes.counts)))
    for counts, group in zip(mixes.counts.T, problem.groups):
        for place, locked in enumerate(group.locked):
            if locked:
                penalty[:locked] += FORBIDDEN * ((counts > place) != (place < group.running))
    return penalty


def bound_outputs(problem: Problem, mixes: Mixes) -> tuple[Floats, Floats]:
    """By stage and first stage's mix: the least power and heat of the units that this mix commits to running."""
    power, heat = np.zeros((2, problem.stages, len(mixes.counts)))
    for counts, (unit, steps, _, running, locked, _) in zip(mixes.counts.T, problem.groups):
        for place, stages in enumerate(locked):
            least = unit.min_output_kw * (counts > place)
            span = slice(max(1, stages) if place < running else steps.on_slots)
            power[span] += least
            heat[span] += least * unit.heat_ratio
    return power, heat


def barred_starts(problem: Problem, mixes: Mixes, now: int) -> Floats:
    """By mix: rules out a start now that the site's limits would hold back, so that the plan finds another way."""
    plant = problem.plant
    if not plant.has_hard_limits:
        return np.zeros(len(mixes.counts))
    power, heat = bound_outputs(problem, mixes)
    clash = (power > np.maximum(problem.lean_net_kw + plant.export_limit_kw, 0.0)[:, None] + SLACK_KW).any(axis=0)
    if not plant.can_dump:
        gains = (heat - problem.lean_heat_kw[:, None]) * problem.hours * (power > 0)
        clash |= highest_level(problem.stores.tank_kwh, gains) > plant.tank_kwh + SLACK_KW
    return FORBIDDEN / 2 * (clash & (mixes.counts > mixes.counts[now]).any(axis=1))  # type: ignore[no-any-return]


def highest_level(level_kwh: float, gains_kwh: Floats) -> Floats:
    """The highest level that a boundless tank would reach. Stages run down the first axis."""
    levels = level_kwh + np.cumsum(gains_kwh, axis=0)
    return (levels - np.minimum(np.minimum.accumulate(levels), 0.0)).max(axis=0)  # type: ignore[no-any-return]


def switch_costs(problem: Problem, mixes: Mixes, cost: Floats) -> Floats:
    """By stage, mix before and mix after: starts, and the gain that ramping up or down forgoes."""
    stages = len(cost)
    switch = np.repeat(mixes.start_cost[None], stages, axis=0)
    if not any(group.steps.ramps_bind for group in problem.groups):
        return switch
    change = mixes.counts[None, :, :] - mixes.counts[:, None, :]
    saving = cost[:, :, None] - cost[:, None, :]
    for sign in (1, -1):
        moved = np.maximum(sign * change, 0) * [group.unit.capacity_kw for group in problem.groups]
        lacking = np.zeros((len(problem.groups), stages))
        for row, (_, steps, *_) in zip(lacking, problem.groups):
            shares = steps.ramp_shares(sign > 0, stages - 1)
            row[: len(shares)] = 1 - np.array(shares)
        weights = moved / np.maximum(moved.sum(axis=2, keepdims=True), 1e-9)
        gain = np.maximum(sign * saving, 0.0)
        for n in range(int(lacking.any(axis=0).sum())):
            if sign > 0:
                switch[: stages - n] += gain[n:] * (weights @ lacking[:, n])
            else:
                switch[n + 1 :] += gain[: stages - n - 1] * (weights @ lacking[:, n])
    return switch


def running_costs(problem: Problem, mixes: Mixes, power: Floats, fuel: Floats) -> Floats:
    """The cost per hour of loadings, apart from heat. Export past the limit is ruled out."""
    net = problem.net_kw
    short = net[:, None] - power
    rate = short * np.where(short > 0, problem.price[:, None], problem.export_price[:, None])
    rate += fuel * problem.fuel_factor[:, None] + mixes.upkeep
    if np.isfinite(limit := problem.plant.export_limit_kw):
        rate += breach_cost(problem) * np.maximum(power - np.maximum(net + limit, 0.0)[:, None], 0.0)
    return rate


def breach_cost(problem: Problem) -> float:
    """Per kWh past a heat or export limit: far above any price, yet finite, since a forecast may be wrong."""
    dearest = max(group.unit.energy_cost_per_kwh for group in problem.groups)
    return 50 * max(dearest, problem.plant.heat_cost_per_kwh, float(np.abs(problem.price).max()))


def _stage_costs(problem: Problem, mixes: Mixes) -> Floats:
    """By stage and mix: the expected cost at the best loading."""
    plant, paths = problem.plant, problem.net_paths_kw
    few = len(problem.groups) * len(mixes.counts) <= _MOST_WORK_FOR_STRATA
    paths = paths[1::2] if len(paths) > 1 and few else problem.net_kw[None]
    # The strata are laid end to end, as if they were more stages.
    names = ("heat_kw", "price", "export_price", "fuel_factor")
    repeated: dict[str, Any] = {name: np.concatenate([getattr(problem, name)] * len(paths)) for name in names}
    long = problem._replace(net_kw=paths.ravel(), **repeated)
    power, heat, fuel = loadings(mixes, np.array(power_aims(long)), long.heat_kw[None])
    surplus = heat - np.maximum(long.heat_kw, 0.0)[:, None]
    rate = running_costs(long, mixes, power, fuel) - (plant.heat_cost_per_kwh * long.fuel_factor)[:, None] * np.minimum(
        surplus, 0.0
    )
    if not plant.can_dump:
        rate += breach_cost(problem) * np.maximum(surplus, 0.0)
    return rate.min(axis=0).reshape(len(paths), problem.stages, -1).sum(axis=0) * (problem.hours / len(paths))  # type: ignore[no-any-return]


def power_aims(problem: Problem) -> list[Floats]:
    """The outputs at which the worth of power changes."""
    limit = problem.plant.export_limit_kw
    return [problem.net_kw, problem.net_kw + limit] if 0 < limit < np.inf else [problem.net_kw]


def end_costs(problem: Problem, mixes: Mixes, cost: Floats) -> Floats:
    """By mix: the cost of ending in it, if the last day came again and again with one more change allowed."""
    if not problem.repeats:
        return np.zeros(len(mixes.counts))
    beyond = DAYS_BEYOND * cost[-round(24 / problem.hours) :].sum(axis=0)
    return (mixes.start_cost + beyond - beyond.min()).min(axis=1)  # type: ignore[no-any-return]


def plan_jointly(problem: Problem) -> Commitment:
    mixes, now = mixes_for(problem)
    cost = _stage_costs(problem, mixes)
    switch = switch_costs(problem, mixes, cost)
    switch[0, now] += barred_starts(problem, mixes, now)
    options = _solve(mixes, cost + lock_penalties(problem, mixes), switch, end_costs(problem, mixes, cost))
    counts = np.empty((problem.stages, len(problem.groups)), dtype=np.intp)
    stage = 0
    while stage < problem.stages:
        best = int(options[stage][now].argmin())
        best = now if options[stage][now, now] <= options[stage][now, best] + 1e-9 else best
        counts[stage : stage + mixes.hold[now, best]] = mixes.counts[best]
        stage, now = stage + int(mixes.hold[now, best]), best
    return Commitment(counts)


def _solve(mixes: Mixes, cost: Floats, switch: Floats, ends: Floats) -> Floats:
    """The cost to go by stage, mix before and mix after."""
    stages, count = cost.shape
    total = np.zeros((stages + 1, count))
    np.cumsum(cost, axis=0, out=total[1:])
    # Cost to go from a stage at which the mix is free to change, plus the mix's cost up to that stage.
    free = np.empty((stages + int(mixes.hold.max()) + 1, count))
    free[stages:] = total[stages] + ends
    flat, after_hold = free.reshape(-1), mixes.hold * count + np.arange(count)
    options = switch - total[:stages, None, :]
    for stage in range(stages - 1, -1, -1):
        here = options[stage]
        here += flat[stage * count :].take(after_hold)
        np.add(np.minimum.reduce(here, axis=1), total[stage], out=free[stage])
    return options
