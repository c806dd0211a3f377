"""The island's modes, and what is commanded in each. It never operates the mains breaker.

    connected --breaker opens--> islanded <--> restoring --breaker closes--> back_on_grid --> connected

An off-grid site knows only the two in the middle. `restoring` is an island that is dark, or whose loads are returning.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from controller.runtime.checkpoint import GridMode, OutageRisk, SavedIsland
from controller.runtime.devices.device import Target
from controller.runtime.devices.equipment import Equipment
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.island.balance import Balance
from controller.runtime.island.endurance import Endurance
from controller.runtime.island.setpoints import setpoints
from controller.runtime.island.shedding import Shedding
from controller.runtime.island.starts import Starts, Wishes, can_start, dependable, not_held_off
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Journal
from controller.runtime.tick import IslandState
from controller.scheduling.model import INF, Hold, Stores
from controller.scheduling.step import Decision
from controller.scheduling.survival import critical_kw
from controller.site.file import Site

_FULL_TANK_SHARE = 0.95
_FOLLOWING_SHARE = 0.03  # of the units' rating: a smaller change of the load moves no setpoint
_FILLING_FACTOR = 1.1  # times what a battery needs at its full power: so long before a feared outage it must charge
_CHANGES: Mapping[GridMode, str] = {
    "connected": "the site runs on the grid as usual",
    "islanded": "the site runs as an island",
    "restoring": "the island's supply or its shed loads are being restored",
    "back_on_grid": "the grid is back; units run on for a while, and shed loads return one at a time",
}


class Supervisor:
    def __init__(self, site: Site, equipment: Equipment, journal: Journal, time: float) -> None:
        assert site.island_keys
        assert site.plant.island
        self._plant, self._island, self._keys = site.plant, site.plant.island, site.island_keys
        self._equipment, self._journal = equipment, journal
        self.mode: GridMode = "islanded" if site.plant.is_off_grid else "connected"
        self.since = time
        self.risk: OutageRisk | None = None
        self.endurance = Endurance(site.plant, equipment)
        self._starts, self._shedding = Starts(self._keys.stop_delay_seconds), Shedding(equipment.relays, self._keys)
        self._balance = Balance(self._island, equipment, 0.0, 0.0)
        self._carried_kw: dict[str, float] = {}  # what each unit is to give after the return
        self._is_restoring = self._is_too_hot = False

    @property
    def is_islanded(self) -> bool:
        return self.mode in ("islanded", "restoring")

    @property
    def units_share_load(self) -> bool:
        """Unless the site file says, they take setpoints only while a battery forms the grid."""
        return bool(self._keys.units_share_load) or not self._balance.has_forming_battery

    @property
    def load_kw(self) -> float:
        return self._balance.load_kw

    def take_in(self, is_open: bool, other_renewable_kw: float, time: float, now: float, seconds: float) -> None:
        """Follow the breaker, once the devices have been read."""
        self._balance = balance = Balance(self._island, self._equipment, other_renewable_kw, now)
        if self.risk and time >= self.risk.end:
            self.risk = None
        if is_open or self._plant.is_off_grid:
            is_heard = any(device.observation.reports for device in self._equipment.devices)
            self._enter("restoring" if self._is_restoring or (is_heard and balance.is_dark) else "islanded", time)
            self.endurance.burn(seconds * (not self._plant.is_off_grid))
            self._carried_kw = {unit.name: unit.observed.output_kw for unit in balance.carrying}
        elif self.is_islanded:
            self._enter("back_on_grid", time)
        elif self.mode == "back_on_grid" and self._has_settled(time):
            self._enter("connected", time)
            self.endurance.burnt_kwh = 0.0

    def _has_settled(self, time: float) -> bool:
        return not 0 <= time - self.since < 60 * self._keys.return_minutes

    def _enter(self, mode: GridMode, time: float) -> None:
        if mode != self.mode:
            self.mode, self.since = mode, time
            self._journal.event(time, "grid_mode", f"{mode}: {_CHANGES[mode]}")
            self._journal.flush()

    def holds(self, time: float, net_kw: float | None) -> dict[str, Hold]:
        """On the grid, for devices that nothing else holds: after an outage, and before one that is feared."""
        holds: dict[str, Hold] = {}
        if self.mode == "back_on_grid":
            why = "kept on for now, so that the return to the grid sets no peak"
            self._follow(net_kw)
            holds |= {u.name: Hold(True, why, max(u.asset.min_output_kw, self._carried_kw[u.name])) for u in self._kept}
            if sum(unit.rating_kw for unit in self._kept) > (net_kw or 0.0):
                idle = (unit for unit in self._equipment.units if not unit.wanted.run)
                holds |= {unit.name: Hold(False, "off: the units that carried the island are enough") for unit in idle}
        if self.risk and not self.is_islanded:
            for battery in self._equipment.batteries:
                asset, hold = battery.asset, Hold(True, f"kept full for a feared outage: {self.risk.reason}")
                hours = (asset.capacity_kwh - battery.level_kwh) / asset.efficiency / asset.max_charge_kw
                is_held = battery.hold is not None and battery.hold.reason == hold.reason
                if is_held or time + 3600 * _FILLING_FACTOR * hours >= self.risk.begin:
                    holds[battery.name] = hold._replace(kw=-asset.max_charge_kw)
        return holds

    @property
    def _kept(self) -> list[UnitDevice]:
        return [unit for unit in self._equipment.units if unit.wanted.run and unit.name in self._carried_kw]

    def _follow(self, net_kw: float | None) -> None:
        """After the return the units share the net load as they did in the island, so little is bought or exported."""
        rating_kw = sum(unit.rating_kw for unit in self._kept)
        if net_kw is not None and rating_kw:
            share = min(1.0, max(0.0, net_kw) / rating_kw)
            if any(abs(self._carried_kw[unit.name] / unit.rating_kw - share) > _FOLLOWING_SHARE for unit in self._kept):
                self._carried_kw = {unit.name: share * unit.rating_kw for unit in self._kept}

    def restore_loads(self, overrides: Mapping[str, Override], room_kw: float, time: float, now: float) -> None:
        """On the grid. A load waits for room under the peak only until the return has settled."""
        self._is_restoring = False
        room_kw += sum(unit.rating_kw - unit.observed.output_kw for unit in self._kept if unit.running)
        self._shedding.on_the_grid(overrides, room_kw if self.mode == "back_on_grid" else INF, now)

    def targets(
        self, decision: Decision | None, overrides: Mapping[str, Override], stores: Stores, time: float
    ) -> dict[str, Target]:
        """In the island. Without a `decision` to follow, the start and stop rule alone decides."""
        balance, plant, relays = self._balance, self._plant, self._equipment.relays
        now = balance.now

        def lasts(more_kw: float) -> float:
            units, load_kw = dependable(balance, overrides), balance.load_kw + more_kw
            needs_charge = balance.batteries and balance.rating_kw(units) < load_kw
            is_limited = self._island.fuel_kwh or plant.gas_can_run_out or needs_charge
            return self.endurance.hours(load_kw, stores, time, now, units) if is_limited else INF

        more_kw = self._shedding.in_the_island(balance, overrides, lasts)
        self._is_restoring = any(r.reason == "off: it waits to be switched on again" and r.report for r in relays)
        has_heat_room = plant.can_dump or stores.tank_kwh < _FULL_TANK_SHARE * plant.tank_kwh
        self._is_too_hot = (
            not has_heat_room and plant.tank_kwh > 0 and any(u.asset.makes_heat for u in balance.carrying)
        )
        planned = {n: command.reason for n, command in enumerate(decision.commands if decision else ()) if command.on}
        units = self._starts.targets(balance, Wishes(planned, overrides, more_kw, has_heat_room and not decision, time))
        held = {d.name: target for d in self._equipment.flexible if (target := d.held_target(True, now))}
        return held | setpoints(balance, units, decision.setpoints if decision else (), has_heat_room)

    def would_go_dark(self, name: str, overrides: Mapping[str, Override]) -> bool:
        """Whether the island could not be carried for long without a source, even by units that have yet to start."""
        balance, device = self._balance, self._equipment.by_name.get(name)
        if not self.is_islanded or not isinstance(device, UnitDevice) or not (device.on_load or device.wanted.run):
            return False
        idle = [unit for unit in self._equipment.units if can_start(unit, balance.now) and not unit.fault]
        others = [u for u in (*balance.carrying, *balance.coming, *idle) if u is not device]
        others = not_held_off(others, overrides)
        runs_out = balance.drain_kw(others) * self._keys.ration_hours > sum(
            battery.level_kwh for battery in balance.batteries
        )
        return not balance.is_formed_by(others) or balance.spare_kw(others) <= 0 or runs_out

    def state(self, demand_kw: float | None, stores: Stores, time: float, now: float) -> IslandState:
        """`demand_kw` is the site's while it is on the grid, if that is known."""
        balance, is_islanded = self._balance, self.is_islanded
        load_kw = None if demand_kw is None else critical_kw(self._plant, np.array([demand_kw])).item(0)
        load_kw = balance.load_kw if is_islanded else load_kw
        is_dark = is_islanded and balance.is_dark
        return IslandState(
            mode=self.mode,
            since=self.since,
            is_dark=is_dark,
            load_kw=balance.load_kw if is_islanded else None,
            spare_kw=balance.spare_kw(balance.carrying) if is_islanded else None,
            needed_kw=balance.needed_kw(balance.carrying) if is_islanded else None,
            is_being_mended=bool(balance.coming),
            is_too_hot=is_islanded and self._is_too_hot,
            hours_left=None if load_kw is None or is_dark else self.endurance.hours(load_kw, stores, time, now),
            fuel_kwh=self.endurance.fuel_kwh,
            loads=tuple([relay.state(now) for relay in self._equipment.relays]),
            risk=self.risk,
        )

    def saved(self) -> SavedIsland:
        loads = {relay.name: relay.saved() for relay in self._equipment.relays}
        return SavedIsland(self.mode, self.since, self.endurance.burnt_kwh, self.risk, loads, self._carried_kw)

    def restore(self, saved: SavedIsland, now: float) -> None:
        self.mode, self.since, self.endurance.burnt_kwh, self.risk = saved[:4]
        self._carried_kw = dict(saved.carried_kw)
        for relay in self._equipment.relays:
            if relay.name in saved.loads:
                relay.restore(saved.loads[relay.name], now)
