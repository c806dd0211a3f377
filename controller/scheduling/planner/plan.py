"""Makes a plan, and lays it out slot by slot for people to see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.scheduling.cost import Flows, advance, bill
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Command, Frame, Inputs, Plant, Stores, Wish
from controller.scheduling.planner.advice import advise, advise_flexible
from controller.scheduling.planner.charges import Lessons, learn
from controller.scheduling.planner.dynamic import Strategy, choose, commitment_of, make_strategy, with_worths
from controller.scheduling.planner.general import Model
from controller.scheduling.planner.layers import plan_layers
from controller.scheduling.planner.problem import Commitment, Group, arrange, held_output_kw
from controller.scheduling.planner.reasons import Reasons
from controller.scheduling.planner.search import Search
from controller.scheduling.planner.stages import short_stride
from controller.scheduling.policy import Policy
from controller.scheduling.step import by_advice, held_commands


@dataclass(frozen=True)
class Plan:
    plant: Plant
    policy: Policy
    frame: Frame  # with the plan's advice
    held: dict[int, Command]
    outlook: Outlook  # it may begin some slots before the frame
    commitment: Commitment
    lessons: Lessons | None = None
    strategy: Strategy | None = None  # of the dynamic programme
    search: Search | None = None  # the general planner's solver, for the next plan to begin from

    @property
    def advice(self) -> Sequence[Wish]:
        return self.frame.advice or ()

    def slot_of(self, frame: Frame) -> int:
        """A frame's place in the outlook."""
        return round((frame.inputs.time - self.outlook.expected.time.item(0)) / self.plant.slot_seconds)

    @cached_property
    def stages(self) -> list[tuple[Inputs, list[Command], Flows]]:
        """The forecast, commands and flows after the present slot, in steps of at least a quarter of an hour."""
        plant, frame, advice, laid_out = self.plant, self.frame, self.advice, []
        flexible_advice = frame.flexible_advice
        stage_at = {slot: stage for stage, slot in enumerate(self.commitment.first_slots.tolist())}
        ahead = [inputs for inputs in self.outlook.expected.rows() if inputs.time > frame.inputs.time]
        for slot, inputs in enumerate([frame.inputs, *ahead]):
            frame = _at(plant, self.frame, inputs)._replace(units=frame.units, stores=frame.stores) if slot else frame
            if slot and slot in stage_at:
                rest = self.commitment.from_stage(stage_at[slot])
                advice = advise(plant, frame, self.held, _held_in_turn(plant, frame, self.held), rest)
                as_planned = frame._replace(flexible_holds=self.frame.flexible_holds)
                flexible_advice = advise_flexible(plant, as_planned, rest)
            commands, _, _, setpoints = by_advice(plant, frame, advice, flexible_advice)
            billed = bill(plant, inputs, frame.units, frame.stores, commands, setpoints)
            if slot and not slot % short_stride(plant):
                laid_out.append((inputs, commands, billed.flows))
            units = advance(plant, inputs.time, frame.units, commands)
            frame = frame._replace(units=units, stores=billed.stores)
        return laid_out


def _at(plant: Plant, first: Frame, inputs: Inputs) -> Frame:
    """The frame of a later slot, with the overrides that have begun by then."""
    begun = {each.place: each.hold for each in first.later_holds if each.overlaps(inputs.time, inputs.time + 1)}
    units = len(plant.units)
    holds = {place: hold for place, hold in begun.items() if place < units} | dict(first.holds)
    flexible = {place - units: hold for place, hold in begun.items() if place >= units} | dict(first.flexible_holds)
    return Frame(
        inputs, (), Stores(), holds, cap_kw=first.cap_kw, flexible_holds=flexible, later_holds=first.later_holds
    )


def _held_in_turn(plant: Plant, frame: Frame, held_at_first: dict[int, Command]) -> list[Group]:
    """The plan's groups in a later slot. A unit that is held on by then comes first, and one that is held off last."""
    ranks = {index: -1 if command.on else 1 for index, command in held_commands(plant, frame).items()}
    groups = arrange(plant, frame, held_at_first)
    return [group._replace(members=sorted(group.members, key=lambda i: ranks.get(i, 0))) for group in groups]


def make_plan(plant: Plant, policy: Policy, frame: Frame, outlook: Outlook, earlier: Plan | None = None) -> Plan:
    """What an `earlier` plan has learned from history is kept while it is fresh."""
    if not (np.isfinite(outlook.expected).all() and np.isfinite(outlook.net_paths_kw).all()):
        raise ValueError("the forecast holds a value that is not a number")
    held, lessons, strategy, search = held_commands(plant, frame), None, None, None
    groups, held_kw = arrange(plant, frame, held), held_output_kw(plant, frame, held)
    if not groups and len(frame.flexible_holds) == len(plant.flexible):
        commitment = Commitment(np.zeros((1, 0), dtype=np.intp), np.zeros(1, dtype=np.intp))
    elif (planner := policy.planner_for(plant)) == "layers":
        commitment = plan_layers(plant, frame, groups[0], held_kw, outlook, beyond=policy.name == "guided")
    else:
        lessons = learn(plant, frame, outlook, earlier.lessons if earlier else None)
        if planner == "dynamic":
            strategy = make_strategy(plant, policy, frame, groups, held_kw, outlook, lessons)
            commitment = commitment_of(strategy, choose(strategy, frame, groups), 0)
        else:
            model = Model(plant, policy, frame, groups, held_kw, outlook, lessons)
            search = (earlier and earlier.search) or Search()
            commitment = model.commitment(search)
    return advised(Plan(plant, policy, frame, held, outlook, commitment, lessons, strategy, search), groups, held_kw)


def advised(plan: Plan, groups: Sequence[Group], held_kw: tuple[float, float]) -> Plan:
    """A plan whose frame has the advice that follows from its commitment, with the reasons."""
    plant, frame, commitment = plan.plant, plan.frame, plan.commitment
    advice = advise(plant, frame, plan.held, groups, commitment), advise_flexible(plant, frame, commitment)
    reasons = Reasons(plant, frame, commitment, advice, held_kw, plan.lessons)
    frame = frame._replace(
        advice=reasons.wishes(groups),
        flexible_advice=advice[1],
        flexible_reasons=reasons.flexible(plan.outlook.expected.cut(plan.slot_of(frame))) if advice[1] else (),
        explanation=None if frame.elapsed_seconds is None else reasons.explanation(groups),
    )
    return replace(plan, frame=frame)


def carry_on(plan: Plan, frame: Frame) -> Plan | None:
    """A later slot's plan from the same strategy, if that still serves."""
    plant, strategy = plan.plant, plan.strategy
    if strategy is None or frame.later_holds != plan.frame.later_holds:
        return None
    held = held_commands(plant, frame)
    groups = arrange(plant, frame, held)
    if not strategy.serves(frame, groups, held_kw := held_output_kw(plant, frame, held)):
        return None
    slot, choice, before = strategy.slot_of(frame.inputs.time), choose(strategy, frame, groups), plan.commitment
    passed = slot - strategy.slot_of(plan.frame.inputs.time)
    stage = int(before.first_slots.searchsorted(passed, side="right")) - 1
    if tuple(before.counts[stage].tolist()) == strategy.mixes.rows[choice.mix]:  # what was likely to follow still is
        rest, first_slots = before.from_stage(stage), np.maximum(before.first_slots[stage:] - passed, 0)
        later_kw = rest.outputs_kw or (lambda _: choice.outputs)
        commitment = Commitment(rest.counts, first_slots, lambda later: later_kw(later) if later else choice.outputs)
        commitment = with_worths(commitment, strategy, choice)
    else:
        commitment = commitment_of(strategy, choice, slot)
    return advised(replace(plan, frame=frame, held=held, commitment=commitment), groups, held_kw)
