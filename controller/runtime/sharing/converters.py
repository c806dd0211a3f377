"""The converters' part in a tick. They keep to the slot, within the power and the room that the units leave."""

from __future__ import annotations

from collections.abc import Sequence

from controller.runtime.devices.converter import ConverterDevice
from controller.runtime.devices.device import Target
from controller.runtime.sharing.situation import NOTICEABLE_KW, Situation
from controller.scheduling.assets.converter import UNDER_MINIMUM
from controller.scheduling.model import INF, Plant

_FILL_HOURS = 10 / 60  # the converters leave the tank's last room to the units, which spread it over less time
_SPARE_TANK_SHARE = 0.03


def converter_targets(
    plant: Plant, converters: Sequence[ConverterDevice], situation: Situation, power_kw: float, others_heat_kw: float
) -> dict[str, Target]:
    """`power_kw` is what the free converters may draw together, and `others_heat_kw` the heat that all else gives."""
    room_kw, targets = INF, {}
    if situation.heat_kw is not None:
        room_kwh = (1 - _SPARE_TANK_SHARE) * plant.tank_kwh - situation.tank_kwh
        room_kw = min(situation.test_ceilings.heat_kw, situation.heat_kw + room_kwh / _FILL_HOURS) - others_heat_kw
    for device in sorted(converters, key=lambda d: (not (d.hold and d.hold.fixed), not d.hold, d.asset.turn)):
        target = _wish(device, situation, power_kw)
        if target is None or (device.hold and device.hold.fixed):
            room_kw -= device.asset.heat_kw(device.power_kw)
        else:
            target = _fitted(plant, device, target, max(0.0, room_kw / device.asset.made_per_kw), situation)
            power_kw -= 0.0 if device.hold else target.kw
            room_kw -= device.asset.heat_kw(target.kw)
        if target:
            targets[device.name] = target
    return targets


def _wish(device: ConverterDevice, situation: Situation, power_kw: float) -> Target | None:
    if device.hold:
        return device.held_target(situation.live is not None, situation.now)
    planned_kw, reason = situation.decision.setpoints[device.index]
    kw = max(0.0, min(planned_kw, power_kw))
    reason += "; turned down for the peak or the price" * (kw < planned_kw - NOTICEABLE_KW)
    if (most_kw := device.dependable_kw(situation.now)[1]) < kw - device.tolerance_kw / 2:
        reason += f"; it can draw only {most_kw:,.0f} kW"
    return Target(True, min(kw, device.range_kw(situation.now)[1]), reason, exact=kw == planned_kw)


def _fitted(plant: Plant, device: ConverterDevice, wish: Target, most_kw: float, situation: Situation) -> Target:
    """A wish, kept within the room for heat and within the converter's own minimum power, run and rest."""
    target, now, override = wish, situation.now, situation.overrides.get(device.name)
    # An operator may have its heat dumped, where that is possible.
    if wish.kw > most_kw and not (device.hold and plant.can_dump):
        target = Target(
            True, most_kw, wish.reason + "; turned down for the heat limit" * (wish.kw > most_kw + NOTICEABLE_KW)
        )
    if 0 < target.kw < (device.asset.least_kw if device.hold else device.least_kw):
        target = Target(True, 0.0, UNDER_MINIMUM, urgent=True)
    if device.is_resting(now):
        is_wanted = situation.decision.setpoints[device.index].kw or not device.hold or device.hold.kw
        return Target(True, 0.0, "off: it keeps its minimum rest" if is_wanted else target.reason)
    if target.kw >= (bound_kw := device.bound_kw(now)):
        return target
    if (override and override.force) or bound_kw > device.range_kw(now)[1]:
        return target._replace(skip_min_run=True)
    if bound_kw > most_kw and not plant.can_dump:
        return Target(True, 0.0, f"stopped early: {situation.limits.heat.breach}", urgent=True, skip_min_run=True)
    return Target(True, bound_kw, f"on: it keeps its minimum run ({target.reason})")
