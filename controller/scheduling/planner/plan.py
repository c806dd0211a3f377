"""Makes a plan, and lays it out slot by slot for people to see."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.scheduling.cost import advance
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Command, Frame, Inputs, Plant, Wish
from controller.scheduling.planner.advice import advise
from controller.scheduling.planner.joint import plan_jointly
from controller.scheduling.planner.layers import plan_layers
from controller.scheduling.planner.problem import Commitment, Problem, arrange, pose
from controller.scheduling.step import by_advice, held_commands


@dataclass
class Plan:
    plant: Plant
    frame: Frame
    outlook: Outlook
    problem: Problem
    commitment: Commitment
    advice: list[Wish]

    @cached_property
    def stages(self) -> list[tuple[Inputs, list[Command]]]:
        """The forecast and the commands at the start of each stage after the present slot."""
        plant, frame, stride = self.plant, self.frame, self.problem.stride
        held, rows = held_commands(plant, frame), self.outlook.expected.rows()
        commands, laid_out = by_advice(plant, frame, self.advice), []
        for slot, inputs in enumerate(rows[1:], 1):
            frame = Frame(inputs, advance(plant, frame.inputs.time, frame.units, commands), holds=frame.holds)
            if slot % stride == 0:
                rest = Commitment(
                    *(None if part is None else part[slot // stride :] for part in self.commitment)
                )  # type: ignore[arg-type]
                advice = advise(plant, frame, held, arrange(plant, frame, held, stride), rest, stride)
                commands = by_advice(plant, frame, advice)
                laid_out.append((inputs, commands))
        return laid_out


def make_plan(plant: Plant, frame: Frame, outlook: Outlook, beyond: bool = True) -> Plan:
    """`beyond` values what lies past the horizon; plain receding horizon control does not."""
    if not (np.isfinite(outlook.expected).all() and np.isfinite(outlook.net_paths_kw).all()):
        raise ValueError("the forecast holds a value that is not a number")
    held = held_commands(plant, frame)
    problem = pose(plant, frame, held, outlook, beyond)
    if not problem.groups:
        commitment = Commitment(np.zeros((problem.stages, 0), dtype=np.intp))
    elif len(problem.groups) == 1 and plant.is_paper_site:
        commitment = plan_layers(problem)
    else:
        commitment = plan_jointly(problem)
    advice = advise(plant, frame, held, problem.groups, commitment, problem.stride)
    return Plan(plant, frame, outlook, problem, commitment, advice)
