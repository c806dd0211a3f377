"""Finds the table in a file: its header, its first row, and a sample of its data."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable
from typing import BinaryIO

from controller.errors import InputError
from drivers.files.advice import advise, advise_one_of
from drivers.files.opening.rows import MAX_COLUMNS, Reading, Row, readings
from drivers.files.request import Source
from drivers.files.tables.columns import named
from drivers.files.tables.headers import TIME_WORDS, Header, header_of, is_comment, name_words, says_utc
from drivers.files.tables.layout import Layout
from drivers.files.tables.time_columns import find_time_columns
from drivers.files.tables.told import as_told, no_table, with_joined_dates
from drivers.files.times.stamps import counting_of, gives, is_month
from drivers.files.values.numbers import is_number
from drivers.files.values.units import words_of

_SAMPLE_ROWS = 300
_MOST_TURNED_ROWS = 350
_MOST_COLUMNS_BEFORE_DATE = 200


def _speaks_of_time(name: str) -> bool:
    return bool(TIME_WORDS & set(words_of(name))) or says_utc(name)


def _date_column(row: Row, headed: set[int], told: int | None) -> int | None:
    """Where a row has a date. Plain numbers count only under a header that speaks of time."""
    dated = next(
        (
            n
            for n, cell in enumerate(row[:_MOST_COLUMNS_BEFORE_DATE])
            if told in (None, n) and (gives(cell)[0] or (n in headed and counting_of(cell)))
        ),
        None,
    )
    return dated if dated is not None and len(row) > 1 else None


def _lacks_only_a_date(upper: Row, row: Row, data: Row, date: int) -> bool:
    """Whether a row between a header and the data is a total or damaged data, and so must not be the header."""
    numbers, in_data = ([n for n, cell in enumerate(each) if n != date and is_number(cell)] for each in (row, data))
    is_header = bool(name_words("".join(upper[date : date + 1])) & {*TIME_WORDS, "period"}) and len(upper) >= len(data)
    names_periods = bool(name_words("".join(row[date : date + 1])) & TIME_WORDS) or len(numbers) > 20
    return is_header and numbers == in_data and not names_periods and not any(map(is_number, upper))


def _find(reading: Reading, header_row: int | None = None) -> Layout | None:
    rows = [
        (n, row)
        for n, row in enumerate(itertools.islice(reading.rows(), (header_row or 0) + _SAMPLE_ROWS))
        if any(map(str.strip, row))
    ]
    rows = [(n, row[:MAX_COLUMNS]) for n, row in rows]
    headed = {n for _, row in rows[:30] for n, cell in enumerate(row) if _speaks_of_time(cell[:100])}
    headed |= {reading.time_column} if reading.time_column is not None else set()
    dates = [None if is_comment(row) else _date_column(row, headed, reading.time_column) for _, row in rows]
    numeric = [
        d is not None and any(is_number(cell) for n, cell in enumerate(row) if n != d)
        for d, (_, row) in zip(dates, rows)
    ]
    if not any(numeric):
        return None
    date = Counter(d for d, has in zip(dates, numeric) if has and d is not None).most_common(1)[0][0]
    # A title may hold a date too, but a row of words then follows it.
    solid = (n for n, d in enumerate(dates) if d == date and numeric[n] and dates[n + 1 : n + 2] in ([], [date]))
    first = next(solid, numeric.index(True))
    while first and dates[first - 1] == date and not is_month(rows[first - 1][1][date]):
        first -= 1
    if first > 1 and _lacks_only_a_date(rows[first - 2][1], rows[first - 1][1], rows[first][1], date):
        first -= 1
    if header_row:
        first = 1
    sample = [row for (_, row), d in zip(rows[first:], dates[first:]) if d == date]
    if not sample:
        return None
    above = [row for _, row in rows[:first]]
    header = header_of(above, date) or Header([f"column {n + 1}" for n in range(max(map(len, sample)))], {}, [])
    if date >= len(header.names):
        return None
    counting = None if gives(sample[0][date])[0] else counting_of(sample[0][date])
    layout = Layout(reading, header.names, header.rows, above, rows[first][0], sample, date, counting, header.units)
    find_time_columns(layout)
    return layout


def _find_turned(reading: Reading) -> Layout | None:
    """A table with a day in each column and a time of day in each row is read with its rows and columns swapped."""
    rows = [row[: MAX_COLUMNS + 1] for row in itertools.islice(reading.rows(), _MOST_TURNED_ROWS + 1)]
    timed = [n for n, row in enumerate(rows) if row and gives(row[0]) == (False, True)]
    if len(timed) < 23 or len(rows) > _MOST_TURNED_ROWS or max(map(len, rows)) > MAX_COLUMNS:
        return None
    dated = [n for n, row in enumerate(rows[: timed[0]]) if any(gives(cell)[0] for cell in row[1:3])]
    if not dated:
        return None
    turned = list(itertools.zip_longest(*rows[dated[-1] :], fillvalue=""))
    description = f"{reading.description}, with a day in each column (a line in a message is a column)"
    return _find(reading._replace(description=description, rows=lambda: map(list, turned)))


def _find_split(reading: Reading) -> Layout | None:
    joined = with_joined_dates(reading)
    return _find(joined) if joined else None


def find_layout(source: Source, opened: Callable[[], BinaryIO], *options: str) -> Layout:
    """`options` are those of the series that are read from the file, such as `--demand`."""
    ways = readings(source.path, opened, source.encoding)
    sheets = [way.sheet for way in ways if way.sheet]
    if source.sheet is not None:
        ways = [way for way in ways if (way.sheet or "").casefold() == source.sheet.casefold()]
        if not ways:
            advice = f"give {advise_one_of(options, 'sheet', sheets)}" if sheets else "it is not a workbook"
            raise InputError(f"{source.path}: there is no sheet {source.sheet!r}; {advice}")
    found: list[Layout] = []
    errors = []
    for way in ways:
        try:
            told = as_told(way, source, options)
            found += filter(None, [_find(told, source.header_row) or _find_turned(told) or _find_split(told)])
        except InputError as error:
            errors.append(error)
    if not found:
        raise (
            errors[0]
            if len(errors) == len(ways) or (errors and not source.time_columns)
            else no_table(source, ways, options)
        )
    if len(found) > 1 and found[0].reading.sheet:
        choices = advise_one_of(options, "sheet", [layout.reading.sheet or "" for layout in found])
        raise InputError(f"{source.path}: several sheets hold data; give {choices}")
    layout = max(
        found,
        key=lambda layout: (
            bool(layout.header_rows),
            layout.reading.separator != ",",
            len(layout.sample),
        ),
    )
    if source.slot_column:
        place = f"{source.path}: {advise(options, 'slot-column', source.slot_column)}"
        layout.clock, layout.clock_kind = named(layout, source.slot_column, place, range(layout.width)), "periods"
        layout.quarter = layout.minute = layout.end = layout.end_clock = None
    return layout
