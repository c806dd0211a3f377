"""The last word before a write. It shares no logic with the policies or the sequencer."""

from __future__ import annotations

from controller.runtime.ports import Order
from controller.runtime.units.sequencer import Target
from controller.runtime.units.supervisor import Supervisor

_SLACK = 1e-3


def objection(order: Order, target: Target, unit: Supervisor, slot_hours: float, time: float, now: float) -> str | None:
    """Why an order must not be sent, if there is a reason."""
    if not unit.fresh:
        return "the unit's state is not known"
    if order.run is False:
        return _to_stopping(target, unit, slot_hours, now) if unit.run and unit.running else None
    limits, kw = unit.unit, order.setpoint_kw
    if unit.fault == "local":
        return "the unit is in local mode"
    if kw is None or not limits.min_output_kw - _SLACK <= kw <= limits.capacity_kw + _SLACK:
        return f"{kw} kW is outside its range"
    if not unit.run:
        return _to_starting(kw, target, unit, slot_hours, time, now) if order.run else "a setpoint for a stopped unit"
    rate = limits.ramp_up_kw_per_hour if kw > unit.setpoint_kw else limits.ramp_down_kw_per_hour
    step = abs(kw - max(unit.setpoint_kw, limits.min_output_kw))
    if step > _SLACK and not step <= rate * (now - unit.setpoint_at) / 3600 + _SLACK:
        return f"{unit.setpoint_kw:g} to {kw:g} kW is beyond its ramp"
    return None


def _to_starting(kw: float, target: Target, unit: Supervisor, slot_hours: float, time: float, now: float) -> str | None:
    limits = unit.unit
    if not target.on:
        return "a start that was not decided"
    if unit.fault or unit.phase != "stopped":
        return f"a start while it is {unit.fault or unit.phase}"
    if now - unit.changed_at < limits.min_off_minutes * 60 - _SLACK:
        return "a start within its minimum rest"
    if limits.max_starts_per_day is not None and len(unit.starts) >= limits.max_starts_per_day:
        return "one start too many in 24 hours"
    if any(first <= time < last for first, last in limits.downtime):
        return "a start during planned downtime"
    if kw > max(limits.min_output_kw, limits.ramp_up_kw_per_hour * slot_hours) + _SLACK:
        return f"a start to {kw:g} kW"
    return None


def _to_stopping(target: Target, unit: Supervisor, slot_hours: float, now: float) -> str | None:
    limits = unit.unit
    if unit.fault == "tripped":
        return None
    if now - unit.changed_at < limits.min_on_minutes * 60 - _SLACK and not target.skip_min_run:
        return "a stop within its minimum run"
    highest = max(limits.min_output_kw, limits.ramp_down_kw_per_hour * slot_hours)
    if unit.setpoint_kw > highest + _SLACK and not target.skip_ramp:
        return f"a stop from {unit.setpoint_kw:g} kW"
    return None
