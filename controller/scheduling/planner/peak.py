"""Chooses the import that the plan should stay under, where the month's highest slot is charged for."""

from __future__ import annotations

import math
from datetime import datetime

import numpy as np

from controller.scheduling.planner.joint import highest_level
from controller.scheduling.planner.problem import Problem
from controller.scheduling.trace import Floats, Trace

_CANDIDATES = 25


def high_net_kw(problem: Problem) -> Floats:
    """One slot can set a peak, so it is planned against a demand that will seldom be passed."""
    return problem.net_paths_kw[-1]  # type: ignore[no-any-return]


def import_ceilings(problem: Problem) -> Floats:
    """By stage. It is the peak so far, or more if that cannot be held or is not worth holding to the month's end."""
    plant, zeros = problem.plant, np.zeros(problem.stages)
    if not plant.demand_charge_per_kw_month:
        return zeros + np.inf
    year, month = divmod(plant.month_of(problem.time) + 1, 12)
    left = math.ceil(
        (datetime(year, month + 1, 1, tzinfo=plant.zone).timestamp() - problem.time) / 3600 / problem.hours
    )
    ahead = Trace(zeros, high_net_kw(problem), zeros, problem.heat_kw, problem.price, zeros, problem.fuel_factor)
    ceilings = zeros + _cheapest(problem, problem.stores.peak_kw, ahead.cut(0, left), left)
    if left < problem.stages:
        ceilings[left:] = _cheapest(problem, 0.0, ahead.cut(left), round(30 * 24 / problem.hours))
    return ceilings


def _cheapest(problem: Problem, peak_kw: float, ahead: Trace, stages_left: int) -> float:
    """Weighs the charge against the loss on the running that a ceiling forces, in the horizon and after it."""
    highest = float(ahead.demand_kw.max())
    if highest <= peak_kw:
        return peak_kw
    rest = stages_left - ahead.slots
    later = (problem.later or ahead).cut(0, rest)
    capacity = sum(group.unit.capacity_kw * len(group.members) for group in problem.groups)
    lowest = max(peak_kw, highest - capacity, later.net_kw.max(initial=0.0) - capacity)
    if lowest >= highest:
        return highest
    ceilings = np.linspace(lowest, highest, _CANDIDATES)
    cost = problem.plant.demand_charge_per_kw_month * ceilings
    cost += _losses(problem, ahead, ceilings, problem.stores.tank_kwh)
    if later.slots:
        cost += _losses(problem, later, ceilings, 0.0) * max(1.0, rest / max(later.slots, 24 / problem.hours))
    return float(ceilings[cost.argmin() if np.isfinite(cost).any() else -1])


def _losses(problem: Problem, days: Trace, ceilings: Floats, tank_kwh: float) -> Floats:
    """By ceiling: what the units lose by holding it, or infinity if their heat would not fit."""
    plant, price, fuel = problem.plant, days.price_per_kwh[:, None], days.fuel_factor[:, None]
    needed = days.net_kw[:, None] - ceilings  # by stage and ceiling
    made, loss = np.zeros(needed.shape), np.zeros(len(ceilings))
    for unit in (group.unit for group in problem.groups for _ in group.members):
        if not (forced := needed > 0).any():
            break
        heat_left = np.maximum(days.heat_kw[:, None] - made, 0.0)
        least = forced * np.clip(needed, unit.min_output_kw, unit.capacity_kw)
        most = np.minimum(needed + ceilings, unit.capacity_kw)
        if not plant.can_dump and unit.heat_ratio:
            most = np.minimum(most, heat_left / unit.heat_ratio)
        kw = np.array([least, np.maximum(least, most)])
        heat_worth = plant.heat_cost_per_kwh * np.minimum(heat_left, unit.heat_ratio * kw)
        rate = ((unit.energy_cost_per_kwh * kw - heat_worth) * fuel - price * kw).min(axis=0)
        rate += unit.running_cost_per_hour
        losing = forced & (rate > 0)
        loss += problem.hours * (losing * rate).sum(axis=0) + unit.startup_cost * (losing[1:] & ~forced[:-1]).sum(
            axis=0
        )
        needed, made = needed - least, made + unit.heat_ratio * least
    if not plant.can_dump:
        loss[highest_level(tank_kwh, (made - days.heat_kw[:, None]) * problem.hours) > plant.tank_kwh + 1e-6] = np.inf
    return loss
