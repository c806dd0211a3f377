"""Which of a table's columns tell the time."""

from __future__ import annotations

import itertools
import re

from drivers.files.tables.headers import END_WORDS, START_WORDS, TIME_WORDS, any_of, name_words, says_utc
from drivers.files.tables.layout import Layout
from drivers.files.times.stamps import HOUR_RANGE, counting_of, gives, has_offset, is_month

_DOTTED_CLOCK = re.compile(r"\d\d?\.\d\d")
_HOUR_WORDS = any_of("hour hr he stunde heure hora ora uur godzina")
_PERIOD_WORDS = any_of("period periode periodo sp hh interval isp pte ptu viertelstunde")
# A time so named is about the record or about one moment, and is not the time of the row's values.
ASIDE_WORDS = any_of(
    "max maximum min minimum peak created updated modified published publish publication issued inserted imported "
    "due paid duration offset"
)
_FIRST_WORDS = START_WORDS | any_of("first previous prior prev opening")
_CURRENT_WORDS = END_WORDS | any_of("current present this closing")
_USE_WORDS = any_of("usage consumption delivery")


def find_time_columns(layout: Layout) -> None:
    """Settles the layout's date, clock and end columns. It begins with the first column that holds a date."""
    words = [name_words(name) for name in layout.header]
    columns = [n for n in range(len(words)) if n == layout.date or not words[n] & ASIDE_WORDS]
    is_told = layout.reading.time_column is not None
    dated = [n for n in columns if n == layout.date or layout.mostly(n, lambda cell: gives(cell)[0])]
    clocks = [n for n in columns if layout.mostly(n, lambda cell: gives(cell) == (False, True))]
    clocks = clocks or [
        n for n in columns if words[n] & {"time", "zeit", "uhrzeit"} and layout.mostly(n, _DOTTED_CLOCK.fullmatch)
    ]
    if layout.counting not in ("unix", "unix-ms"):
        _choose_date(layout, [layout.date] if is_told else dated, words, clocks)
        if layout.timed(layout.date) and not _is_absolute(layout, layout.date) and not is_told:
            _prefer_unix_time(layout, [n for n in columns if words[n] & TIME_WORDS and not words[n] & END_WORDS])
    utc = says_utc(layout.header[layout.date])
    clocks.sort(key=lambda n: (says_utc(layout.header[n]) != utc, bool(words[n] & END_WORDS)))
    layout.has_local_twin = utc and any(not says_utc(layout.header[n]) for n in dated)
    if not layout.timed(layout.date) and layout.counting in (None, "digits", "serial"):
        _choose_clock(layout, [n for n in columns if n not in dated], clocks, words)
    if not words[layout.date] & END_WORDS or words[layout.date] & START_WORDS:
        # A column that is the same in rows of many times ends the whole export, and not each row.
        is_long = len(set(layout.cells(layout.date))) > 2
        ends = [n for n in dated if n != layout.date and words[n] & END_WORDS and len(set(layout.cells(n))) > is_long]
        layout.end = next((n for n in ends if _is_absolute(layout, n) == _is_absolute(layout, layout.date)), None)
    if layout.clock is None or not words[layout.clock] & END_WORDS:
        ends = [n for n in clocks if words[n] & END_WORDS and (layout.end is None or not layout.timed(layout.end))]
        in_utc = utc or (layout.clock is not None and says_utc(layout.header[layout.clock]))
        layout.end_clock = next((n for n in ends if says_utc(layout.header[n]) == in_utc), None)
    if layout.end is None and layout.clock is None and not layout.timed(layout.date):
        _choose_first_and_last_day(layout, dated, words)


def _choose_first_and_last_day(layout: Layout, dated: list[int], words: list[set[str]]) -> None:
    """For bills with two dates such as "Previous reading" and "Current reading", or "Last" and "Current"."""
    for earlier, later in ((_FIRST_WORDS, _CURRENT_WORDS | {"last", "read", "reading"}), ({"last"}, _CURRENT_WORDS)):
        for first, last in itertools.permutations(dated, 2):
            if words[first] & earlier and words[last] & later and not words[last] & (_FIRST_WORDS | {"next"}):
                layout.date, layout.end = first, last
                return


def _is_absolute(layout: Layout, column: int) -> bool:
    return says_utc(layout.header[column]) or layout.mostly(column, has_offset)


def _choose_date(layout: Layout, dated: list[int], words: list[set[str]], clocks: list[int]) -> None:
    """The best column is one that needs no zone, and then one that tells most exactly when an interval starts."""

    def merit(n: int) -> tuple[bool, ...]:
        timed = layout.timed(n)
        return (
            not words[n] & ASIDE_WORDS,
            _is_absolute(layout, n) and (timed or any(says_utc(layout.header[clock]) for clock in clocks)),
            not layout.mostly(n, is_month),
            timed and not clocks,
            bool(words[n] & START_WORDS),
            not words[n] & END_WORDS,
            bool(words[n] & _USE_WORDS),
        )

    # A column that changes less often than the first, such as a contract's start, cannot be the rows' time.
    fewest = 0.9 * len(set(layout.cells(layout.date)))
    best = max((n for n in dated if len(set(layout.cells(n))) >= fewest), key=lambda n: (merit(n), n == layout.date))
    if best != layout.date:
        layout.date, layout.counting = best, None


def _prefer_unix_time(layout: Layout, named_so: list[int]) -> None:
    for n in named_so:
        cells = layout.cells(n)
        ways = set(map(counting_of, cells))
        if ways in ({"unix"}, {"unix-ms"}) and len(set(cells)) >= len(set(layout.cells(layout.date))):
            layout.date, layout.counting = n, ways.pop()
            return


def _is_hour_range(cell: str) -> bool:
    found = HOUR_RANGE.fullmatch(cell)
    return found is not None and int(found[2]) - int(found[1]) in (1, -23)


def _choose_clock(layout: Layout, others: list[int], clocks: list[int], words: list[set[str]]) -> None:
    def counts_to(column: int, highest: int) -> bool:
        return layout.mostly(column, lambda cell: cell.isdecimal() and int(cell[:4]) <= highest)

    def changes_within_days(column: int) -> bool:
        return len(set(layout.cells(column))) > len(set(layout.cells(layout.date)))

    periods = [n for n in others if words[n] & _PERIOD_WORDS and counts_to(n, 300) and changes_within_days(n)]
    hours = [n for n in others if words[n] & _HOUR_WORDS and counts_to(n, 25)]
    hours.sort(key=lambda n: "day" not in words[n])  # The hour of the year may stand beside that of the day.
    if clocks:
        layout.clock = clocks[0]
    elif ranges := [n for n in others if layout.mostly(n, _is_hour_range)]:
        layout.clock, layout.clock_kind = ranges[0], "hour ranges"
    elif hours and not words[hours[0]] & {"half", "quarter"}:
        layout.clock, layout.clock_kind = hours[0], "hours"
        quarters = (n for n in others if words[n] & {"interval", "quarter"} and n != hours[0])
        layout.quarter = next((n for n in quarters if set(layout.cells(n)) == set("1234")), None)
        layout.minute = next(
            (
                n
                for n in others
                if words[n] & {"minute", "minutes"} and counts_to(n, 60) and len(set(layout.cells(n))) > 1
            ),
            None,
        )
    elif periods or hours:
        layout.clock, layout.clock_kind = (periods or hours)[0], "periods"


def slot_column_of(layout: Layout) -> int | None:
    """In a table of dates without times, a column that counts 1, 2, 3 from the first row on."""
    if layout.clock is not None or layout.timed(layout.date):
        return None
    return next((n for n in range(layout.width) if layout.cells(n)[:3] in (list("123"), list("012"))), None)
