"""The loop's Devices on the simulated plant itself, with no socket in between."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from controller.runtime.ports import Order, Outcome, Snapshot
from controller.site.file import Site
from drivers.simulator.plant import METER_ID, SimulatedPlant


class SimulatedDevices:
    def __init__(self, site: Site, plant: SimulatedPlant, reads_back: bool = True) -> None:
        """Without `reads_back` the units are of the kind whose commands cannot be read."""
        self._plant, self._reads_back = plant, reads_back
        self._points = {name: keys.point for name, keys in site.signals.items() if keys.source == "modbus"}

    async def read(self) -> Snapshot:
        plant = self._plant
        units = {index: engine.poll() for index, engine in enumerate(plant.engines) if index + 1 not in plant.silent}
        if not self._reads_back:
            units = {index: report._replace(run_command=None, setpoint_kw=None) for index, report in units.items()}
        points = {} if METER_ID in plant.silent else self._points
        return Snapshot(units, {name: plant.reading(point) for name, point in points.items()}, {})

    async def write(self, orders: Sequence[Order]) -> list[Outcome]:
        return [self._carry_out(order) for order in orders]

    def _carry_out(self, order: Order) -> Outcome:
        plant = self._plant
        if order.unit + 1 in plant.silent:
            return "unknown"
        taken = plant.engines[order.unit].command(plant.time, order.run, order.setpoint_kw)
        return "unknown" if order.unit + 1 in plant.mute_writes else "done" if taken else "refused"

    def rest(self, healthy: Collection[int]) -> None:
        for index in healthy:
            if index + 1 not in self._plant.silent:
                self._plant.engines[index].beat(self._plant.time, int(self._plant.time) % 65536)

    async def close(self) -> None:
        """There is nothing to close."""
