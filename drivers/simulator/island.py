"""The simulated grid and what is left without it: droop, trips on overload and reverse power, and blackouts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from controller.runtime.ports import LoadReport
from controller.scheduling.model import Load, Plant
from drivers.simulator.battery import SimulatedBattery
from drivers.simulator.engine import Engine, LogEntry

OVERLOAD_SHARE, OVERLOAD_SECONDS = 1.1, 20
SHORT_CIRCUIT_SHARE = 2.0  # so much trips at once
REVERSE_SHARE, REVERSE_SECONDS = 0.05, 20
_DARK_SECONDS = 30  # before a battery forms the grid again
_PICKUP_SECONDS = 120  # the time constant with which a cold load settles


@dataclass
class SimulatedLoad:
    """A part of the demand, behind its relay."""

    load: Load
    log: Callable[[LogEntry], None]
    is_told_on: bool = True
    is_on: bool = True
    # Faults that can be injected.
    welded: bool = False  # its contactor stays as it is
    refuses_writes: bool = False
    _on_at: float = -math.inf

    def command(self, time: float, on: bool) -> bool:
        if not self.refuses_writes:
            self.is_told_on = on
            if on != self.is_on and not self.welded:
                self.is_on, self._on_at = on, time
                self.log(LogEntry(time, self.load.name, "on" if on else "shed", self.load.size_kw))
        return not self.refuses_writes

    def poll(self) -> LoadReport:
        return LoadReport(self.is_told_on, self.is_on)

    def change_kw(self, time: float) -> float:
        """What it adds to the demand as it would be had it always been on."""
        if not self.is_on:
            return -self.load.size_kw
        return (self.load.cold_kw - self.load.size_kw) * math.exp((self._on_at - time) / _PICKUP_SECONDS)


@dataclass
class SimulatedGrid:
    plant: Plant
    log: Callable[[LogEntry], None]
    blackouts: int = 0
    is_dark: bool = False
    unbalanced_kw: float = 0.0  # the load that is dark, or if negative, the renewables that the frequency holds back
    # Faults that can be injected.
    outage: bool = False
    units_share_load: bool = False  # even beside a battery that forms the grid
    _overload_seconds: float = 0.0
    _reverse_seconds: float = 0.0
    _dark_at: float = -math.inf

    @property
    def is_islanded(self) -> bool:
        return self.plant.is_off_grid or bool(self.outage)

    def formers(
        self, engines: Sequence[Engine], batteries: Sequence[SimulatedBattery], time: float
    ) -> list[SimulatedBattery]:
        """Say which units share the load, and return the batteries that form the grid."""
        is_up = self.is_islanded and time - self._dark_at >= _DARK_SECONDS
        forming = [each for each in batteries if is_up and each.asset.forms_grid and not each.tripped]
        for engine in engines:
            engine.shares_load = self.is_islanded and (bool(self.units_share_load) or not forming)
        if not self.is_islanded:
            self.is_dark, self.unbalanced_kw = False, 0.0
        return forming

    def share(
        self,
        engines: Sequence[Engine],
        forming: Sequence[SimulatedBattery],
        load_kw: float,
        renewable_kw: float,
        time: float,
        seconds: float,
    ) -> None:
        """Set the powers of the running units and the forming batteries, which must give a load together."""
        running, island = [engine for engine in engines if engine.phase == "running"], self.plant.island
        ratings_kw = [min(e.derated, e.unit.capacity_kw * (island.rating_share if island else 1.0)) for e in running]
        ranges_kw = [
            (b.range_kw[0] * (b.level_kwh < b.capacity_kwh), b.range_kw[1] * (b.level_kwh > 0)) for b in forming
        ]
        low_kw, high_kw = (sum(each[end] for each in ranges_kw) for end in (0, 1))
        most_kw, set_kw = sum(ratings_kw) + high_kw, sum(e.output_kw for e in running)
        if any(engine.shares_load for engine in running):
            set_kw = load_kw * sum(ratings_kw) / (most_kw or 1.0)
        battery_kw = min(high_kw, max(low_kw, load_kw - set_kw)) if running else max(low_kw, load_kw)
        # A battery that can take no more raises the frequency, and the renewables give way to that.
        held_back_kw = min(renewable_kw, max(0.0, battery_kw - load_kw)) * bool(forming)
        units_kw = load_kw + held_back_kw - battery_kw
        self._overload_seconds = (self._overload_seconds + seconds) * (load_kw > OVERLOAD_SHARE * most_kw)
        self._reverse_seconds = (self._reverse_seconds + seconds) * (units_kw < -REVERSE_SHARE * sum(ratings_kw) < 0)
        trips = self._overload_seconds > OVERLOAD_SECONDS or load_kw > SHORT_CIRCUIT_SHARE * most_kw
        trips |= self._reverse_seconds > REVERSE_SECONDS or not (running or forming)
        if trips and not self.is_dark:
            self.blackouts += 1
            self.log(LogEntry(time, "grid", "blackout", load_kw))
        self.is_dark, self.unbalanced_kw = trips, load_kw if trips else -held_back_kw
        if trips:
            self._dark_at = time if forming else self._dark_at
            self._overload_seconds = self._reverse_seconds = battery_kw = 0.0
        more_kw = units_kw - sum(engine.output_kw for engine in running)
        for engine, rating_kw in zip(running, ratings_kw):
            part = rating_kw / (sum(ratings_kw) or 1.0)
            engine.output_kw = part * units_kw if engine.shares_load else engine.output_kw + part * more_kw
            if trips:
                engine.trip(time)
        weights = [each[battery_kw > 0] for each in ranges_kw]
        for battery, weight in zip(forming, weights):
            battery.form(battery_kw * weight / sum(weights) if sum(weights) else 0.0, seconds)
