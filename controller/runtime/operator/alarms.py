"""Conditions that need an operator. Each is in the audit trail when it begins and when it ends."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from controller.runtime.ports import Journal

AlarmKind = Literal[
    "stale_input", "failsafe", "unit_fault", "limit_check", "database", "planner", "price", "mqtt", "clock", "disk",
    "islanded", "weather", "stop_loss", "cap_passed", "notification", "mismatch", "blackout", "reserve", "load_shed",
    "grid_return", "drift",
]  # fmt: skip
Conditions = dict[tuple[AlarmKind, str | None], str]  # kind and subject, to message

_RETURN_SECONDS = 300  # an alarm that is raised so soon after a restart is the one that stood before it


class Alarm(NamedTuple):
    kind: AlarmKind
    subject: str | None
    message: str
    since: float
    acknowledged_by: str | None = None
    acknowledged_at: float | None = None


class Alarms:
    def __init__(self, journal: Journal, before: Iterable[Alarm] = (), saved_at: float = 0.0) -> None:
        """`before` are the alarms that stood when an earlier run last saved."""
        self._before = {(alarm.kind, alarm.subject): alarm for alarm in before}
        self._forget_at = saved_at + _RETURN_SECONDS
        self._journal = journal
        self.active: dict[tuple[AlarmKind, str | None], Alarm] = {}

    def update(self, conditions: Mapping[tuple[AlarmKind, str | None], str], time: float) -> None:
        """Make the active alarms exactly these."""
        for key in [key for key in self.active if key not in conditions]:
            alarm = self.active.pop(key)
            self._journal.event(time, "alarm_cleared", f"no longer: {alarm.message}", alarm.subject)
        if self._before and time > self._forget_at:
            self._before = {}
        for key, message in conditions.items():
            is_new, old = key not in self.active, self.active.get(key) or self._before.pop(key, None)
            if old and key[0] == "unit_fault" and old.message != message:  # another fault needs another look
                is_new, old = True, Alarm(*key, message, old.since)
            if is_new:
                self._journal.event(time, "alarm_raised", message, key[1])
            self.active[key] = old._replace(message=message) if old else Alarm(*key, message, time)

    def acknowledge(self, kind: AlarmKind, subject: str | None, author: str, time: float) -> bool:
        """Returns whether there is such an alarm. It goes on standing, and the first to acknowledge it counts."""
        alarm = self.active.get((kind, subject))
        if alarm and alarm.acknowledged_by is None:
            self.active[kind, subject] = alarm._replace(acknowledged_by=author, acknowledged_at=time)
            self._journal.event(time, "alarm_acknowledged", alarm.message, subject, author)
        return alarm is not None

    def saved(self) -> tuple[Alarm, ...]:
        return (*self.active.values(), *self._before.values())
