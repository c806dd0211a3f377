"""From stamps as written to intervals in UTC.

Where a stamp can be read in several ways, each is tried. One is taken only if the others are impossible, or if
it alone leaves no gap.
"""

from __future__ import annotations

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Flags, Floats, Ints
from controller.site.zones import utc_offsets
from drivers.files.advice import advise
from drivers.files.tables.table import Table
from drivers.files.tables.time_columns import slot_column_of
from drivers.files.times import intervals
from drivers.files.times.clock_changes import BLANK, VALUE, ClockChanges, Instants
from drivers.files.times.dates import midnights, period_seconds, wall_seconds
from drivers.files.times.marks import doubt_about_starts, marks_ends
from drivers.files.times.stamps import OPEN, ORDER, THIRD, YMD
from drivers.files.times.zones import find_zone, zone_named

__all__ = ["TimeReader", "Times", "zone_named"]

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Times(NamedTuple):
    """`rows` picks the table's rows in order of time; the other arrays follow it."""

    rows: Ints
    starts: Floats
    ends: Floats
    at_ends: bool  # the stamps mark the ends
    stated: bool  # the file tells both ends of each interval
    step: float
    regular: bool
    zone: tzinfo
    notes: list[str]
    warnings: list[str]

    @property
    def stamps(self) -> Floats:
        """The instants as stamped, which is what a counter needs."""
        return self.ends if self.at_ends else self.starts


class TimeReader:
    def __init__(self, table: Table, columns: set[int]) -> None:
        """`columns` are those of the series, whose values tell padding from data."""
        self._table = table
        self._contents = np.full(len(table.lines), BLANK, dtype=np.int8)
        for values in map(table.values, columns):
            has_value = ~np.isnan(values)
            np.maximum(self._contents, has_value.astype(np.int8) + (has_value & (values != 0)), out=self._contents)
        self._zone, self._zone_note = find_zone(table)

    def read(self) -> Times:
        table, runs = self._table, self._table.starts.runs
        orders: list[str] = [table.source.date_order or "dmy"]
        if not table.source.date_order and (runs[ORDER] == OPEN).any():
            short_years = ((runs[THIRD] >= 0) & (runs[THIRD] < 100) & (runs[ORDER] == OPEN)).any()
            orders += ["mdy", "ymd"][: 1 + short_years]
        found: dict[str, Times] = {}
        errors: list[tuple[bool, InputError]] = []
        for order in orders:
            days = None
            try:
                days = midnights(table, table.starts, order)
                times = self._intervals(days, order)
            except InputError as error:
                errors.append((days is None, error))
                continue
            if not any(np.array_equal(times.starts, other.starts) for other in found.values()):
                found[order] = times
        if not found:
            raise min(errors, key=lambda entry: entry[0])[1]
        if len(found) > 1:
            found = {
                order: t for order, t in found.items() if (t.starts[1:] - t.ends[:-1] < 20 * DAY_SECONDS).all()
            } or found
        if len(found) > 1:
            ways = " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in found)
            raise InputError(
                f"{table.source.path}: dates such as {table.layout.cells(table.layout.date)[0]!r} "
                f"can be read two ways; give {ways}"
            )
        order, times = found.popitem()
        return times._replace(
            notes=[*[_ORDER_NAMES[order]] * bool((runs[ORDER] != YMD).any()), self._zone_note, *times.notes]
        )

    def _intervals(self, days: Floats, order: str) -> Times:
        table, layout = self._table, self._table.layout
        wall = wall_seconds(table, table.starts, days)
        step = period_seconds(table) if layout.clock_kind == "periods" else intervals.usual_step(np.sort(wall))
        lengths = intervals.stated_lengths(table, wall, order)
        if lengths is not None and step < 3600:
            # The first interval after clocks go back may begin in the old time, and run from 02:00 to 01:15.
            early = np.flatnonzero(lengths == step - 3600)
            early = early[wall[early] % 3600 == 0]
            wall[early], lengths[early] = wall[early] - 3600, step
        if not step and lengths is None:
            raise InputError(f"{table.source.path}: it has only one time, so the length of its step is unknown")
        why_ends = marks_ends(table, wall, step, self._contents != BLANK)
        rows, stamps, notes, warnings = self._in_order(wall, step, bool(why_ends))
        last_wall = float(wall[rows[-1]])
        warnings += [] if why_ends else doubt_about_starts(table, float(wall[rows[0]]), last_wall, step)
        stated = lengths is not None
        if lengths is not None:
            lengths, wall = lengths[rows], wall[rows]
            wall[:-1] -= wall[1:]
            touches_next = np.negative(wall, out=wall)[:-1] == lengths[:-1]
            del wall
            lengths, regular = intervals.fitted_lengths(stamps, lengths, touches_next, step), True
        else:
            del wall  # Ten years of minutes make each of these arrays 42 MB.
            regular = intervals.is_regular(stamps, step)
            lengths = intervals.lengths_between(stamps, step, bool(why_ends))
            if step >= 28 * DAY_SECONDS and not why_ends:
                lengths[-1] = intervals.month_seconds(last_wall)
        step = step or float(lengths[0])
        if why_ends:
            starts, ends = np.subtract(stamps, lengths, out=lengths), stamps
        else:
            if lengths[-1] >= DAY_SECONDS:  # The last day may have 23 or 25 hours.
                lengths[-1] -= np.diff(utc_offsets(self._zone, stamps[-1] + np.array([0, lengths[-1]])))[0]
            starts, ends = stamps, np.add(stamps, lengths, out=lengths)
        if layout.days and (marks := layout.days.first.marks) and table.source.stamps not in (None, marks):
            starts, ends = (part + (step if marks == "end" else -step) for part in (starts, ends))
        if step <= DAY_SECONDS:  # Of longer periods, the reader of bills tells.
            notes.append(self._marks_note(why_ends))
        if layout.days and str(self._zone) == "Europe/London" and utc_offsets(self._zone, starts).all():
            warnings.append(
                "warning: British meter data is often in GMT all year, which a file of summer days cannot show; "
                f"if this is, give {advise(table.options, 'timezone', 'UTC')}"
            )
        return Times(rows, starts, ends, bool(why_ends), stated, step, regular, self._zone, notes, warnings)

    def _marks_note(self, why_ends: str | None) -> str:
        table, days = self._table, self._table.layout.days
        if days:
            first, last = (table.layout.header[days.first.columns[n]] for n in (0, -1))
            marks = days.first.marks and f", which name interval {table.source.stamps or days.first.marks}s"
            return f"a day in each row, in the columns {first!r} to {last!r}{marks or ''}"
        if why_ends:
            return f"stamps mark interval ends, {why_ends} ({table.options[0]}-stamps changes this)"
        return "stamps mark interval starts"

    def _in_order(self, wall: Floats, step: float, at_ends: bool) -> Instants:
        """The rows in order of time, each time once, and the instants of their stamps."""
        rows: Ints = np.arange(len(wall), dtype=np.int32)
        notes = []
        if np.count_nonzero(wall[1:] < wall[:-1]) > np.count_nonzero(wall[1:] > wall[:-1]):
            rows, notes = rows[::-1], ["newest first"]
        rows, times, more, warnings = self._instants(wall, rows, step, at_ends)
        if (times[1:] < times[:-1]).any():
            rows = rows[np.argsort(times, kind="stable")]
            times.sort()
            notes.append("rows put in order of time")
        if (again := np.flatnonzero(times[1:] == times[:-1]) + 1).size:
            self._merge_repeats(rows, again, self._table.source.asks_for(times[again], times[again] + 1))
            rows, times = np.delete(rows, again), np.delete(times, again)
            notes.append(f"left out {len(again)} repeated row(s)")
        if not len(rows):
            raise self._table.fault(0, f"this time does not exist in {self._zone}")
        return Instants(rows, times, notes + more, warnings)

    def _instants(self, wall: Floats, rows: Ints, step: float, at_ends: bool) -> Instants:
        """An end stamp is either a true instant, or a label one step after its start. A clock change tells which."""
        changes = ClockChanges(self._table, self._zone, self._contents)
        counts = self._table.layout.clock_kind in ("hours", "periods") and step <= 3600
        counts = counts and not (self._table.layout.days and self._table.layout.days.first.origin)
        best: tuple[int, Instants] | None = None
        errors = []
        for shift in (0.0, step) if at_ends else (0.0,):
            try:
                found = changes.instants(wall, rows, shift, step * at_ends - shift if counts else None)
            except InputError as error:
                errors.append(error)
                continue
            np.add(found.times, shift, out=found.times)
            breaks = 0
            if at_ends:  # A value that is taken for padding counts against a reading, as a broken step does.
                lost = np.count_nonzero(self._contents == VALUE) - np.count_nonzero(self._contents[found.rows] == VALUE)
                breaks = int(np.count_nonzero(np.diff(found.times) != step) + lost)
            best = (breaks, found) if best is None or breaks < best[0] else best
            if not breaks:
                break
        if best is None:
            raise errors[0]
        return best[1]

    def _merge_repeats(self, rows: Ints, again: Ints, asked_for: Flags) -> None:
        """Rows of the same time must agree where both have a value. The first of them is given the others' values."""
        table = self._table
        begins = np.diff(again, prepend=-1) > 1
        firsts, others = rows[(again[begins] - 1)[np.cumsum(begins) - 1]], rows[again]
        for values in map(table.values, table.numbers):
            fills = np.isnan(values[firsts]) & ~np.isnan(values[others])
            values[firsts[fills]] = values[others[fills]]
            if (clashes := (values[firsts] != values[others]) & ~np.isnan(values[others]) & asked_for).any():
                raise self._clash(int(firsts[clashes.argmax()]), int(others[clashes.argmax()]))

    def _clash(self, first: int, second: int) -> InputError:
        table = self._table
        first, second = sorted((first, second))
        if choice := table.labels.advice_for_clash(int(table.lines[first]), int(table.lines[second])):
            advice = f"it holds several series, so {choice}"
        elif (counting := slot_column_of(table.layout)) is not None:
            choice = advise(table.options, "slot-column", str(counting + 1))
            advice = f"if a column numbers the slots of each day, give {choice}"
        else:
            advice = f"correct one of them, or if clocks change then, give the file's zone in place of {self._zone}"
            advice += f", with {table.options[0]}-timezone"
        return table.fault(second, f"the same time as line {table.lines[first]}, with another value; {advice}")
