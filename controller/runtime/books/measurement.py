"""What a tick hands to the books."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from controller.runtime.tick import TickState
from controller.scheduling.model import Inputs, Plant


class Hindrances(NamedTuple):
    """What keeps the policy from using the plant as it likes. Devices are given by name."""

    faulted: Collection[str] = ()
    overridden: Collection[str] = ()
    capped: bool = False


class Measurement(NamedTuple):
    """What a tick knows of the time since the last."""

    inputs: Inputs | None  # None while an input is missing. A guess counts as no load
    outputs_kw: Sequence[float | None]  # None for a unit that is not known to be on load
    all_units_known: bool  # flexible devices too
    most_heat_kw: float  # what the units may be giving, the silent ones included
    net_kw: float | None  # known whenever demand is metered
    tank_kwh: float | None  # None unless it is measured
    flexible_kw: Sequence[float] = ()
    battery_kwh: Sequence[float] = ()
    started: Sequence[int] = ()  # the units that have started since the last tick
    hindrances: Hindrances = Hindrances()
    meters_kw: Mapping[str, float] = {}  # what the devices' own heat and fuel meters show, by input
    counts_kwh: Mapping[str, float] = {}  # what those of them that are counters have counted
    now: float = 0.0  # monotonic
    heat_load_kw: float | None = None  # known whenever heat is metered
    estimated_tank_kwh: float | None = None  # while its sensors are doubted
    sun_is_guessed: bool = False
    levels_kwh: Mapping[str, float] = {}  # of the cold store and the gas store, by field of the stores
    spared_cooling_kw: float = 0.0
    shed_kw: float = 0.0

    def powers_kw(self, plant: Plant) -> dict[str, float | None]:
        """By the name of each device."""
        names = [unit.name for unit in plant.units] + [asset.name for asset in plant.flexible]
        return dict(zip(names, (*self.outputs_kw, *self.flexible_kw)))


def measurement_of(tick: TickState) -> Measurement:
    faulted = [device.name for device in tick.devices if device.is_out_of_service]
    inputs, net_kw, flexible_kw = tick.measured, tick.metered_net_kw, [d.booked_kw or 0.0 for d in tick.flexible]
    if inputs and min(inputs.price_per_kwh, inputs.export_price_per_kwh) < 0:
        # Sun that is only guessed at would add to the bill of the site with no equipment, so it is left out.
        guessed_kw = sum(kw for device, kw in zip(tick.flexible, flexible_kw) if device.is_guessed)
        flexible_kw = [kw * (not device.is_guessed) for device, kw in zip(tick.flexible, flexible_kw)]
        inputs = inputs._replace(renewable_kw=inputs.renewable_kw - guessed_kw)
        net_kw = None if net_kw is None else net_kw + guessed_kw
    return Measurement(
        inputs=inputs,
        outputs_kw=[unit.booked_kw for unit in tick.units],
        all_units_known=all(device.is_known for device in tick.devices),
        most_heat_kw=tick.most_heat_kw,
        net_kw=net_kw,
        tank_kwh=tick.measured_tank_kwh,
        flexible_kw=flexible_kw,
        battery_kwh=[device.level_kwh for device in tick.flexible if device.level_kwh is not None],
        started=[index for index, unit in enumerate(tick.units) if unit.just_started],
        hindrances=Hindrances(faulted, [override.unit for override in tick.overrides], tick.cap_kw is not None),
        meters_kw=tick.device_meters_kw,
        counts_kwh=tick.device_counts_kwh,
        now=tick.now,
        heat_load_kw=tick.heat_load_kw,
        estimated_tank_kwh=tick.estimated_tank_kwh,
        sun_is_guessed=tick.sun_is_guessed,
        levels_kwh={name: level.kwh for name, level in tick.levels.items()},
        spared_cooling_kw=tick.spared_cooling_kw,
        shed_kw=tick.island.shed_kw if tick.island else 0.0,
    )
