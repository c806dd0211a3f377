"""Overrides that are to begin later. They keep to the calendar, even if the clock leaps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from controller.errors import InputError
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Journal
from controller.scheduling.model import DAY_SECONDS, INF, LaterHold, Plant
from controller.text import iso

MOST_FOR_A_DEVICE = 20
MOST_DAYS_AHEAD = 366
_FORESEEN_SECONDS = 2 * DAY_SECONDS  # no plan looks further


def _begin(override: Override) -> float:
    return override.starts_at or override.created_at


def _end(override: Override) -> float:
    return INF if override.expires_at is None else override.expires_at


class LaterOverrides:
    def __init__(self, plant: Plant, journal: Journal, saved: list[dict[str, Any]] | None) -> None:
        self._journal = journal
        self._places = {device.name: place for place, device in enumerate(plant.assets)}
        self.waiting = [Override(**row) for row in saved or () if row.get("is_waiting")]

    def add(self, new: Override) -> None:
        """One with the same start is replaced."""
        if new.force:
            raise InputError("force stops a unit now, so it cannot go with starts_at")
        if not new.created_at < _begin(new) <= new.created_at + MOST_DAYS_AHEAD * DAY_SECONDS:
            raise InputError(f"starts_at must be after {iso(new.created_at)}, and within {MOST_DAYS_AHEAD} days")
        kept = [old for old in self.waiting if (old.unit, old.starts_at) != (new.unit, new.starts_at)]
        own = [old for old in kept if old.unit == new.unit]
        if clash := next((old for old in own if _begin(old) < _end(new) and _begin(new) < _end(old)), None):
            raise InputError(f"it overlaps another later override of {new.unit}, which is {clash.describe()}")
        if len(own) >= MOST_FOR_A_DEVICE:
            raise InputError(f"{new.unit} already has {MOST_FOR_A_DEVICE} later overrides")
        self.waiting = sorted([*kept, new], key=_begin)
        self._journal.event(new.created_at, "override_planned", new.describe(), new.unit, new.author)

    def require_free(self, unit: str, begin: float, end: float) -> None:
        """A start is refused if the unit is to be off before its minimum run, from `begin` to `end`, is over."""
        for off in self.waiting:
            if off.unit == unit and off.mode != "on" and begin < _begin(off) < end:
                raise InputError(f"the minimum run of {unit} would not fit before it is {off.describe()}")

    def cancel(self, unit: str, starts_at: float, author: str, time: float) -> bool:
        found = next((old for old in self.waiting if old.unit == unit and abs(_begin(old) - starts_at) < 1), None)
        if found:
            self.waiting.remove(found)
            self._journal.event(time, "override_cancelled", f"was {found.describe()}", unit, author)
        return found is not None

    def begin_due(self, standing: dict[str, Override], time: float, sure_time: float) -> None:
        """None takes the place of a standing "off": someone may be at the engine. `sure_time` has surely come."""
        for due in [each for each in self.waiting if _begin(each) <= time]:
            in_the_way = standing.get(due.unit)
            if time >= _end(due):
                if sure_time >= _end(due):
                    self._drop(due, time, "its time is over")
            elif in_the_way is None or in_the_way.mode == "on":
                if in_the_way:
                    message = f"a later override takes its place; it was {in_the_way.describe()}"
                    self._journal.event(time, "override_expired", message, due.unit, in_the_way.author)
                self.waiting.remove(due)
                standing[due.unit] = replace(due, is_waiting=False)
                self._journal.event(time, "override_set", due.describe(), due.unit, due.author)
            elif due.mode == "on":
                self._drop(due, time, f"{in_the_way.author} holds the device {in_the_way.mode}")

    def _drop(self, override: Override, time: float, why: str) -> None:
        self.waiting.remove(override)
        message = f"not begun, since {why}; it was {override.describe()}"
        self._journal.event(time, "override_expired", message, override.unit, override.author)

    def follow(self, new_names: Mapping[str, str], time: float) -> None:
        """Give each to its device's present name. An "on" never passes to another device that has taken the name."""
        for old in list(self.waiting):
            if old.unit not in new_names and (old.mode == "on" or old.unit not in self._places):
                self._drop(old, time, "its device has left the site file")
        self.waiting = [replace(old, unit=new_names.get(old.unit, old.unit)) for old in self.waiting]

    def upcoming(self, time: float) -> tuple[Override, ...]:
        return tuple(each for each in self.waiting if time < _end(each))

    def holds(self, slot_start: float, time: float) -> tuple[LaterHold, ...]:
        """Those that a decision is to allow for."""
        return tuple(
            LaterHold(self._places[each.unit], _begin(each), each.expires_at, each.hold())
            for each in self.upcoming(time)
            if _begin(each) < slot_start + _FORESEEN_SECONDS
        )
