"""Builds a site's buses and devices from its site file."""

from __future__ import annotations

from typing import NamedTuple

from controller.errors import InputError
from controller.site.file import Site
from drivers.modbus.bus import Bus
from drivers.modbus.device import Device
from drivers.modbus.flexible import Flexible
from drivers.modbus.genset import Genset
from drivers.modbus.profile import load_profile
from drivers.modbus.relay import Relay, relay_module


class Meter(NamedTuple):
    device: Device
    point: str


class Wiring:
    """Opens nothing. A unit and inputs at one address with one profile share a device, and so its reads."""

    def __init__(self, site: Site, read_only: bool = False, trial_timeout_seconds: int | None = None) -> None:
        """With `trial_timeout_seconds` it is for commissioning, which arms that timeout and believes any power."""
        self._site = site
        self.buses = {name: Bus(keys, read_only) for name, keys in site.buses.items()}
        self.devices: dict[tuple[str, int, str], Device] = {}
        self.gensets: dict[int, Genset] = {}
        self.flexible: dict[int, Flexible] = {}  # by place in Plant.flexible
        self.relays: dict[int, Relay] = {}
        self.meters: dict[str, Meter] = {}
        try:
            for index, (unit, generator, device_id) in enumerate(site.installed):
                if generator.bus:
                    self.gensets[index] = Genset(unit, self._device(generator.bus, device_id, generator.profile))
            for index, (asset, table) in enumerate(site.flexible):
                if table.bus and table.device_id is not None:
                    device = self._device(table.bus, table.device_id, table.profile)
                    self.flexible[index] = Flexible(
                        asset,
                        device,
                        1.0 if trial_timeout_seconds else site.control.tick_seconds,
                        trial_timeout_seconds,
                    )
            for index, load in enumerate(site.loads):
                if load.bus:
                    if (key := (load.bus, load.device_id, "relays")) not in self.devices:
                        beside = [each for each in site.loads if (each.bus, each.device_id) == key[:2]]
                        self.devices[key] = relay_module(self.buses[load.bus], load.device_id, beside)
                    self.relays[index] = Relay(load, self.devices[key])
            for name, keys in site.signals.items():
                if keys.bus and keys.profile:
                    device = self._device(keys.bus, keys.device_id, keys.profile)
                    if keys.point not in (names := [*device.profile.points, *device.profile.sums]):
                        known = ", ".join(names)
                        raise InputError(f"inputs.{name}.point: {keys.profile} has no {keys.point!r}, only {known}")
                    device.want(point for _, point in device.profile.terms(keys.point))
                    self.meters[name] = Meter(device, keys.point)
        except InputError as error:
            raise InputError(f"{site.path}: {error}") from None
        for each in self.devices.values():
            each.believes_any_power = trial_timeout_seconds is not None

    def _device(self, bus: str, device_id: int, profile: str) -> Device:
        key = (bus, device_id, profile)
        if key not in self.devices:
            self.devices[key] = Device(self.buses[bus], device_id, load_profile(profile, self._site.path.parent))
        return self.devices[key]

    def warnings(self) -> list[str]:
        """What the profiles of devices say against their own use."""
        devices = {genset.unit.name: genset.device for genset in self.gensets.values()}
        devices |= {flexible.asset.name: flexible.device for flexible in self.flexible.values()}
        return [f"{name}: {device.profile.warning}" for name, device in devices.items() if device.profile.warning]

    def close(self) -> None:
        for bus in self.buses.values():
            bus.close()
