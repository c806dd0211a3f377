"""Holds the site's heat and export limits between decisions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from controller.runtime.units.sequencer import Target
from controller.runtime.units.supervisor import Supervisor
from controller.scheduling.model import TOLERANCE_KW, Inputs, Plant
from controller.scheduling.site_limits import SLACK_KW, heat_of, heat_room, power_room, trim

_CLASH_SECONDS = 10  # one odd reading does not stop an engine
_FILL_HOURS = 5 / 60  # the tank's last room is spread over this time, beside the time that ramping down takes
_SPARE_TANK_SHARE = 0.02  # kept free, for a load that falls between two ticks


class Limiter:
    def __init__(self, plant: Plant, units: Sequence[Supervisor]) -> None:
        self._plant, self._units = plant, units
        unloading = max((u.capacity_kw - u.min_output_kw) / u.ramp_down_kw_per_hour for u in plant.units)
        self._fill_hours = min(plant.slot_hours, _FILL_HOURS + unloading)
        self._room: tuple[float, float] | None = None  # for power and for heat
        self._clash_since: float | None = None
        self._clashing = False

    def _fits(self, outputs: Sequence[float], room: tuple[float, float]) -> tuple[bool, bool]:
        heat = heat_of(self._plant, enumerate(outputs))
        return sum(outputs) <= room[0] + SLACK_KW, heat <= room[1] + SLACK_KW

    def _present(self) -> list[float]:
        return [u.output_kw if u.fault else u.setpoint_kw if u.run else 0.0 for u in self._units]

    def observe(self, live: Inputs | None, tank_kwh: float, now: float) -> frozenset[int]:
        """The units that could be stopped, if even the least outputs have not fitted for a while."""
        plant, self._room = self._plant, None
        power_fits = heat_fits = True
        if live and plant.has_hard_limits:
            self._room = power_room(plant, live.net_kw), heat_room(plant, live.heat_kw, tank_kwh, self._fill_hours)
            least = [kw if u.fault else u.unit.min_output_kw * u.run for u, kw in zip(self._units, self._present())]
            power_fits, heat_fits = self._fits(least, self._room)
        if power_fits and heat_fits:
            self._clash_since = None
        elif self._clash_since is None:
            self._clash_since = now
        self._clashing = self._clash_since is not None and now - self._clash_since >= _CLASH_SECONDS
        if not self._clashing:
            return frozenset()
        return frozenset(
            index
            for index, (u, steps) in enumerate(zip(self._units, plant.steps))
            if u.run and not u.fault and (not heat_fits or u.setpoint_kw <= steps.stop_kw + TOLERANCE_KW)
        )

    def limit(self, targets: list[Target], seconds: float) -> list[Target]:
        """Lower the targets until what the units will give after this tick fits."""
        if (room := self._room) is None:
            return targets
        targets, outputs, floors = list(targets), self._present(), {}
        urgent = not all(self._fits(outputs, room))
        for index, (unit, target) in enumerate(zip(self._units, targets)):
            if unit.run and not unit.fault:
                fall = unit.unit.ramp_down_kw_per_hour * max(seconds, 1e-3) / 3600
                outputs[index] = max(unit.unit.min_output_kw, unit.setpoint_kw - fall)
                if target.on:
                    floors[index] = outputs[index]
                elif self._clashing:  # the slot took its minimum run for over, but some minutes may be left
                    targets[index] = target._replace(skip_min_run=True)
        for index, (unit, target) in enumerate(zip(self._units, targets)):
            if target.on and not unit.run:
                outputs[index] = unit.unit.min_output_kw
                if all(self._fits(outputs, room)):
                    floors[index] = outputs[index]
                else:
                    outputs[index] = 0.0
                    targets[index] = Target(False, 0.0, f"held off: the heat or export limit ({target.reason})")
        if not floors:
            return targets
        for index, floor in floors.items():
            outputs[index] = max(floor, targets[index].kw)
        lowered = trim(self._plant, outputs, floors, *self._aim(room, floors))
        for index in floors:
            kw = min(targets[index].kw, lowered[index])
            targets[index] = targets[index]._replace(kw=kw, urgent=urgent and kw < self._units[index].setpoint_kw)
        return targets

    def _aim(self, room: tuple[float, float], movable: Iterable[int]) -> tuple[float, float]:
        """Half a deadband inside the room, so that a meter's noise does not cause a write in every tick."""
        plant, (power_kw, heat_kw) = self._plant, room
        margin = min(self._units[index].deadband_kw for index in movable) / 2
        heat_kw -= margin * max(unit.heat_ratio for unit in plant.units)
        return power_kw - margin, heat_kw - _SPARE_TANK_SHARE * plant.tank_kwh / self._fill_hours
