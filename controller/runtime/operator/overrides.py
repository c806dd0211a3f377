"""Operators' overrides."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from controller.errors import InputError
from controller.runtime.ports import Journal
from controller.scheduling.model import Asset, Battery, Hold, Load, Unit
from controller.text import iso

DOCUMENT = "overrides"
DEFAULT_ON_MINUTES = 60
MAX_ON_MINUTES = 7 * 1440
MAX_OFF_MINUTES = 366 * 1440

OverrideMode = Literal["on", "off", "release"]  # only a flexible device can be released to its own control


@dataclass(frozen=True)
class Override:
    unit: str
    mode: OverrideMode
    setpoint_kw: float | None
    force: bool
    reason: str
    author: str
    created_at: float
    expires_at: float | None
    starts_at: float | None = None  # None if it began at once
    is_waiting: bool = False  # it has not yet begun

    def describe(self) -> str:
        level = "" if self.setpoint_kw is None else f" at {self.setpoint_kw:g} kW"
        begin = "" if self.starts_at is None else f" from {iso(self.starts_at)}"
        end = "lifted" if self.expires_at is None else iso(self.expires_at)
        return f"{self.mode}{level}{begin} until {end}: {self.reason}"

    def hold(self) -> Hold:
        what = "forced stop" if self.force else f"override {self.mode}"
        return Hold(self.mode == "on", f"{what} by {self.author}: {self.reason}", self.setpoint_kw, self.force)


def lifetime_minutes(
    unit: Asset | Load, mode: str, setpoint_kw: float | None, minutes: float | None, force: bool
) -> float | None:
    """Check a request against the unit, and return how long it stands. "On" always expires."""
    if mode == "release" and isinstance(unit, Unit):
        raise InputError(f'mode "release" is not for a unit; {unit.name} is handed over at its own panel')
    if mode == "release" and isinstance(unit, Load):
        raise InputError(f'mode "release" is not for a load; lift the override on {unit.name}')
    if force and mode != "off":
        raise InputError('force goes only with mode "off"')
    if mode != "on":
        if setpoint_kw is not None:
            raise InputError('setpoint_kw goes only with mode "on"')
        return minutes
    if isinstance(unit, Load):
        if setpoint_kw is not None:
            raise InputError(f"{unit.name} is a load, which takes no setpoint_kw")
        return min(MAX_ON_MINUTES, minutes or DEFAULT_ON_MINUTES)
    low_kw, high_kw = (unit.min_output_kw, unit.capacity_kw) if isinstance(unit, Unit) else unit.rated_range_kw
    if not isinstance(unit, Unit) if setpoint_kw is None else not low_kw <= setpoint_kw <= high_kw:
        sign = "; a negative one charges it" * isinstance(unit, Battery)
        raise InputError(f"setpoint_kw must be {low_kw:g} to {high_kw:g} for {unit.name}{sign}")
    if minutes is not None and minutes > MAX_ON_MINUTES:
        raise InputError(f'minutes must be at most {MAX_ON_MINUTES} for mode "on"')
    return minutes or DEFAULT_ON_MINUTES


class Overrides:
    """The standing overrides by unit name. Every change goes to the audit trail."""

    def __init__(self, journal: Journal, saved: list[dict[str, Any]] | None) -> None:
        self._journal = journal
        self.standing = {row["unit"]: Override(**row) for row in saved or () if not row.get("is_waiting")}

    def set(self, override: Override) -> None:
        self.standing[override.unit] = override
        kind = "forced_stop" if override.force else "override_set"
        self._journal.event(override.created_at, kind, override.describe(), override.unit, override.author)

    def lift(self, unit: str, author: str, time: float) -> bool:
        lifted = self.standing.pop(unit, None)
        if lifted:
            self._journal.event(time, "override_lifted", f"was {lifted.mode}: {lifted.reason}", unit, author)
        return lifted is not None

    def expire(self, time: float) -> None:
        for old in [o for o in self.standing.values() if o.expires_at is not None and o.expires_at <= time]:
            del self.standing[old.unit]
            self._journal.event(time, "override_expired", f"was {old.mode}: {old.reason}", old.unit, old.author)

    def shift(self, seconds: float, modes: Collection[str] = ("on", "off", "release")) -> None:
        """The clock has leapt: keep the overrides' remaining time."""
        for name, old in self.standing.items():
            if old.mode in modes:
                expires_at = None if old.expires_at is None else old.expires_at + seconds
                self.standing[name] = replace(old, expires_at=expires_at)

    def drop_on(self, names: Collection[str]) -> None:
        """These names have passed to another kind of device, to which an "on" would mean something else."""
        self.standing = {name: old for name, old in self.standing.items() if old.mode != "on" or name not in names}

    def follow(self, new_names: Mapping[str, str], units: Sequence[Unit], flexible: Collection[str] = ()) -> None:
        """Give each override to its unit's present name, and keep its setpoint inside the unit's present range.

        Where a name has passed to another device, an "off" stays with the name as well. Too many holds are safe.
        `flexible` names the devices that take a setpoint.
        """
        by_name, before = {unit.name: unit for unit in units}, self.standing
        renamed = {old for old, new in new_names.items() if old != new}
        taken = {new_names[old] for old in renamed}
        self.standing = {
            name: old
            for name, old in before.items()
            if (old.mode != "on" and (name in by_name or name in flexible)) or name not in renamed | taken
        }
        for name in renamed & before.keys():
            if before[name].mode != "on" or new_names[name] not in self.standing:
                self.standing[new_names[name]] = replace(before[name], unit=new_names[name])
        for name, old in self.standing.items():
            if old.setpoint_kw is not None and (unit := by_name.get(name)):
                kw = min(unit.capacity_kw, max(unit.min_output_kw, old.setpoint_kw))
                self.standing[name] = replace(old, setpoint_kw=kw)
