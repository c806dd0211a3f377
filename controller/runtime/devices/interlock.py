"""The write check: the last word before a write. It shares no logic with the policies or the sequencers."""

from __future__ import annotations

from controller.runtime.devices.converter import ConverterDevice
from controller.runtime.devices.device import Target
from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.ports import FlexibleOrder, Order
from controller.scheduling.model import INF, Battery, Converter

_SLACK = 1e-3


def objection(
    order: Order | FlexibleOrder,
    target: Target,
    device: UnitDevice | FlexibleDevice,
    slot_hours: float,
    time: float,
    now: float,
) -> str | None:
    """Why an order must not be sent, if there is a reason."""
    if isinstance(order, Order) and isinstance(device, UnitDevice):
        return _to_a_units_order(order, target, device, slot_hours, time, now)
    if isinstance(order, FlexibleOrder) and isinstance(device, FlexibleDevice):
        return _to_a_setpoint(order, device) or _to_switching_a_converter(order, target, device, now)
    return "an order for another kind of device"


def _to_a_units_order(
    order: Order, target: Target, unit: UnitDevice, slot_hours: float, time: float, now: float
) -> str | None:
    if unit.shares_load and order.setpoint_kw is not None:
        return "a setpoint while it shares an island's load"
    if order.run is False:
        return _to_stopping(target, unit, slot_hours, now) if unit.wanted.run and unit.running else None
    limits, kw = unit.asset, unit.asset.min_output_kw if unit.shares_load else order.setpoint_kw
    if not unit.observation.answered:
        return "the unit's state is not known"
    if unit.observed.local:
        return "the unit is in local mode"
    if kw is None or not limits.min_output_kw - _SLACK <= kw <= limits.capacity_kw + _SLACK:
        return f"{kw} kW is outside its range"
    if not unit.wanted.run and not order.run:
        return "a setpoint for a stopped unit"
    starts_it = order.run and not (unit.wanted.run and unit.running)
    if starts_it and (fault := _to_starting(kw, target, unit, slot_hours, time, now)):
        return fault
    if unit.is_islanded or (order.run and not unit.acknowledged.run):  # an island's load does not wait for a ramp
        return None
    told = unit.acknowledged if unit.acknowledged.run else unit.wanted
    before_kw = min(limits.capacity_kw, max(limits.min_output_kw, told.setpoint_kw))
    rate = limits.ramp_up_kw_per_hour if kw > before_kw else limits.ramp_down_kw_per_hour
    hours = (now - unit.acknowledged_at) / 3600
    if abs(kw - before_kw) > (rate * hours if hours > 0 else 0.0) + _SLACK:
        return f"{told.setpoint_kw:g} to {kw:g} kW is beyond its ramp"
    return None


def _to_starting(kw: float, target: Target, unit: UnitDevice, slot_hours: float, time: float, now: float) -> str | None:
    limits = unit.asset
    if not target.on:
        return "a start that was not decided"
    if unit.fault:
        return f"a start while it is {unit.fault}"
    if any(first <= time < last for first, last in limits.downtime):
        return "a start during planned downtime"
    if kw > max(limits.min_output_kw, limits.ramp_up_kw_per_hour * slot_hours) + _SLACK:
        return f"a start to {kw:g} kW"
    if unit.wanted.run:  # a start that is repeated has passed the remaining rules already
        return None
    if unit.observed.phase != "stopped":
        return f"a start while it is {unit.observed.phase}"
    if unit.is_islanded and target.urgent:
        return None
    if now - unit.observation.phase_since < limits.min_off_minutes * 60 - _SLACK:
        return "a start within its minimum rest"
    if limits.max_starts_per_day is not None and len(unit.starts) >= limits.max_starts_per_day:
        return "one start too many in 24 hours"
    return None


def _to_stopping(target: Target, unit: UnitDevice, slot_hours: float, now: float) -> str | None:
    limits = unit.asset
    if unit.fault == "tripped":
        return None
    if now - unit.observation.phase_since < limits.min_on_minutes * 60 - _SLACK and not target.skip_min_run:
        return "a stop within its minimum run"
    can_ramp = unit.steerable and not unit.stuck
    highest = max(limits.min_output_kw, limits.ramp_down_kw_per_hour * slot_hours)
    if unit.acknowledged.setpoint_kw > highest + _SLACK and can_ramp and not target.skip_ramp:
        return f"a stop from {unit.acknowledged.setpoint_kw:g} kW"
    return None


def _to_a_setpoint(order: FlexibleOrder, device: FlexibleDevice) -> str | None:
    """Handing a device back is always allowed."""
    asset, kw, report = device.asset, order.setpoint_kw, device.observed
    if order.action == "release":
        return None
    if device.forms_island:
        return "a setpoint while it forms an island's grid"
    if device.is_parked:
        return f"{kw:g} kW while it is to be held at rest" if kw else None
    if device.is_released:
        return "it is to be left to its own control"
    if not device.observation.answered:
        return "its state is not known"
    if device.fault:
        return f"a setpoint while it is {device.fault}"
    if order.action == "set" and device.control != "ours":
        return "a setpoint without control"
    if not isinstance(asset, Battery):
        least_kw = asset.least_kw if isinstance(asset, Converter) else 0.0
        is_inside = not kw or least_kw - _SLACK <= kw <= min(order.found_kw or INF, device.rating_kw) + _SLACK
        return None if is_inside else f"{kw:g} kW is outside its range"
    if not -asset.max_charge_kw - _SLACK <= kw <= asset.max_discharge_kw + _SLACK:
        return f"{kw:g} kW is outside its range"
    if report.charge_percent is None:
        return "its level is not known"
    if kw > _SLACK and report.charge_percent <= 100 * asset.reserve_kwh / asset.capacity_kwh:
        return f"a discharge at {report.charge_percent:g}%, which is not above its reserve"
    return f"a charge at {report.charge_percent:g}%" if kw < -_SLACK and report.charge_percent >= 100 else None


def _to_switching_a_converter(order: FlexibleOrder, target: Target, device: FlexibleDevice, now: float) -> str | None:
    if not isinstance(device, ConverterDevice) or order.action == "release":
        return None
    is_running, minutes = bool(device.is_running), (now - device.switched_at) / 60
    if (order.setpoint_kw > 0) == is_running or minutes >= device.keys.least_minutes(is_running) - _SLACK:
        return None
    if not is_running:
        return "a start within its minimum rest"
    return None if target.skip_min_run else "a stop within its minimum run"
