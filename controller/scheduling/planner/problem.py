"""What both planners share: the units that are free to be planned, and the form of an answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from controller.scheduling.model import Command, Frame, Plant, Steps, Unit
from controller.scheduling.site_limits import heat_of
from controller.scheduling.trace import Ints

DAYS_BEYOND = 7  # a steady gain must pay for a start within this time


class Group(NamedTuple):
    """Like units in the stack, from the one most worth keeping on to the one least fit to start."""

    unit: Unit
    steps: Steps
    members: list[int]
    running: int  # the first so many members
    locked: list[int]  # slots for which each member must stay as it is


class Commitment(NamedTuple):
    """A planner's answer, in stages of one or more slots."""

    counts: Ints  # running units, by stage and group
    first_slots: Ints  # by stage, counted from the present slot
    outputs_kw: Callable[[int], Sequence[float]] | None = None  # by group in a stage, unless least cost now is the aim

    def from_stage(self, stage: int) -> Commitment:
        outputs_kw, first_slots = self.outputs_kw, self.first_slots[stage:] - self.first_slots[stage]
        return Commitment(self.counts[stage:], first_slots, outputs_kw and (lambda later: outputs_kw(stage + later)))


def arrange(plant: Plant, frame: Frame, held: Mapping[int, Command]) -> list[Group]:
    groups, states = [], frame.units
    for indices in plant.groups:
        locks = {i: plant.steps[i].slots_locked(states[i]) for i in indices if i not in held}
        on = sorted((i for i in locks if states[i].on), key=lambda i: (-locks[i], states[i].run_hours))
        off = sorted((i for i in locks if not states[i].on), key=lambda i: (locks[i], states[i].run_hours))
        if members := on + off:
            first = members[0]
            groups.append(Group(plant.units[first], plant.steps[first], members, len(on), [locks[i] for i in members]))
    return groups


def held_output_kw(plant: Plant, held: Mapping[int, Command]) -> tuple[float, float]:
    """The power and heat of the units that are not the plan's."""
    outputs = [(index, command.kw) for index, command in held.items()]
    return sum(kw for _, kw in outputs), heat_of(plant, outputs)
