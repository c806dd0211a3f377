"""How long a run is expected to take, in CPU seconds on a slow core.

These are fixed figures and not measurements, so a study chooses the same steps on every computer.
"""

from __future__ import annotations

from controller.scheduling.model import Plant
from controller.scheduling.optimum.dynamic import dynamic_applies
from controller.scheduling.optimum.segments import segments_apply
from controller.scheduling.policy import DEFAULT_PLAN_HOURS, Policy
from controller.scheduling.trace import Trace

_STEP_SECONDS = 3e-5  # for a slot's decision and bills, with a tenth more for each unit
_FORECAST_SECONDS = 2.5e-4  # for each slot
_LAYERED_PLAN_SECONDS = 7e-4  # for each slot, with 24 slots ahead
_PLAN_SECONDS = 4.4e-3  # for each hour, since the dynamic programme's strategy serves several short slots
_GENERAL_PLAN_SECONDS = 3e-3  # for each slot, and each kind of unit and each battery
_FOLLOWING_SECONDS = 8e-4  # for each slot in which that strategy is followed
_MILP_SECONDS = 0.011  # for each slot, with the relaxation that gives the bound
_LEAST_MILP_SECONDS = 15
_DISPATCH_SECONDS = 2e-5  # for each slot and each set of running units
_BATTERY_PLAN_FACTOR = 3  # against the same site without one
_BATTERY_OPTIMUM_FACTOR = 2


def expected_seconds(plant: Plant, policy: Policy, trace: Trace) -> float:
    each = _STEP_SECONDS * (1 + len(plant.units) / 10)
    if policy.name == "optimal":
        return trace.slots * each + _optimum_seconds(plant, trace)
    if policy.plans and policy.planner_for(plant) == "general":
        each += _GENERAL_PLAN_SECONDS * (len(plant.groups) + len(plant.batteries))
    elif policy.plans:
        reach = 0.15 + 0.85 * policy.horizon_slots(plant) * plant.slot_hours / DEFAULT_PLAN_HOURS
        if plant.has_layers:
            each += reach * _LAYERED_PLAN_SECONDS * plant.slot_hours**-0.5
        else:
            each += reach * _PLAN_SECONDS * min(1.0, plant.slot_hours) + _FOLLOWING_SECONDS
        if plant.batteries:
            each *= _BATTERY_PLAN_FACTOR
    elif policy.needs_forecast(plant):
        each += _FORECAST_SECONDS
    return trace.slots * each


def _optimum_seconds(plant: Plant, trace: Trace) -> float:
    if segments_apply(plant, trace):
        return trace.slots * _STEP_SECONDS
    if dynamic_applies(plant, trace):
        return trace.slots * _DISPATCH_SECONDS * (1 << len(plant.units))
    planning = expected_seconds(plant, Policy("rhc"), trace) if plant.has_memory else 0.0
    solving = max(_LEAST_MILP_SECONDS, trace.slots * _MILP_SECONDS)
    return (
        _BATTERY_OPTIMUM_FACTOR * (planning / _BATTERY_PLAN_FACTOR + solving) if plant.batteries else planning + solving
    )
