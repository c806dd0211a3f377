"""What live control asks of the plan that is in force. An answer needs no new forecast, so it fits in a tick.

The plan stands in for one that is late, and says whether a unit should start inside a slot: to hold a peak, or to have
power when the next slot begins.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from controller.scheduling.hard_limits import limits_at, readings_of
from controller.scheduling.model import Command, Frame, Wish
from controller.scheduling.planner.dynamic import choose, commitment_of
from controller.scheduling.planner.general import Model
from controller.scheduling.planner.layers import plan_layers
from controller.scheduling.planner.plan import Plan, advised
from controller.scheduling.planner.problem import arrange, held_output_kw
from controller.scheduling.planner.search import Search
from controller.scheduling.planner.stages import short_stages, short_stride
from controller.scheduling.step import held_commands


def revised(plan: Plan, frame: Frame) -> Plan | None:
    """The plan's answer to a frame of its present slot or a later one, however the loads have surprised it.

    There is none once its short stages have passed, or if it was made for other equipment.
    """
    plant, strategy, slot, expected = plan.plant, plan.strategy, plan.slot_of(frame), plan.outlook.expected
    if not 0 <= slot < expected.slots or slot // short_stride(plant) >= short_stages(plant, expected.time.item(0)):
        return None
    held = held_commands(plant, frame)
    groups, held_kw = arrange(plant, frame, held), held_output_kw(plant, frame, held)
    if held.keys() != plan.held.keys() or frame.flexible_holds.keys() != plan.frame.flexible_holds.keys():
        return None
    if strategy and tuple(group.running for group in groups) in strategy.mixes.rows:
        commitment = commitment_of(strategy, choose(strategy, frame, groups), slot)
    elif plan.search and plan.lessons:  # the plan's own solver belongs to the planner's thread
        model = Model(plant, plan.policy, frame, groups, held_kw, plan.outlook.from_slot(slot), plan.lessons)
        commitment = model.commitment(Search())._replace(others=None)
    elif groups and not strategy:
        commitment = plan_layers(plant, frame, groups[0], held_kw, plan.outlook.from_slot(slot), beyond=True)
    else:
        return None
    return advised(replace(plan, frame=frame, held=held, commitment=commitment), groups, held_kw)


def _advice(plan: Plan, frame: Frame) -> Sequence[Wish]:
    return later.advice if (later := revised(plan, frame)) else []


def _with_starts(
    commands: Sequence[Command], advice: Sequence[Wish], starts: Sequence[int], why: str
) -> list[Wish] | None:
    """The slot's commands as they stand, and the starts."""
    wishes = [Wish(command.on, command.kw, command.reason, command.high_kw) for command in commands]
    for index in starts:
        wishes[index] = advice[index]._replace(reason=why)
    return wishes if starts else None


def _crowds_out_a_running_unit(plan: Plan, frame: Frame, commands: Sequence[Command], starts: Sequence[int]) -> bool:
    """Whether a lean heat load would overflow the tank within the starts' minimum runs, even at the least outputs."""
    plant, slot = plan.plant, plan.slot_of(frame)
    if not starts or not any(command.on for command in commands):
        return False
    units = [unit for index, unit in enumerate(plant.units) if commands[index].on or index in starts]
    slots = 1 + max(math.ceil(plant.units[index].min_on_minutes / plant.slot_minutes) for index in starts)
    lean_kw = min(frame.inputs.heat_kw, float(plan.outlook.lean_heat_kw[slot : slot + slots].mean()))
    limit = limits_at(plant, readings_of(frame)._replace(heat_kw=lean_kw), slots * plant.slot_hours).heat
    return limit.room_kw((unit, unit.min_output_kw) for unit in units) < 0


def start_for_a_peak(plan: Plan, frame: Frame, commands: Sequence[Command]) -> list[Wish] | None:
    """Advice for the rest of the slot, if a start now pays."""
    advice = _advice(plan, frame)
    starts = [index for index, wish in enumerate(advice) if wish.on and not commands[index].on]
    if _crowds_out_a_running_unit(plan, frame, commands, starts):
        return None  # the unit that had to stop would leave a higher peak behind
    return _with_starts(commands, advice, starts, "on: started inside the slot to hold the peak")


def start_ahead(plan: Plan, frame: Frame, commands: Sequence[Command], due: Sequence[int]) -> list[Wish] | None:
    """Advice for the rest of the slot, if the next one needs any of the units whose time to start is `due`."""
    slot = plan.slot_of(frame)
    if plan.outlook.expected.slots < slot + 2:
        return None
    (first, second), now = plan.outlook.expected.cut(slot, slot + 2).rows(), frame.inputs
    inputs = second._replace(  # the loads have moved since the forecast was made
        demand_kw=second.demand_kw + now.net_kw - first.net_kw,
        heat_kw=max(0.0, second.heat_kw + now.heat_kw - first.heat_kw),
    )
    advice = _advice(plan, frame._replace(inputs=inputs, elapsed_seconds=None))
    starts = [index for index in due if advice and advice[index].on and not commands[index].on]
    return _with_starts(commands, advice, starts, "on: started early, to give power as the next slot begins")
