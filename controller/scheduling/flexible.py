"""A slot's setpoints for the flexible assets, and their part in keeping the site's limits.

Converters give way to the units' heat. A battery takes up what the units cannot help giving, so that none has to stop.
Solar power is given up last.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

from controller.scheduling.assets.converter import KEEPS_RUN, UNDER_MINIMUM
from controller.scheduling.assets.inverter import NOT_LIMITED, least_import_kw
from controller.scheduling.cost import cover, supply_of
from controller.scheduling.hard_limits import Limit, Limits, limits_of
from controller.scheduling.model import Asset, Command, Frame, Plant, Setpoint
from controller.scheduling.safe_rule import bound_kw, by_rule, peaks_kw_of
from controller.scheduling.site_limits import SLACK_KW, Room, heat_of, keep_site_limits, slots_bound

_NOTICEABLE_KW = 0.5
_ROUNDING_KW = 1e-3


def held_setpoints(plant: Plant, frame: Frame) -> dict[int, Setpoint]:
    """The setpoints of the assets that are out of the policy's hands."""
    held = {}
    for index, hold in frame.flexible_holds.items():
        kw, (low_kw, high_kw) = hold.kw or 0.0, frame.range_kw(plant, index, plant.slot_hours)
        setpoint = Setpoint(kw if hold.fixed else min(high_kw, max(low_kw, kw)), hold.reason)
        held[index] = setpoint if hold.fixed else _runnable(plant, index, setpoint)
    return held


def within_site_limits(
    plant: Plant, frame: Frame, commands: list[Command], advice_kw: Sequence[float] = (), risk_weighed: bool = False
) -> tuple[list[Command], Sequence[Setpoint]]:
    """The units' commands and the setpoints that go with them. Without advice, those come from the safe rule."""
    if not plant.flexible:
        return keep_site_limits(plant, with_backups(plant, frame), commands, risk_weighed), ()
    held = held_setpoints(plant, frame)
    setpoints = [
        held.get(index) or _advised(plant, frame, index, advice_kw[index] if advice_kw else 0.0)
        for index in range(len(plant.flexible))
    ]
    limits = limits_of(plant, frame)
    _turn_converters_down(plant, frame, (limits.cold, limits.heat), commands, setpoints)
    loaded = with_backups(plant, frame, [kw for kw, _ in setpoints])
    limits = limits if loaded is frame else limits_of(plant, loaded)
    commands = keep_site_limits(plant, loaded, commands, risk_weighed, _room_for_units(plant, frame, limits, setpoints))
    units_kw = sum(command.kw for command in commands)
    if not advice_kw:
        supply = supply_of(plant, (setpoint.kw for setpoint in setpoints))
        heat_kw = frame.inputs.heat_kw - supply.heat_kw - heat_of(plant, enumerate(command.kw for command in commands))
        left_kw = loaded.inputs.net_kw - units_kw - supply.power_kw, heat_kw
        setpoints = by_rule(plant, frame, setpoints, set(range(len(setpoints))) - held.keys(), left_kw)
        loaded = with_backups(plant, frame, [kw for kw, _ in setpoints])
        limits = limits if loaded is frame else limits_of(plant, loaded)
    _take_up_surplus(plant, frame, limits, commands, setpoints)
    _curtail(plant, loaded, units_kw, setpoints)
    return commands, setpoints


def with_backups(plant: Plant, frame: Frame, flexible_kw: Sequence[float] = ()) -> Frame:
    """The frame with the power in its demand that the site's own cooling draws beside some setpoints."""
    if not plant.cold:
        return frame
    drawn_kw = cover(plant, frame.inputs, frame.stores, flexible_kw, 0.0, plant.slot_hours).power_kw
    return frame._replace(inputs=frame.inputs._replace(demand_kw=frame.inputs.demand_kw + drawn_kw))


def _powers(plant: Plant, commands: Sequence[Command], setpoints: Sequence[Setpoint]) -> list[tuple[Asset, float]]:
    kws = [*(command.kw for command in commands), *(setpoint.kw for setpoint in setpoints)]
    return list(zip(plant.assets, kws))


def _runnable(plant: Plant, index: int, setpoint: Setpoint) -> Setpoint:
    return Setpoint(0.0, UNDER_MINIMUM) if plant.flexible[index].is_too_low(setpoint.kw) else setpoint


def _advised(plant: Plant, frame: Frame, index: int, kw: float) -> Setpoint:
    low_kw, high_kw = frame.range_kw(plant, index, plant.slot_hours)
    advised_kw, kw = kw, min(high_kw, max(low_kw, kw)) + 0.0
    if (converter := plant.converters.get(index)) and 0 < converter.least_kw - kw < _ROUNDING_KW:
        kw = min(high_kw, converter.least_kw)
    if kw < (least_kw := bound_kw(plant, frame, index)) and converter:
        return Setpoint(least_kw, KEEPS_RUN)
    if (
        frame.flexible_reasons
        and (advised_kw,) == tuple(frame.flexible_advice[index : index + 1])
        and (kw or not advised_kw)
    ):
        return _runnable(plant, index, Setpoint(kw, frame.flexible_reasons[index]))
    if index >= len(plant.batteries):
        what = f"its {plant.converters[index].makes}" if index in plant.converters else "it"
        return _runnable(plant, index, Setpoint(kw, f"on: {what} pays" if kw else f"off: {what} would not pay now"))
    if kw > 0:
        return Setpoint(kw, "discharging: its energy is worth most now, against the price or a peak")
    if kw < 0:
        return Setpoint(kw, "charging: the energy is worth more later")
    return Setpoint(0.0, "idle: neither charging nor discharging pays now")


def _turn_converters_down(
    plant: Plant, frame: Frame, limits: Sequence[Limit], commands: Sequence[Command], setpoints: list[Setpoint]
) -> None:
    """They leave the room to the units. The last to be called gives way first, and a minimum run last of all."""
    holds = frame.flexible_holds
    for limit in (limit for limit in limits if limit.applies and plant.converters):
        excess_kw = -limit.room_kw(_powers(plant, commands, setpoints))
        in_turn = sorted(plant.converters_in_turn, key=lambda row: row[0] not in holds)[::-1]
        for spares_run, (index, converter) in product((True, False), in_turn):
            (kw, reason), used_per_kw = setpoints[index], limit.used_kw(converter, 1.0)
            if used_per_kw <= 0 or (index in holds and holds[index].fixed):
                continue
            least_kw = bound_kw(plant, frame, index) * spares_run
            if (fall_kw := min(kw - least_kw, excess_kw / used_per_kw)) > 0:
                note = f"; turned down for {limit.name}" * (fall_kw > _NOTICEABLE_KW)
                setpoints[index] = _runnable(plant, index, Setpoint(max(least_kw, kw - fall_kw), reason + note))
                excess_kw -= used_per_kw * (kw - setpoints[index].kw)


def _lowest_kw(plant: Plant, frame: Frame, setpoints: Sequence[Setpoint], hours: float) -> list[float]:
    """By battery: the least power that a site limit may ask of it. An operator's discharge may be cut, but no more."""
    lowest_kw = []
    for index in range(len(plant.batteries)):
        hold, kw = frame.flexible_holds.get(index), setpoints[index].kw
        if hold is None:
            lowest_kw.append(frame.range_kw(plant, index, hours)[0])
        else:
            lowest_kw.append(kw if hold.fixed else min(kw, 0.0))
    return lowest_kw


def _room_for_units(plant: Plant, frame: Frame, limits: Limits, setpoints: Sequence[Setpoint]) -> Room:
    hours, holds = plant.slot_hours, frame.flexible_holds
    others = list(zip(plant.flexible, (setpoint.kw for setpoint in setpoints)))[len(plant.batteries) :]
    shed = [  # the sun that could be given up beyond what is meant to be
        (plant.flexible[index], frame.range_kw(plant, index, hours)[1] - setpoints[index].kw)
        for index in plant.places["inverters"]
        if index not in holds
    ]
    lowest_kw = _lowest_kw(plant, frame, setpoints, hours)
    # An operator's discharge is the first to give way to a limit, so it takes no room from the units.
    wanted_kw = [kw if index in holds else setpoints[index].kw for index, kw in enumerate(lowest_kw)]
    return Room(
        limits=limits,
        power_kw=limits.power_room_kw([*zip(plant.batteries, wanted_kw), *others]),
        most_power_kw=limits.power_room_kw([*zip(plant.batteries, lowest_kw), *others, *shed]),
        heat_kw=limits.heat.room_kw(others),
        cap_kw=limits.cap.room_kw(zip(plant.batteries, lowest_kw)),
        later_draw_kw=-sum(_lowest_kw(plant, frame, setpoints, hours * (1 + slots_bound(plant))))
        + sum(kw for _, kw in shed),
        heat_draw_kw=-sum(min(0.0, asset.heat_kw(kw)) for asset, kw in others),
    )


def turned_down(reason: str, kw: float, limit: str) -> str:
    """The reason of a battery that a limit has brought down to some power."""
    if kw < -SLACK_KW:
        return "charging: it takes up a surplus"
    return f"{reason}; turned down for {limit}" if kw > SLACK_KW else f"idle: {limit} leaves it no room ({reason})"


def _take_up_surplus(
    plant: Plant, frame: Frame, limits: Limits, commands: Sequence[Command], setpoints: list[Setpoint]
) -> None:
    """Discharge falls as far as the cap and the export limit demand. Only the export limit can be met by charging."""
    if not (plant.batteries and plant.has_hard_limits):
        return
    powers, units_kw = _powers(plant, commands, setpoints), sum(command.kw for command in commands)
    over_cap_kw, surplus_kw = -limits.cap.room_kw(powers), -limits.export.room_kw(powers)
    for index, lowest_kw in enumerate(_lowest_kw(plant, frame, setpoints, plant.slot_hours)):
        kw, reason = setpoints[index]
        # With no unit to keep running, it does not buy power only to make up the minimum import.
        floor_kw = lowest_kw if units_kw > 0 else max(lowest_kw, min(kw, 0.0))
        fall_kw = max(min(surplus_kw, kw - floor_kw), min(over_cap_kw, kw - max(lowest_kw, 0.0)))
        if fall_kw > 0:
            if fall_kw > _NOTICEABLE_KW:
                reason = turned_down(
                    reason, kw - fall_kw, (limits.cap if over_cap_kw > surplus_kw else limits.export).name
                )
            setpoints[index] = Setpoint(kw - fall_kw, reason)
            surplus_kw, over_cap_kw = surplus_kw - fall_kw, over_cap_kw - min(fall_kw, max(kw, 0.0))


def _curtail(plant: Plant, frame: Frame, units_kw: float, setpoints: list[Setpoint]) -> None:
    """With all else set, the best curtailment follows from the prices and the limit, so it needs no plan."""
    if not (free := [index for index in plant.places["inverters"] if index not in frame.flexible_holds]):
        return
    inputs, most_kw = frame.inputs, [frame.range_kw(plant, index, plant.slot_hours)[1] for index in free]
    others_kw = supply_of(plant, (0.0 if index in free else kw for index, (kw, _) in enumerate(setpoints))).power_kw
    prices = inputs.price_per_kwh, inputs.export_price_per_kwh
    least_kw, reason = least_import_kw(plant.grid, *prices, peaks_kw_of(plant, frame)[0])
    excess_kw = least_kw - (inputs.net_kw - units_kw - others_kw)
    if frame.blind and "net_kw" not in frame.known:
        excess_kw = 0.0
    share = min(1.0, excess_kw / sum(most_kw)) if excess_kw > SLACK_KW and any(most_kw) else 0.0
    for index, kw in zip(free, most_kw):
        setpoints[index] = Setpoint(share * kw, reason if share else NOT_LIMITED)
