"""The rows between and after a table's data: the titles and headers of pasted blocks, totals and footers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Flags, Ints
from drivers.files.opening.rows import Row
from drivers.files.tables.headers import TIME_WORDS, any_of, filled, header_of, is_comment, name_words
from drivers.files.tables.layout import Layout
from drivers.files.times.stamps import gives
from drivers.files.values.numbers import is_number
from drivers.files.values.units import measure_of

ABSENT = "\N{EM DASH}"  # stands in a column that a row's block does not have, and reads as a missing value
_MOST_ROWS_WITHOUT_DATE = 30
_TOTAL_WORDS = any_of("total totals subtotal sum summe gesamt average mean mittelwert maximum minimum max min totaal")


def _plain(row: Row) -> str:
    return "\t".join(" ".join(cell.strip("#\ufeff ").split()) for cell in row).rstrip().casefold()


def _title_key(row: Row) -> str:
    return re.sub(r"\d+", "", row[0]).strip("\ufeff ").casefold()


class Undated:
    """Watches the rows without a date. Each is left out only if it cannot be data."""

    def __init__(self, layout: Layout, path: object, refuse: Callable[[int, str], None]) -> None:
        self._layout, self._path, self._refuse = layout, path, refuse
        self._header = set(map(_plain, layout.header_rows))
        self._titles = {_title_key(row) for row in layout.above if row not in layout.header_rows} - {""}
        self._waiting: list[tuple[int, Row]] = []
        self._between: list[int] = []

    def see(self, lines: Ints, rows: list[Row], dated: Flags) -> None:
        """Takes the next rows of the file."""
        last = -1
        for place in np.flatnonzero(~dated).tolist():
            if place > last + 1:
                self._data_follows()
            last, row = place, rows[place]
            if filled(row) and (not is_comment(row) or _plain(row) in self._header):
                self._waiting.append((int(lines[place]), row))
            if len(self._waiting) > _MOST_ROWS_WITHOUT_DATE + len(self._layout.above):
                self._refuse_time(*self._waiting.pop(0))
        if last < len(rows) - 1:
            self._data_follows()

    def notes(self) -> list[str]:
        """What was left out, once the whole file has been seen."""
        footer = [(line, row) for line, row in self._waiting if _plain(row) not in self._header]
        for line, row in footer:
            if self._time_text(row)[:1].isdigit():
                self._refuse_time(line, row)
        places = (("between the data", self._between), ("at the end", [line for line, _ in footer]))
        return [f"left out {len(at)} row(s) without a date {where}, from line {at[0]}" for where, at in places if at]

    def is_other_header(self, row: Row) -> bool:
        layout = self._layout
        if _plain(row) in self._header or _title_key(row) in self._titles or any(map(is_number, row)):
            return False
        over_dates = "".join(row[layout.date : layout.date + 1]).strip()
        names = [cell for n, cell in enumerate(row) if n != layout.date and cell.strip()]
        return bool(names) and (
            over_dates.casefold() == layout.header[layout.date].casefold()
            or bool(name_words(over_dates) & TIME_WORDS)
            or any(map(measure_of, names))
        )

    def _data_follows(self) -> None:
        waiting, self._waiting = self._waiting, []
        headed = max((n for n, (_, row) in enumerate(waiting) if _plain(row) in self._header), default=-1)
        for place, (line, row) in enumerate(waiting):
            if _plain(row) in self._header:
                continue
            if place > headed and self.is_other_header(row):
                raise InputError(
                    f"{self._path}: line {line}: another header begins here; save each table in a file of its own"
                )
            has_number = any(is_number(cell) for n, cell in enumerate(row) if n not in self._layout.time_columns)
            is_known = _title_key(row) in self._titles or name_words(" ".join(row[:5])) & _TOTAL_WORDS
            if has_number and (self._time_text(row)[:1].isdigit() or not (place < headed or is_known)):
                self._refuse_time(line, row)
            self._between.append(line)

    def _time_text(self, row: Row) -> str:
        return " ".join(row[n] for n in self._layout.time_columns[:2]).strip()

    def _refuse_time(self, line: int, row: Row) -> None:
        self._refuse(line, f"{self._time_text(row)[:60]!r} is not a date and time")


def with_all_headers(layout: Layout) -> Layout | None:
    """The table with a column for each name in any block's header. None if all blocks have the same names.

    It reads the whole file.
    """
    if layout.days or layout.counting or not layout.header_rows:
        return None
    names, own = list(layout.header), list(range(len(layout.header)))
    places_from: dict[int, list[int]] = {layout.first_row: own}  # by the block's first row
    headers: set[int] = set()
    undated, waiting = Undated(layout, "", lambda line, problem: None), list[tuple[int, Row]]()
    for number, row in enumerate(layout.reading.rows()):
        if number < layout.first_row or not filled(row):
            continue
        if not gives("".join(row[layout.date : layout.date + 1]))[0]:
            waiting = [*waiting[-2:], (number, row)]
        elif waiting:
            header = header_of([row for _, row in waiting], layout.date)
            if (
                header
                and _plain(header.rows[0]) == _plain(layout.header_rows[0])
                and not undated.is_other_header(header.rows[-1])
            ):
                places_from[number] = own
            elif header and any(map(undated.is_other_header, header.rows)):
                places_from[number] = _places(header.names, names, layout)
                headers |= {number for number, row in waiting if row in header.rows}
            waiting = []
    if all(places == own for places in places_from.values()):
        return None

    def rows() -> Iterator[Row]:
        places = own
        for number, row in enumerate(layout.reading.rows()):
            places = places_from.get(number, places)
            if number in headers:
                yield layout.header_rows[0][:]
            elif gives("".join(row[layout.date : layout.date + 1]))[0]:
                cells = dict(zip(places, row + [""] * len(places)))
                yield [cells.get(n, ABSENT) for n in range(len(names))] + row[len(places) :]
            else:
                yield row

    firsts = {tuple(places): number for number, places in reversed(places_from.items())}.values()
    sample = [
        row
        for number, row in enumerate(rows())
        if any(0 <= number - first < 100 for first in firsts) and row[layout.date :] and gives(row[layout.date])[0]
    ]
    return replace(layout, reading=layout.reading._replace(rows=rows), header=names, sample=sample, has_blocks=True)


def _places(block: list[str], names: list[str], layout: Layout) -> list[int]:
    """Where each of a block's columns goes. New names are added to `names`."""
    places = []
    for n, name in enumerate(block):
        same = [place for place, known in enumerate(names) if known.casefold() == name.casefold()]
        if n in same or (not same and n in layout.time_columns):
            places.append(n)
        else:
            places.append(same[0] if same else len(names))
            names += [name] * (not same)
    return places
