"""What a planner is given: stages of the outlook, and the units that are free to be planned."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import DAY_SECONDS, Command, Frame, Plant, Steps, Stores, Unit
from controller.scheduling.site_limits import heat_of
from controller.scheduling.trace import Floats, Ints, Trace

_SHORTEST_STAGE_MINUTES = 15
_SHORTEST_STAGE_WITH_STORES_MINUTES = 30
DAYS_BEYOND = 7  # a steady gain must pay for a start within this time


class Group(NamedTuple):
    """Like units in the stack, from the one most worth keeping on to the one least fit to start."""

    unit: Unit
    steps: Steps  # in terms of one stage
    members: list[int]
    running: int  # the first so many members
    locked: list[int]  # stages for which each member must stay as it is
    reach_kw: list[float]  # the most that each member can give in the present slot


class Problem(NamedTuple):
    """Each array has one value for each stage. Loads are what the held units leave."""

    plant: Plant
    groups: list[Group]
    stores: Stores
    stride: int  # slots in a stage
    hours: float
    time: float  # when the first stage begins
    net_kw: Floats
    net_paths_kw: Floats
    heat_kw: Floats
    lean_net_kw: Floats
    lean_heat_kw: Floats
    price: Floats
    export_price: Floats
    fuel_factor: Floats
    later: Trace | None  # as in the outlook, but with one row for each stage
    repeats: bool  # value the end of the horizon by supposing that its last day comes again

    @property
    def stages(self) -> int:
        return len(self.price)


class Commitment(NamedTuple):
    """A planner's answer."""

    counts: Ints  # running units, by stage and group
    outputs_kw: Floats | None = None  # by stage and group, where least cost now is not the aim


def arrange(plant: Plant, frame: Frame, held: dict[int, Command], stride: int) -> list[Group]:
    groups = []
    for indices in plant.groups:
        locks = {i: plant.steps[i].slots_locked(frame.units[i]) for i in indices if i not in held}
        states = frame.units
        on = sorted((i for i in locks if states[i].on), key=lambda i: (-locks[i], states[i].run_hours))
        off = sorted((i for i in locks if not states[i].on), key=lambda i: (locks[i], states[i].run_hours))
        if members := on + off:
            unit = plant.units[members[0]]
            steps = plant.steps[members[0]] if stride == 1 else Steps.of(unit, plant.slot_minutes * stride)
            highs = [plant.steps[i].reach(states[i])[1] for i in members] if plant.has_memory else []
            groups.append(Group(unit, steps, members, len(on), [-(-locks[i] // stride) for i in members], highs))
    return groups


def pose(plant: Plant, frame: Frame, held: dict[int, Command], outlook: Outlook, repeats: bool) -> Problem:
    """Short slots are planned in stages of several, so that the work does not grow with the slot count."""
    shortest = _SHORTEST_STAGE_WITH_STORES_MINUTES if plant.has_memory else _SHORTEST_STAGE_MINUTES
    stride = math.ceil(shortest / plant.slot_minutes)
    held_power = sum(command.kw for command in held.values())
    held_heat = heat_of(plant, ((index, command.kw) for index, command in held.items()))
    expected = outlook.expected

    def staged(values: Floats) -> Floats:
        if stride == 1:
            return values
        firsts = np.arange(0, values.shape[-1], stride)
        means: Floats = np.add.reduceat(values, firsts, axis=-1) / np.diff(firsts, append=values.shape[-1])
        if plant.has_memory:  # the first stage's outputs are carried out, so they must suit the present slot
            means[..., 0] = values[..., 0]
        return means

    later = outlook.later if plant.demand_charge_per_kw_month else None
    if later:
        later = Trace(*(column[: 31 * DAY_SECONDS // plant.slot_seconds : stride] for column in later))
        later = later._replace(demand_kw=later.demand_kw - held_power, heat_kw=later.heat_kw - held_heat)
    return Problem(
        plant=plant,
        groups=arrange(plant, frame, held, stride),
        stores=frame.stores,
        stride=stride,
        hours=plant.slot_hours * stride,
        time=frame.inputs.time,
        net_kw=staged(expected.net_kw - held_power),
        net_paths_kw=staged(outlook.net_paths_kw - held_power),
        heat_kw=staged(expected.heat_kw - held_heat),
        lean_net_kw=staged(outlook.lean_net_kw - held_power),
        lean_heat_kw=staged(outlook.lean_heat_kw - held_heat),
        price=staged(expected.price_per_kwh),
        export_price=staged(expected.export_price_per_kwh),
        fuel_factor=staged(expected.fuel_factor),
        later=later,
        repeats=repeats and expected.slots * plant.slot_hours > 24,
    )
