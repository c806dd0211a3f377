"""Tables that stand next to each other in one sheet, each with a time column of its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

from controller.errors import InputError
from drivers.files.opening.rows import Row
from drivers.files.tables.columns import number_columns
from drivers.files.tables.headers import END_WORDS, TIME_WORDS, name_words, says_utc
from drivers.files.tables.layout import Layout
from drivers.files.tables.time_columns import ASIDE_WORDS, find_time_columns
from drivers.files.times.stamps import gives


def own_table(layout: Layout, used: set[int], path: object) -> Layout:
    """The layout of the table that holds the `used` columns. The other tables' cells are left blank."""
    firsts = _first_columns(layout)
    if len(firsts) < 2 or all(layout.cells(n) == layout.cells(firsts[0]) for n in firsts):
        return layout
    tables = list(itertools.starmap(range, itertools.pairwise([*firsts, layout.width])))
    holding = [table for table in tables if used & set(table)] or tables[:1]
    if len(holding) > 1:
        raise InputError(f"{path}: its tables stand side by side with different times; save each in a file of its own")
    own = holding[0]

    def cut(row: Row) -> Row:
        return [cell if n < firsts[0] or n in own else "" for n, cell in enumerate(row)]

    def rows() -> Iterator[Row]:
        return map(cut, layout.reading.rows())

    found = Layout(
        layout.reading._replace(rows=rows),
        layout.header,
        list(map(cut, layout.header_rows)),
        layout.above,
        layout.first_row,
        list(map(cut, layout.sample)),
        own[0],
        units=layout.units,
    )
    find_time_columns(found)
    return replace(found, aside={*layout.aside, *(n for table in tables if table != own for n in table)})


def _first_columns(layout: Layout) -> list[int]:
    """Each table begins with a column of dates, and has numbers before the next begins."""
    if layout.days or layout.counting:
        return []
    numbers, firsts = number_columns(layout), list[int]()
    for n, name in enumerate(layout.header):
        if name_words(name) & ASIDE_WORDS:
            continue
        if not layout.mostly(n, lambda cell: gives(cell)[0]) or not any(column > n for column in numbers):
            continue
        if not firsts or (
            any(firsts[-1] < column < n for column in numbers)
            and (says_utc(name), layout.timed(n)) == (says_utc(layout.header[firsts[0]]), layout.timed(firsts[0]))
            and _are_alike(name, layout.header[firsts[0]])
        ):
            firsts.append(n)
    return firsts


def _are_alike(name: str, first: str) -> bool:
    """Whether a column of dates plays the same part as the first, and is not its end or a date of another kind."""
    words, known = name_words(name), name_words(first)
    return (
        words <= known or known <= words or bool(words & known & TIME_WORDS)
    ) and words & END_WORDS == known & END_WORDS
