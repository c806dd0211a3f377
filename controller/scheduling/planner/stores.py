"""Plans a site with a tank or a demand charge, by dynamic programming over mixes and the tank's level.

Costs to go are kept on a grid of levels and interpolated between them. The peak is not part of the state: import
above a ceiling, chosen beforehand, pays the demand charge. A change of mix is held as in the joint planner.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controller.scheduling.planner import joint
from controller.scheduling.planner.mixes import Mixes, group_outputs, loadings
from controller.scheduling.planner.peak import high_net_kw, import_ceilings
from controller.scheduling.planner.problem import Commitment, Problem
from controller.scheduling.trace import Floats, Ints

_LEVELS = 13
_FINE_AIMS = 17  # further loadings for the first stage, which is the one carried out
_END_WORTH = 0.5  # of the boiler's cost, for heat left in the tank at the horizon


class _Moves(NamedTuple):
    """By loading, stage, mix and level: the cost, and the place among the next stage's values that it leads to."""

    power_kw: Floats  # by loading, stage and mix
    cost: Floats
    below: Ints
    part: Floats  # how far from `below` towards the level above

    def outcomes(self, stage: int, values: Floats) -> Floats:
        """`values` are by stages still held, and by mix and level together."""
        below = values.take(self.below[:, stage], axis=1)
        rise = values.take(self.below[:, stage] + 1, axis=1) - below
        return self.cost[:, stage] + below + self.part[:, stage] * rise


def _moves(problem: Problem, mixes: Mixes, ceilings: Floats, levels: Floats, grid: Floats, fine: bool) -> _Moves:
    plant, hours, load = problem.plant, problem.hours, problem.heat_kw
    kept, high = levels * plant.tank.kept(hours), high_net_kw(problem)
    power_aims, heat_aims = joint.power_aims(problem), [load]
    if plant.demand_charge_per_kw_month:
        power_aims.append(high - ceilings)
    if fine:
        power_aims += [np.full(problem.stages, kw) for kw in np.linspace(0, mixes.knots[0].max(), _FINE_AIMS)]
        heat_aims += [load - kept[0] / hours, load + (plant.tank_kwh - kept[0]) / hours]
    power, heat, fuel = loadings(mixes, np.array(power_aims), np.array(heat_aims))
    cost = hours * joint.running_costs(problem, mixes, power, fuel)
    if plant.demand_charge_per_kw_month:
        given = np.minimum(power, _reach_kw(problem, mixes)) if fine else power
        cost += plant.demand_charge_per_kw_month * np.maximum((high - ceilings)[:, None] - given, 0.0)
    after = kept + (hours * (heat - load[:, None]))[..., None]
    inside = np.clip(after, 0.0, plant.tank_kwh)
    boiler = (plant.heat_cost_per_kwh * problem.fuel_factor)[:, None, None]
    spill = 0.0 if plant.can_dump else joint.breach_cost(problem) + plant.demand_charge_per_kw_month / hours
    after -= inside
    cost = cost[..., None] + after * np.where(after < 0, -boiler, spill)
    inside /= grid[1] or 1.0
    below = np.minimum(inside.astype(np.intp), len(grid) - 2)
    return _Moves(power, cost, below + len(grid) * np.arange(len(mixes.counts))[:, None], inside - below)


def _reach_kw(problem: Problem, mixes: Mixes) -> Floats:
    """By mix: the most that the ramps let it give in the present slot."""
    totals = [np.cumsum([0.0, *group.reach_kw])[counts] for group, counts in zip(problem.groups, mixes.counts.T)]
    return np.sum(totals, axis=0)  # type: ignore[no-any-return]


def _first_stage(problem: Problem) -> Problem:
    return Problem._make(field[..., :1] if isinstance(field, np.ndarray) else field for field in problem)


def plan_with_stores(problem: Problem) -> Commitment:
    plant, stages = problem.plant, problem.stages
    mixes, now = joint.mixes_for(problem)
    grid = np.linspace(0, plant.tank_kwh, _LEVELS if plant.tank_kwh else 2)
    ceilings = import_ceilings(problem)
    moves = _moves(problem, mixes, ceilings, grid, grid, fine=False)
    first = _moves(_first_stage(problem), mixes, ceilings[:1], np.array([problem.stores.tank_kwh]), grid, fine=True)
    empty_cost = moves.cost[..., 0].min(axis=0)
    switch, locks = joint.switch_costs(problem, mixes, empty_cost), joint.lock_penalties(problem, mixes)
    switch[0, now] += joint.barred_starts(problem, mixes, now)

    # values[stage, n] is the cost from that stage on, if the mix must still be held for n stages.
    every, held_after = np.arange(len(mixes.counts)), np.minimum(mixes.hold, stages) - 1
    values = np.empty((stages + 1, int(held_after.max()) + 1, len(every), len(grid)))
    values[stages] = -_END_WORTH * problem.repeats * plant.heat_cost_per_kwh * grid
    if plant.can_dump:  # else the last day's costs say little: they hang on the tank's room
        values[stages] += joint.end_costs(problem, mixes, empty_cost)[:, None]
    flat = values.reshape(*values.shape[:2], -1)
    outcomes: dict[int, Floats] = {}
    for stage in range(stages - 1, 0, -1):
        outcomes[stage] = moves.outcomes(stage, flat[stage + 1])
        best = outcomes[stage].min(axis=1) + locks[stage, :, None]
        values[stage, 1:] = best[:-1]
        values[stage, 0] = (switch[stage, :, :, None] + best[held_after, every]).min(axis=1)
    outcomes[0] = first.outcomes(0, flat[1])

    least_kw = np.array([group.unit.min_output_kw for group in problem.groups], dtype=float)
    counts, outputs = np.empty((stages, len(least_kw)), dtype=np.intp), np.empty((stages, len(least_kw)))
    held = level = 0
    for stage in range(stages):
        here, options = moves if stage else first, outcomes[stage][..., level]
        if held:
            held -= 1
        else:
            totals = options.min(axis=1)[held_after[now], every] + switch[stage, now] + locks[stage]
            mix = now if totals[now] <= totals.min() + 1e-9 else int(totals.argmin())
            held, now = int(held_after[now, mix]), mix
        loading = int(options[held, :, now].argmin())
        order, at = loading * len(mixes.orders) // options.shape[1], (loading, stage, now, level)
        counts[stage] = mixes.counts[now]
        outputs[stage] = group_outputs(mixes, now, order, here.power_kw[at[:3]], least_kw)
        level = int(here.below[at] + here.part[at] + 0.5) - now * len(grid)
    return Commitment(counts, outputs)
