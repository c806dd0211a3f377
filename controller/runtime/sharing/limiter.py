"""Holds the site's heat and export limits, and the cap on generation, between decisions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.runtime.devices.device import Target
from controller.runtime.devices.equipment import Equipment
from controller.runtime.sharing.situation import UNLIMITED, Ceilings
from controller.scheduling.hard_limits import Limits, Readings, limits_at
from controller.scheduling.model import INF, TOLERANCE_KW, Plant
from controller.scheduling.site_limits import SLACK_KW, gas_of, heat_of, trim

_CLASH_SECONDS = 10  # a load that dips for a moment stops no engine
_FILL_HOURS = 5 / 60  # the tank's last room is spread over this time, beside the time that ramping down takes
_SPARE_TANK_SHARE = 0.02  # kept free, for a load that falls between two ticks
_EXCESS_SHARE = 0.02  # of its capacity: a unit is not stopped for giving less than this above its setpoint


class Sight(NamedTuple):
    """The limits' readings in a tick, by each of the three ways in which the loads are told."""

    confirmed: Readings
    followed: Readings
    most: Readings


class OtherDevices(NamedTuple):
    """What else bears on the units' room."""

    batteries_kw: Sequence[float] = ()  # the least that each battery can be counted on to give
    drawn_kw: float = 0.0  # what the converters can be counted on to draw, and the inverters to give up
    heat_kw: float = 0.0  # their heat, as far as it cannot be turned down, less the heat that they draw
    holds_meter: bool = False  # a battery under its own control may be holding the grid meter at zero


def _other_devices(equipment: Equipment, now: float) -> OtherDevices:
    """What the flexible devices leave to the units, when they give way as far as they can."""
    lowest_kw, drawn_kw, heat_kw, holds_meter = [], 0.0, equipment.unseen_heat_kw(now), False
    for converter in equipment.converters:
        asset, is_given = converter.asset, converter.hold is not None and converter.hold.fixed
        sure_kw = converter.power_kw if converter.is_released else min(converter.power_kw, converter.acknowledged_kw)
        drawn_kw += asset.drawn_per_kw * sure_kw
        made_kw = converter.power_kw if is_given else converter.excess_kw(now)
        heat_kw += asset.heat_kw(made_kw if asset.makes == "heat" else sure_kw)
    drawn_kw += sum(device.sheddable_kw(now) for device in equipment.inverters)
    for battery in equipment.batteries:
        hold, low_kw = battery.hold, battery.dependable_kw(now)[0]
        if hold and hold.fixed:
            lowest_kw.append(battery.given_kw(now))
            is_active = battery.is_released and abs(battery.power_kw) > battery.deadband_kw
            holds_meter |= battery.observation.silent or is_active
        elif battery.excess_kw(now) and battery.tracking.astray_seconds(now):
            lowest_kw.append(battery.power_kw)
        else:
            lowest_kw.append(low_kw if hold is None else max(low_kw, min(0.0, hold.kw or 0.0)))
    return OtherDevices(lowest_kw, drawn_kw, heat_kw, holds_meter)


class Limiter:
    def __init__(self, plant: Plant, equipment: Equipment) -> None:
        self._plant, self._equipment, self._units = plant, equipment, equipment.units
        unloading = max((u.capacity_kw - u.min_output_kw) / u.ramp_down_kw_per_hour for u in plant.units)
        self._fill_hours = min(plant.slot_hours, _FILL_HOURS + unloading)
        self._room, self._other_devices = UNLIMITED, OtherDevices()
        self._names = ""
        self._clash_since: float | None = None
        self.clashing = False
        self.culprits: frozenset[int] = frozenset()  # faulty units that must stop now for the limits' sake

    def limits_at(self, readings: Readings) -> Limits:
        return limits_at(self._plant, readings, self._fill_hours)

    def _room_at(self, readings: Readings) -> Ceilings:
        plant, others = self._plant, self._other_devices
        if readings.net_kw is not None:
            net_kw = readings.net_kw + others.drawn_kw
            if others.holds_meter and not plant.grid.floor_kw:
                # Such a battery takes up each step down, so the meter's noise would walk the units down to a stop.
                net_kw += min(unit.deadband_kw for unit in self._units)
            readings = readings._replace(net_kw=net_kw)
        limits = self.limits_at(readings)
        return Ceilings(
            limits.power_room_kw(zip(plant.batteries, others.batteries_kw)),
            max(0.0, limits.heat.bound_kw - others.heat_kw),
            limits.gas.bound_kw,
        )

    def _fits(self, outputs: Sequence[float], room: Ceilings) -> tuple[bool, bool]:
        """Whether their power fits, and whether their heat and gas do. Only those two outrank a ramp."""
        heat = heat_of(self._plant, enumerate(outputs))
        has_gas = room.gas_kw == INF or gas_of(self._plant, enumerate(outputs)) <= room.gas_kw + SLACK_KW
        return sum(outputs) <= room.power_kw + SLACK_KW, heat <= room.heat_kw + SLACK_KW and has_gas

    def _least_kw(self, index: int, with_excess: bool = True) -> float:
        """What a unit goes on giving, however far it is turned down."""
        unit = self._units[index]
        if not unit.steerable:
            return 0.0 if unit.unloading else unit.given_kw
        excess_kw = unit.tracking.excess_kw * with_excess
        if unit.stuck and with_excess:
            return max(unit.observed.output_kw, unit.asset.min_output_kw)
        return unit.asset.min_output_kw + excess_kw * (excess_kw > _EXCESS_SHARE * unit.asset.capacity_kw)

    def watch_released(self, sight: Sight, lag_seconds: float, now: float) -> None:
        """Tell each device that an operator has released whether it passes a limit even with every unit stopped."""
        flexible = self._equipment.flexible
        limits, powers = self.limits_at(sight.most), [(device.asset, device.power_kw) for device in flexible]
        for device in flexible:
            is_passing = device.is_released and not device.fault and not self._equipment.standing_back
            is_passing = is_passing and any(
                min(limit.used_kw(device.asset, device.power_kw), -limit.room_kw(powers)) > device.tolerance_kw / 2
                for limit in limits
            )
            device.note_passing(is_passing, _CLASH_SECONDS + lag_seconds, now)

    def observe(self, sight: Sight, now: float) -> frozenset[int]:
        """The sound units that could be stopped, if even the least outputs have not fitted for a while."""
        self.clashing, self.culprits = False, frozenset()
        if not self._plant.has_hard_limits:
            return frozenset()
        self._other_devices, self._names = _other_devices(self._equipment, now), self.limits_at(sight.followed).names
        self._room, everyone = self._room_at(sight.followed), range(len(self._units))
        least, widest = [self._least_kw(index) for index in everyone], self._room_at(sight.most)
        if all(self._fits(least, widest)):
            if all(self._fits(least, self._room)):  # while the units unload, a late meter leaves it in doubt
                self._clash_since = None
            return frozenset()
        if self._clash_since is None:
            self._clash_since = now
        widest = Ceilings(*map(max, widest, self._room_at(sight.confirmed)))
        power_fits, heat_fits = self._fits(least, widest)
        self.clashing = not (power_fits and heat_fits) and now - self._clash_since >= _CLASH_SECONDS
        if not self.clashing:
            return frozenset()
        for unit in self._units:
            if unit.stage == "stopping" and unit.stuck:
                unit.note_breach()
        steerable = [(index, unit) for index, unit in enumerate(self._units) if unit.steerable]
        would_fit = all(self._fits([self._least_kw(index, with_excess=False) for index in everyone], widest))
        self.culprits = frozenset(
            index
            for index, u in steerable
            if u.fault or u.stuck or (would_fit and least[index] > u.asset.min_output_kw)
        )
        stop_kw = [steps.stop_kw + TOLERANCE_KW for steps in self._plant.steps]
        able = (i for i, unit in steerable if not heat_fits or unit.acknowledged.setpoint_kw <= stop_kw[i])
        return frozenset(() if self.culprits else able)

    def limit(self, targets: list[Target], seconds: float, test_ceilings: Ceilings, now: float) -> list[Target]:
        """Lower the targets until what the units will give after this tick fits."""
        if self._room == test_ceilings == UNLIMITED:
            return targets
        targets, units = list(targets), self._units
        outputs = [u.acknowledged.setpoint_kw if u.steerable else u.given_kw for u in units]
        excess = [(index, unit.tracking.excess_kw) for index, unit in enumerate(units) if unit.steerable]
        room = Ceilings(
            self._room.power_kw - sum(kw for _, kw in excess),
            self._room.heat_kw - heat_of(self._plant, excess),
            self._room.gas_kw,
        )
        urgent = not all(self._fits(outputs, room))
        floors = self._floors(targets, outputs, seconds, now)
        floors |= self._admit_starts(targets, outputs, room)
        if not floors:
            return targets
        for index, floor in floors.items():
            outputs[index] = max(floor, targets[index].kw)
        outputs = trim(self._plant, outputs, floors, *self._aim(room, floors))
        if test_ceilings != UNLIMITED:  # a test of a meter leaves an operator's setpoint alone
            free = {index: floor for index, floor in floors.items() if not targets[index].exact}
            outputs = trim(self._plant, outputs, free, *test_ceilings)
        for index in floors:
            kw = min(targets[index].kw, outputs[index])
            falling = kw < units[index].acknowledged.setpoint_kw
            targets[index] = targets[index]._replace(kw=kw, urgent=urgent and falling)
        return targets

    def _floors(self, targets: list[Target], outputs: list[float], seconds: float, now: float) -> dict[int, float]:
        """The lowest setpoints that running units can reach in this tick. Updates `targets` and `outputs`."""
        floors = {}
        for index, (unit, target) in enumerate(zip(self._units, targets)):
            if not unit.steerable:
                continue
            fall = unit.asset.ramp_down_kw_per_hour * max(seconds, 1e-3) / 3600
            lowest_kw = max(unit.asset.min_output_kw, outputs[index] - fall)
            outputs[index] = outputs[index] if unit.awaits_retry else lowest_kw
            if index in self.culprits:
                reason = f"stopped early: it does not come down for {self._names}"
                targets[index] = target._replace(on=False, reason=reason, skip_min_run=True, skip_ramp=True)
            elif target.on:
                floors[index] = outputs[index]
            elif self.clashing and not target.skip_min_run and unit.wait_minutes(now):
                # The slot took its minimum run for over, but some minutes are left.
                targets[index] = target._replace(reason=f"stopped early for {self._names}", skip_min_run=True)
        return floors

    def _admit_starts(self, targets: list[Target], outputs: list[float], room: Ceilings) -> dict[int, float]:
        """The floors of the starts that fit. Updates `targets` and `outputs`."""
        floors = {}
        for index, (unit, target) in enumerate(zip(self._units, targets)):
            if target.on and unit.stage == "at_rest":
                outputs[index] = unit.asset.min_output_kw
                if all(self._fits(outputs, room)):
                    floors[index] = outputs[index]
                else:
                    outputs[index] = 0.0
                    targets[index] = Target(False, 0.0, f"held off: {self._names} ({target.reason})")
        return floors

    def _aim(self, room: Ceilings, movable: Iterable[int]) -> Ceilings:
        """Half a deadband inside the room, so that a meter's noise does not cause a write in every tick."""
        plant = self._plant
        margin = min(self._units[index].deadband_kw for index in movable) / 2
        heat_kw = room.heat_kw - margin * max(unit.heat_ratio for unit in plant.units)
        return Ceilings(
            room.power_kw - margin, heat_kw - _SPARE_TANK_SHARE * plant.tank_kwh / self._fill_hours, room.gas_kw
        )
