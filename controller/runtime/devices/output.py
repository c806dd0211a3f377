"""What the meters see of the devices together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.readings.feedback import Flow, OwnOutput, Span
from controller.scheduling.model import Asset, Plant


def _flow(ranges_kw: Sequence[tuple[Asset, Sequence[float]]]) -> Flow:
    """The least and the most power and heat of some assets, each of which has one of some powers."""
    power_kw = [sorted(map(asset.supplied_kw, kws)) for asset, kws in ranges_kw]
    heat_kw = [sorted(map(asset.heat_kw, kws)) for asset, kws in ranges_kw]
    return Flow(*(Span(sum(kws[0] for kws in rows), sum(kws[-1] for kws in rows)) for rows in (power_kw, heat_kw)))


def own_output(
    units: Sequence[UnitDevice], flexible: Sequence[FlexibleDevice], setpoints_kw: Mapping[str, float]
) -> OwnOutput:
    """What they see now, or may see once some new setpoints, given by name, take effect."""

    def powers_kw(device: UnitDevice | FlexibleDevice) -> tuple[Asset, Sequence[float]]:
        kws = device.seen_range_kw
        return device.asset, (*kws, setpoints_kw[device.name]) if device.name in setpoints_kw else kws

    devices: list[UnitDevice | FlexibleDevice] = [*units, *flexible]
    theirs = [device for device in flexible if device.control == "theirs"]
    silent = [unit for unit in units if unit.observation.silent]
    return OwnOutput(
        units=_flow([powers_kw(unit) for unit in units]),
        flexible=_flow([powers_kw(device) for device in flexible]),
        guessed_kw=sum(unit.seen_range_kw[0] for unit in silent),
        silent=frozenset(device.name for device in devices if device.is_unseen),
        by_hand_kw=sum(u.observed.output_kw for u in units if u.observed.local and not u.observation.silent),
        by_others_kw=sum(device.asset.supplied_kw(device.power_kw) for device in theirs),
        others=frozenset(device.name for device in theirs),
        may_follow_meter=any(unit.observed.local and unit.on_load for unit in units)
        or any(d.control != "ours" and (d.is_unseen or abs(d.power_kw) > d.deadband_kw) for d in flexible),
    )


def with_networks(own: OwnOutput, plant: Plant, powers_kw: Sequence[float]) -> OwnOutput:
    """Add what the devices do to cold and gas. `powers_kw` are by place in the plant."""
    cooling = [(asset, kw) for asset, kw in zip(plant.assets, powers_kw) if asset.given_kw("cold", 1.0)]
    return own._replace(
        cold_kw=sum(asset.given_kw("cold", kw) for asset, kw in cooling),
        cooling_kw=-sum(asset.supplied_kw(kw) for asset, kw in cooling),
        gas_kw=sum(unit.gas_kw(kw) for unit, kw in zip(plant.units, powers_kw)),
    )


def real_output(plant: Plant, outputs_kw: Sequence[float], flexible_kw: Sequence[float]) -> OwnOutput:
    """In shadow mode the meters see the real plant, and not the one that we command."""
    return OwnOutput(
        _flow([(unit, [kw]) for unit, kw in zip(plant.units, outputs_kw)]),
        _flow([(asset, [kw]) for asset, kw in zip(plant.flexible, flexible_kw)]),
    )
