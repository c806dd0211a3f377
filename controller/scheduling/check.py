"""The limit check for a slot. It shares no logic with the policies, so that it can catch their mistakes."""

from __future__ import annotations

from collections.abc import Sequence

from controller.scheduling.model import (
    DAY_SECONDS,
    Battery,
    Command,
    Converter,
    Frame,
    Plant,
    Setpoint,
    Unit,
    UnitState,
)

_SLACK = 1e-4
_ROUNDING_KW = 0.1


class LimitError(Exception):
    """A decision breaks a limit. This is a fault in the program, never in its input."""


def check(plant: Plant, frame: Frame, commands: Sequence[Command], setpoints: Sequence[Setpoint] = ()) -> None:
    """Raise LimitError unless every command and setpoint keeps its own limits, and together they keep the site's."""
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
    if len(setpoints) != len(plant.flexible):
        raise LimitError(f"{len(setpoints)} setpoints for {len(plant.flexible)} flexible assets")
    for index, (asset, (kw, _)) in enumerate(zip(plant.flexible, setpoints)):
        if _is_ours(frame, index):
            if isinstance(asset, Battery):
                fault = _battery(asset, frame.stores.levels_kwh(plant)[index], kw, hours)
            else:
                fault = None if 0 <= kw <= asset.rated_range_kw[1] + _SLACK else f"{kw} kW is outside its range"
            if isinstance(asset, Converter) and kw > 0 and not fault:
                fault = _converter(asset, frame.stores.minutes_run(index), kw)
            if fault:
                raise LimitError(f"{asset.name}: {fault}")
    curtailed_kw = sum(setpoints[index].kw for index in plant.places["inverters"] if _is_ours(frame, index))
    if curtailed_kw > frame.inputs.renewable_kw + _SLACK:
        raise LimitError(f"{curtailed_kw} kW is given up, which is more than the renewables offer")
    together = _dark if plant.is_off_grid else _surplus
    if plant.has_hard_limits and (fault := together(plant, frame, commands, setpoints)):
        raise LimitError(fault)
    if plant.networks and (fault := _too_cold(plant, frame, setpoints) or _out_of_gas(plant, frame, commands)):
        raise LimitError(fault)


def _is_ours(frame: Frame, index: int) -> bool:
    """Whether a flexible asset's setpoint is a command, and not a fact."""
    return index not in frame.flexible_holds or not frame.flexible_holds[index].fixed


def _battery(battery: Battery, level_kwh: float, kw: float, hours: float) -> str | None:
    if not -battery.max_charge_kw - _SLACK <= kw <= battery.max_discharge_kw + _SLACK:
        return f"{kw} kW is outside its range"
    each_way = battery.round_trip_efficiency**0.5
    if kw > _SLACK and level_kwh - kw * hours / each_way < battery.reserve_kwh - _SLACK:
        return f"{kw} kW from {level_kwh} kWh would take it under its reserve"
    if kw < -_SLACK and level_kwh - kw * hours * each_way > battery.capacity_kwh + _SLACK:
        return f"{kw} kW from {level_kwh} kWh would overfill it"
    return None


def _converter(converter: Converter, run_minutes: float, kw: float) -> str | None:
    if kw < converter.least_kw - _SLACK:
        return f"{kw} kW is under its minimum"
    return (
        f"started after only {-run_minutes} min of rest"
        if 0 < -run_minutes < converter.min_off_minutes - _SLACK
        else None
    )


def _cold_left_kwh(plant: Plant, frame: Frame, setpoints: Sequence[Setpoint]) -> float:
    """In the store at the slot's end, if that had no bounds."""
    assert plant.cold
    made_kw = sum(asset.per_kw.get("cold", 0.0) * setpoints[index].kw for index, asset in plant.converters.items())
    kept_kwh = frame.stores.cold_kwh * (1 - plant.cold.loss_per_hour) ** plant.slot_hours
    return float(kept_kwh + plant.slot_hours * (made_kw - frame.inputs.cold_kw))


def _too_cold(plant: Plant, frame: Frame, setpoints: Sequence[Setpoint]) -> str | None:
    if plant.cold and (over_kwh := _cold_left_kwh(plant, frame, setpoints) - plant.cold.store_kwh) > _SLACK:
        for index, asset in plant.converters.items():
            if "cold" in asset.per_kw and setpoints[index].kw > _SLACK and _is_ours(frame, index):
                return f"{asset.name}: makes cold, and {over_kwh} kWh have nowhere to go"
    return None


def _out_of_gas(plant: Plant, frame: Frame, commands: Sequence[Command]) -> str | None:
    if not plant.own_gas or plant.own_gas.backup_price_per_kwh is not None:
        return None
    burning = [(n, unit) for n, unit in enumerate(plant.units) if unit.gas_ratio and commands[n].kw > 0]
    burnt_kw = sum(unit.gas_ratio * commands[n].kw + unit.gas_offset_kw for n, unit in burning)
    lacking_kwh = plant.slot_hours * (burnt_kw - frame.inputs.own_gas_kw) - frame.stores.gas_kwh
    ours = [unit.name for n, unit in burning if not (n in frame.holds and frame.holds[n].fixed)]
    return f"{ours[0]}: burns gas, and {lacking_kwh} kWh are lacking" if ours and lacking_kwh > _SLACK else None


def _dark(plant: Plant, frame: Frame, commands: Sequence[Command], setpoints: Sequence[Setpoint]) -> str | None:
    """Off the grid, load goes without power only while no unit that is free to run is left idle."""
    if frame.blind or plant.networks or plant.has_calendar_limits or frame.later_holds:
        return None
    given_kw = sum(command.kw for command in commands)
    given_kw += sum(asset.supplied_kw(kw) for asset, (kw, _) in zip(plant.flexible, setpoints))
    for index, (unit, state, command) in enumerate(zip(plant.units, frame.units, commands)):
        is_free = index not in frame.holds and (state.on or state.minutes >= unit.min_off_minutes)
        if is_free and not command.on and given_kw < frame.inputs.net_kw - _ROUNDING_KW:
            return f"{unit.name}: is idle, while {frame.inputs.net_kw - given_kw} kW are not served"
    return None


def _surplus(plant: Plant, frame: Frame, commands: Sequence[Command], setpoints: Sequence[Setpoint]) -> str | None:
    """A surplus is excused only while all that adds to it is out of our hands, or unloading at its ramp."""
    inputs, hours, batteries = frame.inputs, plant.slot_hours, len(plant.batteries)
    generated = sum(command.kw for command in commands)
    exported, made_kw = generated - inputs.net_kw, sum(_heat_kw(u, c.kw) for u, c in zip(plant.units, commands))
    for kw, _ in setpoints[:batteries]:
        exported, generated = exported + kw, generated + max(kw, 0.0)
    for index, converter in plant.converters.items():
        kw, per_kw = setpoints[index].kw, converter.per_kw
        exported, made_kw = exported + per_kw.get("power", 0.0) * kw, made_kw + per_kw.get("heat", 0.0) * kw
    if plant.cold:
        exported -= max(0.0, -_cold_left_kwh(plant, frame, setpoints)) / hours / plant.cold.cop
    inverters = batteries + len(plant.converters)
    exported -= sum(kw for kw, _ in setpoints[inverters:])
    level = frame.stores.tank_kwh * (1 - plant.tank_loss_per_hour) ** hours + hours * (made_kw - inputs.heat_kw)
    too_hot = too_much = None
    known = frame.known if frame.blind else ("heat_kw", "net_kw", "cap_kw")
    if "heat_kw" in known and not plant.can_dump and level > plant.tank_kwh + _SLACK:
        too_hot = f"makes heat, and {level - plant.tank_kwh} kWh have nowhere to go"
    if "net_kw" in known and exported > plant.export_limit_kw - plant.min_import_kw + _SLACK:
        too_much = f"adds to an export of {exported} kW"
    elif "cap_kw" in known and generated > frame.cap_kw + _SLACK:
        too_much = f"adds to {generated} kW of generation, which is above the cap"
    if not (too_hot or too_much):
        return None
    for index, (unit, state, command) in enumerate(zip(plant.units, frame.units, commands)):
        if command.kw <= _SLACK or (index in frame.holds and frame.holds[index].fixed):
            continue
        if too_hot and _heat_kw(unit, command.kw):
            return f"{unit.name}: {too_hot}"
        step = unit.ramp_down_kw_per_hour * hours
        unloading = state.kw > max(unit.min_output_kw, step) and (
            command.kw <= max(unit.min_output_kw, state.kw - step) + _SLACK
        )
        if too_much and not unloading:
            return f"{unit.name}: {too_much}"
    for index, (asset, (kw, _)) in enumerate(zip(plant.flexible, setpoints[:inverters])):
        fault = too_much if index < batteries else too_hot if asset.heat_kw(1.0) > 0 else None
        if kw > _SLACK and _is_ours(frame, index) and fault:
            return f"{asset.name}: {fault}"
    if "net_kw" in known and exported > plant.export_limit_kw - plant.min_import_kw + _SLACK:
        sun_share = min(1.0, inputs.renewable_kw / (sum(each.capacity_kw for each in plant.inverters) or 1.0))
        for index, (inverter, (kw, _)) in enumerate(zip(plant.inverters, setpoints[inverters:]), inverters):
            is_free = index not in frame.flexible_holds and index not in frame.flexible_ranges
            if is_free and kw < sun_share * inverter.capacity_kw - _SLACK:
                return f"{inverter.name}: {too_much}"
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
