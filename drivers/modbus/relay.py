"""The relay of a load: one coil, and perhaps a feedback contact on a discrete input."""

from __future__ import annotations

from controller.runtime.ports import LoadOrder, LoadReport, Outcome
from controller.site.island import LoadKeys
from drivers.modbus.bus import Bus
from drivers.modbus.device import Device
from drivers.modbus.profile import Point, Profile
from drivers.modbus.writes import Frame, send_until_failure


def relay_module(bus: Bus, device_id: int, loads: list[LoadKeys]) -> Device:
    """The device that holds some loads' coils, so that they are read together."""
    points = {keys.name: Point(address=keys.coil or 0, function=1) for keys in loads}
    points |= {
        f"{keys.name} feedback": Point(address=keys.feedback_input, function=2)
        for keys in loads
        if keys.feedback_input is not None
    }
    device = Device(bus, device_id, Profile(title="Relay module", kind="meter", points=points))
    device.want(points)
    return device


class Relay:
    def __init__(self, keys: LoadKeys, device: Device) -> None:
        self.keys, self.device = keys, device

    def report(self) -> LoadReport:
        keys, contact = self.keys, self.device.values.get(f"{self.keys.name} feedback")
        is_on = None if contact is None else bool(contact) == (keys.feedback_set_means == "on")
        return LoadReport(bool(self.device.values[keys.name]) == (keys.coil_set_means == "on"), is_on)

    async def carry_out(self, order: LoadOrder, deadline: float) -> Outcome:
        is_set = order.on == (self.keys.coil_set_means == "on")
        frame = Frame(self.device.device_id, 5, self.keys.coil or 0, [int(is_set)])
        return await send_until_failure(self.device.bus, [frame], lambda each: each, deadline)
