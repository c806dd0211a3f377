"""The loop's Devices on the simulated plant itself, with no socket in between."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from controller.runtime.ports import AnyOrder, FlexibleOrder, FlexibleReport, LoadOrder, Order, Outcome, Snapshot
from controller.site.file import Site
from controller.site.inputs import is_counter
from drivers.modbus.timeouts import rewrite_seconds, timeout_to_arm
from drivers.simulator.faults import counter_of
from drivers.simulator.plant import METER_ID, RELAYS_ID, SimulatedPlant


class SimulatedDevices:
    def __init__(self, site: Site, plant: SimulatedPlant, reads_back: bool = True) -> None:
        """Without `reads_back` the devices are of the kind whose commands cannot be read."""
        self._plant, self._reads_back = plant, reads_back
        self._timeout_seconds = timeout_to_arm(site.control.tick_seconds)
        self._points = {name: keys.point for name, keys in site.signals.items() if keys.source == "modbus"}
        for name in self._points.keys() & site.inputs.device_meters().keys():
            self._points[name] = counter_of(name) if is_counter(name, site.signals[name]) else name

    async def read(self) -> Snapshot:
        plant = self._plant
        units = {index: engine.poll() for index, engine in enumerate(plant.engines) if index + 1 not in plant.silent}
        if not self._reads_back:
            units = {index: report._replace(run_command=None, setpoint_kw=None) for index, report in units.items()}
        points = {} if METER_ID in plant.silent else self._points
        meters = {name: plant.reading(point) for name, point in points.items() if plant.meters[point].answers}
        loads = {n: relay.poll() for n, relay in enumerate(plant.relays) if RELAYS_ID not in plant.silent}
        return Snapshot(units, meters, {}, flexible=self._read_flexible(), loads=loads)

    def _read_flexible(self) -> dict[int, FlexibleReport]:
        reports = {}
        for index, device in enumerate(self._plant.flexible):
            if self._plant.flexible_id(index) not in self._plant.silent:
                report = device.poll()._replace(rewrite_seconds=rewrite_seconds(self._timeout_seconds))
                reports[index] = report if self._reads_back else report._replace(in_control=None, setpoint_kw=None)
        return reports

    async def write(self, orders: Sequence[AnyOrder]) -> list[Outcome]:
        return [self._carry_out(order) for order in orders]

    def _carry_out(self, order: AnyOrder) -> Outcome:
        plant = self._plant
        if isinstance(order, LoadOrder):
            if RELAYS_ID in plant.silent:
                return "unknown"
            return "done" if plant.relays[order.load].command(plant.time, order.on) else "refused"
        number = order.unit + 1 if isinstance(order, Order) else plant.flexible_id(order.asset)
        if number in plant.silent:
            return "unknown"
        if isinstance(order, Order):
            taken = plant.engines[order.unit].command(plant.time, order.run, order.setpoint_kw)
        else:
            taken = self._command_flexible(order)
        return "unknown" if number in plant.mute_writes else "done" if taken else "refused"

    def _command_flexible(self, order: FlexibleOrder) -> bool:
        device, time = self._plant.flexible[order.asset], self._plant.time
        if order.action == "release":
            return device.command(time, False, 0, 0.0)
        # A loss of control that cannot be read back is mended by taking control with every setpoint.
        if order.action == "take" or not self._reads_back:
            return device.command(time, True, self._timeout_seconds, order.setpoint_kw)
        return device.command(time, None, None, order.setpoint_kw)

    def rest(self, healthy: Collection[int]) -> None:
        for index in healthy:
            if index + 1 not in self._plant.silent:
                self._plant.engines[index].beat(self._plant.time, int(self._plant.time) % 65536)

    async def close(self) -> None:
        """There is nothing to close."""
