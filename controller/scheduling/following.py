"""Heat-led, power-led and level-led control, as an installer sets them up. They know neither prices nor the future.

Units are called cheapest first, and one that does not fit is passed over for a smaller one. Each starts at a higher
load than it stops at, so that it does not cycle. None runs for export that earns nothing.
"""

from __future__ import annotations

from collections.abc import Mapping

from controller.scheduling.model import INF, Command, Frame, Plant, Unit, Wish
from controller.scheduling.policy import Policy

_START_SHARE, _STOP_SHARE = 0.5, 0.35  # of a unit's capacity, unless its minimum output is more
_START_MARGIN = 1.1  # times its minimum output
_TANK_LOW, _TANK_AIM, _TANK_FULL = 0.25, 0.7, 0.95  # as shares
_GAS_LOW, _GAS_HIGH = 0.35, 0.5  # likewise
_TANK_HOURS = 2  # in which the units would bring the tank to its aim
_LAST_ROOM_HOURS = 1


def led_wishes(plant: Plant, policy: Policy, frame: Frame, held: Mapping[int, Command]) -> list[Wish]:
    inputs, states, by_heat = frame.inputs, frame.units, policy.name == "heat-led"
    if policy.timetable and not policy.timetable.at(inputs.time):
        return [Wish(False, 0.0, "off: it is outside the timetable")] * len(plant.units)
    power_kw = plant.grid.room_kw(inputs.net_kw)
    if not (by_heat and plant.export_is_paid):
        power_kw = min(power_kw, inputs.net_kw)
    heat_kw = inputs.heat_kw + (_TANK_AIM * plant.tank_kwh - frame.stores.tank_kwh) / _TANK_HOURS
    if not by_heat:  # only a tank that is nearly full holds it back
        room_kw = (_TANK_FULL * plant.tank_kwh - frame.stores.tank_kwh) / max(_LAST_ROOM_HOURS, plant.slot_hours)
        heat_kw = INF if plant.can_dump else inputs.heat_kw + room_kw
    wishes, leads = [Wish(False, 0.0, "")] * len(plant.units), True
    in_turn = (sorted(group, key=lambda i: (not states[i].on, states[i].run_hours)) for group in plant.groups)
    for index in [*held, *(index for group in in_turn for index in group if index not in held)]:
        unit, state = plant.units[index], states[index]
        if index in held:
            kw = held[index].kw
        elif not state.on and unit.wait_minutes(False, state.minutes):
            wishes[index], kw = Wish(False, 0.0, "off: it must rest, so the next unit is called"), 0.0
        elif unit.gas_ratio and policy.name == "level-led":
            wishes[index] = wish = level_wish(plant, frame, index)
            kw = wish.kw
        else:
            for_heat_kw = unit.output_for_heat(heat_kw) if unit.makes_heat else 0.0 if by_heat else INF
            buffered = leads and unit.makes_heat and _tank_calls(plant, frame, unit, state.on)
            wishes[index] = wish = _wish(unit, state.on, power_kw, for_heat_kw, buffered)
            kw = wish.kw
        power_kw, heat_kw, leads = power_kw - kw, heat_kw - unit.heat_kw(kw), leads and not kw
    return wishes


def level_wish(plant: Plant, frame: Frame, index: int) -> Wish:
    """The rule of a published model of a sewage works, for a unit that burns own gas."""
    assert plant.own_gas
    unit, share = plant.units[index], frame.stores.gas_kwh / plant.own_gas.store_kwh
    if share > _GAS_HIGH:
        return Wish(True, unit.capacity_kw, "on: the gas store is over half full", unit.capacity_kw)
    if share > _GAS_LOW and frame.units[index].on:
        return Wish(True, unit.min_output_kw, "on: at its minimum, since the gas store is low", unit.min_output_kw)
    return Wish(False, 0.0, "off: the gas store is low")


def _tank_calls(plant: Plant, frame: Frame, unit: Unit, is_on: bool) -> bool:
    """The first unit also runs under a small heat load, from a low tank to a full one, if that makes a fair run."""
    level_kwh, surplus_kw = frame.stores.tank_kwh, unit.heat_kw(_least_kw(unit, True)) - frame.inputs.heat_kw
    if is_on:
        return plant.tank_kwh > 0 and level_kwh + surplus_kw * plant.slot_hours <= _TANK_FULL * plant.tank_kwh
    run_kwh = surplus_kw * max(1.0, unit.min_on_minutes / 60)
    is_low = level_kwh < _TANK_LOW * plant.tank_kwh and frame.inputs.heat_kw > 0
    return is_low and level_kwh + run_kwh <= _TANK_FULL * plant.tank_kwh


def _least_kw(unit: Unit, is_on: bool) -> float:
    """The load below which a running unit stops, or a resting one does not start."""
    if is_on:
        return max(unit.min_output_kw, _STOP_SHARE * unit.capacity_kw)
    return max(_START_MARGIN * unit.min_output_kw, _START_SHARE * unit.capacity_kw)


def _wish(unit: Unit, is_on: bool, power_kw: float, for_heat_kw: float, buffered: bool) -> Wish:
    least_kw = _least_kw(unit, is_on)
    if power_kw < least_kw:
        return Wish(False, 0.0, "off: the power load left for it is too small")
    if for_heat_kw < least_kw and not buffered:
        return Wish(False, 0.0, "off: the heat load left for it is too small")
    kw = min(unit.capacity_kw, power_kw, max(for_heat_kw, _least_kw(unit, True)))
    return Wish(True, kw, f"on: it follows the {'heat' if for_heat_kw < power_kw else 'power'} load", kw)
