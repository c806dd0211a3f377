"""How long the site would last from now on without the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.runtime.devices.equipment import Equipment
from controller.runtime.devices.unit import UnitDevice
from controller.scheduling.model import INF, Plant, Stores, Unit
from controller.scheduling.quantities import Floats
from controller.scheduling.survival import Course, Stocks, fuel_line, hours_survived
from controller.scheduling.trace import Trace

MOST_HOURS = 168
_KEPT_SECONDS = 60
_STEP_SHARE = 0.02  # of the units' capacity: loads that differ by less share an answer


class Endurance:
    """The load is taken to stay as it is. Sun, heat and gas follow the last forecast's day, if there is one."""

    def __init__(self, plant: Plant, equipment: Equipment) -> None:
        self._plant, self._equipment = plant, equipment
        self.burnt_kwh = 0.0  # of the stored fuel, in this outage
        self._by_hour = np.zeros((3, 24))  # the renewables, the heat load and the gas
        self._answers: dict[tuple[int, bool, tuple[Unit, ...]], float] = {}
        self._answered_at = -INF

    def learn(self, ahead: Trace) -> None:
        day = ahead.cut(0, round(24 / self._plant.slot_hours))
        hours = (day.time // 3600 % 24).astype(np.intp)
        counts = np.maximum(1, np.bincount(hours, minlength=24))
        columns = day.renewable_kw, day.heat_kw, day.own_gas_kw
        self._by_hour = np.array([np.bincount(hours, column, 24) / counts for column in columns])

    def burn(self, seconds: float) -> None:
        for unit in self._equipment.units:
            if unit.likely_kw and not unit.asset.gas_ratio:
                per_kw, idle_kw = fuel_line(self._plant, unit.asset)
                self.burnt_kwh += (per_kw * unit.likely_kw + idle_kw) * seconds / 3600

    @property
    def fuel_kwh(self) -> float | None:
        stored_kwh = self._plant.island.fuel_kwh if self._plant.island else None
        return None if stored_kwh is None else max(0.0, stored_kwh - self.burnt_kwh)

    def hours(
        self, load_kw: float, stores: Stores, time: float, now: float, units: Sequence[UnitDevice] | None = None
    ) -> float:
        """Rationing names the `units` to count on. Heat then finds a way out, since shedding makes no room for it."""
        if now - self._answered_at >= _KEPT_SECONDS:
            self._answers, self._answered_at = {}, now
        sound = (unit for unit in self._equipment.units if unit.running or not unit.fault)
        assets, minds_heat = tuple(unit.asset for unit in (sound if units is None else units)), units is None
        key = round(load_kw / (_STEP_SHARE * self._plant.capacity_kw)), minds_heat, assets
        if key not in self._answers:
            self._answers[key] = self._worked_out(load_kw, stores, time, minds_heat, assets)
        return self._answers[key]

    def _worked_out(
        self, load_kw: float, stores: Stores, time: float, minds_heat: bool, units: tuple[Unit, ...]
    ) -> float:
        def one(value: float) -> Floats:
            return np.array([value])

        batteries = [each for each in self._equipment.batteries if not each.observed.tripped]
        can_dump = self._plant.can_dump or not minds_heat
        plant = replace(self._plant, units=units, batteries=tuple(b.asset for b in batteries), can_dump=can_dump)
        fuel_kwh = INF if self.fuel_kwh is None else self.fuel_kwh
        stocks = Stocks(*map(one, (sum(b.level_kwh for b in batteries), fuel_kwh, stores.gas_kwh, stores.tank_kwh)))
        renewable_kw, heat_kw, gas_kw = self._by_hour
        course = Course(1.0, load_kw - renewable_kw, heat_kw, gas_kw)
        return hours_survived(plant, course, np.array([int(time // 3600 % 24)]), stocks, MOST_HOURS).item(0)
