"""Runs a policy over a trace, through the same step as the live loop."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from controller.scheduling.cost import Bill, advance, bill, bill_without_units
from controller.scheduling.model import Command, Frame, Plant, Setpoint
from controller.scheduling.policy import Policy
from controller.scheduling.step import decide, initial_state
from controller.scheduling.trace import Trace, opening_of
from controller.study.packed import Packed

_MOST_UNPACKED_SLOTS = 110_000  # a year at five minutes

Forecast = Literal["learned", "perfect"] | float  # a number is the truth with that share of error
Prepare = Callable[[int, Frame], Frame]  # adds a look-ahead or advice to the nth slot's frame
Progress = Callable[[float], None]  # told the share done


@dataclass
class Run:
    """A policy's schedule and bills, slot by slot."""

    commands: list[list[Command]] | Packed[list[Command]] = field(default_factory=list)
    bills: list[Bill] | Packed[Bill] = field(default_factory=list)
    planned_slots: int = 0
    early_stops: int = 0
    # Those of the flexible devices.
    setpoints: list[Sequence[Setpoint]] | Packed[Sequence[Setpoint]] = field(default_factory=list)
    stop_loss_slots: int = 0

    @property
    def total_cost(self) -> float:
        return sum(slot.cost for slot in self.bills)

    @property
    def starts(self) -> int:
        return sum(slot.starts for slot in self.bills)


def run_policy(
    plant: Plant,
    policy: Policy,
    trace: Trace,
    prepare: Prepare | None = None,
    progress: Progress | None = None,
) -> Run:
    """Begin with every unit off and free to start, and an empty tank, unless the trace tells how the plant stood."""
    run, stores, state = Run(), opening_of(trace).stores(plant), None
    units = opening_of(trace).units(plant)
    if trace.slots > _MOST_UNPACKED_SLOTS:
        run = Run(Packed(), Packed(), setpoints=Packed())
    for number, inputs in enumerate(trace.each_row()):
        frame = Frame(inputs, units, stores)
        if prepare:
            frame = prepare(number, frame)
        state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
        slot = bill(plant, inputs, units, frame.stores, decision.commands, decision.setpoints)
        units, stores = advance(plant, inputs.time, units, decision.commands), slot.stores
        run.commands.append(decision.commands)
        run.setpoints.append(decision.setpoints)
        run.bills.append(slot)
        run.planned_slots += decision.decided_by == "plan"
        run.stop_loss_slots += decision.decided_by == "stop-loss"
        if plant.has_hard_limits:
            run.early_stops += sum(command.gave_way for command in decision.commands)
        if progress and number % 100 == 0:
            progress(number / trace.slots)
    return run


def baseline_costs(plant: Plant, trace: Trace) -> list[float]:
    """Each slot's cost with no generators. Off the grid that has no meaning, so today's control stands in."""
    if plant.is_off_grid:
        return [slot.cost for slot in run_policy(plant, Policy("load-led"), trace).bills]
    costs, stores = [], opening_of(trace).baseline_stores
    for inputs in trace.each_row():
        slot = bill_without_units(plant, inputs, stores)
        costs.append(slot.cost)
        stores = slot.stores
    return costs
