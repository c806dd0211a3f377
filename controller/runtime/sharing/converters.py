"""The converters' part in a tick. They keep to the slot, within the power and the room that the units leave."""

from __future__ import annotations

from collections.abc import Sequence

from controller.runtime.devices.converter import ConverterDevice
from controller.runtime.devices.device import Target
from controller.runtime.sharing.situation import NOTICEABLE_KW, Situation
from controller.scheduling.assets.converter import KEEPS_RUN, UNDER_MINIMUM
from controller.scheduling.model import INF, Carrier, Plant

_FILL_HOURS = 10 / 60  # the converters leave the tank's last room to the units, which spread it over less time
_SPARE_STORE_SHARE = 0.03


def converter_targets(
    plant: Plant,
    converters: Sequence[ConverterDevice],
    situation: Situation,
    power_kw: float,
    others_heat_kw: float,
    aimed_heat_kw: float,
) -> dict[str, Target]:
    """`power_kw` is what the free converters may draw together, and `others_heat_kw` the heat that all else gives.

    `aimed_heat_kw` is what the units are on their way to. They may be unable to get there until that heat is drawn.
    """
    rooms_kw, targets = _rooms_kw(plant, situation, others_heat_kw), {}
    spare_heat_kw = _spare_heat_kw(plant, converters, situation, max(others_heat_kw, aimed_heat_kw))
    for device in sorted(converters, key=lambda d: (not (d.hold and d.hold.fixed), not d.hold, d.asset.turn)):
        asset, kw = device.asset, device.power_kw
        target = _wish(device, situation, power_kw, spare_heat_kw)
        if target and not (device.hold and device.hold.fixed):
            target = _fitted(plant, device, target, max(0.0, rooms_kw[asset.makes] / asset.made_per_kw), situation)
            power_kw, kw = power_kw - asset.drawn_per_kw * target.kw * (not device.hold), target.kw
        spare_heat_kw += min(0.0, asset.heat_kw(kw))
        rooms_kw = {carrier: room_kw - asset.given_kw(carrier, kw) for carrier, room_kw in rooms_kw.items()}
        if target:
            targets[device.name] = target
    return targets


def _rooms_kw(plant: Plant, situation: Situation, others_heat_kw: float) -> dict[Carrier, float]:
    """The most that the converters may make of each carrier."""
    heat_kw, cold_kw = INF, situation.limits.cold.bound_kw
    if situation.heat_kw is not None:
        room_kwh = (1 - _SPARE_STORE_SHARE) * plant.tank_kwh - situation.tank_kwh
        heat_kw = min(situation.test_ceilings.heat_kw, situation.heat_kw + room_kwh / _FILL_HOURS) - others_heat_kw
    if plant.cold:
        cold_kw -= _SPARE_STORE_SHARE * plant.cold.store_kwh / _FILL_HOURS
    return {"heat": heat_kw, "cold": cold_kw}


def _spare_heat_kw(
    plant: Plant, converters: Sequence[ConverterDevice], situation: Situation, others_heat_kw: float
) -> float:
    """The heat that converters may draw. Heating comes first, so the boiler gives no more than the slot meant it to."""
    if situation.heat_kw is None or not plant.cold:
        return INF
    frame, decision = situation.frame, situation.decision
    planned_kw = [*(command.kw for command in decision.commands), *(kw for kw, _ in decision.setpoints)]
    lacking_kw = frame.inputs.heat_kw - sum(asset.heat_kw(kw) for asset, kw in zip(plant.assets, planned_kw))
    boiler_kw = max(0.0, lacking_kw - frame.stores.tank_kwh / plant.slot_hours)
    made_kw = others_heat_kw + sum(max(0.0, device.asset.heat_kw(device.power_kw)) for device in converters)
    return made_kw + boiler_kw + situation.tank_kwh / _FILL_HOURS - situation.heat_kw


def _wish(device: ConverterDevice, situation: Situation, power_kw: float, spare_heat_kw: float) -> Target | None:
    if device.hold:
        return device.held_target(situation.live is not None, situation.now)
    asset, (planned_kw, reason) = device.asset, situation.decision.setpoints[device.index]
    # Less cold than the load would save no power, since the site's own cooling would make up for it.
    least_kw = situation.live.cold_kw if situation.live and asset.makes == "cold" else 0.0
    kw = min(planned_kw, max(least_kw, power_kw / asset.drawn_per_kw if asset.drawn_per_kw else INF))
    reason += "; turned down for the peak or the price" * (kw < planned_kw - NOTICEABLE_KW)
    if (
        asset.heat_kw(kw) < 0
        and (for_heat_kw := max(0.0, spare_heat_kw / -asset.heat_kw(1.0))) < kw - device.deadband_kw
    ):
        kw, reason = for_heat_kw, f"{reason}; turned down, since heating comes first"
    if (most_kw := device.dependable_kw(situation.now)[1]) < kw - device.tolerance_kw / 2:
        reason += f"; it can {device.verb} only {most_kw:,.0f} kW"
    return Target(True, min(kw, device.range_kw(situation.now)[1]), reason, exact=kw == planned_kw)


def _fitted(plant: Plant, device: ConverterDevice, wish: Target, most_kw: float, situation: Situation) -> Target:
    """A wish, kept within the room for what it makes, and within its own minimum power, run and rest."""
    target, now, override = wish, situation.now, situation.overrides.get(device.name)
    limit = situation.limits.heat if device.asset.makes == "heat" else situation.limits.cold
    # An operator may have its heat dumped, where that is possible.
    if wish.kw > most_kw and (limit.applies or not device.hold):
        note = f"; turned down for {limit.name}" * (wish.kw > most_kw + NOTICEABLE_KW)
        target = Target(True, most_kw, wish.reason + note)
    if 0 < target.kw < (device.asset.least_kw if device.hold else device.least_kw):
        target = Target(True, 0.0, UNDER_MINIMUM, urgent=True)
    if device.is_resting(now):
        is_wanted = situation.decision.setpoints[device.index].kw or not device.hold or device.hold.kw
        return Target(True, 0.0, "off: it keeps its minimum rest" if is_wanted else target.reason)
    if target.kw >= (bound_kw := device.bound_kw(now)):
        return target
    if (override and override.force) or bound_kw > device.range_kw(now)[1]:
        return target._replace(skip_min_run=True)
    if bound_kw > most_kw and limit.applies:
        return Target(True, 0.0, f"stopped early: {limit.breach}", urgent=True, skip_min_run=True)
    return Target(True, bound_kw, f"{KEEPS_RUN} ({target.reason})")
