"""From times on the wall clock to instants, across the hours that a clock skips or shows twice."""

from __future__ import annotations

from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Flags, Floats, Ints
from controller.scheduling.windows import standard_offset
from controller.site.zones import utc_offsets
from drivers.files.advice import advise
from drivers.files.tables.table import Table
from drivers.files.times.stamps import NONE

# What a row holds in the columns that are read. Padding is blank or zero.
BLANK, ZERO, VALUE = range(3)
Contents = NDArray[np.int8]
_ROWS_AT_ONCE = 200_000


class Instants(NamedTuple):
    rows: Ints
    times: Floats
    notes: list[str]
    warnings: list[str]


class ClockChanges:
    def __init__(self, table: Table, zone: tzinfo, contents: Contents) -> None:
        self._table, self._zone, self._contents = table, zone, contents

    def instants(self, wall: Floats, rows: Ints, shift: float, count_lead: float | None) -> Instants:
        """The instants of `rows`, whose times are `shift` seconds before their stamps.

        If the stamps count a day's hours or periods, `count_lead` says how long before each time its period starts.
        """
        times, near = self._by_earlier_offset(wall, rows, shift)
        clock = wall[rows[near]] - shift
        counted, dropped = np.zeros((2, len(near)), dtype=bool)
        if count_lead is not None:
            counted, dropped = self._counted(clock - count_lead, rows[near])
        before, after = times[near], clock - utc_offsets(self._zone, clock + 1.5 * DAY_SECONDS)
        first_fits, second_fits = (each + utc_offsets(self._zone, each) == clock for each in (before, after))
        first_fits, second_fits = first_fits | counted | dropped, second_fits & ~counted & ~dropped
        twice, skipped = first_fits & second_fits, ~(first_fits | second_fits)
        second = second_fits & ~first_fits
        for day in np.unique(clock[twice] // DAY_SECONDS):
            group = twice & (clock // DAY_SECONDS == day)
            second[group] = _second_time_round(clock[group])
        times[near[second]] = after[second]
        notes = self._check_skipped(rows, near[skipped], times, repeats_an_hour=bool((twice & second).any()))
        warnings = []
        if twice.any() and not (twice & second).any() and (second_fits & ~first_fits).any():
            warnings.append(
                f"warning: the hour that comes twice in {self._zone} is in the file only once; "
                + self._fixed_zone_advice(before[0])
            )
        if (gone := near[skipped | dropped]).size:
            rows, times = np.delete(rows, gone), np.delete(times, gone)
        return Instants(rows, times, notes, warnings)

    def _by_earlier_offset(self, wall: Floats, rows: Ints, shift: float) -> tuple[Floats, Ints]:
        """Each time by the offset of the day before, and the places of those that are near a change of it."""
        times, near = np.empty(len(rows)), []
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            clock, stated = wall[rows[part]] - shift, self._table.starts.offsets(rows[part])
            before, after = (utc_offsets(self._zone, clock + days * DAY_SECONDS) for days in (-1.5, 1.5))
            times[part] = clock - np.where(stated == NONE, before, stated)
            near.append(first + np.flatnonzero((before != after) & (stated == NONE)))
        return times, np.concatenate(near)

    def _counted(self, starts: Floats, rows: Ints) -> tuple[Flags, Flags]:
        """The rows of days whose periods are counted from midnight whatever the clock does, and their padding.

        A short day is counted if its last hour is emptier than the hour that is skipped. A long day is counted if
        it has values past 24 hours.
        """
        table, contents = self._table, self._contents[rows]
        counted, padding = np.zeros((2, len(rows)), dtype=bool)
        midnights = np.where(self._past_the_day(rows), starts - 3600, starts) // DAY_SECONDS * DAY_SECONDS
        by_number = table.layout.days is None or table.layout.days.first.marks is None
        for midnight in np.unique(midnights):
            day, into = midnights == midnight, starts - midnight
            early = utc_offsets(self._zone, np.array([midnight - DAY_SECONDS]))[0]
            offsets = utc_offsets(self._zone, midnight - early + np.array([-1.0, DAY_SECONDS - 1]))
            length = DAY_SECONDS + offsets[0] - offsets[1]
            if length > DAY_SECONDS:
                counted[day] = contents[day & (into >= DAY_SECONDS)].max(initial=BLANK) > BLANK
            elif length < DAY_SECONDS:
                ahead = utc_offsets(self._zone, starts - early) != early
                skipped = ahead & (utc_offsets(self._zone, starts - offsets[1]) == early)
                in_skipped, in_last = (contents[day & part].max(initial=BLANK) for part in (skipped, into >= length))
                counted[day] = in_last < in_skipped or (in_last == in_skipped == ZERO and by_number)
                counted[day] &= into[day].max() >= length - 3600
                padding[day] = counted[day] & (into[day] >= length)
        return counted, padding

    def _past_the_day(self, rows: Ints) -> Flags:
        seconds = self._table.starts.seconds
        if self._table.layout.clock_kind == "hours":
            return seconds[rows] > DAY_SECONDS
        return seconds[rows] - (seconds.min() > 0) >= 24 * round(seconds.max() / 24)  # type: ignore[no-any-return]

    def _check_skipped(self, rows: Ints, skipped: Ints, times: Floats, repeats_an_hour: bool) -> list[str]:
        """Rows in the skipped hour are padding if the file follows the clock in autumn, or if only they are zero."""
        contents = self._contents[rows[skipped]] * self._table.source.asks_for(times[skipped], times[skipped] + 1)
        if not contents.any():
            return []
        around = np.setdiff1d(np.clip(np.append(skipped - 1, skipped + 1), 0, len(rows) - 1), skipped)
        if repeats_an_hour or (contents.max() == ZERO and (self._contents[rows[around]] == VALUE).any()):
            return [f"left out {np.count_nonzero(contents)} row(s) that pad the hour which the clock skips"]
        first = skipped[contents.argmax()]
        raise self._table.fault(
            rows[first],
            f"this time does not exist in {self._zone}; delete the skipped hour's values if they are padding, or "
            + self._fixed_zone_advice(times[first]),
        )

    def _fixed_zone_advice(self, time: float) -> str:
        offset = round(standard_offset(self._zone, time) / 60)
        name = f"UTC{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}" if offset else "UTC"
        return f"if the file ignores clock changes, give {advise(self._table.options, 'timezone', name)}"


def _second_time_round(clock: Floats) -> Flags:
    """In an hour that comes twice, a time is the second once the clock has shown it, or a later one, before."""
    if (np.diff(clock) < 0).any():
        return np.logical_or.accumulate(np.diff(clock, prepend=-np.inf) < 0)
    seen = np.ones(len(clock), dtype=bool)
    seen[np.unique(clock, return_index=True)[1]] = False
    return seen
