"""What both planners share: the units that are free to be planned, and the form of an answer."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from controller.scheduling.cost import supply_of
from controller.scheduling.flexible import held_setpoints
from controller.scheduling.model import Asset, Carrier, Command, Frame, Plant, Steps, Unit
from controller.scheduling.site_limits import heat_of
from controller.scheduling.step import held_commands
from controller.scheduling.trace import Ints

DAYS_BEYOND = 7  # a steady gain must pay for a start within this time
RESERVE_WORTH = 2  # times the dearest kWh, for one that refills a reserve: more than any price, and less than a peak


class Group(NamedTuple):
    """Like units in the stack, from the one most worth keeping on to the one least fit to start."""

    unit: Unit
    steps: Steps
    members: list[int]
    running: int  # the first so many members
    locked: list[int]  # slots for which each member must stay as it is


class Outputs(NamedTuple):
    """What a plan means to give and draw in one stage."""

    units_kw: Sequence[float]  # by group
    battery_kw: float = 0.0  # of all that are free to be planned, together
    drawn_kw: float = 0.0  # likewise, by the converters
    flexible_kw: Sequence[float] | None = None  # in place of those two, where each is planned by itself


class Other(NamedTuple):
    """A choice that a plan has passed over."""

    extra_cost: float  # that is expected over the whole horizon
    counts: Sequence[int]  # running units in the present slot, by group


class Commitment(NamedTuple):
    """A planner's answer, in stages of one or more slots."""

    counts: Ints  # running units, by stage and group
    first_slots: Ints  # by stage, counted from the present slot
    outputs_kw: Callable[[int], Outputs] | None = None  # in a stage, unless least cost now is the aim
    # The rest is only for reasons, and speaks of the present slot.
    store_worths: Mapping[str, float] = MappingProxyType({})  # of a kWh in each store at its end, by name
    power_worth: float | None = None  # of one more kWh, where the planner knows better than the prices
    bonus_per_kwh: float = 0.0
    others: Callable[[], list[Other]] | None = None

    def from_stage(self, stage: int) -> Commitment:
        outputs_kw, first_slots = self.outputs_kw, self.first_slots[stage:] - self.first_slots[stage]
        return Commitment(self.counts[stage:], first_slots, outputs_kw and (lambda later: outputs_kw(stage + later)))


def arrange(plant: Plant, frame: Frame, held: Mapping[int, Command]) -> list[Group]:
    groups, states = [], frame.units
    # Of like units, one that an operator will want on goes before one that is to be held off.
    wanted = {each.place: -1 if each.hold.on else 1 for each in reversed(frame.later_holds)}
    for indices in plant.groups:
        locks = {i: plant.steps[i].slots_locked(states[i]) for i in indices if i not in held}
        on = sorted(
            (i for i in locks if states[i].on), key=lambda i: (-locks[i], wanted.get(i, 0), states[i].run_hours)
        )
        off = sorted(
            (i for i in locks if not states[i].on), key=lambda i: (locks[i], wanted.get(i, 0), states[i].run_hours)
        )
        if members := on + off:
            first = members[0]
            groups.append(Group(plant.units[first], plant.steps[first], members, len(on), [locks[i] for i in members]))
    return groups


def held_output_kw(plant: Plant, frame: Frame, held: Mapping[int, Command]) -> tuple[float, float]:
    """The power and heat of the devices that are not the plan's."""
    outputs = [(index, command.kw) for index, command in held.items()]
    power_kw, heat_kw = sum(kw for _, kw in outputs), heat_of(plant, outputs)
    if frame.flexible_holds:
        setpoints = held_setpoints(plant, frame)
        flexible_kw = [setpoints[index].kw if index in setpoints else 0.0 for index in range(len(plant.flexible))]
        supply = supply_of(plant, flexible_kw)
        power_kw, heat_kw = power_kw + supply.power_kw, heat_kw + supply.heat_kw
    return power_kw, heat_kw


def held_on_networks_kw(plant: Plant, frame: Frame) -> dict[Carrier, float]:
    """Likewise, what they add to each other carrier."""
    if not plant.networks:
        return {}
    held: list[tuple[Asset, float]] = [(plant.units[n], each.kw) for n, each in held_commands(plant, frame).items()]
    held += [(plant.flexible[index], setpoint.kw) for index, setpoint in held_setpoints(plant, frame).items()]
    return {each.carrier: sum(asset.given_kw(each.carrier, kw) for asset, kw in held) for each in plant.networks}


def cap_left_kw(frame: Frame, held_kw: tuple[float, float]) -> float:
    """What the devices that are not the plan's leave of the grid operator's cap."""
    return max(0.0, frame.cap_kw - max(0.0, held_kw[0]))
