"""Chooses the import that the plan should stay under, where the month's highest slot is charged for."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from controller.scheduling.planner.joint import highest_level
from controller.scheduling.planner.problem import Problem
from controller.scheduling.trace import Floats

_CANDIDATES = 33


def high_net_kw(problem: Problem) -> Floats:
    """One slot can set a peak, so it is planned against a demand that will seldom be passed."""
    return problem.net_paths_kw[-1]  # type: ignore[no-any-return]


def import_ceilings(problem: Problem) -> Floats:
    """By stage. It is the peak so far, or more if that cannot be held or is not worth holding to the month's end."""
    plant, stage_seconds = problem.plant, problem.hours * 3600
    if not plant.demand_charge_per_kw_month:
        return np.full(problem.stages, np.inf)
    year, month = divmod(plant.month_of(problem.time) + 1, 12)
    hours_left = (datetime(year, month + 1, 1, tzinfo=plant.zone).timestamp() - problem.time) / 3600
    turn = int(np.ceil(hours_left * 3600 / stage_seconds))
    ceilings = np.full(problem.stages, _cheapest(problem, problem.stores.peak_kw, slice(turn), hours_left))
    if turn < problem.stages:
        ceilings[turn:] = _cheapest(problem, 0.0, slice(None), 30 * 24)
    return ceilings


def _cheapest(problem: Problem, peak_kw: float, stages: slice, hours: float) -> float:
    """Weighs the charge against the loss on the running that a ceiling forces, if every day were like this."""
    plant, net = problem.plant, high_net_kw(problem)[stages]
    if net.max() <= peak_kw:
        return peak_kw
    capacity = sum(group.unit.capacity_kw * len(group.members) for group in problem.groups)
    ceilings = np.linspace(max(peak_kw, net.max() - capacity), net.max(), _CANDIDATES)
    needed = np.maximum(net[:, None] - ceilings, 0.0)  # by stage and ceiling
    price, fuel = problem.price[stages, None], problem.fuel_factor[stages, None]
    heat_left, made, loss = problem.heat_kw[stages, None] + 0 * needed, 0 * needed, np.zeros(_CANDIDATES)
    for unit in (group.unit for group in problem.groups for _ in group.members):
        forced = needed > 0
        kw = forced * np.clip(needed, unit.min_output_kw, unit.capacity_kw)
        used = np.clip(heat_left, 0.0, unit.heat_ratio * kw)
        rate = (unit.energy_cost_per_kwh * kw - plant.heat_cost_per_kwh * used) * fuel - price * kw
        losing = forced & (rate + unit.running_cost_per_hour > 0)
        loss += problem.hours * (losing * (rate + unit.running_cost_per_hour)).sum(axis=0)
        loss += unit.startup_cost * (losing & ~np.roll(forced, 1, axis=0)).sum(axis=0)
        needed, heat_left, made = needed - kw, heat_left - used, made + unit.heat_ratio * kw
    repeats = max(1.0, hours / max(24.0, len(net) * problem.hours))
    cost = plant.demand_charge_per_kw_month * ceilings + loss * repeats
    if not plant.can_dump:
        gains = (made - problem.heat_kw[stages, None]) * problem.hours
        cost[highest_level(problem.stores.tank_kwh, gains) > plant.tank_kwh + 1e-6] = np.inf
    return float(ceilings[cost.argmin() if np.isfinite(cost).any() else -1])
