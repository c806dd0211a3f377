"""The offline optimum by dynamic programming over every unit's state and timer (Algorithm 1, widened)."""

from __future__ import annotations

import itertools
import math

import numpy as np

from controller.scheduling.cost import run_units
from controller.scheduling.dispatch import offer, share
from controller.scheduling.model import Inputs, Plant, Stores
from controller.scheduling.optimum.schedule import Schedule
from controller.scheduling.trace import Trace, opening_of

_MOST_STATES = 600
_MOST_DISPATCHES = 600_000


def dynamic_applies(plant: Plant, trace: Trace) -> bool:
    """Slots must be tied together by starts and minimum times alone, and the states must be few."""
    tied = (
        plant.has_memory
        or plant.has_hard_limits
        or plant.flexible
        or plant.has_calendar_limits
        or any(s.ramps_bind for s in plant.steps)
    )
    states = math.prod(steps.on_slots + steps.off_slots for steps in plant.steps)
    return not tied and states <= _MOST_STATES and trace.slots * 2 ** len(plant.units) <= _MOST_DISPATCHES


def _dispatch(plant: Plant, inputs: Inputs, on: tuple[bool, ...]) -> list[float | None]:
    offers = [offer(plant, n, unit.min_output_kw, unit.capacity_kw) for n, unit in enumerate(plant.units) if on[n]]
    outputs = iter(share(plant, inputs, offers))
    return [next(outputs) if running else None for running in on]


def by_dynamic_programming(plant: Plant, trace: Trace) -> Schedule:
    # A unit's state is whether it is on, and for how many more slots it must stay so.
    own_states = [
        [(on, left) for on in (False, True) for left in range(s.on_slots if on else s.off_slots)] for s in plant.steps
    ]
    states = {state: number for number, state in enumerate(itertools.product(*own_states))}
    choices = list(itertools.product((False, True), repeat=len(plant.units)))
    leads_to, switch_cost = (
        np.zeros((len(states), len(choices)), dtype=np.intp),
        np.full((len(states), len(choices)), np.inf),
    )
    for state, number in states.items():
        for column, choice in enumerate(choices):
            if all(on == was or not left for on, (was, left) in zip(choice, state)):
                after = tuple(
                    (on, max(0, left - 1) if on == was else (steps.on_slots if on else steps.off_slots) - 1)
                    for on, (was, left), steps in zip(choice, state, plant.steps)
                )
                leads_to[number, column] = states[after]
                switch_cost[number, column] = sum(
                    u.startup_cost for u, on, (was, _) in zip(plant.units, choice, state) if on and not was
                )
    rows, to_go = trace.rows(), np.zeros(len(states))
    best = np.zeros((trace.slots, len(states)), dtype=np.int16)
    for slot in reversed(range(trace.slots)):
        costs = [
            run_units(plant, rows[slot], _dispatch(plant, rows[slot], c), Stores(), plant.slot_hours)[0]
            for c in choices
        ]
        options = switch_cost + to_go[leads_to] + costs
        best[slot], to_go = options.argmin(axis=1), options.min(axis=1)
    number, on, kw = states[tuple((unit.on, 0) for unit in opening_of(trace).units(plant))], [], []
    for inputs, columns in zip(rows, best):
        on.append(choices[columns[number]])
        kw.append([output or 0.0 for output in _dispatch(plant, inputs, on[-1])])
        number = leads_to[number, columns[number]]
    return Schedule(np.array(on), np.array(kw))
