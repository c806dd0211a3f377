"""What a plant costs under the control that it has without us: a simple rule, or whatever its trace shows."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from controller.scheduling.cost import advance, bill
from controller.scheduling.model import Command, Plant, Setpoint, Stores, UnitState
from controller.scheduling.policy import Policy, usual_rules
from controller.scheduling.trace import Floats, Recording, Trace
from controller.study.backtest import run_policy

_RUNNING_SHARE = 0.05  # of a unit's capacity: a smaller mean is a sensor's noise, or the tail of a stop
_MOST_GAPS_SHARE = 0.02
_SLOTS_WORTH_A_PROCESS = 10_000

Costs = dict[str, float]


class NotComparableError(Exception):
    """The trace shows something of the real plant, but not enough to bill it."""


def led_costs(plant: Plant, base: Policy, trace: Trace) -> Costs:
    return {
        name: run_policy(plant, Policy(name, timetable=base.timetable), trace).total_cost for name in usual_rules(plant)
    }


@contextmanager
def led_costs_meanwhile(plant: Plant, base: Policy, trace: Trace) -> Iterator[Callable[[], Costs]]:
    """Gives a function that returns them. For a long trace they are worked out on another core in the meantime."""
    if trace.slots < _SLOTS_WORTH_A_PROCESS:
        yield partial(led_costs, plant, base, trace)
        return
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool.apply_async(led_costs, (plant, base, trace)).get


def recorded_cost(plant: Plant, trace: Trace) -> float | None:
    """The real equipment's output, billed by the same model. None if the trace does not have it."""
    if not isinstance(trace, Recording) or not trace.outputs_kw:
        return None
    columns = trace.outputs_kw
    if "generation" in columns and not any(unit.name in columns for unit in plant.units):
        outputs_kw = [_split(plant, kw) for kw in _filled(columns, "generation").tolist()]
    else:
        outputs_kw = np.column_stack([_filled(columns, unit.name) for unit in plant.units]).tolist()
    flexible_kw = np.reshape([_filled(columns, asset.name) for asset in plant.flexible], (-1, trace.slots)).T.tolist()
    cost, stores = 0.0, Stores()
    # What already runs when the trace begins has not been started in it.
    units = [UnitState(kw > _RUNNING_SHARE * unit.capacity_kw, kw) for unit, kw in zip(plant.units, outputs_kw[0])]
    for inputs, row_kw, setpoints_kw in zip(trace.rows(), outputs_kw, flexible_kw):
        running = [kw > _RUNNING_SHARE * unit.capacity_kw for unit, kw in zip(plant.units, row_kw)]
        commands = [Command(on, kw * on, "") for on, kw in zip(running, row_kw)]
        slot = bill(plant, inputs, units, stores, commands, [Setpoint(kw, "") for kw in setpoints_kw])
        cost, stores, units = cost + slot.cost, slot.stores, advance(plant, inputs.time, units, commands)
    return cost


def _filled(columns: Mapping[str, Floats], name: str) -> Floats:
    """A few missing values are bridged. Many would make the comparison a guess."""
    if name not in columns:
        raise NotComparableError(f"it has no column {name}_kw")
    values, known = columns[name], np.flatnonzero(~np.isnan(columns[name]))
    if (missing_share := 1 - len(known) / len(values)) > _MOST_GAPS_SHARE:
        raise NotComparableError(f"{name}_kw is missing for {missing_share:.0%} of the time")
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def _split(plant: Plant, total_kw: float) -> Sequence[float]:
    """A total is taken to come from the cheapest units, and as few as can give it. That flatters the real plant."""
    outputs_kw = [0.0] * len(plant.units)
    order = [index for group in plant.groups for index in group]
    while total_kw > 0 and order:
        fitting = (index for index in order if plant.units[index].min_output_kw <= total_kw)
        index = next(fitting, min(order, key=lambda each: plant.units[each].capacity_kw))
        order.remove(index)
        outputs_kw[index] = min(total_kw, plant.units[index].capacity_kw) if order else total_kw
        total_kw -= outputs_kw[index]
    return outputs_kw


def comparison(cost: float, baseline_cost: float, led: Costs, plant: Plant, trace: Trace) -> dict[str, Any]:
    """What a run at some cost adds to the better rule, and to the real plant if the trace shows that."""
    better, recorded, why_not = min(led, key=led.__getitem__), None, None
    try:
        recorded = recorded_cost(plant, trace)
    except NotComparableError as error:
        why_not = str(error)
    return {
        "costs": led,
        "better": better,
        "its_saving": baseline_cost - led[better],
        "gain": led[better] - cost,
        "recorded_cost": recorded,
        "gain_over_recorded": None if recorded is None else recorded - cost,
        "recorded_problem": why_not,
    }
