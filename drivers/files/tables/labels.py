"""The columns that tell a table's series apart, and the choice of rows by them."""

from __future__ import annotations

import itertools
import unicodedata
from collections.abc import Sequence
from operator import itemgetter

from controller.errors import InputError
from drivers.files.advice import advise
from drivers.files.opening.rows import Row
from drivers.files.request import Source
from drivers.files.tables.columns import id_columns, named, next_after, number_columns, role_of, spelled
from drivers.files.tables.headers import any_of, name_words
from drivers.files.tables.layout import Layout
from drivers.files.values.numbers import MISSING
from drivers.files.values.units import measure_of

_MOST_VALUES = 100
# A column so named tells series apart, even if their times never clash.
_IDENTITY_WORDS = any_of("entity sensor meter node zone area name location type sequence unit units currency")
# A column so named describes a value, and choosing by it would only cut holes into a series.
_REMARK_WORDS = any_of(
    "time day rate reading read quality qualität status flag estimated estimate tariff tou season note notes dst"
)
_REMARKS = any_of("actual estimated estimate a e act est customer smart substituted peak off-peak offpeak day night")

_FLAG_WORDS = any_of("quality qualität status flag flags validity")
_FALSE = any_of("invalid bad fault faulty error failed missing stale down offline ungültig fehlerhaft gestört")


class Labels:
    """Keeps the rows that the user chose, and gathers the values of the columns that hold no quantity."""

    def __init__(self, source: Source, layout: Layout, read: set[int], options: Sequence[str]) -> None:
        self._source, self._layout, self._options = source, layout, options
        self._ids = id_columns(layout)
        others = {*number_columns(layout), *layout.time_columns, *layout.aside, *layout.day_columns, *read}
        self.seen: dict[int, set[str]] = {n: set() for n in range(layout.width) if n not in others}
        self._filters = [self._filter(text) for text in source.where]
        self._offered: dict[int, set[str]] = {column: set() for column, _ in self._filters}
        self._rows = self._kept = self._flagged = 0
        self._flags = [n for n in self.seen if name_words(layout.header[n]) & _FLAG_WORDS]
        self._read = read

    def _filter(self, text: str) -> tuple[int, str]:
        name, sign, value = text.partition("=")
        option = f"{self._options[0]}-where"
        if not sign:
            raise InputError(f"{option}: {text!r} needs a column, an equals sign and a value")
        column = named(self._layout, name, f"{self._source.path}: {option}", range(self._layout.width))
        return column, _plain(value).casefold()

    def keep(self, rows: list[Row], places: list[int]) -> list[int]:
        """Those of `places` whose rows pass the filters."""
        self._rows += len(places)
        for column, value in self._filters:
            _gather(self._offered[column], [rows[n] for n in places], column)
            places = [n for n in places if _plain(rows[n][column]).casefold() == value]
        self._kept += len(places)
        return places

    def gather(self, rows: list[Row]) -> None:
        for column, seen in self.seen.items():
            _gather(seen, rows, column)

    def blank_flagged(self, rows: list[Row]) -> None:
        """A value that is flagged as false is missing."""
        for column in self._read if self._flags and not self._layout.days else ():
            flag = next_after(column, self._flags)
            words = {cell: name_words(cell) for cell in set(map(itemgetter(flag), rows))}
            false = {cell for cell, own in words.items() if own & _FALSE and not own & {"no", "not", "kein"}}
            for row in (row for row in rows if row[flag] in false) if false else ():
                row[column], self._flagged = "", self._flagged + 1

    def check(self) -> list[str]:
        """Refuses a table that is left with no series or with several. Returns the warnings."""
        source, header = self._source, self._layout.header
        for column, value in self._filters if not self._kept else ():
            if (offered := self._offered[column]) and value not in map(str.casefold, offered):
                raise InputError(
                    f"{source.path}: no row has {' and '.join(source.where)}; {self._how_to_choose(column, offered)}"
                )
        varied = [n for n, seen in self.seen.items() if len(set(map(str.casefold, seen))) > 1]
        for n in varied:
            if name_words(header[n]) & _IDENTITY_WORDS and n not in self._ids and not self._is_remark(n):
                if len(self._layout.cells(n)) < 0.9 * len(self._layout.sample) and source.where:
                    continue  # A column that is often blank does not tell the chosen rows apart.
                raise InputError(f"{source.path}: it holds several series; {self._how_to_choose(n, self.seen[n])}")
        few = f"warning: {' and '.join(source.where)} keeps only {self._kept:,} of the file's {self._rows:,} rows"
        flagged = f"{self._flagged:,} value(s) are flagged as false, and are taken as missing"
        return [few] * (self._kept < self._rows / 2) + [flagged] * bool(self._flagged)

    def notes(self) -> list[str]:
        """For a table whose times never clash."""
        return [
            f"warning: the rows of {len(self.seen[n])} values of {self._layout.header[n]!r} are joined into one series"
            for n in self._ids
            if len(self.seen.get(n, ())) > 1
        ]

    def advice_for_clash(self, first_line: int, second_line: int) -> str | None:
        """How to choose between two rows of the same time, by a column in which they differ."""
        low, high = sorted((first_line, second_line))
        rows = itertools.islice(enumerate(self._layout.reading.rows(), 1), low - 1, high)
        pair = [row + [""] * self._layout.width for line, row in rows if line in (low, high)]
        differing = [n for n in self.seen if pair[0][n].strip() != pair[-1][n].strip() and self.seen[n]]
        if not differing:
            return None
        column = min(differing, key=lambda n: (self._is_remark(n), n not in self._ids))
        if self._is_remark(column) and name_words(self._layout.header[column]) & {"flag", "dst"}:
            return None
        return self._how_to_choose(column, self.seen[column], pair[0][column].strip())

    def _is_remark(self, column: int) -> bool:
        values = {value.casefold() for value in self.seen[column]}
        named_so = bool(name_words(self._layout.header[column]) & _REMARK_WORDS)
        return (named_so and not any(map(measure_of, values))) or values <= _REMARKS

    def _how_to_choose(self, column: int, values: set[str], first: str | None = None) -> str:
        # Energy that is drawn comes before reactive energy and exports.
        first = min(
            values, key=lambda value: (role_of(value) != "demand", not measure_of(value), value != first, value)
        )
        others = ", ".join(sorted(values - {first})[:30])[:600]
        choice = advise(self._options, "where", f"{spelled(self._layout, column)}={first}")
        return f"choose one with {choice}" + f" (the others: {others})" * bool(others)


def _plain(cell: str) -> str:
    """Full-width digits are the same as plain ones."""
    return cell.strip() if cell.isascii() else "".join(_digit(sign) for sign in cell.strip())


def _digit(sign: str) -> str:
    return str(unicodedata.decimal(sign)) if sign.isdecimal() else sign


def _gather(seen: set[str], rows: list[Row], column: int) -> None:
    if len(seen) < _MOST_VALUES:
        cells = map(_plain, set(map(itemgetter(column), rows)))
        seen.update(cell for cell in cells if cell.lower() not in MISSING)
