"""From stamps as written to intervals in UTC.

Where a stamp can be read in several ways, each is tried. One is taken only if the others are impossible, or if
it alone leaves no gap.
"""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Flags, Floats, Ints
from controller.site.zones import utc_offsets
from drivers.files.layout import END_WORDS, START_WORDS, Layout
from drivers.files.request import Source
from drivers.files.stamps import DOTTED, FIRST, NONE, OFFSET, OPEN, ORDER, SECOND, SECONDS, THIRD, YMD, Fields
from drivers.files.table import Table
from drivers.files.units import words_of

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_PLACES = {"dmy": (THIRD, SECOND, FIRST), "mdy": (THIRD, FIRST, SECOND), "ymd": (FIRST, SECOND, THIRD)}
_HEADER_ZONES = {
    "cest": "Europe/Berlin",
    "mesz": "Europe/Berlin",
    "eest": "Europe/Athens",
    "utc": "UTC",
    "gmt": "UTC",
}


class Times(NamedTuple):
    """`rows` picks the table's rows in order of time; the other arrays follow it."""

    rows: Ints
    stamps: Floats  # the instants as stamped, which is what a counter needs
    starts: Floats
    ends: Floats
    step: float
    regular: bool
    notes: list[str]


def zone_named(name: str) -> tzinfo:
    fixed = re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", name.strip())
    try:
        return (
            timezone(timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)) * int(fixed[1] + "1"))
            if fixed
            else ZoneInfo(name.strip())
        )
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; use a name such as Europe/Berlin, or UTC+01:00") from None


def usual_step(times: Floats) -> float:
    """The commonest distance between neighbours; the shortest, on a tie."""
    gaps = np.abs(np.diff(times))
    if not (gaps := gaps[gaps > 0]).size:
        return 0.0
    values, counts = np.unique(
        gaps if np.median(gaps) < 60 else np.maximum(60, (gaps / 60).round() * 60), return_counts=True
    )
    return float(values[counts.argmax()])


class TimeReader:
    def __init__(self, source: Source, layout: Layout, table: Table, has_value: Flags, option: str) -> None:
        self._source, self._layout, self._table, self._has_value, self._option = (
            source,
            layout,
            table,
            has_value,
            option,
        )
        self._words = {
            word for n in (layout.date, layout.clock) if n is not None for word in words_of(layout.header[n])
        }
        self._zone, self._zone_note = self._find_zone()

    def read(self) -> Times:
        starts = self._table.starts
        orders: list[str] = [self._source.date_order or "dmy"]
        if not self._source.date_order and (starts[ORDER] == OPEN).any():
            short_years = ((starts[THIRD] >= 0) & (starts[THIRD] < 100) & (starts[ORDER] == OPEN)).any()
            orders += ["mdy", "ymd"][: 1 + short_years]
        found: dict[str, Times] = {}
        errors: list[tuple[bool, InputError]] = []
        for order in orders:
            wall = None
            try:
                wall = self._wall(starts, order)
                times = self._intervals(wall, order)
            except InputError as error:
                errors.append((wall is None, error))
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
                f"{self._source.path}: dates such as {self._layout.cells(self._layout.date)[0]!r} "
                f"can be read two ways; give {ways}"
            )
        order, times = found.popitem()
        return times._replace(
            notes=[*[_ORDER_NAMES[order]] * bool((starts[ORDER] != YMD).any()), self._zone_note, *times.notes]
        )

    def _fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self._source.path}: line {self._table.lines[row]}: {problem}")

    def _find_zone(self) -> tuple[tzinfo, str]:
        source, layout = self._source, self._layout
        if (self._table.starts[OFFSET] != NONE).all():
            return zone_named("UTC"), "zone given in each stamp"
        title = layout.header[layout.date]
        offset = re.search(r"(?:UTC|GMT)\s?[+-]\d\d?(?::?\d\d)?", title, re.IGNORECASE)
        in_header = (
            offset[0].upper().replace(" ", "")
            if offset
            else next((z for w, z in _HEADER_ZONES.items() if w in self._words), None)
        )
        beside = [
            seen
            for n, seen in self._table.labels.items()
            if "".join(words_of(layout.header[n])) == "timezone" and len(seen) == 1
        ]
        for name, why in (
            (source.timezone, ""),
            (in_header, ", as the header says"),
            (source.default_timezone, ""),
            (min(beside[0]) if beside else None, ", as a column says"),
        ):
            if name:
                return zone_named(name), f"zone {name}{why}"
        raise InputError(f"{source.path}: its times have no zone; give --timezone, such as Europe/Berlin or UTC")

    def _wall(self, fields: Fields, order: str) -> Floats:
        """Seconds on the clock that the stamps were read from."""
        certain = fields[ORDER] == YMD
        dotted = (fields[ORDER] == DOTTED) & (self._source.date_order is None)
        year, month, day = (
            np.where(certain, fields[a], np.where(dotted, fields[b], fields[c]))
            for a, b, c in zip(_PLACES["ymd"], _PLACES["dmy"], _PLACES[order])
        )
        if (year == NONE).any():
            if self._source.year is None:
                raise self._fault(int((year == NONE).argmax()), "the date has no year; give --year")
            turns = np.diff(month, prepend=month[0])
            passed = np.cumsum((turns == -11).astype(int) - (turns == 11))
            year = np.where(year == NONE, self._source.year + passed - passed.min(), year)
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1)
        seconds = np.where(fields[SECONDS] == NONE, 0, fields[SECONDS])
        wrong = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months) | (year < 1971) | (year > 2199)
        wrong |= (
            (seconds < 0)
            | (seconds > DAY_SECONDS)
            | (np.abs(np.where(fields[OFFSET] == NONE, 0, fields[OFFSET])) > 15 * 3600)
        )
        if wrong.any():
            raise self._fault(int(wrong.argmax()), "there is no such date or time between 1971 and 2199")
        return days.astype(np.int64) * float(DAY_SECONDS) + seconds  # type: ignore[no-any-return]

    def _marks_ends(self, wall: Floats, step: float) -> str | None:
        """Why the stamps are taken to mark the ends of their intervals, if they are."""
        if self._source.stamps or self._table.ends is not None:
            return "as told" if self._source.stamps == "end" and self._table.ends is None else None
        if self._words & START_WORDS or step >= DAY_SECONDS:
            return None
        if self._words & END_WORDS:
            return "as the header says"
        if (self._table.starts[SECONDS] == DAY_SECONDS).any():
            return "since they run to 24:00"
        whole_days = wall.min() % DAY_SECONDS == step and wall.max() % DAY_SECONDS == 0
        ours = self._layout.header[self._layout.date].lower() == "time" or (self._table.starts[OFFSET] != NONE).all()
        return "since they run from one step after midnight to midnight" if whole_days and not ours else None

    def _intervals(self, wall: Floats, order: str) -> Times:
        rows, moves = np.arange(len(wall)), np.diff(wall)
        notes = []
        if (moves < 0).sum() > (moves > 0).sum():
            rows, notes = rows[::-1], ["newest first"]
        step = usual_step(np.unique(wall))
        lengths = self._stated_lengths(wall, order)
        if not step and lengths is None:
            raise InputError(f"{self._source.path}: it has only one time, so the length of its step is unknown")
        why_ends = self._marks_ends(wall, step)
        # An end stamp is either a true instant, or a label one step after its start. A clock change tells which.
        tries: list[tuple[Ints, Floats, float]] = []
        errors = []
        for shift in (0.0, step) if why_ends else (0.0,):
            try:
                tries.append((*self._instants(wall - shift, rows), shift))
            except InputError as error:
                errors.append(error)
        if not tries:
            raise errors[0]
        rows, instants, shift = min(tries, key=lambda found: int((np.diff(found[1]) != step).sum()))
        if (np.diff(instants) < 0).any():
            by_time = np.argsort(instants, kind="stable")
            rows, instants, notes = rows[by_time], instants[by_time], [*notes, "rows put in order of time"]
        rows, instants, repeats = self._without_repeats(rows, instants)
        notes += [f"left out {repeats} repeated row(s)"] * bool(repeats)
        stamps = instants + shift
        starts, ends, regular = self._spans(
            stamps, wall[rows], step, None if lengths is None else lengths[rows], bool(why_ends)
        )
        notes.append(
            f"stamps mark interval ends, {why_ends} ({self._option}-stamps changes this)"
            if why_ends
            else "stamps mark interval starts"
        )
        return Times(rows, stamps, starts, ends, step or float(ends[0] - starts[0]), regular, notes)

    def _stated_lengths(self, wall: Floats, order: str) -> Floats | None:
        ends = self._table.ends
        if ends is None or (ends[[ORDER, SECONDS]] == NONE).all(axis=0).any():
            return None
        undated = ends[ORDER] == NONE
        dates = [FIRST, SECOND, THIRD, ORDER]
        ends = ends.copy()
        ends[dates] = np.where(undated, self._table.starts[dates], ends[dates])
        lengths = self._wall(ends, order) - wall
        lengths += DAY_SECONDS * (undated & (lengths <= -DAY_SECONDS / 2))
        # An end at 00:59 or 00:59:59 is the last minute or second inside the interval.
        return lengths + np.where(lengths % 60 == 59, 1, np.where(lengths % 300 == 240, 60, 0))

    def _instants(self, wall: Floats, rows: Ints) -> tuple[Ints, Floats]:
        """In an hour that comes twice, a time is the second once the clock has shown it, or a later one, before."""
        wall, stated = wall[rows], self._table.starts[OFFSET, rows]
        before, after = (wall - utc_offsets(self._zone, wall + days * DAY_SECONDS) for days in (-1, 1))
        near = np.flatnonzero((before != after) & (stated == NONE))
        first_fits, second_fits = (
            each[near] + utc_offsets(self._zone, each[near]) == wall[near] for each in (before, after)
        )
        second = second_fits & ~first_fits
        twice = np.flatnonzero(first_fits & second_fits)
        for day in np.unique(wall[near[twice]] // DAY_SECONDS):
            group = twice[wall[near[twice]] // DAY_SECONDS == day]
            times = wall[near[group]]
            seen = np.ones(len(times), dtype=bool)
            seen[np.unique(times, return_index=True)[1]] = False
            in_clock_order = (np.diff(times) >= 0).all()
            second[group] = seen if in_clock_order else np.logical_or.accumulate(np.diff(times, prepend=-np.inf) < 0)
        before[near[second]] = after[near[second]]
        skipped = near[~(first_fits | second_fits)]
        if (filled := skipped[self._has_value[rows[skipped]]]).size:
            hint = f"if the file ignores clock changes, give a fixed zone such as {self._option}-timezone UTC+01:00"
            raise self._fault(int(rows[filled[0]]), f"this time does not exist in {self._zone}; {hint}")
        return np.delete(rows, skipped), np.delete(np.where(stated == NONE, before, wall - stated), skipped)

    def _without_repeats(self, rows: Ints, instants: Floats) -> tuple[Ints, Floats, int]:
        again = np.flatnonzero(np.diff(instants) == 0) + 1
        for column in self._table.numbers if again.size else ():
            values = self._table.values(column)[0]
            this, last = values[rows[again]], values[rows[again - 1]]
            if (clash := again[(this != last) & ~(np.isnan(this) & np.isnan(last))]).size:
                advice = (
                    f"if it holds several series, {self._table.how_to_choose(list(self._table.labels))}; "
                    "if clocks change then, give --timezone"
                )
                raise self._fault(
                    int(rows[clash[0]]),
                    f"the same time as line {self._table.lines[rows[clash[0] - 1]]}, with another value; {advice}",
                )
        return np.delete(rows, again), np.delete(instants, again), len(again)

    def _spans(
        self, stamps: Floats, wall: Floats, step: float, lengths: Floats | None, at_ends: bool
    ) -> tuple[Floats, Floats, bool]:
        """An interval reaches a neighbour that is about a step away, or whose step differs. Else a gap follows."""
        if at_ends:
            ends, starts, regular = self._spans(-stamps[::-1], -wall[::-1], step, None, False)
            return -starts[::-1], -ends[::-1], regular
        gaps = np.diff(stamps)
        regular = (
            lengths is not None
            or not gaps.size
            or bool(np.mean(np.abs(gaps / step - (gaps / step).round()) < 0.05) > 0.9)
        )
        if lengths is None:
            same = gaps[1:] == gaps[:-1]
            four = np.convolve(same, np.ones(3), "full")[: len(same)] == 3 if len(same) else same
            steady = np.zeros(len(gaps), dtype=bool)
            for back in range(4):
                steady[np.flatnonzero(four) + 1 - back] = True
            joined = (gaps < 1.5 * step) | steady
            last = gaps[-1] if gaps.size and steady[-1] else step
            lengths = np.append(np.where(joined, gaps, step), last)
            if step >= 28 * DAY_SECONDS and wall[-1] > 0:
                month = np.datetime64(int(wall[-1]), "s").astype("datetime64[M]")
                lengths[-1] = ((month + 1).astype("datetime64[s]") - month.astype("datetime64[s]")).astype(float)
        else:
            joined = (np.diff(wall) == lengths[:-1]) | (gaps < lengths[:-1])
            lengths = np.where(lengths > 0, lengths, step)
            lengths[:-1] = np.where(joined, gaps, np.minimum(gaps, lengths[:-1]))
        if (
            lengths[-1] >= DAY_SECONDS and wall[-1] > 0 and self._table.starts[OFFSET, 0] == NONE
        ):  # a last day may have 23 or 25 hours
            lengths[-1] -= np.diff(utc_offsets(self._zone, stamps[-1] + np.array([0, lengths[-1]])))[0]
        return stamps, stamps + lengths, regular
