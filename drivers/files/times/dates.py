"""From the fields of stamps to seconds on the wall clock."""

from __future__ import annotations

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats
from drivers.files.tables.days import periods_in_an_hour
from drivers.files.tables.table import Table
from drivers.files.times.stamp_column import StampColumn
from drivers.files.times.stamps import DOTTED, FIRST, NONE, OFFSET, ORDER, SECOND, THIRD, YMD

_PLACES = {"dmy": (THIRD, SECOND, FIRST), "mdy": (THIRD, FIRST, SECOND), "ymd": (FIRST, SECOND, THIRD)}
_NO_SUCH_TIME = "there is no such date or time between 1971 and 2199"


def midnights(table: Table, stamps: StampColumn, order: str) -> Floats:
    """For each run of stamps, the start of its day. It is NaN for a run without a date."""
    source, dated = table.source, stamps.runs[ORDER] != NONE
    fields, rows = stamps.runs[:, dated], stamps.firsts[dated]
    certain = fields[ORDER] == YMD
    dotted = (fields[ORDER] == DOTTED) & (source.date_order is None)
    year, month, day = (
        np.where(certain, fields[a], np.where(dotted, fields[b], fields[c]))
        for a, b, c in zip(_PLACES["ymd"], _PLACES["dmy"], _PLACES[order])
    )
    if (year == NONE).any():
        if source.year is None:
            raise table.fault(rows[(year == NONE).argmax()], "the date has no year; give it, such as --year 2025")
        turns = np.diff(month, prepend=month[0])
        passed = np.cumsum((turns == -11).astype(int) - (turns == 11))
        year = np.where(year == NONE, source.year + passed - passed.min(), year)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    wrong = (month < 1) | (month > 12) | (days.astype("datetime64[M]") != months) | (year < 1971) | (year > 2199)
    wrong |= np.abs(np.where(fields[OFFSET] == NONE, 0, fields[OFFSET])) > 15 * 3600
    if wrong.any():
        raise table.fault(rows[wrong.argmax()], _NO_SUCH_TIME)
    found = np.full(len(dated), np.nan)
    found[dated] = days.astype(np.int64) * float(DAY_SECONDS)
    return found


def period_seconds(table: Table) -> int:
    """The length of a numbered period, from the number of a day's last."""
    layout, last = table.layout, int(table.starts.seconds.max())
    if per_hour := layout.days.per_hour if layout.days else periods_in_an_hour(last + _counts_from_zero(table)):
        return 3600 // per_hour
    raise InputError(
        f"{table.source.path}: the periods of column {layout.header[layout.time_columns[1]]!r} run to {last}, "
        "and not to the end of a day, so their length is unknown"
    )


def _counts_from_zero(table: Table) -> bool:
    return bool(table.starts.seconds.min() == 0)


def wall_seconds(table: Table, stamps: StampColumn, days: Floats) -> Floats:
    """Seconds on the clock that the stamps were read from. `days` holds each run's midnight.

    Counted hours and periods may run past the end of a day, as the long day of autumn needs.
    """
    kind = table.layout.clock_kind if stamps is table.starts else "times"
    seconds, wall = stamps.seconds, np.repeat(days, stamps.counts)
    if kind == "periods":
        wall += table.layout.days.first.origin if table.layout.days else 0
        return wall + (seconds - (not _counts_from_zero(table))) * period_seconds(table)
    timed = seconds != NONE
    if (wrong := timed & ((seconds < 0) | (seconds > DAY_SECONDS + 3600 * (kind == "hours")))).any():
        raise table.fault(int(wrong.argmax()), _NO_SUCH_TIME)
    return np.add(wall, seconds, out=wall, where=timed)
