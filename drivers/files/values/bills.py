"""The days that each bill covers, where a table gives only one date for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats
from controller.site.zones import utc_offsets
from drivers.files.advice import advise
from drivers.files.tables.headers import END_WORDS, START_WORDS, any_of, name_words
from drivers.files.tables.layout import Layout
from drivers.files.tables.table import Table
from drivers.files.times.intervals import month_seconds
from drivers.files.times.reader import Times
from drivers.files.values.numbers import loose_number

FIRST_LEFT_OUT = "warning: the first bill is left out, since neither its first day nor its length is given"
_SHORTEST_DAYS = 6
_READ_WORDS = any_of("read reading readings ablesedatum ablesung ablesetag relevé releve lectura lettura opname")
_BILL_WORDS = any_of("bill billed invoice statement rechnungsdatum")
_DAYS_WORDS = any_of("days tage jours días dias giorni dagen")


class Periods(NamedTuple):
    """One for each of the times. A start is NaN where it is unknown."""

    starts: Floats
    ends: Floats
    notes: list[str]


def days_column(layout: Layout) -> int | None:
    """The column with the number of days in each bill."""

    def is_count(cell: str) -> bool:
        days = loose_number(cell)
        return days is not None and days % 1 == 0 and 0 < days < 400

    for n, name in enumerate(layout.header[: layout.width]):
        words = name_words(name)
        if words & _DAYS_WORDS and not words & {"degree", "per", "/"} and layout.mostly(n, is_count):
            return n
    return None


def are_bills(times: Times) -> bool:
    if times.stated or times.step < DAY_SECONDS or len(times.rows) < 2:
        return False
    return bool(np.median(np.diff(times.stamps)) > _SHORTEST_DAYS * DAY_SECONDS)


def periods_of(table: Table, times: Times) -> Periods:
    wall = times.stamps + utc_offsets(times.zone, times.stamps)
    column = days_column(table.layout)
    lengths = np.full(len(wall), np.nan)
    if column is not None and column in table.numbers:
        lengths = table.values(column)[times.rows] * DAY_SECONDS
        lengths[~((lengths > 0) & (lengths < 1000 * DAY_SECONDS))] = np.nan
    starts, ends, notes = _on_the_wall(table, wall, lengths)

    def instants(clock: Floats) -> Floats:
        known = np.where(np.isnan(clock), wall[0], clock)
        return clock - utc_offsets(times.zone, known - utc_offsets(times.zone, known))

    return Periods(instants(starts), instants(ends), notes)


def _on_the_wall(table: Table, wall: Floats, lengths: Floats) -> Periods:
    told, words, gaps = table.source.stamps, name_words(table.layout.time_title), np.diff(wall)
    months = np.array([month_seconds(time) for time in wall])
    says_end = bool(words & (END_WORDS | _READ_WORDS)) and not words & START_WORDS
    monthly = np.median(gaps) < 32 * DAY_SECONDS and np.isnan(lengths).all()
    if monthly and _are_firsts(wall) and (told == "start" or not (told or says_end)):
        return Periods(wall, wall + months, ["each value covers the calendar month that its date begins"])
    if monthly and _are_firsts(wall + DAY_SECONDS) and told != "start":
        ends = wall + DAY_SECONDS
        return Periods(ends - months, ends, ["each value covers the calendar month that its date ends"])
    if "week" in words and says_end and told != "start":
        return Periods(wall - 6 * DAY_SECONDS, wall + DAY_SECONDS, ["each value covers the week that its date ends"])
    fits_before, fits_after = (np.count_nonzero(gaps == part) for part in (lengths[1:], lengths[:-1]))
    if told:
        at_ends = told == "end"
    elif says_end or words & START_WORDS:
        at_ends = says_end
    elif fits_before != fits_after:
        at_ends = bool(fits_before > fits_after)
    elif words & _BILL_WORDS:
        at_ends = True
    else:
        end, start = (advise(table.options, "stamps", way) for way in ("end", "start"))
        raise InputError(
            f"{table.source.path}: its dates are about {np.median(gaps) / DAY_SECONDS:.0f} days apart; "
            f"give {end} if they are the days of the readings, or {start} if each is the first day of its period"
        )
    # A bill reaches its neighbour, unless its own number of days shows that one between them is missing.
    own = lengths[1:] if at_ends else lengths[:-1]
    reach = np.where(own < gaps - 3 * DAY_SECONDS, own, gaps)
    notes = [f"each bill {'ends' if at_ends else 'begins'} at its date"]
    if (np.isnan(own) & (gaps > 1.7 * np.median(gaps))).any():
        notes.append(f"warning: one bill is taken to cover {gaps.max() / DAY_SECONDS:.0f} days; is another missing?")
    if not at_ends:
        usual = months[-1] if 27 < np.median(gaps) / DAY_SECONDS < 33 else np.sort(gaps)[len(gaps) // 2]
        return Periods(wall, wall + np.append(reach, usual if np.isnan(lengths[-1]) else lengths[-1]), notes)
    if np.isnan(lengths[0]):
        notes.append(FIRST_LEFT_OUT)
    return Periods(wall - np.append(lengths[0], reach), wall, notes)


def _are_firsts(wall: Floats) -> bool:
    dates = wall.astype("datetime64[s]")
    return bool((dates == dates.astype("datetime64[M]")).all())
