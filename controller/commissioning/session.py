"""Reads the plant once a second while it is commissioned, and keeps every reading."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping
from typing import NamedTuple

from controller.runtime.clock import Clock
from controller.runtime.ports import Devices, FlexibleOrder, FlexibleReport, Order, Snapshot, UnitReport
from controller.runtime.readings.flow_heat import FlowHeat
from controller.runtime.readings.signals import Signal
from controller.scheduling.hard_limits import Readings, limits_at
from controller.scheduling.model import INF, Asset, Inverter, Unit
from controller.site.file import Site

POLL_SECONDS = 1.0
_TEST_HOURS = 10 / 60  # a store must have room or gas for so long
_MARGIN_SHARE = 0.9  # of the room under a limit, since the load moves meanwhile
_WRITE_TRIES, _RESTORING_TRIES = 3, 90
_BREACH_READINGS = 2
_BREACH_SHARE = 0.02  # of the tested device's rating


class EndedError(Exception):
    """All testing must end now."""


class DeviceError(Exception):
    """One device's test cannot go on. The text is the rest of a sentence that begins with its name."""


class LimitError(DeviceError):
    """The site has passed a limit during a device's test."""


class Sample(NamedTuple):
    time: float  # monotonic
    inputs: Mapping[str, float]  # the polled ones, as the site file scales them
    powers_kw: Mapping[str, float]  # as each device reports it


class Session:
    def __init__(self, site: Site, devices: Devices, clock: Clock, pause: Callable[[float], Awaitable[None]]) -> None:
        self.site, self.clock, self._devices, self._pause = site, clock, devices, pause
        self._signals = {name: Signal(name, keys, site) for name, keys in site.signals.items()}
        self.polled = [name for name, keys in site.signals.items() if keys.source in ("modbus", "bacnet")]
        self.samples: list[Sample] = []
        self.snapshot = Snapshot({}, {}, {})
        self._breaches = 0
        self.lag_seconds = 0.0  # of the grid meter, as far as that is known yet
        self.interruptions = 0  # a signal's handler counts them
        self.is_restoring = False  # a device is being put back, which nothing may cut short
        self.heartbeats: list[int] = []  # the units whose watchdogs are fed
        self.found_running: list[int] = []  # those that are fed throughout
        self._watched: tuple[Asset, int] | None = None  # the device under test, and its first sample
        self.meter_factor = 1.0  # what the grid meter shows for a kW, as far as that is known yet

    @property
    def now(self) -> float:
        return self.clock.monotonic()

    @property
    def is_islanded(self) -> bool:
        return bool(self.samples and self.samples[-1].inputs.get("islanded"))

    @property
    def has_grid_meter(self) -> bool:
        return self.site.meters_the_grid and "demand" in self.samples[-1].inputs

    async def poll(self) -> None:
        if self.samples:
            await self._pause(POLL_SECONDS)
        self.snapshot = snapshot = await self._devices.read()
        plant, signals = self.site.plant, self._signals
        inputs = {name: signals[name].converted(raw) for name, raw in snapshot.meters.items()}
        if (keys := self.site.inputs.heat) and keys.source == "flow":
            for name in keys.parts().keys() & snapshot.meters.keys():
                signals[name].offer(snapshot.meters[name], self.now)
            (heat := FlowHeat(keys, signals, self.site)).work_out(self.now)
            inputs |= {} if (kw := heat.value(self.now)) is None else {"heat": kw}
        powers_kw = {plant.units[index].name: report.output_kw for index, report in snapshot.units.items()}
        powers_kw |= {plant.flexible[index].name: report.power_kw for index, report in snapshot.flexible.items()}
        self.samples.append(Sample(self.now, inputs, powers_kw))
        self._devices.rest(sorted({*self.heartbeats, *self.found_running}))
        if not self.is_restoring and (self.interruptions or self.is_islanded):
            raise EndedError("the site is islanded" if self.is_islanded else "it was interrupted")
        if self._watched and not self.is_restoring:
            self._check_limits(*self._watched)

    def watch(self, asset: Asset | None) -> None:
        """From now on, a limit that is passed ends this device's test."""
        self._watched, self._breaches = (asset, len(self.samples) - 1) if asset else None, 0

    def _check_limits(self, asset: Asset, first: int) -> None:
        """The meter tells of export, whatever the device reports. The other limits must go by its report."""
        before, latest, rating_kw = self.samples[first], self.samples[-1], max(map(abs, asset.rated_range_kw))
        kw, (most_kw, limit) = latest.powers_kw.get(asset.name, 0.0), self.most_kw(asset)
        is_past = most_kw / _MARGIN_SHARE + _BREACH_SHARE * rating_kw < kw <= rating_kw and "export" not in limit
        is_past &= bool(limit) and not isinstance(asset, Inverter) and "not polled" not in limit
        if self.has_grid_meter and "demand" in before.inputs:
            was_kw, grid_kw = (each.inputs["demand"] / self.meter_factor for each in (before, latest))
            if grid_kw < min(was_kw, self.site.plant.grid.floor_kw) - _BREACH_SHARE * rating_kw:
                is_past, limit = True, "the export limit"
        self._breaches = (self._breaches + 1) * is_past
        if self._breaches >= _BREACH_READINGS:
            raise LimitError(
                f"was stopped at a reported {kw:,.0f} kW, since the site passed {limit}; unless the load fell, "
                "check its device number, and the sign and scale of its setpoint, its report and the meter"
            )

    async def wait(self, until: Callable[[], bool], seconds: float) -> bool:
        """Returns whether it came about in time."""
        deadline = self.now + seconds
        while not until():
            if self.now >= deadline:
                return False
            await self.poll()
        return True

    async def write(self, order: Order | FlexibleOrder) -> None:
        for _ in range(_RESTORING_TRIES if self.is_restoring else _WRITE_TRIES):
            if (outcome := (await self._devices.write([order]))[0]) == "done":
                return
            if self.interruptions > 2:
                break
            await self.poll()
        raise DeviceError("refuses a write" if outcome == "refused" else "does not answer a write")

    def unit(self, index: int) -> UnitReport | None:
        return self.snapshot.units.get(index)

    def flexible(self, index: int) -> FlexibleReport | None:
        return self.snapshot.flexible.get(index)

    def learn_meter(self, reported_kw: float, metered_kw: float | None, told_kw: float) -> None:
        """After an engine's first step, so that the next keeps the site's limits behind a false meter too."""
        if metered_kw and self.has_grid_meter and 0.5 < reported_kw / told_kw < 2:
            factor = metered_kw / reported_kw
            self.meter_factor = 1.0 if 0.75 < factor < 1.33 or abs(factor) < 0.04 else factor

    def why_silent(self, asset: Asset) -> str:
        return f"cannot be read: {self.snapshot.errors.get(f'unit {asset.name}', 'no answer')}"

    def most_kw(self, asset: Asset) -> tuple[float, str]:
        """The highest setpoint that the site's limits leave to a device now, and the limit that sets it."""
        plant, (_, inputs, powers_kw) = self.site.plant, self.samples[-1]
        powers = [(each, powers_kw.get(each.name, 0.0)) for each in plant.assets if each.name not in self._inverters]
        net_kw, heat_kw = inputs.get("demand"), inputs.get("heat")
        if net_kw is not None and self.site.meters_the_grid:
            net_kw = net_kw / self.meter_factor + sum(each.supplied_kw(kw) for each, kw in powers)
        elif net_kw is not None:
            net_kw -= inputs.get("renewable", 0.0)
        cap_kw = inputs.get("generation_cap", None if plant.can_be_capped else INF)
        levels = (
            inputs.get("cold_store", plant.cold.store_kwh if plant.cold else 0.0),
            0.0,
            inputs.get("gas_level", 0.0),
        )
        readings = Readings(
            net_kw, heat_kw, cap_kw, inputs.get("tank", plant.tank_kwh), inputs.get("cold", 0.0), *levels
        )
        others, rated_kw = [row for row in powers if row[0].name != asset.name], asset.rated_range_kw[1]
        found = [(rated_kw, "")]
        for limit in limits_at(plant, readings, _TEST_HOURS):
            if limit.applies and (used_kw := limit.used_kw(asset, rated_kw)) > 0:
                if getattr(readings, limit.needs) is None:
                    return 0.0, f"{limit.name}, whose reading is not polled,"
                least_kw = asset.min_output_kw if isinstance(asset, Unit) else 0.0
                at_least_kw, room_kw = limit.used_kw(asset, least_kw), _MARGIN_SHARE * limit.room_kw(others)
                share = (room_kw - at_least_kw) / (used_kw - at_least_kw or 1e-9)
                found.append((least_kw + share * (rated_kw - least_kw or 1.0), limit.name))
        kw, limit_name = min(found)
        return max(0.0, kw), limit_name

    @property
    def _inverters(self) -> list[str]:
        """Their output is in the net load already."""
        return [inverter.name for inverter in self.site.plant.inverters]
