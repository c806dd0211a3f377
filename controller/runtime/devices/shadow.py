"""Shadow mode: real meters, and make-believe equipment that do as they are told."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from controller.runtime.clock import Clock, SystemClock
from controller.runtime.ports import (
    AnyOrder,
    Devices,
    FlexibleOrder,
    FlexibleReport,
    LoadOrder,
    LoadReport,
    Outcome,
    Phase,
    RealDevices,
    Snapshot,
    UnitReport,
)
from controller.scheduling.model import Battery, Flexible, Inverter

_MOST_MISSED_POLLS = 6


class _LastKnown:
    """What the real devices give. One that stays silent counts as giving nothing: a guess would inflate the saving."""

    def __init__(self, count: int) -> None:
        self._missed, self._kw = [_MOST_MISSED_POLLS] * count, [0.0] * count

    @property
    def silent(self) -> frozenset[int]:
        return frozenset(index for index, missed in enumerate(self._missed) if missed > _MOST_MISSED_POLLS)

    def take(self, answers_kw: Mapping[int, float]) -> tuple[float, ...]:
        for index in range(len(self._kw)):
            self._missed[index] = 0 if index in answers_kw else self._missed[index] + 1
            if index in answers_kw or self._missed[index] > _MOST_MISSED_POLLS:
                self._kw[index] = answers_kw.get(index, 0.0)
        return tuple(self._kw)


class ShadowDevices:
    """Passes reads on to the real plant, and never a write. Its own batteries begin empty."""

    def __init__(
        self, real: Devices, unit_count: int, flexible: Sequence[Flexible] = (), clock: Clock | None = None
    ) -> None:
        self._real, self._flexible, self._clock = real, flexible, clock or SystemClock()
        self._run = [False] * unit_count
        self._setpoints = [0.0] * unit_count
        self._real_units, self._real_flexible = _LastKnown(unit_count), _LastKnown(len(flexible))
        self._flexible_kw, self._levels_kwh = [0.0] * len(flexible), [0.0] * len(flexible)
        self._read_at = self._clock.monotonic()
        self._taken: set[int] = set()
        self._real_phases: dict[int, Phase] = {}

    def _flexible_reports(self, real_kw: Sequence[float]) -> dict[int, FlexibleReport]:
        now, reports = self._clock.monotonic(), {}
        hours, self._read_at = (now - self._read_at) / 3600, now
        for index, (asset, kw) in enumerate(zip(self._flexible, self._flexible_kw)):
            reports[index] = FlexibleReport(kw)
            if isinstance(asset, Battery):
                kwh = self._levels_kwh[index] + hours * asset.stored_kw(kw)
                self._levels_kwh[index] = kept_kwh = min(asset.capacity_kwh, max(0.0, kwh))
                reports[index] = FlexibleReport(kw * (kwh == kept_kwh), 100 * kept_kwh / asset.capacity_kwh)
            elif isinstance(asset, Inverter):  # the real one shows what the sun offers
                limit_kw = kw if index in self._taken else asset.capacity_kw
                reports[index] = FlexibleReport(min(limit_kw, real_kw[index]), highest_kw=real_kw[index])
        return reports

    async def read(self) -> Snapshot:
        snapshot = await self._real.read()
        units = {
            index: UnitReport("running" if run else "stopped", kw if run else 0.0, False, False, run, kw)
            for index, (run, kw) in enumerate(zip(self._run, self._setpoints))
        }
        real_kw = self._real_units.take({n: report.output_kw for n, report in snapshot.units.items()})
        real_flexible_kw = self._real_flexible.take({n: report.power_kw for n, report in snapshot.flexible.items()})
        self._real_phases |= {n: report.phase for n, report in snapshot.units.items()}
        running = frozenset(n for n, phase in self._real_phases.items() if phase == "running")
        return snapshot._replace(
            units=units,
            loads={n: LoadReport(True) for n in snapshot.loads},
            real_outputs_kw=real_kw,
            flexible=self._flexible_reports(real_flexible_kw),
            real_flexible_kw=[kw * (not isinstance(a, Inverter)) for a, kw in zip(self._flexible, real_flexible_kw)],
            real_devices=RealDevices(running, self._real_units.silent, self._real_flexible.silent),
        )

    async def write(self, orders: Sequence[AnyOrder]) -> list[Outcome]:
        for order in orders:
            if isinstance(order, LoadOrder):
                continue
            if isinstance(order, FlexibleOrder):
                self._flexible_kw[order.asset] = order.setpoint_kw
                (self._taken.discard if order.action == "release" else self._taken.add)(order.asset)
                continue
            if order.run is not None:
                self._run[order.unit] = order.run
            if order.setpoint_kw is not None:
                self._setpoints[order.unit] = order.setpoint_kw
        return ["done"] * len(orders)

    def rest(self, healthy: Collection[int]) -> None:
        self._real.rest(())  # a heartbeat is a write

    async def close(self) -> None:
        await self._real.close()
