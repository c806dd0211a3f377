"""Which units run in an island. A start is made at once, and a stop only when the reserve has held without the unit."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from controller.runtime.devices.device import Target
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.island.balance import Balance
from controller.runtime.operator.overrides import Override
from controller.scheduling.supply import STOP_MARGIN_SHARE

_LEAST_MARGIN_SHARE = 0.05  # of the rating of the unit that is to stop
_RETRY_SECONDS = 10  # at rest, before a unit that has failed is tried again for want of any other
_LOCKED_RETRY_SECONDS = 300  # the same for a unit that is locked out, which is tried only if no other unit runs
_LOW_SHARE = 0.7  # in an outage, units are started once the batteries have run down to this
_CHARGED_SHARE = 0.9  # in an outage, and they run until the batteries hold so much


class Wishes(NamedTuple):
    """What is wanted of the units beyond the reserve."""

    planned: Mapping[int, str]  # the units that the slot wants on, with its reasons
    overrides: Mapping[str, Override]
    more_kw: float  # for a load that waits to be switched on again
    keeps_charging: bool
    time: float


class Starts:
    def __init__(self, stop_delay_seconds: float) -> None:
        self._stop_delay_seconds = stop_delay_seconds
        self._needless_since: dict[int, float] = {}

    def targets(self, balance: Balance, wishes: Wishes) -> dict[int, Target]:
        """By unit, and with no power yet."""
        units, overrides = balance.equipment.units, wishes.overrides
        forced = {u.index for u in units if (override := overrides.get(u.name)) and override.force}
        barred = forced | {unit.index for unit in units if _why_off(unit, wishes)}
        staying = [u for u in (*balance.carrying, *balance.coming) if u.index not in barred]
        reasons = {unit.index: "on: the load and the reserve need it" for unit in staying}
        for unit in units:
            if (why := _why_on(unit, wishes)) and unit.index not in barred and not unit.fault:
                reasons[unit.index] = why
        started = self._to_start(balance, wishes, staying, barred)
        targets = {index: Target(True, 0.0, reason) for index, reason in reasons.items()}
        targets |= {u.index: Target(True, 0.0, "started: the island's reserve is short", urgent=True) for u in started}
        leaving = self._to_stop(balance, wishes, barred, forced)
        for unit in units:
            why, is_forced = _why_off(unit, wishes), unit.index in forced
            if is_forced or unit is leaving or (why and not unit.running):
                why = why or "off: the reserve is kept without it"
                by_operator = is_forced or (unit.name in overrides and not unit.observation.silent)
                targets[unit.index] = Target(
                    False, 0.0, why, False, False, is_forced, True, by_operator, is_forced and unit.insisted
                )
            elif why:
                targets[unit.index] = Target(True, 0.0, f"kept on until the island can do without it ({why})")
            elif unit.index not in targets:
                is_on = unit.running if unit.fault else unit.wanted.run
                why = unit.hold.reason if unit.hold and unit.fault else "off: the reserve is kept without it"
                targets[unit.index] = Target(is_on, 0.0, "on: it is starting" if is_on and not unit.fault else why)
        return targets

    def _to_start(
        self, balance: Balance, wishes: Wishes, staying: list[UnitDevice], barred: Collection[int]
    ) -> list[UnitDevice]:
        """The cheapest unit that is enough, or else the largest and then another. Rested units go first."""
        started: list[UnitDevice] = []

        def is_short(more: list[UnitDevice]) -> bool:
            units = [*staying, *started, *more]
            if wishes.keeps_charging and balance.drain_kw(units) > 0 and not balance.is_charged_to(_LOW_SHARE):
                return True
            return balance.lacking_kw(units) + wishes.more_kw > 0 or not balance.is_formed_by(units)

        def rank(unit: UnitDevice) -> tuple[bool, bool, bool, float, float]:
            short, asset = is_short([unit]), unit.asset
            cost = -asset.capacity_kw if short else asset.hourly_cost(asset.min_output_kw, 1.0) + asset.startup_cost
            is_resting = bool(unit.wait_minutes(balance.now)) or asset.starts_left(unit.starts, balance.now) <= 0
            return unit.failure is not None, is_resting and not unit.running, short, cost, unit.observation.run_hours

        is_heard = all(d.observation.reports or d.observation.is_lost(balance.now) for d in balance.equipment.devices)
        free = [unit for unit in balance.equipment.units if is_heard and unit.index not in barred]
        idle = [unit for unit in free if can_start(unit, balance.now)]
        idle = idle or [unit for unit in free if not staying and can_start(unit, balance.now, even_locked_out=True)]
        while idle and is_short([]):
            started.append(unit := min(idle, key=rank))
            idle.remove(unit)
            unit.try_again(balance.now)
        return started

    def _to_stop(
        self, balance: Balance, wishes: Wishes, barred: Collection[int], forced: Collection[int]
    ) -> UnitDevice | None:
        """One at a time, and none while a source is in doubt."""
        carrying, now = [unit for unit in balance.carrying if unit.index not in forced], balance.now
        is_sure = not any(d.has_missed_a_poll or d.observation.unconfirmed for d in balance.equipment.devices)
        is_charged = balance.is_charged_to(_CHARGED_SHARE)

        def is_needless(unit: UnitDevice) -> bool:
            others = [other for other in carrying if other is not unit]
            if unit.observed.local or unit.wait_minutes(now) or not balance.is_formed_by(others):
                return False
            if unit.index in barred:  # an operator's stop may take the reserve, but not the supply
                return balance.spare_kw(others) > 0 and (not balance.coming or balance.lacking_kw(others) <= 0)
            if _why_on(unit, wishes) or (
                wishes.keeps_charging and not is_charged and (not others or balance.drain_kw(others) > 0)
            ):
                return False
            margin_kw = max(STOP_MARGIN_SHARE * balance.needed_kw(), _LEAST_MARGIN_SHARE * unit.rating_kw)
            return balance.lacking_kw(others) + wishes.more_kw + margin_kw <= 0

        self._needless_since = {u.index: self._needless_since.get(u.index, now) for u in carrying if is_needless(u)}
        due = [
            unit
            for unit in carrying
            if unit.index in self._needless_since and is_sure
            if unit.index in barred or now - self._needless_since[unit.index] >= self._stop_delay_seconds
        ]
        if not due:
            return None
        self._needless_since = {}
        return max(due, key=lambda u: (u.index in barred, bool(u.fault), u.rating_kw, u.observation.run_hours))


def can_start(unit: UnitDevice, now: float, even_locked_out: bool = False) -> bool:
    """A unit that has been told to stop, and is still on load, can be kept."""
    seen = unit.observation
    if not seen.answered or seen.unconfirmed or unit.observed.local or unit.observed.tripped:
        return False
    if unit.stage == "stopping":
        return unit.running
    seconds = now - max(seen.phase_since, unit.stage_since)
    has_waited = now - seen.phase_since >= _RETRY_SECONDS
    if unit.fault == "locked_out":
        has_waited = even_locked_out and seconds >= _LOCKED_RETRY_SECONDS
    return unit.stage == "at_rest" and (not unit.fault or has_waited)


def dependable(balance: Balance, overrides: Mapping[str, Override]) -> list[UnitDevice]:
    """The units that loads may count on. One that has lately failed counts only once it is on load again."""
    waiting = [
        u for u in balance.equipment.units if not u.failures and (u in balance.coming or can_start(u, balance.now))
    ]
    return not_held_off(dict.fromkeys([*balance.carrying, *waiting]), overrides)


def not_held_off(units: Iterable[UnitDevice], overrides: Mapping[str, Override]) -> list[UnitDevice]:
    return [unit for unit in units if unit.name not in overrides or overrides[unit.name].mode == "on"]


def _why_on(unit: UnitDevice, wishes: Wishes) -> str | None:
    override = wishes.overrides.get(unit.name)
    return override.hold().reason if override and override.mode == "on" else wishes.planned.get(unit.index)


def _why_off(unit: UnitDevice, wishes: Wishes) -> str | None:
    if (override := wishes.overrides.get(unit.name)) and override.mode != "on":
        return override.hold().reason
    return "off: planned downtime" if unit.asset.is_down(wishes.time, wishes.time + 1) else None
