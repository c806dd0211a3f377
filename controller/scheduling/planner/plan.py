"""Makes a plan, and lays it out slot by slot for people to see."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.scheduling.cost import Flows, account_of, advance, bill
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Command, Frame, Inputs, Plant, Wish
from controller.scheduling.planner.advice import advise
from controller.scheduling.planner.joint import plan_jointly
from controller.scheduling.planner.layers import plan_layers
from controller.scheduling.planner.problem import Commitment, Problem, arrange, pose
from controller.scheduling.planner.stores import plan_with_stores
from controller.scheduling.step import by_advice, held_commands


@dataclass(frozen=True)
class Plan:
    plant: Plant
    frame: Frame
    held: dict[int, Command]
    outlook: Outlook
    problem: Problem
    commitment: Commitment
    advice: list[Wish]

    @cached_property
    def stages(self) -> list[tuple[Inputs, list[Command], Flows]]:
        """The forecast, commands and flows at the start of each stage after the present slot."""
        plant, frame, stride, laid_out = self.plant, self.frame, self.problem.stride, []
        counts, outputs_kw = self.commitment
        advice = self.advice
        for slot, inputs in enumerate(self.outlook.expected.rows()):
            frame, (stage, part) = frame._replace(inputs=inputs), divmod(slot, stride)
            if slot and not part:
                rest = Commitment(counts[stage:], None if outputs_kw is None else outputs_kw[stage:])
                advice = advise(plant, frame, self.held, arrange(plant, frame, self.held, stride), rest, stride)
            commands = by_advice(plant, frame, advice)
            billed = bill(plant, inputs, frame.units, frame.stores, commands)
            if slot and not part:
                laid_out.append((inputs, commands, billed.flows))
            frame = Frame(inputs, advance(plant, inputs.time, frame.units, commands), billed.stores, frame.holds)
        return laid_out


def make_plan(plant: Plant, frame: Frame, outlook: Outlook, beyond: bool = True) -> Plan:
    """`beyond` values what lies past the horizon; plain receding horizon control does not."""
    if not (np.isfinite(outlook.expected).all() and np.isfinite(outlook.net_paths_kw).all()):
        raise ValueError("the forecast holds a value that is not a number")
    if plant.peak_charges:
        account = plant.charges[0].opened(account_of(frame.stores, plant.charges[0]), frame.inputs.time)
        frame = frame._replace(stores=frame.stores._replace(peak_kw=account.level))
    held = held_commands(plant, frame)
    problem = pose(plant, frame, held, outlook, beyond)
    if not problem.groups:
        commitment = Commitment(np.zeros((problem.stages, 0), dtype=np.intp))
    elif len(problem.groups) == 1 and plant.is_paper_site:
        commitment = plan_layers(problem)
    elif plant.has_memory:
        commitment = plan_with_stores(problem)
    else:
        commitment = plan_jointly(problem)
    advice = advise(plant, frame, held, problem.groups, commitment, problem.stride)
    return Plan(plant, frame, held, outlook, problem, commitment, advice)
