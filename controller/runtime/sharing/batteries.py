"""The batteries' part in a tick. The free ones share a total, and an operator's discharge gets the room left."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.runtime.devices.battery import BatteryDevice
from controller.runtime.devices.device import Target
from controller.runtime.sharing.regulator import BatteryTotal
from controller.runtime.sharing.situation import NOTICEABLE_KW, Situation
from controller.scheduling.flexible import turned_down
from controller.scheduling.hard_limits import Powers
from controller.scheduling.planner.pool import share_out


def free_targets(batteries: Sequence[BatteryDevice], total: BatteryTotal, situation: Situation) -> dict[str, Target]:
    (total_kw, why, bound_kw), now, targets = total, situation.now, {}
    urgent = sum(device.acknowledged_kw for device in batteries) > max(bound_kw, total_kw) + NOTICEABLE_KW
    if urgent and total_kw:  # a little further, so that a meter's noise does not cause a write in every tick
        further_kw = min(total_kw, bound_kw - min(device.deadband_kw for device in batteries) / 2)
        total_kw = max(further_kw, 0.0) if total_kw > 0 else further_kw
    for device, kw in zip(batteries, _shares_kw(batteries, total_kw, now)):
        planned_kw, reason = situation.decision.setpoints[device.index]
        if why or (planned_kw and kw * planned_kw <= 0):
            doing = "discharging" if kw > 0 else "charging" if kw < 0 else "idle"
            reason = f"{doing}: {why or 'it follows the load'}"
        targets[device.name] = Target(True, kw + 0.0, reason, urgent=urgent or device.is_outside_its_range(now))
    return targets


def _shares_kw(batteries: Sequence[BatteryDevice], total_kw: float, now: float) -> list[float]:
    """The others make up for a battery that falls short. What none of them can give is tried on it, a little."""
    levels, sign = [(device.asset, device.level_kwh) for device in batteries], 1 if total_kw > 0 else -1
    tried_kw = [device.tried_kw(now) for device in batteries]
    ranges_kw = [
        device.dependable_kw(now) if device.tracking.shortfall(sign, now) else range_kw
        for device, range_kw in zip(batteries, tried_kw)
    ]
    shares_kw = share_out(levels, ranges_kw, total_kw)
    if sign * (left_kw := total_kw - sum(shares_kw)) < NOTICEABLE_KW:
        return shares_kw
    spare_kw = [(low_kw - kw, high_kw - kw) for kw, (low_kw, high_kw) in zip(shares_kw, tried_kw)]
    return [kw + more_kw for kw, more_kw in zip(shares_kw, share_out(levels, spare_kw, left_kw))]


def held_targets(
    batteries: Sequence[BatteryDevice], free: Mapping[str, Target], others: Powers, situation: Situation
) -> dict[str, Target]:
    """The export limit and the cap outrank an operator's discharge. `others` are the units and the converters."""
    now, limits = situation.now, situation.limits
    targets = {d.name: target for d in batteries if (target := d.held_target(situation.live is not None, now))}
    told = {name: target.kw for name, target in (*free.items(), *targets.items()) if target.on}
    powers = [*others, *((device.asset, told.get(device.name, device.power_kw)) for device in batteries)]
    limit = min(limits.cap, limits.export, key=lambda limit: limit.room_kw(powers))
    excess_kw = -limit.room_kw(powers)
    for device in batteries:
        if (target := targets.get(device.name)) and (fall_kw := min(target.kw, excess_kw)) > 0:
            kw, excess_kw = target.kw - fall_kw, excess_kw - fall_kw
            is_passed = device.acknowledged_kw > kw + NOTICEABLE_KW
            targets[device.name] = Target(True, kw, turned_down(target.reason, kw, limit.name), urgent=is_passed)
    return targets
