"""The inverters' part in a tick. They come last, and give up only what nothing else takes."""

from __future__ import annotations

from collections.abc import Sequence

from controller.runtime.devices.device import Target
from controller.runtime.devices.inverter import SLACK_SHARE, InverterDevice
from controller.runtime.sharing.situation import NOTICEABLE_KW, Situation
from controller.scheduling.assets.inverter import NOT_LIMITED, least_import_kw
from controller.scheduling.model import Plant

_KEPT_SECONDS = 300  # control is kept so long after it was last needed, since taking it again costs writes
_HEADROOM_SHARE = 2.5 * SLACK_SHARE  # meanwhile its limit stays clear of its output
_TRIM_SHARE = 0.03  # of its capacity


def _least_rise_kw(device: InverterDevice) -> float:
    """Where each write is followed by a pause, none is spent on a trim."""
    return _TRIM_SHARE * device.rating_kw * (device.observed.pause_seconds > 0)


def inverter_targets(
    plant: Plant, inverters: Sequence[InverterDevice], situation: Situation, supplied_kw: tuple[float, float]
) -> dict[str, Target]:
    """`supplied_kw` is what all other devices give: as they have been told, and at most until they have obeyed."""
    live, now, free = situation.live, situation.now, [device for device in inverters if not device.hold]
    targets = {d.name: target for d in inverters if (target := d.held_target(live is not None, now))}
    if live is None or not free:
        return targets
    least_kw, why = least_import_kw(
        plant.grid, live.price_per_kwh, live.export_price_per_kwh, situation.allowed_import_kw
    )
    load_kw = live.net_kw + sum(device.power_kw for device in inverters if device.hold)
    told_kw, present_kw = (least_kw - load_kw + kw for kw in supplied_kw)
    excess_kw = present_kw if present_kw > sum(device.deadband_kw for device in free) else told_kw
    available_kw, held_back = sum(d.available_kw for d in free), [d for d in free if d.power_kw > 0] or free
    for device in free:
        if excess_kw > NOTICEABLE_KW and available_kw > 0:
            device.needed_at, most_kw = now, device.available_kw * (1 - excess_kw / available_kw)
            # It aims a little lower, so that a meter's noise does not cause a write in every tick.
            kw, is_passed = max(0.0, most_kw - device.deadband_kw / 2), device.acknowledged_kw > most_kw
            if device.wanted_kw is not None and 0 < kw - device.acknowledged_kw < _least_rise_kw(device):
                kw = device.acknowledged_kw
            targets[device.name] = Target(True, min(kw, device.found_kw), why, urgent=is_passed)
        elif now - device.needed_at < _KEPT_SECONDS:
            spare_share = -excess_kw / sum(each.rating_kw for each in held_back) * (device in held_back)
            kw = device.available_kw + device.rating_kw * max(_HEADROOM_SHARE, spare_share)
            if device.wanted_kw is not None and (kw < device.acknowledged_kw or not device.power_kw):
                kw = max(device.acknowledged_kw, device.output_kw + _HEADROOM_SHARE * device.rating_kw)
            targets[device.name] = Target(True, min(kw, device.found_kw), NOT_LIMITED)
        else:
            standing = f"; its own limit of {device.found_kw:,.0f} kW stands" * (device.found_kw < device.rating_kw)
            targets[device.name] = Target(False, 0.0, NOT_LIMITED + standing)
    return targets
