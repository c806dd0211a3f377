"""Shadow mode: real meters, and make-believe units that do as they are told."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from controller.runtime.ports import Devices, Order, Outcome, Snapshot, UnitReport

_MOST_MISSED_POLLS = 6


class ShadowDevices:
    """Passes reads on to the real plant, and never a write."""

    def __init__(self, real: Devices, unit_count: int) -> None:
        self._real = real
        self._run = [False] * unit_count
        self._setpoints = [0.0] * unit_count
        self._missed = [0] * unit_count
        self._real_outputs = [0.0] * unit_count

    async def read(self) -> Snapshot:
        snapshot = await self._real.read()
        for index in range(len(self._run)):
            report = snapshot.units.get(index)
            self._missed[index] = 0 if report else self._missed[index] + 1
            if report or self._missed[index] > _MOST_MISSED_POLLS:  # a guess would inflate the demand and the saving
                self._real_outputs[index] = report.output_kw if report else 0.0
        units = {
            index: UnitReport("running" if run else "stopped", kw if run else 0.0, False, False, run, kw)
            for index, (run, kw) in enumerate(zip(self._run, self._setpoints))
        }
        return snapshot._replace(units=units, real_outputs_kw=tuple(self._real_outputs))

    async def write(self, orders: Sequence[Order]) -> list[Outcome]:
        for order in orders:
            if order.run is not None:
                self._run[order.unit] = order.run
            if order.setpoint_kw is not None:
                self._setpoints[order.unit] = order.setpoint_kw
        return ["done"] * len(orders)

    def rest(self, healthy: Collection[int]) -> None:
        self._real.rest(())  # a heartbeat is a write

    async def close(self) -> None:
        await self._real.close()
