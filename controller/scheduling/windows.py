"""Times of the local day, week and year, in which a price, a fee or a demand charge applies."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.scheduling.quantities import Floats

QUARTER_HOUR = 900  # in seconds: every zone's offset is a multiple, so no date or offset changes inside one
WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def standard_offset(zone: tzinfo, time: float) -> float:
    """The zone's offset from UTC in seconds, without summer time."""
    return _standard_offset(zone, time - time % QUARTER_HOUR)


@lru_cache(maxsize=16)
def _standard_offset(zone: tzinfo, time: float) -> float:
    local = datetime.fromtimestamp(time, zone)
    offset, summer = local.utcoffset(), local.dst()
    return (offset.total_seconds() if offset else 0) - (summer.total_seconds() if summer else 0)


@dataclass(frozen=True)
class Window:
    """The season may wrap over the new year, and the minutes over midnight."""

    season: tuple[str, str] = ("01-01", "12-31")
    days: tuple[str, ...] = ()  # none means every day
    start_minute: int = 0
    end_minute: int = 1440

    def applies_on(self, day: date, holiday: bool) -> bool:
        """A holiday is a "holiday" and a "weekend" day, and not its day of the week."""
        usual = (WEEK[day.weekday()], "weekdays" if day.weekday() < 5 else "weekend")
        names, (first, last), today = ("holiday", "weekend") if holiday else usual, self.season, f"{day:%m-%d}"
        in_season = first <= today <= last if first <= last else not last < today < first
        return in_season and (not self.days or any(name in self.days for name in names))


@dataclass(frozen=True)
class Timetable:
    """A value for every minute of local time. The first window that matches wins."""

    default: float = 0.0
    periods: tuple[tuple[Window, float], ...] = ()
    timezone: str = "UTC"
    holidays: frozenset[date] = frozenset()

    @cached_property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def on(self, day: date) -> Floats:
        """The value in each minute of a day."""
        return _day_of(self, day)

    def at(self, time: float, minutes: int = 1) -> float:
        """The mean over some minutes that lie in one local day."""
        if not self.periods:
            return self.default
        local = datetime.fromtimestamp(time, self._zone)
        first, values = 60 * local.hour + local.minute, self.on(local.date())
        return float(values[first] if minutes == 1 else values[first : first + minutes].mean())

    def over(self, times: Floats, minutes: int = 1) -> Floats:
        if not self.periods:
            return np.full(len(times), self.default, dtype=float)
        return np.array([self.at(time, minutes) for time in times.tolist()])


@lru_cache(maxsize=512)
def _day_of(table: Timetable, day: date) -> Floats:
    values = np.full(1440, table.default, dtype=float)
    for window, value in reversed(table.periods):
        if window.applies_on(day, day in table.holidays):
            start, end = window.start_minute, window.end_minute
            values[np.arange(start, end if end > start else end + 1440) % 1440] = value
    return values
