"""How a table lies in its file: its header, its time columns, and a sample of its data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from controller.scheduling.trace import Ints
from drivers.files.opening.rows import Reading, Row
from drivers.files.times.stamps import Counting, gives
from drivers.files.values.numbers import MISSING, loose_number

_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?Z?|12:00(?::00)? ?AM)$", re.IGNORECASE)


class Run(NamedTuple):
    """The columns of one quantity, and the period of the day that each holds. The first period is 1."""

    name: str
    columns: list[int]
    periods: list[int]
    marks: str | None = None  # "start" or "end", if the columns are named by times
    origin: int = 0  # when the first period begins, in seconds after midnight, as it does for a gas day


@dataclass
class DayColumns:
    """Each run stands in the layout as one more column, after the file's own."""

    runs: dict[int, Run]
    width: int
    rows_are_full: bool

    @property
    def first(self) -> Run:
        return next(iter(self.runs.values()))

    @property
    def per_hour(self) -> int:
        return round(max(self.first.periods) / 24)

    def unfold(self, rows: list[Row], columns: Sequence[int]) -> tuple[Ints, Ints, dict[int, list[str]]]:
        """For each interval of these rows: the place of its row, its period, and its cell in each of `columns`.

        Columns for the hour that comes twice are left out on the days that do not use them.
        """
        periods = [*self.first.periods, *(max(self.first.periods) + n + 1 for n in range(self.per_hour))]
        spare = [n for n, period in enumerate(periods) if period > 24 * self.per_hour or period in periods[:n]]
        cells = {n: [cell for row in rows for cell in self._cells(row, self.runs[n])] for n in columns}
        keep = np.ones((len(rows), len(periods)), dtype=bool)
        for place in range(len(rows)):
            extra = (own[place * len(periods) + n] for own in cells.values() for n in spare)
            keep[place, spare] = any(cell.strip().lower() not in MISSING and loose_number(cell) for cell in extra)
        kept = np.flatnonzero(keep)
        cells = {n: [own[place] for place in kept.tolist()] for n, own in cells.items()}
        return kept // len(periods), np.array(periods)[kept % len(periods)], cells

    def _cells(self, row: Row, run: Run) -> list[str]:
        """A run's cells, and an hour more, since the long day may overflow the header."""
        cells = [row[n] for n in run.columns]
        return cells + (row[self.width :] + [""] * self.per_hour)[: self.per_hour]

    def fit(self, row: Row) -> bool:
        """Puts the cells of a clock change's longer or shorter row under their names. False if it is no such row."""
        columns, extra = self.first.columns, len(row) - self.width
        if len(self.runs) > 1 or columns != list(range(columns[0], columns[-1] + 1)) or abs(extra) != self.per_hour:
            return False
        after = columns[-1] + 1
        if extra > 0 and (after == self.width or self.rows_are_full):
            row[after:] = row[after + extra :] + row[after : after + extra]
        elif extra < 0 and self.rows_are_full:
            row[after + extra : after + extra] = [""] * -extra
        else:
            return False
        return True


@dataclass
class Layout:
    reading: Reading
    header: list[str]
    header_rows: list[Row]  # as they stand in the file, to know them if they are repeated
    above: list[Row]  # the titles and the header
    first_row: int  # the number of rows before the data
    sample: list[Row]
    date: int
    counting: Counting | None = None  # the date column holds plain numbers
    units: dict[int, str] = field(default_factory=dict)  # from a row of units, where the name states one too
    clock: int | None = None
    clock_kind: Literal["times", "hours", "hour ranges", "periods"] = "times"
    quarter: int | None = None  # the column that counts the quarters of each hour
    minute: int | None = None
    end: int | None = None
    end_clock: int | None = None
    has_local_twin: bool = False  # the date column is in UTC, and another gives local time
    days: DayColumns | None = None
    has_blocks: bool = False  # the header joins those of blocks with different columns
    aside: set[int] = field(default_factory=set)  # columns that are known to be no load and no price

    @property
    def width(self) -> int:
        """The number of the file's own columns."""
        return self.days.width if self.days else len(self.header)

    @property
    def time_columns(self) -> list[int]:
        return [
            n for n in (self.date, self.clock, self.quarter, self.minute, self.end, self.end_clock) if n is not None
        ]

    @property
    def day_columns(self) -> list[int]:
        return [n for run in self.days.runs.values() for n in run.columns] if self.days else []

    @property
    def time_title(self) -> str:
        return " ".join(self.header[n] for n in (self.date, self.clock) if n is not None)

    def cells(self, column: int) -> list[str]:
        columns = self.days.runs[column].columns if self.days and column in self.days.runs else [column]
        return [cell for row in self.sample for n in columns if n < len(row) and (cell := row[n].strip())]

    def timed(self, column: int) -> bool:
        """Whether a column of dates has times too. A spreadsheet gives midnight to dates that have none."""
        return not all(not gives(cell)[1] or _MIDNIGHT.search(cell) for cell in self.cells(column))

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self.cells(column)[:40]
        return bool(cells) and sum(bool(test(cell)) for cell in cells) > len(cells) / 2
