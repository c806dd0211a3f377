"""The drivers that reach a site's real devices, as one."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from controller.runtime.clock import Clock
from controller.runtime.ports import AnyOrder, Devices, Outcome, Snapshot
from controller.site.file import Site
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring

if TYPE_CHECKING:
    from drivers.bacnet.meters import BacnetMeters


class WithBacnet:
    """Adds the BACnet inputs to each reading of the other devices. The two are read side by side."""

    def __init__(self, others: Devices, meters: BacnetMeters) -> None:
        self._others, self._meters = others, meters

    async def read(self) -> Snapshot:
        snapshot, (readings, errors) = await asyncio.gather(self._others.read(), self._meters.read())
        return snapshot._replace(meters={**snapshot.meters, **readings}, errors={**snapshot.errors, **errors})

    async def write(self, orders: Sequence[AnyOrder]) -> list[Outcome]:
        return await self._others.write(orders)

    def rest(self, healthy: Collection[int]) -> None:
        self._others.rest(healthy)

    async def close(self) -> None:
        await self._meters.close()
        await self._others.close()


def devices_of(site: Site, clock: Clock, read_only: bool, wiring: Wiring | None = None) -> Devices:
    modbus = ModbusDevices(wiring or Wiring(site, read_only), clock)
    if not any(keys.source == "bacnet" for keys in site.signals.values()):
        return modbus
    from drivers.bacnet.meters import BacnetMeters

    return WithBacnet(modbus, BacnetMeters(site, clock))
