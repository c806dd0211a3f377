"""What the sources of an island give and could give in a tick. It needs no meter: their sum is the load."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from controller.runtime.devices.battery import BatteryDevice
from controller.runtime.devices.equipment import Equipment
from controller.runtime.devices.unit import UnitDevice
from controller.scheduling.model import Island

_LEAST_LEAD_SECONDS = 300  # a battery is judged by the level that it will have once a unit could have started
_TRIP_SECONDS = 300
_USUAL_START_SECONDS = 60
_START_SLACK_SECONDS = 20  # a unit that is later than this is no longer counted on


def start_seconds(unit: UnitDevice) -> float:
    return _USUAL_START_SECONDS if unit.asset.start_seconds is None else unit.asset.start_seconds


@dataclass(frozen=True)
class Balance:
    island: Island
    equipment: Equipment
    other_renewable_kw: float  # beside what the inverters give
    now: float

    @cached_property
    def carrying(self) -> list[UnitDevice]:
        """The units that are heard to be on load, and have not been told to leave it."""
        heard = (unit for unit in self.equipment.units if not unit.observation.silent)
        return [unit for unit in heard if unit.running and unit.stage != "stopping"]

    @cached_property
    def coming(self) -> list[UnitDevice]:
        return [
            unit
            for unit in self.equipment.units
            if unit.stage == "starting" and not unit.fault and not unit.failed_writes
            if self.now - unit.stage_since <= start_seconds(unit) + _START_SLACK_SECONDS
        ]

    @cached_property
    def batteries(self) -> list[BatteryDevice]:
        """Those that can be counted on. One that forms the grid needs only to be there."""
        heard = (each for each in self.equipment.batteries if not (each.observation.silent or each.observed.tripped))
        return [each for each in heard if each.asset.forms_grid or not (each.fault or each.is_released)]

    @cached_property
    def has_forming_battery(self) -> bool:
        return any(battery.asset.forms_grid and battery.level_kwh > 0 for battery in self.batteries)

    @cached_property
    def heard_kw(self) -> float:
        """What the units and the batteries that answer give."""
        units = (unit for unit in self.equipment.units if not unit.observation.silent)
        return sum(unit.output_range_kw[1] for unit in units) + sum(each.power_kw for each in self.equipment.batteries)

    @cached_property
    def unheard_kw(self) -> float:
        """What silent sources last gave. They may be giving it still, and may drop it at any time."""
        kw = sum(unit.likely_kw for unit in self.equipment.units if unit.observation.silent)
        return kw + sum(max(0.0, b.observed.power_kw) for b in self.equipment.batteries if b.observation.silent)

    @cached_property
    def solar_kw(self) -> float:
        return sum(inverter.output_kw for inverter in self.equipment.inverters)

    @cached_property
    def converters_kw(self) -> float:
        return sum(device.asset.drawn_per_kw * device.power_kw for device in self.equipment.converters)

    @property
    def load_kw(self) -> float:
        """All that the site uses, but for our converters."""
        return self.heard_kw + self.unheard_kw + self.solar_kw + self.other_renewable_kw - self.converters_kw

    def rating_kw(self, units: Iterable[UnitDevice]) -> float:
        return sum(min(self.island.rating_kw(unit.asset), unit.shown_most_kw) for unit in units)

    def battery_most_kw(self, battery: BatteryDevice) -> float:
        hours = max(_LEAST_LEAD_SECONDS, *(2 * start_seconds(unit) for unit in self.equipment.units)) / 3600
        asset, kw = battery.asset, max(0.0, battery.power_kw)
        spare_kw = self.island.battery_spare_kw(asset, kw, battery.level_kwh + hours * asset.stored_kw(kw))
        return max(0.0, min(kw + spare_kw, battery.offered_kw(self.now)[1]))

    @cached_property
    def batteries_most_kw(self) -> float:
        return sum(map(self.battery_most_kw, self.batteries))

    def spare_kw(self, units: Iterable[UnitDevice]) -> float:
        """What would be spare with some units on load. Our converters give way at once, so their power is spare."""
        return self.rating_kw(units) + self.batteries_most_kw - self.heard_kw - self.unheard_kw + self.converters_kw

    def needed_kw(self, units: Iterable[UnitDevice] = ()) -> float:
        return self.island.needed_kw(self.load_kw, self.solar_kw + self.other_renewable_kw, (u.asset for u in units))

    def lacking_kw(self, units: Sequence[UnitDevice]) -> float:
        """Of the reserve."""
        return self.needed_kw(units) - self.spare_kw(units)

    def is_formed_by(self, units: Sequence[UnitDevice]) -> bool:
        return bool(units) or self.has_forming_battery

    @property
    def is_dark(self) -> bool:
        """Whether there is no source. A silent one is believed to go on, unless a unit has just tripped beside it."""
        units = self.equipment.units
        if self.has_forming_battery or any(unit.on_load and not unit.observation.silent for unit in units):
            return False
        if all(unit.observation.silent for unit in units):
            return not any(unit.is_unseen for unit in units) and not self._has_unseen_battery
        has_tripped = any(
            self.now - unit.observation.phase_since < _TRIP_SECONDS
            for unit in units
            if not unit.observation.silent and unit.failure == "tripped"
        )
        return has_tripped or not (self._has_unseen_battery or any(u.is_unseen and u.likely_kw for u in units))

    @property
    def _has_unseen_battery(self) -> bool:
        return any(each.is_unseen and each.asset.forms_grid for each in self.equipment.batteries)

    def drain_kw(self, units: Iterable[UnitDevice]) -> float:
        """What the batteries would have to add to these units for as long as the load stays."""
        return self.heard_kw - self.converters_kw - self.rating_kw(units)

    def is_charged_to(self, share: float) -> bool:
        return all(each.level_kwh >= share * each.asset.capacity_kwh for each in self.batteries)
