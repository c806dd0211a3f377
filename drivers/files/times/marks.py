"""Whether a table's stamps mark the starts or the ends of their intervals."""

from __future__ import annotations

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Flags, Floats
from controller.site.zones import utc_offsets
from drivers.files.advice import advise, advise_one_of
from drivers.files.request import COLUMNS
from drivers.files.tables.columns import number_columns
from drivers.files.tables.headers import END_WORDS, START_WORDS, name_words
from drivers.files.tables.table import Table
from drivers.files.times.stamps import OFFSET
from drivers.files.times.zones import zone_named
from drivers.files.values.numbers import loose_number

_WHOLE_DAYS = "since they run from one step after midnight to midnight"


def marks_ends(table: Table, wall: Floats, step: float, has_value: Flags) -> str | None:
    """Why the stamps are taken to mark the ends of their intervals, if they are."""
    layout, words = table.layout, name_words(table.layout.time_title)
    if layout.days and layout.days.first.origin and layout.days.first.marks and not table.source.stamps:
        raise InputError(
            f"{table.source.path}: its days do not begin at midnight, so its columns' times could be the starts or "
            f"the ends of intervals; give {advise_one_of(table.options, 'stamps', ['start', 'end'])}"
        )
    if table.ends is not None or layout.clock_kind == "periods":
        return None
    if table.source.stamps:
        return "as told" if table.source.stamps == "end" else None
    if words & START_WORDS or step >= DAY_SECONDS:
        return None
    if words & END_WORDS:
        return "as the header says"
    if (table.starts.seconds >= DAY_SECONDS).any():
        return "since they run to 24:00"
    if _is_own_trace(table):
        return None
    if not has_value.any():
        return None
    first, last = (float(end(wall, where=has_value, initial=wall[has_value.argmax()])) for end in (np.min, np.max))
    if first % DAY_SECONDS == 0 and (last + step) % DAY_SECONDS == 0:
        return None
    if _follows_a_reading(table):
        return "since each value is the rise of the meter reading beside it"
    # Rows without a value may be part of the days, or may stand before them, as a first meter reading does.
    spans = {(first, last), (float(wall.min()), float(wall.max()))}
    return _WHOLE_DAYS if any(_end_whole_days(table, wall, *span, step) for span in spans) else None


def _end_whole_days(table: Table, wall: Floats, first: float, last: float, step: float) -> bool:
    """Whether the stamps from `first` to `last` would be the ends of the intervals of whole days."""
    offsets = table.starts.offsets(np.array([(wall == time).argmax() for time in (first, last)]))
    first_step = np.min(wall, where=wall > first, initial=np.inf) - first  # A meter's step may change midway.
    if last % DAY_SECONDS == 0 and first % DAY_SECONDS in (step, min(first_step, 3600)):
        if offsets[0] == step:
            raise InputError(
                f"{table.source.path}: its stamps could be the ends of intervals in whole local days, or their starts "
                f"in whole days of UTC; give {advise_one_of(table.options, 'stamps', ['end', 'start'])}"
            )
        return True
    # Stamps with any offset may cover the whole days of some other zone. With hourly ones, starts would look the same.
    if step >= 3600 or not table.starts.all_have_offsets:
        return False
    instants = np.array([first, last]) - offsets
    if table.source.default_timezone:
        local = instants + utc_offsets(zone_named(table.source.default_timezone), instants)
        if (local % DAY_SECONDS == (step, 0)).all():
            return True
    spare = (instants[1] - instants[0] + step + 3600) % DAY_SECONDS  # A clock change adds or takes an hour.
    is_whole = spare == 3600 or (spare in (0, 7200) and instants[1] - instants[0] > 7 * DAY_SECONDS)
    return bool(is_whole and (instants % 3600 == (step, 0)).all())


def doubt_about_starts(table: Table, first: float, last: float, step: float) -> list[str]:
    """A warning if stamps that were taken for starts show a weaker sign of being ends."""
    told = table.source.stamps or table.ends is not None or table.layout.clock_kind == "periods"
    if told or name_words(table.layout.time_title) & START_WORDS or _is_own_trace(table):
        return []
    if step > 3600 or last - first + step < DAY_SECONDS or first % DAY_SECONDS == 0:
        return []
    offset = int(table.starts.runs[OFFSET, 0]) if table.starts.all_have_offsets else 0
    if last % DAY_SECONDS == 0:
        sign = "end at midnight"
    elif first % DAY_SECONDS == step:
        sign = "begin one step after midnight"
    elif (first - offset) % 3600 == step and (last - offset) % 3600 == 0:
        sign = "run from one step after a full hour to a full hour"
    else:
        return []
    return [f"warning: the stamps {sign}; if they mark interval ends, give {advise(table.options, 'stamps', 'end')}"]


def _is_own_trace(table: Table) -> bool:
    """A trace of our own may begin at any time, and always marks starts."""
    names = {name.lower() for name in table.layout.header}
    return table.layout.time_title.lower() == "time" and not names.isdisjoint(COLUMNS.values())


def _follows_a_reading(table: Table) -> bool:
    """Whether a column of use holds what a meter reading has risen by since the reading before."""
    layout = table.layout
    rows = [row for row in layout.sample[:50] if len(row) >= layout.width]
    numbers = {
        n: np.array([loose_number(row[n]) for row in rows], dtype=float)
        for n in {*number_columns(layout)[:20], *table.numbers}
    }
    for column, reading in numbers.items() if len(rows) > 3 else ():
        forwards = slice(None, None, 1 if reading[-1] > reading[0] else -1)
        rises = np.diff(reading[forwards])
        for use in (numbers[n][forwards] for n in table.numbers if n != column and (rises >= 0).all()):
            before, after = (np.isclose(rises, part, rtol=0.01, atol=1e-3).mean() for part in (use[1:], use[:-1]))
            if before > 0.9 and before > after:
                return True
    return False
