"""The setpoints of an island's devices, but for those that form the grid or share the load.

A surplus is met in this order: the units fall to their minimum, the batteries charge, the heaters take it, and solar
power is given up. What is left runs the units under their minimum, which is never a reason to stop the last of them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.runtime.devices.converter import ConverterDevice
from controller.runtime.devices.device import Target
from controller.runtime.devices.inverter import InverterDevice
from controller.runtime.island.balance import Balance
from controller.scheduling.model import Setpoint
from controller.scheduling.planner.pool import share_out

_HIGHEST_SHARE = 0.95  # of the units' rating: beyond it the batteries help, whatever was planned
_CHARGING_SHARE = 0.85  # in an outage, the units charge the batteries with their power up to this
_LEAST_LOAD_SHARE = 0.1  # solar power leaves them at least so much, which keeps them clear of reverse power
_CLEAR_SHARE = 0.1  # of an inverter's capacity: a limit so far above its output need not be raised


def setpoints(
    balance: Balance, units: Mapping[int, Target], planned: Sequence[Setpoint], has_heat_room: bool
) -> dict[str, Target]:
    """`units` says which are to run. `planned` are the slot's setpoints, and without them the stores are filled."""
    equipment, now = balance.equipment, balance.now
    running = [unit for unit in balance.carrying if units[unit.index].on]
    rating_kw = balance.rating_kw(running)
    floor_kw = max(_LEAST_LOAD_SHARE * rating_kw, sum(unit.asset.min_output_kw for unit in running))
    batteries = [each for each in balance.batteries if each.asset.forms_grid or not each.is_overridden]
    ranges_kw = [battery.range_kw(now) for battery in batteries]
    least_kw, most_kw = (sum(each[end] for each in ranges_kw) for end in (0, 1))
    inverters = [each for each in equipment.inverters if not (each.fault or each.is_overridden)]
    # This is what the running units, these batteries and these inverters give together, with no converter on.
    load_kw = sum(unit.observed.output_kw for unit in balance.carrying) + sum(b.power_kw for b in batteries)
    load_kw += sum(inverter.output_kw for inverter in inverters) - balance.converters_kw
    sun_kw = sum(inverter.available_kw for inverter in inverters)

    surplus_kw = floor_kw + least_kw + sun_kw - load_kw
    targets = _converters(balance, planned, surplus_kw, has_heat_room)
    load_kw += sum(d.asset.drawn_per_kw * targets[d.name].kw for d in equipment.converters if d.name in targets)
    net_kw = load_kw - sun_kw
    if planned:
        units_kw = net_kw - sum(planned[battery.index].kw for battery in batteries)
    else:
        units_kw = min(net_kw - least_kw, max(net_kw, _CHARGING_SHARE * rating_kw)) * has_heat_room
    units_kw = min(
        max(floor_kw, min(units_kw, _HIGHEST_SHARE * rating_kw, net_kw - least_kw), net_kw - most_kw), rating_kw
    )
    battery_kw = min(most_kw, max(least_kw, net_kw - units_kw))
    shares_kw = share_out([(each.asset, each.level_kwh) for each in batteries], ranges_kw, battery_kw)
    for battery, kw in zip(batteries, shares_kw):
        doing = "discharging" if kw > 0 else "charging" if kw < 0 else "idle"
        targets[battery.name] = Target(True, kw + 0.0, f"{doing}: it keeps the island in balance")
    targets |= {
        each.name: Target(False, 0.0, "left to its own control: it forms the island's grid")
        for each in equipment.batteries
        if each.asset.forms_grid
    }
    for inverter in inverters:
        share = inverter.available_kw / sun_kw if sun_kw else inverter.rating_kw / sum(i.rating_kw for i in inverters)
        targets[inverter.name] = _limit(inverter, share * (load_kw - floor_kw - least_kw))
    part = (units_kw - floor_kw) / (rating_kw - floor_kw) if rating_kw > floor_kw else 0.0
    for unit in equipment.units:
        kw = unit.asset.min_output_kw + part * (balance.rating_kw([unit]) - unit.asset.min_output_kw) * unit.running
        targets[unit.name] = units[unit.index]._replace(kw=kw, skip_ramp=True)
    return targets


def _converters(
    balance: Balance, planned: Sequence[Setpoint], surplus_kw: float, has_heat_room: bool
) -> dict[str, Target]:
    """They keep to the plan as far as the reserve allows. Beyond that, heaters take a surplus."""
    targets, room_kw = {}, -balance.lacking_kw(balance.carrying)
    for device in balance.equipment.converters:
        if device.fault or device.is_overridden:
            continue
        asset, (kw, reason) = device.asset, planned[device.index] if planned else (0.0, "off: the site is islanded")
        if asset.drawn_per_kw and asset.makes == "heat" and kw < surplus_kw / asset.drawn_per_kw:
            kw, reason = surplus_kw / asset.drawn_per_kw, "on: it takes up a surplus"
        if kw and (
            kw * asset.drawn_per_kw > max(0.0, room_kw, surplus_kw) or not (has_heat_room or asset.makes != "heat")
        ):
            kw, reason = 0.0, "off: the island has no power to spare, or no room for its heat"
        kw = _runnable_kw(device, min(kw, device.range_kw(balance.now)[1]), balance.now)
        room_kw, surplus_kw = room_kw - kw * asset.drawn_per_kw, surplus_kw - kw * asset.drawn_per_kw
        targets[device.name] = Target(True, kw, reason, urgent=not kw, skip_min_run=True)
    return targets


def _runnable_kw(device: ConverterDevice, kw: float, now: float) -> float:
    is_resting = not device.is_running and now - device.switched_at < 60 * device.keys.least_minutes(False)
    return 0.0 if is_resting or device.asset.is_too_low(kw) else kw


def _limit(inverter: InverterDevice, most_kw: float) -> Target:
    """A limit stands even while it does not bind, since the sun may come out between two ticks."""
    kw, before_kw = min(inverter.found_kw, max(0.0, most_kw)), inverter.acknowledged_kw
    is_clear = inverter.output_kw + _CLEAR_SHARE * inverter.rating_kw < before_kw <= kw
    if inverter.wanted_kw is not None and is_clear:
        kw = before_kw
    binds = kw < inverter.available_kw
    why = (
        "limited: nothing in the island can take more"
        if binds
        else "not held back: its limit is what the island can take"
    )
    return Target(True, kw, why, urgent=binds and kw < before_kw)
