"""The limit check for a slot. It shares no logic with the policies, so that it can catch their mistakes."""

from __future__ import annotations

from collections.abc import Sequence

from controller.scheduling.model import DAY_SECONDS, Command, Frame, Plant, Unit, UnitState

_SLACK = 1e-4


class LimitError(Exception):
    """A decision breaks a limit. This is a fault in the program, never in its input."""


def check(plant: Plant, frame: Frame, commands: Sequence[Command]) -> None:
    """Raise LimitError unless every command keeps its unit's limits, and together they keep the site's."""
    hours, time, holds = plant.slot_hours, frame.inputs.time, frame.holds
    if len(commands) != len(plant.units):
        raise LimitError(f"{len(commands)} commands for {len(plant.units)} units")
    for index, (unit, state, command) in enumerate(zip(plant.units, frame.units, commands)):
        if not (command.on or state.on or command.kw) or (holds and index in holds and holds[index].fixed):
            continue
        fault = _running(unit, state, command.kw, hours, time) if command.on else _stopped(unit, state, command, hours)
        if fault:
            raise LimitError(f"{unit.name}: {fault}")
        if command.gave_way and not plant.has_hard_limits:
            raise LimitError(f"{unit.name}: gave way to a limit that the site does not have")
    if plant.has_hard_limits and not frame.blind and (fault := _surplus(plant, frame, commands)):
        raise LimitError(fault)


def _surplus(plant: Plant, frame: Frame, commands: Sequence[Command]) -> str | None:
    """A surplus is excused only while every unit that adds to it is out of our hands, or unloading at its ramp."""
    inputs, hours = frame.inputs, plant.slot_hours
    exported = sum(command.kw for command in commands) - inputs.net_kw
    made_kwh = hours * sum(_heat_kw(unit, command.kw) for unit, command in zip(plant.units, commands))
    level = frame.stores.tank_kwh * (1 - plant.tank_loss_per_hour) ** hours + made_kwh - hours * inputs.heat_kw
    for index, (unit, state, command) in enumerate(zip(plant.units, frame.units, commands)):
        if command.kw <= _SLACK or (index in frame.holds and frame.holds[index].fixed):
            continue
        if not plant.can_dump and _heat_kw(unit, command.kw) and level > plant.tank_kwh + _SLACK:
            return f"{unit.name}: makes heat, and {level - plant.tank_kwh} kWh have nowhere to go"
        step = unit.ramp_down_kw_per_hour * hours
        unloading = state.kw > max(unit.min_output_kw, step) and (
            command.kw <= max(unit.min_output_kw, state.kw - step) + _SLACK
        )
        if exported > plant.export_limit_kw + _SLACK and not unloading:
            return f"{unit.name}: adds to an export of {exported} kW"
    return None


def _heat_kw(unit: Unit, kw: float) -> float:
    loaded_share = 1.0 if kw >= unit.min_output_kw else kw / unit.min_output_kw
    return unit.heat_ratio * kw + unit.heat_offset_kw * loaded_share if kw > 0 else 0.0


def _running(unit: Unit, state: UnitState, kw: float, hours: float, time: float) -> str | None:
    if not unit.min_output_kw - _SLACK <= kw <= unit.capacity_kw + _SLACK:
        return f"{kw} kW is outside its range"
    if kw > state.kw + unit.ramp_up_kw_per_hour * hours + _SLACK and kw > unit.min_output_kw + _SLACK:
        return f"{state.kw} to {kw} kW is beyond its ramp"
    if state.on:
        too_fast = kw < state.kw - unit.ramp_down_kw_per_hour * hours - _SLACK
        return f"{state.kw} to {kw} kW is beyond its ramp" if too_fast else None
    if state.minutes < unit.min_off_minutes - _SLACK:
        return f"started after only {state.minutes} min of rest"
    if unit.downtime and any(first < time + hours * 3600 and time < last for first, last in unit.downtime):
        return "started during planned downtime"
    recent = [start for start in state.starts if time - start < DAY_SECONDS]
    if unit.max_starts_per_day is not None and len(recent) >= unit.max_starts_per_day:
        return "started too often in 24 hours"
    return None


def _stopped(unit: Unit, state: UnitState, command: Command, hours: float) -> str | None:
    if command.kw != 0:
        return "has an output while off"
    if not state.on or command.gave_way:
        return None
    if state.minutes < unit.min_on_minutes - _SLACK:
        return f"stopped after only {state.minutes} min"
    if state.kw > max(unit.min_output_kw, unit.ramp_down_kw_per_hour * hours) + _SLACK:
        return f"stopped from {state.kw} kW"
    return None
